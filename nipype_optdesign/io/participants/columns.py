"""How a column is taken: as a number or a factor, and within or between subjects."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError, listing, note, quoted
from ...model.arrays import BoolArray, FloatArray
from ...model.groups.formula import Formula
from ...model.groups.question import row_name
from ..tables import column_key
from . import missing
from .cells import Cell, Row, whose

_NUMBER = re.compile(r"[-+\u2212]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
#: Levels that others are usually measured against.
_REFERENCE = re.compile(
    r"(?:healthy[-_ ]?)?controls?|ctrl|ctl|hc|healthy|placebo|sham|baseline|before|no|none"
    r"|pre(?:[-_ ]?(?:test|op|treatment|training))?"
)
#: Whole numbers with no more values than this may be the codes of a factor.
_FEW_CODES = 6
#: A number with no more of its variance within subjects is a trait that drifts, as age does.
_DRIFT = 0.1
_MEND = "Fill it in, drop it from --group-model, or leave those subjects out."


class Column:
    """The cells of one of a model's columns, with what their sidecars say of it."""

    def __init__(self, name: str, header: str, cells: list[Cell], formula: Formula) -> None:
        self.name, self.header, self.cells = name, header, cells
        self.texts = [cell.text for cell in cells]
        self.as_factor, self.as_number = name in formula.factors, name in formula.numbers
        about: dict[str, Any] = {}
        for sheet in dict.fromkeys(cell.sheet for cell in cells):
            about |= sheet.described.get(column_key(header), {})
        order, levels = about.get("LevelOrder"), about.get("Levels")
        #: Our own LevelOrder marks a factor, and orders its levels.
        self.order = [_key(level) for level in order] if isinstance(order, list) else None
        levels = dict.fromkeys(map(str, levels), "") if isinstance(levels, list) else levels
        self.levels = {
            _key(level): str(what.get("Description", "") if isinstance(what, dict) else what)
            for level, what in (levels.items() if isinstance(levels, dict) else ())
        }
        self.has_units = not missing.is_blank(str(about.get("Units") or ""))

    def read(self) -> tuple[list[Any], list[str]]:
        """Return a value for each row, and the levels if the column is a factor."""
        self._refuse([*map(missing.is_blank, self.texts)], "is missing (n/a)", _MEND)
        keys = [_key(text) for text in self.texts]
        marks = missing.marks(keys, self.levels)
        words = np.array([not _NUMBER.fullmatch(text) for text in self.texts])
        if words[~marks].any():
            marks |= [missing.is_code(key) and key not in self.levels for key in keys]
        self._check_missing(marks)
        if words.any() and (self.as_number or not (words.all() or self._is_declared(keys))):
            advice = f"Write plain numbers, or C({self.name}) in --group-model if it is a factor."
            self._refuse(words, "has text among its numbers", advice)
        if words.any() or (self.order and not self.as_number):
            levels = ordered(self.texts, self.name)
            place = {key: index for index, key in enumerate(self.order or ())}
            levels.sort(key=lambda level: place.get(_key(level), len(place)))
            return self._of_rows(self.texts), levels
        values = self._numbers()
        undescribed = np.array([key not in self.levels for key in keys])
        self._check_missing(missing.codes(self.texts, values) & undescribed)
        if (alone := missing.outliers(values) & undescribed).any():
            note(
                f"{self.name} is far from the others' values, and is used as it is: "
                f"{self._whose(alone)}. If that stands for a missing value, leave the subject out."
            )
        if self._is_factor(keys, values):
            levels = [f"{code:.12g}" for code in sorted(set(values))]
            return self._of_rows([f"{value:.12g}" for value in values]), levels
        return self._of_rows(values.tolist()), []

    def _whose(self, which: Sequence[bool] | BoolArray) -> str:
        return whose(self.cells[index] for index in np.flatnonzero(which))

    def _refuse(self, wrong: Sequence[bool] | BoolArray, fault: str, advice: str) -> None:
        if np.any(wrong):
            where = self.cells[int(np.argmax(wrong))].where
            raise InputError(f"{where}: {self.name} {fault}: {self._whose(wrong)}. {advice}")

    def _check_missing(self, found: BoolArray) -> None:
        if found.any() and (self.as_factor or self.as_number):
            note(f"{self.name} may be missing, but is used as it is: {self._whose(found)}.")
        elif found.any():
            numbers = all(map(_NUMBER.fullmatch, self.texts))
            keep = f"I({self.name}) or " * numbers + f"C({self.name})"
            self._refuse(found, "seems to be missing", f"{_MEND} If it is meant, write {keep}.")

    def _is_declared(self, keys: list[str]) -> bool:
        named = not self.has_units and set(keys) <= self.levels.keys()
        return self.as_factor or self.order is not None or named

    def _is_factor(self, keys: list[str], values: FloatArray) -> bool:
        name, codes = self.name, sorted(set(values))
        if self.as_number or self._is_declared(keys):
            if not (self.as_number or self.as_factor or self.order) and len(codes) > 2:
                note(
                    f"The sidecar names each value of {quoted(name)}, so it is taken as a factor. "
                    f"If it is a scale, write I({name})."
                )
            return not self.as_number
        named = [
            float(key)
            for key, what in self.levels.items()
            if _NUMBER.fullmatch(key) and not (what and missing.means_missing(what))
        ]
        if len(named) > 1 and not self.has_units:
            self._refuse(
                (values < min(named)) | (values > max(named)),
                f"is outside its sidecar's Levels, {listing(self.levels)}",
                f"Correct it, or write I({name}) for a number or C({name}) for a factor.",
            )
            note(
                f"The sidecar names only some values of {quoted(name)}, so it is taken as a scale "
                f"of numbers. If they stand for groups, write C({name})."
            )
            return False
        shown = [f"{code:.12g}" for code in codes]
        if len(codes) == 2:
            note(
                f"The column {quoted(name)} holds only {shown[0]} and {shown[1]}, and is taken "
                f"as a factor: its effect is {shown[1]} minus {shown[0]}."
            )
        elif 2 < len(codes) <= min(_FEW_CODES, len(values) / 2) and not np.any(values % 1):
            note(
                f"The column {quoted(name)} holds only {', '.join(shown)}, and is taken as a "
                f"number, whose effect is per step up. If these stand for groups, write C({name})."
            )
        return len(codes) == 2

    def _numbers(self) -> FloatArray:
        """Convert only the rows that are used, since others may hold anything."""
        used: dict[Any, list[int]] = {}
        for cell in self.cells:
            used.setdefault(cell.table, []).append(cell.line)
        values = {}
        for table, own in used.items():
            rows, lines = [table.rows[i] for i in own], [table.lines[i] for i in own]
            numbers = replace(table, rows=rows, lines=lines).numbers(self.header)
            values[table] = dict(zip(own, numbers, strict=True))
        return np.array([values[cell.table][cell.line] for cell in self.cells])

    def _of_rows(self, values: list[Any]) -> list[Any]:
        rows = [cell.row for cell in self.cells]
        return of_rows(self.name, rows, values, list(dict.fromkeys(rows)))


