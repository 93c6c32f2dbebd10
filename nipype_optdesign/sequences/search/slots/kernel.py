"""The compiled walk over sequences. A move costs the same at any length of run.

An information matrix is kept as H, with M = H + H'. A slot's label then touches only the rows of
its own condition. Below H lie the rows of X'S, a run's products with its drift.
"""

# Inside a kernel, np.random is numba's own generator, one a thread.
# ruff: noqa: NPY002

import math
from typing import NamedTuple

import numpy as np

from ...criteria.scoring import (
    Cases,
    Floats,
    Ints,
    entry_kernel,
    hot_kernel,
    inline_kernel,
    promote,
    scenario_value,
    unsigned,
)
from ..cooling import adapt, threshold
from .moves import (
    NEW,
    OLD,
    RUN,
    SLOT,
    Freedom,
    Limits,
    balance_factor,
    choose,
    obeys,
    propose,
    stays_whole,
    write,
)
from .screen import MARGIN, Screen, differentiate, rise, touch
from .tables import Tables

_TRIFLE = 0.25


class State(NamedTuple):
    """One chain's arrays."""

    labels: Ints  # (runs, slots)
    best: Ints
    counts: Ints  # (runs, conditions + 1)
    halves: Floats  # (2, blocks, (width + runs * drift columns) * width): current and on trial
    information: Floats  # (blocks, width, width): of the trial
    fresh: Ints  # (blocks,): the step at which each trial was made
    changes: Ints  # (4, changes)
    odds: Floats  # (2, kinds of move): slots changed, and moves accepted
    work: Floats
    order: Ints


@hot_kernel
def _update(
    tables: Tables,
    labels: Ints,
    changes: Ints,
    n_changes: int,
    block: int,
    current: Floats,
    half: Floats,
    information: Floats,
) -> None:
    """Make a block's trial ``half`` from the ``current`` one, and its ``information`` from that."""
    size, width = tables.sizes[block], len(information)
    n, n_drift = size * (len(tables.length) - 1), tables.drift.shape[2]
    band = tables.first.shape[3] // 2
    for e in range(unsigned(len(half))):
        half[e] = current[e]
    for c in range(n_changes):
        labels[changes[RUN, c], changes[SLOT, c]] = changes[OLD, c]
    # Each change takes the old label out, then puts the new one in.
    for turn in range(2 * n_changes):
        k, sign = unsigned(turn >> 1), 2.0 * (turn & 1) - 1.0
        run, slot = unsigned(changes[RUN, k]), changes[SLOT, k]
        label = labels[run, unsigned(slot)] = changes[unsigned(OLD + (turn & 1)), k]
        if label == 0:
            continue
        own, length = (label - 1) * size, unsigned(tables.length[unsigned(label)])
        first = tables.first[unsigned(block), unsigned(tables.kind[run, unsigned(slot)]), length]
        for other in range(max(slot - band, 0), min(slot + band + 1, labels.shape[1])):
            code = labels[run, unsigned(other)]
            if code > 0:
                offset, its = unsigned(other - slot + band), tables.length[unsigned(code)]
                corner = unsigned(own * width + (code - 1) * size)
                for e in range(first[offset, unsigned(its)], first[offset, unsigned(its + 1)]):
                    half[corner + tables.place[e]] += sign * tables.product[e]
        # With U = X'S, the drift takes UU' from M. A step s in U takes s(U + s/2)' from H.
        shares = tables.drift[unsigned(block), unsigned(np.int64(run) * labels.shape[1] + slot)]
        for d in range(n_drift):
            row = (width + np.int64(run) * n_drift + d) * width
            for part in range(2):
                for f in range(size):
                    half[unsigned(row + own + f)] += 0.5 * sign * shares[d, length, unsigned(f)]
                for f in range(size * (1 - part)):
                    share, to = sign * shares[d, length, unsigned(f)], unsigned((own + f) * width)
                    for g in range(unsigned(n)):
                        half[to + g] -= share * half[unsigned(row) + g]
    for a in range(unsigned(n)):
        for b in range(a + unsigned(1)):
            total = half[a * unsigned(width) + b] + half[b * unsigned(width) + a]
            information[a, b] = information[b, a] = total


