"""One run, ready for a model: its series, timing, events and confounds."""

from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, note
from ..model import Events
from ..model.arrays import BoolArray, FloatArray
from ..options.common import RunOptions
from .bids.sidecars import read_metadata, run_timing
from .confounds import Confounds, read_confounds
from .images import Mask, open_series, read_mask, read_series, signal_mask
from .text import StrPath
from .timing.events import read_events


@dataclass(frozen=True, eq=False)
class RunInfo:
    """All that is known of a run before its voxels are read."""

    bold_file: Path
    image: nib.Nifti1Image
    tr: float
    frame_times: FloatArray
    events: Events
    confounds: Confounds


@dataclass(frozen=True, eq=False)
class Run(RunInfo):
    """A run with its voxels."""

    #: Scans by voxels. Censored scans are still there: see ``confounds.keep``.
    data: NDArray[np.float32]
    #: The voxels of ``data``: those of the given mask that carry a signal.
    mask: Mask
    #: Whether ``data`` is the change from each voxel's mean in percent, or in the image's units.
    percent: bool


def inspect_run(
    bold_file: StrPath,
    events_file: StrPath,
    confounds_file: StrPath | None = None,
    options: RunOptions | None = None,
) -> RunInfo:
    """Read and check everything but the voxels. Call it on every run before long work."""
    options = options or RunOptions()
    image = open_series(bold_file)
    metadata = read_metadata(bold_file)
    tr, start = run_timing(bold_file, image, metadata, options.tr, options.start_time)
    n_scans = image.shape[3]
    events = read_events(events_file, options)
    events.check_timing(start + n_scans * tr, str(events_file))
    confounds = read_confounds(confounds_file, n_scans, options)
    return RunInfo(Path(bold_file), image, tr, start + tr * np.arange(n_scans), events, confounds)


def load_run(
    bold_file: StrPath,
    events_file: StrPath,
    mask_file: StrPath | None = None,
    confounds_file: StrPath | None = None,
    options: RunOptions | None = None,
) -> Run:
    """Read a run, smoothed and scaled as ``options`` say. The default mask drops dark voxels."""
    options = options or RunOptions()
    info = inspect_run(bold_file, events_file, confounds_file, options)
    mask = read_mask(mask_file, info.image) if mask_file else signal_mask(bold_file)
    data = read_series(bold_file, mask, options.smoothing_fwhm)
    used = data if info.confounds.keep.all() else data[info.confounds.keep]
    with np.errstate(invalid="ignore"):
        mean = used.mean(axis=0, dtype=float)
        spread = np.ptp(used, axis=0)
    usable = (spread > 0) & np.isfinite(data).all(axis=0)
    if not usable.any():
        raise InputError(f"{bold_file}: every voxel in the mask is constant or has NaN.")
    if not usable.all():
        note(f"{bold_file}: {(~usable).sum():,} constant or NaN voxel(s) were left out.")
    percent = options.scaling == "percent" and _has_baseline(mean, spread, usable, bold_file)
    if percent and (dark := usable & (mean <= 0)).any():
        note(f"{bold_file}: {dark.sum():,} voxel(s) with no positive mean were left out.")
        usable &= ~dark
    if not usable.all():
        data, mean, mask = data[:, usable], mean[usable], mask.narrowed(usable)
    if percent:
        data -= mean.astype(np.float32)
        data *= (100 / mean).astype(np.float32)
    return Run(**vars(info), data=data, mask=mask, percent=percent)


def _has_baseline(mean: FloatArray, spread: FloatArray, usable: BoolArray, path: StrPath) -> bool:
    """A scanner's signal stays above zero; centred data swing about it."""
    if np.median(mean[usable] / spread[usable]) > 0.25:
        return True
    note(f"{path}: the data have a mean near zero, so they are not scaled to percent.")
    return False
