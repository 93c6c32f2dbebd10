"""AR coefficients from residuals, without the bias that the regression put in them.

Slow regressors take slow noise with them, so residuals understate the autocorrelation; in a short
run with many conditions they even show a negative one (Worsley et al., 2002).
"""

import numpy as np
from scipy import linalg

from ...errors import InputError
from .autoregressive import autocovariance

_STEPS = 8


def unbiased_ar(seen: np.ndarray, mixing: np.ndarray) -> np.ndarray:
    """Return the AR model whose residuals, by `residual_mixing`, have the coefficients ``seen``."""
    if not len(seen):
        return seen
    ar, best, least = seen, seen, np.inf
    for _ in range(_STEPS):
        try:
            expected = mixing @ all_lags(ar, mixing.shape[1])
        except InputError:  # the step went past the stationary models
            break
        miss = seen - linalg.solve_toeplitz(expected[:-1], expected[1:])
        if not np.linalg.norm(miss) < least:
            break
        ar, best, least = ar + miss, ar, float(np.linalg.norm(miss))
    return best


def all_lags(ar: np.ndarray, count: int) -> np.ndarray:
    """Extend the autocovariance by the AR recursion, which is a banded triangular system."""
    order = len(ar)
    taps = np.r_[1.0, -ar]
    start = np.zeros(count)
    start[: order + 1] = np.convolve(autocovariance(ar), taps)[: min(order + 1, count)]
    return np.asarray(linalg.solve_banded((order, 0), np.tile(taps[:, None], count), start))
