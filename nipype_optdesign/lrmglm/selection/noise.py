"""Each run's maps of responses to no event, and what they show of the model's errors."""

from collections.abc import Sequence

import numpy as np

from ...model.splines import SplineBasis
from ...model.subspaces import remove, span
from ..fit.shapes import plausible_shapes
from ..fit.study import Study
from ..fit.summary import N_NOISE_MAPS
from .estimates import LOCATIONS, UNITS, Estimator
from .statistic import sample

MIN_NOISE_MAPS = 3


def noise_maps(
    study: Study,
    directions: list[np.ndarray],
    score_weights: list[np.ndarray],
    units: Sequence[int],
    where: slice,
) -> tuple[np.ndarray, np.ndarray]:
    """Sum each unit's maps as its scores are summed: (units, maps, locations), and the variance."""
    size = len(range(study.size)[where])
    maps = np.zeros((len(units), len(directions[0]), size), dtype=np.float32)
    variance = np.zeros((len(units), size))
    for row, unit in enumerate(units):
        for index in np.flatnonzero(study.unit == unit):
            run, own = study.runs[index], directions[index]
            scale = study.weights[index] * np.linalg.norm(score_weights[index][:, 0])
            maps[row] += scale * own @ study.common(run, run.projections, where)
            variance[row] += scale**2 * study.common(run, run.noise_variance, where)
    return maps, variance


def leak(estimator: Estimator, energy: np.ndarray) -> np.ndarray:
    """Return the SD of the bias that other responses may give the mean, in SDs of its noise.

    What the splines miss of a response reaches a contrast as it reaches these maps. It is a bias
    only as far as the units agree in it, as they may with one order of events; else it is noise.
    It is taken to grow with ``energy``, the squared z of those responses.
    """
    study, score_weights = estimator.study, estimator.weights
    count, where = len(study.units), sample(study.size, LOCATIONS)
    # The maps also hold what is evoked but is no HRF's, such as the start of a block.
    most, seen = estimator.missed / np.sqrt(N_NOISE_MAPS), energy[where]
    directions = noise_directions(study) if most**2 * seen.max() > 0.01 else None
    if directions is None or len(directions[0]) < MIN_NOISE_MAPS:
        return np.zeros(study.size)
    units = range(count)[sample(count, UNITS)]
    maps, variance = noise_maps(study, directions, score_weights, units, where)
    maps = maps * np.sqrt(seen / (count * variance.mean(axis=0) + 1e-300))
    flat = maps.reshape(len(units), -1)
    pairs = (flat @ flat.T)[np.triu_indices(len(units), 1)] / maps.shape[1]
    # With no agreement, the products have either sign.
    if not pairs.sum() > 2.5 * np.linalg.norm(pairs):
        return np.zeros(study.size)
    measured = count * np.sqrt(pairs.mean() / (seen @ seen))
    return np.asarray(min(measured, most) * np.sqrt(energy))


def noise_directions(study: Study) -> list[np.ndarray]:
    """Return the mixtures of each run's rows that hold only noise: (maps, rows), equally many."""
    each = [_noise_directions(run.design, run.basis) for run in study.runs]
    count = min(map(len, each))
    return [own[:count] for own in each]


def _noise_directions(design: np.ndarray, basis: SplineBasis) -> np.ndarray:
    """A summary that was stored without noise maps offers its smoothest implausible responses."""
    if (spare := ~design.any(axis=1)).any():
        return np.asarray(np.eye(len(design))[spare])
    by_condition = design.reshape(len(design), -1, basis.size)
    count = int(np.clip(len(design) // (2 * by_condition.shape[1]), 1, 8))
    signal = span((by_condition @ plausible_shapes(basis)[:, :count]).reshape(len(design), -1))
    rest = remove(signal, design)
    if np.linalg.norm(rest) < 1e-8 * np.linalg.norm(design):
        return np.zeros((0, len(design)))
    return span(rest, 1e-6).T[:N_NOISE_MAPS]
