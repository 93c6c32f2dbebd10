"""Maps of a run's noise: its residuals, regressed on made-up responses.

Those have the spectrum of the real regressors. So the maps vary as a score with no difference
behind it does, in every location and between locations, even where the AR model is wrong.
"""

import numpy as np

from ...model.splines import SplineBasis
from ...model.subspaces import remove, span
from .shapes import plausible_shapes

N_NOISE_MAPS, MIN_NOISE_MAPS = 16, 3
#: Of height, latency and width in the made-up responses.
_SHARES = np.array([0.6, 0.3, 0.1])


def made_up_responses(real: np.ndarray, modelled: np.ndarray) -> np.ndarray:
    """Return orthonormal series like ``real`` (scans, conditions, shapes), off ``modelled``."""
    n_scans, real = len(real), real[:, :, : len(_SHARES)]
    power = np.square(np.abs(np.fft.rfft(real, axis=0))).sum(axis=1)
    power = power / (power.sum(axis=0) + 1e-300) @ _SHARES[: real.shape[2]]
    white = np.random.default_rng(0).standard_normal((n_scans, N_NOISE_MAPS))
    gain = np.sqrt(power + 1e-4 * power.mean())[:, None]
    series = remove(modelled, np.fft.irfft(gain * np.fft.rfft(white, axis=0), n_scans, axis=0))
    return np.asarray(np.linalg.qr(series[:, : max(n_scans - modelled.shape[1], 0)])[0])


def noise_directions(design: np.ndarray, basis: SplineBasis) -> np.ndarray:
    """Return the mixtures of a summary's rows that hold only noise, (maps, rows).

    A summary that was stored without noise maps offers its smoothest implausible responses.
    """
    if (spare := ~design.any(axis=1)).any():
        return np.asarray(np.eye(len(design))[spare])
    by_condition = design.reshape(len(design), -1, basis.size)
    count = int(np.clip(len(design) // (2 * by_condition.shape[1]), 1, 8))
    signal = span((by_condition @ plausible_shapes(basis)[:, :count]).reshape(len(design), -1))
    rest = remove(signal, design)
    if np.linalg.norm(rest) < 1e-8 * np.linalg.norm(design):
        return np.zeros((0, len(design)))
    return span(rest, 1e-6).T[:N_NOISE_MAPS]
