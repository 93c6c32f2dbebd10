"""Moves that rearrange a stretch of one run, and keep its counts, gaps, length and rules.

A run is an array with a column an entry. Its rows are the code, the entry, the gap before each
part, the onset of each part, and whether the first gap is jittered. Times are in microseconds.
"""

# Inside a kernel, np.random is numba's own generator, one a thread.
# ruff: noqa: NPY002

import math
from typing import NamedTuple

import numpy as np

from ...model.arrays import BoolArray, FloatArray, IntArray
from ..criteria.scoring import entry_kernel, shared_kernel
from ..rules.order import EDGE, obeys_rules

CODE, ENTRY, GAP, JITTERED = 0, 1, 2, -1
#: The random numbers, from 0 to 1, that a move takes.
N_DRAWS = 5
#: A move that shifts the trials between its ends spans at most this many.
_REACH = 24
#: How often values change places, and blocks, for each other move.
_VALUE_MOVES, _BLOCK_MOVES = 0.4, 0.02


class Timing(NamedTuple):
    """What every move needs to know of the experiment."""

    has_part: BoolArray  # (entries, parts)
    durations: IntArray  # (entries, parts)
    varied: IntArray  # a row for each part whose gaps differ: part, least, most, free step or 0
    isi: int  # 0 without slots
    even: bool  # whether trials can change places without shifting others
    rules: IntArray  # see rule_table


class Extras(NamedTuple):
    """What few experiments have. The others are compiled without it, which is quicker."""

    n_kinds: int  # of block
    modulated: bool
    rare: BoolArray  # (codes,)
    spaced: bool
    not_first: int
    trials_apart: tuple[int, int]
    time_apart: tuple[int, int]
    usual_step: float  # from one trial to the next, which weighs time against trials
    balancing: tuple[int, float]


@shared_kernel
def _swap_values(
    timing: Timing, old: IntArray, new: IntArray, n: int, draws: FloatArray
) -> tuple[int, int]:
    """Two trials of one condition exchange their values, in whatever blocks they lie."""
    one, other = int(draws[1] * n), int(draws[2] * n)
    while old[CODE, other] != old[CODE, one]:
        other = (other + 1) % n
    a, b, alike = old[ENTRY, one], old[ENTRY, other], old[CODE, one] > 0
    # Trials that differ in length would change their blocks' lengths, and have other moves.
    for part in range(timing.durations.shape[1]):
        alike = alike and timing.durations[a, part] == timing.durations[b, part]
        alike = alike and timing.has_part[a, part] == timing.has_part[b, part]
    if not alike:
        return one, one
    new[ENTRY, one], new[ENTRY, other] = b, a
    return min(one, other), max(one, other) + 1


@shared_kernel
def _swap_blocks(
    old: IntArray, new: IntArray, n: int, n_kinds: int, draw: float
) -> tuple[int, int]:
    """A block changes places with the next one of its cycle, which holds each kind once."""
    n_edges = low = cut = high = 0
    for i in range(n):
        n_edges += int(old[CODE, i] == EDGE)
    first, n_edges = int(draw * n_edges / 2), 0
    if first % n_kinds == n_kinds - 1:
        return low, low
    for i in range(n):
        n_edges += int(old[CODE, i] == EDGE)
        low += int(n_edges <= 2 * first)
        cut += int(n_edges <= 2 * first + 2)
        high += int(n_edges <= 2 * first + 4)
    for i in range(low, high):
        for row in range(len(old)):
            new[row, i] = old[row, low + (i - 2 * low + cut) % (high - low)]
    # The lead-in stays before the first block.
    new[GAP, low], new[GAP, low + high - cut] = old[GAP, low], old[GAP, cut]
    return low, high


