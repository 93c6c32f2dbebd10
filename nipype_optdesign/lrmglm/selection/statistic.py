"""One statistic at each location, from the scores of height, latency and width.

The scores are standardised by their covariance over subjects, which no sign flip changes.
Real data give that covariance a far other shape than the noise within runs would.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from ..._compile import kernel

#: Subjects' worth of the whole map's covariance that each location's own is moderated with.
PRIOR_SUBJECTS = 20.0
#: Most differences are in height. So the squared z of latency and width counts half, or is less
#: this much, whichever leaves more; it is about what two further degrees of freedom cost.
TIMING_COST = 4.0
_BLOCK_VALUES = 2**18
_SAMPLE = 20_000


def blocks(size: int, depth: int, values: int = _BLOCK_VALUES) -> Iterator[slice]:
    """Cut ``size`` locations, with ``depth`` values each, into pieces that stay in the cache."""
    step = max(values // depth, 256)
    return (slice(start, min(start + step, size)) for start in range(0, size, step))


def sample(size: int, most: int = _SAMPLE) -> slice:
    """At most so many locations, spread over the whole map."""
    return slice(None, None, -(-size // most))


def standardise(residuals: np.ndarray, dof: int) -> tuple[np.ndarray, float]:
    """Give ``residuals``, (observations, components, locations), a covariance near 1, in place.

    Returns the matrices that did it, (components, components, locations). They are triangular,
    so the first component stays the height. Also returns the square that a height can't pass.
    """
    count, rank, size = residuals.shape
    scatter = np.empty((rank, rank, size))
    for where in blocks(size, count * rank):
        own = residuals[..., where].astype(np.float32, copy=False)
        for first, second in zip(*np.tril_indices(rank), strict=True):
            products = np.einsum("ij,ij->j", own[:, first], own[:, second])
            scatter[first, second, where] = scatter[second, first, where] = products
    seen = scatter[..., sample(size)]
    seen = seen[..., np.trace(seen) > 0]
    usual = np.eye(rank)
    for _ in range(3 if seen.size else 0):
        levels = np.tensordot(np.linalg.inv(usual), seen)
        usual = rank * (seen / levels).mean(axis=2)
        usual += 1e-6 * np.trace(usual) * np.eye(rank)
    own = np.tensordot(np.linalg.inv(usual), scatter) / (rank * dof)
    level, prior_dof = moderated(own, rank * dof, rank)
    # Size and shape are moderated apart, since real maps vary far more in size.
    own = np.maximum(own, 1e-30)
    shape = (scatter / own + PRIOR_SUBJECTS * usual[:, :, None]) / (dof + PRIOR_SUBJECTS)
    whitener = inverse_roots(shape * level).astype(np.float32)
    for where in blocks(size, count * rank):
        residuals[..., where] = whitened(whitener[..., where], residuals[..., where])
    total = rank * dof
    return whitener, (dof + PRIOR_SUBJECTS) * (total + prior_dof) / (total + PRIOR_SUBJECTS)


def excess_spread(maps: np.ndarray, count: int) -> np.ndarray:
    """Return by how much the first ``count`` maps spread more than the others, which are noise.

    Noise maps hold too little slow noise, which smoothing brings out. Most locations have no
    effect, so the medians show how much; the bound keeps a widespread effect from hiding itself.
    """
    sizes = np.abs(maps[:, sample(maps.shape[1])])
    ratios = np.median(sizes[:count], axis=1) / (np.median(sizes[count:]) + 1e-30)
    return np.asarray(ratios.clip(1, np.sqrt(2)), dtype=np.float32)


def whitened(whitener: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Apply triangular (components, components, locations) to (any, components, locations)."""
    result = values[:, :1] * whitener[:, 0]
    for column in range(1, len(whitener)):
        result[:, column:] += values[:, column, None] * whitener[column:, column]
    return np.asarray(result)


def inverse_roots(covariance: np.ndarray) -> np.ndarray:
    """Invert each location's Cholesky factor by Gram and Schmidt; LAPACK is slow on tiny ones."""
    rows = np.zeros_like(covariance)
    for index, row in enumerate(rows):
        row[index] = 1
        for earlier in rows[:index]:
            row -= earlier * np.einsum("kj,kj->j", earlier, covariance[index])
        row /= np.sqrt(np.maximum(np.einsum("kj,kj->j", row, covariance[index]), 1e-30))
    return rows


def moderated(squares: np.ndarray, dof: int, rank: int = 1) -> tuple[np.ndarray, float]:
    """Shrink variances towards the usual one, as far as they agree (Smyth, 2004).

    Also returns the degrees of freedom that this adds.
    """
    used = squares[squares > 0]
    if not used.size:
        return np.ones_like(squares), 0.0
    # Quantiles, since a true effect swells the squares where it lies.
    levels = np.array([0.1, 0.5, 0.7])
    seen, expected = np.quantile(used, levels), special.chdtri(dof, 1 - levels)
    excess = np.ptp(np.log(seen)) ** 2 - np.ptp(np.log(expected)) ** 2
    excess /= np.ptp(special.ndtri(levels)) ** 2
    prior_dof = min(2 / max(excess, 1e-9) + 1, 2 * rank * PRIOR_SUBJECTS, dof * (used.size - 1.0))
    prior = seen[1] * dof / expected[1]
    return np.maximum((dof * squares + prior_dof * prior) / (dof + prior_dof), 1e-30), prior_dof


def statistic(directions: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Return the maps of some resamples, (resamples, locations), on about the scale of a z.

    They have a sign only where a single score is tested.
    """
    count, rank, _ = directions.shape
    maps = np.empty((count, residuals.shape[2]), dtype=np.float32)
    flat = directions.reshape(count * rank, -1)
    for where in blocks(maps.shape[1], residuals.shape[1] * len(flat)):
        scores = flat @ residuals[..., where].astype(np.float32, copy=False).transpose(1, 0, 2)
        _combine(scores.reshape(len(scores), count, rank, -1), TIMING_COST, maps, where.start)
    return maps


def combined(scores: np.ndarray) -> np.ndarray:
    """The same of one map's scores, (degrees of freedom, components, locations)."""
    maps = np.empty((1, scores.shape[2]), dtype=np.float32)
    scores = np.ascontiguousarray(scores.transpose(1, 0, 2)[:, None], dtype=np.float32)
    _combine(scores, TIMING_COST, maps, 0)
    return np.asarray(maps[0])


@kernel(fastmath=True)
def _combine(scores: np.ndarray, cost: float, maps: np.ndarray, start: int) -> None:
    components, count, rank, size = scores.shape
    timing = np.empty(size, dtype=np.float32)
    half, price = np.float32(0.5), np.float32(cost * np.sqrt(rank))
    for row in range(count):
        height = maps[row, start : start + size]
        if components * rank == 1:
            for j in range(size):
                height[j] = scores[0, row, 0, j]
            continue
        for j in range(size):
            height[j] = timing[j] = 0
        for component in range(components):
            total = timing if component else height
            for degree in range(rank):
                own = scores[component, row, degree]
                for j in range(size):
                    total[j] += own[j] * own[j]
        for j in range(size):
            height[j] = np.sqrt(height[j] + max(half * timing[j], timing[j] - price))
