"""The V step by alternating linearisation (ALPG; Zhang et al., 2018, equations 6 to 9)."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from .spatial_step import SpatialProblem


def alternate_linearisations(problem: SpatialProblem, start: np.ndarray, steps: int) -> np.ndarray:
    """Improve ``start``, linearising the smooth part and the group penalty by turns."""
    curvature, axes = np.linalg.eigh(problem.gram)
    # The paper's rho = 1 presumes its units; here it follows the curvature.
    rho = float(curvature.mean() * np.median(problem.precision) + problem.smoothness)
    laplacian = sparse.diags_array(problem.degree.astype(float)) - problem.neighbours
    systems = [
        (problem.smoothness * laplacian + sparse.diags_array(value * problem.precision + rho / 2))
        for value in curvature
    ]
    centre, centre_value = start, problem.value(start)
    # Only the first subproblem gives exact zeros, so the answer is its best point.
    best, best_value = centre, centre_value
    smooth, smooth_slope = start, problem.gradient(start)
    for _ in range(steps):
        shrunk = _shrink_gaps(problem, centre - smooth_slope / rho, rho)
        penalty_slope = -smooth_slope - rho * (shrunk - centre)
        value = problem.value(shrunk)
        if value < centre_value:
            centre, centre_value = shrunk, value
        if value < best_value:
            best, best_value = shrunk, value
        right = problem.precision[:, None] * problem.cross + (rho * centre - penalty_slope) / 2
        columns = zip(systems, (right @ axes).T, (smooth @ axes).T, strict=True)
        solved = [
            cg(system, side, guess, rtol=1e-10, M=sparse.diags_array(1 / system.diagonal()))[0]
            for system, side, guess in columns
        ]
        smooth = np.column_stack(solved) @ axes.T
        smooth_slope = -penalty_slope - rho * (smooth - centre)
        if (value := problem.value(smooth)) < centre_value:
            centre, centre_value = smooth, value
    return best


def _shrink_gaps(problem: SpatialProblem, weights: np.ndarray, rho: float) -> np.ndarray:
    rank, gap = problem.rank, problem.gap(weights)
    sizes = np.maximum(np.linalg.norm(gap, axis=1), 1e-150)
    half = gap * np.maximum(1 - 2 * problem.sparsity / rho / sizes, 0)[:, None] / 2
    middle = weights[:, :rank] - gap / 2
    return np.hstack([middle + half, middle - half, weights[:, 2 * rank :]])
