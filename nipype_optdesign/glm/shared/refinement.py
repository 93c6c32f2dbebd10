"""Letting a strong response depart from the candidates.

What the nearest candidate misses of a strong response would leak into the conditions that follow
it. So the model is linearised at the weighed HRF h: y = X(h) β + X(δ) β₀ + noise, where the
departure δ has the candidates' own covariance as its prior.
"""

import numpy as np

from ...model.arrays import FloatArray
from ...model.subspaces import complement
from ..noise import batches
from .model import SharedModel, Single


def refined(
    model: SharedModel, values: Single, weights: Single, null: FloatArray | None = None
) -> tuple[FloatArray, FloatArray]:
    """Each location's heights, in `SharedModel.units`, and their covariance.

    With ``null``, β₀ is fitted with those contrasts at zero, which makes theirs a score test.
    """
    n_rows, n_effects, n_functions = model.design.shape
    allowed = np.eye(n_effects) if null is None else complement((null / model.units).T)
    by_function, departures = model.design.reshape(-1, n_functions), model.departures
    width = n_effects + departures.shape[1]
    ridge = np.diag(np.where(np.arange(width) < n_effects, 1e-10, 1.0))
    heights = np.empty((len(values), n_effects))
    covariance = np.empty((len(values), n_effects, n_effects))
    for batch in batches(np.arange(len(values)), n_rows * width // 4 + 1):
        y, hrfs = values[batch, :, None].astype(float), weights[batch] @ model.mixing
        columns = (hrfs @ by_function.T).reshape(len(batch), n_rows, n_effects)
        gram = allowed.T @ (columns.mT @ columns + ridge[:n_effects, :n_effects]) @ allowed
        start = allowed @ np.linalg.solve(gram, allowed.T @ (columns.mT @ y))
        fitted = columns @ start
        start *= np.sqrt(np.einsum("vre,vre->v", columns, columns))[:, None, None]
        slopes = (start[:, :, 0] @ departures.reshape(n_effects, -1)).reshape(
            len(batch), -1, n_rows
        )
        # The candidates set the response's scale; a departure changes only its shape.
        slopes -= slopes @ fitted / (fitted.mT @ fitted + 1e-300) * fitted.mT
        both = np.concatenate([columns.mT, slopes], axis=1)
        inverse = np.linalg.solve(both @ both.mT + ridge, np.eye(width, n_effects))
        heights[batch] = (inverse.mT @ (both @ y))[:, :, 0]
        covariance[batch] = inverse[:, :n_effects]
    return heights, covariance
