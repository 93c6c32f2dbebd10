"""Sequences on slots as a space for the searches."""

import copy
import math
from collections.abc import Sequence

import numpy as np

from ....errors import InputError, note
from ...classical.constructions import classical_kinds, classical_sequence
from ...criteria.information import RunTiming
from ...criteria.plan import ScoringPlan
from ...criteria.scoring import Ints, Workspace, score_cost, workspace
from ...layout import SlotLayout
from ...rules.order import Rules, keeps_rules
from ..annealing import Walk, WalkSettings
from .kernel import State, walk
from .moves import MAX_CHANGES, N_MOVES, Freedom, Limits
from .screen import empty_screen, suits
from .tables import SlotProducts

# Nanoseconds, by the cost model, that a default search spends on each slot and condition,
# and at most in all.
_WORK, _MOST_WORK = 8e6, 2e11
_MIN_SWEEPS, _MAX_SWEEPS = 60, 5000
_USUAL = 800
_BLOCK_SECONDS = (3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 18, 20)


class SlotSpace:
    """Label arrays (runs, slots) on a layout, under rules that each run obeys.

    With ``cyclic``, a run is one short sequence repeated Q times, its conditions rotated by one
    each time: the class Xi_0 of Kao et al. (2013).
    """

    relative_effort = 1.0

    def __init__(
        self,
        layout: SlotLayout,
        conditions: Sequence[str],
        rules: Rules | None = None,
        cyclic: bool = False,
    ) -> None:
        self.layout, self.conditions = layout, tuple(conditions)
        self.n_conditions = q = len(conditions)
        self.rules = rules = rules or Rules(q, layout.n_slots)
        if (rules.n_conditions, rules.n_slots) != (q, layout.n_slots):
            raise InputError(f"The rules must be for {q} conditions and {layout.n_slots} slots.")
        if cyclic and q > 1 and (rules.counts is not None or rules.restricts_order):
            raise InputError(
                "--cyclic fixes how conditions follow each other, so it can't keep counts, a "
                "limit on repeats or forbidden transitions. Leave out one or the other."
            )
        self.freedom = Freedom(
            q,
            1 if layout.shifts else int(layout.n_runs),
            math.ceil(layout.n_slots / (q if cyclic else 1)),
            rules.counts is not None,
        )
        limited = rules.restricts_order or rules.counterbalance
        self._limits = Limits(rules.table, *rules.balancing) if limited else None
        self._products: SlotProducts | None = None

    def focus(self, plan: ScoringPlan, *, keep: bool = True) -> None:
        self._products = self._products or SlotProducts(self.layout, self.n_conditions, plan)
        self._plan, self._tables = plan, self._products.tables(plan, keep=keep)
        self.screened = suits(plan, self._tables)

    def focused(self, plan: ScoringPlan) -> "SlotSpace":
        """A copy that scores under another plan, for use on another thread."""
        other = copy.copy(self)
        other.focus(plan, keep=False)
        return other

    def step_cost(self, plan: ScoringPlan) -> float:
        """Roughly how many nanoseconds a move takes to score in one scenario."""
        sizes = np.array([plan.blocks[block].size for block in plan.block[0]])
        near, n_drift = self._tables.first.shape[3], self._tables.drift.shape[2]
        columns, ties = sizes * self.n_conditions, self._tables.kind.size / self.n_free
        change = 150 + sizes * (2 * near + 0.3 * columns * n_drift)
        cost = score_cost(plan.cases) + float(np.sum(1.6 * ties * change + 1.5 * columns**2))
        cost = 300 * ties + cost * (0.3 if self.screened else 1.0)
        order = self.rules.counterbalance
        return cost + (8 + 4 * order) * self.n_free * bool(order)

    @property
    def n_free(self) -> int:
        """The number of slots whose labels decide all others."""
        return self.freedom.n_runs * self.freedom.period

    def steps(self, plan: ScoringPlan) -> int:
        choices = self.n_free * self.n_conditions
        sweeps = min(
            _WORK * min(1 + plan.block.shape[1], 6) / 2 / self.step_cost(plan), _MAX_SWEEPS
        )
        # In a long sequence each slot matters less.
        sweeps = max(sweeps * min(math.sqrt(_USUAL / choices), 1), _MIN_SWEEPS)
        affordable = _MOST_WORK / self.step_cost(plan)
        if affordable < 10 * choices:
            note(
                f"With {plan.width:,} parameters and {self.n_free:,} slots the search is shallow. "
                "A higher --effort or, for estimation, a wider --lag-spacing deepens it."
            )
        return round(min(sweeps * choices, affordable))

    def tie(self, free: Ints) -> Ints:
        """The whole design whose free runs start with the rows of ``free``."""
        turns, slots = np.divmod(np.arange(self.layout.n_slots), self.freedom.period)
        labels = free[: self.freedom.n_runs, slots]
        labels = np.where(labels > 0, (labels - 1 + turns) % self.n_conditions + 1, 0)
        return np.array(np.broadcast_to(labels, (self.layout.n_runs, len(slots))), order="C")

    def allows(self, design: Ints) -> bool:
        """Whether each run obeys the rules, and the free runs all differ."""
        free = design[: self.freedom.n_runs]
        return len({row.tobytes() for row in free}) == len(free) and all(
            map(self.rules.allows, free)
        )

    def start(self, rng: np.random.Generator) -> Ints:
        rows: dict[bytes, Ints] = {}
        for _ in range(200 * self.freedom.n_runs):
            row = self.rules.random(rng)
            if self.freedom.period < self.layout.n_slots:
                row = self.tie(np.tile(row, (self.freedom.n_runs, 1)))[0]
            if self.rules.allows(row):
                rows[row.tobytes()] = row
            if len(rows) == self.freedom.n_runs:
                return self.tie(np.array(list(rows.values())))
        raise InputError(
            f"Only {len(rows)} different sequences of {self.layout.n_slots} slots were found that "
            f"obey the rules, for {self.freedom.n_runs} runs. Add slots or relax the rules."
        )

    def impose(self, design: Ints, places: Ints, labels: Ints) -> Ints:
        """``design`` with ``labels`` at the free ``places``, wherever the rules allow.

        Under fixed counts, a label is fetched from elsewhere in its run by a swap.
        """
        free = design[: self.freedom.n_runs, : self.freedom.period].copy()
        if self.rules.counts is None and not self.rules.restricts_order:
            free.flat[places] = labels
        else:
            settled = np.zeros(free.shape, dtype=bool)
            for place, label in zip(places.tolist(), labels.tolist(), strict=True):
                run, slot = divmod(place, self.freedom.period)
                settled[run, slot] = True
                if free[run, slot] != label:
                    self._set(free[run], settled[run], slot, label)
        result = self.tie(free)
        return result if self.allows(result) else design

    def _set(self, row: Ints, settled: np.ndarray, slot: int, label: int) -> None:
        old, others = row[slot], [slot]
        if self.rules.counts is not None:
            found = np.flatnonzero((row == label) & ~settled)
            others = np.roll(found, -np.searchsorted(found, slot))[:4].tolist()
        for other in others:
            row[other], row[slot] = old, label
            if all(keeps_rules(row, place, self.rules.table) for place in (slot, other)):
                return
            row[other], row[slot] = label, old

    def nearest(self, rows: Sequence[Ints], rng: np.random.Generator) -> Ints:
        """A design that obeys the rules and is close to ``rows``, one for each free run."""
        labels = np.array(rows)[:, : self.freedom.period].ravel()
        return self.impose(self.start(rng), np.arange(len(labels)), labels)

    def blocks(self, seconds: float) -> list[Ints]:
        """Blocks that last ``seconds`` on average, starting at another point in each free run."""
        q, n = self.n_conditions, self.layout.n_slots
        length = max(min(seconds / self.layout.isi, n / (q + 1)), 1)
        starts = np.arange(self.freedom.n_runs)[:, None]
        return list(((starts + np.arange(n)) / length + 1e-9).astype(np.int64) % (q + 1))

    def classical(self, kind: str, rng: np.random.Generator) -> list[Ints]:
        """A classical sequence for each free run."""
        q, n = self.n_conditions, max(self.layout.n_slots, 4 * self.n_conditions + 4)
        seeds = rng.integers(2**31, size=self.freedom.n_runs).tolist()
        return [classical_sequence(kind, q, n, seed)[: self.layout.n_slots] for seed in seeds]

    def rivals(self, rng: np.random.Generator) -> list[Ints]:
        designs = [self.blocks(seconds) for seconds in _BLOCK_SECONDS]
        kinds = [k for k in classical_kinds(self.n_conditions) if k not in ("block", "random")]
        designs += [self.classical(kind, rng) for kind in kinds]
        distinct = {np.array(rows).tobytes(): rows for rows in designs}
        return [self.nearest(rows, rng) for rows in distinct.values()]

    def walk(self, design: Ints, settings: WalkSettings, stop: Ints) -> Walk[Ints]:
        return self._walk(design, settings, 0.0, workspace(self._plan.cases), stop)

    def values(self, designs: Sequence[Ints], least: float) -> list[float]:
        """Each design's value, or 0 if that is below ``least``, which is quicker to tell."""
        work, stop = workspace(self._plan.cases), np.zeros(1, dtype=np.int64)
        # The scenarios that were added last are the likeliest to reject.
        work.order[:] = work.order[::-1]
        return [
            self._walk(design, WalkSettings(0), least, work, stop).best_value for design in designs
        ]

    def _walk(
        self, design: Ints, settings: WalkSettings, least: float, work: Workspace, stop: Ints
    ) -> Walk[Ints]:
        tables, plan = self._tables, self._plan
        (n_runs, n_slots), n_blocks, width = design.shape, len(plan.blocks), plan.width
        counts = np.zeros((n_runs, self.n_conditions + 1), dtype=np.int64)
        counts[:, 0] = n_slots
        changes = np.zeros((4, max(design.size, MAX_CHANGES)), dtype=np.int64)
        changes[:2, : design.size] = np.divmod(np.arange(design.size), n_slots)
        changes[3, : design.size] = design.ravel()
        state = State(
            np.zeros(design.shape, dtype=np.int64),
            np.zeros(design.shape, dtype=np.int64),
            counts,
            np.zeros((2, n_blocks, (width + n_runs * tables.drift.shape[2]) * width)),
            np.zeros((n_blocks, width, width)),
            np.zeros(n_blocks, dtype=np.int64),
            changes,
            np.array([[20.0] * N_MOVES, [1.0] * N_MOVES]),
            *work,
        )
        screen = empty_screen(plan, tables, self.screened and settings.steps > 0)
        value, best, temperature, steps = walk(
            tables, plan.cases, self.freedom, self._limits, screen, state, *settings, least, stop
        )
        return Walk(state.labels, value, state.best, best, temperature, steps)

    def runs(self, design: Ints) -> list[RunTiming]:
        return self.layout.runs(design, self.conditions)
