"""Gaussian weights by the distance along a mesh."""

import heapq

import numpy as np
from scipy import sparse

from ...._compile import kernel
from ....model.arrays import FloatArray, IntArray

#: The kernel ends at this many SDs, where it has lost under 2% of its variance.
REACH = 3.5


def path_lengths(coordinates: FloatArray, faces: IntArray) -> sparse.csr_array:
    """The straight paths between vertices: edges, and lines across two unfolded triangles.

    Edges alone zigzag, which makes distances up to 15% too long.
    """
    turns = np.concatenate([np.roll(faces, shift, axis=1) for shift in range(3)])
    a, b, far = turns[:, :2].min(axis=1), turns[:, :2].max(axis=1), turns[:, 2]
    order = np.lexsort((b, a))
    a, b, far = a[order], b[order], far[order]
    edge, side = coordinates[b] - coordinates[a], coordinates[far] - coordinates[a]
    length = np.maximum(np.linalg.norm(edge, axis=1), 1e-6)
    along = (edge * side).sum(axis=1) / length
    height = np.maximum(np.linalg.norm(np.cross(edge, side), axis=1) / length, 1e-6)

    one = np.flatnonzero((a[1:] == a[:-1]) & (b[1:] == b[:-1]))
    run, rise = along[one + 1] - along[one], height[one] + height[one + 1]
    crossing = along[one] + run * height[one] / rise
    within = (crossing > 0) & (crossing < length[one])
    starts, ends = np.r_[a, far[one][within]], np.r_[b, far[one + 1][within]]
    lengths = np.r_[length, np.hypot(run, rise)[within]]
    size = len(coordinates)
    keys, first = np.unique(
        np.r_[starts, ends].astype(np.int64) * size + np.r_[ends, starts], return_index=True
    )
    return sparse.csr_array((np.tile(lengths, 2)[first], np.divmod(keys, size)), (size, size))


def gaussian_weights(
    paths: sparse.csr_array, areas: FloatArray, vertices: IntArray, sigma: float
) -> sparse.csr_array:
    """Rows that average round each of ``vertices``, by paths through those vertices only."""
    paths = paths[vertices][:, vertices]
    starts, columns, distances = _within_reach(
        paths.indptr.astype(np.int64), paths.indices.astype(np.int64), paths.data, REACH * sigma
    )
    weights = np.exp(-0.5 * (distances / sigma) ** 2) * np.maximum(areas[vertices], 1e-6)[columns]
    weights /= np.repeat(np.add.reduceat(weights, starts[:-1]), np.diff(starts))
    return sparse.csr_array((weights.astype(np.float32), columns, starts), paths.shape)


@kernel
def _within_reach(
    starts: IntArray, ends: IntArray, lengths: FloatArray, reach: float
) -> tuple[IntArray, IntArray, FloatArray]:
    """Dijkstra's search from every vertex. SciPy's would return a dense square."""
    size = len(starts) - 1
    rows = np.zeros(size + 1, np.int64)
    columns, distances = np.empty(64 * size, np.int32), np.empty(64 * size)
    best, count = np.full(size, np.inf), 0
    for source in range(size):
        if count + size > len(columns):
            columns = np.concatenate((columns, np.empty_like(columns)))
            distances = np.concatenate((distances, np.empty_like(distances)))
        best[source] = 0.0
        queue = [(0.0, np.int64(source))]
        while queue:
            distance, vertex = heapq.heappop(queue)
            if distance > best[vertex]:
                continue
            columns[count], distances[count] = vertex, distance
            count += 1
            for link in range(starts[vertex], starts[vertex + 1]):
                further = distance + lengths[link]
                if further <= reach and further < best[ends[link]]:
                    best[ends[link]] = further
                    heapq.heappush(queue, (further, ends[link]))
        for found in range(rows[source], count):
            best[columns[found]] = np.inf
        rows[source + 1] = count
    return rows, columns[:count], distances[:count]
