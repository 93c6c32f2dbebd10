"""Products of slots' responses, from which any sequence's information matrix is a sum.

Two slots' responses overlap only when they are close, and their product depends only on how far
apart they are and on where the scans fall. So few products are needed, at any length of run.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nipype_optdesign.errors import InputError
from nipype_optdesign.sequences.information import drift_directions, reach, whitener
from nipype_optdesign.sequences.layout import SlotLayout
from nipype_optdesign.sequences.plan import Block, Plan
from nipype_optdesign.sequences.scoring import Floats, Ints

#: The most numbers in the tables of one search (400 MB).
MAX_TABLE_VALUES = 50_000_000


class Tables(NamedTuple):
    """What the slot kernel reads. B is a block's number of functions."""

    sizes: Ints  # (blocks,): B
    kind: Ints  # (runs, slots): slots of one kind have the same products
    length: Ints  # (conditions + 1,): which of the distinct durations a label has
    products: Floats  # (blocks, kinds, durations, neighbours, durations, B * B)
    drift: Floats  # (blocks, runs, slots, durations, drift columns, B)


class SlotProducts:
    """Builds :class:`Tables` for plans whose responses and noise are as long as ``plan``'s."""

    def __init__(self, layout: SlotLayout, n_conditions: int, plan: Plan) -> None:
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
        phase = (self._first * layout.tr - self._onsets).round(8) + 0.0
        keys = np.column_stack([phase, np.where(edge, self._first + 1, 0)])
        _, self._examples, kind = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        self._kind = kind.ravel()
        self._built: dict[Block, tuple[Floats, Floats]] = {}

    @property
    def n_neighbours(self) -> int:
        """How many slots one slot's response can overlap with, itself included."""
        return 2 * self._band + 1

    def tables(self, blocks: Sequence[Block], *, keep: bool = True) -> Tables:
        """The tables of ``blocks``; with ``keep`` their products are saved for next time."""
        size, n = max(block.size for block in blocks), len(self._durations)
        shape = (len(blocks), len(self._examples), n, self.n_neighbours, n, size * size)
        n_drift = drift_directions(self._drift, self._times, blocks[0].ar).shape[1]
        drift_shape = (len(blocks), len(self._onsets), n, n_drift, size)
        if (needed := math.prod(shape) + math.prod(drift_shape)) > MAX_TABLE_VALUES:
            raise InputError(
                f"The search's tables would hold {needed:,} numbers, past the limit of "
                f"{MAX_TABLE_VALUES:,}. Give an ISI that is a multiple of the TR, a wider "
                "--lag-spacing, fewer different durations, or shorter runs."
            )
        products, drift = np.zeros(shape), np.zeros(drift_shape)
        for b, block in enumerate(blocks):
            if block in self._built:
                products[b, ..., : block.size**2], drift[b, ..., : block.size] = self._built[block]
                continue
            own = products[b, ..., : block.size**2], drift[b, ..., : block.size]
            self._fill(block, *own)
            if keep:
                self._built[block] = own[0].copy(), own[1].copy()
        runs = (self._layout.n_runs, self._layout.n_slots)
        return Tables(
            np.array([block.size for block in blocks]),
            self._kind.reshape(runs),
            self._length,
            products,
            drift.reshape(len(blocks), *runs, *drift_shape[2:]),
        )

    def _fill(self, block: Block, products: Floats, drift: Floats) -> None:
        whitening = whitener(len(self._times), block.ar)
        precision = (whitening.T @ whitening).tocsr()
        directions = drift_directions(self._drift, self._times, block.ar)
        offsets = np.arange(-self._band, self._band + 1)[:, None] * self._layout.isi
        for kind, slot in enumerate(self._examples):
            first = max(self._first[slot] - self._order, 0)
            last = min(self._last[slot] + self._order, len(self._times))
            lags = self._times[first:last] - self._onsets[slot] - offsets
            responses = np.stack([block.response(lags, d) for d in self._durations.tolist()], 1)
            alike = np.flatnonzero(self._kind == kind)
            scans = np.arange(first, last) + (self._first[alike] - self._first[slot])[:, None]
            local = precision[first:last, first:last]
            for d, own in enumerate(responses[self._band]):
                pairs = (local @ own).T @ responses
                products[kind, d] = pairs.reshape(*pairs.shape[:2], -1)
                drift[alike, d] = directions[scans].transpose(0, 2, 1) @ own
