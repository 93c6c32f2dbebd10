"""Products of slots' responses, from which any sequence's information matrix is a sum.

Two slots' responses overlap only when they are close, and their product depends only on how far
apart they are and on where the scans fall. So few products are needed, at any length of run.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....errors import InputError
from ...criteria.information import drift_directions, reach, whitener
from ...criteria.plan import InformationBlock, ScoringPlan
from ...criteria.scoring import Floats, Ints
from ...layout import SlotLayout

Indices = NDArray[np.uint32]

#: The most numbers in the tables of one search (400 MB).
MAX_TABLE_VALUES = 50_000_000


class Tables(NamedTuple):
    """What the slot kernel reads. Only products that are not zero are listed."""

    sizes: Ints  # (blocks,): functions for each condition
    kind: Ints  # (runs, slots): slots of one kind have the same products
    length: Ints  # (conditions + 1,): which of the distinct durations a label has
    first: Indices  # (blocks, kinds, durations, neighbours, durations + 1): where each list starts
    place: Indices  # a product's place in a flattened matrix, from the corner of its two conditions
    product: Floats  # a slot's product with itself is halved
    drift: Floats  # (blocks, runs * slots, drift columns, durations, functions)


class _Listed(NamedTuple):
    """One block's part of the tables."""

    counts: Ints  # (kinds, durations, neighbours, durations)
    rows: Ints
    columns: Ints
    product: Floats
    drift: Floats


class SlotProducts:
    """Builds :class:`Tables` for plans whose responses and noise are as long as ``plan``'s."""

    def __init__(self, layout: SlotLayout, n_conditions: int, plan: ScoringPlan) -> None:
        self._layout, self._drift = layout, plan.drift
        self._durations, index = np.unique(layout.durations_for(n_conditions), return_inverse=True)
        self._length = np.r_[0, index]
        self._times, self._onsets = layout.frame_times, layout.onsets.ravel()
        self._order = max(len(block.ar) for block in plan.blocks)
        span = max(block.length for block in plan.blocks) + self._durations[-1]
        self._band = min(
            math.floor((span + self._order * layout.tr) / layout.isi + 1e-6), layout.n_slots - 1
        )
        self._first, self._last = reach(self._onsets, span, self._times)
        # Near either end of a run, the response is cut and the whitening differs.
        edge = (self._first < 2 * self._order) | (self._last >= len(self._times) - 2 * self._order)
        self._phase = (self._first * layout.tr - self._onsets).round(8) + 0.0
        keys = np.column_stack([self._phase, np.where(edge, self._first + 1, 0)])
        _, self._examples, kind = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        self._kind = kind.ravel()
        self._built: dict[InformationBlock, _Listed] = {}

    def tables(self, plan: ScoringPlan, *, keep: bool = True) -> Tables:
        """The tables of a plan's blocks; with ``keep`` their products are saved for next time."""
        blocks, n = plan.blocks, len(self._durations)
        size = max(block.size for block in blocks)
        n_drift = drift_directions(self._drift, self._times, blocks[0].ar).shape[1]
        shape = (len(blocks), len(self._onsets), n_drift, n, size)
        # Of a finite impulse response, only a few diagonals are not zero.
        listed = len(self._examples) * n**2 * (2 * self._band + 1) * size * min(size, 3)
        if (needed := 2 * len(blocks) * listed + math.prod(shape)) > MAX_TABLE_VALUES:
            raise InputError(
                f"The search's tables would hold {needed:,} numbers, past the limit of "
                f"{MAX_TABLE_VALUES:,}. Give an ISI that is a multiple of the TR, a wider "
                "--lag-spacing, fewer different durations, or shorter runs."
            )
        parts = [self._built.get(block) or self._list(block) for block in blocks]
        if keep:
            self._built.update(zip(blocks, parts, strict=True))
        drift = np.zeros(shape)
        for b, part in enumerate(parts):
            drift[b, ..., : blocks[b].size] = part.drift
        counts = np.array([part.counts for part in parts])
        ends = counts.cumsum().reshape(counts.shape)
        return Tables(
            np.array([block.size for block in blocks]),
            self._kind.reshape(self._layout.n_runs, self._layout.n_slots),
            self._length,
            np.concatenate([(ends - counts)[..., :1], ends], axis=-1).astype(np.uint32),
            np.concatenate([p.rows * plan.width + p.columns for p in parts]).astype(np.uint32),
            np.concatenate([part.product for part in parts]),
            drift,
        )

    def _list(self, block: InformationBlock) -> _Listed:
        whitening = whitener(len(self._times), block.ar)
        precision = (whitening.T @ whitening).tocsr()
        directions = drift_directions(self._drift, self._times, block.ar)
        drift = np.zeros((len(self._onsets), directions.shape[1], len(self._durations), block.size))
        offsets = np.arange(-self._band, self._band + 1)[:, None] * self._layout.isi
        # The edge kinds mostly differ only in how much of the same responses is scanned.
        n_seen = int((self._last - self._first).max()) + 2 * self._order + 1
        seen: dict[float, Floats] = {}
        found = []
        for kind, slot in enumerate(self._examples):
            phase, start = float(self._phase[slot]), self._first[slot] - self._order
            if phase not in seen:
                lags = phase + (np.arange(n_seen) - self._order) * self._layout.tr - offsets
                seen = {phase: np.stack([block.response(lags, d) for d in self._durations], 1)}
            first, last = max(start, 0), min(self._last[slot] + self._order, len(self._times))
            responses = seen[phase][:, :, first - start : last - start]
            alike = np.flatnonzero(self._kind == kind)
            scans = np.arange(first, last) + (self._first[alike] - self._first[slot])[:, None]
            local = precision[first:last, first:last]
            for d, own in enumerate(responses[self._band]):
                pairs = (local @ own).T @ responses
                pairs[self._band] /= 2
                *_, rows, columns = where = np.nonzero(pairs)
                found.append((np.count_nonzero(pairs, axis=(2, 3)), rows, columns, pairs[where]))
                drift[alike, :, d] = directions[scans].transpose(0, 2, 1) @ own
        counts, *lists = zip(*found, strict=True)
        shape = (len(self._examples), len(self._durations), *counts[0].shape)
        rows, columns, product = map(np.concatenate, lists)
        return _Listed(np.reshape(counts, shape), rows, columns, product, drift)
