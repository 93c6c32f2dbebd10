"""AFNI timing files: one file a condition, with a row of onsets for each run."""

import math
from collections.abc import Sequence
from pathlib import Path

from ...errors import InputError, quoted
from ...model import Events
from ..tables import format_cell
from ..text import StrPath, read_text

_MAX_BYTES = 5_000_000


def write_timing(path: StrPath, runs: Sequence[Events], condition: str) -> Path:
    """Write onsets from each run's start, for ``3dDeconvolve -local_times -stim_times``."""
    lines = []
    for events in runs:
        cells = [format_cell(onset) for onset in events.onset[events.trial_type == condition]]
        # AFNI takes a file of one column for times from the first run's start.
        lines.append(" ".join(cells + ["*"] * (2 - len(cells))) + "\n")
    Path(path).write_text("".join(lines), encoding="utf-8")
    return Path(path)


def read_timing(paths: Sequence[StrPath], duration: float | None = None) -> list[Events]:
    """Each run's events, with conditions named after the files.

    An entry is ``onset``, ``onset:duration`` or ``onset*height:duration``. ``duration`` applies
    to those that give none.
    """
    files = [(Path(path), _rows(Path(path), duration)) for path in paths]
    first, n_runs = files[0][0], len(files[0][1])
    for path, rows in files:
        if len(rows) != n_runs:
            raise InputError(
                f"{path} has {len(rows)} row(s) but {first} has {n_runs}; each needs a row a run."
            )
        if n_runs > 1 and all(len(row) == 1 for row in rows) and "*" not in read_text(path):
            raise InputError(
                f"{path} has one column, which AFNI reads as times from the first run's start. "
                "Give a row a run, and add * to a row of one event."
            )
    runs = []
    for run in range(n_runs):
        found = [(*entry, path.stem) for path, rows in files for entry in rows[run]]
        if not found:
            raise InputError(f"{first}: run {run + 1} has no events in any timing file.")
        onset, length, height, name = zip(*found, strict=True)
        runs.append(Events(onset, length, name, height))
    if not runs:
        raise InputError(f"{first} holds no events to model. Conditions found: none.")
    return runs


def _rows(path: Path, duration: float | None) -> list[list[tuple[float, float, float]]]:
    lines = enumerate(read_text(path, _MAX_BYTES).split("\n"), start=1)
    return [
        [_entry(cell, duration, f"{path}, line {number}") for cell in cells if cell != "*"]
        for number, line in lines
        if (cells := line.partition("#")[0].split())
    ]


def _entry(cell: str, duration: float | None, where: str) -> tuple[float, float, float]:
    start, colon, length = cell.partition(":")
    onset, star, height = start.partition("*")
    if not colon and duration is None:
        raise InputError(f"{where}: no durations. Give --fill-duration SECONDS (0 for impulses).")
    try:
        entry = (
            float(onset),
            float(length if colon else duration or 0),
            float(height if star else 1),
        )
        if all(map(math.isfinite, entry)) and entry[1] >= 0:
            return entry
    except ValueError:
        pass
    raise InputError(f"{where}: {quoted(cell)} is not onset, onset:duration or onset*height.")
