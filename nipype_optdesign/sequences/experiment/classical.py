"""Classical sequences with an experiment's timing and counts."""

import numpy as np

from ...model.arrays import IntArray
from ..classical.constructions import (
    block_sequence,
    classical_kinds,
    classical_sequence,
    mixed_sequence,
)
from ..classical.orthogonal_arrays import orthogonal_array_sequence
from .designs import Design, Experiment

_BLOCK_SECONDS = 16.0
_HRF_SECONDS = 32.0


def classical_design(
    experiment: Experiment, kind: str, rng: np.random.Generator, block_length: int | None = None
) -> Design:
    """A classical sequence for each run. Only ``random`` is sure to obey the order rules.

    Under fixed counts, the sequence is read round and round, skipping what is used up.
    """
    if kind == "random":
        return experiment.random(rng)
    orders = [
        _order(experiment, kind, run, rng, block_length) for run in range(len(experiment.plans))
    ]
    pairs = zip(experiment.plans, orders, strict=True)
    return tuple(experiment.timed(plan, order, rng) for plan, order in pairs)


def _order(
    experiment: Experiment, kind: str, run: int, rng: np.random.Generator, block_length: int | None
) -> IntArray:
    plan = experiment.plans[run]
    q, n, counts = len(experiment.trials.conditions), plan.n_entries, plan.counts
    spacing = experiment.isi or plan.n_scans * experiment.tr / n
    length = block_length or max(min(round(_BLOCK_SECONDS / spacing), n // (q + 1)), 1)
    # Where no slot may rest, the rests are skipped, so more slots are needed.
    n_read = max(n + n // q if counts is not None and sum(counts) == n else n, q + 1)
    if kind == "block":
        order = block_sequence(q, n_read, block_length=length)
        # Each run has its own order of conditions, then its own start in the cycle.
        order = np.roll(np.where(order > 0, (order - 1 + run) % q + 1, 0), -length * (run // q))
    elif kind == "mixed":
        order = mixed_sequence(q, n_read, block_length=length, seed=rng)
    elif kind == "orthogonal-array":
        n_lags = max(min(1 + int(_HRF_SECONDS / spacing), n_read // (q + 1)), 1)
        order = orthogonal_array_sequence(q, n_read, n_lags, seed=rng)
    else:
        order = classical_sequence(kind, q, n_read, rng)
    return order[:n] if counts is None else _with_counts(order, counts, n)


def _with_counts(order: IntArray, counts: tuple[int, ...], n_slots: int) -> IntArray:
    left = [n_slots - sum(counts), *counts]
    pending = order.tolist() + np.setdiff1d(np.arange(len(left)), order).tolist()
    taken: list[int] = []
    while pending := [code for code in pending if left[code]]:
        for code in pending:
            if left[code]:
                left[code] -= 1
                taken.append(code)
    return np.array(taken, dtype=np.int64)


def rival_designs(experiment: Experiment, rng: np.random.Generator) -> dict[str, Design]:
    """Blocks, an m-sequence (a de Bruijn sequence where none exists) and a random design."""
    has_field = "m-sequence" in classical_kinds(len(experiment.trials.conditions))
    kinds = ("block", "m-sequence" if has_field else "de-bruijn", "random")
    # A run that has blocks of its own can't also follow a classical sequence.
    possible = kinds[-1:] if experiment.trials.blocks else kinds
    return {kind: classical_design(experiment, kind, rng) for kind in possible}
