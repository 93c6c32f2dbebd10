"""A valid test that the mean difference is zero, however few the units are."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....errors import InputError
from ....model.splines import SplineBasis
from ....model.subspaces import remove, span
from ...fit.shapes import plausible_shapes
from ...fit.study import Study
from ...fit.summary import N_NOISE_MAPS
from ..neighbours import smallest_p
from ..scores import UnitScores, score_weights
from .resampling import Resampling, rotations, sign_flips
from .scales import N_SHAPES

#: Two subjects have one degree of freedom, with which next to nothing can be shown.
_MIN_ROTATED = 3
_MIN_NOISE_MAPS = 3
_REWEIGHTINGS = 8


@dataclass(frozen=True)
class OneSample:
    """What to resample and how. ``method`` is swaps, rotations or noise."""

    scores: UnitScores
    resampling: Resampling
    method: str
    #: Whom the result holds for, as a sentence.
    scope: str
    population: bool


def one_sample(
    study: Study,
    scores: UnitScores,
    shapes: np.ndarray | Sequence[tuple[np.ndarray, np.ndarray]],
    *,
    alpha: float,
    n_permutations: int,
    seed: int,
    population: bool = False,
) -> OneSample:
    """Choose the test. ``shapes`` serve all locations, or each comes after a mask of its own.

    ``population`` insists on a claim about it, which three to five subjects can seldom support.
    """
    count, subjects = len(study.units), study.unit_kind == "subjects"
    sampled = "The result holds for the population that the subjects were drawn from"
    these = "The result holds for the scanned subjects only, not for a population"
    if smallest_p(count, n_permutations) <= alpha:
        flips = sign_flips(scores, n_permutations, seed)
        return OneSample(scores, flips, "swaps", f"{sampled if subjects else these}.", subjects)
    several = subjects and count >= _MIN_ROTATED
    if several and population:
        turned = rotations(np.ones(count), n_permutations, seed)
        scope = f"{sampled}, if their differences are about normal: {count} are too few to swap."
        return OneSample(scores, turned, "rotations", scope, True)
    if isinstance(shapes, np.ndarray):
        shapes = [(np.ones(study.size, dtype=bool), shapes)]
    stacked = _beside_noise(study, scores, shapes)
    if several:
        stacked = replace(stacked, leak=stacked.leak * np.hypot(1, _variation(scores, stacked)))
    size = stacked.values.shape[2]
    turned = rotations(np.eye(size)[0], n_permutations, seed)
    scope = f"{these}: the difference is held against the noise within runs."
    return OneSample(stacked, turned, "noise", scope, False)


def _variation(scores: UnitScores, stacked: UnitScores) -> float:
    """Return the SD that differences between subjects give the summed score, in units of its leak.

    Both grow with the shared response. A few subjects can't show that SD at each location, but
    the whole map shows its ratio to the response. Allowing for it only lowers errors.
    """
    count, shared = scores.values.shape[2], scores.leak**2 / scores.noise
    if not shared.any():
        return 0.0
    values = scores.values[:, : stacked.values.shape[1]] / np.sqrt(scores.noise)[:, None, None]
    spread, squares = count * values.var(axis=2, ddof=1).T, values.sum(axis=2).T ** 2
    noise = np.mean(stacked.values[:, :, 1:] ** 2 / scores.noise[:, None, None], axis=(0, 2))
    noise = np.maximum(stacked.values.shape[2] * noise[:, None], 1e-12)
    slopes = np.zeros((len(spread), 1))
    for step in range(_REWEIGHTINGS):
        weights = shared / (noise + slopes * shared) ** 2
        # A true difference varies more, so it is played down once the slopes have settled. That
        # adds no bias, since normal subjects' spread is independent of their sum.
        if step > 2:
            evidence = np.sum(squares / (noise + slopes.max() * shared), axis=0)
            weights *= np.exp(-np.minimum(evidence / 4, 20))
        slopes = np.sum(weights * (spread - noise), axis=1) / (weights @ shared)
        slopes = np.maximum(slopes, 0)[:, None]
    return float(np.sqrt(slopes.max()))


def _beside_noise(
    study: Study, scores: UnitScores, shapes: Sequence[tuple[np.ndarray, np.ndarray]]
) -> UnitScores:
    """Return the study's summed score, and then sums of its noise maps with the same weights.

    With no difference they are alike, in space too, so they can be rotated as units would be.
    """
    directions = [_noise_directions(run.design, run.basis) for run in study.runs]
    count, poorest = min((len(rows), index) for index, rows in enumerate(directions))
    if count < _MIN_NOISE_MAPS:
        raise InputError(
            f"{study.runs[poorest].name} has too few scans to spare for measuring its noise, and "
            f"{len(study.units)} {study.unit_kind} are too few to test without that. "
            "Add runs or subjects, or model fewer conditions or confounds."
        )
    n_shapes = min(N_SHAPES, scores.values.shape[1])
    values = np.zeros((study.size, n_shapes, 1 + count))
    variance = np.zeros(study.size)
    weights = [score_weights(study, own) for _, own in shapes]
    for index, (run, rows) in enumerate(zip(study.runs, directions, strict=True)):
        projections = study.common(run, run.projections).T
        maps, noise = projections @ rows[:count].T, study.common(run, run.noise_variance)
        for (where, _), by_run in zip(shapes, weights, strict=True):
            for shape, weight in enumerate(by_run[index].T[:n_shapes]):
                size = np.linalg.norm(weight)
                values[where, shape, 0] += (projections @ weight)[where]
                # In another order, the same maps give the shapes uncorrelated resamples.
                values[where, shape, 1:] += size * np.roll(maps[where], shape, axis=1)
                variance[where] += size**2 * noise[where] / n_shapes
    values *= np.sqrt(scores.noise / variance / (1 + count))[:, None, None]
    return UnitScores(values.astype(np.float32), scores.noise, scores.leak)


def _noise_directions(design: np.ndarray, basis: SplineBasis) -> np.ndarray:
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
