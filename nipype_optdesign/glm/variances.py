"""The variances of many like estimators in every location's own noise."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..model.arrays import FloatArray
from ..model.subspaces import svd, unit_columns
from .noise import NoiseGroup
from .precision import Precision

#: So many groups show all the ways in which estimators' variances differ.
_TYPICAL_GROUPS = 4


@dataclass(frozen=True, eq=False)
class ByCandidate:
    """Candidates by locations, held as ``loadings @ maps``: candidates differ in few ways."""

    loadings: FloatArray
    maps: NDArray[np.float32]

    def __add__(self, other: Self) -> Self:
        loadings = np.hstack([self.loadings, other.loadings])
        _, values, right = svd(unit_columns(loadings.T).T)
        axes = right[values > 1e-4]
        maps = axes.astype(np.float32) @ np.vstack([self.maps, other.maps])
        return type(self)(loadings @ axes.T, maps)


def matrix_power(covariance: FloatArray, power: float) -> FloatArray:
    """Of a covariance matrix, whose null directions are raised to a small floor."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.maximum(values, 1e-12 * values[-1]) ** power) @ vectors.T


def run_precision(
    groups: Sequence[NoiseGroup], weight: float, errors: Sequence[tuple[float, float]]
) -> Precision:
    """``errors`` are each group's, from `NoiseGroup.variances`."""
    sampling, pull, pulled = np.empty((3, sum(len(group.members) for group in groups)))
    for group, error in zip(groups, errors, strict=True):
        sampling[group.members], pull[group.members] = error
        pulled[group.members] = group.pulled
    return Precision.of_run(weight, sampling, pull, pulled)


def candidate_variances(
    groups: Sequence[NoiseGroup], estimators: Iterable[FloatArray], weight: float
) -> tuple[ByCandidate, Precision]:
    """For each group, ``estimators`` gives whitened rows, one a candidate."""
    found = [group.variances(rows) for group, rows in zip(groups, estimators, strict=True)]
    shares = [part[0] * group.typical for part, group in zip(found, groups, strict=True)]
    typical = np.hstack(shares[:: -(-len(groups) // _TYPICAL_GROUPS)])
    totals = np.maximum(typical.sum(axis=1, keepdims=True), 1e-300)
    left, values, _ = svd(typical / totals)
    axes = left[:, values >= 1e-3 * values[0]]
    maps = np.empty((axes.shape[1], sum(len(group.members) for group in groups)))
    for group, (weights, _, _) in zip(groups, found, strict=True):
        maps[:, group.members] = axes.T @ (weights / totals) @ group.levels
    # Maps of size 1 let the loadings alone say what matters, when runs are joined.
    sizes = np.sqrt(np.mean(maps**2, axis=1)) + 1e-300
    variances = ByCandidate(totals * axes * sizes, (maps / sizes[:, None]).astype(np.float32))
    return variances, run_precision(groups, weight, [part[1:] for part in found])
