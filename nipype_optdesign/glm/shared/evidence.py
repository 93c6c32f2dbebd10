"""A contrast's test, which allows for the HRF being unknown.

Each candidate gives a statistic. They are pooled as by the Cauchy combination (Liu and Xie 2020),
whose level hardly depends on how they are correlated, with the weights that the candidates have
when the contrast is zero. Where other conditions pin the HRF down the search so costs nothing.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ...model.arrays import FloatArray, IntArray
from ...model.subspaces import orthonormal
from ..noise import batches
from ..variances import ByCandidate
from .model import SharedModel, Single
from .refinement import refined
from .weighing import Weighing, ramp, relative

#: A normal score x counts as x·exp(this·x²). At 0.5 that is close to its Cauchy quantile, and a 5%
#: test passes up to 5.8% of white noise; this brings it back to 5%.
_STEEPNESS = 0.46
#: Up to this many effects, each contrast is tested at its own null fit. Beyond, one contrast
#: changes the HRF little, and a fit for each would take too long.
_MOST_NULL_FITS = 16


@dataclass(frozen=True, eq=False)
class Tested:
    """A contrast under every candidate."""

    model: SharedModel
    kind: str
    #: Rows by effects.
    rows: FloatArray

    @cached_property
    def _estimators(self) -> tuple[FloatArray, FloatArray]:
        rows = self.rows
        if len(rows) > 1:
            # Principal axes, such as a sum and a difference, also differ most in frequency, and so
            # stay uncorrelated in noise of any colour.
            rows = orthonormal(rows.T).T
            plain = np.moveaxis(self.model.estimators(rows), 0, 1)
            rows = np.linalg.eigh(plain @ plain.mT)[1].mT @ rows
        estimators = self.model.estimators(rows)
        errors = np.maximum(np.linalg.norm(estimators, axis=2), 1e-300)
        return estimators / errors[:, :, None], errors

    @property
    def axes(self) -> FloatArray:
        """Orthonormal estimators: the contrast's rows by candidates by the model's rows."""
        return self._estimators[0]

    @property
    def errors(self) -> FloatArray:
        """Their standard errors in noise of size 1: rows by candidates."""
        return self._estimators[1]

    @property
    def weight(self) -> float:
        """The contrast's precision in noise of size 1, under a likely candidate."""
        return float(self.model.usable_prior @ (1 / np.mean(self.errors**2, axis=0)))

    def mixed_variance(self, weights: FloatArray) -> float:
        """That of a row's mean over the candidates, in noise of size 1."""
        estimators = np.einsum("c,kc,kcr->kr", weights, self.errors, self.axes)
        return float(np.sum(estimators**2)) / len(estimators)

    def normal(self, squares: Single, dof: FloatArray) -> Single:
        """Close to the z of a sum of squared t; for a t contrast, to its size."""
        count, own = len(self.rows), dof.astype(np.float32)[:, None]
        chi = (own + np.float32(count / 2 - 1)) * np.log1p(squares / own)
        if self.kind == "t":
            return np.sqrt(chi)
        spread = 2 / (9 * count)  # Wilson and Hilferty (1931)
        return (np.cbrt(chi / count) - (1 - spread)) / spread**0.5

    def squares(self, normal: FloatArray, dof: FloatArray) -> FloatArray:
        """The inverse of `normal`."""
        count, spread = len(self.rows), 2 / (9 * len(self.rows))
        chi = normal**2
        if self.kind == "F":
            chi = count * np.maximum(normal * spread**0.5 + 1 - spread, 0) ** 3
        return dof * np.expm1(np.minimum(chi / (dof + count / 2 - 1), 80))


def _pooled(normal: Single, null_weights: Single, null_logs: Single) -> FloatArray:
    terms, top = relative(np.square(normal) * np.float32(_STEEPNESS) + null_logs)
    mean = np.einsum("vc,vc->v", terms, normal).astype(float) / null_weights.sum(axis=1)
    log_size = np.log(np.maximum(np.abs(mean), 1e-150)) + top
    squared = special.wrightomega(2 * log_size + np.log(2 * _STEEPNESS)) / (2 * _STEEPNESS)
    return np.sign(mean) * np.sqrt(squared)


