"""The V step: the best spatial weights for fixed temporal bases."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from ..._compile import kernel


@dataclass(frozen=True)
class SpatialProblem:
    """Minimise over v, (locations, conditions x rank):

    sum_j precision_j (v_j' gram v_j - 2 cross_j' v_j)
    + smoothness sum_{j~k} |v_j - v_k|^2 + sum_j sparsity_j |v_j,first - v_j,second|

    An infinite ``sparsity_j`` holds the first two conditions equal.
    """

    gram: np.ndarray
    cross: np.ndarray
    precision: np.ndarray
    neighbours: sparse.csr_array
    smoothness: float
    sparsity: np.ndarray
    rank: int

    @property
    def degree(self) -> np.ndarray:
        """Each location's number of neighbours."""
        return np.diff(self.neighbours.indptr)

    def gap(self, weights: np.ndarray) -> np.ndarray:
        """Return the first condition's weights less the second's."""
        return weights[:, : self.rank] - weights[:, self.rank : 2 * self.rank]

    def gradient(self, weights: np.ndarray) -> np.ndarray:
        """Return the gradient of all but the last term."""
        misfit = self.precision[:, None] * (weights @ self.gram - self.cross)
        jumps = self.degree[:, None] * weights - self.neighbours @ weights
        return 2 * (misfit + self.smoothness * jumps)

    def value(self, weights: np.ndarray) -> float:
        """Return the objective."""
        slope = self.gradient(weights) / 2 - self.precision[:, None] * self.cross
        gap = self.gap(weights)
        sizes = np.sqrt(np.einsum("jp,jp->j", gap, gap))
        return float(np.vdot(weights, slope) + self.sparsity[sizes > 0] @ sizes[sizes > 0])


def sweep_locations(problem: SpatialProblem, start: np.ndarray, sweeps: int) -> np.ndarray:
    """Minimise exactly over each location in turn; the objective never rises."""
    rank = problem.rank
    # In the eigenvectors of the small side, a location's quadratic is diagonal.
    curvature, axes = np.linalg.eigh(problem.gram)
    rotated = np.ascontiguousarray(start @ axes)
    curvature = np.maximum(curvature, 1e-14 * curvature[-1])
    difference = np.ascontiguousarray(axes[:rank] - axes[rank : 2 * rank])
    # Most locations are held equal, and that subspace has such eigenvectors of its own.
    tied = linalg.null_space(difference)
    tied_curvature, turn = np.linalg.eigh(tied.T * curvature @ tied)
    equal = np.zeros(len(start), dtype=np.bool_)
    _sweep(
        rotated,
        np.ascontiguousarray(problem.cross @ axes),
        curvature,
        difference,
        np.maximum(tied_curvature, curvature[0]),
        np.ascontiguousarray((tied @ turn).T),
        problem.precision,
        problem.neighbours.indptr.astype(np.int64),
        problem.neighbours.indices.astype(np.int64),
        float(problem.smoothness),
        problem.sparsity / 2,
        sweeps,
        equal,
    )
    weights = rotated @ axes.T
    weights[equal, rank : 2 * rank] = weights[equal, :rank]
    return weights


@kernel(error_model="numpy")
def _sweep(
    weights: np.ndarray,
    cross: np.ndarray,
    curvature: np.ndarray,
    difference: np.ndarray,
    tied_curvature: np.ndarray,
    tied_axes: np.ndarray,
    precision: np.ndarray,
    first: np.ndarray,
    neighbours: np.ndarray,
    smoothness: float,
    radius: np.ndarray,
    sweeps: int,
    equal: np.ndarray,
) -> None:
    """Each location is its unpenalised minimum less a pull, the dual variable of its gap."""
    rank, width = difference.shape
    free, inverse = np.empty(width), np.empty(width)
    system, factor = np.empty((rank, rank)), np.empty((rank, rank))
    gap, pull, work = np.empty(rank), np.empty(rank), np.empty(rank)
    for _ in range(sweeps):
        for j in range(len(weights)):
            stiffness = smoothness * (first[j + 1] - first[j])
            for a in range(width):
                total = 0.0
                for edge in range(first[j], first[j + 1]):
                    total += weights[neighbours[edge], a]
                free[a] = precision[j] * cross[j, a] + smoothness * total
            if radius[j] == np.inf:
                equal[j] = True
                for a in range(width):
                    weights[j, a] = 0.0
                for p in range(len(tied_axes)):
                    total = 0.0
                    for a in range(width):
                        total += tied_axes[p, a] * free[a]
                    total /= precision[j] * tied_curvature[p] + stiffness
                    for a in range(width):
                        weights[j, a] += total * tied_axes[p, a]
                continue
            for a in range(width):
                inverse[a] = 1 / (precision[j] * curvature[a] + stiffness)
                free[a] *= inverse[a]
            for p in range(rank):
                gap[p] = pull[p] = 0.0
                for a in range(width):
                    gap[p] += difference[p, a] * free[a]
                for q in range(p + 1):
                    total = 0.0
                    for a in range(width):
                        total += difference[p, a] * difference[q, a] * inverse[a]
                    system[p, q] = total
            equal[j] = radius[j] > 0 and _pull(system, gap, radius[j], pull, factor, work)
            for a in range(width):
                total = 0.0
                for p in range(rank):
                    total += difference[p, a] * pull[p]
                weights[j, a] = free[a] - inverse[a] * total


@kernel(error_model="numpy", inline="always")
def _pull(
    system: np.ndarray,
    gap: np.ndarray,
    radius: float,
    pull: np.ndarray,
    factor: np.ndarray,
    work: np.ndarray,
) -> bool:
    """Solve (system + shift) pull = gap with the least shift that keeps |pull| within the radius.

    This is the Newton iteration for a trust region. Returns whether the shift is zero, which is
    when the pull closes the gap.
    """
    rank = len(gap)
    shift = 0.0
    for _ in range(50):
        for p in range(rank):
            for q in range(p + 1):
                total = system[p, q] + (shift if p == q else 0.0)
                for r in range(q):
                    total -= factor[p, r] * factor[q, r]
                factor[p, q] = np.sqrt(total) if p == q else total / factor[q, q]
            total = gap[p]
            for q in range(p):
                total -= factor[p, q] * work[q]
            work[p] = total / factor[p, p]
        square = 0.0
        for p in range(rank - 1, -1, -1):
            total = work[p]
            for q in range(p + 1, rank):
                total -= factor[q, p] * pull[q]
            pull[p] = total / factor[p, p]
            square += pull[p] * pull[p]
        if np.sqrt(square) <= radius * (1 + 1e-10):
            break
        slope = 0.0
        for p in range(rank):
            total = pull[p]
            for q in range(p):
                total -= factor[p, q] * work[q]
            work[p] = total / factor[p, p]
            slope += work[p] * work[p]
        shift += square / slope * (np.sqrt(square) / radius - 1)
    return shift == 0
