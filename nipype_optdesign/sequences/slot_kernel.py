"""The compiled walk over sequences. A move costs the same at any length of run."""

# Inside a kernel, np.random is numba's own generator, one a thread.
# ruff: noqa: NPY002

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nipype_optdesign._compile import kernel
from nipype_optdesign.sequences.cooling import adapt, threshold
from nipype_optdesign.sequences.rules import counterbalance_score, keeps_rules
from nipype_optdesign.sequences.scoring import (
    Cases,
    Floats,
    Ints,
    hot_kernel,
    promote,
    scenario_value,
)
from nipype_optdesign.sequences.slot_tables import Tables

#: The most slots that one move changes, before their ties, and the longest stretch it spans.
MAX_CHANGES = 6
_MAX_STRETCH = 32
N_MOVES = 4


class Freedom(NamedTuple):
    """What a move may do."""

    n_runs: int  # the first so many runs are free; the others repeat the first
    period: int  # the first so many slots are free; each later stretch rotates their labels
    fixed_counts: bool
    rules: Ints  # Rules.table
    balance_order: int
    balance_weight: float


class State(NamedTuple):
    """One chain's arrays. Index 0 of ``drift`` is current, and 1 is on trial."""

    labels: Ints  # (runs, slots)
    best: Ints
    counts: Ints  # (runs, conditions + 1)
    information: Floats  # (blocks, width, width)
    trial: Floats
    drift: Floats  # (2, blocks, runs, drift columns, width): X'S
    fresh: Ints  # (blocks,): the step at which each trial matrix was made
    field: Floats  # (conditions, B * B)
    changes: Ints  # (4, changes): run, slot, old label, new label
    odds: Floats  # (2, kinds of move): tried, and accepted
    work: Floats
    order: Ints


@hot_kernel
def _relabel(
    tables: Tables, state: State, block: int, run: int, slot: int, old: int, new: int
) -> None:
    """Update a block's trial matrices for one slot, whose neighbours are in ``state.labels``."""
    size, kind = tables.sizes[block], tables.kind[run, slot]
    n_conditions, band = len(state.field), tables.products.shape[3] // 2
    field, trial, products = state.field, state.trial, tables.products
    square, width = np.uint64(size * size), np.uint64(size)
    known = -1
    for turn in range(2):
        label = new if turn else old
        if label == 0:
            continue
        sign, length, own = 2.0 * turn - 1.0, tables.length[label], (label - 1) * size
        for d in range(tables.drift.shape[4] * (1 - turn)):
            for f in range(size):
                state.drift[1, block, run, d, own + f] -= tables.drift[
                    block, run, slot, length, d, f
                ]
        if length != known:
            # The slot's products with all other slots of each condition, less the drift's share.
            known = length
            for r in range(n_conditions):
                for e in range(square):
                    field[r, e] = 0.0
            for other in range(max(slot - band, 0), min(slot + band + 1, state.labels.shape[1])):
                code = state.labels[run, other]
                if code > 0 and other != slot:
                    offset, its = other - slot + band, tables.length[code]
                    for e in range(square):
                        field[code - 1, e] += products[block, kind, length, offset, its, e]
            for d in range(tables.drift.shape[4]):
                for f in range(size):
                    share, row = tables.drift[block, run, slot, length, d, f], np.uint64(f * size)
                    for r in range(n_conditions):
                        start = np.uint64(r * size)
                        for g in range(width):
                            field[r, row + g] -= share * state.drift[1, block, run, d, start + g]
        for f in range(size):
            row, here = np.uint64(f * size), np.uint64(own + f)
            for r in range(n_conditions):
                start = np.uint64(r * size)
                for g in range(width):
                    trial[block, here, start + g] += sign * field[r, row + g]
                    trial[block, start + g, here] += sign * field[r, row + g]
            start = np.uint64(own)
            for g in range(width):
                trial[block, here, start + g] += (
                    sign * products[block, kind, length, band, length, row + g]
                )
            for d in range(tables.drift.shape[4]):
                share = tables.drift[block, run, slot, length, d, f]
                for g in range(width):
                    trial[block, here, start + g] -= (
                        sign * share * tables.drift[block, run, slot, length, d, g]
                    )
                state.drift[1, block, run, d, here] += turn * share


