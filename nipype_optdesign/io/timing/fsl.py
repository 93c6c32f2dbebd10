"""FSL's three-column timing files: onset, duration and height, one file a condition."""

from pathlib import Path

import numpy as np

from ...errors import InputError, quoted
from ...model import Events
from ..tables import Table, format_cell
from ..text import StrPath, read_text

_COLUMNS = ("onset", "duration", "height")


def looks_like_three_columns(text: str) -> bool:
    """Whether the text starts with a row of numbers, and has no header."""
    cells = text.lstrip().partition("\n")[0].split()
    numeric = all(set(cell) <= set("0123456789+-.,eE") for cell in cells)
    return len(cells) == 3 and numeric and "onset" not in text[:10_000].casefold()


def read_three_columns(path: StrPath, condition: str | None = None) -> Events:
    """One condition, named after the file by default. ``0 0 0`` stands for no events."""
    path = Path(path)
    rows, lines = [], []
    for number, line in enumerate(read_text(path, 10_000_000).split("\n"), start=1):
        if cells := line.split():
            if len(cells) != 3:
                raise InputError(
                    f"{path}, line {number}: expected onset, duration and height, "
                    f"not {quoted(line)}."
                )
            rows.append(cells)
            lines.append(number)
    table = Table(path, _COLUMNS, rows, lines, " ")
    onset, duration, height = (table.numbers(name) for name in _COLUMNS)
    if (duration < 0).any():
        raise InputError(f"{table.where(int(np.argmax(duration < 0)))}: the duration is negative.")
    real = (onset != 0) | (duration != 0) | (height != 0)
    return Events(onset[real], duration[real], condition or path.stem, height[real])


def write_three_columns(path: StrPath, events: Events, condition: str) -> Path:
    """Write one condition's events, or ``0 0 0`` if it has none."""
    own = events.select(events.trial_type == condition)
    rows = np.column_stack([own.onset, own.duration, own.modulation]) if len(own) else [[0, 0, 0]]
    text = "".join("\t".join(map(format_cell, row)) + "\n" for row in rows)
    Path(path).write_text(text, encoding="utf-8")
    return Path(path)
