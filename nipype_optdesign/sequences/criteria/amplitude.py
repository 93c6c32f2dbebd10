"""Alghamdi's (2019, chapter 4) amplitude of a canonical response and its derivative."""

import itertools
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from .bases import with_derivative
from .criterion import Criterion, grid, unit_range
from .plan import InformationBlock, ParameterView, ScoringPlan
from .scoring import Floats, Ints

_RATIO_STEP = 0.5
_MAX_POINTS = 10_000


class LocalAmplitude(Criterion):
    """The efficiency of the amplitudes (eq. 4.14) at each point of a grid of ratios."""

    name = "amplitude"
    default_optimality = "D"

    @cached_property
    def ratios(self) -> Floats:
        """Each view's ratio of derivative to canonical response (eta) for each condition.

        Infinity stands for no canonical part. Where the full grid is too large, the levels are
        the range's ends and middle; past that, a fixed sample of their combinations.
        """
        low, high = self.options.ratio_range
        extra = [np.inf] if self.options.amplitude_method == "IA" else []
        fine = np.r_[grid(low, high, _RATIO_STEP), extra]
        coarse = np.unique([low, (low + high) / 2, high, *extra])
        for levels in (fine, coarse):
            if len(levels) ** self.n_conditions <= _MAX_POINTS:
                return np.array(list(itertools.product(levels, repeat=self.n_conditions)))
        sample = np.random.default_rng(0).choice(coarse, (_MAX_POINTS // 5, self.n_conditions))
        return np.unique(np.vstack([np.outer(fine, np.ones(self.n_conditions)), sample]), axis=0)

    def build(self) -> ScoringPlan:
        basis, angles = with_derivative(self.hrf), np.arctan(self.ratios)
        # The amplitude's gradient (eqs. 4.9, 4.10) is the unit vector at that angle.
        gradients = np.stack([np.cos(angles), np.sin(angles)], axis=2)
        estimands = (self.rows[None, :, :, None] * gradients[:, None]).reshape(
            len(angles), len(self.rows), -1
        )
        blocks = [InformationBlock(basis, range(2), ar) for ar in self.noises]
        views = [ParameterView(2 * self.n_conditions, estimand) for estimand in estimands]
        return self.crossing(blocks, views, self.per_contrast)

    @cached_property
    def places(self) -> tuple[Floats, Floats]:
        doubled = 2 * np.arctan(self.ratios)
        noises = unit_range(np.arange(len(self.noises), dtype=float)[:, None])
        return noises, np.hstack([np.cos(doubled), np.sin(doubled)]) / 2

    def describe(self, scenario: int) -> dict[str, Any]:
        ratios = self.ratios[scenario % len(self.ratios)].tolist()
        finite = [ratio if np.isfinite(ratio) else None for ratio in ratios]
        return {"ratios": finite, **super().describe(scenario)}


class Amplitude(LocalAmplitude, name="amplitude"):
    """The least efficiency relative to each point's locally optimal design (eq. 4.17)."""

    relative = True

    def _representatives(self) -> tuple[Floats, Ints]:
        if not self.exchangeable:
            return self.ratios, np.arange(len(self.ratios))
        ratios, index = np.unique(np.sort(self.ratios, axis=1), axis=0, return_inverse=True)
        return ratios, index.ravel()

    def reference_problems(self) -> list[Criterion]:
        local = self.related(LocalAmplitude, self.options)
        local.ratios = self._representatives()[0]
        return [local]

    def build(self) -> ScoringPlan:
        plan, best = super().build(), self.known_references()[0].values
        best = best.reshape(len(self.noises), -1)[:, self._representatives()[1]]
        return replace(plan, weight=plan.weight / best.reshape(-1, 1))
