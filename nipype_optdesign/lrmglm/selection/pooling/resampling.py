"""What the data might have been, had there been no difference."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from ..neighbours import draw_signs
from ..scores import UnitScores

_MAX_PRIOR_DOF = 40.0

#: Gives the z maps of some of the resamples, (resamples, locations).
ZMaps = Callable[[slice], np.ndarray]


class Resampling(Protocol):
    """A test of one map of scores, and its resamples. Number 0 is the data as they are."""

    @property
    def count(self) -> int: ...

    def z_maps(self, values: np.ndarray) -> ZMaps:
        """Prepare the test of ``values``, (units, locations). Threads share the result."""
        ...

    def t_map(self, values: np.ndarray) -> np.ndarray:
        """Return the data's own statistic, on a scale that grows with the difference for ever."""
        ...


@dataclass(frozen=True)
class Recombination:
    """Sums over units with other coefficients, (resamples, units), each row of squared length n.

    Neither a swap nor a rotation changes a sum of squares over units, so all resamples have one
    denominator, and are one matrix product.
    """

    coefficients: np.ndarray
    weights: np.ndarray

    @property
    def count(self) -> int:
        return len(self.coefficients)

    def z_maps(self, values: np.ndarray) -> ZMaps:
        values = values * self.weights.astype(np.float32)[:, None]
        values /= np.sqrt(steadied(np.einsum("ij,ij->j", values, values), len(values)))
        return lambda rows: self.coefficients[rows] @ values

    def t_map(self, values: np.ndarray) -> np.ndarray:
        values, count = values * self.weights[:, None], len(values)
        total = self.coefficients[0] @ values
        left = np.maximum(np.einsum("ij,ij->j", values, values) - total**2 / count, 0)
        return np.asarray(total / np.sqrt(steadied(left, count - 1) * count / (count - 1)))


def sign_flips(scores: UnitScores, count: int, seed: int) -> Recombination:
    """Swap the conditions within units. It is exact if each unit's scores are symmetric."""
    signs = draw_signs(scores.values.shape[2], count, seed)
    return Recombination(np.ascontiguousarray(signs.T), unit_weights(scores))


def rotations(observed: np.ndarray, count: int, seed: int) -> Recombination:
    """Turn ``observed`` in random directions (Langsrud, 2005).

    It is exact if the units are normal and alike, and however few they are, it has no least p.
    Units are not weighed: a rotation changes their sums of squares.
    """
    directions = np.random.default_rng(seed).standard_normal((count, len(observed)))
    directions[0] = observed
    directions *= np.sqrt(len(observed)) / np.linalg.norm(directions, axis=1, keepdims=True)
    return Recombination(directions.astype(np.float32), np.ones(len(observed)))


def steadied(squares: np.ndarray, dof: int) -> np.ndarray:
    """Shrink sums of squares towards their usual size, as far as they agree (Smyth, 2004)."""
    used = squares[squares > 0]
    if not used.size:
        return np.ones_like(squares)
    # Quantiles, since a true difference swells the squares where it lies.
    levels = np.array([0.1, 0.5, 0.7])
    seen, expected = np.quantile(used, levels), special.chdtri(dof, 1 - levels)
    excess = np.ptp(np.log(seen)) ** 2 - np.ptp(np.log(expected)) ** 2
    excess /= np.ptp(special.ndtri(levels)) ** 2
    prior_dof = min(2 / max(excess, 1e-9) + 1, _MAX_PRIOR_DOF, dof * (used.size - 1.0))
    prior = seen[1] * dof / expected[1]
    shrunk = (dof * squares + prior_dof * prior) / (dof + prior_dof)
    return np.asarray(np.maximum(shrunk, 1e-30), dtype=np.float32)


def unit_weights(scores: UnitScores) -> np.ndarray:
    """Return the inverse of each unit's mean square, which no swap changes, with a mean of 1."""
    squares = np.einsum("jdi,jdi->ji", scores.values[:, :2], scores.values[:, :2])
    present = np.maximum(np.count_nonzero(squares, axis=0), 1)
    level = (1 / scores.noise) @ squares / present
    weights = 1 / np.maximum(level, 0.25 * np.median(level) + 1e-30)
    return np.asarray(weights / weights.mean())
