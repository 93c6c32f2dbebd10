"""Worst cases under the nonlinear model of Kao, Majumdar, Mandal and Stufken (2013)."""

import itertools
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import InputError
from ...model.arrays import BoolArray
from .bases import HRFBasis, Shapes, with_changes
from .criterion import MAX_SCENARIOS, Criterion, Score, grid, unit_range
from .plan import InformationBlock, ParameterView, ScoringPlan, Term
from .scoring import Floats, Ints, fill_values, workspace

_SHAPE_STEP = 0.1
_N_ANGLES = 20
_MAX_GRID_CONDITIONS = 3
_N_SAMPLED_DIRECTIONS = 160


def _distinct(directions: Floats) -> tuple[Floats, Ints]:
    """Directions up to their sign, each once, and where each given one went."""
    rounded = directions.round(9)
    leading = rounded[np.arange(len(rounded)), (rounded != 0).argmax(axis=1)]
    signs = np.where(leading < 0, -1.0, 1.0)[:, None]
    _, first, index = np.unique(
        rounded * signs + 0.0, axis=0, return_index=True, return_inverse=True
    )
    return (directions * signs)[first], index.ravel()


def hemisphere(n_conditions: int) -> Floats:
    """Unit vectors of amplitudes (theta); by Lemma 2 their length and sign don't matter.

    Up to three conditions this is the paper's grid of 0.05 pi in each angle. Beyond, it is each
    condition alone, all alike, and a fixed sample of patterns of -1, 0 and 1.
    """
    if n_conditions <= _MAX_GRID_CONDITIONS:
        steps = np.pi * (np.arange(1, _N_ANGLES + 1) / _N_ANGLES - 0.5)
        angles = np.array(list(itertools.product(steps, repeat=n_conditions - 1)))
        ones = np.ones((len(angles), 1))
        sines = np.hstack([ones, np.sin(angles)]).cumprod(axis=1)
        directions = np.hstack([np.cos(angles), ones]) * sines
    else:
        if 3**n_conditions < 2.5 * _N_SAMPLED_DIRECTIONS:
            patterns = np.array(list(itertools.product((-1, 0, 1), repeat=n_conditions)))
        else:
            patterns = np.random.default_rng(0).integers(
                -1, 2, (_N_SAMPLED_DIRECTIONS, n_conditions)
            )
        directions = np.vstack([np.eye(n_conditions), np.ones(n_conditions), patterns])
        directions = directions[directions.any(axis=1)]
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return _distinct(directions)[0]


