"""The compiled score of information matrices: the one formula behind every criterion.

A *term* reads one information matrix, merges some of its columns, and gives the A- or
D-efficiency of chosen combinations of what is left. A *scenario* is a weighted mean of terms,
and a design's score is that of its worst scenario. Criteria differ only in these tables.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from ..._compile import kernel

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

# A pivot this far below the largest diagonal entry is rounding error: the design is singular.
SINGULAR = 1e-10

# The hot kernels allocate nothing. Without reference counts, threads share no cache lines.
_HOT = {"fastmath": {"reassoc", "contract", "arcp"}, "error_model": "numpy", "_nrt": False}
#: A hot kernel that Python calls.
entry_kernel = kernel(no_cfunc_wrapper=True, **_HOT)
#: One that only kernels call. Wrappers that unpack named tuples would double its compile time.
hot_kernel = kernel(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_HOT)
#: One that is merged into its caller, as each level of calls compiles all below it again.
inline_kernel = kernel(inline="always", **_HOT)

#: One that stays a plain function to Python, which can then call it with nothing compiled.
shared_kernel = register_jitable(**_HOT)

#: An unsigned index spares the test for a negative one, so that its loop can be vectorised.
unsigned = np.uint64


class Cases(NamedTuple):
    """A plan's scenarios as plain arrays. See :class:`~.plan.ScoringPlan` for their meaning."""

    block: Ints  # (scenarios, terms)
    viewed: Ints  # (scenarios, terms); numba reserves the name "view"
    weight: Floats  # (scenarios, terms)
    sizes: Ints  # (views, 3): columns before merging, after it, and rows of the estimand (0: all)
    target: Ints  # (views, columns); -1 throughout if nothing is merged
    factor: Floats  # (views, columns)
    estimand: Floats  # (views, rows, merged columns)
    determinant: bool
    n_pooled: int


class Workspace(NamedTuple):
    """One thread's scratch space, with the scenarios in the order that rejects soonest."""

    matrix: Floats
    order: Ints


def workspace(cases: Cases) -> Workspace:
    """Allocate the scratch space that scoring needs."""
    size = int(cases.sizes[:, 1].max())
    return Workspace(np.zeros((size + 1, 2 * size + 8)), np.arange(len(cases.block)))


def score_cost(cases: Cases) -> float:
    """Roughly how many nanoseconds one scenario takes. Default efforts are derived from it."""
    columns, size, rows = cases.sizes[cases.viewed[0]].T.astype(float)
    operations = size**3 / 6 + np.where(rows > 0, size**2 * rows / 2, size**3 / 6)
    return float(np.sum(80 + 1.5 * columns**2 + 5 * size**2 + 0.25 * operations))


@hot_kernel
def _eliminate(work: Floats, size: int, extra: int, triangular: bool) -> float:
    """Factor ``work[:size, :size]`` as LDL', solving for the ``extra`` columns beside it.

    The last row of ``work`` receives 1/D. Returns the largest diagonal entry, or 0 if singular.
    """
    last = work.shape[0] - 1
    largest = 0.0
    for k in range(size):
        largest = max(largest, work[k, k])
    for k in range(size):
        j = 0
        while j + 4 <= k:
            end = unsigned(size + (j + 4 if triangular else extra))
            a0 = work[j, k] * work[last, j]
            a1 = work[j + 1, k] * work[last, j + 1]
            a2 = work[j + 2, k] * work[last, j + 2]
            a3 = work[j + 3, k] * work[last, j + 3]
            for c in range(unsigned(k), end):
                work[k, c] -= (
                    a0 * work[j, c]
                    + a1 * work[j + 1, c]
                    + a2 * work[j + 2, c]
                    + a3 * work[j + 3, c]
                )
            j += 4
        while j < k:
            a0 = work[j, k] * work[last, j]
            for c in range(unsigned(k), unsigned(size + (k if triangular else extra))):
                work[k, c] -= a0 * work[j, c]
            j += 1
        if not work[k, k] > SINGULAR * largest:
            return 0.0
        work[last, k] = 1.0 / work[k, k]
    return largest


@inline_kernel
def _term_value(information: Floats, block: int, cases: Cases, view: int, work: Floats) -> float:
    columns, size, rows = cases.sizes[view, 0], cases.sizes[view, 1], cases.sizes[view, 2]
    last = work.shape[0] - 1
    extra = rows if rows > 0 else (0 if cases.determinant else size)
    for a in range(size):
        for c in range(unsigned(size + extra)):
            work[a, c] = 0.0
        if rows == 0:
            work[a, size + a] = 1.0
        for r in range(rows):
            work[a, size + r] = cases.estimand[view, r, a]
    for a in range(columns):
        if cases.target[view, 0] < 0:
            for c in range(unsigned(a), unsigned(size)):
                work[a, c] = information[block, a, c]
        elif cases.factor[view, a] != 0.0:
            row, factor = unsigned(cases.target[view, a]), cases.factor[view, a]
            for c in range(unsigned(columns)):
                to = unsigned(cases.target[view, c])
                work[row, to] += factor * cases.factor[view, c] * information[block, a, c]
    if _eliminate(work, size, extra, rows == 0 and extra > 0) == 0.0:
        return 0.0

    if not cases.determinant:
        trace = 0.0
        for k in range(size):
            squares = 0.0
            for c in range(unsigned(size), unsigned(size + (extra if rows > 0 else k + 1))):
                squares += work[k, c] * work[k, c]
            trace += squares * work[last, k]
        return extra / trace
    power = -1.0 / size
    if rows > 0:
        # The estimand's covariance takes the place of the factor, and is factored in turn.
        for a in range(rows):
            for b in range(a, rows):
                total = 0.0
                for k in range(size):
                    total += work[k, size + a] * work[k, size + b] * work[last, k]
                work[a, b] = total
        if _eliminate(work, rows, np.int64(0), np.bool_(False)) == 0.0:
            return 0.0
        size, power = rows, 1.0 / rows
    product, logarithm = 1.0, 0.0
    for k in range(size):
        product *= work[last, k]
        if k % 8 == 7:
            logarithm += math.log(product)
            product = 1.0
    return math.exp(power * (logarithm + math.log(product)))


@hot_kernel
def scenario_value(information: Floats, cases: Cases, scenario: int, work: Floats) -> float:
    """The value of one scenario, or 0 if any of its terms is singular."""
    total = variance = 0.0
    for t in range(cases.block.shape[1]):
        block, view = cases.block[scenario, t], cases.viewed[scenario, t]
        value = _term_value(information, block, cases, view, work)
        if value == 0.0:
            return 0.0
        if t < cases.n_pooled:
            variance += cases.weight[scenario, t] / value
        else:
            total += cases.weight[scenario, t] * value
    return total + 1.0 / variance if cases.n_pooled else total


@hot_kernel
def promote(order: Ints, position: int) -> None:
    """Move the scenario that has just rejected a design to the front."""
    scenario = order[position]
    for k in range(position, 0, -1):
        order[k] = order[k - 1]
    order[0] = scenario


@entry_kernel
def fill_values(
    information: Floats, cases: Cases, scenarios: Ints, work: Floats, values: Floats
) -> None:
    """Write the value of each of ``scenarios`` into ``values``."""
    for k in range(len(scenarios)):
        values[k] = scenario_value(information, cases, scenarios[k], work)
