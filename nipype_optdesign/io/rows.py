"""Text files of bare numbers: rows without a header, and with comments."""

import re

Row = tuple[int, list[str]]

_NUMERAL = re.compile(r"[-+\u2212]?(?=[.,]?[0-9])[0-9]*(?:[.,][0-9]*)?(?:[eE][-+]?[0-9]+)?")
#: A spreadsheet's error, such as #DIV/0!, is a broken value and no comment.
_HASH = r"#(?!N/A|(?:DIV/0|VALUE|REF|NUM|NULL)!|NAME\?)"
_COMMENT = re.compile(rf"\s*(?:%|{_HASH})")
_LINE_END = re.compile(rf"\s{_HASH}.*")
_BLANKS = re.compile("[\xa0\u200b\u202f\ufeff]")


def is_numeral(cell: str) -> bool:
    """Whether a cell is a number, with a decimal point or a decimal comma."""
    return bool(_NUMERAL.fullmatch(cell))


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def bare_rows(text: str) -> tuple[list[Row], str]:
    """Each line's number and cells, without comments and blank lines, and the delimiter."""
    lines = [
        (number, line)
        for number, raw in enumerate(_BLANKS.sub(" ", text).split("\n"), start=1)
        if not is_comment(raw) and (line := _LINE_END.sub("", raw).strip())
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
    separated = sum(
        any("," in c and "*" not in c and (c[-1] == "," or not is_numeral(c)) for c in line.split())
        for line in lines
    )
    return "," if separated and 2 * separated >= len(lines) else " "


def mostly_numbers(cells: list[str]) -> bool:
    """Whether a row is one of values, if perhaps with a broken one, and not a header or title."""
    return 2 * sum(map(is_numeral, cells)) > len(cells)


def commented_header(text: str) -> Row | None:
    """The last comment above the first row, as a header, if it has a cell for each column."""
    last, top = None, text[:200_000].split("\n")
    for number, line in enumerate(top, start=1):
        if is_comment(line):
            last = number, line.lstrip().lstrip("#%")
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
