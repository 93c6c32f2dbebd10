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
from ..contrast import modulated
from ..fit.shapes import learn_shapes, plausible_shapes
from ..fit.study import Moments, Study

_OWN_SHAPES = 3
#: Past this, a unit's design can't tell the last shape from the others, and none estimates it.
_MAX_CONDITION = 20.0

#: The share of a shared response that may reach a summed score, as no window and no splines hold
#: a real response exactly. It is that of a response that starts 2 s before the window, and more.
_LEAK = 0.01
#: What leaks alike in all subjects cancels in a term's effect. This much of it may differ.
_UNEQUAL_LEAK = 0.5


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
    return _scored(study, score_weights(study, shapes), _shared_energy(study, moments, shapes))


def unit_estimates(
    study: Study, moments: Moments, shapes: np.ndarray, mean_is_shared: bool
) -> tuple[UnitScores, np.ndarray]:
    """Estimate each unit's own contrast; also return the curve that each value is the height of.

    A score grows with a unit's trials and usable scans. Were one group to have fewer, an effect
    that all share would pass for a difference between the groups. So each unit's scores are
    divided by what its own design gives for a response of each shape.
    """
    weights, curves = _weights(study, shapes, shapes.shape[1])
    gains = np.zeros((len(study.units), curves.shape[1], curves.shape[1]))
    shares = np.zeros(len(study.runs))
    for index, (run, unit, weight) in enumerate(zip(study.runs, study.unit, weights, strict=True)):
        design = study.design(run)
        gains[unit] += (gain := weight.T @ (design[:, 0] - design[:, 1]) @ curves)
        shares[index] = gain[0, 0]
    typical = np.median(gains[:, 0, 0])
    if (weakest := gains[:, 0, 0].min() / typical) < 1e-3:
        raise InputError(
            f"The events of subject {study.units[gains[:, 0, 0].argmin()]} say next to nothing on "
            f"{study.sides.text!r} ({max(weakest, 0):.2%} of the usual). Leave that subject out."
        )
    count = curves.shape[1]
    while np.linalg.cond(gains[:, :count, :count]).max() > _MAX_CONDITION:
        count -= 1
    inverses = np.linalg.inv(gains[:, :count, :count] / typical)
    weights = [w[:, :count] @ inverses[u].T for w, u in zip(weights, study.unit, strict=True)]
    shared = _shared_energy(study, moments, shapes, mean_is_shared)
    scores = _scored(study, weights, shared * _UNEQUAL_LEAK**2 if mean_is_shared else shared)
    if study.space.patchy:
        held = np.zeros((len(study.units), study.size))
        np.add.at(held, study.unit, study.present * (shares / gains[study.unit, 0, 0])[:, None])
        scores.values[:] /= np.where(held > 0, held, 1).T[:, None]
    # Of a difference d, the first side has d / 2 more than the two's mean, and the second less.
    size = _typical_noise(study) / typical * (1 if study.sides.against_rest else 2)
    return scores, curves[:, :count] * size


def _typical_noise(study: Study) -> float:
    """Single precision must hold the scores' squares, whatever the data's units."""
    return float(np.sqrt(np.median(np.asarray(study.runs[0].noise_variance))))


def _scored(study: Study, weights: list[np.ndarray], shared: np.ndarray) -> UnitScores:
    values = np.zeros((len(study.units), weights[0].shape[1], study.size), dtype=np.float32)
    noise = np.zeros(study.size)
    typical = _typical_noise(study)
    for run, unit, weight in zip(study.runs, study.unit, weights, strict=True):
        values[unit] += (weight.T / typical).astype(np.float32) @ study.common(run, run.projections)
        noise += np.sum((weight / typical) ** 2) * study.common(run, run.noise_variance)
    noise /= values.shape[1]
    leak = _LEAK * np.sqrt(noise * shared)
    return UnitScores(np.ascontiguousarray(values.transpose(2, 1, 0)), noise, leak)


def joined_scores(parts: list[tuple[np.ndarray, UnitScores]]) -> UnitScores:
    """Put the scores of sets of locations together, with as many shapes as all of them have."""
    if len(parts) == 1:
        return parts[0][1]
    order = np.argsort(np.concatenate([np.flatnonzero(where) for where, _ in parts]))
    count = min(scores.values.shape[1] for _, scores in parts)
    columns = zip(*((s.values[:, :count], s.noise, s.leak) for _, s in parts), strict=True)
    return UnitScores(*(np.concatenate(column)[order] for column in columns))


