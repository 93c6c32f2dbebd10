"""Exact information matrices of any events, summed over runs that are analysed together."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache, reduce
from operator import iadd
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...model import Events, drift_basis, whitening_matrix
from ...model.hrf import EDGE_TOLERANCE
from ...model.subspaces import orthonormal
from .bases import Lags
from .plan import Basis, InformationBlock, ScoringPlan
from .scoring import Floats, Ints

# Numbers held at a time, which bounds the working memory.
_BATCH_VALUES = 4_000_000
# So many stay in the processor's cache while they are turned round.
_CACHED_VALUES = 100_000


class RunTiming(NamedTuple):
    """One run's events, and the times of its scans in seconds."""

    events: Events
    frame_times: Floats


@lru_cache(maxsize=64)
def whitener(n_scans: int, ar: tuple[float, ...]) -> sparse.csr_array:
    """The banded matrix V that makes the noise white."""
    return whitening_matrix(n_scans, ar)


def drift_directions(drift: str, frame_times: Floats, ar: tuple[float, ...]) -> Floats:
    """S such that the information of regressors X is X'V'VX - (X'S)(X'S)'."""
    return _drift_directions(drift, np.asarray(frame_times, dtype=float).tobytes(), tuple(ar))


@lru_cache(maxsize=16)
def _drift_directions(drift: str, frame_times: bytes, ar: tuple[float, ...]) -> Floats:
    times = np.frombuffer(frame_times)
    whitening = whitener(len(times), ar)
    return whitening.T @ orthonormal(whitening @ drift_basis(drift, times))


def reach(onsets: Floats, length: Floats | float, frame_times: Floats) -> tuple[Ints, Ints]:
    """The first scan that sees each response, and the first that no longer does."""
    return (
        np.searchsorted(frame_times, onsets - EDGE_TOLERANCE),
        np.searchsorted(frame_times, onsets + length + EDGE_TOLERANCE),
    )


