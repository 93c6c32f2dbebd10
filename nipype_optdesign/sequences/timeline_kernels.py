"""Compiled annealing over the order and timing of trials.

A move rearranges a stretch of one run. Only the events that it displaces are redrawn, and only
the scans that they reach enter the update of each information matrix.
"""

# Inside a kernel, np.random is numba's own generator, one a thread.
# ruff: noqa: NPY002

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from nipype_optdesign._compile import kernel
from nipype_optdesign.model.arrays import BoolArray, FloatArray, IntArray
from nipype_optdesign.sequences.cooling import adapt, threshold
from nipype_optdesign.sequences.rules import counterbalance_score, obeys_rules
from nipype_optdesign.sequences.scoring import Cases, Workspace, hot_kernel, score

#: A move that shifts the trials between its ends spans at most this many.
_REACH = 24


class Timing(NamedTuple):
    """The experiment, in microseconds."""

    columns: IntArray  # (codes, parts): the regressor, or -1
    durations: IntArray  # (codes, parts)
    jittered: BoolArray  # (trials,)
    limits: IntArray  # (parts, 3): least and most gap, and the step (0 unless the spread is free)
    varied: IntArray  # the parts whose gaps differ
    rules: IntArray
    isi: int  # 0 without slots
    even: bool  # whether trials can change places without shifting others
    distinct_orders: bool  # whether runs must differ in order, or may differ in gaps alone
    counterbalance: int
    counterbalance_weight: float


class Model(NamedTuple):
    """The responses, noise and drift of each block of a plan."""

    responses: FloatArray  # (blocks, durations, phases + 1, functions, scans after the onset)
    shapes: IntArray  # (codes, parts): which duration
    reach: IntArray  # (durations,): scans with a response
    sizes: IntArray  # (blocks,): functions
    bands: FloatArray  # (blocks, AR order + 1, scans): the whitener's diagonals
    drift: FloatArray  # (blocks, directions, scans): whitened and orthonormal
    tr: float
    n_regressors: int


class State(NamedTuple):
    """A design and its information. ``series`` ends with each column's drift coordinates."""

    codes: IntArray
    gaps: IntArray
    onsets: IntArray
    series: FloatArray  # (runs, blocks, columns, scans + directions): whitened regressors
    information: FloatArray
    balance: FloatArray  # (runs,)
    best_codes: IntArray
    best_gaps: IntArray


class Move(NamedTuple):
    """One run as proposed, and the change that this makes."""

    codes: IntArray
    gaps: IntArray
    onsets: IntArray
    change: FloatArray  # (blocks, columns, scans + directions)
    information: FloatArray
    touched: BoolArray  # (regressors,)
    spans: IntArray  # (trials + 1, 2): disjoint ranges of scans, then that of the drift


@hot_kernel
def _below(n: int) -> int:
    return int(np.random.random() * n)


@hot_kernel
def _copy(
    codes: IntArray, gaps: IntArray, to_codes: IntArray, to_gaps: IntArray, low: int, high: int
) -> None:
    for i in range(low, high):
        to_codes[i] = codes[i]
        for part in range(gaps.shape[1]):
            to_gaps[i, part] = gaps[i, part]


