"""Further shapes of response: half cosines, FSL's gamma, infusion ramps, and a broad family."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .arrays import FloatArray
from .hrf import HRF, HRF_LENGTH, gamma_density, knots

#: Seconds to the peak of SPM's HRF.
SPM_PEAK = 5.0
#: The size of the broad family, and its range of times to peak.
BROAD_COUNT, BROAD_PEAKS = 256, (2.5, 8.5)


def half_cosine(
    lag: ArrayLike, rise: ArrayLike, fall: ArrayLike, recovery: ArrayLike, depth: ArrayLike
) -> HRF:
    """Pendse's (2010, eq. 149-154) cosine pieces, with a peak of 1. Arrays give a function each.

    The first four arguments are seconds (h1 to h4); ``depth`` is the undershoot's (f).
    """
    lag, rise, fall, recovery, depth = (
        np.ravel(values).astype(float)
        for values in np.broadcast_arrays(lag, rise, fall, recovery, depth)
    )
    if not (
        (lag >= 0) & (rise > 0) & (fall > 0) & (recovery > 0) & (depth >= 0) & (depth <= 1)
    ).all():
        raise InputError("A half-cosine HRF needs positive times, and a depth from 0 to 1.")
    times = knots(0.0, float(np.ceil((lag + rise + fall + recovery).max())))
    since = times[:, None] - lag
    values = np.select(
        [since < 0, since < rise, since < rise + fall, since < rise + fall + recovery],
        [
            np.zeros_like(since),
            np.sin(np.pi / 2 * since / rise),
            np.cos((np.pi / 2 + np.arcsin(depth)) * (since - rise) / fall),
            -depth * np.cos(np.pi / 2 * (since - rise - fall) / recovery),
        ],
    )
    return HRF.from_samples(times, values)


def fsl_gamma(mean: float = 6.0, spread: float = 3.0) -> HRF:
    """FEAT's single gamma, by its mean lag and standard deviation in seconds, with a peak of 1."""
    if not 0 < spread < mean:
        raise InputError("A gamma HRF's spread must be above 0 and below its mean lag.")
    shape, scale = (mean / spread) ** 2, spread**2 / mean
    times = knots(0.0, HRF_LENGTH)
    peak = gamma_density(mean - scale, shape, scale)
    return HRF.from_samples(times, gamma_density(times, shape, scale) / peak)


def ramp(since_onset: FloatArray, duration: FloatArray) -> FloatArray:
    """An infusion's response: a straight rise over ``duration`` to a lasting 1; a step at 0."""
    rise = np.clip(since_onset, 0, duration) / np.where(duration > 0, duration, 1.0)
    return np.where(since_onset >= duration, 1.0, rise)


def warped_spm(peak: ArrayLike, rise: ArrayLike, fall: ArrayLike, undershoot: ArrayLike) -> HRF:
    """SPM's HRF, moved to ``peak`` seconds, with a peak of 1. Arrays give a function each.

    Time is stretched by ``rise`` before the peak and by ``fall`` after it. ``undershoot`` is that
    lobe's area over the main one's; below 0 it is a positive tail. SPM's own is 5, 1, 1 and 1/6.
    """
    peak, rise, fall, undershoot = (
        np.ravel(values).astype(float)
        for values in np.broadcast_arrays(peak, rise, fall, undershoot)
    )
    start = min(0.0, np.floor((peak - SPM_PEAK * rise).min()))
    times = knots(start, np.ceil(max(peak.max() - SPM_PEAK, 0) + HRF_LENGTH))
    since = times[:, None] - peak
    own = SPM_PEAK + since / np.where(since < 0, rise, fall)
    values = gamma_density(own, 6, 1) - undershoot * gamma_density(own, 16, 1)
    return HRF.from_samples(times, values / values.max(axis=0))


@dataclass(frozen=True, eq=False)
class Family:
    """Candidate HRFs, how likely each is beforehand, and their arguments of `warped_spm`."""

    hrfs: HRF
    weights: FloatArray
    peak: FloatArray
    rise: FloatArray
    fall: FloatArray
    undershoot: FloatArray


def _evenly(count: int, dimensions: int) -> FloatArray:
    """Points that fill the unit cube evenly, however many: steps of a generalised golden ratio."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    steps = np.outer(ratio ** -np.arange(1.0, dimensions + 1), np.arange(count))
    return np.asarray((0.5 + steps) % 1, dtype=float)


@lru_cache(maxsize=4)
def broad_family(count: int = BROAD_COUNT, peaks: tuple[float, float] = BROAD_PEAKS) -> Family:
    """HRFs as varied as measured ones, in latency, width and undershoot.

    A tenth are SPM's own shape at even steps of latency, and have half of the weight.
    """
    plain = max(count // 10, 2)
    when, rising, falling, depth = _evenly(count - plain, 4)
    peak = peaks[0] + when**1.25 * (peaks[1] - peaks[0])
    # A response cannot start much before its event, and early ones are narrower.
    usual = np.clip(peak / SPM_PEAK, 0.5, 1.15)
    rise = usual * (0.15 + 1.15 * np.sqrt(rising))
    fall = usual * 0.65 * 2.3**falling
    undershoot = (0.4 * depth - 0.1) / np.minimum(fall, 1) ** 0.75
    line = np.linspace(*peaks, plain)
    ones = np.ones(plain)
    shapes = np.hstack([[line, ones, ones, ones / 6], [peak, rise, fall, undershoot]])
    weights = np.r_[ones / plain, np.ones(len(peak)) / max(len(peak), 1)]
    return Family(warped_spm(*shapes), weights / weights.sum(), *shapes)
