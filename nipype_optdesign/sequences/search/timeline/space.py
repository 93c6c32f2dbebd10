"""Trials in continuous time as a space for the annealer: any gaps, parts, blocks and runs."""

import math
from typing import Any

import numpy as np

from ....errors import InputError, note
from ....model import drift_basis
from ....model.arrays import FloatArray, IntArray
from ....model.subspaces import orthonormal
from ...criteria.information import RunTiming, whitener
from ...criteria.plan import InformationBlock, ScoringPlan
from ...criteria.scoring import score_cost, workspace
from ...experiment.classical import rival_designs
from ...experiment.designs import Design, Experiment, RunSequence
from ...experiment.gaps import SECOND, microseconds
from ...experiment.moves import CODE, GAP, N_DRAWS
from ...rules.order import EDGE
from ..annealing import Walk, WalkSettings
from .kernels import BEST, CURRENT, MANY_FUNCTIONS, Change, ResponseTables, walk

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

    relative_effort = 0.2

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        entries, extras, plans = experiment.entries, experiment.extras, experiment.plans
        special = extras.n_kinds > 1 or extras.modulated or extras.spaced or extras.balancing[1]
        self._extras = extras if special else None
        durations, shapes = np.unique(entries.lengths, return_inverse=True)
        self._durations = durations / SECOND
        self._shapes: IntArray = shapes.reshape(entries.lengths.shape)
        self._n_scans, which = np.unique([plan.n_scans for plan in plans], return_inverse=True)
        self._runs = np.column_stack([[p.n_entries for p in plans], self._n_scans[which], which])
        self._n_events = int(self._runs[:, 0].sum()) * entries.lengths.shape[1]
        # Every onset is a multiple of this, so that few distinct lags occur.
        times: list[Any] = [entries.durations.ravel(), [experiment.timing.isi, plans[0].lead_in]]
        for schedule in (schedule for plan in plans for schedule in plan.schedules):
            steps = [j.step for j in schedule.jitters if j and j.low < j.high]
            times += [schedule.pauses, *schedule.pools, steps]
        tr, distinct = microseconds(experiment.tr), np.unique(np.concatenate(times))
        self._n_phases = min(tr // math.gcd(tr, *map(int, distinct)), _MAX_PHASES)
        self._responses: dict[tuple[InformationBlock, int, int], FloatArray] = {}
        self._noises: dict[tuple[tuple[float, ...], str], tuple[FloatArray, FloatArray]] = {}

    def focus(self, plan: ScoringPlan) -> None:
        entries, blocks, tr = self.experiment.entries, plan.blocks, self.experiment.tr
        n_runs, n_scans = len(self._runs), int(self._n_scans[-1])
        if n_runs * len(blocks) * plan.width * n_scans > MAX_SERIES_VALUES:
            raise InputError(
                f"{n_runs} run(s) of {n_scans:,} scans with "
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
        for b, block in enumerate(blocks):
            responses[b, :, :, : block.size] = self._tabulated(block, n_phases, int(reach.max()))
        bands, drift = zip(*(self._noise(block.ar, plan.drift) for block in blocks), strict=True)
        rows = GAP + entries.durations.shape[1] + entries.parts
        events = np.stack([entries.columns, self._shapes, reach[self._shapes], rows], axis=2)
        noise = np.array(bands), np.stack(drift, axis=1)
        self._plan = plan
        self._model = ResponseTables(
            responses, events, entries.heights, sizes, *noise, self._runs, tr * SECOND
        )

    def _noise(self, ar: tuple[float, ...], drift: str) -> tuple[FloatArray, FloatArray]:
        """The whitener's diagonals, and the whitened drift of each length of run."""
        if (ar, drift) not in self._noises:
            longest = int(self._n_scans[-1])
            bands = np.zeros((len(ar) + 1, longest))
            for lag in range(min(len(bands), longest)):
                bands[lag, lag:] = whitener(longest, ar).diagonal(-lag)
            bases = [drift_basis(drift, np.arange(n) * self.experiment.tr) for n in self._n_scans]
            directions = np.zeros((len(bases), bases[-1].shape[1], longest))
            for own, basis in zip(directions, bases, strict=True):
                found = orthonormal(whitener(len(basis), ar) @ basis).T
                own[: len(found), : len(basis)] = found
            self._noises[ar, drift] = bands, directions
        return self._noises[ar, drift]

    def _tabulated(self, block: InformationBlock, n_phases: int, reach: int) -> FloatArray:
        key = (block, n_phases, reach)
        if key not in self._responses:
            scans = np.add.outer(np.arange(n_phases + 1) / n_phases, np.arange(reach))
            tables = [block.response(scans * self.experiment.tr, d) for d in self._durations]
            self._responses[key] = np.swapaxes(tables, 2, 3)
        return self._responses[key]

    @property
    def _trial_reach(self) -> int:
        """The most scans that a trial's response reaches."""
        return int(self._model.events[self.experiment.entries.codes != EDGE, :, 2].max())

    def steps(self, plan: ScoringPlan) -> int:
        model, n_events = self._model, self._n_events
        n_regressors = len(self.experiment.trials.regressors)
        changed = model.sizes * min(n_regressors, 3 * self._shapes.shape[1])
        others = model.sizes * n_regressors + model.drift.shape[2] + 12
        scans = np.where(model.sizes < MANY_FUNCTIONS, self._trial_reach, 16)
        update = float((changed * (12 + 0.25 * scans)) @ others)
        cost = 300 + 3 * self._runs[:, 0].mean() + update + score_cost(plan.cases)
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
        n_trials = self._runs[:, 0].sum()
        return max(int(self.steps(single) * effort / n_trials) // _FEWEST_SWEEPS, 2)

    def start(self, rng: np.random.Generator) -> Design:
        return self.experiment.random(rng)

    def rivals(self, rng: np.random.Generator) -> list[Design]:
        designs = rival_designs(self.experiment, rng).values()
        return [d for d in designs if self.experiment.allows(d) and _orders_differ(d)]

    def _packed(self, design: Design) -> tuple[IntArray, int]:
        """The runs, padded to one length, and how many of their rows must go on differing."""
        own = [self.experiment.packed(run) for run in design]
        runs = np.zeros((len(own), len(own[0]), self._runs[:, 0].max()), dtype=np.int64)
        runs[:, CODE] = EDGE
        for padded, run in zip(runs, own, strict=True):
            padded[:, : run.shape[1]] = run
        return runs, 1 if _orders_differ(design) else GAP + design[0].gaps.shape[1]

    def _unpacked(self, runs: IntArray) -> Design:
        return tuple(
            RunSequence.unpacked(r[:, :n]) for r, n in zip(runs, self._runs[:, 0], strict=True)
        )

    def walk(self, design: Design, settings: WalkSettings, stop: IntArray) -> Walk[Design]:
        model, plan, (runs, compared) = self._model, self._plan, self._packed(design)
        designs = np.stack([np.zeros_like(runs), runs, runs])
        n_blocks, length = len(plan.blocks), sum(model.drift.shape[2:])
        most = 2 * runs.shape[2] * self._shapes.shape[1]
        change = Change(
            np.zeros((most, 5), dtype=np.int64),
            np.zeros(most),
            np.zeros((n_blocks, plan.width + 1, length)),
            np.zeros(len(self.experiment.trials.regressors), dtype=np.bool_),
            np.zeros(n_blocks, dtype=np.bool_),
            np.zeros((runs.shape[2] + 1, 2), dtype=np.int64),
            np.zeros(length, dtype=np.int64),
        )
        value, best, temperature, steps = walk(
            self.experiment.timing,
            self._extras,
            model,
            plan.cases,
            workspace(plan.cases),
            change,
            designs,
            np.zeros((len(runs), n_blocks, plan.width, length)),
            np.zeros((2, n_blocks, plan.width, plan.width)),
            np.zeros(N_DRAWS + len(runs)),
            compared,
            tuple(settings),
            stop,
        )
        last, leader = self._unpacked(designs[CURRENT]), self._unpacked(designs[BEST])
        return Walk(last, value, leader, best, temperature, steps)

    def runs(self, design: Design) -> list[RunTiming]:
        return self.experiment.runs(design)


def _orders_differ(design: Design) -> bool:
    return len({run.codes.tobytes() for run in design}) == len(design)
