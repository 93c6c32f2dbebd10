"""Which locations (voxels, parcels or channels) are neighbours."""

from typing import Any

import numpy as np
from scipy import sparse

from ...errors import InputError


def neighbour_pairs(inside: np.ndarray, adjacency: Any = None) -> np.ndarray:
    """Return each pair of neighbours once, (pairs, 2), as indices into ``array[inside]``.

    On a grid, neighbours share a face. A flat ``inside`` has those of ``adjacency``, or none.
    Shrinking ``inside`` removes pairs and keeps the order of the rest.
    """
    index = np.where(inside, np.cumsum(inside).reshape(inside.shape) - 1, -1).astype(np.int32)
    found = [np.empty((0, 2), dtype=np.int32)]
    if adjacency is not None:
        found.append(index.ravel()[_listed_pairs(adjacency, inside.size)])
    elif inside.ndim > 1:
        for axis in range(inside.ndim):
            along = np.moveaxis(index, axis, 0)
            found.append(np.column_stack([along[:-1].ravel(), along[1:].ravel()]))
    pairs = np.concatenate(found)
    return pairs[(pairs[:, 0] >= 0) & (pairs[:, 1] >= 0)]


def _listed_pairs(adjacency: Any, size: int) -> np.ndarray:
    if np.shape(adjacency) != (size, size):
        raise InputError(
            f"The adjacency has shape {np.shape(adjacency)}, but the data have {size} locations; "
            f"give a {size} x {size} matrix that is non-zero for neighbours."
        )
    matrix = sparse.csr_array(adjacency, dtype=float)
    if not np.isfinite(matrix.data).all():
        raise InputError("The adjacency holds NaN or infinity; use 1 for neighbours, else 0.")
    upper = sparse.triu(abs(matrix) + abs(matrix.T), k=1).tocsr()
    upper.sort_indices()
    return np.column_stack(upper.nonzero())


def adjacency_matrix(pairs: np.ndarray, size: int) -> sparse.csr_array:
    """Return the symmetric matrix that is 1 for neighbours."""
    both = np.concatenate([pairs, pairs[:, ::-1]])
    return sparse.csr_array((np.ones(len(both)), (both[:, 0], both[:, 1])), shape=(size, size))
