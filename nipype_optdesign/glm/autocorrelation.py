"""Groups of locations with like noise, and each group's AR coefficients."""

import warnings

import numpy as np
from scipy import sparse, special
from scipy.cluster.vq import kmeans2, vq
from scipy.linalg import matmul_toeplitz

from ..model.arrays import FloatArray, IntArray
from ..model.noise.autocorrelation import all_lags, unbiased_ar
from ..model.noise.autoregressive import residual_mixing
from ..model.subspaces import remove

_GROUPS = 100
_MAX_CLUSTERED = 20_000
_MAX_REFLECTION = 0.98


def residual_autocorrelation(axes: FloatArray, data: FloatArray, order: int) -> FloatArray:
    """Voxels by lags 1 to ``order``, once the orthonormal ``axes`` are fitted."""
    rest = remove(axes, data)
    sums = np.array(
        [np.einsum("tv,tv->v", rest[lag:], rest[: len(rest) - lag]) for lag in range(order + 1)]
    )
    return (sums[1:] / np.where(sums[0] > 0, sums[0], 1)).T


def _coefficients(correlation: FloatArray) -> FloatArray:
    """Levinson's recursion on each row, held stationary."""
    held, ar, error = correlation.copy(), np.zeros((len(correlation), 0)), np.ones(len(correlation))
    for lag in range(correlation.shape[1]):
        expected = np.sum(ar * held[:, :lag][:, ::-1], axis=1)
        reflection = np.clip((held[:, lag] - expected) / error, -_MAX_REFLECTION, _MAX_REFLECTION)
        held[:, lag] = expected + reflection * error
        ar = np.column_stack([ar - reflection[:, None] * ar[:, ::-1], reflection])
        error = error * (1 - reflection**2)
    return ar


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
    if not correct:
        return groups, _coefficients(centres)
    # A ratio of sums falls short of the ratio of their means by about 2/n of itself.
    seen, mixing = _coefficients(centres * (1 + 2 / n_scans)), residual_mixing(axes, order)
    return groups, np.array([unbiased_ar(ar, mixing) for ar in seen])


def uncorrected_error_rate(
    design: FloatArray, contrasts: FloatArray, ar: tuple[float, ...]
) -> float:
    """The highest rate at which nilearn's AR(1) fit would pass a two-sided 5% test in AR noise."""
    n_scans, truth = len(design), all_lags(np.array(ar), len(design))
    scale = np.linalg.norm(design, axis=0)
    design, contrasts = design / scale, contrasts / scale
    truth /= truth[0]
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