@hot_kernel
def _transfer(tables: Tables, state: State, block: int, keep: bool) -> None:
    """Copy a block's matrices from current to trial, or with ``keep`` back."""
    source, target = (state.trial, state.information) if keep else (state.information, state.trial)
    n, to = np.uint64(tables.sizes[block] * len(state.field)), 0 if keep else 1
    for a in range(n):
        for b in range(n):
            target[block, a, b] = source[block, a, b]
    for run in range(state.drift.shape[2]):
        for d in range(state.drift.shape[3]):
            for a in range(n):
                state.drift[to, block, run, d, a] = state.drift[1 - to, block, run, d, a]


@hot_kernel
def _write(state: State, n_changes: int, row: int) -> None:
    """Give the changed slots their old (row 2) or new (row 3) labels."""
    for c in range(n_changes):
        run, slot = state.changes[0, c], state.changes[1, c]
        state.counts[run, state.labels[run, slot]] -= 1
        state.labels[run, slot] = state.changes[row, c]
        state.counts[run, state.labels[run, slot]] += 1


@hot_kernel
def _try(
    tables: Tables, cases: Cases, state: State, n_changes: int, floor: float, step: int
) -> float:
    """The value with the changes made; or, as soon as one is found, any value below ``floor``."""
    worst, changes = math.inf, state.changes
    for position in range(len(state.order)):
        scenario = state.order[position]
        for term in range(cases.block.shape[1]):
            block = cases.block[scenario, term]
            if state.fresh[block] != step:
                state.fresh[block] = step
                _transfer(tables, state, block, np.bool_(False))
                for c in range(n_changes):
                    state.labels[changes[0, c], changes[1, c]] = changes[2, c]
                for c in range(n_changes):
                    run, slot = changes[0, c], changes[1, c]
                    _relabel(tables, state, block, run, slot, changes[2, c], changes[3, c])
                    state.labels[run, slot] = changes[3, c]
        value = scenario_value(state.trial, cases, scenario, state.work)
        if value < floor:
            promote(state.order, position)
            return value
        worst = min(worst, value)
    return worst


@kernel(inline="always")
def _below(n: int) -> int:
    return int(np.random.random() * n)


@hot_kernel
def _propose(state: State, freedom: Freedom, move: int) -> int:
    """List a random move's changes, all in one run but for ties; 0 if it changes nothing."""
    labels, changes, period = state.labels, state.changes, freedom.period
    n_conditions = len(state.field)
    run, first = _below(freedom.n_runs), _below(period)
    # 0 relabels a slot, 1 swaps two close ones, 2 any two, and 3 turns a stretch round or along.
    last, style = first, _below(3)
    if move == 2:
        last = _below(period)
    elif move > 0:
        last = first + 1 + (style * _below(2) if move == 1 else 1 + _below(_MAX_STRETCH))
    if last >= period:
        return 0
    n = 0
    for k in range(last - first + 1 if move == 3 else min(move + 1, 2)):
        slot = first + k if move == 3 else (last if k else first)
        if move == 0:
            new = (labels[run, slot] + 1 + _below(n_conditions)) % (n_conditions + 1)
        elif move < 3 or style == 0:
            new = labels[run, first + last - slot]
        elif style == 1:
            new = labels[run, slot + 1 if slot < last else first]
        else:
            new = labels[run, slot - 1 if slot > first else last]
        if new != labels[run, slot]:
            if n == MAX_CHANGES:
                return 0
            changes[0, n], changes[1, n], changes[2, n] = run, slot, labels[run, slot]
            changes[3, n] = new
            n += 1
    total = n
    for c in range(n):
        for copy in range(run, run + 1 + len(labels) - freedom.n_runs):
            slot, new = changes[1, c], changes[3, c]
            while slot < labels.shape[1]:
                if copy != run or slot >= period:
                    changes[0, total], changes[1, total] = copy, slot
                    changes[2, total], changes[3, total] = labels[copy, slot], new
                    total += 1
                slot += period
                new = new % n_conditions + 1 if new else 0
    return total


