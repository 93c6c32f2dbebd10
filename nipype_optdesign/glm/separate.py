"""Estimates from one run's optimal matrix, in which each condition has its own response."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..model import whiten
from ..model.arrays import FloatArray
from ..model.subspaces import remove, svd, unit_columns
from .contrasts import Question
from .detection import CandidateScores
from .estimates import Estimate
from .fit import RunFit
from .noise import NoiseGroup
from .variances import ByCandidate, candidate_variances, matrix_power, run_precision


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


@dataclass(frozen=True, eq=False)
class SeparateFit:
    """A fit that has an optimal matrix."""

    fit: RunFit

    @cached_property
    def groups(self) -> list[NoiseGroup]:
        return self.fit.noise.groups()

    def _effect_estimators(self, whitening: Any) -> FloatArray:
        matrix, readout = self.fit.matrix.matrix, self.fit.matrix.readout
        return readout @ _estimators(*np.hsplit(whitening(matrix), [readout.shape[1]]))

    def _flexible_estimators(self, whitening: Any) -> FloatArray:
        """Effects by basis functions by scans."""
        columns = self.fit.basis.columns
        rows = _estimators(
            whitening(columns.reshape(len(columns), -1)), whitening(self.fit.nuisance)
        )
        return rows.reshape(*columns.shape[1:], -1)

    def _nominal(self, series: FloatArray) -> FloatArray:
        return whiten(series, self.fit.nominal)

    def _applied(self, estimators: list[FloatArray]) -> FloatArray:
        """Each group's whitened estimators, applied to its members: rows by locations."""
        fitted = np.asarray(self.fit.coefficients)
        found = np.empty((len(estimators[0]), fitted.shape[1]))
        for group, rows in zip(self.groups, estimators, strict=True):
            on_frame = rows @ group.whiten(self.fit.frame)
            found[:, group.members] = on_frame @ fitted[:, group.members]
        return found

    def weight(self, rows: FloatArray) -> float:
        """A contrast's precision in the nominal noise, by which runs are weighted."""
        return float(len(rows) / np.sum((rows @ self.nominal_estimators) ** 2))

    @cached_property
    def nominal_estimators(self) -> FloatArray:
        return self._effect_estimators(self._nominal)

    def effect(self, row: FloatArray) -> FloatArray:
        """A t contrast's effect, and no more."""
        return self._applied([row @ self._effect_estimators(g.whiten) for g in self.groups])[0]

    def estimates(self, asked: Sequence[Question]) -> list[Estimate]:
        effect, score = self._contrast_estimators(asked)
        blocks = [*effect, *(rows for rows, _ in score.values())]
        values = self._applied([np.vstack(rows) for rows in zip(*blocks, strict=True)])
        found = np.split(values, np.cumsum([len(block[0]) for block in blocks])[:-1])
        scores = dict(zip(score, found[len(asked) :], strict=True))
        estimates = []
        for index, item in enumerate(asked):
            estimate = self._estimate(item, effect[index], found[index])
            if index in score:
                estimate = replace(estimate, scores=self._scores(*score[index], scores[index]))
            estimates.append(estimate)
        return estimates

    def _contrast_estimators(
        self, asked: Sequence[Question]
    ) -> tuple[list[list[FloatArray]], dict[int, tuple[list[FloatArray], float]]]:
        """By contrast and group, the rows for the effect; and for a t contrast, for its scores."""
        mixing, nominal = self.fit.basis.mixing, self._flexible_estimators(self._nominal)
        weights = [item.rows(self.fit.effects) for item in asked]
        effect: list[list[FloatArray]] = [[] for _ in asked]
        score: dict[int, tuple[list[FloatArray], float]] = {
            index: ([], np.sum((mixing @ _score_estimators(nominal, weights[index][0])) ** 2))
            for index, item in enumerate(asked)
            if item.kind == "t"
        }
        for group in self.groups:
            plain = self._effect_estimators(group.whiten)
            flexible = self._flexible_estimators(group.whiten)
            for index, item in enumerate(asked):
                rows = weights[index] @ plain
                if item.kind == "F":
                    rows = matrix_power(group.covariance(rows), -0.5) @ rows
                else:
                    own, information = (
                        _score_estimators(flexible, weights[index][0]),
                        score[index][1],
                    )
                    # With the nominal information, a run counts by its design and not its noise.
                    score[index][0].append(own * information / np.sum((mixing @ own) ** 2))
                effect[index].append(rows)
        return effect, score

    def _estimate(
        self, item: Question, estimators: list[FloatArray], effect: FloatArray
    ) -> Estimate:
        variances, errors = np.empty(effect.shape), []
        for group, rows in zip(self.groups, estimators, strict=True):
            weights, *error = group.variances(rows)
            variances[:, group.members] = weights @ group.levels
            errors.append((error[0], error[1]))
        variance = variances.mean(axis=0)
        if len(effect) > 1:
            effect = effect * np.sqrt(variance / np.where(variances > 0, variances, np.inf))
        precision = run_precision(self.groups, self.weight(item.rows(self.fit.effects)), errors)
        return Estimate(item.name, item.kind, item.weights, effect, variance, precision)

    def _scores(
        self, estimators: list[FloatArray], information: float, scores: FloatArray
    ) -> CandidateScores:
        basis, pairs = self.fit.basis, list(zip(self.groups, estimators, strict=True))
        covariance = np.sum([len(g.members) * g.covariance(rows) for g, rows in pairs], axis=0)
        covariance *= information / np.sum(basis.mixing @ covariance * basis.mixing)
        white = matrix_power(covariance, -0.5) @ scores
        loadings = basis.mixing @ matrix_power(covariance, 0.5)
        variances, precision = candidate_variances(
            self.groups, (basis.mixing @ rows for rows in estimators), information
        )
        by_candidate = ByCandidate(loadings, white.astype(np.float32))
        return CandidateScores(basis.candidates, basis.delays, by_candidate, variances, precision)
