"""Corrections of p values for their number."""

from typing import Literal, TypeAlias

import numpy as np

from .arrays import FloatArray

Correction: TypeAlias = Literal["fdr", "bonferroni", "uncorrected"]


def _shares(count: int, correction: Correction) -> FloatArray:
    """The share of the error rate that the smallest p gets, the next smallest, and so on."""
    if correction == "fdr":  # Benjamini and Hochberg (1995)
        return np.arange(1, count + 1) / count
    return np.full(count, 1 / count if correction == "bonferroni" else 1.0)


def largest_passing_p(p: FloatArray, correction: Correction, alpha: float) -> float:
    """With no discovery, the false discovery rate gives what the first one would have needed."""
    steps = alpha * _shares(len(p), correction)
    return float(steps[np.sort(p) <= steps].max(initial=steps[0]))


def corrected_p(p: FloatArray, correction: Correction) -> FloatArray:
    """The least error rate at which each of ``p`` would pass."""
    order, corrected = np.argsort(p), np.empty(len(p))
    needed = p[order] / _shares(len(p), correction)
    corrected[order] = np.minimum.accumulate(needed[::-1])[::-1]
    return np.minimum(corrected, 1.0)