def _key(level: object) -> str:
    """A value as a sidecar's Levels would have it: 1.0 and 01 are 1."""
    text = unicodedata.normalize("NFC", str(level)).strip()
    if _NUMBER.fullmatch(text):
        return format(float(text.replace(",", ".").replace("\u2212", "-")), ".12g")
    return text


def of_rows(name: str, runs: Sequence[Row], values: Sequence[Any], rows: list[Row]) -> list[Any]:
    """A value for each row, from those of its runs: a number's mean, or a factor's one level."""
    own: dict[Row, list[Any]] = {row: [] for row in rows}
    for row, value in zip(runs, values, strict=True):
        own[row].append(value)
    if not (mixed := [row for row in rows if len(set(own[row])) > 1]):
        return [own[row][0] for row in rows]
    if isinstance(values[0], str):
        raise InputError(
            f"The runs of sub-{row_name(*mixed[0])} differ in the factor {quoted(name)}: "
            f"{listing(dict.fromkeys(own[mixed[0]]))}. A group model has a row a subject or "
            "session, so make these conditions of the events, or choose runs that agree."
        )
    note(f"{quoted(name)} differs between runs, and is averaged over those that are analysed.")
    return [float(np.mean(own[row])) for row in rows]


def within_or_between(
    name: str, values: list[Any], subjects: Sequence[str], formula: Formula
) -> list[Any]:
    """``values``, or each subject's mean where the column is one of subjects, not of sessions."""
    labels, first, subject = np.unique(subjects, return_index=True, return_inverse=True)
    column = np.array(values)
    changed = labels[np.unique(subject[column != column[first][subject]])]
    if name in formula.within and not len(changed):
        raise InputError(f"within({name}): no subject has more than one value of {quoted(name)}.")
    if name in formula.within or not len(changed):
        return values
    facts = (
        f"{quoted(name)} changes between the sessions of {len(changed)} of {len(labels)} subjects "
        f"({listing(changed, 5)})"
    )
    number = column.dtype.kind == "f"
    if number:
        means = (np.bincount(subject, column) / np.bincount(subject))[subject]
        if name in formula.between:
            return list(means.tolist())
        if np.var(column - means) <= _DRIFT * np.var(column):
            note(
                f"{facts}, but little beside its spread, so each subject's mean is used, between "
                f"subjects. To use the changes, write within({name})."
            )
            return list(means.tolist())
    if name in formula.between:
        raise InputError(f"{facts}, and a factor has no mean. Give each subject one level.")
    if name in formula.tested and 2 * len(changed) < np.sum(np.bincount(subject) > 1):
        other = f"between({name}) for each subject's mean" if number else "one level a subject"
        raise InputError(
            f"{facts}, so a test within subjects would rest on them alone. Write within({name}) "
            f"for that, or else {other}."
        )
    return values


def ordered(texts: Sequence[str], name: str) -> list[str]:
    """Return the levels: a usual reference first, then by name, with numbers in their order."""
    seen: dict[str, str] = {}
    for level in sorted(set(texts)):
        plain = " ".join(unicodedata.normalize("NFKC", level).casefold().rstrip(".,;").split())
        if (first := seen.setdefault(plain, level)) != level:
            raise InputError(
                f"The levels {quoted(first)} and {quoted(level)} of {quoted(name)} differ only by "
                "case, spacing or a last stop. Spell them alike, or give them distinct names."
            )

    def key(level: str) -> tuple[bool, str]:
        folded = level.casefold()
        return not _REFERENCE.fullmatch(folded), re.sub("[0-9]+", lambda m: m[0].zfill(20), folded)

    return sorted(seen.values(), key=key)
