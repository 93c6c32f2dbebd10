"""One HRF for a region, which each response scales, and each clear one also delays and widens.

The HRF and its warps are fitted to the group, by Gauss-Newton steps. A unit is only ever regressed
on the group's curves and their derivatives, so its values are linear in its data, however weak.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .curves import N_BUMPS, Curves
from .series import Equations
from .subjects import LEAST_UNITS, UnitModel, two_sided_p

#: A response is clear in a cell if its height has this p over the units, and this z against the
#: noise within runs. Were its height to cover 0, the interval of its latency would be unbounded.
CLEAR, _CLEAR_Z = 0.05, 3.0
_STEPS = 5
#: For a shift in seconds and for the logarithm of a stretch: the prior SD, and the longest step.
#: They only steady the point of expansion; the estimates take one more step, which is free.
_WARP_SD, _LONGEST_STEP = np.array([3.0, 0.3]), np.array([2.0, 0.2])
#: The delays from which a side's fit may set out, and their prior SD.
_FIRST_SHIFTS, _FIRST_SD = np.arange(-5.0, 6.0), 1.0


@dataclass(frozen=True)
class UnitFits:
    """Each unit's regression on its columns. All arrays begin with (regions, units)."""

    #: A height for each response, then a further shift for each set, then a further stretch.
    values: np.ndarray
    #: Their covariance, for noise of variance 1.
    covariance: np.ndarray
    #: How much of each bump the values would take for their own.
    uptake: np.ndarray
    #: X'r and X'X for the bumps, once the rest is fitted.
    score: np.ndarray
    information: np.ndarray


@dataclass(frozen=True)
class Alignment:
    """The group's fit. A *place* is a distinct row of the model's trend; a *set* shares a warp."""

    curves: Curves
    #: Each unit's place.
    place: np.ndarray
    #: (regions, times), and the weights of the bumps that are added to it.
    start: np.ndarray
    departure: np.ndarray
    #: (regions, places, responses)
    heights: np.ndarray
    #: The shift and the stretch: (2, regions, places, sets).
    warps: np.ndarray
    #: (regions, responses): each one's set. The last set is of those with no warp of their own.
    sets: np.ndarray
    #: (regions, responses, cells): the p of each height before any alignment; 1 if it is unclear.
    evidence: np.ndarray

    @property
    def hrfs(self) -> np.ndarray:
        return np.asarray(self.start + self.departure @ self.curves.bumps)

    @property
    def clear(self) -> np.ndarray:
        return np.asarray((self.evidence < CLEAR).all(axis=2))

    @property
    def refined(self) -> np.ndarray:
        """Where something responds. Elsewhere a learned HRF would fit noise, and raise heights."""
        return np.asarray((self.evidence < CLEAR).any(axis=(1, 2)))

    @cached_property
    def columns(self) -> np.ndarray:
        """(regions, places, responses, splines, n): the units' columns, then those of the bumps."""
        warped = self.curves.warped(self.hrfs, *self.warps)
        own = np.take_along_axis(warped, self.sets[:, None, :, None, None], axis=2)
        member = self.sets[..., None] == np.arange(self.warps.shape[-1])
        member &= (member & self.clear[..., None]).any(axis=1, keepdims=True)
        changes = own[..., 1:] * self.heights[..., None, None]
        blocks = [
            own[..., :1] * np.eye(self.sets.shape[1])[:, None],
            changes[..., :1] * member[:, None, :, None],
            changes[..., 1:2] * member[:, None, :, None],
            changes[..., 2:],
        ]
        return np.concatenate(blocks, axis=-1)

    def fit_units(self, data: Equations, place: np.ndarray | None = None) -> UnitFits:
        """Regress the units, or else runs whose places are given."""
        place = self.place if place is None else place
        count, places, *_, size = self.columns.shape
        columns = self.columns.reshape(count, places, -1, size)
        gram, cross = np.empty((count, len(place), size, size)), np.empty((count, len(place), size))
        for index in range(places):
            own, units = columns[:, index], np.flatnonzero(place == index)
            product = (data.gram[units].reshape(-1, own.shape[1]) @ own).reshape(
                count, len(units), *own.shape[1:]
            )
            gram[:, units] = own.swapaxes(1, 2)[:, None] @ product
            cross[:, units] = data.cross[:, units] @ own
        free = size - N_BUMPS
        covariance = _inverse(gram[..., :free, :free])
        values = (covariance @ cross[..., :free, None])[..., 0]
        mixed = gram[..., free:, :free]
        uptake = covariance @ mixed.swapaxes(-1, -2)
        score = cross[..., free:] - (mixed @ values[..., None])[..., 0]
        return UnitFits(values, covariance, uptake, score, gram[..., free:, free:] - mixed @ uptake)

    def bump_covariance(self, fits: UnitFits, precision: np.ndarray) -> np.ndarray:
        """That of ``departure``, given each unit's ``precision``; 0 where it is not fitted."""
        information = np.einsum("ru,ruab->rab", precision, fits.information) + np.eye(N_BUMPS)
        return np.asarray(np.linalg.inv(information) * self.refined[:, None, None])


