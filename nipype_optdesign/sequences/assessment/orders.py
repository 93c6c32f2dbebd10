"""The order of trials in any events: how predictable it is, and random designs like it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import InputError, note
from ...model import Events
from ...model.arrays import BoolArray, FloatArray, IntArray
from ...options.sequences import EvaluateOptions, RuleOptions
from ..classical.circulant import circulant_efficiency
from ..criteria.bases import Lags
from ..criteria.criterion import Score
from ..criteria.information import RunTiming
from ..experiment.schedules import order_rules
from ..rules.order import EDGE, MAX_SLOTS, mean_balance

#: Onsets this close to a slot, in seconds, lie on it.
_ON_GRID = 1e-3
#: A design counts as blocked when trials repeat this much more often than by chance.
_BLOCK_EXCESS = 0.15
#: Events that start within a longer one, for that to count as a block.
_FEWEST_IN_A_BLOCK = 3


@dataclass(frozen=True, eq=False)
class OrderSummary:
    """What a participant could learn about the order."""

    conditions: tuple[str, ...]
    #: The counterbalancing score, from 0 to 1.
    balance: float
    #: How often each condition (column) follows each (row).
    transitions: IntArray
    #: The share of trials that repeat the one before, and that share in a random order.
    repeat_rate: float
    chance_rate: float
    longest_repeat: int
    #: Whether blocks with regressors of their own fix which conditions come, as they are meant to.
    in_blocks: bool = False

    @property
    def is_blocked(self) -> bool:
        """Whether trials come in blocks, so that the last one gives the next away."""
        return self.repeat_rate > max(0.5, self.chance_rate + _BLOCK_EXCESS)

    def warning(self, max_repeats: int | None, optimal: bool) -> str | None:
        """Says so if this is a block design or otherwise predictable, and how to get another."""
        if self.in_blocks:
            return None
        if not self.is_blocked:
            # A few trials never look balanced, whatever their order.
            if self.balance > 0.5 or self.transitions.sum() < 4 * self.transitions.size:
                return None
            text = f"The order is predictable: its counterbalancing is {self.balance:.2f}, of 1."
            more = (
                " To change that, give --counterbalance 1 or more weight to it, or loosen a rule."
            )
            return text + more * optimal
        text = (
            f"This is a predictable block design: {self.repeat_rate:.0%} of trials repeat the one "
            f"before ({self.chance_rate:.0%} by chance), up to {self.longest_repeat} in a row."
        )
        if not optimal:
            return text
        limit = "--max-repeats 2" if max_repeats is None or max_repeats > 2 else "--max-repeats 1"
        others = "--counterbalance 1 or " if len(self.transitions) > 1 else ""
        return (
            f"{text} Blocks detect best, but participants can anticipate them. If that matters, "
            f"give {limit}, {others}--objective mix."
        )


def summarize_order(
    codes: Sequence[IntArray], conditions: tuple[str, ...], balance_order: int
) -> OrderSummary:
    """Summarise runs of codes. Rest counts only with a single condition, as in the rules."""
    n_conditions = len(conditions)
    pairs, longest = np.zeros((n_conditions + 1,) * 2, dtype=np.int64), 1
    parts = [part for run in codes for part in np.split(run, np.flatnonzero(run == EDGE))]
    for order in parts:
        seen = order[order >= min(n_conditions - 1, 1)]
        np.add.at(pairs, (seen[:-1], seen[1:]), 1)
        starts = np.flatnonzero(np.diff(seen, prepend=-1))
        longest = max(
            longest, int(np.diff(starts, append=len(seen))[seen[starts] > 0].max(initial=1))
        )
    shares = pairs / max(pairs.sum(), 1)
    chance = float(shares.sum(axis=0) @ shares.sum(axis=1))
    balance = mean_balance(codes, n_conditions, balance_order)
    repeats = float(np.trace(shares))
    held = {frozenset(order[order > 0].tolist()) for order in parts} - {frozenset()}
    in_blocks = len(parts) > len(codes) and (len(held) > 1 or n_conditions == 1)
    return OrderSummary(conditions, balance, pairs[1:, 1:], repeats, chance, longest, in_blocks)


def summarize_events(runs: Sequence[RunTiming], balance_order: int) -> OrderSummary:
    """Summarise the order of the trials in anybody's runs."""
    names = [[group_trials(run.events.select(s))[2] for s in stretches(run.events)] for run in runs]
    conditions = np.unique(np.concatenate([own for run in names for own in run]))
    codes = [
        np.concatenate([np.r_[EDGE, 1 + np.searchsorted(conditions, own)] for own in run])[1:]
        for run in names
    ]
    return summarize_order(codes, tuple(conditions), balance_order)


