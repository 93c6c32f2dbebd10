"""The locations that a map lets one report, and their clusters."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ..model.arrays import FloatArray, IntArray
from ..model.corrections import Correction, largest_passing_p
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


def threshold_z(
    z: FloatArray,
    space: Space,
    correction: Correction,
    alpha: float,
    *,
    two_sided: bool = True,
    tested: str = "z",
    **at_peak: FloatArray,
) -> Thresholded:
    """Threshold any z map, of either level. ``at_peak`` are further columns of the clusters."""
    sides, size = (2, np.abs(z)) if two_sided else (1, z)
    p = sides * special.ndtr(-size)
    cut = largest_passing_p(p, correction, alpha)
    values = np.where(p <= cut, z, 0.0)
    clusters = signed_clusters(space, values) if values.any() else np.zeros(len(p), np.int64)
    table = cluster_table(space, clusters, size, **{f"peak_{tested}": z}, **at_peak)
    return Thresholded(tested, float(-special.ndtri(cut / sides)), values, clusters, table)


def threshold(estimate: Estimate, space: Space, options: ThresholdOptions) -> Thresholded:
    """One subject's map; two-sided for a t contrast."""
    maps = estimate.maps
    tested = "detection" if "detection" in maps else "z"
    return threshold_z(
        maps[tested],
        space,
        options.threshold,
        options.level,
        two_sided=estimate.kind == "t",
        tested=tested,
        **{stat: maps[stat] for stat in ("effect", "F", "delay") if stat in maps},
    )
