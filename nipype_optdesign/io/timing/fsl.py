"""FSL's three-column timing files: onset, duration and height, one file a condition."""

from pathlib import Path

import numpy as np

from ...errors import InputError, note_on, quoted
from ...model import Events
from ..tables import format_cell
from ..text import StrPath
from .formats import TimingFile

_COLUMNS = ("onset", "duration", "height")


def three_column_events(file: TimingFile, condition: str) -> Events:
    """One condition's events. ``0 0 0``, or nothing, stands for none."""
    for line, cells in file.rows:
        if len(cells) != 3:
            raise InputError(
                f"{file.path}, line {line}: expected onset, duration and height, "
                f"not {quoted(' '.join(cells))}."
            )
    table = file.table(_COLUMNS)
    onset, duration, height = (table.numbers(name) for name in _COLUMNS)
    if (duration < 0).any():
        raise InputError(f"{table.where(int(np.argmax(duration < 0)))}: the duration is negative.")
    real = (onset != 0) | (duration != 0) | (height != 0)
    if not real.any():
        note_on(file.path, f" has no events, so {quoted(condition)} is left out of this run.")
    return Events(onset[real], duration[real], condition, height[real])


def write_three_columns(path: StrPath, events: Events, condition: str) -> Path:
    """Write one condition's events, or ``0 0 0`` if it has none."""
    own = events.select(events.trial_type == condition)
    rows = np.column_stack([own.onset, own.duration, own.modulation]) if len(own) else [[0, 0, 0]]
    text = "".join("\t".join(map(format_cell, row)) + "\n" for row in rows)
    Path(path).write_text(text, encoding="utf-8")
    return Path(path)
