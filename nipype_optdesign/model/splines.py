"""Cubic B-splines for a response that is zero at both ends of its window."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import factorial

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline, PPoly

from ..errors import InputError
from .hrf import HRF

MAX_INTERVALS = 120
_DEGREE = 3


@dataclass(frozen=True)
class SplineBasis:
    """The functions b_l of Zhang et al. (2018), without the first and the last.

    Parameters
    ----------
    window
        Where the response starts and ends, in seconds from the onset.
    knot_spacing
        Seconds between knots, rounded so that they divide the window evenly.

    Examples
    --------
    >>> SplineBasis((0.0, 30.0)).size
    31
    """

    window: tuple[float, float] = (0.0, 30.0)
    knot_spacing: float = 1.0

    def __post_init__(self) -> None:
        start, stop = self.window
        if not (np.isfinite([start, stop]).all() and start < stop and self.knot_spacing > 0):
            raise InputError(
                f"--hrf-window {start:g} {stop:g} must run from an earlier to a later time, "
                f"and --knot-spacing ({self.knot_spacing:g}) must be positive."
            )
        intervals = (stop - start) / self.knot_spacing
        if not 4 <= intervals <= MAX_INTERVALS:
            raise InputError(
                f"--hrf-window {start:g} {stop:g} with --knot-spacing {self.knot_spacing:g} gives "
                f"{intervals:.3g} knot intervals; change either so that there are 4 to "
                f"{MAX_INTERVALS}. Both are in seconds."
            )

    @cached_property
    def knots(self) -> np.ndarray:
        """The distinct knots, both ends included."""
        start, stop = self.window
        return np.linspace(start, stop, round((stop - start) / self.knot_spacing) + 1)

    @property
    def size(self) -> int:
        """The number of functions."""
        return len(self.knots)

    def __call__(self, times: ArrayLike, derivative: int = 0) -> np.ndarray:
        """Return the values, (times, functions); they are zero outside the window."""
        return np.nan_to_num(self._spline(np.asarray(times, dtype=float), derivative))

    @cached_property
    def hrf(self) -> HRF:
        """The functions, to make regressors with."""
        taylor = [self(self.knots[:-1], order) / factorial(order) for order in (3, 2, 1, 0)]
        return HRF(PPoly(np.array(taylor), self.knots))

    @cached_property
    def gram(self) -> np.ndarray:
        """Integrals of the products of two functions."""
        return self._products(0)

    @cached_property
    def roughness(self) -> np.ndarray:
        """Integrals of the products of two second derivatives."""
        return self._products(2)

    def approximate(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Return the least-squares coefficients of a function (or a column each of several)."""
        times, weights = self._quadrature
        return np.linalg.solve(self.gram, (self(times).T * weights) @ function(times))

    @cached_property
    def _spline(self) -> BSpline:
        knots = np.pad(self.knots, _DEGREE, mode="edge")
        return BSpline(knots, np.eye(self.size + 2)[:, 1:-1], _DEGREE, extrapolate=False)

    @cached_property
    def _quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        # Four Gauss points an interval are exact for a product of two cubics.
        nodes, weights = np.polynomial.legendre.leggauss(4)
        half = np.diff(self.knots)[:, None] / 2
        return (self.knots[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()

    def _products(self, derivative: int) -> np.ndarray:
        times, weights = self._quadrature
        values = self(times, derivative)
        return (values.T * weights) @ values
