"""Tangents that reject most bad moves before any matrix is touched.

A scenario's value is concave in its information matrix, and the drift's share of that matrix is
concave in the labels. So the tangent at any design lies above the value of every other, and it is
a plain sum over pairs of slots. A move that falls short on the tangent would fall short anyway:
the screen changes how fast a walk is, and not where it goes.
"""

import math
from typing import NamedTuple

import numpy as np

from ...criteria.plan import ScoringPlan
from ...criteria.scoring import (
    Cases,
    Floats,
    Ints,
    hot_kernel,
    inline_kernel,
    scenario_value,
    unsigned,
)
from .moves import NEW, OLD, RUN, SLOT
from .tables import Tables

# Past this many functions a condition, a move's effect is mostly curvature, which no tangent sees.
_MAX_FUNCTIONS = 3
_MAX_VALUES = 4_000_000
_STEP = 1e-7
#: The share by which a tangent must fall short, which covers the error of its finite differences.
MARGIN = 1e-6


class Screen(NamedTuple):
    """A tangent for each scenario, or none at all."""

    level: Floats  # (scenarios,): its height at the current design; infinite until it is made
    rises: Floats  # (scenarios,): with the move on trial
    misses: Ints  # (scenarios,): moves that it has let through in vain
    pair: Floats  # (scenarios, kinds, neighbours, the neighbour's label, the slot's label)
    single: Floats  # (scenarios, runs * slots, labels)
    gradient: Floats  # (width * width,)
    patience: int  # misses that cost as much as a new tangent


def suits(plan: ScoringPlan, tables: Tables) -> bool:
    """Whether screening pays for this plan."""
    _, n_kinds, _, near, _ = tables.first.shape
    n_values = (
        len(plan) * len(tables.length) * (n_kinds * near * len(tables.length) + tables.kind.size)
    )
    small = tables.sizes.max() <= _MAX_FUNCTIONS and n_values <= _MAX_VALUES
    return bool(small and plan.block.shape[1] == 1)


def empty_screen(plan: ScoringPlan, tables: Tables, active: bool) -> Screen:
    """A screen whose tangents are yet to be made."""
    n, n_labels = len(plan) * active, len(tables.length)
    _, n_kinds, _, near, _ = tables.first.shape
    return Screen(
        np.full(n, math.inf),
        np.zeros(n),
        np.zeros(n, dtype=np.int64),
        np.zeros((n, n_kinds, near, n_labels, n_labels)),
        np.zeros((n, tables.kind.size, n_labels)),
        np.zeros(plan.width**2 * active),
        plan.width**2 // 4 + n_labels * (n_kinds * n_labels + tables.kind.size // 16) // 8,
    )


@hot_kernel
def rise(pair: Floats, single: Floats, kind: Ints, labels: Ints, changes: Ints, n: int) -> float:
    """How much one tangent rises with the first ``n`` changes, which end up made."""
    band, n_slots, total = pair.shape[1] // 2, labels.shape[1], 0.0
    for c in range(unsigned(n)):
        labels[unsigned(changes[RUN, c]), unsigned(changes[SLOT, c])] = changes[OLD, c]
    for c in range(unsigned(n)):
        run, slot = unsigned(changes[RUN, c]), changes[SLOT, c]
        old, new = unsigned(changes[OLD, c]), unsigned(changes[NEW, c])
        here, own = unsigned(changes[RUN, c] * n_slots + slot), unsigned(kind[run, unsigned(slot)])
        total += single[here, new] - single[here, old]
        for other in range(max(slot - band, 0), min(slot + band + 1, n_slots)):
            offset, code = unsigned(other - slot + band), unsigned(labels[run, unsigned(other)])
            total += pair[own, offset, code, new] - pair[own, offset, code, old]
        labels[run, unsigned(slot)] = new
    return total


@inline_kernel
def differentiate(
    information: Floats, cases: Cases, scenario: int, value: float, work: Floats, gradient: Floats
) -> None:
    """A scenario's gradient in H, by finite differences, so that every criterion has one."""
    matrix = information[cases.block[scenario, 0]]
    for a in range(cases.sizes[cases.viewed[scenario, 0], 0]):
        for b in range(a + 1):
            entry, step = matrix[a, b], _STEP * math.sqrt(matrix[a, a] * matrix[b, b]) + 1e-300
            matrix[a, b] = matrix[b, a] = entry + step
            slope = (scenario_value(information, cases, scenario, work) - value) / step
            matrix[a, b] = matrix[b, a] = entry
            gradient[a * len(matrix) + b] = gradient[b * len(matrix) + a] = slope * (1 + (a == b))


@hot_kernel
def touch(
    screen: Screen, tables: Tables, scenario: int, block: int, width: int, half: Floats
) -> None:
    """Make a scenario's tangent from its gradient at the design whose matrix is ``half``."""
    size, gradient, n_labels = tables.sizes[block], screen.gradient, len(tables.length)
    n, (n_runs, n_slots), n_drift = size * (n_labels - 1), tables.kind.shape, tables.drift.shape[2]
    pair, single, first = screen.pair[scenario], screen.single[scenario], tables.first[block]
    band = pair.shape[1] // 2
    for label in range(1, n_labels):
        own, length = (label - 1) * size, tables.length[label]
        for kind in range(len(pair)):
            for offset in range(pair.shape[1]):
                for code in range(1, n_labels):
                    corner, its = unsigned(own * width + (code - 1) * size), tables.length[code]
                    total = 0.0
                    for e in range(
                        first[kind, length, offset, its], first[kind, length, offset, its + 1]
                    ):
                        total += tables.product[e] * gradient[corner + tables.place[e]]
                    pair[kind, offset, code, label] = total
        for run in range(n_runs):
            for slot in range(n_slots):
                single[run * n_slots + slot, label] = pair[
                    tables.kind[run, slot], band, label, label
                ]
            for d in range(n_drift):
                row = (width + run * n_drift + d) * width
                for f in range(size):
                    pull = 0.0
                    for g in range(n):
                        pull += gradient[(own + f) * width + g] * half[row + g]
                    for here in range(run * n_slots, (run + 1) * n_slots):
                        single[here, label] -= pull * tables.drift[block, here, d, length, f]
        for kind in range(len(pair)):
            for code in range(n_labels):
                pair[kind, band, code, label] = 0.0
