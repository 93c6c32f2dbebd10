"""The responses that a study shows, as a few clean curves for the next study's ``--hrf-table``.

As in the analysis, a location's conditions share one response. It is fitted once to all responding
locations and subjects together, then for each location over the subjects, and for each subject
over the locations. No contrast plays a part.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ..model.arrays import BoolArray, FloatArray, IntArray
from ..model.families import broad_family
from ..model.hrf_table import ResponseTable, with_unit_peaks
from ..model.splines import SplineBasis
from .fit.summary import RunSummary

#: Five curves need no more than this much of a large study.
_MOST_UNITS, _MOST_LOCATIONS, _MOST_RESPONDING, _MOST_VALUES = 24, 10_000, 500, 20_000_000
#: Smooth functions in a curve, and how many of them tell whether a location responds.
_FUNCTIONS, _TESTED = 12, 3
#: How far a location or a subject is expected to depart, beside how far a whole study may.
_DEPARTURE = 1.0
#: Responses don't add up exactly, so a wiggle that explains less than this share is not kept.
_MISFIT = 0.001
_STEP = 0.25


def study_responses(
    runs: Sequence[RunSummary],
    units: Sequence[str],
    inside: BoolArray,
    groups: Sequence[str] | None = None,
) -> ResponseTable | None:
    """Learn the responses in the locations ``inside``; None if no location clearly responds.

    ``units`` and ``groups`` have a label for each run.
    """
    basis, labels = runs[0].basis, list(groups or [""] * len(runs))
    times = np.arange(basis.window[0], basis.window[1] + _STEP / 2, _STEP)
    prior, tables = _prior_root(basis), {}
    for group in sorted(set(labels)):
        own = [k for k, label in enumerate(labels) if label == group]
        data = _stacked([runs[k] for k in own], [units[k] for k in own], inside, prior)
        if found := _curves(data, prior.T @ basis.gram @ prior):
            typical, curves = (basis(times) @ prior @ weights for weights in found[:2])
            tables[group] = ResponseTable.spanning(times, typical, curves, found[2])
    if not tables:
        return None
    names = [f"group-{g}_{name}" if g else name for g, t in tables.items() for name in t.names]
    values = np.hstack([table.values for table in tables.values()])
    if names[0] != "typical":
        overall = np.mean([table.values[:, :1] for table in tables.values()], axis=0)
        names, values = ["typical", *names], np.hstack([with_unit_peaks(overall), values])
    return ResponseTable(tuple(names), times, values.round(5))


def _prior_root(basis: SplineBasis) -> FloatArray:
    """(splines, functions): independent unit weights on these give plausible curves.

    Half of their variance is that of usual responses, and half that of any smooth curve that dies
    away, since this table is for responses that may be far from usual.
    """
    family, norm = broad_family(), np.linalg.cholesky(basis.gram).T
    usual = basis.approximate(family.hrfs) * np.sqrt(family.weights)
    since = basis.knots - basis.window[0]
    widths = np.minimum(1 + since / 6, 3.5)
    bumps = basis.approximate(lambda t: np.exp(-0.5 * ((t[:, None] - basis.knots) / widths) ** 2))
    bumps *= np.minimum(since / 2, 1) * np.exp(-np.maximum(basis.knots - 8, 0) / 8) / widths**0.5
    taper = np.sin(np.pi / 2 * np.minimum((basis.window[1] - basis.knots) / 6, 1))[:, None] ** 2
    usual, bumps = taper * usual, taper * bumps
    parts = [norm @ part / max(np.linalg.norm(norm @ part), 1e-12) for part in (usual, bumps)]
    axes, sizes, _ = np.linalg.svd(np.hstack(parts) / np.sqrt(2), full_matrices=False)
    root = np.linalg.solve(norm, (axes * sizes)[:, :_FUNCTIONS])
    return np.asarray(root / np.linalg.norm(sizes[:_FUNCTIONS]), dtype=float)


@dataclass(frozen=True, eq=False)
class _Rows:
    """The whitened regressions of several runs, one below the other, in noise of variance 1."""

    #: (rows, conditions, functions)
    design: FloatArray
    #: (rows, locations)
    values: FloatArray
    unit: IntArray

    @cached_property
    def units(self) -> list[BoolArray]:
        return [self.unit == k for k in np.unique(self.unit)]

    def heights(self, curve: FloatArray) -> FloatArray:
        """(conditions, locations), by least squares."""
        return np.asarray(np.linalg.lstsq(self.design @ curve, self.values, rcond=1e-6)[0], float)

    def moments(self, heights: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each unit's X'X and X'y for one curve in all locations, given their heights."""
        weighted = (heights @ heights.T) @ self.design
        cross = np.einsum("rqf,rq->rf", self.design, self.values @ heights.T)
        grams = [np.tensordot(self.design[u], weighted[u], ((0, 1), (0, 1))) for u in self.units]
        return np.array(grams), np.array([cross[own].sum(axis=0) for own in self.units])


def _evenly(count: int, most: int) -> IntArray:
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)


