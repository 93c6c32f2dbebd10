"""How precise an estimate is, how well its variance is known, and the z that follows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special

from ..model.arrays import FloatArray

LEAST_P = 1e-300


@dataclass(frozen=True, eq=False)
class Precision:
    """By location. Runs are weighted by ``weight``, which is 0 where a run has no data.

    Errors in the estimated variance average out over runs, unless the prior pulls a location the
    same way in each. How far it does is measured, over all locations.
    """

    #: The inverse of the variance that the design gives in a fixed noise, whatever the data's.
    weight: FloatArray
    #: The variance of the estimated variance's logarithm, if runs err independently.
    sampling: FloatArray
    #: Two rows: the SD of the error that the prior causes, and that times `Spectra.pulled`.
    pulls: FloatArray
    #: Their products between runs: what recurrence could add to ``sampling``, and what it does.
    products: FloatArray

    @classmethod
    def of_run(cls, weight: Any, sampling: Any, pull: Any, pulled: FloatArray) -> Self:
        """``pull`` is the part of ``sampling`` that the prior causes."""
        ones = np.ones(len(pulled))
        pulls = np.sqrt(np.maximum(pull, 0)) * np.array([ones, pulled])
        return cls(weight * ones, sampling * ones, pulls, np.zeros_like(pulls))

    @property
    def recurring(self) -> float:
        """The share of the prior's error that a location's runs have in common."""
        most, seen = self.products.sum(axis=1)
        return float(np.clip(seen / most, 0, 1)) if most > 0 else 0.0

    @property
    def dof(self) -> FloatArray:
        """Those of the chi-square that is as uncertain as the variance (Satterthwaite 1946)."""
        return 2 / np.maximum(self.sampling + self.recurring * self.products[0], 1e-12)

    @property
    def typical_dof(self) -> float:
        return float(np.median(self.dof[self.weight > 0]))

    def moved(self, move: Callable[[Any], Any]) -> Self:
        return type(self)(*map(move, (self.weight, self.sampling, self.pulls, self.products)))

    def share(self, other: Self) -> FloatArray:
        """This one's part in the weighted mean of the two."""
        return self.weight / np.maximum(self.weight + other.weight, 1e-300)

    def __add__(self, other: Self) -> Self:
        ours, theirs = self.share(other), other.share(self)
        between = 2 * ours * self.pulls * theirs * other.pulls
        return type(self)(
            self.weight + other.weight,
            ours**2 * self.sampling + theirs**2 * other.sampling,
            ours * self.pulls + theirs * other.pulls,
            ours**2 * self.products + theirs**2 * other.products + between,
        )


def z_of_t(t: FloatArray, dof: FloatArray) -> FloatArray:
    return -np.sign(t) * special.ndtri(np.maximum(special.stdtr(dof, -np.abs(t)), LEAST_P))


def z_of_f(f: FloatArray, n_rows: int, dof: FloatArray) -> FloatArray:
    upper, lower = special.fdtrc(n_rows, dof, f), special.fdtr(n_rows, dof, f)
    tail = np.maximum(np.minimum(upper, lower), LEAST_P)
    return -np.sign(lower - upper) * (f > 0) * special.ndtri(tail)
