"""Moves that rearrange a stretch of one run, and keep its counts, gaps and length.

A run is an array with a column a trial. Its rows are the code, the gap before each part, and the
onset of each part, in microseconds.
"""

import math
from typing import NamedTuple

from ....model.arrays import BoolArray, FloatArray, IntArray
from ...criteria.scoring import hot_kernel

#: The random numbers, from 0 to 1, that a move takes.
N_DRAWS = 5
#: A move that shifts the trials between its ends spans at most this many.
_REACH = 24


class Timing(NamedTuple):
    """The experiment, in microseconds."""

    columns: IntArray  # (codes, parts): the regressor, or -1
    durations: IntArray  # (codes, parts)
    jittered: BoolArray  # (trials,)
    varied: IntArray  # a row for each part whose gaps differ: part, least, most, free step or 0
    isi: int  # 0 without slots
    even: bool  # whether trials can change places without shifting others
    compared: int  # how many rows of a run must not equal another's: its order, or its gaps too


@hot_kernel
def propose(timing: Timing, old: IntArray, new: IntArray, draws: FloatArray) -> tuple[int, int]:
    """Rearrange ``new``, a copy of ``old``. Returns the range of trials, empty if none changed."""
    n = old.shape[1]
    kind = draws[0] if len(timing.varied) else 0.55 * draws[0]
    reach = n if kind < 0.15 and timing.even else min(n, _REACH)
    distance = min(int(math.exp(draws[1] * draws[1] * math.log(reach))), n - 1)
    if kind < 0.08 and timing.even:
        distance = int(draws[1] * n)
    low = int(draws[2] * (n - distance))
    high = low + distance

    if kind >= 0.55:
        which = int(draws[3] * len(timing.varied))
        part, step = timing.varied[which, 0], timing.varied[which, 3]
        if part > 0:
            movable = (
                min(timing.columns[old[0, low], part], timing.columns[old[0, high], part]) >= 0
            )
        else:
            movable = timing.jittered[low] and timing.jittered[high]
        first, total = old[1 + part, high], old[1 + part, low] + old[1 + part, high]
        if step > 0 and kind > 0.75:
            least = max(timing.varied[which, 1], total - timing.varied[which, 2])
            most = total - least
            first = least + (int(draws[4] * ((most - least) // step + 5)) - 2) * step
            first = min(max(first, least), most)
        if not movable or low == high or first == old[1 + part, low]:
            return low, low
        new[1 + part, low], new[1 + part, high] = first, total - first
        return low, high + 1

    # Trials change places, with or without the gaps before them: two, or a whole stretch.
    carried = kind >= 0.3 and draws[3] < 0.7
    for i in range(low, high + 1):
        carried = carried and timing.jittered[i]
    turn = 1 + int(draws[4] * distance)
    for i in range(low, high + 1):
        if kind < 0.4:
            source = high if i == low else (low if i == high else i)
        elif kind < 0.45:
            source = low + high - i
        else:
            source = low + (i - low + turn) % (distance + 1)
        for row in range(1 + timing.columns.shape[1]):
            if carried or row != 1:
                new[row, i] = old[row, source]
    return low, high + 1


@hot_kernel
def place(timing: Timing, run: IntArray, low: int, high: int, start: int) -> None:
    """Work out the onsets of a range of trials, the first of whose gaps begins at ``start``."""
    n_parts = timing.columns.shape[1]
    for i in range(low, high):
        time = start
        for part in range(n_parts):
            time += run[1 + part, i]
            run[1 + n_parts + part, i] = time
            time += timing.durations[run[0, i], part]
        start = run[1 + n_parts, i] + timing.isi if timing.isi > 0 else time


@hot_kernel
def repeats_a_run(runs: IntArray, run: int, new: IntArray, compared: int) -> bool:
    """Whether the first ``compared`` rows of ``new`` equal those of another run than ``run``."""
    for other in range(len(runs)):
        same, i = other != run, 0
        while same and i < new.shape[1]:
            for row in range(compared):
                same = same and new[row, i] == runs[other, row, i]
            i += 1
        if same:
            return True
    return False
