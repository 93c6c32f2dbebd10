"""AFNI timing files: one file a condition, with a row of onsets for each run."""

import math
from collections.abc import Sequence
from pathlib import Path

from ...errors import InputError, Topic, note, note_on, quoted
from ...model import Events
from ..tables import format_cell
from ..text import StrPath
from .formats import TimingFile, open_timing, settle
from .labels import condition_of, exported_label

_Entry = tuple[float, float, float]

#: What timing tools write in place of a run without events.
_PLACEHOLDER = -1


def write_timing(
    path: StrPath, runs: Sequence[Events], condition: str, *, married: bool = False
) -> Path:
    """Write onsets from each run's start; ``married`` adds heights and durations, if any."""
    own = [events.select(events.trial_type == condition) for events in runs]
    heights = married and any((events.modulation != 1).any() for events in own)
    durations = married and any(events.duration.any() for events in own)
    lines = []
    for events in own:
        cells = [
            format_cell(onset)
            + f"*{format_cell(height)}" * heights
            + f":{format_cell(length)}" * durations
            for onset, height, length in zip(
                events.onset, events.modulation, events.duration, strict=True
            )
        ]
        # AFNI takes a file of one column for times from the first run's start.
        lines.append(" ".join(cells + ["*"] * (2 - len(cells))) + "\n")
    Path(path).write_text("".join(lines), encoding="utf-8", newline="\n")
    return Path(path)


def read_timing(paths: Sequence[StrPath], duration: float | None = None) -> list[Events]:
    """Each run's events, from files that are known to be AFNI's."""
    return timing_runs(settle([open_timing(Path(path)) for path in paths], "afni"), duration)


def timing_runs(files: Sequence[TimingFile], duration: float | None) -> list[Events]:
    """Each run's events, with conditions named after the files.

    An entry is ``onset``, ``onset:duration`` or ``onset*height:duration``. ``duration`` applies
    to those that give none.
    """
    filled = [file for file in files if file.rows]
    if not filled:
        raise InputError(f"{files[0].path} holds no events to model. Conditions found: none.")
    first, n_runs = filled[0].path, len(filled[0].rows)
    found: list[list[tuple[float, float, float, str]]] = [[] for _ in range(n_runs)]
    for file in files:
        name = condition_of(file.path)
        if not file.rows:
            note_on(file.path, f" has no events, so {quoted(name)} is left out.")
            continue
        if len(file.rows) != n_runs:
            raise InputError(
                f"{file.path} has {len(file.rows)} row(s) but {first} has {n_runs}; each needs a "
                "row a run, with * in a row of no events."
            )
        for run, row in zip(found, _rows(file, name, duration), strict=True):
            run += [(*entry, name) for entry in row]
    runs = []
    for number, run in enumerate(found, start=1):
        if not run:
            raise InputError(f"{first}: run {number} has no events in any timing file.")
        onset, length, height, names = zip(*run, strict=True)
        runs.append(Events(onset, length, names, height))
    return runs


def _rows(file: TimingFile, name: str, duration: float | None) -> list[list[_Entry]]:
    if duration is None and exported_label(file.path):
        duration = 0.0  # we write every duration but an impulse's
    rows = []
    for run, (line, cells) in enumerate(file.rows, start=1):
        where, shown = f"{file.path}, line {line}", [cell for cell in cells if cell != "*"]
        if shown and all(_entry(cell, 0, where)[0] == _PLACEHOLDER for cell in shown):
            note(
                f"{where}: -1 is a placeholder, so {quoted(name)} has no event in run {run}.",
                topic=Topic(where, f"placeholder for {name}", str(run)),
            )
            shown = []
        rows.append([_entry(cell, duration, where) for cell in shown])
    if len(rows) > 1 and all(rows) and all(len(cells) == 1 for _, cells in file.rows):
        raise InputError(
            f"{file.path} has one column, which AFNI reads as times from the first run's start. "
            "Give a row a run, and add * to a row of one event."
        )
    return rows


def _entry(cell: str, duration: float | None, where: str) -> _Entry:
    start, colon, length = cell.replace("\u2212", "-").partition(":")
    onset, star, height = start.partition("*")
    try:
        entry = (float(onset), float(length if colon else 0), float(height if star else 1))
    except ValueError:
        entry = (math.nan,) * 3
    if "_" in cell or not all(map(math.isfinite, entry)) or entry[1] < 0:
        raise InputError(f"{where}: {quoted(cell)} is not onset, onset:duration or onset*height.")
    if colon:
        return entry
    if duration is None:
        raise InputError(f"{where}: no durations. Give --fill-duration SECONDS (0 for impulses).")
    return entry[0], duration, entry[2]