def unit_precision(data: Equations, weights: np.ndarray) -> np.ndarray:
    """(regions, units): the units' given weights, on the scale of each region's noise."""
    return np.asarray(weights / np.mean(weights * data.noise, axis=1, keepdims=True))


def align(
    curves: Curves,
    data: Equations,
    model: UnitModel,
    weights: np.ndarray,
    sides: int,
    separate: bool,
) -> Alignment:
    """Fit every region. With ``separate``, responses beyond the ``sides`` have their own warps."""
    precision, trend = unit_precision(data, weights), model.trend
    rows, place = np.unique(trend, axis=0, return_inverse=True)
    start = _starts(curves, data, precision)
    count, responses = len(start), data.cross.shape[2] // curves.basis.size
    last = responses if separate else sides
    warps = np.zeros((2, count, len(rows), last + 1))
    fit = Alignment(
        curves=curves,
        place=place.ravel(),
        start=start,
        departure=np.zeros((count, N_BUMPS)),
        heights=np.zeros((count, len(rows), responses)),
        warps=warps,
        sets=np.tile(np.minimum(np.arange(responses), last), (count, 1)),
        evidence=np.ones((count, responses, 1)),
    )
    warps = warps.copy()
    shifts = _first_shifts(fit, data, precision[..., None] * model.cells, sides)
    warps[0][:, fit.place, :sides] = _confined(fit, shifts)[:, model.cell]
    units = replace(fit, warps=warps).fit_units(data)
    evidence = _evidence(units, data, responses, model, weights)

    own = np.asarray((evidence < CLEAR).all(axis=2))
    # Were only the side that happens to be clear aligned, it would gain height from the noise.
    own[:, :sides] = own[:, :sides].all(axis=1, keepdims=True)
    heights = units.values[..., :responses].swapaxes(1, 2)
    fit = replace(
        fit,
        heights=_smoothed(heights, weights, trend, rows, 0.0).swapaxes(1, 2),
        warps=warps,
        sets=np.where(own, fit.sets, last),
        evidence=evidence,
    )
    for _ in range(_STEPS if fit.refined.any() else 0):
        fit = _step(fit, data, precision, trend, rows)
    return fit


def _step(
    fit: Alignment, data: Equations, precision: np.ndarray, trend: np.ndarray, rows: np.ndarray
) -> Alignment:
    units, responses = fit.fit_units(data), fit.sets.shape[1]
    slope = np.einsum("ru,rua->ra", precision, units.score) - fit.departure
    change = (fit.bump_covariance(units, precision) @ slope[..., None])[..., 0]
    values = (units.values - (units.uptake @ change[:, None, :, None])[..., 0]).swapaxes(1, 2)
    variances = np.diagonal(units.covariance, axis1=2, axis2=3).swapaxes(1, 2)
    warps = []
    for warp, columns, spread, longest in zip(
        fit.warps,
        np.split(np.arange(responses, values.shape[1]), 2),
        _WARP_SD,
        _LONGEST_STEP,
        strict=True,
    ):
        wanted = warp[:, fit.place].swapaxes(1, 2) + values[:, columns]
        known = precision[:, None] / variances[:, columns]
        moved = _smoothed(wanted, known, trend, rows, spread**-2).swapaxes(1, 2)
        warps.append(warp + np.clip(moved - warp, -longest, longest))
    warps[0] = _confined(fit, warps[0])
    heights = _smoothed(values[:, :responses], precision[:, None], trend, rows, 0.0)
    return replace(
        fit, departure=fit.departure + change, heights=heights.swapaxes(1, 2), warps=np.array(warps)
    )


def _confined(fit: Alignment, shifts: np.ndarray) -> np.ndarray:
    """Keep each peak in the window. Outside it, any height would fit what is left of the curve."""
    (start, stop), (peak, width) = fit.curves.basis.window, fit.curves.landmarks(fit.hrfs)
    early, late = np.minimum(start + width / 4 - peak, 0), np.maximum(stop - width / 4 - peak, 0)
    return np.asarray(np.clip(shifts, early[:, None, None], late[:, None, None]))


