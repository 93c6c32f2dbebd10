"""Telling timing files apart by what they hold."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from statistics import median

from ...errors import InputError, quoted
from ..rows import Row, bare_rows, commented_header, is_comment, is_numeral, mostly_numbers
from ..tables import Table, column_key
from ..text import check_file, read_text

_MAX_BYTES = 30_000_000

#: A run in a file, as opposed to a condition in a file.
WHOLE_RUN = ("bids", "optseq", "spm")

_AFNI_CELL = re.compile(r"\*|[-+.0-9eE]+(?:\*[-+.,0-9eE]+)?(?::[-+.0-9eE]+)?")
_HEIGHTS = ("weight", "height", "amplitude", "value", "strength", "magnitude", "intensity")
_PARADIGMS = (".par", ".para")
_REST = ("null", "fixation", "fix", "rest", "baseline", "iti")


@dataclass(frozen=True, eq=False)
class TimingFile:
    """A file that has been read once, and its format."""

    path: Path
    #: One of ``WHOLE_RUN``, ``fsl``, ``afni`` or ``empty``; ``numbers`` until :func:`settle`.
    format: str
    text: str = ""
    rows: list[Row] = field(default_factory=list)
    delimiter: str = " "

    def table(self, columns: Sequence[str]) -> Table:
        """The rows under the given names, so that numbers are read as in any table."""
        cells, lines = [row[1] for row in self.rows], [row[0] for row in self.rows]
        return Table(self.path, tuple(columns), cells, lines, self.delimiter)


def open_timing(path: Path) -> TimingFile:
    """Read a file, and name its format as far as it alone shows it."""
    with open(check_file(path, allow_empty=True), "rb") as file:
        start = file.read(20)
    if start.startswith((b"MATLAB ", b"\x89HDF", b"# Created by Octave", b"Octave-1-")):
        return TimingFile(path, "spm")
    text = read_text(path, _MAX_BYTES, allow_empty=True)
    if text.lstrip().startswith("/NumWaves"):
        raise InputError(
            f"{path} is FSL's design matrix, which holds no onsets. Give the three-column files."
        )
    if _has_header(text):
        return TimingFile(path, "bids", text)
    rows, delimiter = bare_rows(text)
    return TimingFile(path, _bare_format(rows, path), text, rows, delimiter)


def _bare_format(rows: list[Row], path: Path) -> str:
    if not rows:
        return "empty"
    if _is_schedule([cells for _, cells in rows], path):
        return "optseq"
    first = rows[0][1]
    named = len(first) > 3 and all(cells[-1][:1].isalpha() for _, cells in rows)
    if named or not (mostly_numbers(first) or _AFNI_CELL.fullmatch(first[0])):
        raise InputError(
            f"{path} has no column 'onset'. Its first line is {quoted(' '.join(first))}. Name the "
            "columns in a header; above FSL's or AFNI's bare numbers, start a title with #."
        )
    return "afni" if any("*" in c or ":" in c for _, cells in rows for c in cells) else "numbers"


def _has_header(text: str) -> bool:
    if header := commented_header(text):
        names = [column_key(name) for name in header[1]]
        if {"onset", "duration"} <= set(names):
            return len(names) != 3 or names[2] not in _HEIGHTS
    return any(_is_header(line.casefold()) for line in text.split("\n", 200)[:200])


def _is_header(line: str) -> bool:
    if "onset" not in line:
        return False
    if is_comment(line):  # unless its first column is called #
        return "trial_type" in line or line.startswith(("#\t", "#,", "#;"))
    return "duration" in line or not is_numeral(line.split()[0])


def _number(cell: str) -> float:
    plain = cell.replace(",", ".").replace("\u2212", "-")
    return float(plain) if is_numeral(cell) else math.nan


def _is_schedule(rows: list[list[str]], path: Path) -> bool:
    """optseq2 lists onset, code and duration, and fills every gap with the code 0."""
    fitting = [row for row in rows if len(row) >= 3 and all(map(is_numeral, row[:3]))]
    if len(fitting) <= 0.8 * len(rows):
        return False
    onsets, codes, lengths = zip(*([_number(c) for c in row[:3]] for row in fitting), strict=True)
    if not all(code >= 0 and code.is_integer() for code in codes):
        return False
    ends = sorted(zip(onsets, lengths, strict=True))
    joined = sum(
        abs(start + length - after) < 0.011 for (start, length), (after, _) in pairwise(ends)
    )
    gapless = len(ends) > 2 and joined >= 0.8 * (len(ends) - 1) and len(set(codes)) > 1
    if all(len(row) == 3 for row in fitting):
        return gapless and 0 in codes
    rests = any(
        code == 0 and r[-1].casefold() in _REST for code, r in zip(codes, fitting, strict=True)
    )
    return gapless or rests or (path.suffix in _PARADIGMS and len(fitting[0]) <= 5)


def settle(files: Sequence[TimingFile], asked: str) -> list[TimingFile]:
    """Files of one condition each are all FSL's or all AFNI's. Decide which, or ask."""
    shown = [file for file in files if file.format != "empty"]
    chosen = asked if asked != "auto" else _infer(shown) if shown else "fsl"
    return [file if file.format == "empty" else replace(file, format=chosen) for file in files]


def _infer(files: list[TimingFile]) -> str:
    readings = {file: _readings(file) for file in files}
    for file, found in readings.items():
        if not found:
            raise InputError(
                f"{file.path} has neither FSL's three columns (onset, duration, height) nor "
                f"AFNI's rows of rising onsets; it starts {quoted(' '.join(file.rows[0][1]))}. "
                "Add a header that names onset and duration, or give --timing-format afni."
            )
    common = set.intersection(*readings.values())
    if not common:
        fsl, afni = (next(f.path for f in files if readings[f] == {k}) for k in ("fsl", "afni"))
        raise InputError(
            f"Give one kind of file: {fsl} has FSL's three columns, and {afni} AFNI's rows of "
            "onsets. If all are of one kind, name it with --timing-format fsl or afni."
        )
    if len(common) == 1:
        return common.pop()
    if len({len(file.rows) for file in files}) > 1:
        return "fsl"
    if all(file.path.suffix.lower() == ".1d" for file in files):
        return "afni"
    raise InputError(
        f"{files[0].path} may hold FSL's onset, duration and height, or AFNI's rows of three "
        "onsets. Say which: --timing-format fsl or --timing-format afni."
    )


def _readings(file: TimingFile) -> set[str]:
    """The formats that a file's content fits."""
    if file.format == "afni":
        return {"afni"}
    rows = [[_number(cell) for cell in cells] for _, cells in file.rows]
    for (line, cells), row in zip(file.rows, rows, strict=True):
        for cell, value in zip(cells, row, strict=True):
            if not math.isfinite(value):
                raise InputError(f"{file.path}, line {line}: {quoted(cell)} is not a number.")
    triples = [row for row in rows if len(row) == 3]
    rising = all(not a >= b for row in rows for a, b in pairwise(row) if (a, b) != (-1, -1))
    # Durations and heights repeat down a column, or within a row; onsets in any order do not.
    columns = list(zip(*rows, strict=False))[1:]
    repeating = any(len(set(row)) < len(row) for row in rows if set(row) != {-1}) or (
        len(rows) > 1 and any(len(set(column)) == 1 for column in columns)
    )
    onsets = rising or (not repeating and file.path.suffix.lower() == ".1d")
    if len(triples) < len(rows):
        # One broken row does not make FSL's columns AFNI's rows.
        return {"afni"} if onsets else {"fsl"} if 2 * len(triples) >= len(rows) else set()
    if all(row[2] == 1 for row in triples):
        return {"fsl"}
    codes = {row[1] for row in triples}
    if file.path.suffix in _PARADIGMS and len(codes) > 1 and all(map(float.is_integer, codes)):
        raise InputError(
            f"{file.path} may hold FSL's onset, duration and height, or a paradigm's onset, code "
            "and duration. Give --timing-format fsl, or add each code's label as a fourth column."
        )
    overlapping = any(a[0] + a[1] > b[0] for a, b in pairwise(sorted(triples)))
    unsorted_onsets = not repeating and overlapping and median(row[1] for row in triples) > 20
    return {"fsl", "afni"} if onsets or unsorted_onsets else {"fsl"}
