"""A study's tables of participants, sessions, scans and phenotypes, with their sidecars."""

import os
import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from ...errors import InputError, listing, quoted, suggestion
from ..bids.listing import BidsFile, Dataset
from ..tables import Table, as_table, column_key, read_table, write_table
from ..text import read_json, read_text, write_json

_SUBJECT_COLUMNS = ("participant_id", "subject_id", "participant", "subject", "sub", "id")
_SESSION_COLUMNS = ("session_id", "session", "ses")
_PATTERNS = {
    "sessions": ("sessions.tsv", "sub-*/sub-*_sessions.tsv"),
    "participants": ("participants.tsv",),
    "scans": ("sub-*/sub-*_scans.tsv", "sub-*/ses-*/sub-*_scans.tsv"),
}
_GIVEN = "--participants"


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table, with each row's subject and, if it has them, its session and its file."""

    table: Table
    subjects: list[str]
    sessions: list[str] | None = None
    files: list[BidsFile] | None = None
    #: What its sidecars say of each column, by `column_key`.
    described: dict[str, dict[str, Any]] = field(default_factory=dict)


def bare(label: object, entity: str) -> str:
    """``01`` for ``sub-01``."""
    return re.sub(rf"(?i)^{entity}[-_]", "", str(label).strip())


class Sheets:
    """The tables of a file, a DataFrame or a BIDS folder. Each is read only if it is needed."""

    def __init__(self, source: Any, subjects: Collection[str] | None = None) -> None:
        self.source, self.subjects = source, subjects
        self.path = Path(source) if isinstance(source, str | os.PathLike) else None
        self._read: dict[Path, Sheet] = {}

    @cached_property
    def _study(self) -> Dataset | None:
        """The folder, or the study that a table belongs to."""
        if self.path is None or self.path.is_dir():
            return Dataset(self.path) if self.path else None
        folder = self.path.absolute().parent
        root = folder.parent if folder.name == "phenotype" else folder
        return Dataset(root) if (root / "dataset_description.json").exists() else None

    @cached_property
    def families(self) -> dict[str, list[Path]]:
        """The files of each kind, by the name that may stand before a column's: ``scans.dose``."""
        found = {_GIVEN: [self.path]} if self.path and not self.path.is_dir() else {}
        if self._study:
            root = self._study.root
            for kind, patterns in _PATTERNS.items():
                found[kind] = [path for one in patterns for path in sorted(root.glob(one))]
            for path in sorted(root.glob("phenotype/[!.]*.tsv")):
                found[f"{path.stem}_" if path.stem in found else path.stem] = [path]
        return {kind: list(filter(self._is_wanted, paths)) for kind, paths in found.items()}

    def _is_wanted(self, path: Path) -> bool:
        owner = _owner(path).get("sub")
        return self.subjects is None or owner is None or owner in self.subjects

    def sidecars(self, path: Path) -> list[Path]:
        """Those that describe a table, by BIDS's inheritance: the nearest last."""
        found = []
        if self._study and _owner(path) and path.is_relative_to(self._study.root):
            file = BidsFile.parse(path)
            found = self._study.inherited(self._study.inside(file), file, file.suffix, ".json")
        return [*found, *filter(Path.is_file, {path.with_suffix(".json")} - set(found))]

    def _family(self, kind: str) -> list[Sheet]:
        for path in self.families.get(kind, ()):
            if path not in self._read:
                self._read[path] = _read_sheet(path, self.sidecars(path))
        return [self._read[path] for path in self.families.get(kind, ())]

    def _holding(self, kind: str, column: str) -> list[Sheet]:
        # A fault in a table that has no such column must not stop the analysis.
        files = self.families.get(kind, ())
        if kind != _GIVEN and not any(column_key(column) in _top(path) for path in files):
            return []
        return [sheet for sheet in self._family(kind) if sheet.table.find(column)]

    def holding(self, name: str) -> tuple[list[Sheet], str]:
        """The tables that give a model's column, if any, and its name in them."""
        if self.path is None:
            return [sheet for sheet in self._frame if sheet.table.find(name)], name
        first = (_GIVEN, "sessions", "participants")
        for kind in first:
            if found := self._holding(kind, name):
                return found, name
        others = {kind: self._holding(kind, name) for kind in self.families if kind not in first}
        if len(kinds := [kind for kind, found in others.items() if found]) > 1:
            raise InputError(
                f"{quoted(name)} is a column of several tables in {self.source}: {listing(kinds)}. "
                f"Name one, as in {quoted(f'`{kinds[0]}.{name}`')}."
            )
        if kinds:
            return others[kinds[0]], name
        kind, _, column = name.partition(".")
        return self._holding(kind, column) if column else [], column

    @cached_property
    def _frame(self) -> list[Sheet]:
        return [] if self.source is None else [_from_frame(self.source)]

    def lack(self, name: str) -> InputError:
        """The error for a column that no table has."""
        if self.source is None:
            return InputError(
                f"The group model needs the column {quoted(name)}. Give --participants, "
                "a table with participant_id and a row a subject."
            )
        kinds = sorted(self.families, key=lambda kind: kind not in (_GIVEN, "participants"))
        sheets = [s for kind in kinds for s in self._family(kind)] if self.path else self._frame
        if not sheets:
            return InputError(
                f"{self.source} has no participants.tsv, so the column {quoted(name)} is unknown. "
                "Add that table, or give --participants FILE."
            )
        columns = list(dict.fromkeys(c for sheet in sheets for c in sheet.table.columns))
        others = ", nor has another of the study's tables" * (len(sheets) > 1)
        return InputError(
            f"The group model uses {quoted(name)}, but {sheets[0].table.path} has no such column"
            f"{suggestion(name, columns)}{others}. Columns found: {listing(columns)}."
        )


