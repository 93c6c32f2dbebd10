"""A run's design beside the usual ones: the gain in accuracy, and its price in variance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..model.arrays import FloatArray
from ..model.subspaces import independent_columns
from .candidates import EVEN_PHI, Candidates
from .diagnostics import Diagnostics, diagnose_factored
from .layouts.whitened import WhitenedRun

OPTIMISED, CANONICAL, DERIVATIVE = "optimised", "canonical", "canonical + derivative"

#: A response of this size is found only some of the time, so ROC curves tell models apart.
ROC_T = 3.0


@dataclass(frozen=True, eq=False)
class Performance:
    """How one model estimates one contrast, under each candidate."""

    diagnostics: Diagnostics
    #: The most that the estimate can be moved by responses of size 1 whose true contrast is 0.
    leak: FloatArray
    #: The t statistic of a model that knows the response; 0 for a null candidate.
    ideal_t: FloatArray

    @property
    def bias(self) -> FloatArray:
        """Bias as a share of the true effect (C_b)."""
        return self.diagnostics.contrast_bias[:, 0]

    @property
    def variance_ratio(self) -> FloatArray:
        """Estimated variance over that of a model that knows the response (1 + CV_Δ)."""
        return 1 + self.diagnostics.variance_change[:, 0]

    @property
    def spread(self) -> float:
        """The range of the mean estimate over the candidates, as a share of the true effect."""
        return float(np.ptp(self.bias[self.ideal_t != 0]))

    @property
    def t_kept(self) -> FloatArray:
        """The bound on the mean t as a share of ``ideal_t``, for the candidates with an effect."""
        active = self.ideal_t != 0
        return self.diagnostics.expected_t[active, 0] / self.ideal_t[active]

    @cached_property
    def roc(self) -> tuple[FloatArray, FloatArray]:
        """Error rates for the hardest candidate, scaled so that a known response has t = 3."""
        hardest = int(np.flatnonzero(self.ideal_t)[self.t_kept.argmin()])
        return self.diagnostics.roc(hardest, scale=ROC_T / self.ideal_t[hardest])


def assess(
    run: WhitenedRun, columns: FloatArray, readout: FloatArray, rows: FloatArray
) -> list[Performance]:
    """Judge whitened ``columns`` for each contrast."""
    kept = independent_columns(columns, 1e-9)
    columns, contrasts = columns[:, kept], (rows @ readout)[:, kept]
    basis, triangle = np.linalg.qr(columns)
    gains = np.tensordot(contrasts @ np.linalg.solve(triangle, basis.T), run.signals, axes=1)
    found = []
    for row, contrast, gain, ideal in zip(
        rows, contrasts, gains, run.ideal_variance(rows).T, strict=True
    ):
        # The smallest responses that give this contrast, sized like the optimiser's candidates.
        pattern = row * run.amplitudes**2
        pattern /= np.linalg.norm(pattern / run.amplitudes)
        signals, effect = np.einsum("njm,j->nm", run.signals, pattern), row @ pattern
        effects = np.full(len(ideal), effect)
        truth = Candidates(signals, effects, ideal, run.responses.weights, EVEN_PHI)
        # In these units effects are comparable, though a modulator's scale is arbitrary.
        sized, gain = row * run.amplitudes, gain * run.amplitudes[:, None]
        stray = gain - np.outer(sized, sized @ gain) / (sized @ sized)
        diagnostics = diagnose_factored(
            basis, triangle, contrast[:, None], truth, run.dof - len(kept)
        )
        leak = np.abs(stray).sum(axis=0) / np.abs(sized).max()
        found.append(Performance(diagnostics, leak, effect / np.sqrt(ideal)))
    return found
