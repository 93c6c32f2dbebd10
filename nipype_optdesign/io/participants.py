"""The columns of a group model, from participants and sessions tables. Rows match by label."""

import os
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..errors import InputError, listing, note, quoted, suggestion
from ..model.groups.formula import SESSION, Formula
from ..model.groups.question import GroupQuestion, row_name
from .tables import Table, as_table, column_key, read_table, write_table
from .text import read_json, read_text, write_json

_SUBJECT_COLUMNS = ("participant_id", "subject_id", "participant", "subject", "sub", "id")
_SESSION_COLUMNS = ("session_id", "session", "ses")
_MISSING = frozenset({"", "n/a", "na", "nan", "#n/a", "null"})
_NUMBER = re.compile(r"[-+\u2212]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
_DIGITS = re.compile(r"([0-9]+)(?:[.,]0+)?")
#: Levels that others are usually measured against.
_REFERENCE = re.compile(
    r"(?:healthy[-_ ]?)?controls?|ctrl|ctl|hc|healthy|placebo|sham|baseline|before|no|none"
    r"|pre(?:[-_ ]?(?:test|op|treatment|training))?"
)
#: Whole numbers with no more values than this may be the codes of a factor.
_FEW_CODES = 6

_Row = tuple[str, str | None]


@dataclass(frozen=True)
class _Sheet:
    """A table, with each row's subject and, if it has them, its session."""

    table: Table
    subjects: list[str]
    sessions: list[str] | None
    #: The order of the levels of columns that are declared to be factors.
    declared: dict[str, list[str]] = field(default_factory=dict)


def participant_files(source: Any) -> list[Path]:
    """The files that are read for ``source``, a table or a BIDS folder."""
    tables = _table_files(Path(source)) if isinstance(source, str | os.PathLike) else []
    return tables + [p.with_suffix(".json") for p in tables if p.with_suffix(".json").is_file()]


def write_participants(frame: Any, path: Path) -> None:
    """Write a DataFrame as a table and a sidecar that read back as the frame itself does."""
    sheet = _from_frame(frame)
    write_table(path, {name: sheet.table.text(name) for name in sheet.table.columns if name})
    ordered = {name: {"LevelOrder": levels} for name, levels in sheet.declared.items()}
    write_json(path.with_suffix(".json"), ordered)


def _table_files(source: Path) -> list[Path]:
    if not source.is_dir():
        return [source]
    patterns = ("participants.tsv", "sessions.tsv", "sub-*/sub-*_sessions.tsv")
    return [path for pattern in patterns for path in sorted(source.glob(pattern))]


def read_question(
    source: Any, formula: Formula, subjects: Sequence[str], sessions: Sequence[str | None]
) -> tuple[GroupQuestion, list[str]]:
    """Look up the model's columns for runs of these subjects and sessions.

    Returns the question, and the name of each run's row in it.
    """
    subjects = [_bare(label, "sub") for label in subjects]
    sessions = [label and _bare(label, "ses") for label in sessions]
    wanted = [name for name in formula.variables if name != SESSION]
    sheets = _sheets(source, wanted, set(subjects)) if wanted else []
    holders = {name: _holders(sheets, name) for name in wanted}
    by_session = [name for name in wanted if holders[name][0].sessions is not None]
    if SESSION in formula.variables and not all(sessions):
        raise InputError(
            f"The group model has session, but a run of sub-{subjects[sessions.index(None)]} has "
            "none. Put ses- in the files' names, or give sessions, a label a run."
        )
    if not all(sessions) or not (by_session or SESSION in formula.variables):
        sessions = [None] * len(subjects)
    runs = list(zip(subjects, sessions, strict=True))
    rows = sorted(set(runs), key=lambda row: row_name(*row))
    columns: dict[str, list[Any]] = {}
    levels: dict[str, list[str]] = {}
    for name in formula.variables:
        if name == SESSION:
            columns[name] = [session for _, session in rows]
            levels[name] = _ordered(columns[name], name)
        else:
            columns[name], own = _column(holders[name], name, rows, name in formula.factors)
            levels.update({name: own} if own else {})
    question = GroupQuestion(
        formula=formula.text,
        tested=formula.tested,
        subjects=tuple(subject for subject, _ in rows),
        sessions=tuple(session for _, session in rows if session),
        columns=columns,
        levels=levels,
        contrasts=formula.contrasts,
    )
    return question, [row_name(*run) for run in runs]


def _bare(label: object, entity: str) -> str:
    return re.sub(rf"(?i)^{entity}[-_]", "", str(label).strip())


def _sheets(source: Any, wanted: list[str], subjects: set[str]) -> list[_Sheet]:
    if source is None:
        raise InputError(
            f"The group model needs the column(s) {listing(wanted)}. Give --participants, "
            "a table with participant_id and a row a subject."
        )
    if not isinstance(source, str | os.PathLike):
        return [_from_frame(source)]
    sheets = []
    for path in _table_files(Path(source)):
        owner = re.fullmatch(r"sub-([^_]+)_sessions\.tsv", path.name)
        if owner and owner[1] not in subjects:
            continue
        words = set(map(column_key, re.split(r"[\t\n,;|\"]", read_text(path)[:100_000])))
        words |= {part for word in words for part in (word.strip("_"), *word.split("_")[:1])}
        keys = _SESSION_COLUMNS if owner else _SUBJECT_COLUMNS
        table = read_table(path, expect=next((key for key in keys if key in words), keys[0]))
        sheets.append(_sheet(table, _declared(path), owner[1] if owner else None))
    if not sheets:
        raise InputError(
            f"{source} has no participants.tsv, so the column(s) {listing(wanted)} are unknown. "
            "Add that table, or give --participants FILE."
        )
    return sheets


def _declared(path: Path) -> dict[str, list[str]]:
    """A BIDS sidecar marks a factor by its Levels; our own LevelOrder also orders them."""
    sidecar, declared = path.with_suffix(".json"), {}
    for name, about in (read_json(sidecar) if sidecar.is_file() else {}).items():
        if isinstance(about, dict) and isinstance(about.get("LevelOrder"), list):
            declared[name] = [str(level) for level in about["LevelOrder"]]
        elif isinstance(about, dict) and about.get("Levels") and not about.get("Units"):
            declared[name] = []
    return declared


def _from_frame(frame: Any) -> _Sheet:
    if hasattr(frame, "reset_index"):
        known = {column_key(str(name)) for name in (*frame.columns, *frame.index.names)}
        if not known & set(_SUBJECT_COLUMNS) and all(isinstance(x, str) for x in frame.index):
            frame = frame.rename_axis(_SUBJECT_COLUMNS[0])
        if any(frame.index.names) and not set(frame.index.names) & set(frame.columns):
            frame = frame.reset_index()
    table = as_table(frame, "participants")
    kinds = getattr(frame, "dtypes", {}).items()
    declared = {
        str(k): [unicodedata.normalize("NFC", str(x)) for x in v.categories]
        for k, v in kinds
        if v.name == "category"
    }
    return _sheet(table, declared, None)


def _sheet(table: Table, declared: dict[str, list[str]], owner: str | None) -> _Sheet:
    def labels(columns: tuple[str, ...], entity: str) -> list[str] | None:
        column = next(filter(table.find, columns), None)
        return None if column is None else [_bare(cell, entity) for cell in table.text(column)]

    subjects = [owner] * len(table) if owner else labels(_SUBJECT_COLUMNS, "sub")
    if subjects is None:
        raise InputError(
            f"{table.path} has no column 'participant_id'. Rows are matched to subjects by "
            f"their labels, never by their order. Columns found: {listing(table.columns)}."
        )
    return _Sheet(table, subjects, labels(_SESSION_COLUMNS, "ses"), declared)


def _holders(sheets: list[_Sheet], name: str) -> list[_Sheet]:
    """Return the tables that have a column; a session's value goes before a subject's."""
    found = [sheet for sheet in sheets if sheet.table.find(name)]
    if not found:
        columns = list(dict.fromkeys(c for sheet in sheets for c in sheet.table.columns))
        raise InputError(
            f"The group model uses {quoted(name)}, but {sheets[0].table.path} has no such column"
            f"{suggestion(name, columns)}. Columns found: {listing(columns)}."
        )
    return [sheet for sheet in found if sheet.sessions is not None] or found


def _matching(label: str, listed: Sequence[str], analysed: set[str]) -> list[int]:
    """Return where a label is listed. A spreadsheet turns 01 into 1, which is let pass."""

    def loose(text: str) -> str:
        digits = _DIGITS.fullmatch(text)
        return digits[1].lstrip("0") if digits else text.casefold()

    key = loose(label)
    if sum(loose(other) == key for other in analysed) > 1:
        return [row for row, text in enumerate(listed) if text == label]
    return [row for row, text in enumerate(listed) if loose(text) == key]


def _cells(sheets: list[_Sheet], name: str, rows: list[_Row]) -> list[tuple[Table, int]]:
    """Return the table and the row that give each row's value."""
    subjects, sessions = {row[0] for row in rows}, {row[1] or "" for row in rows}
    listed = [(sheet, row) for sheet in sheets for row in range(len(sheet.table))]
    labels = [sheet.subjects[row] for sheet, row in listed]
    by_subject = {label: _matching(label, labels, subjects) for label in subjects}
    found, absent = [], []
    for subject, session in rows:
        own = [listed[index] for index in by_subject[subject]]
        who = f"sub-{subject}"
        visits = [sheet.sessions[row] for sheet, row in own if sheet.sessions]
        if session and sheets[0].sessions is not None:
            own = [own[index] for index in _matching(session, visits, sessions)]
            who += f" ses-{session}"
        elif len(set(visits)) > 1 and len({s.table.text(name)[row] for s, row in own}) == 1:
            own = own[:1]
        if len(own) > 1:
            places = " and ".join(sheet.table.where(row) for sheet, row in own[:2])
            raise InputError(f"{who} is listed twice: {places}. Keep one row.")
        found += [(sheet.table, row) for sheet, row in own]
        absent += [who] * (not own)
    if absent:
        known = dict.fromkeys(labels)
        where = sheets[0].table.path if len(sheets) == 1 else "the sessions tables"
        raise InputError(
            f"No row in {where} gives {quoted(name)} for {listing(dict.fromkeys(absent))}. "
            f"Add them, or leave their runs out. Listed: {listing(known, 5)}."
        )
    return found


def _column(
    sheets: list[_Sheet], name: str, rows: list[_Row], as_factor: bool
) -> tuple[list[Any], list[str]]:
    """Return a value for each row, and the levels if the column is a factor."""
    places = _cells(sheets, name, rows)
    cells = [unicodedata.normalize("NFC", table.text(name)[row]) for table, row in places]

    def refusal(wrong: list[bool], fault: str, advice: str) -> InputError:
        table, row = places[wrong.index(True)]
        each = [
            f"{quoted(cell)} for sub-{row_name(*who)}"
            for cell, who, bad in zip(cells, rows, wrong, strict=True)
            if bad
        ]
        named = ", ".join(each[:10]) + f" and {len(each) - 10} more" * (len(each) > 10)
        return InputError(f"{table.where(row)}: {name} {fault}: {named}. {advice}")

    if any(missing := [cell.casefold() in _MISSING for cell in cells]):
        raise refusal(
            missing,
            "is missing (n/a)",
            "Fill it in, drop it from --group-model, or leave those subjects' runs out.",
        )
    declared = sheets[0].declared.get(sheets[0].table.find(name) or name)
    as_factor = as_factor or declared is not None
    words = [not _NUMBER.fullmatch(cell) for cell in cells]
    if any(words) and not all(words) and not as_factor:
        raise refusal(
            words,
            "has text among its numbers",
            f"Write plain numbers, or C({name}) in --group-model if it is a factor.",
        )
    if any(words) or declared:
        first = [level for level in dict.fromkeys(declared or ()) if level in cells]
        return cells, first + [level for level in _ordered(cells, name) if level not in first]
    values = _numbers(places, name)
    codes = sorted(set(values))
    levels = [f"{code:.12g}" for code in codes]
    if as_factor or len(codes) == 2:
        if not as_factor:
            note(
                f"The column {quoted(name)} holds only {levels[0]} and {levels[1]}, and is taken "
                f"as a factor: its effect is {levels[1]} minus {levels[0]}."
            )
        return [levels[codes.index(value)] for value in values], levels
    if 2 < len(codes) <= min(_FEW_CODES, len(values) / 2) and all(c % 1 == 0 for c in codes):
        note(
            f"The column {quoted(name)} holds only {', '.join(levels)}, and is taken as a number, "
            f"whose effect is per step up. If these stand for groups, write C({name})."
        )
    return values, []


def _numbers(places: list[tuple[Table, int]], name: str) -> list[float]:
    """Convert only the rows that are used, since others may hold anything."""
    values = {}
    for table in {id(table): table for table, _ in places}.values():
        used = [row for own, row in places if own is table]
        cut = replace(
            table, rows=[table.rows[i] for i in used], lines=[table.lines[i] for i in used]
        )
        values[id(table)] = dict(zip(used, cut.numbers(name).tolist(), strict=True))
    return [values[id(table)][row] for table, row in places]


def _ordered(cells: list[str], name: str) -> list[str]:
    """Return the levels: a usual reference first, then by name, with numbers in their order."""
    seen: dict[str, str] = {}
    for level in sorted(set(cells)):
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