@shared_kernel
def propose(
    timing: Timing, extras: Extras | None, old: IntArray, new: IntArray, n: int, draws: FloatArray
) -> tuple[int, int]:
    """Rearrange the first ``n`` entries of ``new``, a copy of ``old``.

    Returns the range of entries that may differ, which is empty if the move was given up.
    """
    draw = draws[0]
    if extras is not None:
        values, blocks = _VALUE_MOVES * extras.modulated, _BLOCK_MOVES * (extras.n_kinds > 1)
        draw *= 1 + values + blocks
        if draw > 1 + values:
            return _swap_blocks(old, new, n, extras.n_kinds, draws[1])
        if draw > 1:
            return _swap_values(timing, old, new, n, draws)
    kind = draw if len(timing.varied) else 0.55 * draw
    reach = n if kind < 0.15 and timing.even else min(n, _REACH)
    distance = min(int(math.exp(draws[1] * draws[1] * math.log(reach))), n - 1)
    if kind < 0.08 and timing.even:
        distance = int(draws[1] * n)
    low = int(draws[2] * (n - distance))
    high = low + distance
    carried = kind >= 0.3 and draws[3] < 0.7
    for i in range(low, high + 1):
        if old[CODE, i] == EDGE:
            return low, low
        carried = carried and old[JITTERED, i] != 0

    if kind >= 0.55:
        which = int(draws[3] * len(timing.varied))
        part, step = timing.varied[which, 0], timing.varied[which, 3]
        if part > 0:
            movable = timing.has_part[old[ENTRY, low], part]
            movable &= timing.has_part[old[ENTRY, high], part]
        else:
            movable = old[JITTERED, low] + old[JITTERED, high] == 2
        row = GAP + part
        first, total = old[row, high], old[row, low] + old[row, high]
        if step > 0 and kind > 0.75:
            least = max(timing.varied[which, 1], total - timing.varied[which, 2])
            most = total - least
            first = least + (int(draws[4] * ((most - least) // step + 5)) - 2) * step
            first = min(max(first, least), most)
        if not movable or low == high or first == old[row, low]:
            return low, low
        new[row, low], new[row, high] = first, total - first
        return low, high + 1

    # Trials change places, with or without the gaps before them: two, or a whole stretch.
    turn = 1 + int(draws[4] * distance)
    for i in range(low, high + 1):
        if kind < 0.4:
            source = high if i == low else (low if i == high else i)
        elif kind < 0.45:
            source = low + high - i
        else:
            source = low + (i - low + turn) % (distance + 1)
        for row in range(GAP + timing.durations.shape[1]):
            if carried or row != GAP:
                new[row, i] = old[row, source]
    return low, high + 1


@shared_kernel
def place(timing: Timing, old: IntArray, run: IntArray, low: int, high: int) -> bool:
    """Work out the onsets of a rearranged range of entries, if it keeps the order rules."""
    if low == high or (timing.rules[0, 0] != 0 and not obeys_rules(run[CODE], timing.rules)):
        return False
    n_parts = timing.durations.shape[1]
    start = old[GAP + n_parts, low] - old[GAP, low]
    for i in range(low, high):
        time = start
        for part in range(n_parts):
            time += run[GAP + part, i]
            run[GAP + n_parts + part, i] = time
            time += timing.durations[run[ENTRY, i], part]
        on_slot = timing.isi > 0 and run[CODE, i] != EDGE
        start = run[GAP + n_parts, i] + timing.isi if on_slot else time
    return True


@shared_kernel
def misspacing(extras: Extras, run: IntArray, n: int, low: int, high: int) -> float:
    """By about how many trials the rare ones around a range of entries break their rules."""
    (fewest, most), (shortest, longest) = extras.trials_apart, extras.time_apart
    onset = (len(run) + 1) // 2
    while low > 0 and run[CODE, low - 1] != EDGE and not extras.rare[run[CODE, low - 1]]:
        low -= 1
    after_rare = low > 0 and run[CODE, low - 1] != EDGE
    since = latest = run[onset, low - 1] if after_rare else -1
    total, count = 0.0, 0
    for i in range(low, n + 1):
        code = run[CODE, i] if i < n else EDGE
        if code > 0:
            latest = run[onset, i]
        if code == 0 or (code > 0 and not extras.rare[code]):
            count += int(code > 0)
            if code > 0 and not after_rare and count <= max(extras.not_first, 1):
                since = latest
            continue
        if code > 0 or after_rare:
            # The upper limits also hold from the first few trials, and up to the last.
            count -= 0 if after_rare else extras.not_first
            time = latest - since if since >= 0 else 0
            between = after_rare and code > 0
            off = max(count - most, (fewest if between else 0) - count, 0)
            late = max(time - longest, (shortest if between else 0) - time, 0)
            total += off + late / extras.usual_step + 0.3 * (off + late > 0)
        if i >= high:
            break
        after_rare, count, since = code > 0, 0, latest if code > 0 else -1
    return total


@shared_kernel
def copy(source: IntArray, target: IntArray, low: int, high: int) -> None:
    """Copy a range of entries."""
    for row in range(len(source)):
        for i in range(np.uint64(low), np.uint64(high)):
            target[row, i] = source[row, i]


@entry_kernel
def stir(
    timing: Timing,
    extras: Extras,
    runs: IntArray,
    draws: FloatArray,
    steps: int,
    leeway: float,
    seed: int,
) -> None:
    """Make random moves on two copies of a run; any that worsens its spacing by little is kept."""
    np.random.seed(seed)
    old, new, n = runs[0], runs[1], runs.shape[2]
    for _ in range(steps):
        for k in range(N_DRAWS):
            draws[k] = np.random.random()
        low, high = propose(timing, extras, old, new, n, draws)
        keep = place(timing, old, new, low, high)
        if keep:
            rise = misspacing(extras, new, n, low, high) - misspacing(extras, old, n, low, high)
            keep = rise <= 1e-9 - leeway * math.log(1.0 - np.random.random())
        copy(new if keep else old, old if keep else new, low, high)
