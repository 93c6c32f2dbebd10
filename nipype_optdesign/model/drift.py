"""Slow drift, and removing it."""

import re
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, quoted
from .arrays import FloatArray
from .noise.autoregressive import whiten
from .subspaces import orthonormal, remove

#: The most numbers in a drift basis (400 MB).
MAX_DRIFT_VALUES = 50_000_000

_DRIFT = re.compile(r"none|poly:([0-9]{1,2})|cosine:([0-9]{1,9}(?:\.[0-9]*)?)")


def parse_drift(drift: str) -> tuple[str, float]:
    """``("poly", order)`` or ``("cosine", cut-off in seconds)``; ``none`` is a constant alone."""
    match = _DRIFT.fullmatch(drift.strip().lower())
    if not match or (match[2] and float(match[2]) == 0):
        raise InputError(
            f"--drift must be poly:ORDER, cosine:SECONDS or none, not {quoted(drift)}."
        )
    return ("cosine", float(match[2])) if match[2] else ("poly", int(match[1] or 0))


def drift_basis(drift: str, frame_times: ArrayLike) -> FloatArray:
    """A constant, then Legendre polynomials (``poly:2``) or cosines (``cosine:128``)."""
    kind, value = parse_drift(drift)
    times = np.asarray(frame_times, dtype=float)
    n_scans = len(times)
    if n_scans < 2:
        raise InputError(f"A run needs at least 2 scans, not {n_scans}.")
    span = times[-1] - times[0]
    length = span * n_scans / (n_scans - 1)
    order = int(value if kind == "poly" else 2 * length / value + 1e-9)
    if order + 1 >= n_scans or order * n_scans > MAX_DRIFT_VALUES:
        raise InputError(
            f"--drift {drift} needs {order + 1:,} columns, too many for {n_scans:,} scans. "
            "Give a lower order, or a longer cut-off period in seconds."
        )
    position = (times - times[0]) / span
    if kind == "poly":
        return np.polynomial.legendre.legvander(2 * position - 1, order)
    phase = (position * (n_scans - 1) + 0.5) / n_scans
    return np.cos(np.pi * np.outer(phase, np.arange(order + 1)))


def residual_maker(nuisance: ArrayLike, ar: ArrayLike = ()) -> Callable[[ArrayLike], FloatArray]:
    """A function that whitens series (scans first) and projects the nuisance columns out.

    Inner products of its results are the entries of an information matrix.
    """
    basis = orthonormal(whiten(nuisance, ar))
    return lambda series: remove(basis, whiten(series, ar))
