"""One run's estimates: its noise, the matrix for that noise, and generalised least squares."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from ..matrix.effects import Hypothesis
from ..matrix.run_design import RunDesign, design_run
from ..matrix.run_model import RunModel
from ..model import whiten
from ..model.arrays import BoolArray, FloatArray
from ..model.noise.spectrum import centred
from ..model.run import Run
from ..model.subspaces import remove, svd, unit_columns
from ..options.matrix import FirstLevelOptions
from .detection import ByCandidate, Detection
from .estimates import Estimate
from .noise import NoiseGroup, autoregressive_groups, batches, spectral_groups
from .precision import Precision


def _estimators(columns: FloatArray, nuisance: FloatArray) -> FloatArray:
    """The rows that estimate each of the whitened ``columns``, beside the whitened nuisance."""
    rest = remove(np.linalg.qr(unit_columns(nuisance))[0], columns)
    scale = np.linalg.norm(columns, axis=0) + 1e-300
    left, values, right = svd(rest / scale)
    # What the run cannot tell apart gets a huge variance, and so no weight.
    return (right.T / np.maximum(values, 1e-7)) @ left.T / scale[:, None]


def _score_estimators(flexible: FloatArray, row: FloatArray) -> FloatArray:
    """From estimators by effect and basis function, those of a contrast's score for each function.

    That is its estimate times its information.
    """
    return np.asarray(np.linalg.pinv(np.tensordot(row, flexible, axes=1), rcond=1e-12)).T


def _root(covariance: FloatArray, power: float) -> FloatArray:
    values, vectors = linalg.eigh(covariance)
    return (vectors * np.maximum(values, 1e-12 * values[-1]) ** power) @ vectors.T


@dataclass(frozen=True, eq=False)
class RunFit:
    """A run with its matrix and its noise, from which any estimate follows."""

    model: RunModel
    design: RunDesign
    groups: list[NoiseGroup]
    data: NDArray[Any]
    keep: BoolArray
    #: The AR noise in which runs' precisions are compared.
    nominal: tuple[float, ...]

    def _effect_estimators(self, whitening: Any) -> FloatArray:
        columns = self.design.columns
        return columns.readout @ _estimators(whitening(columns.values), whitening(self.model.fixed))

    def _flexible_estimators(self, whitening: Any) -> FloatArray:
        """Effects by basis functions by scans."""
        columns = self.model.basis.columns
        rows = _estimators(
            whitening(columns.reshape(len(columns), -1)), whitening(self.model.fixed)
        )
        return rows.reshape(*columns.shape[1:], -1)

    def _nominal(self, series: FloatArray) -> FloatArray:
        return whiten(series, self.nominal)

    def _applied(self, estimators: list[FloatArray]) -> FloatArray:
        """Each group's whitened estimators, applied to its members: rows by locations."""
        found = np.empty((len(estimators[0]), self.data.shape[1]))
        for group, rows in zip(self.groups, estimators, strict=True):
            on_scans = group.transposed(rows.T).T
            for batch in batches(group.members, len(self.data)):
                series = centred(self.data.take(batch, axis=1), self.keep)
                found[:, batch] = on_scans.astype(series.dtype) @ series
        return found

    def _precision(self, weight: float, errors: list[tuple[float, float]]) -> Precision:
        sampling, pull, pulled = np.empty((3, self.data.shape[1]))
        for group, error in zip(self.groups, errors, strict=True):
            sampling[group.members], pull[group.members] = error
            pulled[group.members] = group.pulled
        return Precision.of_run(weight, sampling, pull, pulled)

    @cached_property
    def design_covariance(self) -> FloatArray:
        """The effects' covariance in the nominal noise, by which runs are weighted."""
        rows = self._effect_estimators(self._nominal)
        return rows @ rows.T

    def effects(self) -> FloatArray:
        """Effects by locations."""
        return self._applied([self._effect_estimators(group.whiten) for group in self.groups])

    def estimates(self) -> list[Estimate]:
        """Each of the design's contrasts."""
        if not (asked := self.design.hypotheses):
            return []
        effect, score = self._contrast_estimators(asked)
        # All rows at once, so that the data are read once.
        blocks = [*effect, *(rows for rows, _ in score.values())]
        values = self._applied([np.vstack(rows) for rows in zip(*blocks, strict=True)])
        found = np.split(values, np.cumsum([len(block[0]) for block in blocks])[:-1])
        scores = dict(zip(score, found[len(asked) :], strict=True))
        covariance, estimates = self.design_covariance, []
        for index, item in enumerate(asked):
            weight = len(item.weights) / np.sum(item.weights @ covariance * item.weights)
            estimate = self._estimate(item, effect[index], found[index], weight)
            if index in score:
                estimate = replace(
                    estimate, detection=self._detection(*score[index], scores[index])
                )
            estimates.append(estimate)
        return estimates

    def _contrast_estimators(
        self, asked: list[Hypothesis]
    ) -> tuple[list[list[FloatArray]], dict[int, tuple[list[FloatArray], float]]]:
        """By contrast and group, the rows for the effect; and for a t contrast, for its scores."""
        mixing, nominal = self.model.basis.mixing, self._flexible_estimators(self._nominal)
        effect: list[list[FloatArray]] = [[] for _ in asked]
        score: dict[int, tuple[list[FloatArray], float]] = {
            index: ([], np.sum((mixing @ _score_estimators(nominal, item.weights[0])) ** 2))
            for index, item in enumerate(asked)
            if item.kind == "t"
        }
        for group in self.groups:
            plain = self._effect_estimators(group.whiten)
            flexible = self._flexible_estimators(group.whiten)
            for index, item in enumerate(asked):
                rows = item.weights @ plain
                if item.kind == "F":
                    rows = _root(group.covariance(rows), -0.5) @ rows
                else:
                    own, information = _score_estimators(flexible, item.weights[0]), score[index][1]
                    # With the nominal information, a run counts by its design and not its noise.
                    score[index][0].append(own * information / np.sum((mixing @ own) ** 2))
                effect[index].append(rows)
        return effect, score

    def _estimate(
        self, item: Hypothesis, estimators: list[FloatArray], effect: FloatArray, weight: float
    ) -> Estimate:
        variances, errors = np.empty(effect.shape), []
        for group, rows in zip(self.groups, estimators, strict=True):
            weights, *error = group.variances(rows)
            variances[:, group.members] = weights @ group.levels
            errors.append((error[0], error[1]))
        variance = variances.mean(axis=0)
        if len(effect) > 1:
            effect = effect * np.sqrt(variance / np.where(variances > 0, variances, np.inf))
        names = self.design.responses.effects
        by_name = [
            {n: float(w) for n, w in zip(names, row, strict=True) if w} for row in item.weights
        ]
        precision = self._precision(weight, errors)
        return Estimate(item.name, item.kind, by_name, effect, variance, precision)

    def _detection(
        self, estimators: list[FloatArray], information: float, scores: FloatArray
    ) -> Detection:
        basis, pairs = self.model.basis, list(zip(self.groups, estimators, strict=True))
        covariance = np.sum([len(g.members) * g.covariance(rows) for g, rows in pairs], axis=0)
        covariance *= information / np.sum(basis.mixing @ covariance * basis.mixing)
        white = _root(covariance, -0.5) @ scores
        loadings = basis.mixing @ _root(covariance, 0.5)

        found = [group.variances(basis.mixing @ rows) for group, rows in pairs]
        typical = np.hstack(
            [part[0] * g.typical for part, g in zip(found, self.groups, strict=True)]
        )
        totals = np.maximum(typical.sum(axis=1, keepdims=True), 1e-300)
        left, values, _ = svd(typical / totals)
        axes = left[:, values >= 1e-3 * values[0]]
        maps = np.empty((axes.shape[1], scores.shape[1]))
        for group, (weights, _, _) in zip(self.groups, found, strict=True):
            maps[:, group.members] = axes.T @ (weights / totals) @ group.levels
        # Maps of size 1 let the loadings alone say what matters, when runs are joined.
        sizes = np.sqrt(np.mean(maps**2, axis=1)) + 1e-300
        return Detection(
            basis.candidates,
            basis.delays,
            ByCandidate(loadings, white.astype(np.float32)),
            ByCandidate(totals * axes * sizes, (maps / sizes[:, None]).astype(np.float32)),
            self._precision(information, [part[1:] for part in found]),
        )


def fit_run(model: RunModel, run: Run, options: FirstLevelOptions) -> RunFit:
    """Estimate the run's noise, and optimise its matrix."""
    data, keep, nominal = run.data, run.confounds.keep, options.nominal_ar
    if options.noise_model == "auto":
        parts, tr = list(run.space.parts.values()), float(np.diff(run.frame_times).mean())
        responses = model.basis.columns.reshape(len(data), -1)
        groups, ar = spectral_groups(data, parts, responses, model.fixed, keep, tr)
        design = design_run(model, replace(options, ar=ar if options.ar is None else nominal))
    else:
        design = design_run(model, replace(options, ar=nominal))
        order = 0 if options.noise_model == "ols" else int(options.noise_model[2:])
        groups = autoregressive_groups(data, design.matrix, order, options.ar_correction)
    return RunFit(model, design, groups, data, keep, nominal)
