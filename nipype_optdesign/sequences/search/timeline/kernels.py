"""Compiled annealing over the order and timing of trials.

Only the events that a move displaces are redrawn, and only the scans that they reach enter the
update of each information matrix. The functions are few and take few arrays, because numba's
compile time grows with both.
"""

# Inside a kernel, np.random is numba's own generator, one a thread.
# ruff: noqa: NPY002

import math
from typing import NamedTuple

import numpy as np

from ....model.arrays import BoolArray, FloatArray, IntArray
from ...criteria.scoring import Cases, Workspace, entry_kernel, hot_kernel, score
from ...rules.order import counterbalance_score, obeys_rules
from ..cooling import adapt, threshold
from .moves import N_DRAWS, Timing, place, propose, repeats_a_run

CURRENT, PROPOSED, BEST = range(3)
#: A block of this many functions is one of lags, whose columns change in a few scans only.
MANY_FUNCTIONS = 5


class ResponseTables(NamedTuple):
    """The responses, noise and drift of each block of a plan."""

    responses: FloatArray  # (blocks, durations, phases + 1, functions, scans after the onset)
    events: IntArray  # (codes, parts, 3): regressor or -1, which duration, scans with a response
    sizes: IntArray  # (blocks,): functions
    bands: FloatArray  # (blocks, AR order + 1, scans): the whitener's diagonals
    drift: FloatArray  # (blocks, directions, scans): whitened and orthonormal
    tr: float


class Change(NamedTuple):
    """What a move does to the regressors of its run."""

    series: FloatArray  # (blocks, columns, scans + directions)
    touched: BoolArray  # (regressors,)
    spans: IntArray  # (trials + 1, 2): disjoint ranges of scans, then that of the drift
    nonzero: IntArray  # (scans,): room to list where one column has changed


@hot_kernel
def _copy(source: IntArray, target: IntArray, low: int, high: int) -> None:
    for row in range(len(source)):
        for i in range(np.uint64(low), np.uint64(high)):
            target[row, i] = source[row, i]


@hot_kernel
def _redraw(
    model: ResponseTables, change: Change, old: IntArray, new: IntArray, low: int, high: int
) -> int:
    """Fill the change with new responses minus old. Returns the number of spans of scans."""
    n_scans, n_parts, spans = model.bands.shape[2], model.events.shape[1], change.spans
    n_spans = 0
    for i in range(low, high):
        start, stop = n_scans, 0
        for side in range(2 * n_parts):
            part, added = side >> 1, side & 1
            row = 1 + n_parts + part
            if old[0, i] == new[0, i] and old[row, i] == new[row, i]:
                continue
            code = new[0, i] if added else old[0, i]
            column, shape = model.events[code, part, 0], model.events[code, part, 1]
            position = (new[row, i] if added else old[row, i]) / model.tr
            first = int(math.ceil(position - 1e-9))
            if column < 0 or first >= n_scans:
                continue
            phase = int((first - position) * (model.responses.shape[2] - 1) + 0.5)
            count, sign = min(model.events[code, part, 2], n_scans - first), 2.0 * added - 1.0
            change.touched[column] = True
            for block in range(len(model.sizes)):
                for f in range(model.sizes[block]):
                    a, at = column * model.sizes[block] + f, np.uint64(first)
                    for k in range(np.uint64(count)):
                        value = model.responses[block, shape, phase, f, k]
                        change.series[block, a, at + k] += sign * value
            start, stop = min(start, first), max(stop, first + count + model.bands.shape[1] - 1)
        if start < stop:
            while n_spans > 0 and start <= spans[n_spans - 1, 1]:
                n_spans -= 1
                start, stop = min(start, spans[n_spans, 0]), max(stop, spans[n_spans, 1])
            spans[n_spans, 0], spans[n_spans, 1] = start, min(stop, n_scans)
            n_spans += 1
    spans[n_spans, 0], spans[n_spans, 1] = n_scans, change.series.shape[2]
    return n_spans


