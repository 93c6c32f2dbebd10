"""Checking the arrays and tables that the estimator is given."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError, note
from ..model import Events
from ..options.lrmglm import SummaryOptions
from .fit.summary import RunSummary, summarize


def per_run(value: Any, count: int, name: str) -> list[Any]:
    """Return a value for each run, from a list of them or one for all."""
    numbers = name in ("tr", "start_time") and np.ndim(value) == 1
    if not (numbers or isinstance(value, Sequence)) or isinstance(value, str):
        return [value] * count
    if len(value) != count:
        raise InputError(f"There are {count} runs but {len(value)} entries in {name}.")
    return list(value)


def as_events(table: Any) -> Events:
    """Return events from a DataFrame or a dict of columns."""
    if isinstance(table, Events):
        return table
    needed = ("onset", "duration", "trial_type")
    if not hasattr(table, "keys") or any(column not in table for column in needed):
        raise InputError("Events must be a table with the columns onset, duration and trial_type.")
    columns = {name: np.asarray(table[name]) for name in (*needed, "modulation") if name in table}
    missing = ("nan", "<NA>", "n/a", "")
    names = np.broadcast_to(columns["trial_type"], columns["onset"].shape)
    named = np.array([name is not None and str(name) not in missing for name in names], dtype=bool)
    if not named.all():
        note(f"{np.sum(~named)} event(s) with no trial_type were left out.")
    kept: dict[str, Any] = {
        name: values[named] if values.ndim else values for name, values in columns.items()
    }
    return Events(**kept)


def summarize_array(
    run: Any,
    events: Events,
    tr: float,
    start_time: float,
    confounds: Any,
    sample_mask: Any,
    *,
    mask: Any,
    adjacency: Any,
    options: SummaryOptions,
    name: str,
) -> RunSummary:
    """Check, mask and scale one run, and summarize it."""
    timing = SummaryOptions(tr=tr, start_time=start_time)
    if timing.tr is None or timing.start_time is None:
        raise InputError("tr and start_time must be numbers of seconds.")
    data, inside = _masked(run, mask, name)
    events.check_timing(timing.start_time + timing.tr * len(data), f"{name}'s events")
    keep = _kept(sample_mask, len(data), name)
    used = data[keep]
    with np.errstate(invalid="ignore"):
        mean, spread = used.mean(axis=0, dtype=float), np.ptp(used, axis=0)
    usable = np.isfinite(mean) & (spread > 0)
    if not usable.any():
        raise InputError(f"{name}: every location is constant or has NaN.")
    percent = options.scaling == "percent"
    if percent and np.median(mean[usable] / spread[usable]) <= 0.25:
        note("The data have a mean near zero, so they are not scaled to percent.")
        percent = False
    if percent:
        usable &= mean > 0
    if not usable.all():
        kinds = "constant, NaN or with no positive mean" if percent else "constant or NaN"
        note(f"{name}: {np.sum(~usable):,} location(s) that are {kinds} were left out.")
        inside[inside.copy()] = usable
        data, mean = data[:, usable], mean[usable]
    if percent:
        data = (data - mean.astype(data.dtype)) * (100 / mean).astype(data.dtype)
    return summarize(
        data,
        events,
        timing.start_time + timing.tr * np.arange(len(data)),
        inside,
        options,
        confounds=_checked_confounds(confounds, keep, name),
        keep=keep,
        adjacency=adjacency,
        percent=percent,
        name=name,
    )


def _numbers(value: Any, what: str) -> np.ndarray:
    array = np.asarray(getattr(value, "dataobj", value))
    if array.dtype.kind not in "biuf":
        raise InputError(f"{what} must hold numbers. For files, use compare_conditions.")
    return array


def _masked(run: Any, mask: Any, name: str) -> tuple[np.ndarray, np.ndarray]:
    data = _numbers(run, name)
    if data.ndim not in (2, 4) or not data.size:
        raise InputError(
            f"{name} has shape {data.shape}; give (scans, locations) or (x, y, z, scans)."
        )
    data = np.moveaxis(data, 3, 0) if data.ndim == 4 else data
    if mask is None:
        inside = np.ones(data.shape[1:], dtype=bool)
    else:
        inside = np.nan_to_num(_numbers(mask, "The mask")) != 0
    if inside.shape != data.shape[1:] or not inside.any():
        raise InputError(
            f"The mask must have {name}'s shape, {data.shape[1:]}, and a non-zero entry; "
            f"it has shape {inside.shape} and {inside.sum()} such entries."
        )
    series = data.reshape(len(data), -1) if inside.all() else data[:, inside]
    return np.ascontiguousarray(series, dtype=np.result_type(series, np.float32)), inside


def _kept(sample_mask: Any, n_scans: int, name: str) -> np.ndarray:
    keep = np.zeros(n_scans, dtype=bool)
    try:
        keep[slice(None) if sample_mask is None else np.asarray(sample_mask)] = True
    except IndexError:
        keep[:] = False
    if not keep.any():
        raise InputError(
            f"{name}'s sample mask must keep some of its {n_scans} scans, "
            "given as a boolean for each or as their indices."
        )
    return keep


def _checked_confounds(confounds: Any, keep: np.ndarray, name: str) -> np.ndarray | None:
    if confounds is None:
        return None
    values = _numbers(confounds, f"{name}'s confounds").astype(float)
    if values.shape[:1] != keep.shape or not np.isfinite(values[keep]).all():
        raise InputError(
            f"{name}'s confounds need a row for each of its {len(keep)} scans, with no NaN in "
            f"those kept; they have shape {values.shape}."
        )
    values[~keep] = 0
    return values.reshape(len(keep), -1)
