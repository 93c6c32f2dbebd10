"""From run summaries to each region's estimates, their errors, and the units' own values."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...model.groups.design import GroupDesign
from ...model.groups.parametric import missing_patterns
from ..fit.study import Study
from .alignment import CLEAR, Alignment, UnitFits, align, unit_precision
from .curves import N_BUMPS, curves_of
from .effects import ASPECTS, MEASURES, OWN, Effects, Timing
from .feedback import Feedback
from .measures import Measure, relative_height, side_measures
from .series import Equations, equations, run_series, trial_duration
from .subjects import LEAST_UNITS, UnitModel, two_sided_p

#: Regions are fitted in batches of about this many numbers.
_BATCH_VALUES = 4_000_000
#: One unit's response can be timed if its height is this many standard errors.
_OWN_CLEAR = 2.0
#: A latency whose standard error is past this share of the width could lie anywhere in the lobe.
_VAGUE = 0.3
_TIMES = ("latency", "width")


def measure_regions(
    study: Study,
    members: Any,
    design: GroupDesign | None = None,
    *,
    weights: np.ndarray | None = None,
    separate: bool = False,
    by_run: bool = True,
) -> Effects:
    """Measure the regions of ``members``, a sparse (regions, locations in use) of ones.

    ``weights`` are the units', as in the whole-brain test. With ``separate``, the conditions
    outside the contrast may each differ in timing. Without ``by_run``, no run has values.
    """
    count, units = members.shape[0], len(study.units)
    model = UnitModel.of(design, units)
    weights = np.ones(units) if weights is None else weights
    shapes = Effects.shapes(len(model.gaps), units, len(study.runs) * by_run, study.basis.size)
    arrays = {name: np.full((count, *shape), np.nan) for name, shape in shapes.items()}
    arrays["timing"] = np.full(count, Timing.UNCOVERED)
    arrays["present"] = np.zeros((count, units), dtype=bool)
    effects = Effects(**arrays)
    if not members.nnz:
        return effects

    series = run_series(study, members)
    sides, duration = 2 - study.sides.against_rest, trial_duration(study)
    term = design is not None and bool(design.question.tested)
    absent = ~np.array([run.present for run in series])
    for present, where in missing_patterns(np.eye(len(series)), absent):
        has = model.usable(np.isin(np.arange(units), study.unit[present]))
        # A few units of many would turn the question into one about themselves.
        if has.sum() < min(units, LEAST_UNITS):
            continue
        used, among = np.flatnonzero(present & has[study.unit]), model.among(has)
        runs, unit = [series[index] for index in used], (np.cumsum(has) - 1)[study.unit[used]]
        columns = runs[0].design.shape[1]
        size = len(runs) * columns * (3 * columns // study.basis.size + N_BUMPS)
        for regions in np.array_split(
            where, min(len(where) * size // _BATCH_VALUES + 1, len(where))
        ):
            data = equations(runs, unit, regions)
            fit = align(curves_of(study.basis), data, among, weights[has], sides, separate)
            batch = _Batch(fit, data, among, weights[has], sides, duration, term)
            own = np.ix_(regions, has)
            for name, values in batch.tests(sum(run.dof for run in runs)).items():
                arrays[name][own if name == "influence" else regions] = values
            effects.timing[regions], effects.present[own] = batch.timing, True
            effects.unit_values[own] = batch.own_values(batch.units, data, fit.place)
            effects.responses.swapaxes(1, 2)[own] = batch.responses()
            if by_run:
                each = equations(runs, np.arange(len(runs)), regions)
                values, effects.agreement[regions] = batch.by_run(each, unit)
                effects.run_values[np.ix_(regions, used)] = values
    return effects


@dataclass(frozen=True)
class _Batch:
    """Regions that the same runs have."""

    fit: Alignment
    data: Equations
    model: UnitModel
    weights: np.ndarray
    sides: int
    duration: float
    #: Whether a term is tested, and not the mean.
    term: bool

    @cached_property
    def units(self) -> UnitFits:
        return self.fit.fit_units(self.data)

    @cached_property
    def feedback(self) -> Feedback:
        return Feedback.of(self.fit, self.data, self.units, self.model, self.weights, self.sides)

    @cached_property
    def each_side(self) -> list[dict[str, Measure]]:
        return [side_measures(self.fit, k, self.duration) for k in range(self.sides)]

    @cached_property
    def measures(self) -> dict[str, Measure]:
        if self.sides == 1:
            return self.each_side[0]
        first, second = self.each_side
        measures = {name: first[name].plus(second[name], 1, -1) for name in OWN}
        if self.term:
            measures["relative_height"] = relative_height(
                self.fit, first["height"], second["height"]
            )
            for name in ("height", "latency"):
                measures[f"common_{name}"] = first[name].plus(second[name], 0.5, 0.5)
        return measures

    @cached_property
    def timing(self) -> np.ndarray:
        signs = np.sign(self.model.cells.T @ self.fit.heights[:, self.fit.place, : self.sides])
        opposite = (signs[..., 0] != signs[..., -1]).any(axis=1)
        clear, place = self.fit.clear[:, : self.sides].all(axis=1), self.fit.place
        for side in self.each_side:
            variance = side["latency"].noise(self.units, place) * self.data.noise
            errors = ((1 / variance) @ self.model.cells) ** -0.5
            clear &= errors.max(axis=1) < _VAGUE * side["width"].offset.mean(axis=1)
        reasons = [Timing.WEAK, Timing.OPPOSITE, Timing.UNSETTLED]
        return np.select([~clear, opposite, ~self.feedback.settled], reasons, Timing.TIMED)

    def _known(self, name: str) -> np.ndarray:
        """In which regions a measure means something."""
        if name in _TIMES:
            return np.asarray(self.timing == Timing.TIMED)
        if name in ("relative_height", "common_latency"):
            total = self.measures["common_height"].values(self.units, self.fit.place)
            means = self.model.cell_means().contrasts(total, self.weights)
            p = two_sided_p(means.estimate, np.square(means.influence).sum(axis=-1), means.dof)
            return np.asarray((p < CLEAR).all(axis=1) & self.fit.clear[:, :2].any(axis=1))
        return np.ones(len(self.timing), dtype=bool)

    def tests(self, noise_dof: int) -> dict[str, np.ndarray]:
        """The estimates, with errors that allow for the HRF's having been learned."""
        fit, units, model = self.fit, self.units, self.model
        precision = unit_precision(self.data, self.weights)
        covariance = fit.bump_covariance(units, precision)
        scores = precision[..., None] * units.score
        moves = model.by_block(covariance @ (scores - scores.mean(axis=1)[:, None]).swapaxes(1, 2))
        results = np.full((4, len(scores), len(model.gaps), len(MEASURES)), np.nan)
        influences = np.full((*precision.shape, len(ASPECTS)), np.nan)
        for name, measure in self.measures.items():
            values = measure.values(units, fit.place)
            weights = self.weights / measure.variance[:, fit.place]
            found = model.contrasts(values, weights)
            pull = found.weights @ measure.sensitivity(units, fit.place)
            if len(self.weights) < LEAST_UNITS:
                noise = measure.noise(units, fit.place) * self.data.noise
                variance = (np.square(found.weights) @ noise[..., None])[..., 0]
                variance += np.sum(pull @ covariance * pull, axis=-1)
                dof, influence = np.full(variance.shape, noise_dof), np.nan * found.influence
            else:
                fed = model.contrasts(measure.values(self.feedback.units, fit.place), weights)
                each = np.array([found.influence, fed.influence]) + pull @ moves
                plain, amplified = np.square(each).sum(axis=-1, keepdims=True)
                # The feedback is itself noisy, so it may widen an interval but never narrow it.
                dof, influence = found.dof, np.where(amplified > plain, each[1], each[0])
                # The second part is for what the data leave to the HRF's prior.
                variance = np.square(influence).sum(-1) + np.square(pull @ covariance).sum(-1)
            known = self._known(name)[:, None] & np.isfinite(found.estimate * dof)
            p = self._p(name, two_sided_p(found.estimate, variance, dof))
            own = np.where(known, [found.estimate, np.sqrt(variance), dof, p], np.nan)
            results[..., MEASURES.index(name)] = own
            if name in ASPECTS:
                strongest = np.nan_to_num(own[3], nan=1).argmin(axis=1)
                shares = (influence / (own[1][..., None] + 1e-300))[np.arange(len(p)), strongest]
                influences[..., ASPECTS.index(name)] = shares[:, model.block]
        named = zip(("estimate", "error", "dof", "p"), results, strict=True)
        return {**dict(named), "influence": influences}

    def _p(self, name: str, p: np.ndarray) -> np.ndarray:
        if self.term:
            return np.asarray(np.maximum(p, self._score_p(name))) if name in _TIMES else p
        if name in _TIMES:
            return p if self.sides == 2 else np.nan * p  # a time to peak of 0 is no hypothesis
        # Where nothing responds, an HRF learned from one side's noise would make its p too small.
        evidence = self.fit.evidence[:, : self.sides, 0]
        alone = (evidence < CLEAR).sum(axis=1) == 1
        return np.asarray(np.maximum(p, np.where(alone, evidence.min(axis=1), 0)[:, None]))

    @cached_property
    def _null(self) -> "_Batch":
        """The same, about delays and widths on whose difference the term has no effect."""
        warps = self.fit.warps.copy()
        signs = np.array([1.0, -1.0])[: self.sides]
        gaps = warps[..., : self.sides] @ signs
        usual = np.average(gaps[..., self.fit.place], axis=-1, weights=self.weights, keepdims=True)
        warps[..., : self.sides] -= (gaps - usual)[..., None] * signs / self.sides
        return replace(self, fit=replace(self.fit, warps=warps))

    def _score_p(self, name: str) -> np.ndarray:
        """Where two timings fit about equally well, each group may settle on another by chance.

        Their own errors don't show that. About one timing for all, the groups are alike again.
        """
        measure, place = self._null.measures[name], self.fit.place
        values = measure.values(self._null.units, place)
        found = self.model.contrasts(values, self.weights / measure.variance[:, place])
        return two_sided_p(found.estimate, np.square(found.influence).sum(axis=-1), found.dof)

    def own_values(self, fits: UnitFits, data: Equations, place: np.ndarray) -> np.ndarray:
        """(regions, units, `OWN`). A unit is timed by its own height, if that is clear."""
        total = np.zeros((*data.noise.shape, len(OWN)))
        for side, measures in enumerate(self.each_side):
            usual, height = self.fit.heights[:, place, side], fits.values[..., side]
            error = np.sqrt(fits.covariance[..., side, side] * data.noise)
            clear = (height * np.sign(usual) > _OWN_CLEAR * error) & self._known("latency")[:, None]
            ratio = usual / np.where(clear, height, np.nan)
            # A derivative stands for a shift only while that is small beside the response.
            reach = measures["width"].offset[:, place]
            ratio[np.abs(ratio * measures["latency"].departures(fits, place)) > reach] = np.nan
            for index, name in enumerate(OWN):
                change = measures[name].departures(fits, place) * (ratio if name in _TIMES else 1)
                total[..., index] += (-1) ** side * (measures[name].offset[:, place] + change)
        return total

    def by_run(self, data: Equations, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each run's own values, and for each aspect the agreement of a unit's runs."""
        place = self.fit.place[unit]
        fits = self.fit.fit_units(data, place)
        agreement = [
            np.where(self._known(name), _intraclass(values, unit, self.model.cell), np.nan)
            for name in ASPECTS
            for values in [self.measures[name].values(fits, place)]
        ]
        return self.own_values(fits, data, place), np.transpose(agreement)

    def responses(self) -> np.ndarray:
        """(regions, units, 2, splines): each unit's fit, and the smooth part of what it leaves."""
        basis, data = self.fit.curves.basis, self.data
        columns = self.fit.columns[..., :-N_BUMPS][:, self.fit.place]
        fitted = (columns @ self.units.values[:, :, None, :, None]).reshape(data.cross.shape)
        own = self.sides * basis.size
        left = data.cross[..., :own] - (data.gram[:, :own] @ fitted[..., None])[..., 0]
        gram = data.gram[:, :own, :own]
        penalty = np.kron(np.eye(self.sides), 0.01 * basis.gram + 0.1 * basis.roughness)
        level = np.linalg.norm(gram, axis=(1, 2), keepdims=True) / np.linalg.norm(basis.gram, 2)
        rest = np.linalg.solve(gram + level * penalty, left.transpose(1, 2, 0)).transpose(2, 0, 1)
        curves = (fitted[..., :own] + rest).reshape(*left.shape[:2], self.sides, -1)
        return np.pad(curves, ((0, 0), (0, 0), (0, 2 - self.sides), (0, 0)))


def _intraclass(values: np.ndarray, unit: np.ndarray, cell: np.ndarray) -> np.ndarray:
    """ICC(1,1) of (regions, runs), among the units with several runs, within the tested cells."""
    repeated = np.bincount(unit)[unit] > 1
    values, unit = values[:, repeated], unit[repeated]
    units, cells, runs = len(set(unit)), len(set(cell[unit])), len(unit)
    if units - cells < LEAST_UNITS - 1:
        return np.full(len(values), np.nan)

    def means(labels: np.ndarray) -> np.ndarray:
        member = labels[:, None] == np.unique(labels)
        return np.asarray(values @ (member / member.sum(axis=0)) @ member.T)

    own = means(unit)
    within = np.square(values - own).sum(axis=1) / (runs - units)
    between = np.square(own - means(cell[unit])).sum(axis=1) / (units - cells)
    return np.asarray((between - within) / (between + (runs / units - 1) * within + 1e-300))