@hot_kernel
def _propose(timing: Timing, codes: IntArray, gaps: IntArray, move: Move) -> tuple[int, int]:
    """Rearrange the move's copy of a run. Returns the range of trials, empty if none changed."""
    n, kind = len(codes), np.random.random()
    if len(timing.varied) == 0:
        kind *= 0.55
    reach = n if kind < 0.15 and timing.even else min(n, _REACH)
    distance = min(int(math.exp(np.random.random() ** 2 * math.log(reach))), n - 1)
    if kind < 0.08 and timing.even:
        distance = _below(n)
    low = _below(n - distance)
    high = low + distance

    if kind >= 0.55:
        part = timing.varied[_below(len(timing.varied))]
        for i in (low, high):
            if not (timing.columns[codes[i], part] >= 0 if part > 0 else timing.jittered[i]):
                return low, low
        least, most, step = timing.limits[part, 0], timing.limits[part, 1], timing.limits[part, 2]
        first, total = gaps[high, part], gaps[low, part] + gaps[high, part]
        if step > 0 and kind > 0.75:
            least, most = max(least, total - most), min(most, total - least)
            first = min(max(least + (_below((most - least) // step + 5) - 2) * step, least), most)
        move.gaps[low, part], move.gaps[high, part] = first, total - first
        return (low, low) if first == gaps[low, part] else (low, high + 1)

    # Trials change places, with or without the gaps before them: two, or a whole stretch.
    carried = kind >= 0.3 and np.random.random() < 0.7
    for i in range(low, high + 1):
        carried = carried and timing.jittered[i]
    turn = 1 + _below(distance)
    for i in range(low, high + 1):
        if kind < 0.4:
            source = high if i == low else (low if i == high else i)
        elif kind < 0.45:
            source = low + high - i
        else:
            source = low + (i - low + turn) % (distance + 1)
        move.codes[i] = codes[source]
        for part in range(0 if carried else 1, gaps.shape[1]):
            move.gaps[i, part] = gaps[source, part]
    return low, high + 1


@hot_kernel
def _place(timing: Timing, move: Move, low: int, high: int, start: int) -> None:
    """Work out the onsets of a range of trials, the first of whose gaps begins at ``start``."""
    for i in range(low, high):
        time = start
        for part in range(move.gaps.shape[1]):
            move.onsets[i, part] = time + move.gaps[i, part]
            time = move.onsets[i, part] + timing.durations[move.codes[i], part]
        start = move.onsets[i, 0] + timing.isi if timing.isi > 0 else time


@hot_kernel
def _repeats_a_run(timing: Timing, state: State, move: Move, run: int) -> bool:
    for other in range(len(state.codes)):
        same, i = other != run, 0
        while same and i < len(move.codes):
            same = move.codes[i] == state.codes[other, i]
            if not timing.distinct_orders:
                for part in range(move.gaps.shape[1]):
                    same = same and move.gaps[i, part] == state.gaps[other, i, part]
            i += 1
        if same:
            return True
    return False


@hot_kernel
def _draw(
    model: Model, move: Move, column: int, shape: int, onset: int, sign: float
) -> tuple[int, int]:
    """Add one event's response to the change. Returns the scans that it reaches."""
    n_scans, position = model.bands.shape[2], onset / model.tr
    first = min(int(math.ceil(position - 1e-9)), n_scans)
    phase = int((first - position) * (model.responses.shape[2] - 1) + 0.5)
    count = min(model.reach[shape], n_scans - first)
    move.touched[column] = True
    if count > 0:
        for block in range(len(model.sizes)):
            for f in range(model.sizes[block]):
                target = move.change[block, column * model.sizes[block] + f, first:]
                response = model.responses[block, shape, phase, f]
                for k in range(np.uint64(count)):
                    target[k] += sign * response[k]
    return first, min(first + count + model.bands.shape[1] - 1, n_scans)


@hot_kernel
def _redraw(
    timing: Timing, model: Model, state: State, move: Move, run: int, low: int, high: int
) -> int:
    """Fill the change with new responses minus old. Returns the number of spans of scans."""
    n_spans = 0
    for i in range(low, high):
        start, stop = model.bands.shape[2], 0
        for part in range(move.gaps.shape[1]):
            old, new = state.codes[run, i], move.codes[i]
            before, after = state.onsets[run, i, part], move.onsets[i, part]
            if old == new and before == after:
                continue
            for code, onset, sign in ((old, before, -1.0), (new, after, 1.0)):
                if timing.columns[code, part] >= 0:
                    column, shape = timing.columns[code, part], model.shapes[code, part]
                    first, last = _draw(model, move, column, shape, onset, sign)
                    start, stop = min(start, first), max(stop, last)
        if start < stop:
            while n_spans > 0 and start <= move.spans[n_spans - 1, 1]:
                n_spans -= 1
                start, stop = min(start, move.spans[n_spans, 0]), max(stop, move.spans[n_spans, 1])
            move.spans[n_spans, 0], move.spans[n_spans, 1] = start, stop
            n_spans += 1
    move.spans[n_spans, 0], move.spans[n_spans, 1] = model.bands.shape[2], move.change.shape[2]
    return n_spans


@hot_kernel
def _dot(x: FloatArray, y: FloatArray, start: int, stop: int) -> float:
    total = 0.0
    for t in range(np.uint64(start), np.uint64(stop)):
        total += x[t] * y[t]
    return total


@hot_kernel
def _update(model: Model, state: State, move: Move, run: int, n_spans: int) -> None:
    """Whiten the change D, add half of it to the series X, and get the new information.

    The information grows by D'(X + D/2) plus its transpose, less the same in drift coordinates.
    """
    n_scans, spans = model.bands.shape[2], move.spans
    for block in range(len(model.sizes)):
        size = model.sizes[block]
        width = size * model.n_regressors
        change, series = move.change[block], state.series[run, block]
        for a in range(width):
            for c in range(np.uint64(width)):
                move.information[block, a, c] = state.information[block, a, c]
            if not move.touched[a // size]:
                continue
            for span in range(n_spans + 1):
                start, stop = spans[span, 0], spans[span, 1]
                if span < n_spans:
                    for t in range(stop - 1, start - 1, -1):
                        total = 0.0
                        for lag in range(min(model.bands.shape[1], t - start + 1)):
                            total += model.bands[block, lag, t] * change[a, t - lag]
                        change[a, t] = total
                    for d in range(model.drift.shape[1]):
                        change[a, n_scans + d] += _dot(
                            change[a], model.drift[block, d], start, stop
                        )
                for t in range(np.uint64(start), np.uint64(stop)):
                    series[a, t] += 0.5 * change[a, t]
        for a in range(width):
            if move.touched[a // size]:
                for c in range(width):
                    total = -_dot(change[a], series[c], n_scans, change.shape[1])
                    for span in range(n_spans):
                        total += _dot(change[a], series[c], spans[span, 0], spans[span, 1])
                    move.information[block, a, c] += total
                    move.information[block, c, a] += total


@hot_kernel
def _settle(model: Model, state: State, move: Move, run: int, n_spans: int, keep: bool) -> None:
    """Complete or undo the half-made change, and clear it."""
    share = 0.5 if keep else -0.5
    for block in range(len(model.sizes)):
        size = model.sizes[block]
        for a in range(size * model.n_regressors):
            if keep:
                for c in range(np.uint64(size * model.n_regressors)):
                    state.information[block, a, c] = move.information[block, a, c]
            if move.touched[a // size]:
                change, series = move.change[block, a], state.series[run, block, a]
                for span in range(n_spans + 1):
                    for t in range(np.uint64(move.spans[span, 0]), np.uint64(move.spans[span, 1])):
                        series[t] += share * change[t]
                        change[t] = 0.0
    for column in range(model.n_regressors):
        move.touched[column] = False


@kernel
def walk(
    timing: Timing,
    model: Model,
    cases: Cases,
    work: Workspace,
    state: State,
    move: Move,
    steps: int,
    acceptance: float,
    temperature: float,
    seed: int,
    stop: IntArray,
) -> tuple[float, float, float, int]:
    """Anneal from the design in ``state.best_*``, with the rest of ``state`` zero.

    Returns the last value, the best value, the temperature and the steps made.
    """
    np.random.seed(seed)
    n_runs, n_trials = state.codes.shape
    n_conditions, weight = len(timing.rules) - 1, timing.counterbalance_weight
    value = best = 0.0
    zero = np.int64(0)  # a literal 0 would have each callee compiled twice
    # The first steps each bring in one whole run, as a move from an empty one.
    for step in range(-n_runs, steps):
        if step < 0:
            run, low, high = step + n_runs, zero, n_trials
            _copy(state.best_codes[run], state.best_gaps[run], move.codes, move.gaps, low, high)
        else:
            if stop[0]:
                return value, best, temperature, step
            run = _below(n_runs)
            _copy(state.codes[run], state.gaps[run], move.codes, move.gaps, zero, n_trials)
            low, high = _propose(timing, state.codes[run], state.gaps[run], move)
            if low == high or _repeats_a_run(timing, state, move, run):
                continue
            if timing.rules[0, 0] and not obeys_rules(move.codes, timing.rules):
                continue
        _place(timing, move, low, high, state.onsets[run, low, 0] - state.gaps[run, low, 0])
        n_spans = _redraw(timing, model, state, move, run, low, high)
        if n_spans == 0 and step >= 0:
            continue
        _update(model, state, move, run, n_spans)

        floor = threshold(value, temperature) if step >= 0 else 0.0
        balance = 1.0
        if weight > 0:
            balance = counterbalance_score(move.codes, n_conditions, timing.counterbalance)
            mean = balance - state.balance[run]
            for other in range(n_runs):
                mean += state.balance[other]
            factor = max(mean / n_runs, 1e-12) ** weight
            needed = (floor / factor) ** (1 / (1 - weight))
            new = score(move.information, cases, needed, work) ** (1 - weight) * factor
        else:
            new = score(move.information, cases, floor, work)
        keep = new >= floor
        _settle(model, state, move, run, n_spans, keep)
        if step >= 0:
            temperature = adapt(temperature, keep and new < value, acceptance)
        if keep:
            value, state.balance[run] = new, balance
            _copy(move.codes, move.gaps, state.codes[run], state.gaps[run], low, high)
            _copy(move.codes, move.onsets, state.codes[run], state.onsets[run], low, high)
            if step < 0:
                best = value
            elif value > best:
                best = value
                for r in range(n_runs):
                    codes, gaps = state.best_codes[r], state.best_gaps[r]
                    _copy(state.codes[r], state.gaps[r], codes, gaps, zero, n_trials)
    return value, best, temperature, steps
