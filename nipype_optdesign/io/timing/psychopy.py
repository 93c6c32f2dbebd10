"""A conditions file for a PsychoPy loop: a row a trial, a variable a column."""

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...errors import note, quoted
from ...model import Events
from ..tables import format_cell
from ..text import StrPath


def _as_text(name: str) -> str:
    """People open this file in a spreadsheet, which would run such a name as a formula."""
    if name[0] not in "=+-@":
        return name
    note(f"In the PsychoPy files {quoted(name)} starts with an apostrophe, so that it stays text.")
    return "'" + name


def write_conditions(
    path: StrPath, events: Events, conditions: Sequence[str], parts: Sequence[str], run_end: float
) -> Path:
    """Write one run. ``gap_after`` is the rest until the next trial, or until ``run_end``.

    With ``parts``, the events need the columns ``trial``, ``condition`` and ``part``, and each
    part gets an onset and a duration, which are empty for a trial that lacks it.
    """
    trial = events.extra["trial"] if parts else np.arange(len(events))
    names = events.extra["condition"] if parts else events.trial_type
    groups = np.split(np.arange(len(events)), np.flatnonzero(np.diff(trial)) + 1)
    following = [*(events.onset[rows[0]] for rows in groups[1:]), run_end]
    labels = {name: _as_text(name) for name in conditions}
    header = ["trial_number", "trial_type", "condition_number", "onset", "duration", "gap_after"]
    header += [f"{part}_{column}" for part in parts for column in ("onset", "duration")]
    with open(path, "w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        for number, (rows, after) in enumerate(zip(groups, following, strict=True), start=1):
            name, start = names[rows[0]], events.onset[rows[0]]
            end = events.onset[rows[-1]] + events.duration[rows[-1]]
            times = [start, end - start, after - end]
            for part in parts:
                own = rows[events.extra["part"][rows] == part]
                times += [events.onset[own[0]], events.duration[own[0]]] if len(own) else [None] * 2
            cells = ["" if time is None else format_cell(round(time, 6)) for time in times]
            writer.writerow([number, labels[name], conditions.index(name) + 1, *cells])
    return Path(path)
