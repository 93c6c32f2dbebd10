"""Text files of bare numbers: rows without a header, and with comments."""

import re

Row = tuple[int, list[str]]

_NUMERAL = re.compile(r"[-+\u2212]?(?=[.,]?[0-9])[0-9]*(?:[.,][0-9]*)?(?:[eE][-+]?[0-9]+)?")
_COMMENT_MARKS = ("#", "%")
_BLANKS = re.compile("[\xa0\u200b\u202f\ufeff]")


def is_numeral(cell: str) -> bool:
    """Whether a cell is a number, with a decimal point or a decimal comma."""
    return bool(_NUMERAL.fullmatch(cell))


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(_COMMENT_MARKS) and not line.lstrip().startswith("#N/A")


def bare_rows(text: str) -> tuple[list[Row], str]:
    """Each line's number and cells, without comments and blank lines, and the delimiter."""
    lines = [
        (number, line)
        for number, raw in enumerate(_BLANKS.sub(" ", text).split("\n"), start=1)
        if not is_comment(raw) and (line := re.sub(r"\s#(?!N/A).*", "", raw).strip())
    ]
    delimiter = _delimiter([line for _, line in lines[:200]])
    rows = []
    for number, line in lines:
        parts = (
            line.split() if delimiter == " " else line.rstrip(f"{delimiter} \t").split(delimiter)
        )
        cells = [part.strip().strip('"') for part in parts]
        if any(cells):
            rows.append((number, cells))
    return rows, delimiter


def _delimiter(lines: list[str]) -> str:
    for mark in ";|":
        if any(mark in line for line in lines):
            return mark
    # A comma between digits is a decimal one, unless its cell has a further comma or a point.
    cells = (cell for line in lines for cell in line.split())
    separating = any("," in c and not is_numeral(c) and "*" not in c for c in cells)
    return "," if separating or any(re.search(r",(\s|$)", line) for line in lines) else " "


def commented_header(text: str) -> Row | None:
    """The last comment above the first row, as a header, if it has a cell for each column."""
    last, top = None, text[:200_000].split("\n")
    for number, line in enumerate(top, start=1):
        if is_comment(line):
            last = number, line.lstrip().lstrip("".join(_COMMENT_MARKS))
        elif line.strip():
            if last is None:
                return None
            for mark in ("\t", ";", ",", None):
                names = [name.strip() for name in last[1].strip().split(mark)]
                widths = {len(line.strip().split(mark)), len(line.split())}
                if len(set(names)) == len(names) > 1 and len(names) in widths and all(names):
                    return None if any(map(is_numeral, names)) else (last[0], names)
            return None
    return None
