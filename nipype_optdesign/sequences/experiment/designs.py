"""An experiment with its rules resolved, and the designs that obey them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...model import Events
from ...model.arrays import BoolArray, FloatArray, IntArray
from ..criteria.information import RunTiming
from ..rules.order import EDGE, mean_balance
from .gaps import SECOND, microseconds
from .moves import CODE, ENTRY, GAP, JITTERED, N_DRAWS, Extras, Timing, misspacing, stir
from .schedules import Schedule
from .trials import Entries, Trials
from .variants import ABSENT

_DRAWS_FOR_A_NEW_RUN = 200
_SWEEPS_OF_STIRRING = 40


class RunSequence(NamedTuple):
    """One run, entry by entry."""

    #: 1 to Q for the conditions, 0 for a slot of rest, ``EDGE`` for a block's start or end.
    codes: IntArray
    #: The rows of the experiment's ``Entries``.
    entries: IntArray
    #: (entries, parts): the microseconds of rest before each part.
    gaps: IntArray
    #: Which entries follow a jittered gap, not a lead-in or a break.
    jittered: BoolArray

    def key(self) -> bytes:
        """Equal for equal runs."""
        return self.entries.tobytes() + self.gaps.tobytes()

    @classmethod
    def unpacked(cls, rows: IntArray) -> "RunSequence":
        """The run in an array of :mod:`.moves`."""
        gaps = rows[GAP : (len(rows) + 1) // 2].T.copy()
        return cls(rows[CODE].copy(), rows[ENTRY].copy(), gaps, rows[JITTERED] != 0)


#: One subject's runs.
Design = tuple[RunSequence, ...]


def distinct_runs(design: Design) -> frozenset[bytes]:
    """Equal for designs that hold the same runs, in any order."""
    return frozenset(run.key() for run in design)


@dataclass(frozen=True, eq=False)
class RunPlan:
    """What one run must hold."""

    n_scans: int
    #: The run's trials, or those of each kind of block.
    schedules: tuple[Schedule, ...]
    #: Trials of each condition, unless the search chooses them.
    counts: tuple[int, ...] | None
    #: The entries that start and end each kind of block, and the blocks of each kind.
    edges: tuple[tuple[int, int], ...]
    n_cycles: int
    #: Microseconds before the first block.
    lead_in: int
    #: For each condition whose trials differ in values or variants, their entries.
    valued: dict[int, IntArray]

    @property
    def n_entries(self) -> int:
        """Trials, slots of rest and edges of blocks."""
        each = sum(schedule.rules.n_slots for schedule in self.schedules) + 2 * len(self.edges)
        return self.n_cycles * each

    def variants(self) -> dict[int, IntArray]:
        """The durations (trials, parts) of each condition's trials, in all of the run's blocks."""
        each = [schedule.variants for schedule in self.schedules] * self.n_cycles
        codes = {code for own in each for code in own}
        return {code: np.vstack([own[code] for own in each if code in own]) for code in codes}

    def order(self, rng: np.random.Generator) -> IntArray:
        """Random entries that obey the order rules, with no values yet."""
        if not self.edges:
            return self.schedules[0].order(rng)
        kinds = [k for _ in range(self.n_cycles) for k in rng.permutation(len(self.edges))]
        blocks = [np.insert(self.edges[k], 1, self.schedules[k].order(rng)) for k in kinds]
        return np.concatenate(blocks)

    def stretches(self, entries: IntArray) -> list[tuple[Schedule, slice]]:
        """Where the trials of the run, or of each of its blocks, lie."""
        if not self.edges:
            return [(self.schedules[0], slice(None))]
        kinds = dict(zip(np.array(self.edges)[:, 0].tolist(), self.schedules, strict=True))
        starts = [(kinds[e], i + 1) for i, e in enumerate(entries.tolist()) if e in kinds]
        return [(own, slice(i, i + own.rules.n_slots)) for own, i in starts]


@dataclass(frozen=True, eq=False)
class Experiment:
    """Everything that the designs of one request have in common.

    With an ``isi``, trials start on a grid of slots; otherwise each follows the last after a gap.
    """

    trials: Trials
    entries: Entries
    plans: tuple[RunPlan, ...]
    tr: float
    isi: float | None
    #: Whether all runs have the same length and counts.
    is_uniform: bool
    timing: Timing
    extras: Extras
    #: Each sequence is presented once at each of these delays, in seconds (Kao 2013, sec. 3.3).
    shifts: tuple[float, ...] = ()
    #: With rare trials, a run for each plan that spaces them as asked.
    examples: Design = ()

    @property
    def is_bare(self) -> bool:
        """Whether a design is nothing but single events on one unbroken grid of slots."""
        trials, pauses = self.trials, self.plans[0].schedules[0].pauses
        more = trials.parts or trials.blocks or trials.scalings or self.extras.spaced
        return self.isi is not None and self.is_uniform and not more and not pauses[1:].any()

    @cached_property
    def frame_times(self) -> list[FloatArray]:
        """The time of each scan, in each run as presented."""
        times = [np.arange(plan.n_scans, dtype=np.float64) * self.tr for plan in self.plans]
        return times * max(len(self.shifts), 1)

    def timed(self, plan: RunPlan, order: IntArray, rng: np.random.Generator) -> RunSequence:
        """A run with entries in the given order, and all that varies dealt out at random."""
        entries = np.array(order, dtype=np.int64)
        codes, jittered = self.entries.codes[entries], np.zeros(len(entries), dtype=np.bool_)
        gaps = np.zeros((len(entries), self.trials.columns.shape[1]), dtype=np.int64)
        gaps[0, 0] = plan.lead_in
        stretches, varies = plan.stretches(entries), self.trials.variation.varies
        if varies:
            entries = self._with_variants(plan, entries, rng)
        has_part = self.timing.has_part[entries]
        for schedule, span in stretches:
            gaps[span, 0], jittered[span] = schedule.pauses, schedule.jittered
            for part, pool in enumerate(schedule.pools):
                rows = has_part[span, part] if part else schedule.jittered
                gaps[span][rows, part] = rng.permutation(pool)
        for code, valued in () if varies else plan.valued.items():
            entries[codes == code] = rng.permutation(valued)
        return RunSequence(codes, entries, gaps, jittered)

    def _with_variants(self, plan: RunPlan, order: IntArray, rng: np.random.Generator) -> IntArray:
        """The run's own entries in place of bare conditions. Each block keeps its variants."""
        durations = np.where(self.timing.has_part, self.entries.durations, ABSENT)
        entries, wanted = order.copy(), durations[order]
        for schedule, span in plan.stretches(order):
            for code, rows in schedule.variants.items():
                wanted[span][order[span] == code] = rng.permutation(rows)
        for code, valued in plan.valued.items():
            places, own = np.flatnonzero(order == code), rng.permutation(valued)
            entries[places[np.lexsort(wanted[places].T)]] = own[np.lexsort(durations[own].T)]
        return entries

    def random(self, rng: np.random.Generator) -> Design:
        """A random design with distinct runs: in their order wherever the rules allow that."""
        orders: list[IntArray] = []
        for plan in () if self.examples else self.plans:
            for _ in range(_DRAWS_FOR_A_NEW_RUN):
                order = plan.order(rng)
                if is_new := not any(np.array_equal(order, other) for other in orders):
                    break
            if not is_new and self.is_uniform:
                break
            orders.append(order)

        def draw(k: int, order: IntArray | None = None) -> RunSequence:
            if self.examples:
                return self.stirred(self.examples[k], _SWEEPS_OF_STIRRING, 0.0, rng)
            plan = self.plans[k]
            return self.timed(plan, plan.order(rng) if order is None else order, rng)

        runs = [
            draw(k, orders[k % len(orders)] if orders else None) for k in range(len(self.plans))
        ]
        for k in range(1, len(runs)):
            for _ in range(_DRAWS_FOR_A_NEW_RUN):
                if len(distinct_runs(tuple(runs[: k + 1]))) > k:
                    break
                runs[k] = draw(k)
            else:
                raise InputError(
                    f"{len(runs)} distinct runs were asked for, but these rules gave only "
                    f"{k}; lower --runs, add trials or loosen a rule."
                )
        return tuple(runs)

    def stirred(
        self, run: RunSequence, sweeps: int, leeway: float, rng: np.random.Generator
    ) -> RunSequence:
        """The run after random moves, which without ``leeway`` never worsen its spacing."""
        both, steps = np.stack([self.packed(run)] * 2), sweeps * len(run.codes)
        seed = int(rng.integers(2**31))
        stir(self.timing, self.extras, both, np.zeros(N_DRAWS), steps, leeway, seed)
        return RunSequence.unpacked(both[0])

    def misspacing(self, run: RunSequence) -> float:
        """0 if the run's rare trials keep their rules."""
        n = len(run.codes)
        return misspacing(self.extras, self.packed(run), n, 0, n) if self.extras.spaced else 0.0

    def allows(self, design: Design) -> bool:
        """Whether every run obeys the rules on counts, order and spacing."""
        return not any(map(self.misspacing, design)) and all(
            schedule.allows(run.codes[span])
            for plan, run in zip(self.plans, design, strict=True)
            for schedule, span in plan.stretches(run.entries)
        )

    def balance(self, design: Design) -> float:
        """The runs' mean counterbalancing score, at the order aimed for or else at order 1."""
        order = self.extras.balancing[0] or 1
        return mean_balance([run.codes for run in design], len(self.trials.conditions), order)

    def onsets(self, run: RunSequence) -> IntArray:
        """The onset of every part, in microseconds, in the shape of ``run.gaps``."""
        durations = self.entries.durations[run.entries]
        ends = np.cumsum(run.gaps + durations, axis=1)
        on_slot = (run.codes != EDGE) & (self.isi is not None)
        lengths = np.where(on_slot, run.gaps[:, 0] + self.timing.isi, ends[:, -1])
        return (np.cumsum(lengths) - lengths)[:, None] + ends - durations

    def packed(self, run: RunSequence) -> IntArray:
        """The run as :mod:`.moves` takes it."""
        rows = [run.codes, run.entries, *run.gaps.T, *self.onsets(run).T, run.jittered]
        return np.array(rows, dtype=np.int64)

    def runs(self, design: Design) -> list[RunTiming]:
        """Each run as it is modelled, with an event for each modulator, and its frame times."""
        events = self._events(design, presented=False)
        return [RunTiming(*pair) for pair in zip(events, self.frame_times, strict=True)]

    def presented(self, design: Design) -> list[Events]:
        """Each run as it is written, with a column for each modulator."""
        return self._events(design, presented=True)

    def _events(self, design: Design, presented: bool) -> list[Events]:
        table, names, result = self.entries, np.array(self.trials.regressors, dtype=object), []
        columns = table.columns[:, : self.trials.columns.shape[1] if presented else None]
        for run in design:
            index, response = np.nonzero(columns[run.entries] >= 0)
            cell = run.entries[index], response
            onsets = self.onsets(run)[index, table.parts[cell]]
            extra = self._further_columns(run, index, response) if presented else {}
            for shift in self.shifts or (0.0,):
                times = (onsets + microseconds(shift)) / SECOND, table.lengths[cell] / SECOND
                result.append(Events(*times, names[columns[cell]], table.heights[cell], extra))
        return result

    def _further_columns(self, run: RunSequence, index: IntArray, part: IntArray) -> dict[str, Any]:
        trials, table, codes = self.trials, self.entries, run.codes[index]
        entries, is_trial = run.entries[index], codes > 0
        extra: dict[str, Any] = {}

        def of_trials(names: Sequence[str], which: IntArray) -> np.ndarray:
            return np.where(is_trial, np.array(names, dtype=object)[which], "n/a")

        if trials.parts:
            number = np.cumsum(run.codes > 0)[index]
            extra["trial"] = number if is_trial.all() else np.where(is_trial, number, np.nan)
            extra["condition"] = of_trials(trials.conditions, np.maximum(codes - 1, 0))
            extra["part"] = of_trials(trials.parts, part)
        if trials.blocks:
            names = np.array(trials.regressors, dtype=object)[table.columns[entries[~is_trial], 0]]
            extra["block"] = names[np.cumsum(~is_trial) - 1]
            extra["block_number"] = np.cumsum(~is_trial)
        for k, name in enumerate(trials.modulators):
            scaled = table.parts[entries, trials.columns.shape[1] + k] == part
            extra[name] = np.where(scaled, table.values[entries, k], np.nan)
        return extra
