"""Construct one order that obeys the rules, or name the numbers that rule every order out."""

from collections.abc import Sequence

import numpy as np

from ...errors import InputError
from ...model.arrays import BoolArray, IntArray
from ..classical.constructions import euler_trail


def first_order(
    n_slots: int, counts: Sequence[int] | None, table: IntArray, names: Sequence[str]
) -> IntArray:
    """One valid order of ``n_slots`` codes. The test is exact: a refusal means there is none."""
    limits, banned = table[1:, 0], table[1:, 1:] != 0
    wanted = np.ones(len(limits), np.int64) if counts is None else np.array(counts, np.int64)
    if len(limits) == 1:
        return _single_condition(n_slots, int(wanted[0]), int(limits[0]), names[0])
    allowed = ~banned & ~np.eye(len(limits), dtype=bool)
    if counts is not None:
        _check_neighbours(wanted, limits, allowed, names)
    if not table[0, 0]:
        trials = np.repeat(np.arange(len(wanted)), wanted)
    elif not banned.any() and len(set(limits)) == 1:
        trials = _most_remaining_first(wanted, int(limits[0]))
    else:
        walk = _walk(n_slots, None if counts is None else wanted, limits, allowed)
        if walk is None:
            pairs = ", ".join(f"{names[a]} -> {names[b]}" for a, b in np.argwhere(banned))
            what = (
                f"every condition within {n_slots} slots"
                if counts is None
                else ", ".join(f"{n} {name}" for n, name in zip(wanted, names, strict=True))
            )
            repeats = f" and at most {limits.max()} in a row" if limits.max() < n_slots else ""
            raise InputError(
                f"No order holds {what} with {pairs} forbidden{repeats}; "
                "allow a transition or change the counts."
            )
        trials = walk if counts is None else _fill_blocks(walk, wanted)
    return np.concatenate([trials + 1, np.zeros(n_slots - len(trials), np.int64)])


def _single_condition(n_slots: int, count: int, limit: int, name: str) -> IntArray:
    blocks = -(-count // limit)
    if blocks - 1 > n_slots - count:
        raise InputError(
            f"{count} trials of {name}, at most {limit} in a row, need {blocks - 1} rest slots "
            f"between them, but there are {n_slots - count}; raise max_repeats or add slots."
        )
    order = np.zeros(n_slots, np.int64)
    order[np.arange(count) + np.arange(count) // limit] = 1
    return order


def _check_neighbours(
    counts: IntArray, limits: IntArray, allowed: BoolArray, names: Sequence[str]
) -> None:
    """Each stretch of a condition but one needs another trial after it, and one before it."""
    for code, name in enumerate(names):
        needed = -(-counts[code] // limits[code]) - 1
        for side, neighbours in (("follow", allowed[code]), ("precede", allowed[:, code])):
            available = counts[neighbours].sum()
            if needed > available:
                every = neighbours.sum() == len(names) - 1
                raise InputError(
                    f"{counts[code]} trials of {name}, at most {limits[code]} in a row, need "
                    f"{needed} other trials between them, but "
                    + (f"there are {available}" if every else f"only {available} may {side} it")
                    + "; raise max_repeats or even out the counts."
                )


def _most_remaining_first(counts: IntArray, limit: int) -> IntArray:
    left = counts.copy()
    order = np.empty(counts.sum(), np.int64)
    last, run = -1, 0
    for position in range(len(order)):
        options = left.copy()
        if run == limit:
            options[last] = -1
        code = int(options.argmax())
        last, run = code, run + 1 if code == last else 1
        order[position] = code
        left[code] -= 1
    return order


def _walk(
    n_slots: int, counts: IntArray | None, limits: IntArray, allowed: BoolArray
) -> IntArray | None:
    """The conditions of successive stretches, as an Euler trail over allowed transitions.

    An integer programme picks how often each transition is used. A flow from the first
    condition to all others keeps them connected, which is all that a trail needs.
    """
    from scipy import optimize, sparse

    q = len(limits)
    source, target = np.nonzero(allowed)
    m = len(source)
    if m == 0:
        return None
    leaves = sparse.coo_array((np.ones(m), (source, np.arange(m))), shape=(q, m))
    enters = sparse.coo_array((np.ones(m), (target, np.arange(m))), shape=(q, m))
    nodes, edges, total = sparse.eye_array(q), sparse.eye_array(m), np.ones((1, q))
    typical: np.ndarray
    if counts is None:
        fewest, most, typical = np.ones(q, np.int64), np.full(q, n_slots), np.zeros(m)
    else:
        # Stay near the transitions of a random order, so that stirring starts somewhere usual.
        fewest, most = -(-counts // limits), counts
        reach = allowed @ counts + counts * (limits > 1)
        typical = np.round(counts[source] * counts[target] / reach[source])
    # Columns: uses of each transition, first, last, flow, supply, distance from typical.
    rows: list[tuple[list[object], object, object]] = [
        ([enters - leaves, nodes, -nodes, None, None, None], 0, 0),
        ([enters, nodes, None, None, None, None], fewest, most),
        ([None, total, None, None, None, None], 1, 1),
        ([np.ones((1, m)), None, None, None, None, None], 0, n_slots - 1),
        ([None, None, None, enters - leaves, nodes, None], 1, 1),
        ([-q * edges, None, None, edges, None, None], -np.inf, 0),
        ([None, -q * nodes, None, None, nodes, None], -np.inf, 0),
        ([edges, None, None, None, None, edges], typical, np.inf),
        ([edges, None, None, None, None, -edges], -np.inf, typical),
    ]
    heights = (q, q, 1, 1, q, m, q, m, m)
    lower, upper = (
        np.concatenate([np.full(h, row[k], float) for row, h in zip(rows, heights, strict=True)])
        for k in (1, 2)
    )
    matrix = sparse.block_array([row[0] for row in rows], format="csr")
    column = np.arange(matrix.shape[1])
    result = optimize.milp(
        (column >= 2 * m + 3 * q).astype(float),
        constraints=optimize.LinearConstraint(matrix, lower, upper),
        integrality=column < m + 2 * q,
        options={"mip_rel_gap": 0.9},
    )
    if result.x is None:
        return None
    uses = np.round(result.x[:m]).astype(np.int64)
    # The transition with the most uses left is taken first.
    exits: list[list[int]] = [[] for _ in range(q)]
    for _, a, b in sorted((k, source[e], -target[e]) for e in range(m) for k in range(uses[e])):
        exits[a].append(int(-b))
    return np.array(euler_trail(exits, int(result.x[m : m + q].argmax()))[::-1], np.int64)


def _fill_blocks(walk: IntArray, counts: IntArray) -> IntArray:
    """Share each condition's trials evenly among its stretches."""
    lengths = np.empty(len(walk), np.int64)
    for code, count in enumerate(counts):
        where = np.flatnonzero(walk == code)
        lengths[where] = count // len(where) + (np.arange(len(where)) < count % len(where))
    return np.repeat(walk, lengths)