class Maximin(Criterion, name="maximin"):
    """The least efficiency over HRF shapes and amplitudes (eq. 2.3).

    The A version is the paper's 1 / trace, with no factor for the number of conditions.
    """

    on_grid_only = False

    @cached_property
    def shapes(self) -> Shapes | HRFBasis:
        """The grid of HRF shapes, or the user's own, with three functions each."""
        if self.table is not None:
            return HRFBasis(with_changes(self.table))
        ranges = (self.options.peak_range, self.options.onset_range)
        peaks, onsets = (grid(low, high, _SHAPE_STEP) for low, high in ranges)
        return Shapes(peaks, onsets)

    @cached_property
    def _points(self) -> list[dict[str, float]]:
        """Each shape's parameters."""
        if isinstance(self.shapes, HRFBasis):
            return [{"curve": k + 1} for k in range(self.shapes.hrf.n_functions // 3)]
        pairs = itertools.product(self.shapes.peaks.tolist(), self.shapes.onsets.tolist())
        return [{"peak": peak, "onset": onset} for peak, onset in pairs]

    @cached_property
    def directions(self) -> Floats:
        """The amplitudes of each view. By Lemma 1, zero is never the worst."""
        return hemisphere(self.n_conditions)

    @cached_property
    def _blocks(self) -> tuple[InformationBlock, ...]:
        n_scenarios = len(self.noises) * len(self._points) * len(self.directions)
        n_values = len(self.noises) * len(self._points) * (3 * self.n_conditions) ** 2
        if n_scenarios > MAX_SCENARIOS or n_values > 6 * MAX_SCENARIOS:
            raise InputError(
                f"{len(self._points):,} HRF shapes, {len(self.noises)} AR coefficients and "
                f"{self.n_conditions} conditions are too many (the limit is {MAX_SCENARIOS:,} "
                "grid points). Narrow --peak-range, --onset-range or --ar-range."
            )
        starts = range(0, 3 * len(self._points), 3)
        return tuple(
            InformationBlock(self.shapes, range(s, s + 3), ar) for ar in self.noises for s in starts
        )

    def view(self, theta: Floats) -> ParameterView:
        """The linearised model: a column a condition, and two for the shape that all share."""
        q = self.n_conditions
        n_shared = 2 if theta.any() else 0
        target = np.column_stack([np.arange(q), np.full(q, q), np.full(q, q + 1)])
        factor = np.column_stack([np.ones(q), theta, theta])
        estimand = np.hstack([self.rows, np.zeros((len(self.rows), n_shared))])
        return ParameterView(3 * q, estimand, target.ravel() % (q + n_shared), factor.ravel())

    @property
    def _weight(self) -> float:
        return 1.0 if self.determinant else 1 / len(self.rows)

    def build(self) -> ScoringPlan:
        views = tuple(self.view(theta) for theta in self.directions)
        return self.crossing(self._blocks, views, self._weight)

    def _shape(self, block: int) -> dict[str, float]:
        return self._points[block % len(self._points)]

    @cached_property
    def places(self) -> tuple[Floats, Floats]:
        blocks = [(*self._shape(k).values(), *block.ar[:1]) for k, block in enumerate(self._blocks)]
        outer = np.einsum("va,vb->vab", self.directions, self.directions)
        return unit_range(np.array(blocks)), outer.reshape(len(outer), -1)

    def reduced_space(self) -> BoolArray:
        """Kao's Theta_0: amplitudes in falling order of size."""
        rises = np.diff(np.abs(self.directions), axis=1).max(axis=1, initial=0.0)
        return rises[self.plan.view[:, 0]] < 1e-9

    def describe(self, scenario: int) -> dict[str, Any]:
        block, view = divmod(scenario, len(self.directions))
        amplitudes = (self.directions[view].round(6) + 0.0).tolist()
        return {**self._shape(block), "amplitudes": amplitudes, **super().describe(scenario)}

    def assess(self, matrices: Floats) -> Score:
        score = super().assess(matrices)
        if self.on_grid_only or self.n_conditions <= _MAX_GRID_CONDITIONS or score.value == 0:
            return score
        return self._between_directions(score, matrices)

    def lower_bounds(self, matrices: Floats) -> Floats:
        """For each block, a value that no amplitudes at all can bring the design below.

        Whatever the amplitudes, the shape costs a plane within the 2Q derivative columns. No
        plane costs more than that of the two largest generalised eigenvalues (Ky Fan).
        """
        own = np.arange(3 * self.n_conditions) % 3 == 0
        inverse = np.linalg.inv(matrices[:, own][:, :, own])
        cross = matrices[:, own][:, :, ~own]
        left = matrices[:, ~own][:, :, ~own] - cross.transpose(0, 2, 1) @ inverse @ cross
        spread, axes = np.linalg.eigh(left)
        sound = spread[:, 0] > 1e-10 * spread[:, -1]
        leak = self.rows @ inverse @ cross @ axes / np.sqrt(np.maximum(spread, 1e-100))[:, None]
        base = self.rows @ inverse @ self.rows.T
        if self.determinant:
            leak = np.linalg.solve(np.linalg.cholesky(base), leak)
        costs = np.linalg.svd(leak, compute_uv=False)[:, :2] ** 2
        if self.determinant:
            volume = np.linalg.slogdet(base)[1] + np.log1p(costs).sum(axis=1)
            return sound * np.exp(-volume / len(self.rows))
        return sound / (np.trace(base, axis1=1, axis2=2) + costs.sum(axis=1))

    def _between_directions(self, score: Score, matrices: Floats) -> Score:
        """Descend over the whole sphere from the worst sampled directions."""
        values = score.values.reshape(len(self._blocks), -1)
        bounds = self.lower_bounds(matrices)
        # Start from many directions at the worst shapes, and from one at others that could
        # still hold the minimum.
        ranked = np.argsort(np.where(bounds < score.value, values.min(axis=1), np.inf))
        others = np.union1d(ranked[:16], np.argsort(bounds)[:8])
        starts = [(b, v) for b in ranked[:3] for v in np.argsort(values[b])[1:9]]
        block, view = np.array(starts + [(b, values[b].argmin()) for b in others]).T
        theta, worst = self._descend(matrices, block, self.directions[view], values[block, view])

        order = np.argsort(worst)
        distinct = [order[0]]
        for k in order:
            if np.abs(theta[distinct] @ theta[k]).max() < 0.9:
                distinct.append(k)
        found = tuple(
            (Term(self._blocks[block[k]], self.view(theta[k]), self._weight),) for k in distinct[:4]
        )
        point = self.describe(int(block[order[0]]) * len(self.directions))
        point["amplitudes"] = _distinct(theta[order[:1]])[0][0].round(6).tolist()
        details = {"worst_case": point, "lower_bound": float(bounds.min())}
        return replace(score, value=float(worst[order[0]]), details=details, off_grid=found)

    def _descend(
        self, matrices: Floats, block: Ints, theta: Floats, worst: Floats
    ) -> tuple[Floats, Floats]:
        """Follow each start downhill: a finite-difference gradient, then a line search."""
        rows, q = np.arange(len(block)), self.n_conditions
        one = self.plan.with_scenarios([self.plan.scenario(0)]).cases
        work = workspace(one).matrix

        def values_at(points: Floats) -> Floats:
            flat, n = points.reshape(-1, q), points.shape[0] * points.shape[1]
            cases = one._replace(
                block=np.repeat(block, points.shape[1]).reshape(n, 1),
                viewed=np.arange(n).reshape(n, 1),
                weight=np.full((n, 1), self._weight),
                factor=np.stack([np.ones_like(flat), flat, flat], axis=2).reshape(n, -1),
                sizes=np.repeat(one.sizes, n, axis=0),
                target=np.repeat(one.target, n, axis=0),
                estimand=np.repeat(one.estimand, n, axis=0),
            )
            values = np.empty(n)
            fill_values(matrices, cases, np.arange(n), work, values)
            return values.reshape(points.shape[:2])

        previous = theta
        for _ in range(60):
            slope = values_at(theta[:, None] + 1e-6 * np.eye(q)) - worst[:, None]
            slope /= np.maximum(np.linalg.norm(slope, axis=1, keepdims=True), 1e-300)
            trials = theta[:, None] - slope[:, None] * np.r_[0, 0.4 ** np.arange(8)][:, None]
            # Repeating the last step as well gets along narrow valleys.
            trials = np.concatenate([trials, trials + (theta - previous)[:, None]], axis=1)
            trials /= np.linalg.norm(trials, axis=2, keepdims=True)
            values = values_at(trials)
            best = values.argmin(axis=1)
            gain = 1 - values[rows, best] / np.maximum(worst, 1e-300)
            previous, theta, worst = theta, trials[rows, best], values[rows, best]
            if gain.max() < 1e-7:
                break
        return theta, worst


class MaximinEfficient(Maximin, name="maximin-efficient"):
    """The least efficiency relative to each point's locally optimal design (eq. 2.4)."""

    relative = True

    @cached_property
    def directions(self) -> Floats:
        """The hemisphere and zero, which can be the worst in relative terms."""
        return np.vstack([np.zeros(self.n_conditions), hemisphere(self.n_conditions)])

    def _representatives(self) -> tuple[Floats, Ints]:
        """By Lemma A.2, amplitudes that differ only in order have the same best value."""
        if not self.exchangeable:
            return self.directions, np.arange(len(self.directions))
        order = np.argsort(-np.abs(self.directions).round(9), axis=1, kind="stable")
        return _distinct(np.take_along_axis(self.directions, order, axis=1))

    def reference_problems(self) -> list[Criterion]:
        local = self.related(Maximin, self.options)
        local.shapes, local.directions = self.shapes, self._representatives()[0]
        local.on_grid_only = True
        return [local]

    def _best(self) -> Floats:
        values = self.known_references()[0].values
        return values.reshape(len(self._blocks), -1)[:, self._representatives()[1]]

    def build(self) -> ScoringPlan:
        plan = super().build()
        return replace(plan, weight=plan.weight / self._best().reshape(-1, 1))

    def _between_directions(self, score: Score, matrices: Floats) -> Score:
        # By Lemma 1, the best value at zero is at least that at any other amplitudes.
        bound = float((self.lower_bounds(matrices) / self._best().max(axis=1)).min())
        return replace(score, details={**score.details, "lower_bound": bound})
