"""Run summaries brought onto common conditions and locations, and averaged."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import blas

from ...errors import InputError, note, note_on
from ...model.events import modulator_effects
from ...model.space import Space, check_one_frame
from ...model.splines import SplineBasis
from ..contrast import Sides, read_sides
from .summary import MAX_COLUMNS, RunSummary

#: Of the averaged X'Y (conditions x splines x locations).
MAX_BYTES = 16 * 2**30
#: Two subjects say little about a population, so this many runs of theirs become the units.
_RUNS_AS_UNITS = 6


@dataclass(frozen=True)
class Study:
    """The runs that hold all of the contrast's conditions.

    ``conditions`` starts with those. ``unit`` is each run's index into ``units``; The runs'
    ``weights`` sum to 1; until a test sets its own, they give every unit the same share.
    """

    runs: tuple[RunSummary, ...]
    unit: np.ndarray
    units: tuple[str, ...]
    unit_kind: str
    weights: np.ndarray
    conditions: tuple[str, ...]
    basis: SplineBasis
    #: The locations that most units have or, in a space that allows missing data, that any has.
    space: Space
    sides: Sides

    @property
    def size(self) -> int:
        return self.space.size

    @property
    def pairs(self) -> np.ndarray:
        return self.space.pairs

    @cached_property
    def mixing(self) -> np.ndarray:
        """(conditions, responses): turns the fitted responses into those of the conditions."""
        mixing = self.sides.mixing(self.conditions)
        if any(modulator_effects(run.conditions, run.modulators) for run in self.runs):
            # A modulator's units are arbitrary, and the fit's penalties take all responses alike.
            energy = sum(np.square(self._design(run, mixing)).sum(axis=(0, 2)) for run in self.runs)
            mixing[:, 2:] *= np.sqrt(np.asarray(energy)[0] / np.asarray(energy)[2:])
        return mixing

    @property
    def n_responses(self) -> int:
        """The contrast's two sides, and all else that is fitted."""
        return self.mixing.shape[1]

    def design(self, run: RunSummary) -> np.ndarray:
        """Return a run's design, (rows, responses, splines), zero for conditions it lacks."""
        return self._design(run, self.mixing)

    def _design(self, run: RunSummary, mixing: np.ndarray) -> np.ndarray:
        own = run.design.reshape(len(run.design), len(run.conditions), -1)
        return np.asarray(mixing[[self.conditions.index(x) for x in run.conditions]].T @ own)

    def common(self, run: RunSummary, values: Any, where: slice = slice(None)) -> np.ndarray:
        """Bring a run's values, with locations last, onto the study's: 0 where it has none.

        Only the study's locations ``where`` are read.
        """
        rows = (slice(None),) * (len(values.shape) - 1)
        if run.inside is self.space.inside or np.array_equal(run.inside, self.space.inside):
            return np.asarray(values[*rows, where])
        places = self._places[where]
        had = run.inside.ravel()[places]
        whole = np.zeros((*values.shape[:-1], len(places)), dtype=np.float32)
        if had.any():
            whole[..., had] = values[*rows, np.cumsum(run.inside)[places[had]] - 1]
        return whole

    @cached_property
    def _places(self) -> np.ndarray:
        return np.flatnonzero(self.space.inside)

    @cached_property
    def complete(self) -> bool:
        """Whether every run has every location."""
        return all(run.inside[self.space.inside].all() for run in self.runs)

    @cached_property
    def present(self) -> np.ndarray:
        """(runs, locations): whether the run has the location."""
        if self.complete:
            return np.broadcast_to(True, (len(self.runs), self.size))
        return np.array([run.inside[self.space.inside] for run in self.runs])

    @cached_property
    def missing(self) -> np.ndarray:
        """(units, locations): whether none of the unit's runs has the location."""
        if self.complete:
            return np.broadcast_to(False, (len(self.units), self.size))
        missing = np.ones((len(self.units), self.size), dtype=bool)
        for unit, had in zip(self.unit, self.present, strict=True):
            missing[unit] &= ~had
        return missing

    @cached_property
    def parts(self) -> list[tuple[np.ndarray, "Study"]]:
        """The sets of locations that learn their own shapes, each as a study of its own."""
        masks = [mask for mask in self.space.parts.values() if mask.any()]
        if len(masks) == 1:
            return [(masks[0], self)]
        return [(mask, replace(self, space=self.space.narrowed(mask))) for mask in masks]

    def neighbour_correlation(self) -> np.ndarray:
        """Return the mean correlation of the time series of each pair of neighbours."""
        total, share = np.zeros((2, len(self.pairs)))
        for run, weight, had in zip(self.runs, self.weights, self.present, strict=True):
            keep, values = self.space.inside[run.inside], np.asarray(run.neighbour_correlation)
            if not keep.all():
                values = values[keep[self.space.within(run.inside).pairs].all(axis=1)]
            both = slice(None) if self.complete else had[self.pairs].all(axis=1)
            if len(values) != len(total[both]):
                raise InputError(f"{run.name} was summarized with another adjacency; redo it.")
            total[both] += weight * values
            share[both] += weight
        return np.asarray(total / np.where(share > 0, share, 1))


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
    compare: Sequence[str],
    units: str = "auto",
    adjacency: Any = None,
    within: np.ndarray | None = None,
) -> Study:
    """Check that the runs belong together, and say what is left out."""
    labels = subject_labels(subjects, len(runs))
    conditions = [run.conditions for run in runs]
    sides = read_sides(compare, conditions)
    used = usable_runs(sides, conditions, [run.name for run in runs], labels)
    used.sort(key=lambda index: labels[index])
    runs, labels = [runs[index] for index in used], [labels[index] for index in used]
    _check_alike(runs)
    few = len(set(labels)) <= 1 + (len(runs) >= _RUNS_AS_UNITS)
    by_run = units == "runs" or (units == "auto" and few)
    names = [run.name for run in runs] if by_run else sorted(set(labels))
    unit = np.arange(len(runs)) if by_run else np.unique(labels, return_inverse=True)[1]
    space = _shared_space(runs, unit, within, "runs" if by_run else "subjects")
    if adjacency is not None:
        space = replace(space, adjacency=adjacency)
    scans = np.bincount(unit, [run.n_scans for run in runs])
    weights = 1 / scans[unit]
    others = sorted({name for run in runs for name in run.conditions} - set(sides.weights))
    study = Study(
        runs=tuple(runs),
        unit=unit,
        units=tuple(names),
        unit_kind="runs" if by_run else "subjects",
        weights=weights / weights.sum(),
        conditions=(*sides.weights, *others),
        basis=runs[0].basis,
        space=space,
        sides=sides,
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


def usable_runs(
    sides: Sides, conditions: Sequence[Sequence[str]], names: Sequence[str], subjects: Sequence[str]
) -> list[int]:
    """Return the runs that hold all of the contrast's conditions, and name the others."""
    used = []
    for index, (own, run) in enumerate(zip(conditions, names, strict=True)):
        if missing := [name for name in sides.weights if name not in own]:
            note_on(run, f" has no {missing[0]!r} events, and is left out of the comparison.")
        else:
            used.append(index)
    if lost := sorted(set(subjects) - {subjects[index] for index in used}):
        held = "both conditions" if len(sides.weights) == 2 else "all that is compared"
        note(f"Left out, with no run that holds {held}: subject {', '.join(lost)}.")
    return used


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


def _shared_space(
    runs: Sequence[RunSummary], unit: np.ndarray, within: np.ndarray | None, kind: str
) -> Space:
    """Keep the locations that enough units have. A unit's runs follow each other."""
    space, count = runs[0].space, int(unit[-1]) + 1
    units, latest = np.zeros((2, *space.inside.shape), dtype=np.int32)
    for run, own in zip(runs, unit, strict=True):
        units += run.inside & (latest <= own)
        latest[run.inside] = own + 1
    wanted = units > 0 if within is None else within
    inside = wanted & (units >= space.least_units(count))
    smallest = min(runs, key=lambda run: np.count_nonzero(run.inside))
    if not inside.any():
        if space.patchy:
            raise InputError(f"None of the mask's {space.noun} is usable in any run.")
        raise InputError(
            f"No location is usable in most of the {kind} (the fewest are in {smallest.name}); "
            "check that the runs are aligned and that their masks overlap."
        )
    lost, partial = int((wanted & ~inside).sum()), int((inside & (units < count)).sum())
    if (lost or partial) and not space.patchy:
        of = f"of {wanted.sum()} {space.noun} are missing from"
        parts = [f"{lost} {of} half of the {kind} or more, and are left out"] * bool(lost)
        parts += [f"{partial} {of} some {kind}, and are tested on the others"] * bool(partial)
        note(f"{'; '.join(parts)}. {smallest.name} has the fewest ({smallest.inside.sum()}).")
    return space.within(inside)


def _check_size(study: Study) -> None:
    columns = len(study.conditions) * study.basis.size
    if columns > MAX_COLUMNS or 12 * columns * study.size > MAX_BYTES:
        raise InputError(
            f"{len(study.conditions)} conditions x {study.basis.size} splines and {study.size} "
            f"locations are past the limits of {MAX_COLUMNS} columns and {MAX_BYTES >> 30} GB; "
            "use a smaller mask, fewer conditions or a wider --knot-spacing."
        )


def average_runs(study: Study) -> Moments:
    """Average the runs' cross-products, reading one run at a time."""
    columns = study.n_responses * study.basis.size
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
    if not study.complete:
        share = np.zeros(study.size)
        for weight, had in zip(study.weights, study.present, strict=True):
            share += weight * had
        total /= share[:, None]
        variance /= share**2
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
