"""Trials in continuous time as a space for the annealer: any gaps, parts and breaks."""

import math

import numpy as np

from ....errors import InputError, note
from ....model import drift_basis
from ....model.arrays import FloatArray, IntArray
from ....model.drift import orthonormal
from ...criteria.information import RunTiming, whitener
from ...criteria.plan import InformationBlock, ScoringPlan
from ...criteria.scoring import score_cost, workspace
from ...experiment.classical import rival_designs
from ...experiment.designs import Design, Experiment
from ...experiment.gaps import SECOND, microseconds
from ..annealing import Walk, WalkSettings
from .kernels import BEST, CURRENT, MANY_FUNCTIONS, Change, ResponseTables, walk
from .moves import N_DRAWS, Timing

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
        trials = experiment.trials
        varied = [
            (part, j.low, j.high, j.step * (j.spread == "free"))
            for part, j in enumerate(experiment.jitters)
            if j and j.low < j.high and len(experiment.pools[part]) > 1
        ]
        alike = np.ptp(trials.durations[1:].sum(axis=1)) == 0 and not trials.parts
        self._timing = Timing(
            trials.columns,
            trials.durations,
            experiment.jittered,
            np.array(varied, dtype=np.int64).reshape(-1, 4),
            microseconds(experiment.isi or 0),
            bool(experiment.isi or alike),
            1,
        )
        durations, shapes = np.unique(trials.durations, return_inverse=True)
        self._durations = durations / SECOND
        self._shapes: IntArray = shapes.reshape(trials.durations.shape)
        # Every onset is a multiple of this, so that few distinct lags occur.
        times = np.r_[
            trials.durations.ravel(), experiment.pauses, *experiment.pools, self._timing.isi
        ]
        steps = [j.step for j in experiment.jitters if j and j.low < j.high]
        tr = microseconds(experiment.tr)
        self._n_phases = min(tr // math.gcd(tr, *steps, *np.unique(times).tolist()), _MAX_PHASES)
        self._responses: dict[tuple[InformationBlock, int, int], FloatArray] = {}

    def focus(self, plan: ScoringPlan) -> None:
        experiment, blocks = self.experiment, plan.blocks
        n_scans, tr = experiment.n_scans, experiment.tr
        values = experiment.n_runs * len(blocks) * plan.width * n_scans
        if values > MAX_SERIES_VALUES:
            raise InputError(
                f"{experiment.n_runs} run(s) of {n_scans:,} scans with "
                f"{len(blocks) * plan.width:,} regressors are past the limit of "
                f"{MAX_SERIES_VALUES:,} values. Use fewer runs or, for estimation, a wider "
                "--lag-spacing."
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
        events = np.stack([experiment.trials.columns, self._shapes, reach[self._shapes]], axis=2)
        self._plan = plan
        self._model: ResponseTables = ResponseTables(
            responses, events, sizes, bands, drift, tr * SECOND
        )

    def _tabulated(self, block: InformationBlock, n_phases: int, reach: int) -> FloatArray:
        key = (block, n_phases, reach)
        if key not in self._responses:
            scans = np.add.outer(np.arange(n_phases + 1) / n_phases, np.arange(reach))
            tables = [block.response(scans * self.experiment.tr, d) for d in self._durations]
            self._responses[key] = np.swapaxes(tables, 2, 3)
        return self._responses[key]

    def steps(self, plan: ScoringPlan) -> int:
        model, rules = self._model, self.experiment.rules
        n_regressors = len(self.experiment.trials.regressors)
        changed = model.sizes * min(n_regressors, 3 * self._shapes.shape[1])
        others = model.sizes * n_regressors + model.drift.shape[1] + 12
        scans = np.where(model.sizes < MANY_FUNCTIONS, model.responses.shape[-1], 16)
        update = float((changed * (12 + 0.25 * scans)) @ others)
        cost = 300 + 3 * rules.n_slots + update + score_cost(plan.cases)
        n_events = self.experiment.n_runs * rules.n_slots * self._shapes.shape[1]
        sweeps = min(max(_WORK / cost, _FEWEST_SWEEPS), _MOST_SWEEPS)
        if _MOST_WORK / cost < 10 * n_events:
            note(
                f"With {plan.width:,} parameters a move is slow, so the search is shallow. "
                "A higher --effort or, for estimation, a wider --lag-spacing deepens it."
            )
        return round(min(sweeps * n_events, _MOST_WORK / cost))

    def most_chains(self, plan: ScoringPlan, effort: float) -> int:
        """How many chains can share the moves. When those are few, two long chains beat many."""
        single = plan.with_scenarios([plan.scenario(0)])
        self.focus(single)
        n_trials = self.experiment.n_runs * self.experiment.rules.n_slots
        return max(int(self.steps(single) * effort / n_trials) // _FEWEST_SWEEPS, 2)

    def start(self, rng: np.random.Generator) -> Design:
        return self.experiment.random(rng)

    def rivals(self, rng: np.random.Generator) -> list[Design]:
        designs = rival_designs(self.experiment, rng).values()
        rules, n_runs = self.experiment.rules, self.experiment.n_runs
        return [d for d in designs if all(map(rules.allows, d.codes)) and _orders(d) == n_runs]

    def _packed(self, design: Design) -> tuple[Timing, IntArray]:
        """The runs as the moves take them. Runs that differ in order must go on doing so."""
        rows = [design.codes[:, :, None], design.gaps, np.zeros_like(design.gaps)]
        compared = 1 if _orders(design) == len(design.codes) else 1 + design.gaps.shape[2]
        runs = np.concatenate(rows, axis=2).transpose(0, 2, 1)
        return self._timing._replace(compared=compared), runs.copy()

    def walk(self, design: Design, settings: WalkSettings, stop: IntArray) -> Walk[Design]:
        model, plan, (timing, runs) = self._model, self._plan, self._packed(design)
        designs = np.stack([np.zeros_like(runs), runs, runs])
        series = (len(plan.blocks), plan.width, sum(model.drift.shape[1:]))
        change = Change(
            np.zeros(series),
            np.zeros(len(self.experiment.trials.regressors), dtype=np.bool_),
            np.zeros((runs.shape[2] + 1, 2), dtype=np.int64),
            np.zeros(self.experiment.n_scans, dtype=np.int64),
        )
        value, best, temperature, steps = walk(
            timing,
            model,
            plan.cases,
            workspace(plan.cases),
            change,
            designs,
            np.zeros((len(runs), *series)),
            np.zeros((2, len(plan.blocks), plan.width, plan.width)),
            np.zeros(N_DRAWS + len(runs)),
            self.experiment.rules.table,
            self.experiment.rules.balancing,
            tuple(settings),
            stop,
        )
        last = unpacked(designs[CURRENT])
        return Walk(last, value, unpacked(designs[BEST]), best, temperature, steps)

    def runs(self, design: Design) -> list[RunTiming]:
        return self.experiment.runs(design)


def unpacked(runs: IntArray) -> Design:
    """The design in an array (runs, rows, trials) of the moves."""
    return Design(runs[:, 0].copy(), runs[:, 1 : 1 + runs.shape[1] // 2].transpose(0, 2, 1).copy())


def _orders(design: Design) -> int:
    return len({order.tobytes() for order in design.codes})
