"""The power of a test over subjects' first-level effects."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import optimize, special

from ...model.arrays import FloatArray
from ...model.noise.autoregressive import autocovariance
from ...options.power import MAX_SUBJECTS


@dataclass(frozen=True, eq=False)
class Information:
    """An analysis's normal equations, for each delay of the true response. Runs' add up."""

    #: X'X, (delays, columns, columns), when the noise's innovations have variance 1.
    gram: FloatArray
    #: X'y, (delays, columns), for the series of a unit effect.
    cross: FloatArray
    #: The contrast of the columns.
    weights: FloatArray

    def __add__(self, other: "Information") -> "Information":
        return Information(self.gram + other.gram, self.cross + other.cross, self.weights)

    def solved(self) -> tuple[FloatArray, FloatArray]:
        """For each delay, the efficiency, and the share of a true effect that is estimated."""
        scale = np.sqrt(np.einsum("dii->di", self.gram))
        scale[scale < 1e-9] = np.inf
        unit = self.gram / scale[:, :, None] / scale[:, None, :]
        # The ridge gives a huge variance to what can't be estimated.
        unit += 1e-12 * np.eye(len(self.weights))
        rows = np.linalg.solve(unit, (self.weights / scale)[:, :, None])[:, :, 0] / scale
        variance = rows @ self.weights
        return (variance > 0) / np.maximum(variance, 1e-300), np.sum(rows * self.cross, axis=1)


def within_variance(noise: float, efficiency: float, ar: Sequence[float]) -> float:
    """The variance of one subject's estimate, in noise whose SD is ``noise``."""
    return float(noise**2 / autocovariance(ar)[0] / efficiency)


def standardised(effect: float, between_sd: float, within: float, gain: float) -> float:
    """Cohen's d of the subjects' estimates. A gain below 1 shrinks their differences too."""
    return float(abs(gain * effect) / max(np.sqrt((gain * between_sd) ** 2 + within), 1e-150))


class GroupTest(Protocol):
    """A test of one group's mean, or of two groups' difference."""

    @property
    def groups(self) -> int: ...

    def power(self, d: float, subjects: int) -> float: ...


@dataclass(frozen=True)
class TTest:
    """Two-sided, in one place."""

    groups: int
    alpha: float

    def power(self, d: float, subjects: int) -> float:
        """By the noncentral t. Two groups share the subjects as equally as they can."""
        size = subjects if self.groups == 1 else (subjects // 2) * ((subjects + 1) // 2) / subjects
        dof, shift = subjects - self.groups, min(d * np.sqrt(size), 1e4)
        critical = -special.stdtrit(dof, self.alpha / 2)
        # SciPy gives NaN where a tail is too small to compute.
        upper, lower = special.nctdtr(dof, shift, [critical, -critical])
        return float(1 - np.nan_to_num(upper, nan=shift < critical) + np.nan_to_num(lower))


def subjects_needed(test: GroupTest, d: float, power: float) -> int | None:
    """The fewest, in equal groups, that reach ``power``; None if no real study could."""
    sizes = range(2 * test.groups, MAX_SUBJECTS + 1, test.groups)
    found = bisect_left(sizes, True, key=lambda n: test.power(d, n) >= power)
    return sizes[found] if found < len(sizes) else None


def smallest_d(test: GroupTest, subjects: int, power: float) -> float | None:
    """The Cohen's d that reaches ``power``; None if none does."""
    if not test.power(0, subjects) < power < test.power(1e4, subjects):
        return None
    return float(optimize.brentq(lambda d: test.power(d, subjects) - power, 0, 1e4))
