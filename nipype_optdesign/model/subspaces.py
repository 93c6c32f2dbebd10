"""Spans, projections and ranks of a matrix's columns."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from ..errors import InputError
from .arrays import FloatArray

_LARGEST = 1e30


def finite(values: ArrayLike, name: str) -> FloatArray:
    """Return `values` as a float array, or refuse them by `name`."""
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be numbers, in rows of equal length.") from None
    if not (np.abs(array) < _LARGEST).all():
        raise InputError(f"{name} must be finite numbers, below {_LARGEST:g} in size.")
    return array


def as_columns(values: ArrayLike, name: str) -> FloatArray:
    """Return a finite matrix; a vector becomes one column."""
    array = finite(values, name)
    if array.ndim not in (1, 2):
        raise InputError(f"{name} must be a vector or a matrix.")
    return array[:, None] if array.ndim == 1 else array


def unit_columns(matrix: FloatArray) -> FloatArray:
    """Scale each non-zero column to length 1."""
    norms = np.linalg.norm(matrix, axis=0)
    return matrix / np.where(norms > 0, norms, 1.0)


def svd(matrix: Any, full_matrices: bool = False) -> tuple[Any, Any, Any]:
    """LAPACK's quick method now and then fails on a matrix of low rank; its plain one does not."""
    try:
        return np.linalg.svd(matrix, full_matrices=full_matrices)
    except np.linalg.LinAlgError:
        return linalg.svd(matrix, full_matrices=full_matrices, lapack_driver="gesvd")


def span(matrix: FloatArray, tolerance: float = 1e-10) -> FloatArray:
    """Return an orthonormal basis of the columns, strongest direction first."""
    if matrix.size == 0:
        return np.zeros((len(matrix), 0))
    left, values, _ = svd(matrix)
    return left[:, values > tolerance * values[0]]


def orthonormal(columns: ArrayLike) -> FloatArray:
    """Return an orthonormal basis of the columns, whatever their units or rank."""
    columns = np.asarray(columns, dtype=float)
    # Seeded searches for a sequence depend on how exactly this is rounded.
    norms = np.linalg.norm(columns, axis=0)
    columns = columns[:, norms > 0] / norms[norms > 0]
    try:
        return linalg.orth(columns, rcond=1e-10) if columns.size else columns
    except np.linalg.LinAlgError:
        return span(columns)


def complement(matrix: FloatArray, tolerance: float = 1e-10) -> FloatArray:
    """Return an orthonormal basis of all that is orthogonal to the columns."""
    if matrix.size == 0:
        return np.eye(len(matrix))
    left, values, _ = svd(matrix, full_matrices=True)
    return left[:, int(np.sum(values > tolerance * values[0])) :]


def remove(basis: np.ndarray, values: np.ndarray) -> FloatArray:
    """Project the orthonormal `basis` out of the first axis of `values`."""
    flat = values.reshape(len(values), math.prod(values.shape[1:]))
    return (flat - basis @ (basis.T @ flat)).reshape(values.shape)


def has_full_rank(matrix: FloatArray, tolerance: float = 1e-8) -> bool:
    """Say whether the columns are independent, whatever their units."""
    return span(unit_columns(matrix), tolerance).shape[1] == matrix.shape[1]


def independent_columns(matrix: FloatArray, tolerance: float = 1e-8) -> list[int]:
    """List the columns that the ones before them don't already span."""
    kept: list[int] = []
    basis = np.zeros((len(matrix), 0))
    for index, column in enumerate(unit_columns(matrix).T):
        rest = remove(basis, remove(basis, column))
        size = np.linalg.norm(rest)
        if size > tolerance:
            kept.append(index)
            basis = np.column_stack([basis, rest / size])
    return kept
