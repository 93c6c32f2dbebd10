"""Haemodynamic response functions, and sets of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline, PPoly
from scipy.special import gammaln, xlogy

from ..errors import InputError
from .arrays import FloatArray

#: Seconds after which the papers take a response to have ended.
HRF_LENGTH = 32.0

#: Spacing of the knots of a tabulated HRF; a double gamma is then exact to about 1e-8.
_KNOT_SPACING = 0.05

#: A lag that rounding has put just past either end of an HRF still counts.
EDGE_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class HRF:
    """One or more responses to an impulse, zero outside ``start`` to ``stop`` seconds.

    Every result has a last axis of length ``n_functions``. The functions are piecewise
    polynomials, so their response to an event of any duration is an exact integral.
    """

    polynomial: PPoly

    @classmethod
    def from_samples(cls, times: ArrayLike, values: ArrayLike) -> "HRF":
        """Interpolate ``values`` (times, or times by functions) with a cubic spline."""
        times, values = np.asarray(times, dtype=float), np.asarray(values, dtype=float)
        if times.ndim != 1 or len(times) < 2 or values.shape[:1] != times.shape:
            raise InputError("An HRF needs at least two times, and a value for each.")
        if not (np.isfinite(times).all() and np.isfinite(values).all()):
            raise InputError("An HRF's times and values must all be finite numbers.")
        if (np.diff(times) <= 0).any():
            raise InputError("An HRF's times must increase.")
        return cls(CubicSpline(times, values.reshape(len(times), -1)))

    @classmethod
    def stack(cls, hrfs: Sequence["HRF"]) -> "HRF":
        """All functions of ``hrfs`` as one set; resampled unless they share their knots."""
        first = hrfs[0].polynomial
        if all(
            hrf.polynomial.c.shape[:2] == first.c.shape[:2]
            and np.array_equal(hrf.polynomial.x, first.x)
            for hrf in hrfs
        ):
            return cls(PPoly(np.concatenate([hrf.polynomial.c for hrf in hrfs], axis=2), first.x))
        times = knots(min(hrf.start for hrf in hrfs), max(hrf.stop for hrf in hrfs))
        return cls.from_samples(times, np.hstack([hrf(times) for hrf in hrfs]))

    @property
    def start(self) -> float:
        return float(self.polynomial.x[0])

    @property
    def stop(self) -> float:
        return float(self.polynomial.x[-1])

    @property
    def n_functions(self) -> int:
        return int(self.polynomial.c.shape[2])

    def __call__(self, times: ArrayLike) -> FloatArray:
        times = np.asarray(times, dtype=float)
        inside = (times >= self.start - EDGE_TOLERANCE) & (times <= self.stop + EDGE_TOLERANCE)
        return self.polynomial(np.clip(times, self.start, self.stop)) * inside[..., None]

    @cached_property
    def _antiderivative(self) -> PPoly:
        return self.polynomial.antiderivative()

    def integral(self, times: ArrayLike) -> FloatArray:
        """The area up to each time: the response to a stimulus that starts and stays on."""
        return self._antiderivative(np.clip(np.asarray(times, dtype=float), self.start, self.stop))

    def derivative(self, order: int = 1) -> "HRF":
        """The exact derivative over time."""
        return HRF(self.polynomial.derivative(order))

    def shifted(self, delay: float) -> "HRF":
        """The same response ``delay`` seconds later."""
        return HRF(PPoly(self.polynomial.c, self.polynomial.x + delay))

    def combined(self, weights: ArrayLike) -> "HRF":
        """Linear combinations: ``weights`` has a row a function and a column a result."""
        weights = np.asarray(weights, dtype=float).reshape(self.n_functions, -1)
        return HRF(PPoly(self.polynomial.c @ weights, self.polynomial.x))


def knots(start: float, stop: float) -> FloatArray:
    """Times at which to sample a smooth response for :meth:`HRF.from_samples`."""
    return np.linspace(start, stop, max(round((stop - start) / _KNOT_SPACING), 1) + 1)


def gamma_density(times: ArrayLike, shape: ArrayLike, scale: ArrayLike) -> FloatArray:
    """The gamma density, zero up to time 0. The arguments broadcast."""
    x, shape = np.maximum(np.divide(times, scale), 0.0), np.asarray(shape)
    return np.where(x > 0, np.exp(xlogy(shape - 1, x) - x - gammaln(shape)) / scale, 0.0)


def double_gamma(
    peak: ArrayLike = 6.0,
    undershoot: ArrayLike = 16.0,
    *,
    dispersion: ArrayLike = 1.0,
    undershoot_dispersion: ArrayLike = 1.0,
    ratio: ArrayLike = 1 / 6,
    onset: ArrayLike = 0.0,
    length: float = HRF_LENGTH,
) -> HRF:
    """SPM's difference of gammas, with a maximum of 1 over continuous time.

    The parameters are p1 to p6 of Kao et al. (2013, eq. 2.2). Arrays give a function each.
    """
    p1, p2, p3, p4, p5, p6 = (
        np.ravel(values).astype(float)
        for values in np.broadcast_arrays(
            peak, undershoot, dispersion, undershoot_dispersion, ratio, onset
        )
    )
    if not ((p3 > 0) & (p4 > 0) & (p1 > p3) & (p2 > p4)).all():
        raise InputError("A double gamma's peak and undershoot must exceed their dispersions.")

    def curve(times: FloatArray) -> FloatArray:
        return gamma_density(times, p1 / p3, p3) - p5 * gamma_density(times, p2 / p4, p4)

    times = knots(min(0.0, p6.min()), length)
    values = curve(times[:, None] - p6)
    near_peak = times[values.argmax(axis=0)] - p6 + np.linspace(-1, 1, 201)[:, None] * _KNOT_SPACING
    return HRF.from_samples(times, values / curve(near_peak).max(axis=0))


def _with_derivatives(derivatives: int, dispersion: float, **shape: float) -> HRF:
    if derivatives not in (0, 1, 2):
        raise InputError(f"derivatives must be 0, 1 or 2, not {derivatives}.")
    step = 0.01
    family = double_gamma(dispersion=dispersion + np.array([0, -step, step]), **shape)
    times = family.polynomial.x
    values = family(times)
    # Equal areas, as in SPM: the dispersion derivative then changes the width alone.
    areas = family.integral(family.stop)
    width = (values[:, 1] / areas[1] - values[:, 2] / areas[2]) * areas[0] / (2 * step)
    columns = np.column_stack([values[:, 0], family.derivative()(times)[:, 0], width])
    return HRF.from_samples(times, columns[:, : derivatives + 1])


@cache
def spm_hrf(derivatives: int = 0) -> HRF:
    """SPM's HRF; with ``derivatives`` 1 also its time derivative, with 2 also dispersion."""
    return _with_derivatives(derivatives, 1.0)


@cache
def glover_hrf(derivatives: int = 0) -> HRF:
    """Glover's (1999) HRF with nilearn's parameters; ``derivatives`` as for :func:`spm_hrf`."""
    return _with_derivatives(
        derivatives, 0.9, undershoot=12.0, undershoot_dispersion=0.9, ratio=0.48
    )
