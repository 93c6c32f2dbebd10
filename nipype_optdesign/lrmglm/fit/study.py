"""Run summaries brought onto common conditions and locations, and averaged."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import blas

from ...errors import InputError, note
from ...model.events import check_conditions
from ...model.space import Space, check_one_frame
from ...model.splines import SplineBasis
from .summary import MAX_COLUMNS, RunSummary

#: Of the averaged X'Y (conditions x splines x locations), and of the units' scores.
MAX_BYTES = 16 * 2**30


@dataclass(frozen=True)
class Study:
    """The runs that hold both compared conditions.

    ``conditions`` starts with the compared two. ``unit`` is each run's index into ``units``;
    ``weights`` sum to 1, and give every unit the same share.
    """

    runs: tuple[RunSummary, ...]
    unit: np.ndarray
    units: tuple[str, ...]
    unit_kind: str
    weights: np.ndarray
    conditions: tuple[str, ...]
    basis: SplineBasis
    #: The locations that every run has.
    space: Space

    @property
    def size(self) -> int:
        return self.space.size

    @property
    def pairs(self) -> np.ndarray:
        return self.space.pairs

    def design(self, run: RunSummary) -> np.ndarray:
        """Return a run's design, (rows, conditions, splines), zero for conditions it lacks."""
        own = run.design.reshape(len(run.design), len(run.conditions), -1)
        design = np.zeros((len(own), len(self.conditions), self.basis.size))
        design[:, [self.conditions.index(name) for name in run.conditions]] = own
        return design

    def common(self, run: RunSummary, values: Any) -> np.ndarray:
        """Cut a run's values, with locations last, down to the locations of the study."""
        keep = self.space.inside[run.inside]
        return np.asarray(values) if keep.all() else np.compress(keep, values, axis=-1)

    def neighbour_correlation(self) -> np.ndarray:
        """Return the mean correlation of the time series of each pair of neighbours."""
        total = np.zeros(len(self.pairs))
        for run, weight in zip(self.runs, self.weights, strict=True):
            keep, values = self.space.inside[run.inside], np.asarray(run.neighbour_correlation)
            if not keep.all():
                values = values[keep[self.space.within(run.inside).pairs].all(axis=1)]
            if len(values) != len(total):
                raise InputError(f"{run.name} was summarized with another adjacency; redo it.")
            total += weight * values
        return total


@dataclass(frozen=True)
class Moments:
    """All that the fit needs from a study, in units of the noise of the mean over runs.

    ``gram`` is X'X and ``cross`` X'Y, (conditions x splines, locations). ``variance`` is each
    location's noise variance, relative to the median. Multiplying a fitted response by
    ``scale`` returns it to the data's units.
    """

    gram: np.ndarray
    cross: np.ndarray
    variance: np.ndarray
    scale: float

    @cached_property
    def precision(self) -> np.ndarray:
        """Each location's weight; a nearly noiseless one must not outweigh all the others."""
        return np.asarray(1 / np.maximum(self.variance, 0.1))


def assemble_study(
    runs: Sequence[RunSummary],
    subjects: Sequence[str] | None,
    compare: tuple[str, str],
    units: str = "auto",
    adjacency: Any = None,
    within: np.ndarray | None = None,
) -> Study:
    """Check that the runs belong together, and say what is left out."""
    labels = subject_labels(subjects, len(runs))
    check_compared(compare, [run.conditions for run in runs])
    used = []
    for index, run in enumerate(runs):
        if missing := [name for name in compare if name not in run.conditions]:
            note(f"{run.name} has no {missing[0]!r} events, and is left out of the comparison.")
        else:
            used.append(index)
    if lost := sorted(set(labels) - {labels[index] for index in used}):
        note(f"Left out, with no run that holds both conditions: subject {', '.join(lost)}.")
    used.sort(key=lambda index: labels[index])
    runs, labels = [runs[index] for index in used], [labels[index] for index in used]
    _check_alike(runs)
    space = runs[0].space.within(_intersect(runs, within))
    if adjacency is not None:
        space = replace(space, adjacency=adjacency)
    by_run = units == "runs" or (units == "auto" and len(set(labels)) == 1)
    names = [run.name for run in runs] if by_run else sorted(set(labels))
    unit = np.arange(len(runs)) if by_run else np.array([names.index(x) for x in labels])
    scans = np.bincount(unit, [run.n_scans for run in runs])
    weights = 1 / scans[unit]
    others = sorted({name for run in runs for name in run.conditions} - set(compare))
    study = Study(
        runs=tuple(runs),
        unit=unit,
        units=tuple(names),
        unit_kind="runs" if by_run else "subjects",
        weights=weights / weights.sum(),
        conditions=(*compare, *others),
        basis=runs[0].basis,
        space=space,
    )
    _check_size(study)
    return study


