"""The one way in: files, images, arrays and DataFrames become a `Run`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, note_on
from ..model import Events
from ..model.arrays import FloatArray
from ..model.nuisance import Confounds
from ..model.run import Run
from ..model.space import Space
from ..options.common import RunOptions
from .spaces import Recording, open_recording
from .spaces.templates import check_template
from .text import name_of
from .timing.events import as_events

#: What messages call a run that is held in memory.
UNNAMED = "The run"


@dataclass(frozen=True, eq=False)
class RunInfo:
    """All that is known of a run before its series are read."""

    recording: Recording
    #: The locations that a mask selects, if one was given.
    mask: Space | None
    tr: float
    frame_times: FloatArray
    events: Events
    events_name: str
    confounds: Confounds
    options: RunOptions


def inspect_run(
    series: Any,
    events: Any,
    mask: Any = None,
    confounds: Any = None,
    options: RunOptions | None = None,
    *,
    name: str = UNNAMED,
    events_name: str | None = None,
    sample_mask: Any = None,
) -> RunInfo:
    """Read and check all but the series. Call it on every run before long work."""
    options = options or RunOptions()
    recording = open_recording(series, name, options)
    (tr, start), n_scans = recording.timing(options), recording.n_scans
    if events is None:
        events, events_name = recording.events(options), f"The stimuli of {recording.name}"
    events_name = events_name or name_of(events, f"{name}'s events")
    events = as_events(events, events_name, options, tr)
    listed, events = events, recording.modelled(events)
    events.check_timing(start + n_scans * tr, events_name)
    confounds = recording.confounds(confounds, listed, options, f"{name}'s confounds", sample_mask)
    if mask is not None and not isinstance(mask, Space):
        check_template(mask, recording.name)
        mask = recording.masked(mask)
    times = start + tr * np.arange(n_scans)
    return RunInfo(recording, mask, tr, times, events, events_name, confounds, options)


def load_run(info: RunInfo) -> Run:
    """Read the series, smoothed and scaled as the options say, less unusable locations."""
    data, space = info.recording.read(info.mask, info.options)
    name, keep, kind = info.recording.name, info.confounds.keep, space.singular
    used = data if keep.all() else data[keep]
    with np.errstate(invalid="ignore"):
        mean, spread = used.mean(axis=0, dtype=float), np.ptp(used, axis=0)
    usable = np.isfinite(mean) & (spread > 0)
    if not usable.any():
        raise InputError(f"{name}: every {kind} in the mask is constant or has NaN.")
    if not usable.all():
        note_on(
            name,
            f": {(~usable).sum():,} constant or NaN {kind}(s) were left out.",
            kind=f"constant {kind}",
        )
    percent = info.options.scaling == "percent" and not space.unit
    # A scanner's signal stays above zero; centred data swing about it.
    if percent and np.median(mean[usable] / spread[usable]) <= 0.25:
        note_on(name, ": the data have a mean near zero, so they are not scaled to percent.")
        percent = False
    if percent and (dark := usable & (mean <= 0)).any():
        note_on(
            name,
            f": {dark.sum():,} {kind}(s) with no positive mean were left out.",
            kind=f"dark {kind}",
        )
        usable &= ~dark
    if not usable.all():
        data, mean, space = data[:, usable], mean[usable], space.narrowed(usable)
    for scan in np.flatnonzero(~keep):  # its own column absorbs any value but NaN
        np.copyto(data[scan], mean, where=~np.isfinite(data[scan]), casting="same_kind")
    combined, space = info.recording.combined(data, space, info.options)
    if combined is not data:
        data, mean = combined, combined.mean(axis=0, dtype=float, where=keep[:, None])
    if percent:
        data -= mean.astype(data.dtype)
        data *= (100 / mean).astype(data.dtype)
    return Run(name, data, space, info.frame_times, info.events, info.confounds, percent)
