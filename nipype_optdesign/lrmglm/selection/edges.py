"""Smoothing spreads an effect, so each cluster is cut back to where its locations show it."""

import numpy as np

from ...model.space.clusters import label_clusters

#: The mean unsmoothed z that the outer part of a cluster needs.
EDGE_Z = 0.5


def beyond_edge(
    signs: np.ndarray, pairs: np.ndarray, level: np.ndarray, own: np.ndarray
) -> np.ndarray:
    """Return the locations outside the contour of ``level`` that best bounds their cluster.

    Clusters are neighbours of one sign that is not 0. ``own`` is each location's unsmoothed z in
    the cluster's direction, and the contour is that with the largest sum of it, less `EDGE_Z`.
    """
    labels = label_clusters(signs != 0, pairs[signs[pairs[:, 0]] * signs[pairs[:, 1]] > 0])
    beyond, members = np.zeros(len(signs), dtype=bool), np.flatnonzero(labels)
    if len(members):
        members = members[np.lexsort((-level[members], labels[members]))]
        cluster = labels[members] - 1
        starts = np.flatnonzero(np.diff(cluster, prepend=-1))
        sums = np.cumsum(own[members] - EDGE_Z, dtype=float)
        best = np.flatnonzero(sums == np.maximum.reduceat(sums, starts)[cluster])
        last = np.zeros(len(starts), dtype=int)
        last[cluster[best]] = best
        beyond[members] = np.arange(len(members)) > last[cluster]
    return beyond
