"""A run's candidates in the space where they are optimised: whitened, with nuisance removed.

Projecting the nuisance columns out gives the same estimates as fixing them in the design.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...model.arrays import FloatArray
from ...options.matrix import ResponseOptions
from ..candidates import EVEN_PHI, Candidates
from ..optimiser.solver import ColumnChoice, relative_gap
from ..responses import Responses

DEFAULT_BIAS_WEIGHT = 100.0

#: The t statistic of a candidate on its own, unless its signal-to-noise ratio is given.
_TYPICAL_T = 10.0


@dataclass(frozen=True, eq=False)
class WhitenedRun:
    """``signals`` and ``canonical`` are those of ``responses``, whitened and less the nuisance."""

    responses: Responses
    signals: FloatArray
    canonical: FloatArray
    n_nuisance: int
    options: ResponseOptions

    @property
    def dof(self) -> int:
        """Degrees of freedom before any column of interest is fitted."""
        return len(self.signals) - self.n_nuisance

    @cached_property
    def amplitudes(self) -> FloatArray:
        """Each effect's size over the noise's standard deviation (β/σ)."""
        if self.options.signal_to_noise:
            return np.full(self.signals.shape[1], self.options.signal_to_noise)
        return _TYPICAL_T / np.sqrt(np.sum(self.signals**2, axis=0) @ self.responses.weights)

    @cached_property
    def _ideal_covariance(self) -> FloatArray:
        scaled = self.signals.transpose(2, 0, 1) * self.amplitudes
        information = scaled.transpose(0, 2, 1) @ scaled
        # The floor gives a huge, finite variance to a response that falls outside the run.
        floor = 1e-12 * np.einsum("mjj->j", information) / len(information)
        return np.linalg.inv(information + np.diag(floor)) * np.outer(
            self.amplitudes, self.amplitudes
        )

    def ideal_variance(self, rows: FloatArray) -> FloatArray:
        """Each contrast's variance if the response were known: candidates by contrasts."""
        return np.sum((self._ideal_covariance @ rows.T) * rows.T, axis=1)

    def phi(self, effects: FloatArray, ideal_variance: FloatArray) -> FloatArray:
        """φ by the options, for effects and variances given as candidates by contrasts."""
        given = self.options.phi or self.responses.phi
        signals = np.zeros((1, len(effects)))
        base = Candidates(signals, effects, ideal_variance, self.responses.weights, EVEN_PHI)
        if given is not None:
            return replace(base, phi=np.asarray(given)).phi
        weight = self.options.bias_weight or DEFAULT_BIAS_WEIGHT
        return base.with_phi(self.options.phi_rule, weight).phi

    def candidates(self, rows: FloatArray) -> Candidates:
        """Each effect responding alone in each way, and so a null for contrasts without it."""
        n_scans, n_effects, _ = self.signals.shape
        ideal = self.ideal_variance(rows)
        targets = (rows * self.amplitudes).T
        # Every effect's candidates carry a share of the variance's weight; count it once.
        phi = self.phi(
            np.broadcast_to(np.linalg.norm(targets, axis=0), ideal.shape), n_effects * ideal
        )
        return Candidates(
            (self.signals * self.amplitudes[:, None]).reshape(n_scans, -1),
            np.repeat(targets, len(ideal), axis=0),
            np.tile(ideal, (n_effects, 1)),
            np.tile(self.responses.weights, n_effects),
            np.tile(phi, (n_effects, 1)),
        )


@dataclass(frozen=True, eq=False)
class OptimisedColumns:
    """The optimised part of a design."""

    #: Scans by columns, not whitened. Each effect's own column comes first, in order.
    values: FloatArray
    names: list[str]
    #: The weights on these columns that estimate each effect: effects by columns.
    readout: FloatArray
    objective: float
    #: Gives the lower bound, which for many conditions costs more than the search.
    find_bound: Callable[[], float]
    #: The objective at each number of columns that was tried.
    tried: dict[int, float]
    #: Shared layout: each basis function as a mixture of the candidates and the canonical HRF.
    mixing: FloatArray | None = None

    @classmethod
    def chosen(cls, choice: ColumnChoice, values: FloatArray, names: list[str]) -> Self:
        best, tried = choice.solution, choice.objectives
        return cls(values, names, best.contrasts.T, best.objective, lambda: best.bound, tried)

    @cached_property
    def bound(self) -> float:
        return self.find_bound()

    @property
    def gap(self) -> float:
        """How far the objective is above the bound, as a share of the bound."""
        return relative_gap(self.objective, self.bound)
