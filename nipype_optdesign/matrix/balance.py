"""The default balance of bias and variance.

No one weight suits all studies: a delay biases a block design so little that a weight which
serves brief events leaves most of that bias in place, though removing it costs almost nothing.
"""

from collections.abc import Callable

import numpy as np

from ..model import residual_maker
from ..model.arrays import FloatArray
from .bargain import Bargain
from .layouts.whitened import DEFAULT_BIAS_WEIGHT, OptimisedColumns
from .responses import Responses

_DOUBLINGS = 6
#: The aim, as a share of the canonical model's range of estimates, and a range not worth cutting.
_AIM, _NEGLIGIBLE = 0.2, 0.004
#: The most variance to pay, over that at the first weight, and the least cut a doubling must give.
_MOST_VARIANCE, _LEAST_GAIN = 2.0, 0.95


def _spreads(estimators: FloatArray, signals: FloatArray, rows: FloatArray) -> FloatArray:
    """How far each contrast's gain for each of its effects ranges over the candidates."""
    gains = np.tensordot(estimators, signals, axes=1)
    return np.ptp(gains, axis=2)[rows != 0] / np.abs(rows[rows != 0])


def balanced(
    optimise: Callable[[float], OptimisedColumns],
    responses: Responses,
    nuisance: FloatArray,
    ar: tuple[float, ...],
    rows: FloatArray,
    bargain: Bargain | None = None,
) -> tuple[float, OptimisedColumns]:
    """Double the bias weight until estimates vary a fifth as much as the canonical model's.

    That model is taken at its best, with or without whitening. With a ``bargain``, no doubling may
    take the mean squared error past that model's.
    """
    whitened, plain = residual_maker(nuisance, ar), residual_maker(nuisance)
    signals = responses.signals[:, :, responses.weights > 0]
    usual = [
        _spreads(rows @ np.linalg.pinv(clean(responses.canonical[:, :, 0])), clean(signals), rows)
        for clean in (whitened, plain)
    ]
    aim, signals = np.maximum(_AIM * np.min(usual, axis=0), _NEGLIGIBLE), whitened(signals)

    def attempt(weight: float) -> tuple[OptimisedColumns, FloatArray, FloatArray]:
        columns = optimise(weight)
        estimators = rows @ columns.readout @ np.linalg.pinv(whitened(columns.values))
        excess = _spreads(estimators, signals, rows) / aim
        return columns, excess, np.sum(estimators**2, axis=1)

    weight = DEFAULT_BIAS_WEIGHT
    columns, excess, first_variance = attempt(weight)
    for _ in range(_DOUBLINGS):
        if not (short := excess > 1).any():
            break
        trial, reached, variance = attempt(2 * weight)
        gain = np.median(reached[short] / excess[short])
        if gain > _LEAST_GAIN or np.max(variance / first_variance) > _MOST_VARIANCE:
            break
        if bargain and bargain.ratios(whitened(trial.values), trial.readout).max() > 1:
            break
        weight, columns, excess = 2 * weight, trial, reached
    return weight, columns
