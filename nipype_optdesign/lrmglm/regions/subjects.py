"""The group model over each unit's values, with variances that assume no equal spread."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import stdtr

from ...model.groups.design import GroupDesign

#: Fewer units say too little about their own spread, so the noise within runs takes its place.
LEAST_UNITS = 3


@dataclass(frozen=True)
class Contrasts:
    """Estimates, (..., comparisons), and what each independent block adds to their error."""

    estimate: np.ndarray
    #: The weight of each unit in each estimate.
    weights: np.ndarray
    #: (..., comparisons, blocks); the squares sum to the variance.
    influence: np.ndarray
    dof: np.ndarray


@dataclass(frozen=True)
class UnitModel:
    """``combine @ values`` is regressed on ``combine @ matrix``; ``gaps`` weigh the result."""

    matrix: np.ndarray
    combine: np.ndarray
    gaps: np.ndarray
    #: Each unit's subject or family. Blocks are independent, and their units need not be.
    block: np.ndarray
    #: Each unit's levels of the tested factors, as a number.
    cell: np.ndarray
    #: The tested number in standard deviations, if there is one.
    covariate: np.ndarray | None = None

    @classmethod
    def of(cls, design: GroupDesign | None, count: int) -> Self:
        """The question that a design asks of ``count`` units; with none, their mean."""
        if design is None:
            return cls.mean(np.arange(count))
        question, covariate = design.question, None
        if question.covariate:
            values = np.asarray(question.columns[question.covariate], dtype=float)
            covariate = (values - values.mean()) / values.std()
        return cls(
            design.matrix,
            design.combine,
            design.scale * (design.ends[:, 0] - design.ends[:, 1]) @ design.matrix,
            _numbered(question.blocks or question.subjects),
            _numbered(question.cells()),
            covariate,
        )

    @classmethod
    def mean(cls, blocks: object) -> Self:
        """The mean of units, each of which has a label for its block."""
        block = _numbered(blocks)
        ones = np.ones((len(block), 1))
        return cls(ones, np.eye(len(block)), ones[:1], block, np.zeros(len(block), dtype=int))

    def usable(self, present: np.ndarray) -> np.ndarray:
        """The units of those observations that need only the units that are present."""
        touches = self.combine != 0
        return np.asarray(touches[~touches[:, ~present].any(axis=1)].any(axis=0))

    def among(self, units: np.ndarray) -> Self:
        """The same question, of the `usable` units."""
        whole = ~self.combine[:, ~units].any(axis=1)
        return replace(
            self,
            matrix=self.matrix[units],
            combine=self.combine[whole][:, units],
            block=_numbered(self.block[units]),
            cell=_numbered(self.cell[units]),
            covariate=None if self.covariate is None else self.covariate[units],
        )

    @property
    def cells(self) -> np.ndarray:
        """(units, cells) of ones and zeros."""
        return np.asarray(np.eye(self.cell.max() + 1)[self.cell])

    @property
    def trend(self) -> np.ndarray:
        """The columns along which the tested term may move the responses."""
        if self.covariate is None:
            return self.cells
        return np.hstack([self.cells, self.cells * self.covariate[:, None]])

    def cell_means(self) -> Self:
        """The model that estimates each cell's mean."""
        cells = self.cells
        return replace(self, matrix=cells, combine=np.eye(len(cells)), gaps=np.eye(cells.shape[1]))

    def by_block(self, values: np.ndarray) -> np.ndarray:
        """Sum over each block's units, along the last axis."""
        return _summed(values, self.block)

    def contrasts(self, values: np.ndarray, precision: np.ndarray) -> Contrasts:
        """Weighted least squares on (..., units). An estimate that these units can't give is NaN.

        Residuals are corrected for leverage, and the degrees of freedom are Satterthwaite's: a mean
        gets Student's t, and two groups Welch's standard error.
        """
        design, block = self.combine @ self.matrix, self.block[(self.combine != 0).argmax(axis=1)]
        precision = np.maximum(precision / (precision.max(axis=-1, keepdims=True) + 1e-300), 1e-6)
        weight = 1 / ((1 / precision) @ np.square(self.combine).T)
        weighted = design.T * weight[..., None, :]
        inverse = np.linalg.pinv(weighted @ design, 1e-11, hermitian=True)
        solve, observed = inverse @ weighted, values @ self.combine.T
        residuals = observed - (design @ (solve @ observed[..., None]))[..., 0]
        rows = self.gaps @ solve
        estimable = np.abs(rows @ design - self.gaps).max(axis=-1) <= 1e-4 * np.abs(self.gaps).max()

        shares = _summed(np.square(rows) / weight[..., None, :], block)
        pull = _summed(rows[..., None, :] * design.T, block)
        leverage = np.sum(pull * (inverse[..., None, :, :] @ pull), axis=-2) / (shares + 1e-300)
        counts = shares > 1e-9 * shares.sum(axis=-1, keepdims=True)
        free = np.where(counts, np.maximum(1 - leverage, 1e-12), 1)
        dof = shares.sum(axis=-1) ** 2 / (np.sum(shares**2 / free, axis=-1) + 1e-300)
        return Contrasts(
            np.where(estimable, (rows @ observed[..., None])[..., 0], np.nan),
            rows @ self.combine,
            _summed(rows * residuals[..., None, :], block) / np.sqrt(free),
            # A block that alone decides a coefficient leaves no residual to judge it by.
            np.where(free.min(axis=-1) > 1e-6, dof, np.nan),
        )


def two_sided_p(estimate: np.ndarray, variance: np.ndarray, dof: np.ndarray) -> np.ndarray:
    return np.asarray(2 * stdtr(dof, -np.abs(estimate) / np.sqrt(variance + 1e-300)))


def _numbered(labels: object) -> np.ndarray:
    return np.unique(np.asarray(labels), return_inverse=True)[1].ravel()


def _summed(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Sum the last axis by labels that count from 0, and leave none out."""
    order = np.argsort(labels, kind="stable")
    starts = np.flatnonzero(np.diff(labels[order], prepend=-1))
    return np.asarray(np.add.reduceat(values[..., order], starts, axis=-1))
