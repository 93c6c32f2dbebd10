"""Confounds tables: which columns to model, and which volumes to censor."""

import contextlib
import fnmatch
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, listing, note_on, quoted, suggestion
from ..model.arrays import BoolArray, FloatArray
from ..model.motion import MOTION, framewise_displacement
from ..model.nuisance import Confounds
from ..options.common import RunOptions
from .fmriprep_columns import modern_column, modern_columns
from .tables import Table, as_numbers, as_table, column_key, write_table
from .text import read_json, write_json

#: Columns of differences, for which the first volume has no value.
_DIFFERENCES = ("derivative", "framewise_displacement", "dvars", "rmsd")


def read_confounds(
    source: Any,
    n_scans: int,
    options: RunOptions | None = None,
    name: str = "The confounds",
    sample_mask: Any = None,
) -> Confounds:
    """The confounds chosen from a file, a DataFrame or an array, centred.

    Volumes marked as non-steady-state, or left out of ``sample_mask``, are always censored.
    """
    options = options or RunOptions()
    keep = _kept(sample_mask, n_scans, name)
    strategy = options.confound_strategy
    if source is None or isinstance(source, np.ndarray):
        if options.confounds or options.fd_threshold or strategy not in ("auto", "none"):
            raise InputError(
                "--confounds, --confound-strategy and --fd-threshold need a confounds table, "
                "and this run has none."
            )
        return _from_array(np.zeros((n_scans, 0)) if source is None else source, keep, name)
    table = modern_columns(as_table(source, name, headless="confound_"))
    path = table.path
    if len(table) != n_scans:
        raise InputError(f"{path} has {len(table)} rows, but its run has {n_scans} volumes.")
    names = _named(table, options.confounds)
    unsteady = [n for n in table.columns if column_key(n).startswith("non_steady_state")]
    if strategy == "auto" and not names:
        strategy = "motion" if all(map(table.find, MOTION)) else "auto"
        if strategy == "auto":
            names = [n for n in table.columns if n and n not in unsteady]
    if strategy == "motion":
        names = [*MOTION, *names]
    chosen: dict[str, FloatArray] = {}
    if strategy in ("simple", "scrubbing", "compcor"):
        chosen, unscrubbed = _nilearn_strategy(table, strategy)
        keep &= unscrubbed
    for name in unsteady:
        keep &= table.numbers(name) == 0
    if options.fd_threshold:
        keep &= _column(table, "framewise_displacement", keep) <= options.fd_threshold
    columns = chosen | {name: _column(table, name, keep) for name in names}
    if keep.any() and (gaps := [n for n in chosen if np.isnan(columns[n][keep]).any()]):
        raise InputError(f"{path} has n/a in {listing(gaps)}.")
    if keep.sum() < 2:
        raise InputError(f"{path}: {(~keep).sum()} of {n_scans} volumes would be censored.")
    if not keep.all():
        note_on(path, f": {(~keep).sum()} of {n_scans} volumes are censored.", kind="censored")
    if constant := [name for name, values in columns.items() if np.ptp(values[keep]) == 0]:
        note_on(path, f": left out, as constant over the volumes in use: {listing(constant)}.")
    columns = {name: values for name, values in columns.items() if name not in constant}
    values = np.array(list(columns.values())).reshape(len(columns), n_scans).T
    centred = np.nan_to_num(values - values[keep].mean(axis=0))
    return Confounds(tuple(columns), centred, keep, _mean_displacement(table))


def _mean_displacement(table: Table) -> float | None:
    """From the table's own column, else from its motion parameters (Power et al., 2012)."""
    with contextlib.suppress(InputError):  # columns that are not modelled may hold anything
        if table.find("framewise_displacement"):
            steps = table.numbers("framewise_displacement", allow_missing=True)
        else:
            motion = np.column_stack([table.numbers(name, allow_missing=True) for name in MOTION])
            steps = framewise_displacement(motion)
        if np.isfinite(steps).any():
            return float(np.nanmean(steps))
    return None


def _kept(sample_mask: Any, n_scans: int, name: str) -> BoolArray:
    keep = np.zeros(n_scans, dtype=bool)
    with contextlib.suppress(IndexError):
        keep[slice(None) if sample_mask is None else np.asarray(sample_mask)] = True
    if not keep.any():
        raise InputError(
            f"{name}: the sample mask must keep some of the {n_scans} scans, "
            "given as a boolean for each or as their indices."
        )
    return keep


def _from_array(array: Any, keep: BoolArray, name: str) -> Confounds:
    values = as_numbers(array, name).astype(float)
    if values.shape[:1] != keep.shape or not np.isfinite(values[keep]).all():
        raise InputError(
            f"{name} need a row for each of {len(keep)} scans, with no NaN in those kept; "
            f"they have shape {values.shape}."
        )
    values = values.reshape(len(keep), -1)
    values = np.where(keep[:, None], values - values[keep].mean(axis=0), 0)
    return Confounds(tuple(f"confound_{k + 1}" for k in range(values.shape[1])), values, keep)


def _matching(table: Table, pattern: str) -> list[str]:
    exact = table.find(pattern)
    return [exact] if exact else fnmatch.filter(table.columns, pattern)


def _named(table: Table, patterns: tuple[str, ...]) -> list[str]:
    names = []
    for pattern in patterns:
        matches = _matching(table, pattern) or _matching(table, modern_column(pattern))
        if not matches and "*" not in pattern:
            raise InputError(
                f"{table.path} has no column {quoted(pattern)}{suggestion(pattern, table.columns)}."
                f" Columns found: {listing(table.columns)}."
            )
        if not matches:
            note_on(table.path, f": no column matches {quoted(pattern)}.")
        names += matches
    return names


def _column(table: Table, name: str, keep: BoolArray) -> FloatArray:
    """Only a censored volume may stay without a value."""
    values = table.numbers(name, allow_missing=True)
    if np.isnan(values[0]) and keep[0]:
        values[0] = 0.0
        if not any(part in name.casefold() for part in _DIFFERENCES):
            values[0] = np.nanmean(values[1:]) if np.isfinite(values[1:]).any() else np.nan
            note_on(table.path, f": the first {name} is n/a, and was set to the column's mean.")
    if (missing := np.isnan(values) & keep).any():
        raise InputError(
            f"{table.where(int(missing.argmax()))}: {name} is n/a. Fill it in, or choose other "
            "columns with --confounds."
        )
    return values


def _nilearn_strategy(table: Table, strategy: str) -> tuple[dict[str, FloatArray], BoolArray]:
    from nilearn.interfaces.fmriprep import load_confounds_strategy

    # nilearn reads only a clean table that lies beside an image, under fMRIPrep's names.
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        stem = Path(folder) / "sub-1_task-a_desc"
        clean = {name: table.numbers(name, allow_missing=True) for name in table.columns if name}
        write_table(f"{stem}-confounds_timeseries.tsv", clean)
        if (sidecar := table.path.with_suffix(".json")).exists():
            write_json(f"{stem}-confounds_timeseries.json", read_json(sidecar))
        try:
            frame, kept = load_confounds_strategy(f"{stem}-preproc_bold.nii.gz", strategy)
        except (ValueError, KeyError) as error:
            cause = " ".join(str(error).replace(folder, "").split())
            raise InputError(
                f"{table.path} lacks what --confound-strategy {strategy} needs: {cause}"
            ) from None
    keep = np.isin(np.arange(len(table)), kept) if kept is not None else np.ones(len(table), bool)
    return {name: frame[name].to_numpy(float) for name in frame}, keep