class _Incidence:
    """How often each scan sees each condition at each distinct lag (and duration)."""

    def __init__(self, basis: Basis, run: RunTiming, conditions: Sequence[str]) -> None:
        events, times = run.events, np.asarray(run.frame_times, dtype=float)
        position = {name: index for index, name in enumerate(conditions)}
        condition = np.array([position.get(name, -1) for name in events.trial_type], dtype=int)
        duration = np.zeros(len(events)) if isinstance(basis, Lags) else events.duration
        first, last = reach(events.onset, duration + basis.length, times)
        counts = np.where(condition >= 0, last - first, 0)
        event = np.repeat(np.arange(len(events)), counts)
        scan = np.arange(len(event)) + (last - np.cumsum(counts))[event]
        lag = times[scan] - events.onset[event]

        self.basis, self.n_conditions = basis, len(conditions)
        self.lags: dict[float, Floats] = {}
        if isinstance(basis, Lags):
            key, self.size = np.clip(basis.index(lag), 0, basis.n_lags - 1), basis.n_lags
        else:
            key, self.size = np.zeros(len(lag), dtype=np.int64), 0
            for value in np.unique(duration).tolist() or [0.0]:
                rows = duration[event] == value
                self.lags[value], index = np.unique(lag[rows].round(9), return_inverse=True)
                key[rows] = self.size + index
                self.size += len(self.lags[value])
        self.matrix = sparse.csr_array(
            (events.modulation[event], (scan, condition[event] * self.size + key)),
            shape=(len(times), len(conditions) * self.size),
        )

    def heights(self, functions: Ints) -> Floats:
        """Each function at each distinct lag."""
        return np.vstack([self.basis.response(lags, d, functions) for d, lags in self.lags.items()])

    def information(self, blocks: list[InformationBlock], directions: Floats) -> Floats:
        """The matrices of blocks that share their size and noise."""
        n_scans, q, size = self.matrix.shape[0], self.n_conditions, blocks[0].size
        whitening = whitener(n_scans, blocks[0].ar)
        if len(blocks) == 1 and not isinstance(self.basis, Lags):
            series = _stacked(self.matrix, q) @ self.heights(np.array(blocks[0].functions))
            series = series.reshape(q, n_scans, size).transpose(1, 0, 2).reshape(n_scans, -1)
            clean, slow = whitening @ series, directions.T @ series
            return (clean.T @ clean - slow.T @ slow)[None]
        white, drift = whitening @ self.matrix, self.matrix.T @ directions
        by_lag = None
        # With few distinct lags and many blocks, one pass over the scans serves them all.
        if isinstance(self.basis, Lags) or (len(blocks) > 8 and q * self.size <= n_scans / 2):
            by_lag = (white.T @ white).toarray()
            by_lag -= drift @ drift.T
            if isinstance(self.basis, Lags):
                picks = [
                    np.add.outer(np.arange(q) * self.size, b.functions).ravel() for b in blocks
                ]
                return np.stack([by_lag[np.ix_(pick, pick)] for pick in picks])

        result = np.empty((len(blocks), q * size, q * size))
        rows = q * (max(n_scans, self.size) if by_lag is None else q * self.size)
        batch = max(_BATCH_VALUES // max(rows * size, 1), 1)
        for start in range(0, len(blocks), batch):
            some = blocks[start : start + batch]
            heights = self.heights(np.array([b.functions for b in some]).ravel())
            if by_lag is None:
                matrices = _gram(white, heights, q, size) - _gram(drift.T, heights, q, size)
            else:
                half = by_lag.reshape(q * self.size * q, self.size) @ heights
                half = half.reshape(q, self.size, q, len(some), size).transpose(3, 0, 1, 2, 4)
                left = heights.reshape(self.size, len(some), size).transpose(1, 2, 0)[:, None]
                matrices = left @ half.reshape(len(some), q, self.size, q * size)
            result[start : start + batch] = matrices.reshape(len(some), q * size, q * size)
        return result


def _stacked(matrix: sparse.csr_array | Floats, q: int) -> sparse.coo_array | Floats:
    """The columns of ``q`` conditions below each other, so that one product serves them all."""
    n_rows, n = matrix.shape[0], matrix.shape[1] // q
    if isinstance(matrix, np.ndarray):
        return matrix.reshape(n_rows, q, n).transpose(1, 0, 2).reshape(q * n_rows, n)
    cells = matrix.tocoo()
    places = cells.col // n * n_rows + cells.row, cells.col % n
    return sparse.coo_array((cells.data, places), shape=(q * n_rows, n))


def _gram(matrix: sparse.csr_array | Floats, heights: Floats, q: int, size: int) -> Floats:
    """X'X for each ``size`` columns of ``heights``, where X applies them to each condition."""
    n_rows, below = matrix.shape[0], _stacked(matrix, q)
    result = np.empty((heights.shape[1] // size, q * size, q * size))
    step = max(_CACHED_VALUES // (q * size * n_rows), 1)
    for start in range(0, len(result), step):
        some = np.ascontiguousarray(heights[:, start * size : (start + step) * size])
        columns = (below @ some).reshape(q, n_rows, -1, size).transpose(2, 0, 3, 1)
        columns = np.ascontiguousarray(columns).reshape(-1, q * size, n_rows)
        result[start : start + step] = columns @ columns.transpose(0, 2, 1)
    return result


def run_information(
    blocks: Sequence[InformationBlock], drift: str, run: RunTiming, conditions: Sequence[str]
) -> Floats:
    """The matrix of each block, with the run's drift projected out.

    Columns go condition by condition, and smaller blocks are padded with zeros.
    """
    groups: dict[tuple[Basis, tuple[float, ...], int], list[int]] = defaultdict(list)
    for index, block in enumerate(blocks):
        groups[block.basis, block.ar, block.size * len(conditions)].append(index)
    width = max(key[2] for key in groups)
    result = np.zeros((len(blocks), width, width))
    seen = {basis: _Incidence(basis, run, conditions) for basis in {key[0] for key in groups}}
    for (basis, ar, n), members in groups.items():
        directions = drift_directions(drift, run.frame_times, ar)
        result[members, :n, :n] = seen[basis].information([blocks[k] for k in members], directions)
    return result


def information(plan: ScoringPlan, runs: Sequence[RunTiming], conditions: Sequence[str]) -> Floats:
    """The matrix of each of the plan's blocks, for runs that are analysed together."""
    return reduce(iadd, (run_information(plan.blocks, plan.drift, run, conditions) for run in runs))
