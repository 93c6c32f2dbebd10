"""Estimates from runs that share an HRF in each location."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add, itemgetter

import numpy as np

from ...model.arrays import BoolArray, FloatArray, IntArray
from ...model.space import Space
from ..contrasts import Question
from ..estimates import Estimate
from ..fit import RunFit, RunRecord, frame_estimators
from ..noise import NoiseGroup
from ..precision import Precision
from ..variances import ByCandidate, candidate_variances, matrix_power
from .evidence import InNoise, Tested, evidence
from .model import Projected, SharedModel
from .weighing import Weighing

#: The variance is scaled so that t follows the test once its square is well above this; and it is
#: never scaled down by more than that.
_NEAR_ZERO, _LEAST_SCALING = 0.25, 1 / 3


class _Noise:
    """A run's groups, and the rows that gave their coefficients."""

    def __init__(self, fit: RunFit) -> None:
        self.fit = fit

    @cached_property
    def groups(self) -> list[NoiseGroup]:
        return self.fit.noise.groups()

    @cached_property
    def _rows(self) -> list[FloatArray]:
        frame, nuisance = self.fit.frame, self.fit.nuisance
        return [frame_estimators(g.whiten, frame, nuisance).astype("f") for g in self.groups]

    def variances(self, estimators: FloatArray, weight: float) -> tuple[ByCandidate, Precision]:
        single = estimators.astype(np.float32)
        return candidate_variances(self.groups, (single @ rows for rows in self._rows), weight)


@dataclass(frozen=True, eq=False)
class _Block:
    """Locations that have the same runs, and that learn a prior from each other."""

    fits: list[RunFit]
    noises: list[_Noise]
    #: For each run, where they lie among its own locations.
    places: list[IntArray | slice]

    @cached_property
    def _weighed(self) -> tuple[Weighing, FloatArray]:
        # A long event shows its response's size, but hardly how that splits into the HRF's height
        # and width. So all candidates are scaled to give a typical event the same peak.
        peaks = np.mean([fit.basis.trial_peaks for fit in self.fits], axis=0)
        runs = [
            Projected(
                fit.effects,
                fit.design,
                fit.basis.mixing / peaks[:, None],
                np.asarray(fit.coefficients)[:, place],
                np.asarray(fit.noise_variance)[place],
            )
            for fit, place in zip(self.fits, self.places, strict=True)
        ]
        model = SharedModel.of(runs, self.fits[0].basis.prior)
        values, noise = model.joined(runs)
        return Weighing(model, values), noise

    def effect(self, question: Question) -> tuple[FloatArray, float]:
        """A t contrast's effect, and its precision in noise of size 1."""
        weighing, noise = self._weighed
        rows = question.rows(weighing.model.effects)
        effect = weighing.effects(rows)[0] * weighing.enlargement * noise
        return effect, Tested(weighing.model, "t", rows).weight

    def _variances(self, tested: Tested) -> tuple[ByCandidate, Precision]:
        """Those of the tested axes, in units of the joined noise."""
        noise, variances, precisions = self._weighed[1], [], []
        for run, place, frame in zip(self.noises, self.places, tested.model.frames, strict=True):
            axes = tested.axes.reshape(-1, frame.shape[1]) @ frame.T
            own, precision = run.variances(axes, tested.weight * np.sum(axes**2) / len(axes))
            variances.append(replace(own, maps=own.maps[:, place]))
            precisions.append(precision.moved(itemgetter((..., place))))
        total, unit = reduce(add, variances), np.mean(noise**2) + 1e-300
        scale = np.where(noise > 0, noise**2 / unit, np.inf).astype(np.float32)
        return ByCandidate(total.loadings / unit, total.maps / scale), reduce(add, precisions)

    def estimates(self, asked: Sequence[Question]) -> list[Estimate]:
        (weighing, noise), model = self._weighed, self._weighed[0].model
        tests = [Tested(model, item.kind, item.rows(model.effects)) for item in asked]
        variances, precisions = zip(*map(self._variances, tests), strict=True)
        in_noise = zip(tests, variances, precisions, strict=True)
        found = evidence(weighing, [InNoise(t, v, p.dof) for t, v, p in in_noise])
        rows = [_reported(test, weighing.prior) for test in tests]
        effects, delay = weighing.means(np.vstack(rows), self.fits[0].basis.delays[model.chosen])
        by_contrast = np.split(effects, np.cumsum(list(map(len, rows)))[:-1])
        unit, estimates = weighing.enlargement * noise, []
        for item, effect, (statistic, variance), precision in zip(
            asked, by_contrast, found, precisions, strict=True
        ):
            squared = np.sum(effect**2, axis=0) / variance
            scaling = np.maximum(
                (squared + _NEAR_ZERO) / (statistic**2 + _NEAR_ZERO), _LEAST_SCALING
            )
            test = statistic**2 / len(effect) if item.kind == "F" else statistic
            estimates.append(
                Estimate(
                    item.name,
                    item.kind,
                    item.weights,
                    effect * unit,
                    variance * scaling * unit**2,
                    precision,
                    len(self.fits),
                    learned=np.array([test * (noise > 0), delay]),
                )
            )
        return estimates


