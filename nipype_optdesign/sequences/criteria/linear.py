"""Criteria of the linear model: detection, estimation of the HRF, and their mix."""

import math
from collections import defaultdict
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import InputError
from ...model.noise.autoregressive import autocovariance
from .bases import HRFBasis, Lags
from .criterion import MAX_PARAMETERS, Criterion, Score
from .plan import InformationBlock, ParameterView, Scenario, ScoringPlan, Term
from .scoring import Floats

_MIN_LAG_SPACING = 0.05

# Up to this many parameters, a search can afford the exact criterion at every step.
_EXACT_PARAMETERS = 100


def common_step(*times: float) -> float:
    """The greatest step that divides all ``times``, in exact arithmetic (the papers' delta T)."""
    exact = [Fraction(time).limit_denominator(1_000_000) for time in times]
    denominator = math.lcm(*(time.denominator for time in exact))
    return math.gcd(*(int(time * denominator) for time in exact)) / denominator


class Detection(Criterion, name="detection"):
    """The efficiency of the amplitudes of a known HRF."""

    def build(self) -> ScoringPlan:
        basis = HRFBasis(self.hrf)
        view = ParameterView(self.n_conditions, self.contrasts)
        blocks = [InformationBlock(basis, range(1), ar) for ar in self.noises]
        return self.crossing(blocks, [view], self.per_contrast)


class Estimation(Criterion, name="estimation"):
    """The efficiency of the HRF's heights, in a finite impulse response model."""

    way_out = "Make the runs longer, or give a wider --lag-spacing."

    @cached_property
    def lags(self) -> Lags:
        """The model's lags."""
        times = (self.tr,) if self.isi is None else (self.tr, self.isi, *self.shifts)
        spacing = self.options.lag_spacing or common_step(*times)
        lags = Lags(max(spacing, 1e-9))
        if spacing < _MIN_LAG_SPACING or lags.n_lags * self.n_conditions > MAX_PARAMETERS:
            grid = f"TR {self.tr:g} s" + (f" and ISI {self.isi:g} s" if self.isi else "")
            enough = max(self.tr, math.ceil(330 * self.n_conditions / MAX_PARAMETERS) / 10)
            raise InputError(
                f"With {grid}, lags {spacing:g} s apart make {lags.n_lags * self.n_conditions:,} "
                f"parameters; the limits are {MAX_PARAMETERS:,} and {_MIN_LAG_SPACING} s. "
                f"Give a wider spacing, such as --lag-spacing {enough:g}."
            )
        return lags

    def _term(self, basis: Lags, lags: range, ar: tuple[float, ...], weight: float) -> Term:
        rows: Any = None if self.contrasts is None else np.kron(self.contrasts, np.eye(len(lags)))
        return Term(
            InformationBlock(basis, lags, ar),
            ParameterView(self.n_conditions * len(lags), rows),
            weight,
        )

    def build(self) -> ScoringPlan:
        lags = range(self.lags.n_lags)
        terms = [(self._term(self.lags, lags, ar, self.per_contrast),) for ar in self.noises]
        return ScoringPlan.of(terms, self.options.drift, self.determinant)

    def surrogate(self) -> ScoringPlan | None:
        """Alghamdi's (2019, section 3.1) subsample, lags one ISI apart, and what it misses.

        Lags that differ by no multiple of the ISI never share a scan, so the model falls into
        nearly independent parts. Those are of only m_TR kinds and two lengths; one of each is kept.
        A part sees too few scans to feel the drift, which competes with the sum of all parts. So
        that sum, a model with one height an ISI, is a term too.
        """
        n_lags, spacing = self.lags.n_lags, self.lags.spacing
        period = round((self.isi or 0) / spacing)
        if not 1 < period < n_lags or abs(period * spacing - (self.isi or 0)) > 1e-9:
            return None
        if n_lags * self.n_conditions <= _EXACT_PARAMETERS * (1 if period > 3 else 3):
            return None
        # Each part sees every slot, or every m_TR-th one when the TR doesn't divide the ISI.
        n_kinds = min(math.ceil(self.tr / spacing - 1e-9), period)
        alike = defaultdict(list)
        for lags in (range(first, n_lags, period) for first in range(period)):
            alike[lags.start % n_kinds, len(lags)].append(lags)
        summed, n_summed = Lags(period * spacing), round(n_lags / period)
        scenarios = []
        for ar in self.noises:
            # A part alone takes its neighbours' heights as known, which hides the noise they share.
            shared = (1 + np.dot(ar, ar)) * autocovariance(ar)[0] if spacing <= self.tr else 1.0
            each = shared * (1 - 1 / period) / n_lags
            terms = [
                self._term(self.lags, kind[len(kind) // 2], ar, each * sum(map(len, kind)))
                for kind in alike.values()
            ]
            scenarios.append((*terms, self._term(summed, range(n_summed), ar, 1.0)))
        return ScoringPlan.of(scenarios, self.options.drift, self.determinant, len(scenarios[0]))

    def assess(self, matrices: Floats) -> Score:
        score = super().assess(matrices)
        score.details.update(lag_spacing=self.lags.spacing, n_lags=self.lags.n_lags)
        return score


class Mix(Criterion, name="mix"):
    """A weighted sum of detection and estimation, each as a fraction of its best value."""

    relative = True
    way_out = Estimation.way_out

    @cached_property
    def _parts(self) -> list[Criterion]:
        """Estimation and detection in turn, under each noise."""
        return [
            self.related(kind, options)
            for options in (replace(self.options, ar=ar, ar_range=None) for ar in self.noises)
            for kind in (Estimation, Detection)
        ]

    def reference_problems(self) -> list[Criterion]:
        return self._parts

    def _joined(self, plans: list[ScoringPlan], best: list[float]) -> ScoringPlan:
        shares = (1 - self.options.detection_weight, self.options.detection_weight)
        scenarios: list[Scenario] = [()] * len(self.noises)
        for k, plan in enumerate(plans):
            scale = shares[k % 2] / best[k]
            scale = 1 / max(scale, 1e-100) if plan.n_pooled else scale
            scenarios[k // 2] += tuple(
                t._replace(weight=t.weight * scale) for t in plan.scenario(0)
            )
        return ScoringPlan.of(scenarios, self.options.drift, self.determinant, plans[0].n_pooled)

    def build(self) -> ScoringPlan:
        best = [float(reference.values[0]) for reference in self.known_references()]
        return self._joined([part.plan for part in self._parts], best)

    def surrogate(self) -> ScoringPlan | None:
        cheaper = [part.surrogate() for part in self._parts]
        if not any(cheaper):
            return None
        plans = [plan or part.plan for plan, part in zip(cheaper, self._parts, strict=True)]
        return self._joined(plans, [reference.surrogate for reference in self.known_references()])

    def assess(self, matrices: Floats) -> Score:
        score = super().assess(matrices)
        worst = int(score.values.argmin())
        parts: dict[str, Any] = {}
        for t, block in enumerate(self.plan.block[worst]):
            part, best = self._parts[2 * worst + t], self.known_references()[2 * worst + t]
            value = float(part.plan.values(matrices[block : block + 1])[0])
            parts |= {part.name: value, f"best_{part.name}": float(best.values[0])}
        score.details.update(parts)
        return score
