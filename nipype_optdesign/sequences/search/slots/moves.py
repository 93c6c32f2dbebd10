"""The compiled moves between sequences, and the checks that they keep the rules."""

# Inside a kernel, np.random is numba's own generator, one a thread.
# ruff: noqa: NPY002

from typing import NamedTuple

import numpy as np

from ...._compile import kernel
from ...criteria.scoring import Floats, Ints, hot_kernel, unsigned
from ...rules.order import counterbalance_score, keeps_rules

#: The rows of a list of changes.
RUN, SLOT, OLD, NEW = range(4)
#: Relabel a slot; swap two close ones; swap any two; turn a stretch round, or along by one.
N_MOVES = 4
#: The most slots that one move changes, before their ties, and the longest stretch it spans.
MAX_CHANGES = 6
_MAX_STRETCH = 32


class Freedom(NamedTuple):
    """Which labels a move may choose."""

    n_conditions: int
    n_runs: int  # the first so many runs are free; the others repeat the first
    period: int  # the first so many slots are free; each later stretch rotates their labels
    fixed_counts: bool


class Limits(NamedTuple):
    """Rules on the order. A walk without any is compiled without them, which is quicker."""

    table: Ints  # Rules.table
    balance_order: int
    balance_weight: float


@hot_kernel
def _below(n: int) -> int:
    return int(np.random.random() * n)


@hot_kernel
def choose(odds: Floats, first: int) -> int:
    """A kind of move from ``first`` on, favouring those that have lately been accepted."""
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


@hot_kernel
def propose(labels: Ints, changes: Ints, freedom: Freedom, move: int) -> int:
    """List a random move's changes, all in one run but for ties; 0 if it changes nothing."""
    q, period = freedom.n_conditions, freedom.period
    run, first = divmod(_below(freedom.n_runs * period), period)
    row, last, style = labels[run], first, _below(np.int64(3))
    if move == 2:
        last = _below(period)
    elif move > 0:
        last += 1 + (move == 3) + _below(np.int64(_MAX_STRETCH) if move == 3 else 1 + style)
    if last >= period:
        return 0
    n = 0
    for k in range(last - first + 1 if move == 3 else min(move + 1, 2)):
        slot = first + k if move == 3 or k == 0 else last
        source = first + last - slot
        if move == 3 and style == 1:
            source = slot + 1 if slot < last else first
        elif move == 3 and style == 2:
            source = slot - 1 if slot > first else last
        old, new = row[unsigned(slot)], row[unsigned(source)]
        if move == 0:
            new = _below(q)
            new += new >= old
        if new != old:
            if n == MAX_CHANGES:
                return 0
            changes[RUN, n], changes[SLOT, n] = run, slot
            changes[OLD, n], changes[NEW, n] = old, new
            n += 1
    total = n
    for copy in range(run, run + 1 + len(labels) - freedom.n_runs):
        for c in range(n):
            slot, new = changes[SLOT, c], changes[NEW, c]
            while slot < len(row):
                if copy != run or slot >= period:
                    changes[RUN, total], changes[SLOT, total] = copy, slot
                    changes[OLD, total], changes[NEW, total] = labels[copy, slot], new
                    total += 1
                slot += period
                new = 1 if new == q else new + (new > 0)
    return total


@hot_kernel
def write(labels: Ints, counts: Ints, changes: Ints, n_changes: int, which: int) -> None:
    """Give the changed slots their ``OLD`` or ``NEW`` labels."""
    for c in range(unsigned(n_changes)):
        run, slot = unsigned(changes[RUN, c]), unsigned(changes[SLOT, c])
        counts[run, unsigned(labels[run, slot])] -= 1
        labels[run, slot] = changes[unsigned(which), c]
        counts[run, unsigned(labels[run, slot])] += 1


@hot_kernel
def stays_whole(labels: Ints, counts: Ints, run: int, n_runs: int) -> bool:
    """Whether ``run`` still holds every condition and differs from the other free ones."""
    for code in range(1, counts.shape[1]):
        if counts[run, code] == 0:
            return False
    for other in range(n_runs):
        slot = 0
        while other != run and labels[other, slot] == labels[run, slot]:
            slot += 1
            if slot == labels.shape[1]:
                return False
    return True


@hot_kernel
def obeys(labels: Ints, changes: Ints, n_changes: int, limits: Limits) -> bool:
    """Whether the order rules hold around each changed slot."""
    for c in range(n_changes):
        if not keeps_rules(labels[changes[RUN, c]], changes[SLOT, c], limits.table):
            return False
    return True


# The score allocates, and a callee inherits the lack of reference counts unless told otherwise.
@kernel(_nrt=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)
def balance_factor(labels: Ints, freedom: Freedom, limits: Limits) -> float:
    """The free runs' mean counterbalancing score, to the power of its weight."""
    if limits.balance_weight == 0:
        return 1.0
    total = 1e-9
    for run in range(freedom.n_runs):
        total += counterbalance_score(labels[run], freedom.n_conditions, limits.balance_order)
    return float((total / freedom.n_runs) ** limits.balance_weight)
