"""Five units or fewer have too few flips, so their mean is held against their runs' own noise."""

import numpy as np

from ...errors import InputError
from ..fit.study import Study
from .estimates import Estimates
from .noise import MIN_NOISE_MAPS, noise_directions, noise_maps
from .statistic import inverse_roots, whitened

_REWEIGHTINGS = 8
#: A few subjects give that variance only roughly, so it is allowed for so many times.
_MARGIN = 2


def against_noise(
    study: Study, score_weights: list[np.ndarray], estimates: Estimates
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the mean height, the observations to rotate, and an allowance to add to them.

    The first are the mean's components, and the others are maps of noise like theirs, in space too.
    The allowance gives those maps what differences between subjects would add to the mean.
    """
    had = ~np.isnan(estimates.values[:, 0])
    shares = estimates.weights[:, None] * had / (estimates.weights @ had)
    mean = np.einsum("uj,usj->sj", shares, np.nan_to_num(estimates.values))
    whitener = inverse_roots(estimates.covariance.astype(float))
    directions = noise_directions(study)
    if len(directions[0]) < MIN_NOISE_MAPS:
        poorest = min(study.runs, key=lambda run: run.n_scans)
        raise InputError(
            f"{poorest.name} has too few scans to spare for measuring its noise, and "
            f"{len(study.units)} {study.unit_kind} are too few to test without that. "
            "Add runs or subjects, or model fewer conditions or confounds."
        )
    each, variance = noise_maps(study, directions, score_weights, range(len(had)), slice(None))
    noise = each.sum(axis=0) / np.sqrt(variance.sum(axis=0))
    rows = np.vstack([whitened(whitener, mean[None])[0], noise])[:, None].astype(np.float32)
    variation = np.zeros_like(rows)
    if study.unit_kind == "subjects" and len(had) > 2 and estimates.energy.any():
        whole = had.all(axis=0)
        departures = whitened(whitener, estimates.values - mean)[..., whole]
        weights = estimates.weights / estimates.weights.sum()
        spread = np.tensordot(weights, departures**2, 1) / (len(had) - 1)
        level, energy = float(np.mean(noise**2)), estimates.energy
        slopes = _slopes(spread / level, rows[: len(mean), 0, whole] ** 2 / level, energy[whole])
        # Each map gets it alike at all locations, which is the worst that it can do to clusters.
        signs = (-1.0) ** np.arange(len(noise))[:, None]
        variation[len(mean) :, 0] = signs * np.sqrt(_MARGIN * level * slopes.max() * energy)
    return mean[0], rows, variation


def _slopes(spread: np.ndarray, squares: np.ndarray, energy: np.ndarray) -> np.ndarray:
    """Return the variance that subjects add to the mean, for each unit of a response's ``energy``.

    A few subjects can't show it at each location, but the whole map shows its ratio to the
    response. ``spread`` is the mean's variance as the subjects show it, and noise makes it 1.
    """
    slopes = np.zeros((len(spread), 1))
    for step in range(_REWEIGHTINGS if energy.any() else 0):
        weights = energy / (1 + slopes * energy) ** 2
        # A true difference varies more, so it is played down once the slopes have settled. That
        # adds no bias, since normal subjects' spread is independent of their mean.
        if step > 2:
            weights *= np.exp(-np.minimum(np.sum(squares / (1 + slopes * energy), axis=0) / 4, 20))
        slopes = np.maximum(np.sum(weights * (spread - 1), axis=1) / (weights @ energy), 0)[:, None]
    return slopes
