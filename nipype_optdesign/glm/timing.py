"""Whether a run's responses come earlier or later than its candidates allow."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from ..model.arrays import FloatArray
from ..model.subspaces import orthonormal, remove
from .noise import Whitening

#: The scan's step in seconds, at least, and its steps across the range and beyond each bound.
_STEP, _STEPS = 0.5, 16
#: Only the part of a location's fit that noise reaches this seldom counts.
_BY_CHANCE = 1e-5
#: A delay out of range must fit this many times as well as the best one within, and this much more.
_BETTER, _CLEAR = 1.15, 30.0
#: Steps to suggest on each side of the best delay.
_MARGIN = 5


@dataclass(frozen=True)
class Mistiming:
    """In seconds after the canonical response."""

    best: float
    #: The end of the candidates' range that ``best`` lies beyond.
    bound: float
    suggested: tuple[float, float]


def _delays(candidates: FloatArray) -> FloatArray:
    low, high = candidates.min(), candidates.max()
    step = max(_STEP, (high - low) / _STEPS)
    return step * np.arange(np.floor(low / step) - _STEPS, np.ceil(high / step) + _STEPS + 1)


def delay_profile(
    series: FloatArray,
    canonical: FloatArray,
    frame_times: FloatArray,
    nuisance: FloatArray,
    whiten: Whitening,
    candidates: FloatArray,
) -> FloatArray:
    """How well the ``canonical`` regressors fit at each delay, in and round the ``candidates``'.

    ``series`` is scans by locations, scaled so that whitened noise has a variance of 1.
    """
    slow = orthonormal(whiten(nuisance))
    clean, curve = remove(slow, whiten(series)), CubicSpline(frame_times, canonical)
    chance, profile = special.chdtri(canonical.shape[1], _BY_CHANCE), []
    for delay in _delays(candidates):
        shifted = curve(np.clip(frame_times - delay, frame_times[0], frame_times[-1]))
        axes = np.linalg.qr(remove(slow, whiten(shifted)))[0]
        profile.append(np.maximum(np.sum((axes.T @ clean) ** 2, axis=0) - chance, 0).sum())
    return np.array(profile)


def mistiming(profiles: Sequence[FloatArray], candidates: FloatArray) -> Mistiming | None:
    """From the `delay_profile` of runs that have the same candidates."""
    delays, total = _delays(candidates), np.sum(profiles, axis=0)
    step, best = delays[1] - delays[0], float(delays[total.argmax()])
    within = total[_STEPS:-_STEPS].max()
    if total.max() < _BETTER * within + _CLEAR:
        return None
    bound = float(np.clip(best, candidates.min(), candidates.max()))
    suggested = float(np.floor(best - _MARGIN * step)), float(np.ceil(best + _MARGIN * step))
    return Mistiming(best, round(bound, 2), suggested)
