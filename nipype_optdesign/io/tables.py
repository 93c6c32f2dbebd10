"""Delimited tables, as people, Windows and spreadsheets save them."""

import csv
import io
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, listing, quoted, suggestion
from ..model.arrays import FloatArray
from .rows import bare_rows, commented_header, is_comment, mostly_numbers
from .text import StrPath, read_text

MAX_TABLE_CELLS = 10_000_000

#: How many lines of titles and comments may stand above the header.
_MAX_PREAMBLE = 30

_DELIMITERS = ("\t", ";", ",", "|", " ")
_NO_NUMBER = frozenset({"", "n/a", "na", "nan", "#n/a", "null", "none"})
_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_COMMA_NUMBER = re.compile(r"[-+]?[0-9]*,[0-9]+(?:[eE][-+]?[0-9]+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
_BLANKS = " \t\u200b\u202f\ufeff"

_Row = tuple[int, list[str]]


def is_missing(cell: str) -> bool:
    """Whether a cell of text names nothing. ``NA`` and ``None`` are names."""
    return cell.casefold() in ("", "n/a", "#n/a")


def column_key(name: str) -> str:
    """A column's name without regard to case or spacing."""
    return re.sub(r"[-_\s]+", "_", name.casefold())


@dataclass(frozen=True, eq=False)
class Table:
    """A table's cells as trimmed text. Nothing is converted until it is asked for."""

    #: Its file, or the name of a table that came from memory and has no ``delimiter``.
    path: Path
    columns: tuple[str, ...]
    rows: list[list[str]]
    #: The line of the file on which each row stands.
    lines: list[int]
    delimiter: str

    def __len__(self) -> int:
        return len(self.rows)

    def find(self, name: str) -> str | None:
        """The column of that name, or failing that the one that differs in case or spacing."""
        found = [column for column in self.columns if column == name] or [
            column for column in self.columns if column_key(column) == column_key(name)
        ]
        if len(found) > 1:
            raise InputError(f"{self.path} has {len(found)} columns {quoted(name)}. Keep one.")
        return found[0] if found else None

    def text(self, name: str) -> list[str]:
        """A column as typed."""
        column = self.find(name)
        if column is None:
            raise InputError(
                f"{self.path} has no column {quoted(name)}{suggestion(name, self.columns)}. "
                f"Columns found: {listing(self.columns)}."
            )
        index = self.columns.index(column)
        return [row[index] for row in self.rows]

    def where(self, row: int) -> str:
        """The file and line of a row, for a message."""
        return f"{self.path}, {'line' if self.delimiter else 'row'} {self.lines[row]}"

    @cached_property
    def _decimal_commas(self) -> bool:
        """Whether 1,234 is surely a fraction here, and not a thousand and more."""
        return self.delimiter == ";" or any(
            "," in cell and _COMMA_NUMBER.fullmatch(cell) and not _THOUSANDS.fullmatch(cell)
            for row in self.rows
            for cell in row
        )

    def numbers(self, name: str, *, allow_missing: bool = False) -> FloatArray:
        """A column of finite numbers; with ``allow_missing``, NaN stands for n/a."""
        cells = [cell.replace("\u2212", "-") for cell in self.text(name)]
        points = any("." in cell for cell in cells)
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            if _NUMBER.fullmatch(cell):
                values[row] = float(cell)
            elif _COMMA_NUMBER.fullmatch(cell):
                if points or not self._decimal_commas:
                    raise InputError(
                        f"{self.where(row)}: the comma in {name} {quoted(cell)} may mark decimals "
                        "or thousands. Write numbers with a decimal point and no commas."
                    )
                values[row] = float(cell.replace(",", "."))
            elif allow_missing and cell.casefold() in _NO_NUMBER:
                continue
            if not np.isfinite(values[row]):
                raise InputError(f"{self.where(row)}: {name} is {quoted(cell)}, not a number.")
        return values


def _split(text: str, delimiter: str, quoting: Any = csv.QUOTE_MINIMAL) -> Iterable[_Row]:
    reader = csv.reader(
        io.StringIO(text), delimiter=delimiter, quoting=quoting, skipinitialspace=True
    )
    for raw in reader:
        cells = [cell.strip(_BLANKS) for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield reader.line_num, cells


def _header_index(rows: list[_Row], expect: str | None) -> int | None:
    if expect:
        found = (
            i for i, (_, cells) in enumerate(rows) if column_key(expect) in map(column_key, cells)
        )
    else:
        width = Counter(len(cells) for _, cells in rows[len(rows) // 2 :]).most_common(1)[0][0]
        found = (i for i, (_, cells) in enumerate(rows) if len(cells) >= width)
    return next(found, None)


def _find_delimiter(text: str, expect: str | None) -> str | None:
    """The first delimiter that gives a header of several cells, with rows that fit under it."""
    best, best_score = None, (False, False)
    for delimiter in _DELIMITERS:
        rows = list(islice(_split(text, delimiter, csv.QUOTE_NONE), 2 * _MAX_PREAMBLE))
        rows = [(line, [cell.strip('"') for cell in cells]) for line, cells in rows]
        header = _header_index(rows, expect) if rows else None
        if header is None:
            continue
        names, body = rows[header][1], rows[header + 1 :]
        several = len(names) > 1 and not (delimiter == "," and _NUMBER.fullmatch(names[0]))
        score = (several and (not body or any(len(cells) > 1 for _, cells in body)), True)
        if score > best_score:
            best, best_score = delimiter, score
    return best


def _read_rows(text: str, delimiter: str) -> list[_Row]:
    rows = list(_split(text, delimiter))
    if delimiter == "\t" and any("\n" in c and "\t" in c for _, cells in rows for c in cells):
        # A stray quote has swallowed whole rows: in this file quotes are only text.
        return list(_split(text, delimiter, csv.QUOTE_NONE))
    return rows


def _is_values(cells: Iterable[str]) -> bool:
    return mostly_numbers([cell for cell in cells if cell.casefold() not in _NO_NUMBER])


def _without_header(path: Path, text: str, prefix: str, first_line: int = 1) -> Table:
    """Rows of numbers from ``first_line`` on, under a commented header or numbered names."""
    skipped = "\n" * (first_line - 1)
    rows, delimiter = bare_rows(skipped + text.split("\n", first_line - 1)[-1])
    width = len(rows[0][1])
    for line, cells in rows:
        if len(cells) != width:
            raise InputError(
                f"{path}, line {line}: {len(cells)} values, but the first row has {width}."
            )
    header = commented_header(text)
    names = header[1] if header else []
    if len(names) != width:
        names = [f"{prefix}{index + 1}" for index in range(width)]
    return Table(path, tuple(names), [row[1] for row in rows], [row[0] for row in rows], delimiter)


def _uncommented(text: str, expect: str | None) -> str:
    """The text with a header that stands in a comment, as NumPy writes it, made a plain one."""
    header = commented_header(text) if expect else None
    if not (header and expect and column_key(expect) in map(column_key, header[1])):
        return text
    *_, below = text.split("\n", header[0])
    first = below.lstrip().partition("\n")[0]
    if column_key(expect) in column_key(first) and not is_comment(first):
        return text
    delimiter = next((mark for mark in _DELIMITERS if mark in first), " ")
    return "\n" * (header[0] - 1) + delimiter.join(header[1]) + "\n" + below


def read_table(
    path: StrPath,
    *,
    expect: str | None = None,
    text: str | None = None,
    headless: str | None = None,
) -> Table:
    """Read a table with a header; ``expect`` names a column by which to know the header.

    With ``headless``, a row of numbers is never a header: the columns then get that prefix and
    their number, or the names in a comment above them.
    """
    path = Path(path)
    text = _uncommented((text or read_text(path)).replace("\xa0", " "), expect)
    if headless is None:
        return _with_header(path, text, expect)
    top = bare_rows(text[:200_000])[0][:_MAX_PREAMBLE]
    if top and _is_values(top[0][1]):
        if len(top[0][1]) * text.count("\n") > MAX_TABLE_CELLS:
            raise InputError(f"{path} is past the limit of {MAX_TABLE_CELLS:,} cells.")
        return _without_header(path, text, headless)
    lines = text.split("\n", top[0][0] - 1) if top else [text]
    table = _with_header(path, "\n" * (len(lines) - 1) + lines[-1], expect)
    # A title may stand above bare numbers.
    if _is_values(table.columns) and (below := [n for n, cells in top if _is_values(cells)]):
        return _without_header(path, text, headless, below[0])
    return table


def _with_header(path: Path, text: str, expect: str | None) -> Table:
    too_large = InputError(f"{path} is past the limit of {MAX_TABLE_CELLS:,} cells.")
    try:
        delimiter = _find_delimiter(text[:2_000_000], expect)
        if delimiter is None:
            wanted = f"no column {quoted(expect)}" if expect else "no table"
            first_line = quoted(text.lstrip().partition("\n")[0])
            raise InputError(f"{path} has {wanted}. Its first line is {first_line}.")
        if text.count(delimiter) + text.count("\n") > MAX_TABLE_CELLS:
            raise too_large
        rows = _read_rows(text, delimiter)
    except csv.Error as error:
        raise InputError(f"{path} cannot be read as a table: {error}.") from None
    header = _header_index(rows[: 2 * _MAX_PREAMBLE], expect) if rows else None
    if header is None:
        raise InputError(f"{path} cannot be read as a table. Look for an unclosed quote.")
    columns = rows[header][1]
    body = rows[header + 1 :]
    if len(columns) * len(body) > MAX_TABLE_CELLS:
        raise too_large
    for line, cells in body:
        if len(cells) > len(columns):
            raise InputError(
                f"{path}, line {line}: {len(cells)} cells under a header of {len(columns)}. "
                "Separate cells with tabs, and give each column a name."
            )
        if any("\n" in cell and cell.count(delimiter) >= len(columns) for cell in cells):
            raise InputError(f"{path}, up to line {line}: an unclosed quote joins several rows.")
        cells.extend([""] * (len(columns) - len(cells)))
    return Table(
        path, tuple(columns), [cells for _, cells in body], [line for line, _ in body], delimiter
    )


def as_table(source: Any, name: str, *, headless: str | None = None) -> Table:
    """A file, a DataFrame or a dict of columns, so that all meet the same rules."""
    if isinstance(source, str | os.PathLike):
        return read_table(source, headless=headless)
    import pandas as pd

    if not hasattr(source, "keys"):
        raise InputError(f"{name} must be a file or a DataFrame, not {type(source).__name__}.")
    try:
        frame = pd.DataFrame(source)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not a table: {error}.") from None
    cells = frame.astype(str).where(frame.notna(), "n/a").to_numpy(copy=True)
    for index, (_, column) in enumerate(frame.items()):
        # One n/a makes pandas read a file's codes 1 and 2 as 1.0 and 2.0.
        if column.dtype.kind == "f" and column.hasnans and (column.dropna() % 1 == 0).all():
            cells[:, index] = [cell.removesuffix(".0") for cell in cells[:, index]]
    rows = [[cell.replace("\xa0", " ").strip(_BLANKS) for cell in row] for row in cells.tolist()]
    columns = tuple(str(column).strip(_BLANKS) for column in frame.columns)
    return Table(Path(name), columns, rows, list(range(1, len(rows) + 1)), "")


def as_numbers(source: Any, name: str) -> np.ndarray:
    """An array, or the values of an image or a DataFrame."""
    array = np.asarray(getattr(source, "dataobj", source))
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold numbers. For files, use compare_conditions.")
    return array


def format_cell(value: Any) -> str:
    """Text as it is, a number to 12 digits, and n/a for None or NaN."""
    if isinstance(value, float | np.floating):
        return "n/a" if np.isnan(value) else f"{value + 0.0:.12g}"
    return "n/a" if value is None else str(value)


def write_table(path: StrPath, columns: Mapping[str, Iterable[Any]]) -> Path:
    """Write a BIDS table: UTF-8, tabs, a header and no index."""
    with open(path, "w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        writer.writerow(columns)
        cells = (map(format_cell, columns[name]) for name in columns)
        writer.writerows(zip(*cells, strict=True))
    return Path(path)
