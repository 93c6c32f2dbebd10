"""How a design performs under each candidate (Pendse 2010, eq. 31-39)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..errors import InputError
from ..model.arrays import FloatArray
from ..model.subspaces import as_columns, has_full_rank, remove
from .candidates import Candidates


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """Exact expectations under each candidate, in units of the noise's standard deviation.

    Attributes:
        estimate: The mean estimate, candidates by contrasts.
        variance: The true variance of each contrast's estimate.
        contrast_bias: Bias as a share of the true effect, or the mean estimate where that
            effect is zero (C_b); candidates by contrasts.
        model_variance_bias: The share by which misfit inflates the estimated noise variance
            (V_b), for each candidate.
        variance_change: The share by which the estimated variance exceeds that of the true
            model (CV_Δ); candidates by contrasts.
        dof: Residual degrees of freedom.
    """

    estimate: FloatArray
    variance: FloatArray
    contrast_bias: FloatArray
    model_variance_bias: FloatArray
    variance_change: FloatArray
    dof: int

    @property
    def expected_t(self) -> FloatArray:
        """The bound of eq. 39: the mean t statistic is at least this far from zero."""
        return self.estimate / np.sqrt(np.outer(1 + self.model_variance_bias, self.variance))

    def detection_rate(
        self, thresholds: ArrayLike, candidate: int, contrast: int = 0, *, scale: float = 1.0
    ) -> FloatArray:
        """Return the chance that t reaches each threshold, with the signal times `scale`.

        This integrates the doubly non-central t of eq. 34, so nothing is simulated.
        """
        shift = scale * self.estimate[candidate, contrast] / np.sqrt(self.variance[contrast])
        misfit = scale**2 * self.dof * self.model_variance_bias[candidate]
        nodes, weights = np.polynomial.hermite_e.hermegauss(24)
        levels = np.clip(special.ndtr(nodes), 1e-12, 1 - 1e-12)
        spread = np.sqrt(special.chndtrix(levels, self.dof, max(misfit, 1e-9)) / self.dof)
        chances = special.ndtr(shift - np.multiply.outer(np.asarray(thresholds, float), spread))
        return np.asarray(chances @ weights / weights.sum())

    def roc(
        self, candidate: int, contrast: int = 0, *, null: int | None = None, scale: float = 1.0
    ) -> tuple[FloatArray, FloatArray]:
        """Return false- and true-positive rates against candidate `null`, or pure noise."""
        thresholds = -special.stdtrit(self.dof, special.ndtr(np.linspace(-5, 5, 101)))
        false = (
            special.stdtr(self.dof, -thresholds)
            if null is None
            else self.detection_rate(thresholds, null, contrast)
        )
        return false, self.detection_rate(thresholds, candidate, contrast, scale=scale)


def diagnose(
    design: ArrayLike, contrasts: ArrayLike, candidates: Candidates, *, hidden_dof: int = 0
) -> Diagnostics:
    """Judge any design and contrasts (columns by contrasts) on any candidates, in white noise.

    `hidden_dof` is added to the residual degrees of freedom; it is negative where nuisance
    columns have been projected out beforehand.
    """
    design, contrasts = as_columns(design, "the design"), as_columns(contrasts, "the contrasts")
    shape = (design.shape[1], candidates.targets.shape[1])
    if len(design) != len(candidates.signals) or contrasts.shape != shape:
        raise InputError(
            f"The design needs {len(candidates.signals)} rows, and the contrasts a row for each "
            f"of its columns and {shape[1]} column(s)."
        )
    dof = len(design) - design.shape[1] + hidden_dof
    if dof < 1 or not has_full_rank(design):
        raise InputError("The design's columns depend on each other, or are as many as its scans.")
    return diagnose_factored(*np.linalg.qr(design), contrasts, candidates, dof)


def diagnose_factored(
    basis: FloatArray, triangle: FloatArray, contrasts: FloatArray, candidates: Candidates, dof: int
) -> Diagnostics:
    """As `diagnose`, unchecked, for a design given as its QR factors."""
    estimators = basis @ np.linalg.solve(triangle.T, contrasts)
    estimate, variance = candidates.signals.T @ estimators, np.sum(estimators**2, axis=0)
    misfit = np.sum(remove(basis, candidates.signals) ** 2, axis=0) / dof
    targets, ideal = candidates.targets, candidates.ideal_variance
    return Diagnostics(
        estimate=estimate,
        variance=variance,
        contrast_bias=(estimate - targets) / np.where(targets == 0, 1.0, targets),
        model_variance_bias=misfit,
        variance_change=np.outer(1 + misfit, variance) / np.where(ideal > 0, ideal, np.nan) - 1,
        dof=dof,
    )
