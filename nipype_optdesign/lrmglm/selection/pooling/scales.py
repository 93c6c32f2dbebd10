"""The units' scores at each width, ready to be resampled."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....model.space import Space
from ..scores import UnitScores
from .resampling import Resampling, ZMaps

#: Height, latency and width.
N_SHAPES = 3
#: Of the local means that ``Surroundings`` takes, in mm.
_NEAR = 10.0
_MAX_EMPHASIS = 5.0
_POWER = 16


@dataclass(frozen=True)
class Scale:
    """For each shape: its resamples, and its z less the allowance for model error.

    Only unsmoothed scores have ``t``.
    """

    resamples: list[ZMaps]
    observed: np.ndarray
    t: np.ndarray


class Surroundings:
    """Local means and peaks, through the space's own smoothing."""

    def __init__(self, space: Space) -> None:
        self.space = space

    def total(self, fwhm: float) -> np.ndarray:
        """Return the sum of each location's weights, which is lower at a mask's edge."""
        return self.space.smooth(np.ones(self.space.size, dtype=np.float32), fwhm)

    @cached_property
    def _near(self) -> np.ndarray:
        return self.total(_NEAR)

    def mean(self, values: np.ndarray) -> np.ndarray:
        if not len(self.space.pairs):
            return values
        return np.asarray(self.space.smooth(values.astype(np.float32), _NEAR) / self._near)

    def peak(self, values: np.ndarray) -> np.ndarray:
        """A mean of high powers is near the largest magnitude within reach, and fades beyond."""
        return np.asarray(
            10 * self.mean((np.minimum(abs(values), 100) / 10) ** _POWER) ** (1 / _POWER)
        )


def make_scale(
    scores: UnitScores, around: Surroundings, resampling: Resampling, fwhm: float
) -> Scale:
    """Smooth the scores, in units of each location's noise, and prepare their tests."""
    space, factor = around.space, (1 / np.sqrt(scores.noise)).astype(np.float32)
    leak = (scores.leak * factor).astype(np.float32)
    level = np.ones(space.size, dtype=np.float32)
    if fwhm:
        emphasis = _emphasis(leak, around)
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
        resamples.append(resampling.z_maps(values, around.mean))
        observed.append(resamples[-1](slice(0, 1))[0] / np.hypot(1, leak / spread))
    return Scale(resamples, np.array(observed, dtype=np.float32), np.array(t))


def _emphasis(shared: np.ndarray, around: Surroundings) -> np.ndarray:
    """Weigh locations by the response that the conditions share, which no swap changes.

    Where nothing responds, a location only dilutes its neighbours' difference.
    """
    energy = around.space.smooth(shared**2, 5.0) / around.total(5.0)
    quiet = 2 * np.quantile(energy, 0.25)
    if not quiet > 0:
        return np.ones_like(energy)
    return np.asarray(np.sqrt(np.clip(energy / quiet, 1, _MAX_EMPHASIS**2)), dtype=np.float32)
