"""Connected sets of selected locations, and their table."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..arrays import BoolArray, FloatArray, IntArray
from .graph import adjacency_matrix
from .locations import Space

#: A fringe has fewer locations than this, and lies within so many steps of a cluster so many times
#: its size. Three steps reach the corner of a voxel.
_FRINGE_SIZE, _FRINGE_STEPS, _FRINGE_RATIO = 10, 3, 4
#: As in SPM's tables: a cluster lists at most so many peaks, at least so many mm apart.
MOST_PEAKS, PEAK_DISTANCE = 3, 8.0


def label_clusters(selected: BoolArray, pairs: IntArray) -> np.ndarray:
    """Number the connected selected sets from 1, largest first; the rest is 0."""
    within = pairs[selected[pairs[:, 0]] & selected[pairs[:, 1]]]
    _, component = connected_components(adjacency_matrix(within, len(selected)), directed=False)
    return _by_size(component, selected)


def _by_size(component: IntArray, selected: BoolArray) -> np.ndarray:
    _, member, sizes = np.unique(component[selected], return_inverse=True, return_counts=True)
    labels = np.zeros(len(selected), dtype=np.int32)
    labels[selected] = np.argsort(np.argsort(-sizes, kind="stable"))[member] + 1
    return labels


def join_fringes(
    clusters: IntArray, pairs: IntArray, allowed: Callable[[IntArray], BoolArray]
) -> np.ndarray:
    """Give each scrap beside a much larger cluster to the largest such one.

    ``allowed`` says which rows of (scrap, cluster) may be joined.
    """
    sizes = np.bincount(clusters)
    small = (sizes < _FRINGE_SIZE) & (_FRINGE_RATIO * sizes <= sizes[1:].max(initial=0))
    scraps = np.flatnonzero(small[clusters] & (clusters > 0))
    if not len(scraps):
        return clusters
    links = adjacency_matrix(pairs, len(clusters))
    reached = links[scraps]
    for _ in range(_FRINGE_STEPS - 1):
        reached = reached + reached @ links
    rows, columns = reached.nonzero()
    near = np.unique(np.column_stack([clusters[scraps[rows]], clusters[columns]]), axis=0)
    near = near[(near[:, 1] > 0) & (sizes[near[:, 1]] >= _FRINGE_RATIO * sizes[near[:, 0]])]
    owner = np.arange(len(sizes))
    # The largest come first, so a cluster that is itself a fringe has its owner by then.
    for scrap, cluster in near[allowed(near)]:
        owner[scrap] = min(owner[scrap], owner[cluster])
    return _by_size(owner[clusters], clusters > 0)


def cluster_peaks(space: Space, clusters: IntArray, strength: FloatArray) -> IntArray:
    """Each cluster's peak, then its sub-peaks: the highest local maxima that lie well apart."""
    order = np.lexsort((-strength, clusters))[np.sum(clusters == 0) :]
    rank = np.zeros(len(clusters), dtype=int)
    rank[order] = np.arange(len(order))
    first, second = space.pairs[np.equal(*clusters[space.pairs.T])].T
    maxima = order[~np.isin(order, np.where(rank[first] > rank[second], first, second))]
    where = space.describe(np.ones_like(maxima), maxima, clusters)
    places = np.column_stack([where.get(axis, np.full(len(maxima), np.nan)) for axis in "xyz"])
    kept: dict[int, list[int]] = {}
    for index, cluster in enumerate(clusters[maxima]):
        own = kept.setdefault(cluster, [])
        if len(own) < MOST_PEAKS:
            distances = np.linalg.norm(places[own] - places[index], axis=1)
            own += [] if (distances < PEAK_DISTANCE).any() else [index]
    return maxima[[index for own in kept.values() for index in own]]


def cluster_table(
    space: Space, clusters: IntArray, strength: FloatArray, **at_peak: FloatArray
) -> dict[str, Any]:
    """A row a cluster: its extent, where ``strength`` peaks, and the values of ``at_peak``."""
    order = np.lexsort((-strength, clusters))[np.sum(clusters == 0) :]
    labels, first, sizes = np.unique(clusters[order], return_index=True, return_counts=True)
    peaks = order[first]
    values = {name: column[peaks] for name, column in at_peak.items()}
    return {"cluster": labels, **space.describe(sizes, peaks, clusters), **values}


def signed_clusters(space: Space, thresholded: FloatArray) -> IntArray:
    """The clusters of a map that is 0 where nothing is selected; each has one sign."""
    first, second = np.sign(thresholded)[space.pairs.T]
    return label_clusters(thresholded != 0, space.pairs[first == second])
