"""Threshold-free cluster enhancement (Smith and Nichols, 2009) on any graph.

A location gets the integral over heights h, up to its own, of sqrt(extent at h) * h**2. Locations
join from the highest down, so one pass of union-find gives every cluster at every height.
"""

from typing import Any

import numpy as np

from ..._compile import kernel
from ...model.space.graph import adjacency_matrix

#: Heights are rounded to so many levels, so that counting can take the place of sorting.
_LEVELS = 1024


class Enhancer:
    """Enhances maps, (maps, locations). Locations of opposite sign never share a cluster.

    Heights under ``floor`` get 0, and the clusters at ``floor`` stand in for the lower ones.
    """

    def __init__(self, pairs: np.ndarray, size: int, floor: float = 0.0) -> None:
        links = adjacency_matrix(pairs, size)
        self._graph = links.indptr.astype(np.uint32), links.indices.astype(np.uint32)
        self._floor = np.float32(floor)

    def __call__(self, maps: np.ndarray) -> np.ndarray:
        """Return the enhanced maps, without their signs."""
        enhanced = np.zeros(maps.shape, dtype=np.float32)
        self._run(maps, enhanced)
        return enhanced

    def maxima(self, maps: np.ndarray) -> np.ndarray:
        """Return the largest enhanced value of each map."""
        return self._run(maps, np.zeros((0, 0), dtype=np.float32))

    def _run(self, maps: np.ndarray, enhanced: np.ndarray) -> np.ndarray:
        maps = np.ascontiguousarray(maps, dtype=np.float32)
        maxima = np.zeros(len(maps), dtype=np.float32)
        # Allocating here halves the time that compiling takes.
        whole = np.empty((7, max(maps.shape[1], _LEVELS) + 1), dtype=np.int32)
        turn = np.zeros(maps.shape[1], dtype=np.int32)
        real = np.empty((2, maps.shape[1]), dtype=np.float32)
        _enhance(maps, self._floor, *self._graph, turn, *whole, *real, maxima, enhanced)
        return maxima


@kernel
def _enhance(
    maps: np.ndarray,
    floor: float,
    starts: np.ndarray,
    neighbours: np.ndarray,
    turn: np.ndarray,
    above: np.ndarray,
    order: np.ndarray,
    bins: np.ndarray,
    root: np.ndarray,
    extent: np.ndarray,
    newest: np.ndarray,
    parent: np.ndarray,
    volume: np.ndarray,
    value: np.ndarray,
    maxima: np.ndarray,
    enhanced: np.ndarray,
) -> None:
    # Unsigned indices spare numba its test for negative ones.
    at: Any = np.uint32
    for row in range(len(maps)):
        z = maps[row]
        count = 0
        for j in range(len(z)):
            above[at(count)] = j
            count += abs(z[j]) > floor
        top = floor
        for i in range(count):
            height = abs(z[at(above[i])])
            top = height if height > top else top
        scale = (_LEVELS - 1) / (top - floor + 1e-30)
        for level in range(_LEVELS + 1):
            bins[level] = 0
        for i in range(count):
            root[i] = int((top - abs(z[at(above[i])])) * scale)
            bins[at(root[i] + 1)] += 1
        for level in range(_LEVELS):
            bins[level + 1] += bins[level]
        for i in range(count):
            level = at(root[i])
            order[at(bins[level])] = above[i]
            volume[at(bins[level])] = (top - level / scale) ** 3 / 3
            bins[level] += 1

        # ``turn`` is when a location joined, from 1, with its sign; ``parent`` the next to join it.
        for i in range(count):
            j = at(order[i])
            sign = 1 if z[j] > 0 else -1
            turn[j] = sign * (i + 1)
            own = i
            root[i], extent[i], parent[i] = i, 1, -1
            for link in range(starts[j], starts[j + at(1)]):
                other = sign * turn[neighbours[at(link)]] - 1
                if other < 0:
                    continue
                while root[at(other)] != other:
                    root[at(other)] = root[at(root[at(other)])]
                    other = root[at(other)]
                if other != own:
                    parent[at(newest[at(other)])] = i
                    if extent[at(other)] >= extent[at(own)]:
                        own, other = other, own
                    root[at(other)] = own
                    extent[at(own)] += extent[at(other)]
            newest[at(own)] = i
            value[i] = extent[at(own)]

        best = 0.0
        for i in range(count - 1, -1, -1):
            below = parent[i]
            if below < 0:
                value[i] = np.sqrt(value[i]) * volume[i]
            else:
                value[i] = np.sqrt(value[i]) * (volume[i] - volume[at(below)]) + value[at(below)]
            best = value[i] if value[i] > best else best
            turn[at(order[i])] = 0
            if len(enhanced):
                enhanced[row, order[i]] = value[i]
        maxima[row] = best
