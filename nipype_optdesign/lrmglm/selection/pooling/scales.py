"""The units' scores at each width, ready to be resampled."""

from dataclasses import dataclass

import numpy as np

from ....model.space import Space
from ..scores import UnitScores
from .resampling import Resampling, ZMaps

#: Height, latency and width.
N_SHAPES = 3
#: Widths in mm: of the search for a peak, and of the map of the shared response.
_REACH, _SHARED_FWHM = 10.0, 5.0
_MAX_EMPHASIS = 10.0
_POWER = 16


@dataclass(frozen=True)
class Scale:
    """For each shape: its resamples, and its z less the allowance for model error.

    Only unsmoothed scores have ``t``.
    """

    resamples: list[ZMaps]
    observed: np.ndarray
    t: np.ndarray


def local_mean(space: Space, values: np.ndarray, fwhm: float) -> np.ndarray:
    """Smooth, and divide by the sum of the weights, which is lower at a mask's edge."""
    total, weight = space.smooth(np.array([values, np.ones_like(values)], dtype=np.float32), fwhm)
    return np.asarray(total / weight)


def local_peak(space: Space, values: np.ndarray) -> np.ndarray:
    """A mean of high powers is near the largest magnitude within reach, and fades beyond."""
    powers = (np.minimum(abs(values), 100) / 10) ** _POWER
    return np.asarray(10 * local_mean(space, powers, _REACH) ** (1 / _POWER))


def make_scale(scores: UnitScores, space: Space, resampling: Resampling, fwhm: float) -> Scale:
    """Smooth the scores, in units of each location's noise, and prepare their tests."""
    factor = (1 / np.sqrt(scores.noise)).astype(np.float32)
    leak = (scores.leak * factor).astype(np.float32)
    level = np.ones(space.size, dtype=np.float32)
    if fwhm:
        emphasis = _emphasis(leak, space)
        # A Gaussian's squared weights are a narrower Gaussian, so this evens the noise out.
        level = np.sqrt(space.smooth(emphasis**2, fwhm / np.sqrt(2)))
        factor, leak = factor * emphasis, space.smooth(leak * emphasis, fwhm) / level
    resamples, observed, t = [], [], []
    for shape in range(min(N_SHAPES, scores.values.shape[1])):
        values = np.multiply(scores.values[:, shape].T, factor, order="C", dtype=np.float32)
        if fwhm:
            values = np.ascontiguousarray(space.smooth(values, fwhm) / level)
        else:
            t.append(resampling.t_map(values))
        spread = np.sqrt(np.einsum("ij,ij->j", values, values)) + 1e-20
        resamples.append(resampling.z_maps(values))
        observed.append(resamples[-1](slice(0, 1))[0] / np.hypot(1, leak / spread))
    return Scale(resamples, np.array(observed, dtype=np.float32), np.array(t))


def _emphasis(shared: np.ndarray, space: Space) -> np.ndarray:
    """Weigh locations by the response that the conditions share, which no swap changes.

    Where nothing responds, a location only dilutes its neighbours' difference.
    """
    energy = local_mean(space, shared**2, _SHARED_FWHM)
    quiet = 2 * np.quantile(energy, 0.25)
    if not quiet > 0:
        return np.ones_like(energy)
    return np.asarray(np.sqrt(np.clip(energy / quiet, 1, _MAX_EMPHASIS**2)), dtype=np.float32)
