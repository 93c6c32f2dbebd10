"""Choosing volumes and voxels: dummy scans, the reference volume and the brain mask."""

import numpy as np

from ..model.arrays import BoolArray
from .template import Floats, Grid, tissue

_EARLY_VOLUMES = 40
#: Iglewicz and Hoaglin's limit for outliers, in robust standard deviations.
_OUTLYING = 3.5
#: A smaller excess than this share of the signal is not worth a volume, however quiet the run.
_LEAST_EXCESS = 0.005
#: Voxels darker than this share of the brain's median have lost their signal.
_DROPOUT = 0.2
_SAMPLED_VOXELS = 20_000


def count_dummy_scans(series: Floats) -> int:
    """How many leading volumes are brighter than the steady state. Time is the first axis."""
    early = series[:_EARLY_VOLUMES]
    level = np.array([volume.sum(dtype=float, where=np.isfinite(volume)) for volume in early])
    excess = level - np.median(level)
    spread = 1.4826 * np.median(np.abs(excess))
    bright = excess > max(_OUTLYING * spread, _LEAST_EXCESS * np.median(level))
    return int(bright.argmin())


def typical_volume(series: Floats) -> int:
    """The volume nearest to the run's median, which is thus free of spikes and brief movements."""
    flat = series.reshape(len(series), -1)
    head = np.flatnonzero(flat[len(flat) // 2] >= flat[len(flat) // 2].mean())
    sample = flat[:, head[:: len(head) // _SAMPLED_VOXELS + 1]]
    return int(np.abs(sample - np.median(sample, axis=0)).mean(axis=1).argmin())


def brain_mask(mean: Floats, grid: Grid) -> tuple[BoolArray, float]:
    """The template's brain where ``mean`` has signal, and the share of the brain that this is."""
    brain = tissue("brain").on(grid) > 0.5
    seen = mean[brain & (mean > 0)]
    mask = brain & (mean > (_DROPOUT * np.median(seen) if len(seen) else 0))
    return mask, float(mask.sum() / brain.sum())
