"""The rules that an order of trials must obey, and random orders that obey them.

An order holds a code a slot: 1 to Q for the conditions, 0 for rest. A participant who sees
"A, rest, A" has seen A twice in a row, so rest interrupts neither a repeat nor a transition.
With a single condition only rest can end a repeat, and there it does.
"""

# Inside a kernel, np.random is numba's own generator, one a thread.
# ruff: noqa: NPY002

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..._compile import kernel
from ...errors import InputError
from ...model.arrays import IntArray
from .feasibility import first_order

#: The code of a block's start or end, across which no rule holds.
EDGE = -1

MAX_CONDITIONS = 255
MAX_SLOTS = 100_000
MAX_COUNTERBALANCE = 10

# These kernels allocate nothing, and without reference counts they compile in half the time.
_lean = kernel(_nrt=False, no_cfunc_wrapper=True, error_model="numpy")


@dataclass(frozen=True)
class Rules:
    """Hard rules on the order of trials, and the soft goal of counterbalancing.

    Rules that no order can meet raise :class:`InputError` at once.

    Parameters
    ----------
    n_conditions, n_slots
        Q and N.
    counts
        Trials of each condition; the other slots are rest. ``None`` leaves the counts free,
        with each condition at least once.
    max_repeats
        The most trials of one condition in a row.
    forbidden
        Pairs of codes ``(a, b)``: b never follows a.
    counterbalance, counterbalance_weight
        The furthest lag at which transitions should be balanced, and that goal's weight.
    names
        The conditions' names, for messages.
    """

    n_conditions: int
    n_slots: int
    counts: tuple[int, ...] | None = None
    max_repeats: int | None = None
    forbidden: tuple[tuple[int, int], ...] = ()
    counterbalance: int = 0
    counterbalance_weight: float = 0.5
    names: tuple[str, ...] = ()
    _first: IntArray = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        self._check()
        names = self.names or tuple(f"condition {q + 1}" for q in range(self.n_conditions))
        first = first_order(self.n_slots, self.counts, self.table, names)
        object.__setattr__(self, "_first", first)

    def _check(self) -> None:
        q, n = self.n_conditions, self.n_slots
        if not 1 <= q <= MAX_CONDITIONS:
            raise InputError(f"{q} conditions were given; give 1 to {MAX_CONDITIONS}.")
        if n > MAX_SLOTS:
            raise InputError(f"{n} trials or slots in a run is past the limit of {MAX_SLOTS}.")
        if self.counts is not None:
            if len(self.counts) != q:
                raise InputError(f"{len(self.counts)} counts for {q} conditions; give one each.")
            if min(self.counts) < 1:
                raise InputError(f"Each count must be at least 1, not {min(self.counts)}.")
            if sum(self.counts) > n:
                raise InputError(
                    f"{sum(self.counts)} trials don't fit in {n} slots; "
                    "lower the counts or add slots."
                )
        if n < q:
            raise InputError(f"{q} conditions don't fit in {n} slots; add slots.")
        if self.max_repeats is not None and self.max_repeats < 1:
            raise InputError(
                f"max_repeats is {self.max_repeats}; it counts trials in a row, "
                "so 1 means no repeats."
            )
        if any(not 1 <= code <= q for pair in self.forbidden for code in pair):
            raise InputError(f"Forbidden transitions must be pairs of codes from 1 to {q}.")
        if not 0 <= self.counterbalance <= MAX_COUNTERBALANCE:
            raise InputError(
                f"counterbalance is {self.counterbalance}; give an order from 0 to "
                f"{MAX_COUNTERBALANCE}."
            )
        if not 0 <= self.counterbalance_weight < 1:
            raise InputError(
                f"counterbalance_weight is {self.counterbalance_weight:g}; "
                "it must be at least 0 and below 1."
            )

    @property
    def balancing(self) -> tuple[int, float]:
        """The order and the weight of counterbalancing, both 0 without that goal."""
        return int(self.counterbalance), float(self.counterbalance and self.counterbalance_weight)

    @cached_property
    def table(self) -> IntArray:
        """The order rules as the kernels take them; see :func:`rule_table`."""
        return rule_table(self.n_conditions, self.n_slots, self.max_repeats, self.forbidden)

    @property
    def restricts_order(self) -> bool:
        """Whether a limit on repeats or a forbidden transition applies."""
        return self.max_repeats is not None or bool(self.forbidden)

    def allows(self, sequence: IntArray) -> bool:
        """Whether ``sequence`` obeys every hard rule."""
        codes = np.ascontiguousarray(sequence, dtype=np.int64)
        if len(codes) != self.n_slots or codes.min() < 0 or codes.max() > self.n_conditions:
            return False
        found = np.bincount(codes, minlength=self.n_conditions + 1)[1:]
        if found.min() < 1 or (self.counts is not None and tuple(found) != tuple(self.counts)):
            return False
        return not self.restricts_order or bool(obeys_rules(codes, self.table))

    def random(self, rng: np.random.Generator) -> IntArray:
        """A random order that obeys the hard rules.

        One valid order is constructed, then stirred by symmetric moves that each keep the
        rules. The time taken doesn't depend on how rare valid orders are.
        """
        n, q = self.n_slots, self.n_conditions
        if not self.restricts_order:
            if self.counts is not None:
                return rng.permutation(self._first)
            sequence = rng.integers(0, q + 1, n)
            sequence[rng.choice(n, q, replace=False)] = np.arange(1, q + 1)
            return sequence
        sequence = self._first.copy()
        if q > 1:
            trials = sequence[sequence > 0]
            sequence[:] = 0
            sequence[np.sort(rng.choice(n, len(trials), replace=False))] = trials
        found = np.bincount(sequence, minlength=q + 1)
        _stir(sequence, self.table, found, self.counts is None, int(rng.integers(2**31)))
        return sequence

    def balance(self, runs: IntArray) -> float:
        """The runs' mean counterbalancing score, at the order aimed for or else at order 1."""
        return mean_balance(runs, self.n_conditions, self.counterbalance or 1)

    def goal(self, value: float, sequence: IntArray) -> float:
        """The weighted geometric mean of a criterion's value and the counterbalancing score."""
        order, weight = self.balancing
        score = counterbalance_score.py_func(sequence, self.n_conditions, order)
        return float(value ** (1 - weight) * score**weight)


