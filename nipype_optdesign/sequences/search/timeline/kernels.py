"""Compiled annealing over the order and timing of trials.

Only the events that a move displaces are redrawn, and only the scans that they reach enter the
update of an information matrix. A matrix is updated only when a scenario needs it, and most moves
fail on the first. The functions are few and take few arrays, because numba's compile time grows
with both.
"""

# Inside a kernel, np.random is numba's own generator, one a thread.
# ruff: noqa: NPY002

import math
from typing import Any, NamedTuple

import numpy as np

from ....model.arrays import BoolArray, FloatArray, IntArray
from ...criteria.scoring import (
    Cases,
    Workspace,
    entry_kernel,
    hot_kernel,
    promote,
    scenario_value,
    shared_kernel,
    unsigned,
)
from ...experiment.moves import (
    CODE,
    ENTRY,
    N_DRAWS,
    Extras,
    Timing,
    copy,
    misspacing,
    place,
    propose,
)
from ...rules.order import counterbalance_score
from ..cooling import adapt, threshold

CURRENT, PROPOSED, BEST = range(3)
#: A block of this many functions is one of lags, whose columns change in a few scans only.
MANY_FUNCTIONS = 5


class ResponseTables(NamedTuple):
    """The responses, noise and drift of each block of a plan."""

    responses: FloatArray  # (blocks, durations, phases + 1, functions, scans after the onset)
    events: IntArray  # (entries, responses, 4): regressor or -1, which duration, scans, onset's row
    heights: FloatArray  # (entries, responses)
    sizes: IntArray  # (blocks,): functions
    bands: FloatArray  # (blocks, AR order + 1, scans): the whitener's diagonals
    drift: FloatArray  # (lengths of run, blocks, directions, scans): whitened and orthonormal
    runs: IntArray  # (runs, 3): entries, scans, which length
    tr: float


class Change(NamedTuple):
    """What a move does to the regressors of its run."""

    events: IntArray  # (events, 5): regressor, which duration, phase, first scan, scans
    heights: FloatArray  # (events,): negative for one that is taken out
    series: FloatArray  # (blocks, columns, scans + directions)
    touched: BoolArray  # (regressors,)
    updated: BoolArray  # (blocks,)
    spans: IntArray  # (entries + 1, 2): disjoint ranges of scans, then that of the drift
    nonzero: IntArray  # (scans,): room to list where one column has changed


@shared_kernel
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


@hot_kernel
def _list_events(
    model: ResponseTables,
    change: Change,
    n_scans: int,
    old: IntArray,
    new: IntArray,
    low: int,
    high: int,
) -> tuple[int, int]:
    """List the events that go and come, and the spans of scans that they reach. Counts both."""
    spans, n_spans, n = change.spans, 0, 0
    for i in range(low, high):
        start, stop = n_scans, 0
        for side in range(2 * model.events.shape[1]):
            response, run = side >> 1, new if side & 1 else old
            entry = run[ENTRY, i]
            column, row = model.events[entry, response, 0], model.events[entry, response, 3]
            position = run[row, i] / model.tr
            first = int(math.ceil(position - 1e-9))
            same = old[ENTRY, i] == new[ENTRY, i] and old[row, i] == new[row, i]
            if same or column < 0 or first >= n_scans:
                continue
            count = min(model.events[entry, response, 2], n_scans - first)
            change.events[n, 0], change.events[n, 1] = column, model.events[entry, response, 1]
            change.events[n, 2] = int((first - position) * (model.responses.shape[2] - 1) + 0.5)
            change.events[n, 3], change.events[n, 4] = first, count
            change.heights[n] = (2.0 * (side & 1) - 1.0) * model.heights[entry, response]
            change.touched[column], n = True, n + 1
            start, stop = min(start, first), max(stop, first + count + model.bands.shape[1] - 1)
        if start < stop:
            while n_spans > 0 and start <= spans[n_spans - 1, 1]:
                n_spans -= 1
                start, stop = min(start, spans[n_spans, 0]), max(stop, spans[n_spans, 1])
            spans[n_spans, 0], spans[n_spans, 1] = start, min(stop, n_scans)
            n_spans += 1
    spans[n_spans, 0], spans[n_spans, 1] = model.bands.shape[2], change.series.shape[2]
    return n, n_spans


