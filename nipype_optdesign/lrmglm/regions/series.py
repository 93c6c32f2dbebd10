"""Each run's mean over each region, as the normal equations of its regression."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...model.subspaces import remove, span
from ..fit.shapes import plausible_shapes
from ..fit.study import Study

#: A run that has less of a region than this says nothing about it.
_LEAST_COVERED = 0.5
#: More other responses than this are projected out beforehand, as fitting them would take minutes.
_MOST_OTHERS = 14


@dataclass(frozen=True)
class Equations:
    """X'X, (units, columns, columns), and X'y, (regions, units, columns), over responses x splines.

    ``noise`` is the variance of the whitened series, (regions, units).
    """

    gram: np.ndarray
    cross: np.ndarray
    noise: np.ndarray

    def of(self, regions: Any) -> Self:
        return replace(self, cross=self.cross[regions], noise=self.noise[regions])


@dataclass(frozen=True)
class RunSeries:
    """A run's design, (rows, columns), and its values, (rows, regions); the rest is by region."""

    design: np.ndarray
    values: np.ndarray
    noise: np.ndarray
    #: The degrees of freedom of ``noise``.
    dof: int
    present: np.ndarray


def run_series(study: Study, members: Any) -> list[RunSeries]:
    """Average each run over the regions of ``members``, a sparse (regions, locations) of ones."""
    used = np.unique(members.indices)
    members, places = members[:, used], np.flatnonzero(study.space.inside)[used]
    sizes, series = members.sum(axis=1), []
    for run in study.runs:
        has = run.inside.ravel()[places]
        own, columns = members[:, has], (np.cumsum(run.inside) - 1)[places[has]]
        counts = own.sum(axis=1)
        values = (own @ run.projections[:, columns].T.astype(float)).T / np.maximum(counts, 1)
        design = study.design(run)
        blank = ~design.any(axis=(1, 2))
        # The mean of neighbours is noisier than their own variances say, so use the noise maps.
        if blank.any():
            noise, dof = np.square(values[blank]).mean(axis=0), int(blank.sum())
        else:
            noise = own @ np.asarray(run.noise_variance)[columns] / np.maximum(counts, 1)
            dof = run.n_scans
        design = _fitted_design(study, design[~blank])
        present = (counts > 0) & (counts >= _LEAST_COVERED * sizes)
        series.append(RunSeries(design, values[~blank], noise, dof, present))
    return series


def _fitted_design(study: Study, design: np.ndarray) -> np.ndarray:
    sides, others = design[:, : 2 - study.sides.against_rest], design[:, 2:]
    if others.shape[1] <= _MOST_OTHERS:
        return np.concatenate([sides, others], axis=1).reshape(len(design), -1)
    held = max(int(others.any(axis=(0, 2)).sum()), 1)
    shapes = plausible_shapes(study.basis)[:, : int(np.clip(len(design) // (2 * held), 1, 4))]
    nuisance = span((others @ shapes).reshape(len(design), -1), 1e-8)
    return remove(nuisance, sides.reshape(len(design), -1))


def equations(runs: Sequence[RunSeries], unit: np.ndarray, regions: np.ndarray) -> Equations:
    """Add up the runs of each unit. ``unit`` counts from 0, and leaves none out."""
    count, size = int(unit.max()) + 1, runs[0].design.shape[1]
    gram, cross = np.zeros((count, size, size)), np.zeros((len(regions), count, size))
    noise = np.zeros((len(regions), count))
    for run, own in zip(runs, unit, strict=True):
        gram[own] += run.design.T @ run.design
        cross[:, own] += run.values[:, regions].T @ run.design
        noise[:, own] += run.noise[regions]
    return Equations(gram, cross, np.maximum(noise / np.bincount(unit), 1e-100))


def trial_duration(study: Study) -> float:
    """The median duration of the compared conditions; 0 if the summaries don't hold it."""
    durations = [
        run.quality.durations[name]
        for run in study.runs
        for name in study.sides.weights
        if run.quality and name in run.quality.durations
    ]
    return float(np.median(durations)) if durations else 0.0
