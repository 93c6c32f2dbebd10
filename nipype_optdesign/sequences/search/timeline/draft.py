"""A short search in plain NumPy, which spares a first run the wait for numba's compiler.

It makes the moves of the compiled search, but works each run's information out afresh.
"""

import numpy as np

from ....model.arrays import FloatArray, IntArray
from ...criteria.plan import ScoringPlan
from ...experiment.designs import Design
from ...rules.order import counterbalance_score, obeys_rules
from ..annealing import Walk, WalkSettings
from ..cooling import adapt
from .moves import N_DRAWS, place, propose, repeats_a_run
from .space import TimelineSpace, unpacked

#: Nanoseconds, by the cost model, that a default draft takes at most.
_WORK = 1e9
_MOST_SWEEPS = 200


class DraftSpace(TimelineSpace):
    """The designs of :class:`~.timeline.TimelineSpace`, searched without compiled code."""

    def steps(self, plan: ScoringPlan) -> int:
        model, n_events = self._model, self._shapes.shape[1] * self.experiment.rules.n_slots
        drawing = 10 * n_events * model.responses.shape[-1] * model.sizes.sum()
        products = len(plan.blocks) * plan.width * self.experiment.n_scans * (8 + plan.width / 8)
        cost = 8e4 * (1 + len(plan.blocks)) + drawing + products
        return round(min(_MOST_SWEEPS * n_events * self.experiment.n_runs, _WORK / cost))

    def _information(self, run: IntArray) -> FloatArray:
        model, width = self._model, self._plan.width
        n_scans, reach = self.experiment.n_scans, model.responses.shape[-1]
        events = model.events[run[0]]
        shown = events[:, :, 0] >= 0
        column, shape, _ = events[shown].T
        position = run[1 + events.shape[1] :].T[shown] / model.tr
        first = np.ceil(position - 1e-9).astype(np.int64)
        phase = ((first - position) * (model.responses.shape[2] - 1) + 0.5).astype(np.int64)
        scans = np.minimum(first[:, None, None] + np.arange(reach), n_scans)
        result = np.empty((len(model.sizes), width, width))
        for b, size in enumerate(model.sizes):
            cells = (column[:, None] * size + np.arange(size))[:, :, None] * (n_scans + 1) + scans
            values = model.responses[b, shape, phase, :size]
            series = np.bincount(cells.ravel(), values.ravel(), width * (n_scans + 1))
            series = series.reshape(width, -1)[:, :n_scans]
            white = series * model.bands[b, 0]
            for lag in range(1, min(model.bands.shape[1], n_scans)):
                white[:, lag:] += model.bands[b, lag, lag:] * series[:, :-lag]
            drift = white @ model.drift[b].T
            result[b] = white @ white.T - drift @ drift.T
        return result

    def walk(self, design: Design, settings: WalkSettings, stop: IntArray) -> Walk[Design]:
        rules, onset = self.experiment.rules, 1 + design.gaps.shape[2]
        (timing, runs), (order, weight) = self._packed(design), rules.balancing
        rng = np.random.default_rng(settings.seed)

        def measure(run: IntArray) -> tuple[FloatArray, float]:
            balance = counterbalance_score.py_func(run[0], rules.n_conditions, order)
            return self._information(run), balance

        def goal(measures: list[tuple[FloatArray, float]]) -> float:
            information, balance = (np.add.reduce(x) for x in zip(*measures, strict=True))
            value = float(self._plan.values(information).min())
            return value ** (1 - weight) * max(balance / len(runs), 1e-12) ** weight

        for run in runs:
            place.py_func(timing, run, 0, run.shape[1], 0)
        measures = [measure(run) for run in runs]
        value = best_value = goal(measures)
        best, temperature, steps = runs.copy(), settings.temperature, 0
        while steps < settings.steps and not stop[0]:
            steps += 1
            draws = rng.random(N_DRAWS + 2).tolist()
            k = int(draws[-1] * len(runs))
            new = runs[k].copy()
            low, high = propose.py_func(timing, runs[k], new, draws)
            if (new == runs[k]).all() or repeats_a_run.py_func(runs, k, new, timing.compared):
                continue
            if rules.restricts_order and not obeys_rules.py_func(new[0], rules.table):
                continue
            place.py_func(timing, new, low, high, runs[k, onset, low] - runs[k, 1, low])
            changed = [*measures[:k], measure(new), *measures[k + 1 :]]
            found = goal(changed)
            keep = found >= value * draws[-2] ** temperature
            temperature = adapt.py_func(temperature, keep and found < value, settings.acceptance)
            if keep:
                runs[k], measures, value = new, changed, found
            if value > best_value:
                best, best_value = runs.copy(), value
        return Walk(unpacked(runs), value, unpacked(best), best_value, temperature, steps)