@hot_kernel
def _update(
    model: ResponseTables,
    change: Change,
    b: int,
    drift: FloatArray,
    series: FloatArray,
    information: FloatArray,
    n_events: int,
    n_spans: int,
) -> None:
    """Draw and whiten a block's change D, add half of it to its series X, and update its matrix.

    The information grows by D'(X + D/2) plus its transpose, less the same in drift coordinates.
    """
    size, spans, delta, bands = model.sizes[b], change.spans, change.series[b], model.bands[b]
    width = size * len(change.touched)
    for e in range(n_events):
        shape, phase, at = change.events[e, 1], change.events[e, 2], unsigned(change.events[e, 3])
        for f in range(size):
            a, height = change.events[e, 0] * size + f, change.heights[e]
            for k in range(unsigned(change.events[e, 4])):
                delta[a, at + k] += height * model.responses[b, shape, phase, f, k]
    for a in range(width):
        for c in range(unsigned(width)):
            information[PROPOSED, b, a, c] = information[CURRENT, b, a, c]
        for span in range(n_spans + 1 if change.touched[a // size] else 0):
            start, stop = unsigned(spans[span, 0]), unsigned(spans[span, 1])
            if span < n_spans:
                # The last row is spare, and holds the column as it was.
                spare = unsigned(len(delta) - 1)
                for u in range(start, stop):
                    delta[spare, u] = delta[a, u]
                    delta[a, u] *= bands[0, u]
                for lag in range(unsigned(1), unsigned(len(bands))):
                    for u in range(start + lag, stop):
                        delta[a, u] += bands[lag, u] * delta[spare, u - lag]
                for d in range(len(drift)):
                    total = 0.0
                    for u in range(start, stop):
                        total += delta[a, u] * drift[d, u]
                    delta[a, bands.shape[1] + d] += total
            for u in range(start, stop):
                series[a, u] += 0.5 * delta[a, u]
    for a in range(width):
        if not change.touched[a // size]:
            continue
        first_dense, n_listed = n_spans if size >= MANY_FUNCTIONS else 0, 0
        for span in range(first_dense):
            for t in range(spans[span, 0], spans[span, 1]):
                change.nonzero[n_listed] = t
                n_listed += delta[a, t] != 0.0
        for c in range(width):
            total = 0.0
            for k in range(n_listed):
                total += delta[a, change.nonzero[k]] * series[c, change.nonzero[k]]
            for span in range(first_dense, n_spans + 1):
                product = 0.0
                for u in range(unsigned(spans[span, 0]), unsigned(spans[span, 1])):
                    product += delta[a, u] * series[c, u]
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
        width = sizes[b] * len(change.touched) * change.updated[b]
        change.updated[b] = False
        for a in range(width):
            for c in range(unsigned(width if keep else 0)):
                information[CURRENT, b, a, c] = information[PROPOSED, b, a, c]
            for span in range(n_spans + 1 if change.touched[a // sizes[b]] else 0):
                for t in range(unsigned(spans[span, 0]), unsigned(spans[span, 1])):
                    series[b, a, t] += share * change.series[b, a, t]
                    change.series[b, a, t] = 0.0
    for column in range(len(change.touched)):
        change.touched[column] = False


@entry_kernel
def walk(
    timing: Timing,
    extras: Extras | None,
    model: ResponseTables,
    cases: Cases,
    work: Workspace,
    change: Change,
    designs: IntArray,
    series: FloatArray,
    information: FloatArray,
    scratch: FloatArray,
    compared: int,
    settings: tuple[int, float, float, int],
    stop: IntArray,
) -> tuple[float, float, float, int]:
    """Anneal from the runs in ``designs[PROPOSED]`` and ``designs[BEST]``; all else starts at 0.

    ``series`` (runs, blocks, columns, scans + directions) holds the whitened regressors and their
    drift coordinates, and ``scratch`` a move's random numbers and each run's balance. Returns the
    last value, the best value, the temperature and the steps made.
    """
    steps, acceptance, temperature, seed = settings
    np.random.seed(seed)
    n_runs, value, best = designs.shape[1], 0.0, 0.0
    zero: Any = np.int64(0)  # a literal 0 would have each callee compiled twice
    # The first steps each bring in one whole run, as a move from an empty one.
    for step in range(-n_runs, steps):
        if stop[0] and step >= 0:
            return value, best, temperature, step
        run = step + n_runs if step < 0 else int(np.random.random() * n_runs)
        old, new, n = designs[CURRENT, run], designs[PROPOSED, run], model.runs[run, 0]
        low, high, keep = zero, designs.shape[3], True
        if step >= 0:
            for k in range(N_DRAWS):
                scratch[k] = np.random.random()
            low, high = propose(timing, extras, old, new, n, scratch)
            keep = place(timing, old, new, low, high)
            keep = keep and not repeats_a_run(designs[CURRENT], run, new, compared)
            if extras is not None:
                keep = keep and not (extras.spaced and misspacing(extras, new, n, low, high) > 0)
        n_events = n_spans = zero
        if keep:
            n_events, n_spans = _list_events(model, change, model.runs[run, 1], old, new, low, high)
        keep = n_spans > 0 or step < 0
        if keep:
            needed = threshold(value, temperature) if step >= 0 else 0.0
            balance, factor, weight = 1.0, 1.0, 0.0
            if extras is not None:
                order, weight = extras.balancing
                if weight > 0:
                    balance = counterbalance_score(new[CODE], len(timing.rules) - 1, order)
                    total = balance - scratch[N_DRAWS + run]
                    for other in range(n_runs):
                        total += scratch[N_DRAWS + other]
                    factor = max(total / n_runs, 1e-12) ** weight
                    needed = (needed / factor) ** (1 / (1 - weight))
            found, drift = math.inf, model.drift[model.runs[run, 2]]
            for position in range(len(work.order)):
                scenario = work.order[position]
                for term in range(cases.block.shape[1]):
                    b = cases.block[scenario, term]
                    if not change.updated[b]:
                        change.updated[b], own = True, series[run, b]
                        _update(model, change, b, drift[b], own, information, n_events, n_spans)
                found = min(
                    found, scenario_value(information[PROPOSED], cases, scenario, work.matrix)
                )
                if found < needed:
                    promote(work.order, position)
                    break
            keep = found >= needed
            _settle(model.sizes, change, series[run], information, n_spans, keep)
            found = found ** (1 - weight) * factor if keep else value
            if step >= 0:
                temperature = adapt(temperature, found < value, acceptance)
            if keep:
                value, scratch[N_DRAWS + run] = found, balance
        copy(new if keep else old, old if keep else new, low, high)
        if value > best or step < 0:
            best = value
            for other in range(n_runs if step >= 0 else 0):
                copy(designs[CURRENT, other], designs[BEST, other], zero, designs.shape[3])
    return value, best, temperature, steps
