"""A call's arguments, paired into runs. Both levels start here."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError, check_once
from ..io.names import note_mismatch
from ..io.runs import RunInfo, inspect_run
from ..io.spaces import open_recording, paired_hemispheres
from ..io.spaces.alignment import reference_run
from ..io.text import StrPath, as_list
from ..io.timing.sources import read_runs
from ..options.common import RunOptions


def per_run(values: Any, count: int, name: str, *, shared: bool = False) -> list[Any]:
    """A value for each run. None stands for all, and so does a single value if ``shared``."""
    values = as_list(values)
    if not values or (shared and len(values) == 1):
        return (values or [None]) * count
    if len(values) != count:
        raise InputError(
            f"There are {count} runs but {len(values)} entries in {name}; "
            f"give one for each{', or one for all' * shared}."
        )
    return values


def open_runs(
    bold: Any, events: Any, mask: Any, confounds: Any, options: RunOptions
) -> list[RunInfo]:
    """Check all that needs no series. A mask, or events that serve all runs, are read once."""
    bold, events = paired_hemispheres(as_list(bold)), as_list(events)
    if not bold:
        raise InputError("There are no runs: give at least one image and its events.")
    named: Sequence[tuple[str | None, Any]]
    sources = events if len(events) == len(bold) else [None] * len(bold)
    # A run's own stimuli, and events that count in scans, wait until the run is open.
    if options.timing_units == "scans" or not events or any(one is None for one in events):
        named = [(None, one) for one in per_run(events, len(bold), "events_files", shared=True)]
    else:
        named = read_runs(events, options, n_runs=len(bold))
    confounds = per_run(confounds, len(bold), "confounds_files")
    recordings = [open_recording(one, f"Run {n}", options) for n, one in enumerate(bold, 1)]
    frame = recordings[reference_run([(one.name, one.frame) for one in recordings])].frame
    runs: list[RunInfo] = []
    laid = None
    for index, (series, own) in enumerate(zip(bold, confounds, strict=True)):
        note_mismatch(series, sources[index])
        note_mismatch(series, own)
        name, table = named[index]
        recording = recordings[index].at(frame)
        # Parcels stay on their runs' own grids, and so must the mask.
        grid = getattr(recording.frame, "base", frame)
        inside = laid if laid and laid.same_frame(grid) else mask
        named_as: dict[str, Any] = {"name": f"Run {index + 1}", "events_name": name}
        runs.append(inspect_run(recording, table, inside, own, options, **named_as))
        laid = runs[-1].mask
    return runs


def check_distinct(sources: Sequence[Any]) -> None:
    """Refuse a file or an image that is given twice."""
    files = [s if isinstance(s, str | os.PathLike) else None for s in sources]
    keys = [os.path.realpath(f) if f else id(s) for f, s in zip(files, sources, strict=True)]
    check_once([file or "An image" for file in files], keys)


def check_inputs_survive(folder: StrPath, outputs: Sequence[str], inputs: list[Any]) -> None:
    """Refuse to overwrite an input that has the name of an output."""
    earlier = {path.resolve() for pattern in outputs for path in Path(folder).glob(pattern)}
    for path in inputs:
        if isinstance(path, str | os.PathLike) and Path(path).resolve() in earlier:
            raise InputError(f"{path} is an input, and would be replaced. Choose another folder.")
