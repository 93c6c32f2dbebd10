"""AR coefficients from residuals, without the bias that the regression put in them.

Slow regressors take slow noise with them, so residuals understate the autocorrelation; in a short
run with many conditions they even show a negative one (Worsley et al., 2002).
"""

import numpy as np
from scipy import linalg

from ...errors import InputError
from ...model import estimate_ar
from ...model.noise import autocovariance, residual_mixing

_STEPS = 8


def unbiased_ar(series: np.ndarray, modelled: np.ndarray, order: int) -> np.ndarray:
    """Return the AR model whose residuals on the orthonormal ``modelled`` look like the data's."""
    seen = estimate_ar(series - modelled @ (modelled.T @ series), order)
    if not order:
        return seen
    mixing = residual_mixing(modelled, order)
    ar, best, least = seen, seen, np.inf
    for _ in range(_STEPS):
        try:
            expected = mixing @ _all_lags(ar, len(modelled))
        except InputError:  # the step went past the stationary models
            break
        miss = seen - linalg.solve_toeplitz(expected[:-1], expected[1:])
        if not np.linalg.norm(miss) < least:
            break
        ar, best, least = ar + miss, ar, float(np.linalg.norm(miss))
    return best


def _all_lags(ar: np.ndarray, count: int) -> np.ndarray:
    """Extend the autocovariance by the AR recursion, which is a banded triangular system."""
    order = len(ar)
    taps = np.r_[1.0, -ar]
    start = np.zeros(count)
    start[: order + 1] = np.convolve(autocovariance(ar), taps)[: order + 1]
    return np.asarray(linalg.solve_banded((order, 0), np.tile(taps[:, None], count), start))
