"""Gaussian weights by the distance along a mesh."""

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
    links = paths.indptr.astype(np.int64), paths.indices.astype(np.int64), paths.data
    starts, room = np.zeros(len(vertices) + 1, np.int64), 128 * len(vertices)
    while True:
        columns, distances = np.empty(room, np.int32), np.empty(room)
        place = np.full(len(vertices), -1, np.int64)
        if _search(*links, REACH * sigma, place, starts, columns, distances):
            break
        room *= 2
    columns, distances = columns[: starts[-1]].copy(), distances[: starts[-1]]
    weights = np.exp(-0.5 * (distances / sigma) ** 2) * np.maximum(areas[vertices], 1e-6)[columns]
    weights /= np.repeat(np.add.reduceat(weights, starts[:-1]), np.diff(starts))
    return sparse.csr_array((weights.astype(np.float32), columns, starts), paths.shape)


@kernel
def _search(
    starts: IntArray,
    ends: IntArray,
    lengths: FloatArray,
    reach: float,
    place: IntArray,
    rows: IntArray,
    columns: IntArray,
    distances: FloatArray,
) -> bool:
    """Dijkstra's search from every vertex, into sparse rows; false if they run out of room.

    SciPy's would return a dense square. The unsettled end of a row is its queue, and ``place``
    is where each vertex was last listed.
    """
    count = 0
    for source in range(len(place)):
        if count + len(place) > len(columns):
            return False
        first = settled = count
        columns[count], distances[count], place[source] = source, 0.0, count
        count += 1
        while settled < count:
            best = settled
            for entry in range(settled + 1, count):
                if distances[entry] < distances[best]:
                    best = entry
            vertex, distance = columns[best], distances[best]
            columns[best], distances[best] = columns[settled], distances[settled]
            place[columns[best]] = best
            columns[settled], distances[settled], place[vertex] = vertex, distance, settled
            settled += 1
            for link in range(starts[vertex], starts[vertex + 1]):
                other, further = ends[link], distance + lengths[link]
                if place[other] >= first:
                    distances[place[other]] = min(distances[place[other]], further)
                elif further <= reach:
                    columns[count], distances[count], place[other] = other, further, count
                    count += 1
        rows[source + 1] = count
    return True
