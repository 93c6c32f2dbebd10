"""Family-wise error control by swapping the two conditions within units.

A swap flips the sign of a unit's scores. Everything here but the sum over units is a function of
their squares or products within a unit, and so is the same under every swap.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ..._compile import kernel
from ...model.space.graph import adjacency_matrix
from ...progress import Progress
from .scores import UnitScores

#: The shapes that each test sums over, and its share of the error rate.
TESTS = (((0,), 1.0), ((0, 1), 1.0), ((0, 1, 2), 0.5), ((0, 1, 2, 3, 4), 0.1))
_MAX_PRIOR_DOF = 200.0
#: Of the tests that pool neighbours, which help only where a difference is wide.
_POOLED_SHARE = 0.25
_PILOT_SWAPS = 512
#: Locations at a time; their swapped sums stay in the processor's cache.
_CHUNK = 8


@dataclass(frozen=True)
class SwapTest:
    """Each location's statistic and corrected p value, and the largest statistic of each swap."""

    statistic: np.ndarray
    p_values: np.ndarray
    null_maxima: np.ndarray


def smallest_p(n_units: int, n_permutations: int) -> float:
    """Return the least attainable p value; swapping every unit changes no statistic."""
    return 1 / min(2 ** (n_units - 1), n_permutations)


def draw_signs(n_units: int, n_permutations: int, seed: int) -> np.ndarray:
    """Return (units, swaps), the data as they are first; every swap if there are few enough."""
    if 2 ** (n_units - 1) <= n_permutations:
        flips = (np.arange(2 ** (n_units - 1)) >> np.arange(n_units)[:, None]) & 1
    else:
        flips = np.random.default_rng(seed).integers(0, 2, (n_units, n_permutations))
        flips[:, 0] = 0
    return (1 - 2 * flips).astype(np.float32)


def swap_test(
    scores: UnitScores,
    pairs: np.ndarray,
    n_permutations: int,
    seed: int,
    progress: Progress | None = None,
) -> SwapTest:
    """Test each location alone and, where ``pairs`` gives it neighbours, together with them."""
    size, _, n_units = scores.values.shape
    signs = draw_signs(n_units, n_permutations, seed)
    scaled = [studentise(scores)]
    if len(pairs):
        scaled.append(studentise(_pool(*scaled[0], pairs)))
    layers = [values for values, _ in scaled]
    # Swaps of their own, every one or a random set, treat the true labels like any others.
    pilot = draw_signs(n_units, _PILOT_SWAPS, seed + 1)
    weights, offsets = weigh_tests(layers, pilot[:, int(2 ** (n_units - 1) > _PILOT_SWAPS) :])
    # Like the cap on neighbours, the allowance for model error only lowers the observed statistic.
    totals = [values.sum(axis=2, dtype=float) / np.hypot(1, leak) for values, leak in scaled]
    statistic = observed_statistic(totals, pairs, weights, offsets)
    # Step-down (Westfall and Young, 1993): a location competes only with weaker ones.
    order = np.argsort(statistic, kind="stable")
    maxima = np.full(signs.shape[1], -np.inf, dtype=np.float32)
    counts = np.empty(size, dtype=np.int64)
    # Rounding must not break a tie in favour of the data.
    bars = (statistic - 1e-4 * (1 + np.abs(statistic))).astype(np.float32)
    for start in range(0, size, _CHUNK):
        rows = order[start : start + _CHUNK]
        sums = _swapped_sums(layers, rows, signs)
        _count_exceedances(sums, weights, offsets, bars[rows], maxima, counts[start:])
        if progress is not None and start % (512 * _CHUNK) == 0:
            progress("Swapping the conditions", start / size)
    p_values = np.empty(size)
    p_values[order] = np.maximum.accumulate(np.maximum(counts, 1)[::-1])[::-1] / signs.shape[1]
    return SwapTest(statistic, p_values, maxima.astype(float))


def studentise(scores: UnitScores) -> tuple[np.ndarray, np.ndarray]:
    """Return the values and the leak, scaled so that a sum over units has a variance near 1.

    The mean square over units is shrunk towards a multiple of the noise as far as the
    locations agree on that multiple (Smyth, 2004).
    """
    values, expected = scores.values, scores.noise
    n_units = values.shape[2]
    squares = np.einsum("jdi,jdi->jd", values, values).astype(float)
    ratio = squares / expected[:, None]
    ratio = np.maximum(ratio, 1e-6 * ratio.mean() + 1e-300)
    excess = np.log(ratio[:, :3]).var(axis=0).mean() - special.polygamma(1, n_units / 2)
    prior_dof = min(2 / max(excess, 1e-9) + 1, _MAX_PRIOR_DOF, n_units * (len(values) - 1.0))
    prior = expected[:, None] * np.median(ratio, axis=0) / special.chdtri(n_units, 0.5)
    variance = (prior_dof * prior + squares) / (prior_dof + n_units)
    scale = np.sqrt(n_units * np.maximum(variance, 1e-30))
    return values / scale[:, :, None].astype(np.float32), scores.leak[:, None] / scale