def _reported(tested: Tested, prior: FloatArray) -> FloatArray:
    """The contrast's rows; several are made uncorrelated and equally precise."""
    if len(tested.rows) == 1:
        return tested.rows
    usual = prior @ tested.model.estimators(tested.rows)
    return matrix_power(usual @ usual.T * tested.weight, -0.5) @ tested.rows


class SharedRuns:
    """Runs with the same candidates, at the locations of ``space``."""

    def __init__(self, records: Sequence[RunRecord], space: Space) -> None:
        self.records, self.space = records, space

    def _blocks(self) -> Iterator[tuple[_Block, BoolArray, BoolArray]]:
        """Each block, its locations, and those of them that no further run has."""
        space, noises = self.space, [_Noise(record.fit) for record in self.records]
        present = np.array([record.space.inside[space.inside] for record in self.records])
        patterns = np.unique(present.T, axis=0) if space.patchy else present[:, :1].T
        for pattern in filter(np.any, patterns):
            runs = np.flatnonzero(pattern).tolist()
            for part in space.parts.values():
                pool = part & present[runs].all(axis=0)
                if not (own := pool & ~present[~pattern].any(axis=0)).any():
                    continue
                wanted = space.spread(pool)
                found = [wanted[self.records[run].space.inside] for run in runs]
                places = [slice(None) if at.all() else np.flatnonzero(at) for at in found]
                chosen = [noises[run] for run in runs]
                yield _Block([noise.fit for noise in chosen], chosen, places), pool, own

    def effect(self, question: Question) -> tuple[FloatArray, FloatArray]:
        """A t contrast's effect, and the weight that it has beside other runs'."""
        effect, weight = np.zeros((2, self.space.size))
        for block, pool, own in self._blocks():
            values, weight[own] = block.effect(question)
            effect[own] = values[own[pool]]
        return effect, weight

    def estimates(self, asked: Sequence[Question]) -> list[Estimate]:
        pieces: list[list[Estimate]] = [[] for _ in asked]
        for block, pool, own in self._blocks():
            for found, estimate in zip(pieces, block.estimates(asked), strict=True):
                found.append(estimate.placed(own[pool], own))
        return [replace(reduce(_side_by_side, own), n_runs=len(self.records)) for own in pieces]


def _side_by_side(first: Estimate, second: Estimate) -> Estimate:
    """Two estimates of different locations."""
    assert first.learned is not None and second.learned is not None
    return replace(
        first,
        effect=first.effect + second.effect,
        variance=first.variance + second.variance,
        precision=first.precision + second.precision,
        learned=first.learned + second.learned,
    )