def subject_labels(subjects: Sequence[str] | None, n_runs: int) -> list[str]:
    """Return a label for each run; without any, each run is a subject of its own."""
    if n_runs == 0:
        raise InputError("There are no runs to compare; give at least one.")
    if subjects is None:
        return [f"{index + 1:0{len(str(n_runs))}d}" for index in range(n_runs)]
    if isinstance(subjects, str) or len(subjects) != n_runs:
        count = 1 if isinstance(subjects, str) else len(subjects)
        raise InputError(f"There are {n_runs} runs but {count} subject labels; give one a run.")
    return [str(label) for label in subjects]


def check_compared(compare: tuple[str, str], conditions: Sequence[Sequence[str]]) -> None:
    """Refuse a comparison that no run, given by its conditions, can make."""
    found = sorted({name for names in conditions for name in names})
    check_conditions(compare, tuple(found), "any run's events")
    if not any(set(compare) <= set(names) for names in conditions):
        raise InputError(
            f"No run holds both {compare[0]!r} and {compare[1]!r}; "
            "they are compared within runs, so choose two conditions that share runs."
        )


def _check_alike(runs: Sequence[RunSummary]) -> None:
    first = runs[0]
    check_one_frame((run.name, run.space) for run in runs)
    for run in runs:
        if not np.array_equal(run.basis.knots, first.basis.knots):
            raise InputError(
                f"{run.name} and {first.name} were summarized with different --hrf-window or "
                "--knot-spacing; summarize them again with the same."
            )
        if run.percent != first.percent:
            scaled, plain = (run, first) if run.percent else (first, run)
            raise InputError(
                f"{scaled.name} is in percent of its mean but {plain.name} is not; "
                "give --scaling none."
            )


def _intersect(runs: Sequence[RunSummary], within: np.ndarray | None) -> np.ndarray:
    inside, anywhere = runs[0].inside.copy(), runs[0].inside.copy()
    for run in runs:
        inside &= run.inside
        anywhere |= run.inside
    if within is not None:
        inside, anywhere = inside & within, within
    smallest = min(runs, key=lambda run: int(run.inside.sum()))
    if not inside.any():
        raise InputError(
            f"No location is usable in every run (the fewest are in {smallest.name}); "
            "check that the runs are aligned and that their masks overlap."
        )
    if lost := int(anywhere.sum() - inside.sum()):
        note(
            f"{lost} of {anywhere.sum()} locations are missing from at least one run, and are "
            f"left out; {smallest.name} has the fewest ({smallest.inside.sum()})."
        )
    return inside


def _check_size(study: Study) -> None:
    columns = len(study.conditions) * study.basis.size
    needed = study.size * max(12 * columns, 48 * len(study.units))
    if columns > MAX_COLUMNS or needed > MAX_BYTES:
        raise InputError(
            f"{len(study.conditions)} conditions x {study.basis.size} splines, {study.size} "
            f"locations and {len(study.units)} {study.unit_kind} are past the limits of "
            f"{MAX_COLUMNS} columns and {MAX_BYTES >> 30} GB; use a smaller mask, fewer "
            "conditions or a wider --knot-spacing."
        )


def average_runs(study: Study) -> Moments:
    """Average the runs' cross-products, reading one run at a time."""
    columns = len(study.conditions) * study.basis.size
    gram = np.zeros((columns, columns))
    total = np.zeros((study.size, columns), dtype=np.float32, order="F")
    variance = np.zeros(study.size)
    for run, weight in zip(study.runs, study.weights, strict=True):
        design = study.design(run).reshape(-1, columns)
        gram += weight * design.T @ design
        projections = study.common(run, run.projections)
        share = (weight * design).astype(np.float32)
        total = blas.sgemm(1.0, projections.T, share, beta=1.0, c=total, overwrite_c=True)
        variance += weight * study.common(run, run.noise_variance)
    typical = float(np.median(variance))
    noise = np.sqrt(typical * np.sum(study.weights**2))
    # A unit-norm canonical-like response of the compared conditions gets information near 1.
    pair = np.linalg.eigvals(
        np.linalg.solve(study.basis.gram, _mean_compared_block(gram, study.basis.size))
    )
    information = float(pair.real.max())
    cross = np.divide(total.T, noise * np.sqrt(information), dtype=float)
    scale = float(noise / np.sqrt(information))
    return Moments(gram / information, cross, variance / typical, scale)


def _mean_compared_block(gram: np.ndarray, size: int) -> np.ndarray:
    return (gram[:size, :size] + gram[size : 2 * size, size : 2 * size]) / 2
