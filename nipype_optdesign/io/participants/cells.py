"""Finding the cells of a column that belong to each row of a group model."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from ...errors import InputError, listing, quoted
from ...model.groups.question import row_name
from ..bids.listing import BidsFile
from ..tables import Table
from .sheets import Sheet

#: A subject, and a session if the model's rows are sessions.
Row = tuple[str, str | None]

_DIGITS = re.compile(r"([0-9]+)(?:[.,]0+)?")
_MAX_NAMED = 10


@dataclass(frozen=True, eq=False)
class Cell:
    """One value, where it stands, and whose it is. A row has several if they are its runs'."""

    text: str
    sheet: Sheet
    line: int
    row: Row

    @property
    def table(self) -> Table:
        return self.sheet.table

    @property
    def where(self) -> str:
        return self.table.where(self.line)


def whose(cells: Iterable[Cell]) -> str:
    """``'-' for sub-01, '?' for sub-07``."""
    each = list(dict.fromkeys(f"{quoted(c.text)} for sub-{row_name(*c.row)}" for c in cells))
    more = len(each) - _MAX_NAMED
    return ", ".join(each[:_MAX_NAMED]) + f" and {more} more" * (more > 0)


def _matcher(analysed: Collection[str]) -> Callable[[str], str]:
    """A label's key. A spreadsheet turns 01 into 1, which is let pass unless both are in use."""

    def loose(text: str) -> str:
        digits = _DIGITS.fullmatch(text)
        return digits[1].lstrip("0") if digits else text.casefold()

    uses = Counter(map(loose, analysed))
    return lambda text: text if uses[loose(text)] > 1 else loose(text)


def find_cells(
    sheets: list[Sheet], name: str, rows: Sequence[Row], runs: Sequence[object] = ()
) -> list[Cell]:
    """The cells of the rows, in their order. ``runs`` name the files that are analysed."""
    subject_key = _matcher({subject for subject, _ in rows})
    session_key = _matcher({session or "" for _, session in rows})
    named = (BidsFile.parse(Path(str(run))) for run in runs)
    acquired = {file.acquisition for file in named if file.get("sub")}
    listed: dict[str, list[tuple[Sheet, int, str]]] = {}
    for sheet in sheets:
        for line, text in enumerate(sheet.table.text(name)):
            if sheet.files is None or _is_analysed(sheet.files[line], acquired):
                entry = (sheet, line, unicodedata.normalize("NFC", text))
                listed.setdefault(subject_key(sheet.subjects[line]), []).append(entry)
    found, absent = [], []
    for row in rows:
        subject, session = row
        own = [
            Cell(text, sheet, line, row)
            for sheet, line, text in listed.get(subject_key(subject), ())
            if not (session and sheet.sessions)
            or session_key(sheet.sessions[line]) == session_key(session)
        ]
        by_session = sheets[0].sessions is not None
        who = f"sub-{row_name(subject, session if by_session else None)}"
        if len(own) > 1 and not (sheets[0].files and acquired):
            own = [_only(own, who, name)]
        found += own
        absent += [who] * (not own)
    if absent:
        known = dict.fromkeys(label for sheet in sheets for label in sheet.subjects)
        kind = "scans" if sheets[0].files else "sessions"
        where = sheets[0].table.path if len(sheets) == 1 else f"the {kind} tables"
        raise InputError(
            f"No row in {where} gives {quoted(name)} for {listing(dict.fromkeys(absent))}. "
            f"Add them, or leave their runs out. Listed: {listing(known, 5)}."
        )
    return found


def _is_analysed(file: BidsFile, acquired: Collection[tuple[str, ...]]) -> bool:
    return file.is_series and (not acquired or file.acquisition in acquired)


def _only(cells: list[Cell], who: str, name: str) -> Cell:
    """One of a row's cells, if they are its several sessions' or runs' and agree."""
    first = cells[0]
    visits = {cell.sheet.sessions[cell.line] for cell in cells if cell.sheet.sessions}
    other = next((cell for cell in cells if cell.text != first.text), None)
    if other is None and (first.sheet.files or len(visits) > 1):
        return first
    places = f"{first.where} and {(other or cells[1]).where}"
    if first.sheet.files:
        raise InputError(
            f"{who} has runs that differ in {quoted(name)}: {places}. The data's names don't say "
            "which runs they are, so give a table with a row a subject as --participants."
        )
    raise InputError(f"{who} is listed twice: {places}. Keep one row.")
