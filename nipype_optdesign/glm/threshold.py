"""The locations that a map lets one report, and their clusters."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ..model.arrays import FloatArray, IntArray
from ..model.space import Space
from ..model.space.clusters import cluster_table, signed_clusters
from ..options.matrix import ThresholdOptions
from .estimates import Estimate


@dataclass(frozen=True, eq=False)
class Thresholded:
    """One contrast's result."""

    #: The map that was thresholded: "detection" if there is one, else "z".
    tested: str
    #: The least |z| that passes; for an F contrast, the least z.
    level: float
    #: That map, and 0 where it does not pass.
    values: FloatArray
    clusters: IntArray
    table: dict[str, Any]


def largest_passing_p(p: FloatArray, options: ThresholdOptions) -> float:
    """With no discovery, the false discovery rate gives what the first one would have needed."""
    alpha, count = options.level, len(p)
    if options.threshold != "fdr":
        return alpha / count if options.threshold == "bonferroni" else alpha
    steps = alpha * np.arange(1, count + 1) / count  # Benjamini and Hochberg (1995)
    return float(steps[np.sort(p) <= steps].max(initial=steps[0]))


def threshold(estimate: Estimate, space: Space, options: ThresholdOptions) -> Thresholded:
    """Two-sided for a t contrast."""
    maps = estimate.maps
    tested = "detection" if "detection" in maps else "z"
    sides, size = (2, np.abs(maps[tested])) if estimate.kind == "t" else (1, maps[tested])
    p = sides * special.ndtr(-size)
    cut = largest_passing_p(p, options)
    values = np.where(p <= cut, maps[tested], 0.0)
    clusters = signed_clusters(space, values) if values.any() else np.zeros(len(p), np.int64)
    at_peak = {f"peak_{tested}": maps[tested]}
    at_peak |= {stat: maps[stat] for stat in ("effect", "F", "delay") if stat in maps}
    table = cluster_table(space, clusters, size, **at_peak)
    return Thresholded(tested, float(-special.ndtri(cut / sides)), values, clusters, table)
