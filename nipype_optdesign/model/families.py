"""Further shapes of response: half cosines, FSL's gamma, and infusion ramps."""

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .arrays import FloatArray
from .hrf import HRF, HRF_LENGTH, gamma_density, knots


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
