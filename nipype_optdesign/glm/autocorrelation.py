"""Groups of voxels with like noise, and each group's AR coefficients.

Residuals are less autocorrelated than the noise, the more so the more slow columns a design
has. The correction finds the AR process whose residuals would look like those observed.
"""

import warnings

import numpy as np
from scipy import sparse, special
from scipy.cluster.vq import kmeans2, vq
from scipy.linalg import matmul_toeplitz

from ..model.arrays import FloatArray, IntArray
from ..model.noise import autocovariance, residual_mixing

_GROUPS = 100
_MAX_CLUSTERED = 20_000
_MAX_LAG = 100
_MAX_REFLECTION = 0.98
_ROUNDS = 30


def residual_autocorrelation(axes: FloatArray, data: FloatArray, order: int) -> FloatArray:
    """Voxels by lags 1 to ``order``, once the orthonormal ``axes`` are fitted."""
    rest = data - axes @ (axes.T @ data)
    sums = np.array(
        [np.einsum("tv,tv->v", rest[lag:], rest[: len(rest) - lag]) for lag in range(order + 1)]
    )
    return (sums[1:] / np.where(sums[0] > 0, sums[0], 1)).T


def _process(correlation: FloatArray, n_lags: int) -> tuple[FloatArray, FloatArray]:
    """Levinson's recursion, held stationary: AR coefficients, and correlations from lag 0."""
    count, order = correlation.shape
    full, ar, error = np.ones((count, n_lags + 1)), np.zeros((count, 0)), np.ones(count)
    for lag in range(1, n_lags + 1):
        full[:, lag] = np.sum(ar * full[:, lag - ar.shape[1] : lag][:, ::-1], axis=1)
        if lag <= order:
            reflection = (correlation[:, lag - 1] - full[:, lag]) / error
            reflection = np.clip(reflection, -_MAX_REFLECTION, _MAX_REFLECTION)
            full[:, lag] += reflection * error
            ar = np.column_stack([ar - reflection[:, None] * ar[:, ::-1], reflection])
            error = error * (1 - reflection**2)
    return ar, full


def _corrected(observed: FloatArray, axes: FloatArray) -> FloatArray:
    n_scans, order = len(axes), observed.shape[1]
    n_lags = min(n_scans - 1, _MAX_LAG)
    sums = residual_mixing(axes, order)[:, : n_lags + 1]
    # A ratio of sums falls short of the ratio of their means by about 2/n of itself.
    observed = observed * (1 + 2 / n_scans)
    correlation = observed
    for _ in range(_ROUNDS):
        full = _process(correlation, n_lags)[1]
        expected = full @ sums.T
        correlation = full[:, 1 : order + 1] + observed - expected[:, 1:] / expected[:, :1]
    return correlation


def noise_groups(
    observed: FloatArray, axes: FloatArray, correct: bool
) -> tuple[IntArray, FloatArray]:
    """Each voxel's group, and the groups' AR coefficients, from residual autocorrelations."""
    n_scans, order = len(axes), observed.shape[1]
    if not correct:  # nilearn's estimate
        observed = observed * n_scans / (n_scans - np.arange(1, order + 1))
    if order == 1:
        steps = (np.round if correct else np.trunc)(observed[:, 0] * _GROUPS)
        levels, groups = np.unique(steps, return_inverse=True)
        centres = levels[:, None] / _GROUPS
    else:
        sample = np.unique(observed[:: len(observed) // _MAX_CLUSTERED + 1], axis=0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # an empty cluster does no harm
            first = sample[:: len(sample) // _GROUPS + 1]
            centres = kmeans2(sample, first, minit="matrix")[0]
        groups = vq(observed, centres)[0]
    return groups, _process(_corrected(centres, axes) if correct else centres, order)[0]


def uncorrected_error_rate(
    design: FloatArray, contrasts: FloatArray, ar: tuple[float, ...]
) -> float:
    """The highest rate at which nilearn's AR(1) fit would pass a two-sided 5% test in AR noise."""
    n_scans, noise = len(design), autocovariance(ar)
    scale = np.linalg.norm(design, axis=0)
    design, contrasts = design / scale, contrasts / scale
    truth = np.zeros(n_scans)
    n_lags = min(n_scans - 1, _MAX_LAG)
    truth[: n_lags + 1] = _process(noise[None, 1:] / noise[0], n_lags)[1][0]
    sums = residual_mixing(np.linalg.qr(design)[0], 1) @ truth
    rho = sums[1] / sums[0]
    whitening = sparse.eye_array(n_scans) - rho * sparse.eye_array(n_scans, k=-1)
    axes, triangle = np.linalg.qr(whitening @ design)
    back = whitening.T @ axes
    covariance = back.T @ matmul_toeplitz(truth, back)
    total = n_scans + (n_scans - 1) * (rho**2 - 2 * rho * truth[1])
    dof = n_scans - len(triangle)
    estimators = np.linalg.solve(triangle.T, contrasts.T)
    believed = np.sum(estimators**2, axis=0) * (total - np.trace(covariance)) / dof
    inflation = np.max(np.sum(estimators * (covariance @ estimators), axis=0) / believed)
    return float(2 * special.stdtr(dof, special.stdtrit(dof, 0.025) / np.sqrt(inflation)))