@inline_kernel
def _try(
    tables: Tables,
    cases: Cases,
    screen: Screen,
    state: State,
    n: int,
    floor: float,
    step: int,
    side: int,
) -> float:
    """The value with ``n`` changes made; or, as soon as one is found, a value below ``floor``."""
    labels, changes, information = state.labels, state.changes, state.information
    for position in range(len(screen.level)):
        s = state.order[position]
        screen.rises[s] = rise(screen.pair[s], screen.single[s], tables.kind, labels, changes, n)
        if screen.level[s] + screen.rises[s] < floor * (1 - MARGIN):
            promote(state.order, position)
            return 0.0
    worst = math.inf
    for position in range(len(state.order)):
        s = state.order[position]
        for block in cases.block[s]:
            if state.fresh[block] != step:
                state.fresh[block] = step
                current, half = state.halves[side, block], state.halves[1 - side, block]
                _update(tables, labels, changes, n, block, current, half, information[block])
        worst = min(worst, scenario_value(information, cases, s, state.work))
        if worst < floor:
            promote(state.order, position)
            if len(screen.level) and worst > 0:
                screen.misses[s] += 1
                if screen.misses[s] > screen.patience or screen.level[s] == math.inf:
                    block, width = cases.block[s, 0], information.shape[1]
                    differentiate(information, cases, s, worst, state.work, screen.gradient)
                    touch(screen, tables, s, block, width, state.halves[1 - side, block])
                    up = rise(screen.pair[s], screen.single[s], tables.kind, labels, changes, n)
                    screen.level[s], screen.misses[s] = worst - up, 0
            return worst
    for s in range(len(screen.level)):
        screen.level[s] += screen.rises[s]
    return worst


@hot_kernel
def _remember(labels: Ints, best: Ints, changes: Ints, n_undone: int) -> None:
    """Save as ``best`` the labels as they were before the last ``n_undone`` changes."""
    for run in range(len(labels)):
        for slot in range(labels.shape[1]):
            best[run, slot] = labels[run, slot]
    for c in range(n_undone):
        best[changes[RUN, c], changes[SLOT, c]] = changes[OLD, c]


@entry_kernel
def walk(
    tables: Tables,
    cases: Cases,
    freedom: Freedom,
    limits: Limits | None,
    screen: Screen,
    state: State,
    steps: int,
    acceptance: float,
    temperature: float,
    seed: int,
    least: float,
    stop: Ints,
) -> tuple[float, float, float, int]:
    """Make ``steps`` Metropolis moves, and leave the best design seen in ``state.best``.

    The state starts empty, and ``state.changes`` holds the first move, which fills it; so rounding
    errors never carry over. That move must reach ``least``. Returns the last value, the best value,
    the temperature and the number of moves scored.
    """
    np.random.seed(seed)
    labels, counts, changes, odds = state.labels, state.counts, state.changes, state.odds
    value, best_value = least, 0.0
    # Numba would compile a helper once more for each literal argument.
    move = scored = draws = side = none = np.int64(0)
    old, new, n = np.int64(OLD), np.int64(NEW), labels.size
    # The best design is copied only when the walk is about to leave it.
    at_best = False
    while scored <= steps and draws <= 40 * steps and (draws == 0 or stop[0] == 0):
        draws += 1
        if draws > 1:
            move = choose(odds, np.int64(freedom.fixed_counts))
            n = propose(labels, changes, freedom, move)
            if n == 0:
                continue
        write(labels, counts, changes, n, new)
        accepted = draws == 1 or stays_whole(labels, counts, changes[RUN, 0], freedom.n_runs)
        if limits is not None:
            accepted = accepted and (draws == 1 or obeys(labels, changes, n, limits))
        if accepted:
            floor, factor = threshold(value, temperature), 1.0
            if limits is not None:
                factor = balance_factor(labels, freedom, limits)
                floor = (floor / factor) ** (1 / (1 - limits.balance_weight))
            trial = _try(tables, cases, screen, state, n, floor, draws, side)
            accepted = trial >= floor
            if limits is not None:
                trial = trial ** (1 - limits.balance_weight) * factor
            # Shifting a whole block changes next to nothing. Such moves must not set the heat.
            matters = accepted and abs(trial - value) > (1e-9 + _TRIFLE * temperature) * value
            temperature = adapt(temperature, matters and trial < value, acceptance)
            scored += 1
            odds[0, move] += n * (draws > 1)
            odds[1, move] += matters
        if not accepted:
            write(labels, counts, changes, n, old)
            continue

        value, side = trial, 1 - side
        if value >= best_value:
            best_value, at_best = value, True
        elif at_best:
            at_best = False
            _remember(labels, state.best, changes, n)
    if at_best:
        _remember(labels, state.best, changes, none)
    return value, best_value, temperature, int(scored)