def _merged(study: Study, columns: np.ndarray) -> np.ndarray:
    """Give every response these columns, and the two sides the same weights on them."""
    count = study.n_responses
    return np.kron(np.eye(count - 1)[[0, *range(count - 1)]], columns)


def _shared_energy(
    study: Study, moments: Moments, shapes: np.ndarray, mean_is_shared: bool = False
) -> np.ndarray:
    """Return the squared z of all that the fit with no difference explains at each location."""
    columns = _merged(study, shapes[:, :_OWN_SHAPES])
    if study.sides.against_rest and not mean_is_shared:
        columns[: study.basis.size] = 0
    levels, axes = np.linalg.eigh(columns.T @ moments.gram @ columns)
    seen = levels > 1e-9 * levels[-1]
    scores = (columns @ axes[:, seen] / np.sqrt(levels[seen])).T @ moments.cross
    return np.asarray(np.einsum("dj,dj->j", scores, scores) / moments.variance)


def common_shapes(study: Study, moments: Moments) -> np.ndarray:
    """Learn the shapes to test from the fit with no difference, which ignores the two labels.

    Against rest this is the mean response, which is blind only to what differs between subjects.
    """
    size = study.basis.size
    merge = _merged(study, np.eye(size))
    gram = merge.T @ moments.gram @ merge
    others = _ridged_solve(study, gram[size:, size:], gram[size:, :size])
    partial = merge @ np.vstack([np.eye(size), -others])
    evidence = (partial.T @ moments.cross) * np.sqrt(moments.precision)
    scatter = evidence @ evidence.T / study.size
    return learn_shapes(study.basis, partial.T @ moments.gram @ partial, scatter)


def unsigned_shapes(study: Study) -> np.ndarray:
    """Learn the shapes from the squares of each unit's response, which its sign can't change.

    A modulator is taken to scale its condition's response, which is far better seen.
    """
    size, rough = study.basis.size, plausible_shapes(study.basis)[:, :_OWN_SHAPES]
    parent = modulated(study.conditions[0], study.conditions)
    source = int(np.abs(study.mixing[study.conditions.index(parent)]).argmax()) if parent else 0
    gram, scatter = np.zeros((2, size, size))
    for unit in range(len(study.units)):
        evidence, information = np.zeros((size, study.size), dtype=np.float32), np.zeros_like(gram)
        variance = np.full(study.size, 1e-300)
        for run in (study.runs[index] for index in np.flatnonzero(study.unit == unit)):
            design = study.design(run)
            others = (np.delete(design, source, axis=1) @ rough).reshape(len(design), -1)
            own = remove(span(others, 1e-8), design[:, source])
            evidence += own.T.astype(np.float32) @ study.common(run, run.projections)
            information += own.T @ own
            variance += np.sum(own**2) * study.common(run, run.noise_variance)
        if (seen := variance > 1e-300).any():
            scaled = evidence[:, seen] * np.sqrt(np.trace(information) / variance[seen])
            scatter += scaled @ scaled.T / seen.sum()
            gram += information
    return learn_shapes(study.basis, gram, scatter)


def score_weights(study: Study, shapes: np.ndarray) -> list[np.ndarray]:
    """Return w for each run, (rows, shapes), with the shapes' scores made uncorrelated."""
    return _weights(study, shapes, _OWN_SHAPES)[0]


def _weights(study: Study, shapes: np.ndarray, n_own: int) -> tuple[list[np.ndarray], np.ndarray]:
    """Return each run's w, and the mixtures of the shapes that its columns test."""
    tested, nuisance = [], []
    raw = 0.0
    for run, weight in zip(study.runs, study.weights, strict=True):
        design = study.design(run)
        difference = (design[:, 0] - design[:, 1]) @ shapes
        shared = design[:, 1:2] if study.sides.against_rest else design[:, :1] + design[:, 1:2]
        common = np.concatenate([shared, design[:, 2:]], axis=1)
        own = span((common @ shapes[:, :n_own]).reshape(len(design), -1), 1e-8)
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
    weights = [np.sqrt(w) * x @ rotation for w, x in zip(study.weights, cleaned, strict=True)]
    return weights, shapes @ rotation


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
    first, second = study.sides.names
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