def _stacked(runs: list[Any], units: list[str], inside: BoolArray, prior: FloatArray) -> _Rows:
    labels, unit = np.unique(units, return_inverse=True)
    used = np.flatnonzero(np.isin(unit, _evenly(len(labels), _MOST_UNITS)))
    conditions = sorted({name for k in used for name in runs[k].conditions})
    most = min(_MOST_VALUES // sum(len(runs[k].design) for k in used), _MOST_LOCATIONS)
    places = np.flatnonzero(inside)[_evenly(int(inside.sum()), most)]
    designs, values = [], []
    for run in (runs[k] for k in used):
        design = np.zeros((len(run.design), len(conditions), prior.shape[1]))
        columns = [conditions.index(name) for name in run.conditions]
        design[:, columns] = run.design.reshape(len(design), len(columns), -1) @ prior
        has = run.inside.ravel()[places]
        own = np.searchsorted(np.flatnonzero(run.inside), places[has])
        # A location that a run lacks counts as silent there, which changes no shape.
        series = np.zeros((len(design), len(places)), dtype=np.float32)
        series[:, has] = run.projections[:, own] / np.sqrt(run.noise_variance[own])
        designs.append(design)
        values.append(series)
    rows = np.repeat(unit[used], [len(design) for design in designs])
    return _Rows(np.vstack(designs), np.vstack(values), rows)


def _responding(data: _Rows) -> tuple[IntArray, FloatArray]:
    """The locations that pass an F test over units, by Bonferroni, and its error variance."""

    def explained(rows: Any) -> tuple[FloatArray, int]:
        design = data.design[rows, :, :_TESTED]
        axes, sizes, _ = np.linalg.svd(design.reshape(len(design), -1), full_matrices=False)
        axes = axes[:, sizes > 1e-4 * sizes[0]].astype(np.float32)
        return np.square(axes.T @ data.values[rows]).sum(axis=0), axes.shape[1]

    (together, rank), apart = explained(slice(None)), [explained(own) for own in data.units]
    dof = sum(own for _, own in apart) - rank
    between = (sum(squares for squares, _ in apart) - together) / max(dof, 1)
    variance = np.maximum(between, 1.0)
    ratio = together / rank / variance
    p = special.fdtrc(rank, dof, ratio) if dof > 0 else special.chdtrc(rank, rank * ratio)
    found = np.flatnonzero(p < 0.05 / len(p))
    found = found[_evenly(len(found), _MOST_RESPONDING)]
    return found, variance[found]


def _curves(data: _Rows, norm: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray] | None:
    """The typical curve; those of the locations and units, (functions, curves); their weights."""
    found, variance = _responding(data)
    if not len(found):
        return None
    data = _Rows(data.design, data.values[:, found] / np.sqrt(variance), data.unit)
    typical, noise = _typical(data, norm)
    parts = [_by_location(data, typical), _by_unit(data, typical, noise)]
    weights = np.concatenate([np.ones(part.shape[1]) / max(part.shape[1], 1) for part in parts])
    return typical, np.hstack(parts), weights


def _typical(data: _Rows, norm: FloatArray) -> tuple[FloatArray, float]:
    """One curve for all, by alternating least squares; and the variance of a unit's noise in it.

    Locations share their noise, so the data count only as much as the units agree. The curve is
    kept at a ``norm`` of 1.
    """
    unit = np.eye(data.design.shape[2])
    curve, n = unit[0], len(data.units)
    spread = np.ones(len(unit))
    for _ in range(25):
        grams, cross = data.moments(data.heights(curve))
        levels, axes = np.linalg.eigh(grams.sum(axis=0))
        if n > 1:
            errors = cross - (cross @ curve / (grams @ curve @ curve + 1e-12))[:, None] * (
                grams @ curve
            )
            spread = np.square(errors @ axes).sum(axis=0) / np.maximum(levels, 1e-12) * n / (n - 1)
        ridge = max(spread.mean(), 1.0, _MISFIT * levels @ np.square(curve @ axes))
        curve = np.linalg.solve(grams.sum(axis=0) + ridge * unit, cross.sum(axis=0))
        curve /= np.sqrt(curve @ norm @ curve)
    # Units truly differ in few directions, so the median is that of noise.
    return curve, max(float(np.median(spread)), 1.0)


def _departed(typical: FloatArray, grams: FloatArray, cross: FloatArray) -> FloatArray:
    """(curves, functions): each regression's fit, under a prior round ``typical``."""
    grams, cross = (
        (x.T / np.maximum(_MISFIT * grams @ typical @ typical, 1)).T for x in (grams, cross)
    )
    precision = grams + np.eye(len(typical)) / _DEPARTURE**2
    return typical + np.linalg.solve(precision, (cross - grams @ typical)[:, :, None])[:, :, 0]


def _by_location(data: _Rows, typical: FloatArray) -> FloatArray:
    _, q, size = data.design.shape
    flat, heights = data.design.reshape(-1, q * size), data.heights(typical).T
    half = (heights @ (flat.T @ flat).reshape(q, -1)).reshape(-1, size, q, size)
    cross = np.einsum("lq,lqf->lf", heights, (data.values.T @ flat).reshape(-1, q, size))
    return _departed(typical, np.einsum("lfqg,lq->lfg", half, heights), cross).T


def _by_unit(data: _Rows, typical: FloatArray, noise: float) -> FloatArray:
    grams, cross = data.moments(data.heights(typical))
    gain = cross @ typical / (grams @ typical @ typical + 1e-12)
    curves = _departed(
        typical, grams * gain[:, None, None] ** 2 / noise, cross * gain[:, None] / noise
    )
    return curves[gain > 0].T