@hot_kernel
def _update(
    model: ResponseTables, change: Change, series: FloatArray, information: FloatArray, n_spans: int
) -> None:
    """Whiten the change D, add half of it to the series X, and get the proposed information.

    The information grows by D'(X + D/2) plus its transpose, less the same in drift coordinates.
    """
    n_scans, spans, delta = model.bands.shape[2], change.spans, change.series
    for b in range(len(model.sizes)):
        size = model.sizes[b]
        width = size * len(change.touched)
        for a in range(width):
            for c in range(np.uint64(width)):
                information[PROPOSED, b, a, c] = information[CURRENT, b, a, c]
            for span in range(n_spans + 1 if change.touched[a // size] else 0):
                start, stop = spans[span, 0], spans[span, 1]
                if span < n_spans:
                    for t in range(stop - 1, start - 1, -1):
                        total = 0.0
                        for lag in range(min(model.bands.shape[1], t - start + 1)):
                            total += model.bands[b, lag, t] * delta[b, a, t - lag]
                        delta[b, a, t] = total
                    for d in range(model.drift.shape[1]):
                        total = 0.0
                        for u in range(np.uint64(start), np.uint64(stop)):
                            total += delta[b, a, u] * model.drift[b, d, u]
                        delta[b, a, n_scans + d] += total
                for u in range(np.uint64(start), np.uint64(stop)):
                    series[b, a, u] += 0.5 * delta[b, a, u]
        for a in range(width):
            if not change.touched[a // size]:
                continue
            first_dense, n_listed = n_spans if size >= MANY_FUNCTIONS else 0, 0
            for span in range(first_dense):
                for t in range(spans[span, 0], spans[span, 1]):
                    change.nonzero[n_listed] = t
                    n_listed += delta[b, a, t] != 0.0
            for c in range(width):
                total = 0.0
                for k in range(n_listed):
                    total += delta[b, a, change.nonzero[k]] * series[b, c, change.nonzero[k]]
                for span in range(first_dense, n_spans + 1):
                    product = 0.0
                    for u in range(np.uint64(spans[span, 0]), np.uint64(spans[span, 1])):
                        product += delta[b, a, u] * series[b, c, u]
                    total += product if span < n_spans else -product
                information[PROPOSED, b, a, c] += total
                information[PROPOSED, b, c, a] += total


@hot_kernel
def _settle(
    sizes: IntArray,
    change: Change,
    series: FloatArray,
    information: FloatArray,
    n_spans: int,
    keep: bool,
) -> None:
    """Complete or undo the half-made change, and clear it."""
    share, spans = 0.5 if keep else -0.5, change.spans
    for b in range(len(sizes)):
        width = sizes[b] * len(change.touched)
        for a in range(width):
            for c in range(np.uint64(width if keep else 0)):
                information[CURRENT, b, a, c] = information[PROPOSED, b, a, c]
            for span in range(n_spans + 1 if change.touched[a // sizes[b]] else 0):
                for t in range(np.uint64(spans[span, 0]), np.uint64(spans[span, 1])):
                    series[b, a, t] += share * change.series[b, a, t]
                    change.series[b, a, t] = 0.0
    for column in range(len(change.touched)):
        change.touched[column] = False


@entry_kernel
def walk(
    timing: Timing,
    model: ResponseTables,
    cases: Cases,
    work: Workspace,
    change: Change,
    designs: IntArray,
    series: FloatArray,
    information: FloatArray,
    scratch: FloatArray,
    rules: IntArray,
    balancing: tuple[int, float],
    settings: tuple[int, float, float, int],
    stop: IntArray,
) -> tuple[float, float, float, int]:
    """Anneal from the runs in ``designs[PROPOSED]`` and ``designs[BEST]``; all else starts at 0.

    ``series`` (runs, blocks, columns, scans + directions) holds the whitened regressors and their
    drift coordinates, and ``scratch`` a move's random numbers and each run's balance. Returns the
    last value, the best value, the temperature and the steps made.
    """
    (steps, acceptance, temperature, seed), (order, weight) = settings, balancing
    np.random.seed(seed)
    n_runs, n_trials, n_parts = designs.shape[1], designs.shape[3], timing.columns.shape[1]
    value = best = 0.0
    zero = np.int64(0)  # a literal 0 would have each callee compiled twice
    # The first steps each bring in one whole run, as a move from an empty one.
    for step in range(-n_runs, steps):
        if stop[0] and step >= 0:
            return value, best, temperature, step
        run = step + n_runs if step < 0 else int(np.random.random() * n_runs)
        old, new = designs[CURRENT, run], designs[PROPOSED, run]
        low, high, keep = zero, n_trials, True
        if step >= 0:
            for k in range(N_DRAWS):
                scratch[k] = np.random.random()
            low, high = propose(timing, old, new, scratch)
            keep = low < high and not repeats_a_run(designs[CURRENT], run, new, timing.compared)
            keep = keep and (rules[0, 0] == 0 or obeys_rules(new[0], rules))
        n_spans = zero
        if keep:
            place(timing, new, low, high, old[1 + n_parts, low] - old[1, low])
            n_spans = _redraw(model, change, old, new, low, high)
        if n_spans > 0 or step < 0:
            own = series[run]
            _update(model, change, own, information, n_spans)
            floor = threshold(value, temperature) if step >= 0 else 0.0
            balance = factor = 1.0
            if weight > 0:
                balance = counterbalance_score(new[0], len(rules) - 1, order)
                total = balance - scratch[N_DRAWS + run]
                for other in range(n_runs):
                    total += scratch[N_DRAWS + other]
                factor = max(total / n_runs, 1e-12) ** weight
            needed = (floor / factor) ** (1 / (1 - weight))
            found = score(information[PROPOSED], cases, needed, work)
            keep = found >= needed
            _settle(model.sizes, change, own, information, n_spans, keep)
            found = found ** (1 - weight) * factor if keep else value
            if step >= 0:
                temperature = adapt(temperature, found < value, acceptance)
            if keep:
                value, scratch[N_DRAWS + run] = found, balance
        else:
            keep = False
        _copy(new if keep else old, old if keep else new, low, high)
        if value > best or step < 0:
            best = value
            for other in range(n_runs if step >= 0 else 0):
                _copy(designs[CURRENT, other], designs[BEST, other], zero, n_trials)
    return value, best, temperature, steps
