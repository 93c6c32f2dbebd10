"""Trials in continuous time as a space for the annealer: any gaps, parts and breaks."""

from __future__ import annotations

import math

import numpy as np

from nipype_optdesign.errors import InputError, note
from nipype_optdesign.model import drift_basis
from nipype_optdesign.model.arrays import FloatArray, IntArray
from nipype_optdesign.model.drift import orthonormal
from nipype_optdesign.sequences.annealing import Leg, Walk
from nipype_optdesign.sequences.experiment import Design, Experiment
from nipype_optdesign.sequences.experiment_classical import rival_designs
from nipype_optdesign.sequences.experiment_gaps import SECOND, microseconds
from nipype_optdesign.sequences.information import Run, whitener
from nipype_optdesign.sequences.plan import Block, Plan
from nipype_optdesign.sequences.scoring import score_cost, workspace
from nipype_optdesign.sequences.timeline_kernels import Model, Move, State, Timing, walk

#: The most numbers in one chain's regressors (400 MB), and in the tabulated responses.
MAX_SERIES_VALUES = 50_000_000
_MAX_TABLE_VALUES = 20_000_000
#: Onsets are told apart to at least this share of a TR while searching. Scores are exact.
_MAX_PHASES = 2000

# Nanoseconds, by the cost model, that a default search spends on each event, and at most in all.
_WORK, _MOST_WORK = 1.2e7, 6e10
_FEWEST_SWEEPS, _MOST_SWEEPS = 100, 4000


