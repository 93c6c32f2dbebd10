"""The model with no effect, in which a location's conditions share one unknown HRF.

Its coefficients are ``kron(heights, h)``, for all responses but the contrast. h starts as the best
of a broad family and is then refined freely, under a wide prior round that start. Where nothing
responds h stays unknown, but then there is nothing to mistake for the contrast.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..._compile import kernel
from ...model.families import BROAD_PEAKS, broad_family
from ...model.splines import SplineBasis
from ..fit.shapes import plausible_shapes

#: Smooth functions in which the HRF is refined.
N_FUNCTIONS = 16
#: The prior's SD of the HRF's departure from its start, as a share of the HRF's size.
PRIOR_WIDTH = 1.0
_N_STARTS = 96
#: Steps of Gauss and Newton. Only a response past this squared z is far enough from linear.
_STEPS, _STRONG = 2, 50.0
_ROUNDS = 10


@dataclass(frozen=True)
class Prior:
    """What is expected of an HRF, in smooth orthonormal functions."""

    #: (splines, functions)
    frame: np.ndarray
    #: Of norm 1, (functions, starts), and how usual each is.
    starts: np.ndarray
    weights: np.ndarray
    #: Of a departure from the start.
    precision: np.ndarray


@lru_cache(maxsize=8)
def prior_of(basis: SplineBasis) -> Prior:
    """A window that starts early allows for a response that does."""
    plausible = plausible_shapes(basis)[:, :N_FUNCTIONS]
    variances = np.einsum("lm,lm->m", plausible, basis.gram @ plausible)
    frame = plausible / np.sqrt(variances)
    family = broad_family(_N_STARTS, (BROAD_PEAKS[0] + min(basis.window[0], 0.0), BROAD_PEAKS[1]))
    starts = frame.T @ basis.gram @ basis.approximate(family.hrfs)
    starts /= np.maximum(np.linalg.norm(starts, axis=0), 1e-12)
    precision = np.diag(variances.sum() / variances) / PRIOR_WIDTH**2
    return Prior(frame, starts, family.weights, precision)


@dataclass(frozen=True)
class NullFit:
    """At each location, which is the last axis: the fitted model, and what its errors can do."""

    #: The usual HRF that fits best: (functions, locations), of norm 1.
    start: np.ndarray
    #: (responses x functions, locations)
    coefficients: np.ndarray
    #: (shapes, responses x functions, locations): the weights on X'y that give the part of each
    #: score which a change of the heights, or of the HRF, would explain as well.
    overlap: np.ndarray
    #: The squared z of the fitted response.
    energy: np.ndarray


class SharedModel:
    """Fits ``cross``: X'y in the prior's frame, (responses, functions, locations), in unit noise.

    ``sample`` is such an array, from which the map's usual HRFs are learned.
    """

    def __init__(self, prior: Prior, gram: np.ndarray, sample: np.ndarray) -> None:
        count, size = sample.shape[:2]
        self.gram = gram.reshape(count, size, count, size)
        self.starts, self.precision = prior.starts, prior.precision
        own = np.einsum("kmlf,mf->fkl", self.gram @ self.starts, self.starts)
        # Heights that the design cannot see stay near zero.
        self.floor = 1e-6 * own.diagonal(0, 1, 2).max() + 1e-12
        self.roots = np.linalg.inv(np.linalg.cholesky(own + self.floor * np.eye(count)))
        self.log_prior = np.zeros((len(self.roots), 1), dtype=np.float32)
        fits = self._log_likelihoods(sample)
        likelihood = np.exp(fits - fits.max(axis=0))
        shares = prior.weights
        for _ in range(_ROUNDS):
            # The usual weights count as one location more, so that no start is ruled out.
            shares = shares * (likelihood @ (1 / (shares @ likelihood))) + prior.weights
        self.log_prior[:, 0] = np.log(shares)

    def _log_likelihoods(self, cross: np.ndarray) -> np.ndarray:
        heights = self.starts.T.astype(np.float32) @ cross.astype(np.float32)
        scores = self.roots.astype(np.float32) @ heights.transpose(1, 0, 2)
        return np.asarray(np.einsum("fkj,fkj->fj", scores, scores) / 2 + self.log_prior)

    def fit(self, cross: np.ndarray, tested: np.ndarray | None = None) -> NullFit:
        """``tested`` is X'W, (responses, functions, shapes), of the scores' weights W."""
        count, size, n_locations = cross.shape
        best = self._log_likelihoods(cross).argmax(axis=0)
        start, roots = self.starts[:, best], self.roots[best]
        scores = np.einsum("jlk,kj->lj", roots, np.einsum("kmj,mj->kj", cross, start))
        heights, hrf = np.einsum("jlk,lj->kj", roots, scores), start.copy()
        energy = np.einsum("kj,kj->j", scores, scores)
        if len(strong := np.flatnonzero(energy > _STRONG)):
            own, shape, seen = heights[:, strong], hrf[:, strong], cross[..., strong]
            for _ in range(_STEPS):
                left = seen - np.tensordot(self.gram, own[:, None] * shape, 2)
                pull = self.precision @ (shape - start[:, strong])
                slope = np.einsum("kmj,mj->kj", left, shape), np.einsum("kmj,kj->mj", left, own)
                step = self._solve(own, shape, np.vstack([slope[0], slope[1] - pull])[None])[0]
                own, shape = own + step[:count], shape + step[count:]
            heights[:, strong], hrf[:, strong] = own, shape
        coefficients = (heights[:, None] * hrf).astype(np.float32).reshape(count * size, -1)
        overlap = np.zeros((0, count * size, n_locations), dtype=np.float32)
        if tested is not None:
            by_shape = tested.transpose(2, 0, 1)
            right = np.hstack([by_shape @ hrf, by_shape.transpose(0, 2, 1) @ heights])
            change = self._solve(heights, hrf, right).astype(np.float32)
            overlap = change[:, :count, None] * hrf.astype(np.float32)
            overlap += heights[:, None].astype(np.float32) * change[:, None, count:]
        return NullFit(start, coefficients, overlap.reshape(-1, count * size, n_locations), energy)

    def _solve(self, heights: np.ndarray, hrf: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Solve the normal equations for changes of the heights and of the HRF."""
        (count, n_locations), size = heights.shape, len(hrf)
        along = (self.gram.reshape(-1, size) @ hrf).reshape(count, size, count, -1)
        pairs = (heights[:, None] * heights).reshape(count**2, -1)
        normal = np.empty((count + size, count + size, n_locations))
        normal[:count, :count] = np.einsum("kmlj,mj->klj", along, hrf)
        normal[:count, :count] += self.floor * np.eye(count)[:, :, None]
        normal[count:, :count] = np.einsum("kmlj,kj->mlj", along, heights)
        normal[count:, count:] = self.gram.transpose(1, 3, 0, 2).reshape(size, size, -1) @ pairs
        normal[count:, count:] += self.precision[:, :, None]
        right = np.array(right, dtype=float, order="C")
        _solve_in_place(normal, right)
        return right


@kernel(fastmath=True, error_model="numpy")
def _solve_in_place(normal: np.ndarray, right: np.ndarray) -> None:
    """Gaussian elimination of lower triangles, with the locations innermost so that it is SIMD."""
    size, _, count = normal.shape
    for i in range(size):
        pivot = normal[i, i]
        for j in range(count):
            pivot[j] = 1 / pivot[j]
        for k in range(size - 1, i, -1):
            factor = normal[i, k]
            for j in range(count):
                factor[j] = normal[k, i, j] * pivot[j]
            for m in range(i + 1, k + 1):
                row, column = normal[k, m], normal[m, i]
                for j in range(count):
                    row[j] -= factor[j] * column[j]
            for values in right:
                for j in range(count):
                    values[k, j] -= factor[j] * values[i, j]
    for values in right:
        for i in range(size - 1, -1, -1):
            for j in range(count):
                values[i, j] *= normal[i, i, j]
            for k in range(i + 1, size):
                for j in range(count):
                    values[i, j] -= normal[i, k, j] * values[k, j]