def sustained(events: Events) -> BoolArray:
    """Which events are the blocks of a mixed design: a kind whose events all span some trials."""
    ends = events.onset + events.duration
    first = np.searchsorted(events.onset, events.onset - 1e-9)
    spans = np.searchsorted(events.onset, ends - 1e-9) - first - 1 >= _FEWEST_IN_A_BLOCK
    # Within one kind, overlap is no more than long events in quick succession.
    for name in events.conditions:
        own = events.trial_type == name
        spans[own] = spans[own].all() and (events.onset[own][1:] > ends[own][:-1] - 1e-9).all()
    if "block_number" in events.extra and "block" in events.extra:
        spans |= events.trial_type == events.extra["block"].astype(object)
    return spans & ~spans.all()


def stretches(events: Events) -> list[IntArray]:
    """The rows of the trials of a run, or of those in each block and between each two."""
    blocks = sustained(events)
    starts = events.onset[blocks]
    edges = np.sort(np.r_[starts, starts + events.duration[blocks]]) - 1e-9
    number = np.searchsorted(edges, events.onset)
    return [np.flatnonzero(~blocks & (number == k)) for k in np.unique(number[~blocks])]


class Shuffler:
    """Random designs with the trials, durations and gaps of a given run.

    Rows that share a ``trial`` number and have a ``part`` move together. With an ``isi``, trials
    go to random slots; otherwise the gaps between them are shuffled. Blocks stay, and keep their
    trials.
    """

    def __init__(
        self, events: Events, options: RuleOptions, isi: float | None, everywhere: Sequence[str]
    ) -> None:
        self._onset = events.onset
        self._stretches = [
            (rows, _Stretch(events.select(rows), options, isi, everywhere))
            for rows in stretches(events)
        ]

    def onsets(self, rng: np.random.Generator) -> FloatArray:
        """Each event's onset, with the trials in a random order that obeys the rules."""
        onset = self._onset.copy()
        for rows, stretch in self._stretches:
            onset[rows] += stretch.delays(rng)
        return onset


class _Stretch:
    """The trials of one run or block."""

    def __init__(
        self, events: Events, options: RuleOptions, isi: float | None, everywhere: Sequence[str]
    ) -> None:
        self.trial, first, names = group_trials(events)
        self.starts = events.onset[first]
        ends = np.full(len(first), -np.inf)
        np.maximum.at(ends, self.trial, events.onset + events.duration)
        overlap = (self.starts[1:] < ends[:-1] - 1e-9).any()
        self.lengths = np.zeros(len(first)) if overlap else ends - self.starts
        self.gaps = np.diff(self.starts) - self.lengths[:-1]

        found, codes, counts = np.unique(names, return_inverse=True, return_counts=True)
        self.by_code = np.argsort(codes, kind="stable")
        self.slots = None if isi is None else self._grid(isi)
        order = codes + 1
        if self.slots is not None:
            order = np.zeros(len(self.slots), dtype=np.int64)
            order[np.searchsorted(self.slots, self.starts - 2 * _ON_GRID)] = codes + 1
        self.rules = order_rules(options, tuple(found), len(order), counts.tolist(), everywhere)
        if self.rules.restricts_order and not self.rules.allows(order):
            note("The events break --max-repeats or --forbid, which the random designs obey.")

    def _grid(self, isi: float) -> FloatArray | None:
        slot = np.round((self.starts - self.starts[0]) / isi)
        if (np.diff(slot) == 0).any():
            return None  # trials that share a slot are shuffled like any others
        # The rest before the first trial and after the last is kept, as a lead-in and lead-out.
        return self.starts[0] + isi * np.arange(slot[-1] + 1)

    def delays(self, rng: np.random.Generator) -> FloatArray:
        """How far each event moves in a random order."""
        order = self.rules.random(rng)
        codes = order[order > 0]
        trial_at = np.empty(len(codes), dtype=np.int64)
        trial_at[np.argsort(codes, kind="stable")] = self.by_code[
            np.lexsort((rng.random(len(codes)), np.sort(codes)))
        ]
        starts = np.empty(len(codes))
        if self.slots is not None:
            starts[trial_at] = self.slots[order > 0]
        else:
            steps = self.lengths[trial_at[:-1]] + rng.permutation(self.gaps)
            starts[trial_at] = self.starts[0] + np.r_[0.0, np.cumsum(steps)]
        return (starts - self.starts)[self.trial]


