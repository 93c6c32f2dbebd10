"""The constrained problem, its objective and its gradients (Pendse 2010, eq. 19-30, 40-41)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag, solve_triangular

from ...errors import InputError
from ...model.arrays import FloatArray
from ...model.subspaces import as_columns, complement, finite, has_full_rank
from ..candidates import Candidates

MAX_COLUMNS = 1000


def _check_columns(n_columns: int, n_scans: int) -> None:
    most = min(n_scans - 1, MAX_COLUMNS)
    if not 1 <= n_columns <= most:
        raise InputError(
            f"A design for {n_scans} scans can have 1 to {most} columns, not {n_columns}."
        )


@dataclass(frozen=True, eq=False)
class Problem:
    """Find the design Z and contrasts c with the least G_φ, subject to ZA = B and Cc = d.

    Build one with `standard` or `constrained`.

    Attributes:
        candidates: The models that may be true.
        column_map: A, columns by constraints.
        column_values: B, scans by constraints.
        contrast_map: C, constraints by columns.
        contrast_values: d, constraints by contrasts.
        hidden_dof: Residual degrees of freedom beyond rows minus columns, for a problem
            stated in fewer coordinates than it has scans, or (if negative) with columns
            projected out.
    """

    candidates: Candidates
    column_map: FloatArray
    column_values: FloatArray
    contrast_map: FloatArray
    contrast_values: FloatArray
    hidden_dof: int = 0

    def __post_init__(self) -> None:
        n_scans, n_contrasts = len(self.candidates.signals), self.candidates.targets.shape[1]
        _check_columns(self.n_columns, n_scans + self.hidden_dof)
        if self.column_values.shape != (n_scans, self.column_map.shape[1]):
            raise InputError(f"In ZA = B, B needs {n_scans} rows and as many columns as A.")
        if self.contrast_map.shape[1] != self.n_columns:
            raise InputError(f"In Cc = d, C needs {self.n_columns} columns.")
        if self.contrast_values.shape != (len(self.contrast_map), n_contrasts):
            raise InputError(
                f"In Cc = d, d needs as many rows as C and {n_contrasts} column(s), one a contrast."
            )
        for name, matrix in (
            ("the columns of A", self.column_map),
            ("the fixed columns B", self.column_values),
            ("the rows of C", self.contrast_map.T),
        ):
            if not has_full_rank(matrix):
                raise InputError(f"{name} are zero or depend on each other; remove the spare ones.")
        if self.has_fixed_contrasts and not self.contrast_values.any(axis=0).all():
            raise InputError("A contrast is fixed at zero; give it a non-zero weight.")

    @classmethod
    def constrained(
        cls,
        candidates: Candidates,
        n_columns: int,
        *,
        columns: tuple[ArrayLike, ArrayLike] | None = None,
        contrasts: tuple[ArrayLike, ArrayLike] | None = None,
        hidden_dof: int = 0,
    ) -> Self:
        """State general constraints: `columns` is (A, B) and `contrasts` is (C, d)."""
        n_scans, n_contrasts = len(candidates.signals), candidates.targets.shape[1]
        _check_columns(n_columns, n_scans + hidden_dof)
        columns = columns or (np.zeros((n_columns, 0)), np.zeros((n_scans, 0)))
        contrasts = contrasts or (np.zeros((0, n_columns)), np.zeros((0, n_contrasts)))
        column_map = as_columns(columns[0], "A")
        if len(column_map) != n_columns:
            raise InputError(f"In ZA = B, A needs {n_columns} rows, one for each column of Z.")
        return cls(
            candidates,
            column_map,
            as_columns(columns[1], "B"),
            as_columns(np.atleast_2d(finite(contrasts[0], "C")), "C"),
            as_columns(contrasts[1], "d"),
            hidden_dof,
        )

    @classmethod
    def standard(
        cls,
        candidates: Candidates,
        n_columns: int,
        *,
        fixed_columns: ArrayLike | None = None,
        free_contrast: bool = False,
        hidden_dof: int = 0,
    ) -> Self:
        """Fix the first columns, and read contrast s from column s unless it is free."""
        n_contrasts = candidates.targets.shape[1]
        _check_columns(n_columns, len(candidates.signals) + hidden_dof)
        fixed = None if fixed_columns is None else as_columns(fixed_columns, "the fixed columns")
        needed = max(0 if fixed is None else fixed.shape[1], 1 if free_contrast else n_contrasts)
        if n_columns < needed:
            raise InputError(
                f"The fixed columns and contrasts need {needed} columns, not {n_columns}."
            )
        identity = np.eye(n_columns)
        return cls.constrained(
            candidates,
            n_columns,
            columns=None if fixed is None else (identity[:, : fixed.shape[1]], fixed),
            contrasts=None if free_contrast else (identity, identity[:, :n_contrasts]),
            hidden_dof=hidden_dof,
        )

    @property
    def n_columns(self) -> int:
        """The number of columns of the design (p)."""
        return len(self.column_map)

    @property
    def dof(self) -> int:
        """Residual degrees of freedom (n - p)."""
        return len(self.candidates.signals) + self.hidden_dof - self.n_columns

    @property
    def has_fixed_contrasts(self) -> bool:
        """Whether Cc = d leaves the contrasts no freedom."""
        return len(self.contrast_map) == self.n_columns

    @cached_property
    def column_freedom(self) -> FloatArray:
        """Orthonormal mixtures of the design's columns that ZA = B leaves free."""
        return complement(self.column_map)

    @cached_property
    def contrast_freedom(self) -> FloatArray:
        """Orthonormal directions in which Cc = d lets a contrast move."""
        return complement(self.contrast_map.T)

    @cached_property
    def base_contrasts(self) -> FloatArray:
        """The shortest contrasts with Cc = d, columns by contrasts."""
        return np.linalg.pinv(self.contrast_map) @ self.contrast_values

    def widened(self, n_columns: int) -> Self:
        """Add free columns; fixed contrasts give them no weight."""
        _check_columns(n_columns, len(self.candidates.signals) + self.hidden_dof)
        extra = n_columns - self.n_columns
        if extra < 0:
            raise InputError(
                f"This problem has at least {self.n_columns} columns, not {n_columns}."
            )
        rows = extra if self.has_fixed_contrasts else 0
        return replace(
            self,
            column_map=np.pad(self.column_map, ((0, extra), (0, 0))),
            contrast_map=(
                block_diag(self.contrast_map, np.eye(rows))
                if rows
                else np.pad(self.contrast_map, ((0, 0), (0, extra)))
            ),
            contrast_values=np.pad(self.contrast_values, ((0, rows), (0, 0))),
        )

    def feasible(self, design: FloatArray, contrasts: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Move a design and its contrasts the least way onto the constraints (eq. 49, 50)."""
        missing = self.column_values - design @ self.column_map
        free = self.contrast_freedom
        return (
            design + missing @ np.linalg.pinv(self.column_map),
            self.base_contrasts + free @ (free.T @ contrasts),
        )

    def objective(self, design: FloatArray, contrasts: FloatArray) -> float:
        """Return G_φ, summed over the contrasts (columns by contrasts)."""
        return _ObjectiveAtPoint(self, design, contrasts).value

    def objective_and_gradients(
        self, design: FloatArray, contrasts: FloatArray
    ) -> tuple[float, FloatArray, FloatArray]:
        """Return G_φ with its gradients by the design and by the contrasts."""
        fit = _ObjectiveAtPoint(self, design, contrasts)
        return fit.value, *fit.gradients()

    @cached_property
    def _energy(self) -> FloatArray:
        return np.sum(self.candidates.signals**2, axis=0)


class _ObjectiveAtPoint:
    """The objective at one point, through Z = QR so that nothing is scans by scans."""

    def __init__(self, problem: Problem, design: FloatArray, contrasts: FloatArray) -> None:
        self.problem = problem
        candidates = problem.candidates
        self.basis, self.triangle = np.linalg.qr(design)
        self.estimators = solve_triangular(self.triangle, contrasts, trans="T", check_finite=False)
        self.loadings = self.basis.T @ candidates.signals
        misfit = np.maximum(problem._energy - np.sum(self.loadings**2, axis=0), 0)
        self.variance = np.sum(self.estimators**2, axis=0)
        self.inflation = (1 + misfit / problem.dof) @ candidates.variance_weights
        errors = self.loadings.T @ self.estimators - candidates.targets
        self.weighted_errors = candidates.bias_weights * errors
        self.value = float(self.variance @ self.inflation + np.sum(self.weighted_errors * errors))

    def gradients(self) -> tuple[FloatArray, FloatArray]:
        candidates = self.problem.candidates
        inverse = solve_triangular(self.triangle, np.eye(len(self.triangle)), check_finite=False)
        by_estimator = 2 * (self.estimators * self.inflation + self.loadings @ self.weighted_errors)
        by_contrast = inverse @ by_estimator
        misfit_weights = candidates.variance_weights @ self.variance / self.problem.dof
        mixing = (
            self.weighted_errors @ self.estimators.T - misfit_weights[:, None] * self.loadings.T
        )
        outside = candidates.signals @ mixing - self.basis @ (self.loadings @ mixing)
        return 2 * outside @ inverse.T - self.basis @ self.estimators @ by_contrast.T, by_contrast