def _pool(own: np.ndarray, leak: np.ndarray, pairs: np.ndarray) -> UnitScores:
    neighbours = adjacency_matrix(pairs, len(own)).astype(np.float32)
    pooled = (neighbours @ own.reshape(len(own), -1)).reshape(own.shape)
    pooled += own
    count = 1.0 + np.diff(neighbours.indptr)
    gain = np.einsum("jdi,jdi->j", pooled, pooled) / (np.einsum("jdi,jdi->j", own, own) + 1e-30)
    correlation = np.median((gain - count)[count > 1] / (count * (count - 1))[count > 1])
    noise = count + count * (count - 1) * max(correlation, 0.0)
    return UnitScores(pooled, noise, (leak + neighbours @ leak).max(axis=1))


def weigh_tests(layers: list[np.ndarray], signs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Make each test ``weights @ sums**2 + offset``, near -log10 of its corrected p value.

    A Gumbel law is matched to each test's own maxima under ``signs``, so that one with a long tail
    can't take the others' share of the error rate. This decides power only, not the error rate.
    """
    size, n_shapes, _ = layers[0].shape
    members = np.array([np.isin(np.arange(n_shapes), shapes) for shapes, _ in TESTS])
    members = np.kron(np.eye(len(layers)), members).astype(np.float32)
    shares = np.outer(_POOLED_SHARE ** np.arange(len(layers)), [s for _, s in TESTS]).ravel()
    maxima = np.zeros((len(members), signs.shape[1]), dtype=np.float32)
    for start in range(0, size, 4 * _CHUNK):
        sums = _swapped_sums(layers, slice(start, start + 4 * _CHUNK), signs)
        np.maximum(maxima, (members @ np.square(sums, out=sums)).max(axis=0), out=maxima)
    levels = np.array([0.75, 0.95])
    low, high = np.quantile(maxima.astype(float), levels, axis=1)
    evidence = -np.log10(-np.log(levels))
    slopes = np.diff(evidence) / np.maximum(high - low, 0.05 * high + 1e-6)
    offsets = evidence[1] + np.log10(shares / shares.sum()) - slopes * high
    return (slopes[:, None] * members).astype(np.float32), offsets.astype(np.float32)


def _swapped_sums(layers: list[np.ndarray], rows: Any, signs: np.ndarray) -> np.ndarray:
    """Return (locations, layers x shapes, swaps)."""
    block = np.concatenate([layer[rows] for layer in layers], axis=1)
    return np.asarray(block.reshape(-1, len(signs)) @ signs).reshape(*block.shape[:2], -1)


def observed_statistic(
    sums: list[np.ndarray], pairs: np.ndarray, weights: np.ndarray, offsets: np.ndarray
) -> np.ndarray:
    """Return each location's best test, with no neighbour counting for more than the location.

    The cap stops a strong difference from spreading to the locations round it. It only lowers
    the statistic and is not applied to the swaps, so the error rate can only fall.
    """
    size, n_shapes = sums[0].shape
    here, there = np.concatenate([pairs, pairs[:, ::-1]]).T
    best = np.full(size, -np.inf)
    for row, offset in zip(weights.reshape(len(weights), -1, n_shapes), offsets, strict=True):
        value = sum(total**2 @ weight for total, weight in zip(sums, row, strict=True))
        if row[1:].any():
            direction = sums[1] * row[1]
            own = np.einsum("jd,jd->j", direction, sums[0])
            other = np.einsum("ed,ed->e", direction[here], sums[0][there])
            whole = own + np.bincount(here, other, size)
            capped = own + np.bincount(here, np.minimum(other, own[here]), size)
            value = value * np.clip(capped / np.maximum(whole, 1e-300), 0, 1) ** 2
        best = np.maximum(best, value + offset)
    return best


@kernel
def _count_exceedances(
    sums: np.ndarray,
    weights: np.ndarray,
    offsets: np.ndarray,
    bars: np.ndarray,
    maxima: np.ndarray,
    counts: np.ndarray,
) -> None:
    n_swaps = len(maxima)
    value = np.empty(n_swaps, dtype=np.float32)
    for j in range(len(bars)):
        for test in range(len(offsets)):
            for swap in range(n_swaps):
                value[swap] = offsets[test]
            for column in range(weights.shape[1]):
                weight = weights[test, column]
                if weight != 0:
                    row = sums[j, column]
                    for swap in range(n_swaps):
                        value[swap] += weight * row[swap] * row[swap]
            for swap in range(n_swaps):
                maxima[swap] = value[swap] if value[swap] > maxima[swap] else maxima[swap]
        count = 0
        for swap in range(n_swaps):
            count += maxima[swap] >= bars[j]
        counts[j] = count
