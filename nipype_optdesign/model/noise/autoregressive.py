"""Stationary autoregressive noise: e[t] = ar[0] e[t-1] + ... + white noise of variance 1."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft, linalg, sparse

from ...errors import InputError
from ..arrays import FloatArray

MAX_AR_ORDER = 100


def check_ar(ar: ArrayLike) -> FloatArray:
    """The coefficients as an array, or an error if they describe no stationary process."""
    ar = np.atleast_1d(np.asarray(ar, dtype=float))
    if ar.ndim != 1 or len(ar) > MAX_AR_ORDER or not np.isfinite(ar).all():
        raise InputError(f"--ar takes at most {MAX_AR_ORDER} finite numbers.")
    if np.abs(np.roots(np.r_[1.0, -ar])).max(initial=0.0) >= 1 - 1e-9:
        raise InputError(
            f"The AR coefficients {', '.join(f'{x:g}' for x in ar)} are not stationary: such "
            "noise grows without bound. Give smaller ones (for AR(1), between -1 and 1)."
        )
    return ar


def autocovariance(ar: ArrayLike) -> FloatArray:
    """The autocovariance at lags 0 to p, from the Yule-Walker equations."""
    ar = check_ar(ar)
    system = np.eye(len(ar) + 1)
    for lag in range(len(system)):
        np.subtract.at(system[lag], np.abs(lag - 1 - np.arange(len(ar))), ar)
    return np.linalg.solve(system, np.eye(len(system))[0])


def _head(ar: FloatArray, n_scans: int) -> FloatArray:
    """Whitens the first p scans, which lack a full past. For AR(1) it is sqrt(1 - ar^2)."""
    size = min(len(ar), n_scans)
    return np.linalg.inv(np.linalg.cholesky(linalg.toeplitz(autocovariance(ar)[:size])))


def whiten(series: ArrayLike, ar: ArrayLike) -> NDArray[Any]:
    """Whiten along the first axis, exactly, the first scans too. float32 stays float32."""
    ar, series = check_ar(ar), np.asarray(series)
    if series.dtype != np.float32:
        series = series.astype(float, copy=False)
    result = series.copy()
    if len(ar):
        for lag, coefficient in enumerate(ar.tolist(), start=1):
            result[lag:] -= coefficient * series[:-lag]
        head = _head(ar, len(series))
        result[: len(head)] = np.tensordot(head, series[: len(head)], axes=1)
    return result


def colour(white: ArrayLike, ar: ArrayLike) -> FloatArray:
    """The inverse of :func:`whiten`: turns white noise into stationary AR noise."""
    ar, result = check_ar(ar), np.array(white, dtype=float)
    if order := len(ar):
        head = np.linalg.inv(_head(ar, len(result)))
        result[: len(head)] = np.tensordot(head, result[: len(head)], axes=1)
        for scan in range(order, len(result)):
            result[scan] += np.tensordot(ar[::-1], result[scan - order : scan], axes=1)
    return result


def whitening_matrix(n_scans: int, ar: ArrayLike) -> sparse.csr_array:
    """The banded matrix V that :func:`whiten` applies."""
    ar = check_ar(ar)
    taps = np.r_[1.0, -ar][:n_scans]
    matrix = sparse.diags_array(
        list(taps), offsets=list(-np.arange(len(taps))), shape=(n_scans, n_scans), format="lil"
    )
    if len(ar):
        head = np.tril(_head(ar, n_scans))
        matrix[: len(head), : len(head)] = head
    return sparse.csr_array(matrix)


def estimate_ar(residuals: ArrayLike, order: int = 1) -> FloatArray:
    """One stationary set of coefficients for all columns, each of which weighs the same."""
    series = np.asarray(residuals)
    series = series.reshape(len(series), -1)
    products = np.array(
        [
            np.einsum("tj,tj->j", series[lag:], series[: max(len(series) - lag, 0)])
            for lag in range(order + 1)
        ],
        dtype=float,
    )
    varying = products[0] > 0
    if order == 0 or not varying.any():
        return np.zeros(order)
    correlation = (products[:, varying] / products[0, varying]).mean(axis=1)
    return linalg.solve_toeplitz(correlation[:-1], correlation[1:])


def residual_mixing(modelled: FloatArray, order: int) -> FloatArray:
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
