"""Each unit's evidence of a difference, free of whatever the conditions have in common.

A unit's score is w'y. The weights w are built so that, summed over the study, they are orthogonal
to every spline of the common response and of every other condition. No response within the
window, however strong and whatever the numbers of trials, can then pass for a difference.
Each run's w is also orthogonal to the main shapes on its own, so that the variation of those
between units adds no noise.
"""

from dataclasses import dataclass

import numpy as np

from ...errors import InputError, note
from ...model.subspaces import remove, span
from ..fit.shapes import learn_shapes
from ..fit.study import Moments, Study

_OWN_SHAPES = 3

#: The share of a shared response that may reach a summed score, as no window and no splines hold
#: a real response exactly. It is that of a response that starts 2 s before the window, and more.
_LEAK = 0.01


@dataclass(frozen=True)
class UnitScores:
    """``values`` is (locations, shapes, units).

    At each location, ``noise`` is the variance of their sum that the noise within runs gives, and
    ``leak`` the size of the bias that model error might give it.
    """

    values: np.ndarray
    noise: np.ndarray
    leak: np.ndarray


def unit_scores(study: Study, moments: Moments, shapes: np.ndarray) -> UnitScores:
    """Score each unit along the shapes, reading one run at a time."""
    weights = score_weights(study, shapes)
    values = np.zeros((len(study.units), weights[0].shape[1], study.size), dtype=np.float32)
    noise = np.zeros(study.size)
    # Single precision must hold the squares, whatever the data's units.
    typical = np.sqrt(np.median(np.asarray(study.runs[0].noise_variance)))
    for run, unit, weight in zip(study.runs, study.unit, weights, strict=True):
        values[unit] += (weight.T / typical).astype(np.float32) @ study.common(run, run.projections)
        noise += np.sum((weight / typical) ** 2) * study.common(run, run.noise_variance)
    noise /= values.shape[1]
    leak = _LEAK * np.sqrt(noise * _shared_energy(study, moments, shapes))
    return UnitScores(np.ascontiguousarray(values.transpose(2, 1, 0)), noise, leak)


def _merged(study: Study, columns: np.ndarray) -> np.ndarray:
    """Give every condition these columns, and the compared two the same weights on them."""
    count = len(study.conditions)
    return np.kron(np.eye(count - 1)[[0, *range(count - 1)]], columns)


def _shared_energy(study: Study, moments: Moments, shapes: np.ndarray) -> np.ndarray:
    """Return the squared z of all that the fit with no difference explains at each location."""
    columns = _merged(study, shapes[:, :_OWN_SHAPES])
    levels, axes = np.linalg.eigh(columns.T @ moments.gram @ columns)
    seen = levels > 1e-9 * levels[-1]
    scores = (columns @ axes[:, seen] / np.sqrt(levels[seen])).T @ moments.cross
    return np.asarray(np.einsum("dj,dj->j", scores, scores) / moments.variance)


def common_shapes(study: Study, moments: Moments) -> np.ndarray:
    """Learn the shapes to test from the fit with no difference, which ignores the two labels."""
    size = study.basis.size
    merge = _merged(study, np.eye(size))
    gram = merge.T @ moments.gram @ merge
    others = _ridged_solve(study, gram[size:, size:], gram[size:, :size])
    partial = merge @ np.vstack([np.eye(size), -others])
    evidence = (partial.T @ moments.cross) * np.sqrt(moments.precision)
    scatter = evidence @ evidence.T / study.size
    return learn_shapes(study.basis, partial.T @ moments.gram @ partial, scatter)


def score_weights(study: Study, shapes: np.ndarray) -> list[np.ndarray]:
    """Return w for each run, (rows, shapes), with the shapes' scores made uncorrelated."""
    tested, nuisance = [], []
    raw = 0.0
    for run, weight in zip(study.runs, study.weights, strict=True):
        design = study.design(run)
        difference = (design[:, 0] - design[:, 1]) @ shapes
        common = np.concatenate([design[:, :1] + design[:, 1:2], design[:, 2:]], axis=1)
        own = span((common @ shapes[:, :_OWN_SHAPES]).reshape(len(design), -1), 1e-8)
        flat = common.reshape(len(design), -1)
        tested.append(np.sqrt(weight) * remove(own, difference))
        nuisance.append(np.sqrt(weight) * remove(own, flat))
        raw += weight * np.sum((design[:, :2] @ shapes[:, 0]) ** 2)
    every = np.vstack(nuisance)
    overlap = _ridged_solve(study, every.T @ every, every.T @ np.vstack(tested))
    cleaned = [own - common @ overlap for own, common in zip(tested, nuisance, strict=True)]
    stacked = np.vstack(cleaned)
    _check_separable(study, float(np.sum(stacked[:, 0] ** 2) / raw))
    rotation = _decorrelate(stacked.T @ stacked)
    return [np.sqrt(w) * x @ rotation for w, x in zip(study.weights, cleaned, strict=True)]


def _ridged_solve(study: Study, gram: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve normal equations for responses, giving up only what is invisible or very jagged."""
    if not gram.size:
        return right
    basis = study.basis
    copies = np.eye(len(gram) // basis.size)
    level = max(np.linalg.eigvalsh(gram)[-1], 1e-12) / np.linalg.eigvalsh(basis.gram)[-1]
    return np.linalg.solve(
        gram + 1e-6 * level * np.kron(copies, basis.gram + basis.roughness), right
    )


def _decorrelate(covariance: np.ndarray) -> np.ndarray:
    """Orthonormalise in order, skipping shapes that the design can't tell from earlier ones."""
    kept: list[np.ndarray] = []
    for vector in np.eye(len(covariance)):
        for earlier in kept:
            vector = vector - earlier * (earlier @ covariance @ vector)
        if (variance := vector @ covariance @ vector) > 1e-5 * covariance[0, 0]:
            kept.append(vector / np.sqrt(variance))
    return np.column_stack(kept)


def _check_separable(study: Study, share: float) -> None:
    first, second = study.conditions[:2]
    if not share > 1e-3:
        raise InputError(
            f"The timing of the events can't separate {first!r} from {second!r}: their difference "
            "is confounded with drift, confounds or other responses. Check that their onsets "
            "differ, or use a shorter --hrf-window, a slower drift or fewer conditions."
        )
    if share < 0.1:
        note(
            f"Only {share:.1%} of the information on {first!r} against {second!r} is not "
            "confounded with other responses, so power is low; a shorter --hrf-window may help."
        )
