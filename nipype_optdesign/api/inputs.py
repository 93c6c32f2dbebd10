"""A call's arguments, paired into runs. Both levels start here."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io.names import note_mismatch
from ..io.runs import RunInfo, inspect_run
from ..io.spaces import paired_hemispheres
from ..io.text import StrPath, as_list
from ..io.timing.sources import read_runs
from ..model.space import check_one_frame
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
    runs: list[RunInfo] = []
    for index, (series, own) in enumerate(zip(bold, confounds, strict=True)):
        note_mismatch(series, sources[index])
        note_mismatch(series, own)
        name, table = named[index]
        runs.append(
            inspect_run(
                series, table, mask, own, options, name=f"Run {index + 1}", events_name=name
            )
        )
        mask = runs[0].mask
    check_one_frame((run.recording.name, run.recording.frame) for run in runs)
    return runs


def check_distinct(sources: Sequence[Any]) -> None:
    """Refuse a file or an image that is given twice."""
    keys = [os.path.abspath(s) if isinstance(s, str | os.PathLike) else id(s) for s in sources]
    for source, key in zip(sources, keys, strict=True):
        if keys.count(key) > 1:
            name = source if isinstance(key, str) else "An image"
            raise InputError(f"{name} is given twice, which would count its evidence twice.")


def check_inputs_survive(folder: StrPath, outputs: Sequence[str], inputs: list[Any]) -> None:
    """Refuse to overwrite an input that has the name of an output."""
    earlier = {path.resolve() for pattern in outputs for path in Path(folder).glob(pattern)}
    for path in inputs:
        if isinstance(path, str | os.PathLike) and Path(path).resolve() in earlier:
            raise InputError(f"{path} is an input, and would be replaced. Choose another folder.")
