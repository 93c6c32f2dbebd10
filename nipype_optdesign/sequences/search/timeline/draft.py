"""A short search in plain NumPy, which spares a first run the wait for numba's compiler.

It makes the moves of the compiled search, but works each run's information out afresh.
"""

import numpy as np

from ....model.arrays import FloatArray, IntArray
from ...criteria.plan import ScoringPlan
from ...experiment.designs import Design
from ...experiment.moves import CODE, ENTRY, N_DRAWS, misspacing, place, propose
from ...rules.order import counterbalance_score
from ..annealing import Walk, WalkSettings
from ..cooling import adapt
from .kernels import repeats_a_run
from .space import TimelineSpace

#: Nanoseconds, by the cost model, that a default draft takes at most.
_WORK = 1e9
_MOST_SWEEPS = 200


class DraftSpace(TimelineSpace):
    """The designs of :class:`~.timeline.TimelineSpace`, searched without compiled code."""

    def steps(self, plan: ScoringPlan) -> int:
        model, n_events = self._model, self._n_events / len(self._runs)
        drawing = 10 * n_events * model.responses.shape[-1] * model.sizes.sum()
        products = len(plan.blocks) * plan.width * self._runs[:, 1].mean() * (8 + plan.width / 8)
        cost = 8e4 * (1 + len(plan.blocks)) + drawing + products
        return round(min(_MOST_SWEEPS * self._n_events, _WORK / cost))

    def _information(self, run: IntArray, k: int) -> FloatArray:
        model, width = self._model, self._plan.width
        (_, n_scans, length), reach = model.runs[k], model.responses.shape[-1]
        events = model.events[run[ENTRY]]
        shown = np.nonzero(events[:, :, 0] >= 0)
        column, shape, _, row = events[shown].T
        position = run[row, shown[0]] / model.tr
        heights = model.heights[run[ENTRY]][shown][:, None, None]
        first = np.ceil(position - 1e-9).astype(np.int64)
        phase = ((first - position) * (model.responses.shape[2] - 1) + 0.5).astype(np.int64)
        scans = np.minimum(first[:, None, None] + np.arange(reach), n_scans)
        result = np.empty((len(model.sizes), width, width))
        for b, size in enumerate(model.sizes):
            cells = (column[:, None] * size + np.arange(size))[:, :, None] * (n_scans + 1) + scans
            values = heights * model.responses[b, shape, phase, :size]
            series = np.bincount(cells.ravel(), values.ravel(), width * (n_scans + 1))
            series = series.reshape(width, -1)[:, :n_scans]
            white = series * model.bands[b, 0, :n_scans]
            for lag in range(1, min(model.bands.shape[1], n_scans)):
                white[:, lag:] += model.bands[b, lag, lag:n_scans] * series[:, :-lag]
            drift = white @ model.drift[length, b, :, :n_scans].T
            result[b] = white @ white.T - drift @ drift.T
        return result

    def walk(self, design: Design, settings: WalkSettings, stop: IntArray) -> Walk[Design]:
        timing, extras = self.experiment.timing, self.experiment.extras
        (runs, compared), (order, weight) = self._packed(design), extras.balancing
        rng = np.random.default_rng(settings.seed)

        def measure(run: IntArray, k: int) -> tuple[FloatArray, float]:
            balance = counterbalance_score.py_func(run[CODE], len(timing.rules) - 1, order)
            return self._information(run, k), balance

        def goal(measures: list[tuple[FloatArray, float]]) -> float:
            information, balance = (np.add.reduce(x) for x in zip(*measures, strict=True))
            value = float(self._plan.values(information).min())
            return value ** (1 - weight) * max(balance / len(runs), 1e-12) ** weight

        measures = [measure(run, k) for k, run in enumerate(runs)]
        value = best_value = goal(measures)
        best, temperature, steps = runs.copy(), settings.temperature, 0
        while steps < settings.steps and not stop[0]:
            steps += 1
            draws = rng.random(N_DRAWS + 2).tolist()
            k = int(draws[-1] * len(runs))
            new, n = runs[k].copy(), int(self._runs[k, 0])
            low, high = propose(timing, self._extras, runs[k], new, n, draws)
            allowed = place(timing, runs[k], new, low, high)
            if not allowed or (new == runs[k]).all() or repeats_a_run(runs, k, new, compared):
                continue
            if extras.spaced and misspacing(extras, new, n, low, high):
                continue
            changed = [*measures[:k], measure(new, k), *measures[k + 1 :]]
            found = goal(changed)
            keep = found >= value * draws[-2] ** temperature
            temperature = adapt.py_func(temperature, keep and found < value, settings.acceptance)
            if keep:
                runs[k], measures, value = new, changed, found
            if value > best_value:
                best, best_value = runs.copy(), value
        return Walk(
            self._unpacked(runs), value, self._unpacked(best), best_value, temperature, steps
        )