class TimelineSpace:
    """The designs of an experiment. Every move keeps its counts, gaps and order rules."""

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        trials, rules = experiment.trials, experiment.rules
        limits = np.array(
            [
                (j.low, j.high, j.step * (j.spread == "free")) if j else (0, 0, 0)
                for j in experiment.jitters
            ],
            dtype=np.int64,
        )
        varied = [
            part
            for part, pool in enumerate(experiment.pools)
            if len(pool) > 1 and limits[part, 0] < limits[part, 1]
        ]
        alike = np.ptp(trials.durations[1:].sum(axis=1)) == 0 and not trials.parts
        self._timing = Timing(
            trials.columns,
            trials.durations,
            experiment.jittered,
            limits,
            np.array(varied, dtype=np.int64),
            rules.table,
            microseconds(experiment.isi or 0),
            bool(experiment.isi or alike),
            True,
            rules.counterbalance,
            float(rules.counterbalance_weight if rules.counterbalance else 0),
        )
        durations, shapes = np.unique(trials.durations, return_inverse=True)
        self._durations, self._shapes = durations / SECOND, shapes.reshape(trials.durations.shape)
        # Every onset is a multiple of this, so that few distinct lags occur.
        times = np.r_[trials.durations.ravel(), experiment.pauses, limits[:, 0], self._timing.isi]
        steps = [j.step for j in experiment.jitters if j and j.low < j.high]
        tr = microseconds(experiment.tr)
        self._n_phases = min(tr // math.gcd(tr, *steps, *times.tolist()), _MAX_PHASES)
        self._responses: dict[tuple[Block, int, int], FloatArray] = {}

    def focus(self, plan: Plan) -> None:
        experiment, blocks = self.experiment, plan.blocks
        n_scans, tr = experiment.n_scans, experiment.tr
        values = experiment.n_runs * len(blocks) * plan.width * n_scans
        if values > MAX_SERIES_VALUES:
            raise InputError(
                f"{experiment.n_runs} run(s) of {n_scans:,} scans with {len(blocks) * plan.width:,} "
                f"regressors are past the limit of {MAX_SERIES_VALUES:,} values. Use fewer runs "
                "or, for estimation, a wider --lag-spacing."
            )
        sizes = np.array([block.size for block in blocks], dtype=np.int64)
        lengths = self._durations + max(block.length for block in blocks)
        reach = np.minimum(lengths / tr + 2, n_scans).astype(np.int64)
        per_phase = len(blocks) * len(reach) * sizes.max() * reach.max()
        n_phases = int(max(min(self._n_phases, _MAX_TABLE_VALUES // per_phase), 1))
        responses = np.zeros((len(blocks), len(reach), n_phases + 1, sizes.max(), reach.max()))
        bands = np.zeros((len(blocks), max(len(block.ar) for block in blocks) + 1, n_scans))
        basis = drift_basis(plan.drift, experiment.frame_times)
        drift = np.zeros((len(blocks), basis.shape[1], n_scans))
        for b, block in enumerate(blocks):
            responses[b, :, :, : block.size] = self._tabulated(block, n_phases, int(reach.max()))
            whitening = whitener(n_scans, block.ar)
            for lag in range(min(bands.shape[1], n_scans)):
                bands[b, lag, lag:] = whitening.diagonal(-lag)
            directions = orthonormal(whitening @ basis).T
            drift[b, : len(directions)] = directions
        n_regressors = len(experiment.trials.regressors)
        self._plan = plan
        self._model = Model(
            responses, self._shapes, reach, sizes, bands, drift, tr * SECOND, n_regressors
        )

    def _tabulated(self, block: Block, n_phases: int, reach: int) -> FloatArray:
        key = (block, n_phases, reach)
        if key not in self._responses:
            scans = np.add.outer(np.arange(n_phases + 1) / n_phases, np.arange(reach))
            tables = [block.response(scans * self.experiment.tr, d) for d in self._durations]
            self._responses[key] = np.swapaxes(tables, 2, 3)
        return self._responses[key]

    def steps(self, plan: Plan) -> int:
        model, rules = self._model, self.experiment.rules
        changed = model.sizes * min(model.n_regressors, 3 * self._shapes.shape[1])
        others = model.sizes * model.n_regressors + model.drift.shape[1] + 12
        update = float(changed @ others) * (12 + 0.25 * model.reach.max())
        cost = 300 + 3 * rules.n_slots + update + score_cost(plan.cases)
        n_events = self.experiment.n_runs * rules.n_slots * self._shapes.shape[1]
        sweeps = min(max(_WORK / cost, _FEWEST_SWEEPS), _MOST_SWEEPS)
        if _MOST_WORK / cost < 10 * n_events:
            note(
                f"With {plan.width:,} parameters a move is slow, so the search is shallow. "
                "A higher --effort or, for estimation, a wider --lag-spacing deepens it."
            )
        return round(min(sweeps * n_events, _MOST_WORK / cost))

    def start(self, rng: np.random.Generator) -> Design:
        return self.experiment.random(rng)

    def rivals(self, rng: np.random.Generator) -> list[Design]:
        designs = rival_designs(self.experiment, rng).values()
        rules, n_runs = self.experiment.rules, self.experiment.n_runs
        return [d for d in designs if all(map(rules.allows, d.codes)) and _orders(d) == n_runs]

    def walk(self, design: Design, leg: Leg, stop: IntArray) -> Walk[Design]:
        model, plan = self._model, self._plan
        n_runs, n_trials = design.codes.shape
        series = (len(plan.blocks), plan.width, sum(model.drift.shape[1:]))
        matrices = (len(plan.blocks), plan.width, plan.width)
        best = Design(design.codes.copy(), design.gaps.copy())
        state = State(
            np.zeros_like(best.codes),
            np.zeros_like(best.gaps),
            np.zeros_like(best.gaps),
            np.zeros((n_runs, *series)),
            np.zeros(matrices),
            np.zeros(n_runs),
            *best,
        )
        move = Move(
            np.zeros_like(best.codes[0]),
            np.zeros_like(best.gaps[0]),
            np.zeros_like(best.gaps[0]),
            np.zeros(series),
            np.zeros(matrices),
            np.zeros(model.n_regressors, dtype=np.bool_),
            np.zeros((n_trials + 1, 2), dtype=np.int64),
        )
        timing = self._timing._replace(distinct_orders=_orders(design) == n_runs)
        settings = (int(leg.steps), float(leg.acceptance), float(leg.temperature), int(leg.seed))
        value, best_value, temperature, steps = walk(
            timing, model, plan.cases, workspace(plan.cases), state, move, *settings, stop
        )
        return Walk(Design(state.codes, state.gaps), value, best, best_value, temperature, steps)

    def runs(self, design: Design) -> list[Run]:
        return self.experiment.runs(design)


def _orders(design: Design) -> int:
    return len({order.tobytes() for order in design.codes})
