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
    """By location. Runs are weighted by ``weight``, which is 0 where a run has no data."""

    #: The inverse of the variance that the design gives in a fixed noise, whatever the data's.
    weight: FloatArray
    #: The variance of the estimated variance's logarithm: the part that averages out over runs,
    #: and the part that recurs in each.
    sampling: FloatArray
    recurring: FloatArray

    @property
    def dof(self) -> FloatArray:
        """Those of the chi-square that is as uncertain as the variance (Satterthwaite 1946)."""
        return 2 / np.maximum(self.sampling + self.recurring, 1e-12)

    @property
    def typical_dof(self) -> float:
        return float(np.median(self.dof[self.weight > 0]))

    def moved(self, move: Callable[[Any], Any]) -> Self:
        return type(self)(move(self.weight), move(self.sampling), move(self.recurring))

    def share(self, other: Self) -> FloatArray:
        """This one's part in the weighted mean of the two."""
        return self.weight / np.maximum(self.weight + other.weight, 1e-300)

    def __add__(self, other: Self) -> Self:
        ours, theirs = self.share(other), other.share(self)
        return type(self)(
            self.weight + other.weight,
            ours**2 * self.sampling + theirs**2 * other.sampling,
            (ours * np.sqrt(self.recurring) + theirs * np.sqrt(other.recurring)) ** 2,
        )


def z_of_t(t: FloatArray, dof: FloatArray) -> FloatArray:
    return -np.sign(t) * special.ndtri(np.maximum(special.stdtr(dof, -np.abs(t)), LEAST_P))


def z_of_f(f: FloatArray, n_rows: int, dof: FloatArray) -> FloatArray:
    upper, lower = special.fdtrc(n_rows, dof, f), special.fdtr(n_rows, dof, f)
    tail = np.maximum(np.minimum(upper, lower), LEAST_P)
    return -np.sign(lower - upper) * (f > 0) * special.ndtri(tail)