def participant_files(source: Any) -> list[Path]:
    """The files that may be read for ``source``, a table or a BIDS folder."""
    sheets = Sheets(source)
    tables = [path for paths in sheets.families.values() for path in paths]
    return list(dict.fromkeys(tables + [one for path in tables for one in sheets.sidecars(path)]))


def write_participants(frame: Any, path: Path) -> None:
    """Write a DataFrame as a table and a sidecar that read back as the frame itself does."""
    sheet = _from_frame(frame)
    write_table(path, {name: sheet.table.text(name) for name in sheet.table.columns if name})
    write_json(path.with_suffix(".json"), sheet.described)


def _owner(path: Path) -> dict[str, str]:
    """The subject, and any session, whose own table this is."""
    file = BidsFile.parse(path)
    return file.entities if file.suffix in ("sessions", "scans") and file.get("sub") else {}


def _top(path: Path) -> str:
    text = unicodedata.normalize("NFC", read_text(path, allow_empty=True)[:100_000])
    return column_key(text)


def _read_sheet(path: Path, sidecars: list[Path]) -> Sheet:
    owner = _owner(path)
    scans = bool(owner) and path.name.endswith("_scans.tsv")
    words = set(map(column_key, re.split(r"[\t\n,;|\"]", read_text(path)[:100_000])))
    words |= {part for word in words for part in (word.strip("_"), *word.split("_")[:1])}
    keys = ("filename",) if scans else _SESSION_COLUMNS if owner else _SUBJECT_COLUMNS
    table = read_table(path, expect=next((key for key in keys if key in words), keys[0]))
    described = {
        column_key(name): about
        for sidecar in sidecars
        for name, about in read_json(sidecar).items()
        if isinstance(about, dict)
    }
    if not scans:
        return _sheet(table, described, owner.get("sub"))
    files = [BidsFile.parse(Path(name.replace("\\", "/"))) for name in table.text("filename")]
    sessions = [owner.get("ses") or file.get("ses") for file in files]
    subjects = [owner["sub"]] * len(table)
    return Sheet(table, subjects, sessions if any(sessions) else None, files, described)


def _from_frame(frame: Any) -> Sheet:
    if hasattr(frame, "reset_index"):
        known = {column_key(str(name)) for name in (*frame.columns, *frame.index.names)}
        if not known & set(_SUBJECT_COLUMNS) and all(isinstance(x, str) for x in frame.index):
            frame = frame.rename_axis(_SUBJECT_COLUMNS[0])
        if any(frame.index.names) and not set(frame.index.names) & set(frame.columns):
            frame = frame.reset_index()
    table = as_table(frame, "participants")
    described = {
        column_key(str(name)): {"LevelOrder": [str(level) for level in kind.categories]}
        for name, kind in getattr(frame, "dtypes", {}).items()
        if kind.name == "category"
    }
    return _sheet(table, described, None)


def _sheet(table: Table, described: dict[str, dict[str, Any]], owner: str | None) -> Sheet:
    def labels(columns: tuple[str, ...], entity: str) -> list[str] | None:
        column = next(filter(table.find, columns), None)
        return None if column is None else [bare(cell, entity) for cell in table.text(column)]

    subjects = [owner] * len(table) if owner else labels(_SUBJECT_COLUMNS, "sub")
    if subjects is None:
        raise InputError(
            f"{table.path} has no column 'participant_id'. Rows are matched to subjects by "
            f"their labels, never by their order. Columns found: {listing(table.columns)}."
        )
    sessions = labels(_SESSION_COLUMNS, "ses")
    # What was measured once, perhaps at a visit without a scan, holds for all of the sessions.
    if table.path.parent.name == "phenotype" and len(set(subjects)) == len(subjects):
        sessions = None
    return Sheet(table, subjects, sessions, described=described)