def group_trials(events: Events) -> tuple[IntArray, IntArray, np.ndarray]:
    """Each event's trial, numbered in time from 0, and each trial's first event and condition."""
    extra = events.extra
    if not {"trial", "part", "condition"} <= set(extra):
        return np.arange(len(events)), np.arange(len(events)), events.trial_type
    _, first, trial = np.unique(extra["trial"].astype(str), return_index=True, return_inverse=True)
    trial, first = np.argsort(np.argsort(first))[trial], np.sort(first)
    # A column of names such as 1 and 2 has been read as numbers.
    names = [name if isinstance(name, str) else f"{name:g}" for name in extra["condition"][first]]
    return trial, first, np.array(names, dtype=object)


def check_slots(run: RunTiming, isi: float, source: str) -> None:
    """Refuse trials that don't start on a grid of slots."""
    trials = run.events.select(~sustained(run.events))
    starts = trials.onset[group_trials(trials)[1]]
    if (span := max(np.ptp(starts), run.frame_times[-1])) >= MAX_SLOTS * isi:
        raise InputError(
            f"{source}: {span:g} s hold more than the limit of {MAX_SLOTS:,} slots of {isi:g} s."
        )
    off = np.abs((starts - starts[0] + isi / 2) % isi - isi / 2) > _ON_GRID
    if off.any():
        raise InputError(
            f"{source}: the trials at {starts[0]:g} and {starts[off.argmax()]:g} s are not a whole "
            f"number of {isi:g} s slots apart. Leave out --isi for such events."
        )


def circulant_score(
    runs: Sequence[RunTiming], conditions: Sequence[str], options: EvaluateOptions
) -> Score:
    """Chen's (2017) efficiency of the slots that each run's scans span; of the runs, the lowest."""
    isi = options.isi or options.tr
    n_lags, values = options.circulant_lags or Lags(isi).n_lags, []
    for number, (events, times) in enumerate(runs, start=1):
        offset = (events.onset[0] + _ON_GRID) % isi - _ON_GRID
        position = (events.onset - offset) / isi
        slot = position.round().astype(np.int64)
        crowded = (np.diff(slot, prepend=-1) < 1) | (np.abs(position - slot) * isi > _ON_GRID)
        if crowded.any():
            raise InputError(
                f"Run {number}: the event at {events.onset[crowded.argmax()]:g} s has no slot of "
                "its own within the run, which the circulant model needs."
            )
        codes = np.zeros(max(int(len(times) * options.tr / isi + 1e-9), slot[-1] + 1), np.int64)
        codes[slot] = [conditions.index(name) + 1 for name in events.trial_type]
        values.append(circulant_efficiency(codes, n_lags, options.ar, n_conditions=len(conditions)))
    return Score(min(values), np.array(values), details={"n_lags": n_lags, "runs": values})
