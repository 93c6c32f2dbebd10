"""The power of a t test over subjects' first-level effects."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...model import whiten
from ...model.arrays import FloatArray
from ...model.noise.autoregressive import autocovariance
from ...model.subspaces import unit_columns
from ...options.power import MAX_SUBJECTS


@dataclass(frozen=True, eq=False)
class RunPrecision:
    """What a run's analysis makes of the contrast."""

    #: One over the estimate's variance, when the noise's innovations have variance 1.
    efficiency: float
    #: The share of a true effect that is estimated, for each delay of the response.
    gains: FloatArray


def run_precision(
    matrix: FloatArray, weights: FloatArray, responses: FloatArray, ar: Sequence[float]
) -> RunPrecision:
    """``responses`` are the series of a unit effect, scans by delays."""
    white = whiten(matrix, ar)
    estimator = (weights / np.linalg.norm(white, axis=0)) @ np.linalg.pinv(unit_columns(white))
    return RunPrecision(float(1 / (estimator @ estimator)), estimator @ whiten(responses, ar))


def joined(runs: Sequence[RunPrecision]) -> RunPrecision:
    """Fixed effects, each run weighted by its efficiency."""
    each = np.array([run.efficiency for run in runs])
    return RunPrecision(
        float(each.sum()), each @ [run.gains for run in runs] / max(each.sum(), 1e-300)
    )


def within_variance(noise: float, efficiency: float, ar: Sequence[float]) -> float:
    """The variance of one subject's estimate, in noise whose SD is ``noise``."""
    return float(noise**2 / autocovariance(ar)[0] / efficiency)


def standardised(effect: float, between_sd: float, within: float, gain: float) -> float:
    """Cohen's d of the subjects' estimates. A gain below 1 shrinks their differences too."""
    return float(abs(gain * effect) / max(np.sqrt((gain * between_sd) ** 2 + within), 1e-150))


def t_test_power(d: float, subjects: int, groups: int, alpha: float) -> float:
    """Two-sided, by the noncentral t. Two groups share the subjects as equally as they can."""
    size = subjects if groups == 1 else (subjects // 2) * ((subjects + 1) // 2) / subjects
    dof, shift = subjects - groups, min(d * np.sqrt(size), 1e4)
    critical = -special.stdtrit(dof, alpha / 2)
    # SciPy gives NaN where a tail is too small to compute.
    upper, lower = special.nctdtr(dof, shift, [critical, -critical])
    return float(1 - np.nan_to_num(upper, nan=shift < critical) + np.nan_to_num(lower))


def subjects_needed(d: float, groups: int, alpha: float, power: float) -> int | None:
    """The fewest, in equal groups, that reach ``power``; None if no real study could."""
    sizes = range(2 * groups, MAX_SUBJECTS + 1, groups)
    found = bisect_left(sizes, True, key=lambda n: t_test_power(d, n, groups, alpha) >= power)
    return sizes[found] if found < len(sizes) else None
