"""Connected sets of selected locations, and their table."""

from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..arrays import BoolArray, FloatArray, IntArray
from .graph import adjacency_matrix
from .locations import Space


def label_clusters(selected: BoolArray, pairs: IntArray) -> np.ndarray:
    """Number the connected selected sets from 1, largest first; the rest is 0."""
    within = pairs[selected[pairs[:, 0]] & selected[pairs[:, 1]]]
    _, component = connected_components(adjacency_matrix(within, len(selected)), directed=False)
    _, member, sizes = np.unique(component[selected], return_inverse=True, return_counts=True)
    labels = np.zeros(len(selected), dtype=np.int32)
    labels[selected] = np.argsort(np.argsort(-sizes, kind="stable"))[member] + 1
    return labels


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