def _freely(tested: Tested, values: Single, weights: Single) -> FloatArray:
    """In noise of size 1, the t or the root of the sum of squares, with the HRF set free."""
    rows = tested.rows / tested.model.units
    heights, covariance = refined(tested.model, values, weights, tested.rows)
    effect, covariance = rows @ heights[:, :, None], rows @ covariance @ rows.T
    size = np.sqrt(np.abs(effect.mT @ np.linalg.solve(covariance, effect)))[:, 0, 0]
    return size * np.sign(effect[:, 0, 0]) if tested.kind == "t" else size


def _batch(
    weighing: Weighing, tested: Tested, batch: IntArray, variances: Single, dof: FloatArray
) -> FloatArray:
    values, count = weighing.values[batch], len(tested.rows)
    explained, axes = weighing.model.explained(values), tested.axes.astype(np.float32)
    nominal = (values @ axes.reshape(-1, axes.shape[2]).T).reshape(len(batch), count, -1)
    squared, variances = np.square(nominal), variances.reshape(nominal.shape)
    under_null = explained - squared.sum(axis=1)
    normal = tested.normal(np.sum(squared / variances, axis=1), dof)
    if tested.kind == "t":
        np.copysign(normal, nominal[:, 0], out=normal)
    best_null = under_null.max(axis=1)
    null_logs = under_null / 2 + weighing.log_prior
    null_logs -= null_logs.max(axis=1, keepdims=True)
    null_weights = relative(null_logs.copy())[0]
    pooled = _pooled(normal, null_weights, null_logs)

    weights = weighing.weights(explained, weighing.trust[batch])
    variances = variances.mean(axis=1)
    inflation = np.einsum("vc,vc->v", weights, variances)
    # No more than the likelihood ratio: an unlikely HRF may yet explain the contrast away.
    ratio = (explained.max(axis=1) - best_null) / variances.min(axis=1)
    statistic = np.sqrt(np.minimum(tested.squares(pooled, dof), np.maximum(ratio, 0)))
    if tested.kind == "t":
        statistic *= np.sign(pooled)
    share = ramp(best_null, weighing.tested_freely)
    if (strong := share > 0).any():
        start = null_weights[strong] / null_weights[strong].sum(axis=1, keepdims=True)
        free = _freely(tested, values[strong], start)
        free /= np.sqrt(np.einsum("vc,vc->v", start, variances[strong]))
        statistic[strong] += share[strong] * (free - statistic[strong])

    # Candidates disagree about an effect in two ways. Its unit is left out: it cannot make one up.
    mean = np.einsum("vc,vc->v", weights, nominal[:, 0]) if count == 1 else 0
    spread = np.einsum("vc,vc->v", weights, squared[:, 0]) - mean**2 if count == 1 else 0
    error = weights @ np.sqrt(np.mean(tested.errors**2, axis=0)).astype(np.float32)
    learned = error.astype(float) ** 2 * (inflation + np.maximum(spread, 0))
    # A location that keeps the prior has one fixed estimator, whose variance is known.
    fixed, trust = tested.mixed_variance(weighing.prior) * inflation, weighing.trust[batch]
    return np.array([statistic, fixed + trust * (learned - fixed)])


def evidence(
    weighing: Weighing, tested: Tested, variances: ByCandidate, dof: FloatArray
) -> FloatArray:
    """Two rows: t, or the root of F times its rows; and the effect's variance in units of noise.

    ``variances`` are those of ``tested.axes`` in each location's own noise, in that unit too.
    """
    found, loadings = np.empty((2, len(dof))), variances.loadings.T.astype(np.float32)
    for batch in batches(np.arange(len(dof)), 2 * weighing.model.batch_width * len(tested.rows)):
        own = np.maximum(variances.maps[:, batch].T @ loadings, np.float32(1e-6))
        found[:, batch] = _batch(weighing, tested, batch, own, dof[batch])
    return found
