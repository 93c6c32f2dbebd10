"""Circulant (almost-)orthogonal arrays of strength 2, as the sequences that generate them.

The array's rows are a sequence's first `n_lags` cyclic shifts. Its bandwidth is the largest
difference between the counts of two ordered pairs of symbols in any two rows: 0 for an
orthogonal array, and 1 at best unless (Q + 1)² divides N.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..._compile import kernel
from ...errors import InputError, note
from ...model.arrays import FloatArray, IntArray
from .circulant import as_slots, check_lags
from .constructions import Seed, check_count, classical_kinds, classical_sequence

_ALGEBRAIC = ("paley", "m-sequence", "extended-m-sequence", "de-bruijn")
_DEFAULT_WORK = 300_000_000  # lags visited by the default search
MAX_STEP_WORK = 3_000_000


def array_bandwidth(sequence: ArrayLike, n_lags: int, *, n_conditions: int | None = None) -> int:
    """Measure how far a sequence's first `n_lags` cyclic shifts are from an orthogonal array."""
    slots, n_conditions = as_slots(sequence, n_conditions)
    check_lags(n_conditions, len(slots), n_lags)
    return _bandwidth(_pair_counts(slots, n_conditions + 1, n_lags))


def orthogonal_array_sequence(
    n_conditions: int, n_slots: int, n_lags: int, *, seed: Seed = 0, n_steps: int | None = None
) -> IntArray:
    """Build or search for the generator of a circulant (almost-)orthogonal array.

    An algebraic sequence is returned where one has the least bandwidth conceivable. Otherwise
    a tabu search runs from the best of them, for at most `n_steps` steps. Such an array need
    not exist: if none is found, the closest is returned, with a note that gives its bandwidth.
    """
    check_lags(n_conditions, n_slots, n_lags)
    step_work = n_conditions * n_slots * n_lags
    if step_work > MAX_STEP_WORK:
        raise InputError(
            f"Conditions x slots x lags is {step_work:,}, past the limit of {MAX_STEP_WORK:,} "
            "for an orthogonal array: use fewer lags, or an m-sequence."
        )
    if n_steps is None:
        n_steps = min(200_000, _DEFAULT_WORK // step_work)
    check_count("n_steps", n_steps, 10**9)
    rng = np.random.default_rng(seed)
    n_symbols = n_conditions + 1
    ideal = int(n_slots % n_symbols**2 != 0)

    def rank(slots: IntArray) -> tuple[int, int]:
        counts = _pair_counts(slots, n_symbols, n_lags)
        return _bandwidth(counts), int(np.sum(counts**2))

    kinds = [kind for kind in classical_kinds(n_conditions) if kind in _ALGEBRAIC]
    best = min((classical_sequence(kind, n_conditions, n_slots, rng) for kind in kinds), key=rank)
    current = best.copy()
    for done in range(0, n_steps, 2_000):  # short spells, so that Ctrl-C is heard
        if rank(best)[0] <= ideal:
            break
        counts = _pair_counts(current, n_symbols, n_lags)
        draws = rng.random((min(2_000, n_steps - done), 2))
        best = min(best, _tabu_search(current, counts, draws), key=rank)
    if (bandwidth := rank(best)[0]) > ideal:
        note(
            f"No circulant array of bandwidth {ideal} was found for {n_slots} slots and {n_lags} "
            f"lags; this one has bandwidth {bandwidth}. Fewer lags or more slots make one likelier."
        )
    return best


def _pair_counts(slots: IntArray, n_symbols: int, n_lags: int) -> IntArray:
    """Count each (symbol, later symbol) at the cyclic lags 1 to ``n_lags - 1``."""
    counts = [
        np.bincount(slots * n_symbols + np.roll(slots, -lag), minlength=n_symbols**2)
        for lag in range(1, max(2, n_lags))
    ]
    return np.array(counts, dtype=np.int64).reshape(-1, n_symbols, n_symbols)


def _bandwidth(counts: IntArray) -> int:
    return int(np.ptp(counts, axis=(1, 2)).max())


@kernel
def _cost_of_change(ring: IntArray, counts: IntArray, at: int, new: int) -> int:
    """Half the change in Σ counts² if ``ring[at]`` became the symbol `new`."""
    old, change = ring[at], 0
    for row in range(len(counts)):
        before, after = ring[at - row - 1], ring[at + row + 1]
        change += counts[row, before, new] - counts[row, before, old]
        change += counts[row, new, after] - counts[row, old, after] + 2
        # The slot's two pairs at this lag may fall in the same cell.
        change += (int(before == new) - int(before == old)) * (
            int(after == new) - int(after == old)
        )
    return change


@kernel
def _tabu_search(slots: IntArray, counts: IntArray, draws: FloatArray) -> IntArray:
    """Lower Σ counts², which is least when all differ by at most 1. Alters `slots` in place."""
    n_slots, n_symbols = len(slots), counts.shape[1]
    ring = np.empty(3 * n_slots, dtype=np.int64)  # three copies, so that no index wraps
    for index in range(3 * n_slots):
        ring[index] = slots[index % n_slots]
    floor = n_slots // n_symbols**2
    energy = 0
    for count in counts.ravel():
        energy += (count - floor) * (count - floor - 1) // 2
    best, least = slots.copy(), energy
    free_at = np.zeros(n_slots, dtype=np.int64)
    for step in range(len(draws)):
        chosen, symbol, lowest = -1, 0, 2**62
        first = int(draws[step, 0] * n_slots)  # ties go to a random slot
        for offset in range(n_slots):
            slot = (first + offset) % n_slots
            for new in range(n_symbols):
                if new != slots[slot]:
                    cost = _cost_of_change(ring, counts, n_slots + slot, new)
                    if cost < lowest and (free_at[slot] <= step or energy + cost < least):
                        chosen, symbol, lowest = slot, new, cost
        if chosen < 0:
            continue
        energy += lowest
        for row in range(len(counts)):
            before, after = ring[n_slots + chosen - row - 1], ring[n_slots + chosen + row + 1]
            for code, change in ((slots[chosen], -1), (symbol, 1)):
                counts[row, before, code] += change
                counts[row, code, after] += change
        slots[chosen] = symbol
        for copy in range(3):
            ring[copy * n_slots + chosen] = symbol
        free_at[chosen] = step + 3 + int(draws[step, 1] * min(10, n_slots / 4))
        if energy < least:
            best, least = slots.copy(), energy
            if least == 0:
                break
    return best
