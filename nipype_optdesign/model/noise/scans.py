"""How noisy each scan is, judged over locations (Diedrichsen and Shadmehr 2005).

They take each scan's variance as known. Locations share much of their noise, though, so here it
is shrunk towards what the run's other scans make likely, and what remains of chance is paid for.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..arrays import BoolArray, FloatArray
from ..subspaces import orthonormal, remove, unit_columns
from .spectrum import centred

#: The locations that judge the scans, and the scans that judge how independent those are.
_LOCATIONS, _SCANS = 1024, 256
#: With fewer independent locations, the allowance for chance costs what the weights gain.
_LEAST_LOCATIONS = 16
#: A scan with less of its noise left in the residuals cannot be judged.
_LEAST_LEFT = 0.05
#: The log variances that a scan may have, and the EM steps that learn how common each is.
_GRID, _STEPS = 128, 50


@dataclass(frozen=True, eq=False)
class ScanWeights:
    #: What each scan is multiplied by, to even out the noise.
    factors: FloatArray
    #: Weights fit the residuals' chance too, so variances come out too low by this factor.
    allowance: float = 1.0


def _independent_locations(residuals: FloatArray, axes: FloatArray) -> float:
    """By chance, two scans' patterns have a squared correlation of one over this number.

    Autocorrelation lowers the count. That is as well: leverage is then a rough guide only.
    The spectrum's own count cannot serve, since it is made from the weighted scans.
    """
    patterns = unit_columns(residuals.T)
    beyond_the_fit = patterns.T @ patterns + axes @ axes.T
    squares = beyond_the_fit[np.triu_indices(len(axes), 1)] ** 2
    return float(1 / max(squares.mean(), 1 / len(patterns)))


def _precisions(variances: FloatArray, dof: float) -> tuple[FloatArray, float]:
    """Each scan's expected precision, and how far its logarithm follows the observed one's.

    The prior has no set shape (Kiefer and Wolfowitz 1956), since a few scans are often far worse
    than the rest.
    """
    logs = np.log(np.maximum(variances / np.median(variances), 1e-3))
    grid = np.linspace(logs.min(), logs.max(), _GRID)
    apart = logs[:, None] - grid
    likelihood, prior = special.softmax(dof / 2 * (apart - np.exp(apart)), axis=1), np.ones(_GRID)
    for _ in range(_STEPS):
        prior *= (1 / (likelihood @ prior)) @ likelihood / len(logs)
    first, second = (
        likelihood @ (prior * np.exp(-n * grid)) / (likelihood @ prior) for n in (1, 2)
    )
    return first, float(np.mean(dof / 2 * np.exp(logs) * (second / first - first)))


def scan_weights(data: NDArray[Any], design: FloatArray, keep: BoolArray) -> ScanWeights:
    """``data`` is scans by locations, and ``design`` and ``keep`` are as for `estimate_spectra`."""
    factors, axes = np.ones(len(data)), orthonormal(design)
    left = 1 - np.sum(axes**2, axis=1)
    judged = np.flatnonzero(keep & (left > _LEAST_LEFT))
    if len(judged) < 2:
        return ScanWeights(factors)
    sample = centred(data[:, :: -(-data.shape[1] // _LOCATIONS)], keep).astype(float)
    scale = np.sqrt(left[judged, None])
    residuals = unit_columns(remove(axes, sample))[judged] / scale
    some = slice(None, None, -(-len(judged) // _SCANS))
    count = _independent_locations(residuals[some], (axes[judged] / scale)[some])
    variances = np.mean(residuals**2, axis=1)
    if count < _LEAST_LOCATIONS or not np.median(variances) > 0:
        return ScanWeights(factors)
    precisions, follows = _precisions(variances, count)
    factors[judged] = np.sqrt(precisions)
    # Chance adds 2 / count to a log variance's variance, and counts twice (Kenward and Roger 1997).
    return ScanWeights(factors, float(np.exp(4 * follows / count)))