def _smoothed(
    values: np.ndarray, weights: np.ndarray, trend: np.ndarray, rows: np.ndarray, ridge: float
) -> np.ndarray:
    """Regress (..., units) on the trend, and return the fit at each of its distinct ``rows``."""
    weighted = trend.T * weights[..., None, :]
    inverse = _inverse(weighted @ trend + ridge * np.eye(trend.shape[1]))
    return np.asarray((rows @ inverse @ (weighted @ values[..., None]))[..., 0])


def _inverse(gram: np.ndarray) -> np.ndarray:
    """A column of zeros, or one that repeats others, gets a vast variance and does no harm."""
    sizes = np.sqrt(np.maximum(np.diagonal(gram, axis1=-2, axis2=-1), 1e-100))
    scale = sizes[..., None] * sizes[..., None, :]
    return np.asarray(np.linalg.inv(gram / scale + 1e-9 * np.eye(gram.shape[-1])) / scale)


def _along(shapes: np.ndarray, gram: np.ndarray) -> np.ndarray:
    """One unit's X'X when all its responses have one of ``shapes``: (shapes, responses, same)."""
    size = shapes.shape[1]
    count = len(gram) // size
    half = (gram.reshape(-1, size) @ shapes.T).reshape(count, size, count, -1)
    return np.asarray(np.einsum("aibs,si->sab", half, shapes))


def _starts(curves: Curves, data: Equations, precision: np.ndarray) -> np.ndarray:
    """Weigh the candidates by how well they fit the units, each with heights of its own.

    That is blind to what the units have in common, so tests along the result stay valid.
    """
    hrfs, prior = curves.candidates
    shapes = curves.splines(hrfs)
    support = np.tile(prior, (len(data.cross), 1))
    for unit, gram in enumerate(data.gram):
        cross = data.cross[:, unit].reshape(len(support), -1, shapes.shape[1]) @ shapes.T
        cross = cross.transpose(2, 1, 0)
        explained = np.sum(cross * (_inverse(_along(shapes, gram)) @ cross), axis=1)
        support += precision[:, unit, None] * explained.T / 2
    shares = np.exp(support - support.max(axis=1, keepdims=True))
    start = shares @ hrfs
    return np.asarray(start / start.max(axis=1, keepdims=True))


def _first_shifts(fit: Alignment, data: Equations, precision: np.ndarray, sides: int) -> np.ndarray:
    """(regions, cells, sides): the delays that fit the units best, each with heights of its own.

    ``precision`` is (regions, units, cells), and 0 outside a unit's cell.
    """
    count, size = len(fit.start), fit.curves.basis.size
    responses = fit.sets.shape[1]
    shifts = np.broadcast_to(_FIRST_SHIFTS, (count, 1, len(_FIRST_SHIFTS)))
    shapes = fit.curves.warped(fit.start, shifts, 0 * shifts)[:, 0, ..., 0]
    heights = fit.fit_units(data).values[..., :responses]
    fitted = heights[..., None] * fit.columns[:, :1, :1, :, 0]
    found = []
    for side in range(sides):
        own = slice(side * size, (side + 1) * size)
        others = (fitted * (np.arange(responses) != side)[:, None]).reshape(data.cross.shape)
        left = data.cross[..., own] - (data.gram[:, own] @ others[..., None])[..., 0]
        energy = np.sum(shapes[:, None] @ data.gram[:, own, own] * shapes[:, None], axis=-1)
        explained = np.square(left @ shapes.swapaxes(1, 2)) / (energy + 1e-300)
        support = precision.swapaxes(1, 2) @ explained - (_FIRST_SHIFTS / _FIRST_SD) ** 2
        found.append(_FIRST_SHIFTS[support.argmax(axis=2)])
    return np.stack(found, axis=-1)


def _evidence(
    units: UnitFits, data: Equations, responses: int, model: UnitModel, weights: np.ndarray
) -> np.ndarray:
    heights = units.values[..., :responses].swapaxes(1, 2)
    variances = np.diagonal(units.covariance, axis1=2, axis2=3)[..., :responses].swapaxes(1, 2)
    variances = variances * data.noise[:, None]
    means = model.cell_means().contrasts(heights, weights)
    noise = np.sum(np.square(means.weights) * variances[..., None, :], axis=-1)
    if len(weights) < LEAST_UNITS:
        p = two_sided_p(means.estimate, noise, np.array(np.inf))
    else:
        p = two_sided_p(means.estimate, np.square(means.influence).sum(axis=-1), means.dof)
    return np.where((np.square(means.estimate) > _CLEAR_Z**2 * noise) & (p < CLEAR), p, 1.0)
