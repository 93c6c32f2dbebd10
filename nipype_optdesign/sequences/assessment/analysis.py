"""The linear model that runs will be analysed with, and its contrasts' efficiencies."""

import copy
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from typing import Self

import numpy as np

from ...model import HRF, Contrast, double_gamma, parse_contrast
from ...model.arrays import BoolArray, FloatArray
from ...model.drift import parse_drift
from ...model.hrf import knots
from ...options.criteria import ScoringOptions
from ..criteria.bases import HRFBasis, chosen_hrf, with_changes
from ..criteria.information import RunTiming, run_information
from ..criteria.plan import InformationBlock

#: The drift model of our first and group levels, and of most other programs.
USUAL_FILTER = "cosine:128"
#: With more conditions than this, pairwise differences are listed only on request.
_MOST_FOR_PAIRS = 4
_SHAPE_GRID = (7, 5)


def analysed_drift(drift: str) -> str:
    """The high-pass filter of the analysis: the design's own, if it names one."""
    return drift if parse_drift(drift)[0] == "cosine" else USUAL_FILTER


class Analysis:
    """The runs are analysed jointly, each with its own drift.

    ``kinds`` sets blocks and modulators apart, which are compared only with their like. ``parts``
    has each regressor's part of a trial, and ``table`` the user's own responses.
    """

    def __init__(
        self,
        options: ScoringOptions,
        conditions: Sequence[str],
        kinds: Mapping[str, str] | None = None,
        parts: Mapping[str, str] | None = None,
        table: HRF | None = None,
    ) -> None:
        self.options, self.conditions = options, tuple(conditions)
        self.parts, self.table, self.hrf = dict(parts or {}), table, chosen_hrf(options, table)
        self.aims = [parse_contrast(text, conditions) for text in options.contrast]
        self.contrasts = self.aims or _default_contrasts(self.conditions, kinds or {})
        self.aims = self.aims or self.contrasts[: len(conditions)]
        if table is None:
            self.peaks = np.unique(np.linspace(*options.peak_range, _SHAPE_GRID[0]))
            self.onsets = np.unique(np.linspace(*options.onset_range, _SHAPE_GRID[1]))
            self.shapes = double_gamma(self.peaks[:, None], onset=self.onsets)
        else:
            times = knots(table.start, table.stop)
            peaks = times[np.abs(table(times)).argmax(axis=0)]
            self.peaks, self.onsets = np.sort(peaks), np.zeros(1)
            self.shapes = table.combined(np.eye(len(peaks))[:, np.argsort(peaks)])

    def filtered(self) -> Self:
        """The same under the analysis's high-pass filter."""
        other = copy.copy(self)
        other.options = replace(self.options, drift=analysed_drift(self.options.drift))
        return other

    def _matrices(self, run: RunTiming, hrf: HRF, functions: Sequence[range]) -> FloatArray:
        basis = HRFBasis(hrf)
        blocks = [InformationBlock(basis, own, self.options.ar) for own in functions]
        return run_information(blocks, self.options.drift, run, self.conditions)

    def information(self, runs: Sequence[RunTiming], hrf: HRF) -> FloatArray:
        """An array (runs, response functions, conditions, conditions)."""
        each = [range(k, k + 1) for k in range(hrf.n_functions)]
        return np.array([self._matrices(run, hrf, each) for run in runs])

    def usable(self, runs: Sequence[RunTiming], contrasts: Sequence[Contrast]) -> FloatArray:
        """1 where a run (column) has every condition of a contrast (row), else 0."""
        present = [set(run.events.trial_type) for run in runs]
        missing = np.array([[name not in own for name in self.conditions] for own in present])
        involved = np.array([contrast.weights != 0 for contrast in contrasts])
        return 1.0 - (involved @ missing.T)

    def _joined(
        self, runs: Sequence[RunTiming], contrasts: Sequence[Contrast], matrices: FloatArray
    ) -> Iterator[tuple[BoolArray, FloatArray, FloatArray]]:
        """The contrasts that use the same runs, their weights, and those runs' summed matrices."""
        usable = self.usable(runs, contrasts)
        weights = np.array([contrast.weights for contrast in contrasts])
        for chosen in {row.tobytes(): row for row in usable}.values():
            rows = (usable == chosen).all(axis=1)
            yield rows, weights[rows], np.tensordot(chosen, matrices, 1)

    def efficiencies(
        self, runs: Sequence[RunTiming], hrf: HRF, contrasts: Sequence[Contrast]
    ) -> FloatArray:
        """An array (contrasts, response functions), with 0 for what can't be estimated."""
        result = np.zeros((len(contrasts), hrf.n_functions))
        for rows, weights, total in self._joined(runs, contrasts, self.information(runs, hrf)):
            result[rows] = _efficiency(total, weights)
        return result

    @cached_property
    def _changing(self) -> HRF:
        return with_changes(self.hrf)

    def shared(self, runs: Sequence[RunTiming], contrasts: Sequence[Contrast]) -> FloatArray:
        """Each contrast's efficiency when all conditions share a response that must be learned.

        This is the linearised model of Kao et al. (2013) at equal heights: one column for a change
        of latency and one for a change of width, each summed over the conditions.
        """
        q, unit = len(self.conditions), np.eye(3)
        merge = np.hstack([np.kron(np.eye(q), unit[:, :1]), np.tile(unit[:, 1:], (q, 1))])
        matrices = [
            merge.T @ self._matrices(run, self._changing, [range(3)]) @ merge for run in runs
        ]
        result = np.zeros(len(contrasts))
        for rows, weights, total in self._joined(runs, contrasts, np.array(matrices)):
            result[rows] = _efficiency(total, np.pad(weights, ((0, 0), (0, 2))))[:, 0]
        return result

    def shares_found(self, runs: Sequence[RunTiming], shapes: HRF) -> FloatArray:
        """(contrasts, shapes): how much of an effect of each true shape the usual HRF finds."""
        both = HRF.stack([self.hrf, self.hrf, shapes])
        pairs = [range(0, k + 2, k + 1) for k in range(shapes.n_functions + 1)]
        crossed = np.array([self._matrices(run, both, pairs)[:, ::2, 1::2].copy() for run in runs])
        shares = np.zeros((len(self.contrasts), shapes.n_functions))
        for rows, c, total in self._joined(runs, self.contrasts, crossed):
            scale = np.sqrt(np.maximum(np.diag(total[0]), 1e-18))
            inverse = np.linalg.pinv(total[0] / np.outer(scale, scale), 1e-10, hermitian=True)
            found = ((c / scale) @ inverse / scale @ total[1:] * c).sum(axis=2)
            shares[rows] = (found / np.square(c).sum(axis=1)).T
        return shares

    def across_shapes(self, runs: Sequence[RunTiming]) -> FloatArray:
        """The A-efficiency of the contrasts aimed at, for each time to peak (row) and onset."""
        each = self.efficiencies(runs, self.shapes, self.aims)
        with np.errstate(divide="ignore"):
            return (1 / np.mean(1 / each, axis=0)).reshape(len(self.peaks), len(self.onsets))