def rule_table(
    n_conditions: int, n_slots: int, max_repeats: int | None, forbidden: Sequence[tuple[int, int]]
) -> IntArray:
    """The order rules as an array.

    ``[a, b]`` is 1 where b may not follow a, ``[a, 0]`` is the most a's in a row, and ``[0, 0]``
    is 1 if there is any rule at all.
    """
    table = np.zeros((n_conditions + 1,) * 2, dtype=np.int64)
    table[1:, 0] = min(max_repeats or n_slots, n_slots)
    for before, after in forbidden:
        table[before, 0 if before == after else after] = 1
    table[0, 0] = max_repeats is not None or bool(forbidden)
    return table


def mean_balance(runs: Iterable[IntArray], n_conditions: int, order: int) -> float:
    """The runs' mean :func:`counterbalance_score`; uncompiled, which for a few calls is faster."""
    return float(np.mean([counterbalance_score.py_func(run, n_conditions, order) for run in runs]))


@_lean
def keeps_rules(sequence: IntArray, position: int, table: IntArray) -> bool:
    """Whether the order rules hold around ``position``, which has just been changed."""
    if table[0, 0] == 0:
        return True
    # Each way, go past the nearest trial and its repeats.
    low = high = position
    for step in (-1, 1):
        nearest, i = 0, position + step
        while 0 <= i < len(sequence) and (nearest * sequence[i] == 0 or sequence[i] == nearest):
            if sequence[i] == 0 and len(table) == 2:
                break
            nearest, i = max(nearest, sequence[i]), i + step
        low, high = min(low, i), max(high, i)
    return bool(obeys_rules(sequence[low + 1 : high], table))


@_lean
def obeys_rules(sequence: IntArray, table: IntArray) -> bool:
    """Whether the order rules hold over the whole sequence."""
    last = run = 0
    for code in sequence:
        if code <= 0:
            if code == EDGE or len(table) == 2:
                last = run = 0
            continue
        run = run + 1 if code == last else 1
        if run > table[code, 0] or (last > 0 and table[last, code] != 0):
            return False
        last = code
    return True


@kernel(_nrt=True)  # it allocates, even when its caller does not
def counterbalance_score(sequence: IntArray, n_conditions: int, order: int) -> float:
    """How little a trial says about the next ``order`` trials: 1 is balanced, 0 predictable.

    One minus the root mean square, over lags, of Cramér's V in the table of transitions.
    """
    if n_conditions < 2 or order < 1:
        return 1.0
    trials = np.empty(len(sequence), np.int64)
    n = 0
    for code in sequence:
        if code > 0:
            trials[n] = code - 1
            n += 1
    total = 0.0
    for lag in range(1, min(order, n - 1) + 1):
        # The last row and column hold the margins.
        pairs = np.zeros((n_conditions + 1, n_conditions + 1))
        for i in range(n - lag):
            pairs[trials[i], trials[i + lag]] += 1
            pairs[trials[i], n_conditions] += 1
            pairs[n_conditions, trials[i + lag]] += 1
        for a in range(n_conditions):
            for b in range(n_conditions):
                expected = pairs[a, n_conditions] * pairs[n_conditions, b] / (n - lag)
                if expected > 0:
                    total += (pairs[a, b] - expected) ** 2 / (expected * (n - lag))
    return max(0.0, 1.0 - float(np.sqrt(total / (order * (n_conditions - 1)))))


@_lean
def reverse(values: IntArray, start: int, stop: int) -> None:
    """Reverse ``values[start:stop]`` in place."""
    for k in range((stop - start) // 2):
        values[start + k], values[stop - 1 - k] = values[stop - 1 - k], values[start + k]


@_lean
def _stir(sequence: IntArray, table: IntArray, found: IntArray, free: bool, seed: int) -> None:
    np.random.seed(seed)
    n = len(sequence)
    for step in range(30 * n):
        i, j = int(np.random.random() * n), int(np.random.random() * n)
        old = sequence[i]
        if step % max(10, n // 5) == 0:
            # Tight rules leave no swap valid, but two adjacent stretches can change places.
            start, stop = min(i, j), max(i, j) + 1
            cut = start + int(np.random.random() * (stop - start))
            reverse(sequence, start, cut)
            reverse(sequence, cut, stop)
            reverse(sequence, start, stop)
            if not obeys_rules(sequence, table):
                reverse(sequence, start, stop)
                reverse(sequence, start, cut)
                reverse(sequence, cut, stop)
        elif free and step % 2 == 1:
            sequence[i] = int(np.random.random() * len(table))
            if (old == 0 or found[old] > 1) and keeps_rules(sequence, i, table):
                found[old] -= 1
                found[sequence[i]] += 1
            else:
                sequence[i] = old
        elif old != sequence[j]:
            sequence[i], sequence[j] = sequence[j], old
            if not (keeps_rules(sequence, i, table) and keeps_rules(sequence, j, table)):
                sequence[i], sequence[j] = old, sequence[i]
