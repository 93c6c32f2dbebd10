"""AR coefficients from residuals, without the bias that the regression put in them.

Slow regressors take slow noise with them, so residuals understate the autocorrelation; in a short
run with many conditions they even show a negative one (Worsley et al., 2002).
"""

from __future__ import annotations

import numpy as np
from scipy import fft, linalg

from ..errors import InputError
from ..model import estimate_ar
from ..model.noise import autocovariance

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


def residual_mixing(modelled: np.ndarray, order: int) -> np.ndarray:
    """Return the map from the noise's autocovariance to the residuals' expected lagged products.

    For the residual maker R and the symmetric lag matrix D, a row is the sums along the diagonals
    of RDR = D - PQ' - QP', which are cross-correlations of the columns of P and Q.
    """
    n_scans = len(modelled)
    length = fft.next_fast_len(2 * n_scans, real=True)
    spectrum = fft.rfft(modelled, length, axis=0).conj()
    mixing = np.empty((order + 1, n_scans))
    for lag in range(order + 1):
        lagged = np.zeros_like(modelled)
        lagged[lag:] += modelled[: n_scans - lag] / 2
        lagged[: n_scans - lag] += modelled[lag:] / 2
        lagged -= modelled @ (modelled.T @ lagged) / 2
        cross = np.sum(fft.rfft(lagged, length, axis=0) * spectrum, axis=1).real
        mixing[lag] = -4 * fft.irfft(cross, length)[:n_scans]
        mixing[lag, 0] /= 2
        mixing[lag, lag] += n_scans - lag
    return mixing


def _all_lags(ar: np.ndarray, count: int) -> np.ndarray:
    """Extend the autocovariance by the AR recursion, which is a banded triangular system."""
    order = len(ar)
    taps = np.r_[1.0, -ar]
    start = np.zeros(count)
    start[: order + 1] = np.convolve(autocovariance(ar), taps)[: order + 1]
    return np.asarray(linalg.solve_banded((order, 0), np.tile(taps[:, None], count), start))