def _default_contrasts(conditions: tuple[str, ...], kinds: Mapping[str, str]) -> list[Contrast]:
    singles = [Contrast(*pair) for pair in zip(conditions, np.eye(len(conditions)), strict=True)]
    groups = defaultdict(list)
    for single in singles:
        groups[kinds.get(single.name)].append(single)
    few = [group for group in groups.values() if len(group) <= _MOST_FOR_PAIRS]
    pairs = [pair for group in few for pair in combinations(group, 2)]
    return singles + [Contrast(f"{a.name} - {b.name}", a.weights - b.weights) for a, b in pairs]


def _efficiency(information: FloatArray, weights: FloatArray) -> FloatArray:
    """1 / c'M⁻c. Unlike a criterion, a contrast may be estimable in a singular model."""
    # Equal scales first, so that a modulation's units don't decide what counts as singular.
    scale = np.sqrt(np.einsum("fii->fi", information))
    scale[scale < 1e-9] = 1.0
    values, vectors = np.linalg.eigh(information / scale[:, :, None] / scale[:, None, :])
    loads = (weights @ (vectors / scale[:, :, None])).transpose(1, 0, 2) ** 2
    kept = values > 1e-10
    estimable = (loads * ~kept).sum(axis=2) < 1e-12 * loads.sum(axis=2)
    return estimable / (loads / np.where(kept, values, 1.0)).sum(axis=2)
