"""Height, latency and width as linear functions of a unit's fit, about the group's curves."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .alignment import Alignment, UnitFits
from .curves import N_BUMPS, trial_response

_POINTS = 601
_NUDGE = 0.05


@dataclass(frozen=True)
class Measure:
    """``offset + gradient @ fit`` at each (region, place). The gradient's last part is on bumps."""

    offset: np.ndarray
    gradient: np.ndarray
    #: How the variance of a unit's value differs between places.
    variance: np.ndarray

    def plus(self, other: Self, own: np.ndarray | float, theirs: np.ndarray | float) -> Self:
        """A weighted sum of two."""
        own, theirs = np.asarray(own), np.asarray(theirs)
        return type(self)(
            own * self.offset + theirs * other.offset,
            own[..., None] * self.gradient + theirs[..., None] * other.gradient,
            own**2 * self.variance + theirs**2 * other.variance,
        )

    def departures(self, fits: UnitFits, place: np.ndarray) -> np.ndarray:
        return np.asarray(np.sum(self.gradient[:, place, :-N_BUMPS] * fits.values, axis=-1))

    def values(self, fits: UnitFits, place: np.ndarray) -> np.ndarray:
        """(regions, units). Their mean is the value of the mean response."""
        return np.asarray(self.offset[:, place] + self.departures(fits, place))

    def sensitivity(self, fits: UnitFits, place: np.ndarray) -> np.ndarray:
        """How the values would change with each bump of the HRF: (regions, units, bumps)."""
        own = self.gradient[:, place, None]
        return np.asarray((own[..., -N_BUMPS:] - own[..., :-N_BUMPS] @ fits.uptake)[:, :, 0])

    def noise(self, fits: UnitFits, place: np.ndarray) -> np.ndarray:
        """The values' variance, for noise of variance 1."""
        own = self.gradient[:, place, :-N_BUMPS]
        return np.asarray(np.einsum("rua,ruab,rub->ru", own, fits.covariance, own))


def side_measures(fit: Alignment, side: int, duration: float) -> dict[str, Measure]:
    """One side's measures: its peak, its time to peak, and its full width at half maximum."""
    count, _, responses, _, size = fit.columns.shape
    curves, sets = fit.curves, fit.warps.shape[-1]
    own = fit.sets[:, side]
    shift, stretch = fit.warps[:, np.arange(count), :, own].swapaxes(0, 1)
    marks = curves.landmarks(fit.hrfs)
    nudged = [curves.landmarks(fit.hrfs[:, None] + by * curves.bumps) for by in (_NUDGE, -_NUDGE)]
    peak_change, width_change = np.pad(
        (nudged[0] - nudged[1]) / (2 * _NUDGE), ((0, 0), (0, 0), (size - N_BUMPS, 0))
    )[:, :, None]
    later, wider = (np.eye(size)[responses + first + own][:, None] for first in (0, sets))

    gain = np.exp(stretch)
    # A widened curve magnifies a change in the HRF's peak, as it does one in its width.
    later = later + gain[..., None] * peak_change
    width = marks[1][:, None] * gain
    variance = 1 / (np.square(fit.heights[..., side]) + 1e-200)
    return {
        "height": _peak(fit, side, duration),
        "latency": Measure(marks[0][:, None] + shift, later, variance),
        "width": Measure(
            width, width[..., None] * wider + gain[..., None] * width_change, variance
        ),
        "amplitude": _peak(fit, side, 0.0),
    }


def _peak(fit: Alignment, side: int, duration: float) -> Measure:
    """The response to one trial, at the time at which the group's own peaks."""
    response, columns = (
        trial_response(fit.curves.basis, duration, _POINTS)[1],
        fit.columns[:, :, side],
    )
    at = (columns[..., side] @ response.T).argmax(axis=-1)
    gradient = (response[at][..., None, :] @ columns)[..., 0, :]
    return Measure(np.zeros(at.shape), gradient, np.ones(at.shape))


def relative_height(fit: Alignment, first: Measure, second: Measure) -> Measure:
    """The difference of two heights over their mean, which a common gain leaves as it is."""
    one, two = (
        own.gradient[..., side] * fit.heights[..., side] for side, own in enumerate((first, second))
    )
    total = np.where(one + two == 0, 1, one + two)
    slopes = first.plus(second, 4 * two / total**2, -4 * one / total**2)
    return Measure(2 * (one - two) / total, slopes.gradient, slopes.variance)
