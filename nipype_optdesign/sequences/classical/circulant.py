"""Chen's (2017) circulant model: one scan a slot, and lags and AR noise that wrap round.

The wrap-round makes the information matrix depend on a sequence only through its cyclic
autocorrelations, which gives a reference that needs no search: the best orthogonal design.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import toeplitz
from scipy.optimize import minimize

from ...errors import InputError, note
from ...model import check_ar
from ...model.arrays import FloatArray, IntArray
from .constructions import MAX_CONDITIONS, check_count, check_size

MAX_PARAMETERS = 2_000
MAX_DESIGN_ENTRIES = 50_000_000


@dataclass(frozen=True)
class OrthogonalBound:
    """The least tr(C⁻¹) that an orthogonal design could have.

    Attributes
    ----------
    trace
        The least trace, in units of the innovation variance.
    deviations
        Chen's b₁, b₂, ...: minus the cyclic autocorrelations, at the first lags past the
        modelled ones, that give it. No real sequence need have them.
    extended_efficiency
        The efficiency of an extended orthogonal design, whose deviations are all 0.
    """

    trace: float
    deviations: tuple[float, ...]
    extended_efficiency: float


def as_slots(sequence: ArrayLike, n_conditions: int | None) -> tuple[IntArray, int]:
    """Check a sequence, and take the number of conditions from it unless that is given."""
    values = np.asarray(sequence)
    if (
        values.ndim != 1
        or not values.size
        or values.dtype.kind not in "biuf"
        or not np.isin(values, np.arange(MAX_CONDITIONS + 1)).all()
    ):
        raise InputError(
            "A sequence is a flat list of whole numbers: 0 for rest and 1, 2, ... for conditions "
            f"(at most {MAX_CONDITIONS})."
        )
    slots = values.astype(np.int64)
    if n_conditions is None:
        n_conditions = max(1, int(slots.max()))
    check_size(n_conditions, len(slots))
    if slots.max() > n_conditions:
        raise InputError(
            f"The sequence holds condition {slots.max()}, but n_conditions is {n_conditions}."
        )
    return slots, n_conditions


def check_lags(n_conditions: int, n_slots: int, n_lags: int) -> None:
    """Refuse a circulant model that can't be estimated or is too large."""
    check_size(n_conditions, n_slots)
    check_count("n_lags", n_lags, MAX_PARAMETERS // n_conditions)
    if n_conditions * n_lags >= n_slots:
        raise InputError(
            f"{n_conditions} condition(s) with {n_lags} lags need more than "
            f"{n_conditions * n_lags} slots, not {n_slots}: use fewer lags or more slots."
        )


def _whitening_filter(ar: float | Sequence[float]) -> FloatArray:
    return np.concatenate([[1.0], -np.asarray(check_ar(ar), dtype=np.float64)])


def circulant_information(
    sequence: ArrayLike,
    n_lags: int,
    ar: float | Sequence[float] = 0.3,
    *,
    n_conditions: int | None = None,
) -> FloatArray:
    """Compute the information matrix (C) of `n_lags` (k) response heights a condition.

    `ar` holds the AR(p) coefficients (λ). A constant is the only nuisance term. Rows run over
    the lags of the first condition, then of the second, and so on.
    """
    slots, n_conditions = as_slots(sequence, n_conditions)
    check_lags(n_conditions, len(slots), n_lags)
    if len(slots) * n_conditions * n_lags > MAX_DESIGN_ENTRIES:
        raise InputError(
            f"{len(slots)} slots by {n_conditions * n_lags} parameters is past the limit of "
            f"{MAX_DESIGN_ENTRIES:,} entries: use fewer lags."
        )
    shown = (slots == np.arange(1, n_conditions + 1)[:, None]).astype(np.float64)
    # A circulant filter maps a constant to a constant, so centring removes the nuisance term.
    shown -= shown.mean(axis=1, keepdims=True)
    white = sum(tap * np.roll(shown, lag, axis=1) for lag, tap in enumerate(_whitening_filter(ar)))
    columns = np.stack([np.roll(white, lag, axis=1) for lag in range(n_lags)], axis=1)
    design = columns.reshape(-1, len(slots))
    return np.asarray(design @ design.T, dtype=np.float64)


def orthogonal_bound(
    n_conditions: int, n_slots: int, n_lags: int, ar: float | Sequence[float] = 0.3
) -> OrthogonalBound:
    """Find the least tr(C⁻¹) among orthogonal designs under AR(p) noise.

    An orthogonal design shows every ordered pair of symbols equally often at each lag below
    `n_lags`. That fixes C but for the autocorrelations at the next p lags. The trace is convex
    in those, so the minimum found is the global one. Designs that aren't orthogonal can beat it.
    """
    check_lags(n_conditions, n_slots, n_lags)
    taps = _whitening_filter(ar)
    order = len(taps) - 1
    taps_autocovariance = np.correlate(taps, taps, "full")

    def share_of_lag(lag: int) -> FloatArray:
        distances = np.abs(np.arange(-order, n_lags + order))
        return toeplitz(np.convolve(distances == lag, taps_autocovariance, "valid"))

    fixed = share_of_lag(0)
    slopes = np.array([-share_of_lag(n_lags + j) for j in range(order)])
    deviations, least = _least_trace(fixed, slopes.reshape(order, n_lags, n_lags))
    # C is that Toeplitz matrix times the indicators' covariance, whose inverse has this trace.
    scale = 2 * n_conditions * (n_conditions + 1) / n_slots
    return OrthogonalBound(
        trace=scale * least,
        deviations=tuple(deviations.tolist()),
        extended_efficiency=least / _inverse_trace(fixed),
    )


def circulant_efficiency(
    sequence: ArrayLike,
    n_lags: int,
    ar: float | Sequence[float] = 0.3,
    *,
    n_conditions: int | None = None,
) -> float:
    """Compute a sequence's A-efficiency against the best orthogonal design; it can exceed 1."""
    slots, n_conditions = as_slots(sequence, n_conditions)
    trace = _inverse_trace(circulant_information(slots, n_lags, ar, n_conditions=n_conditions))
    if np.isinf(trace):
        note(
            f"The circulant efficiency is 0: a condition is absent, or the sequence is too "
            f"regular to tell {n_lags} lags apart."
        )
    return orthogonal_bound(n_conditions, len(slots), n_lags, ar).trace / trace


def _inverse_trace(matrix: FloatArray) -> float:
    eigenvalues = np.linalg.eigvalsh(matrix)
    if eigenvalues[0] <= 1e-12 * eigenvalues[-1]:
        return np.inf
    return float(np.sum(1 / eigenvalues))


def _least_trace(fixed: FloatArray, slopes: FloatArray) -> tuple[FloatArray, float]:
    """Minimise tr((fixed + Σ b slopes)⁻¹) over b in [-1, 1]."""
    point, start = np.zeros(len(slopes)), _inverse_trace(fixed)

    def loss(point: FloatArray) -> tuple[float, FloatArray]:
        # The trace's reciprocal is concave, and falls to 0 where the matrix turns singular.
        matrix = fixed + np.tensordot(point, slopes, 1)
        trace, inverse = _inverse_trace(matrix), np.linalg.pinv(matrix, hermitian=True)
        return -start / trace, -start / trace**2 * np.tensordot(slopes, inverse @ inverse)

    if slopes.any():
        point = minimize(loss, point, jac=True, bounds=[(-1, 1)] * len(point), tol=1e-15).x
    return point, _inverse_trace(fixed + np.tensordot(point, slopes, 1))
