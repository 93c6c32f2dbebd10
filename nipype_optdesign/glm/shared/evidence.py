"""A contrast's test, which allows for the HRF being unknown.

Each candidate gives a statistic. They are pooled as by the Cauchy combination (Liu and Xie 2020),
whose level hardly depends on how they are correlated, with the weights that the candidates have
when the contrast is zero. Where other conditions pin the HRF down the search so costs nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from ...matrix.candidates import thinned
from ...model.arrays import FloatArray, IntArray
from ...model.subspaces import orthonormal
from ..noise import batches
from ..variances import ByCandidate
from .model import SharedModel, Single
from .refinement import refined
from .weighing import Weighing, logarithm, ramp, relative, tempered

#: A normal score x counts as x·exp(this·x²). At 0.5 that is close to its Cauchy quantile, and a 5%
#: test passes up to 5.8% of white noise; this brings it back to 5%.
_STEEPNESS = 0.46
#: Where nothing responds beyond chance, neighbouring candidates say the same, and so many will do.
_QUIET_CANDIDATES = 48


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


@dataclass(frozen=True, eq=False)
class InNoise:
    """A contrast, with what each location's own noise means for it."""

    tested: Tested
    #: Those of ``tested.axes``, in units of the location's noise.
    variances: ByCandidate
    dof: FloatArray


@dataclass(frozen=True, eq=False)
class _Batch:
    """Locations, with all that does not depend on the contrast."""

    values: Single
    explained: Single
    log_prior: Single
    weights: Single
    trust: Single
    tested_freely: float

    def statistic(
        self, tested: Tested, nominal: Single, variances: Single, dof: FloatArray
    ) -> FloatArray:
        """``nominal`` and its ``variances`` are locations by the contrast's rows by candidates."""
        squared = np.square(nominal)
        under_null = self.explained - squared.sum(axis=1)
        normal = tested.normal(np.sum(squared / variances, axis=1), dof)
        if tested.kind == "t":
            np.copysign(normal, nominal[:, 0], out=normal)
        best_null = under_null.max(axis=1)
        null_logs = under_null / 2 + self.log_prior
        null_logs -= null_logs.max(axis=1, keepdims=True)
        null_weights = relative(null_logs.copy())[0]
        pooled = _pooled(normal, null_weights, null_logs)

        variances = _row_mean(variances)
        # No more than the likelihood ratio: an unlikely HRF may yet explain the contrast away.
        ratio = (self.explained.max(axis=1) - best_null) / variances.min(axis=1)
        statistic = np.sqrt(np.minimum(tested.squares(pooled, dof), np.maximum(ratio, 0)))
        if tested.kind == "t":
            statistic *= np.sign(pooled)
        share = ramp(best_null, self.tested_freely)
        if (strong := share > 0).any():
            start = null_weights[strong] / null_weights[strong].sum(axis=1, keepdims=True)
            free = _freely(tested, self.values[strong], start)
            free /= np.sqrt(np.einsum("vc,vc->v", start, variances[strong]))
            statistic[strong] += share[strong] * (free - statistic[strong])
        return statistic

    def variance(
        self, tested: Tested, nominal: Single, variances: Single, fixed: float
    ) -> FloatArray:
        """``fixed`` is the variance of the one estimator of locations that keep the prior."""
        inflation, spread = np.einsum("vc,vc->v", self.weights, _row_mean(variances)), 0.0
        if len(tested.rows) == 1:
            # Candidates also disagree about an effect's unit, but that cannot make one up.
            weighted = self.weights * nominal[:, 0]
            spread = np.einsum("vc,vc->v", weighted, nominal[:, 0]) - weighted.sum(axis=1) ** 2
        error = self.weights @ np.sqrt(np.mean(tested.errors**2, axis=0)).astype(np.float32)
        learned = error.astype(float) ** 2 * (inflation + np.maximum(spread, 0))
        return self.trust * learned + (1 - self.trust) * fixed * inflation


def _row_mean(values: Single) -> Single:
    return values[:, 0] if values.shape[1] == 1 else values.mean(axis=1)


def _among(
    weighing: Weighing, contrasts: Sequence[InNoise], locations: IntArray, most: int
) -> FloatArray:
    """`evidence` at some locations, from at most so many candidates."""
    chosen, prior = thinned(weighing.prior, most)
    model, log_prior = weighing.model.among(chosen), logarithm(prior)
    tests = [replace(contrast.tested, model=model) for contrast in contrasts]
    fixed = [contrast.tested.mixed_variance(weighing.prior) for contrast in contrasts]
    axes = [test.axes.reshape(-1, len(model.design)).T.astype(np.float32) for test in tests]
    loadings = [
        contrast.variances.loadings.reshape(len(test.rows), len(weighing.prior), -1)[:, chosen]
        .reshape(len(test.rows) * len(chosen), -1)
        .T.astype(np.float32)
        for contrast, test in zip(contrasts, tests, strict=True)
    ]
    found, widest = np.empty((len(contrasts), 2, len(locations))), max(len(t.rows) for t in tests)
    for some in batches(
        np.arange(len(locations)), 2 * max(model.batch_width, len(chosen) * widest)
    ):
        at = locations[some]
        values, trust = weighing.values[at], weighing.trust[at]
        explained = model.explained(values)
        weights = tempered(explained, trust, log_prior)
        batch = _Batch(values, explained, log_prior, weights, trust, weighing.tested_freely)
        for index, (contrast, test) in enumerate(zip(contrasts, tests, strict=True)):
            nominal = (values @ axes[index]).reshape(len(at), len(test.rows), -1)
            own = np.maximum(contrast.variances.maps[:, at].T @ loadings[index], np.float32(1e-6))
            own = own.reshape(nominal.shape)
            found[index, 0, some] = batch.statistic(test, nominal, own, contrast.dof[at])
            found[index, 1, some] = batch.variance(test, nominal, own, fixed[index])
    return found


def evidence(weighing: Weighing, contrasts: Sequence[InNoise]) -> FloatArray:
    """For each, two rows: t, or the root of F times its rows; and the effect's variance."""
    found, quiet = np.empty((len(contrasts), 2, len(weighing.values))), weighing.trust == 0
    for part, most in ((quiet, _QUIET_CANDIDATES), (~quiet, len(weighing.prior))):
        found[:, :, part] = _among(weighing, contrasts, np.flatnonzero(part), most)
    return found