@hot_kernel
def _stays_whole(state: State, n_runs: int) -> bool:
    """Whether the changed run still holds every condition and differs from the other free ones."""
    run, labels = state.changes[0, 0], state.labels
    for code in range(1, state.counts.shape[1]):
        if state.counts[run, code] == 0:
            return False
    for other in range(n_runs):
        slot = 0
        while other != run and labels[other, slot] == labels[run, slot]:
            slot += 1
            if slot == labels.shape[1]:
                return False
    return True


@hot_kernel
def _choose(odds: Floats, first: int) -> int:
    """A kind of move, favouring those that have lately been accepted."""
    total = 0.0
    for move in range(first, N_MOVES):
        total += odds[1, move] / odds[0, move]
    spare = 0.1 * total / (N_MOVES - first)
    draw = np.random.random() * 1.1 * total
    for move in range(first, N_MOVES - 1):
        draw -= odds[1, move] / odds[0, move] + spare
        if draw < 0:
            return move
    return N_MOVES - 1


@kernel(error_model="numpy")
def walk(
    tables: Tables,
    cases: Cases,
    freedom: Freedom,
    state: State,
    steps: int,
    acceptance: float,
    temperature: float,
    seed: int,
    stop: Ints,
) -> tuple[float, float, float, int]:
    """Make ``steps`` Metropolis moves from ``state.best``, which ends as the best design seen.

    Returns the last value, the best value, the temperature and the number of moves scored.
    """
    np.random.seed(seed)
    labels, best, changes, odds = state.labels, state.best, state.changes, state.odds
    n_runs, n_slots = labels.shape
    weight = freedom.balance_weight if freedom.balance_order else 0.0
    value = best_value = 0.0
    move = scored = draws = n = np.int64(0)
    # The best design is copied only when the walk is about to leave it.
    at_best = False
    # Numba would compile a helper once more for each literal argument.
    old_row, new_row = np.int64(2), np.int64(3)
    while scored <= steps and draws <= 40 * steps and (draws == 0 or stop[0] == 0):
        draws += 1
        if draws == 1:
            # The first move fills an empty design, so rounding errors never carry over.
            n = n_runs * n_slots
            for c in range(n):
                changes[0, c], changes[1, c], changes[2, c] = c // n_slots, c % n_slots, 0
                changes[3, c] = best[c // n_slots, c % n_slots]
        else:
            move = _choose(odds, np.int64(freedom.fixed_counts))
            n = _propose(state, freedom, move)
            if n == 0:
                continue
        _write(state, n, new_row)
        allowed = draws == 1 or _stays_whole(state, freedom.n_runs)
        if draws > 1 and freedom.rules[0, 0]:
            for c in range(n):
                allowed = allowed and keeps_rules(
                    labels[changes[0, c]], changes[1, c], freedom.rules
                )
        if not allowed:
            _write(state, n, old_row)
            continue

        floor = needed = threshold(value, temperature)
        balance = 1.0
        if weight > 0:
            balance = 1e-9
            for run in range(freedom.n_runs):
                balance += counterbalance_score(
                    labels[run], len(state.field), freedom.balance_order
                )
            balance = (balance / freedom.n_runs) ** weight
            needed = (floor / balance) ** (1 / (1 - weight))
        new = _try(tables, cases, state, n, needed, draws)
        scored += 1
        odds[0, move] += n if draws > 1 else 0
        accepted = new >= needed
        if weight > 0:
            new = new ** (1 - weight) * balance
        temperature = adapt(temperature, accepted and new < value * (1 - 1e-9), acceptance)
        if not accepted:
            _write(state, n, old_row)
            continue

        for block in range(len(tables.sizes)):
            _transfer(tables, state, block, np.bool_(True))
        odds[1, move] += abs(new - value) > 1e-9 * value
        if new >= best_value:
            best_value, at_best = new, True
        elif at_best:
            at_best = False
            _remember(state, n)
        value = new
    if at_best:
        _remember(state, np.int64(0))
    return value, best_value, temperature, scored


@hot_kernel
def _remember(state: State, n_undone: int) -> None:
    """Save as the best design the labels as they were before the last ``n_undone`` changes."""
    for run in range(state.labels.shape[0]):
        for slot in range(state.labels.shape[1]):
            state.best[run, slot] = state.labels[run, slot]
    for c in range(n_undone):
        state.best[state.changes[0, c], state.changes[1, c]] = state.changes[2, c]
