"""Resampling for group models: the signs of the subjects' residuals are flipped.

The residuals are those of the model without the tested term (Freedman and Lane, 1983). Flipping
them, where permuting would mix the groups, leaves each subject its own variance. A flip's score is
the residuals' length along one direction, which is made a unit vector among the residuals so
that every flip has the data's variance (De Santis et al., 2025).
"""

from dataclasses import dataclass

import numpy as np

from ...errors import InputError
from ...model.groups.design import MIN_RESIDUALS, GroupDesign, code_span
from ...model.groups.parametric import missing_patterns
from ...model.subspaces import remove
from .neighbours import draw_signs
from .pooling.resampling import ZMaps, steadied
from .scores import UnitScores

_WEIGHT_ROUNDS = 3
#: A subject's own variance counts for half once it rests on this many values.
_PRIOR_VALUES = 20
_WEIGHT_SAMPLE = 20_000


@dataclass(frozen=True)
class _Pattern:
    """The test at the locations that have the same observations."""

    where: np.ndarray | slice
    #: Turns values into weighted residuals.
    residuals: np.ndarray
    dof: int
    #: (resamples, degrees of freedom, observations)
    directions: np.ndarray


@dataclass(frozen=True)
class ResidualFlips:
    """A :class:`~.pooling.Resampling` of a group design's observations."""

    count: int
    patterns: list[_Pattern]
    #: Whether the subjects were too few for flips, and were rotated.
    rotated: bool

    def z_maps(self, values: np.ndarray) -> ZMaps:
        residuals = [pattern.residuals @ values[:, pattern.where] for pattern in self.patterns]
        spread = self._spread(residuals, values.shape[1], 0)
        scaled = [x / spread[p.where] for p, x in zip(self.patterns, residuals, strict=True)]

        def maps(rows: slice) -> np.ndarray:
            parts = [_z(p.directions[rows], x) for p, x in zip(self.patterns, scaled, strict=True)]
            if len(parts) == 1 and isinstance(self.patterns[0].where, slice):
                return parts[0]
            whole = np.zeros((len(range(self.count)[rows]), values.shape[1]), dtype=np.float32)
            for pattern, part in zip(self.patterns, parts, strict=True):
                whole[:, pattern.where] = part
            return whole

        return maps

    def t_map(self, values: np.ndarray) -> np.ndarray:
        sizes, left, rank = np.zeros(values.shape[1]), [], self.patterns[0].directions.shape[1]
        for pattern in self.patterns:
            residuals, frame = pattern.residuals @ values[:, pattern.where], pattern.directions[0]
            scores = frame @ residuals
            sizes[pattern.where] = scores[0] if rank == 1 else np.linalg.norm(scores, axis=0)
            left.append(residuals - frame.T @ scores)
        return np.asarray(sizes / self._spread(left, len(sizes), rank))

    def _spread(self, residuals: list[np.ndarray], size: int, spent: int) -> np.ndarray:
        """Return each location's SD, steadied by all the others, whichever subjects they have."""
        variance = np.zeros(size, dtype=np.float32)
        for pattern, own in zip(self.patterns, residuals, strict=True):
            variance[pattern.where] = np.einsum("ij,ij->j", own, own) / (pattern.dof - spent)
        dof = max(pattern.dof for pattern in self.patterns) - spent
        return np.asarray(np.sqrt(steadied(dof * variance, dof) / dof))


def _z(directions: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    count, rank, _ = directions.shape
    scores = directions.reshape(count * rank, -1) @ residuals
    if rank == 1:
        return np.asarray(scores)
    # Wilson and Hilferty's normal score of a chi square.
    mean = np.square(scores, out=scores).reshape(count, rank, -1).mean(axis=1)
    spread = 2 / (9 * rank)
    return np.asarray(np.maximum(np.cbrt(mean) - (1 - spread), 0) / spread**0.5)


def residual_flips(
    design: GroupDesign,
    estimates: UnitScores,
    missing: np.ndarray,
    *,
    alpha: float,
    n_permutations: int,
    seed: int,
) -> tuple[UnitScores, ResidualFlips]:
    """Return the design's observations and their resampling.

    ``missing`` is (rows, locations), and true where a row has no data.
    """
    rows = estimates.values
    values = rows.reshape(-1, rows.shape[2]) @ design.combine.T.astype(np.float32)
    share = np.square(design.combine).sum() / rows.shape[2]
    noise, leak = estimates.noise * share, estimates.leak * np.sqrt(share)
    scores = UnitScores(values.reshape(*rows.shape[:2], -1), noise, leak)
    weights = subject_weights(design, scores, np.flatnonzero(~missing.any(axis=0)))
    signs = draw_signs(design.n_subjects, n_permutations, seed).T[:, design.subject, None]
    frame, basis = _frames(design, weights)
    # A flip may turn the term into one of the others, and then tests nothing.
    signs = signs[_orthonormal(signs * frame, basis)[1]]
    rotated = len(signs) * alpha < 1
    rng = np.random.default_rng([seed, 1])
    patterns = []
    for present, where in missing_patterns(design.combine, missing):
        frame, basis = _frames(design, weights * present)
        dof = int(present.sum()) - basis.shape[1]
        if frame.shape[1] < design.tested.shape[1] or dof - frame.shape[1] < MIN_RESIDUALS:
            continue
        moved = _rotations(design, frame, n_permutations, rng) if rotated else signs * frame
        directions, usable = _orthonormal(moved * present[:, None], basis)
        directions[0] = directions[~usable] = frame
        patterns.append(
            _Pattern(
                where if missing.any() else slice(None),
                ((np.eye(len(basis)) - basis @ basis.T) * weights * present).astype(np.float32),
                dof,
                np.ascontiguousarray(directions.transpose(0, 2, 1), dtype=np.float32),
            )
        )
    if not patterns:
        raise InputError(
            "No location is usable in enough subjects for this group model. Use fewer terms, or "
            "leave out the subjects who lack the most."
        )
    return scores, ResidualFlips(n_permutations if rotated else len(signs), patterns, rotated)


def subject_weights(design: GroupDesign, scores: UnitScores, where: np.ndarray) -> np.ndarray:
    """Return each observation's inverse standard deviation, from the model without the term.

    What lifts or lowers a subject's whole map is a single draw. It is charged to all subjects
    alike, or the weights would follow the very values that are tested.
    """
    weights = np.ones(len(design.subject))
    where = where[:: 1 + len(where) // _WEIGHT_SAMPLE]
    if not len(where):
        return weights
    sample = scores.values[where, :2] / np.sqrt(scores.noise[where, None, None])
    level = sample.mean(axis=0)
    local = (sample - level).reshape(-1, len(weights))
    scatter, shared = local.T @ local / len(local), level.T @ level / len(level)
    trust = len(local) / (len(local) + _PRIOR_VALUES)
    for _ in range(_WEIGHT_ROUNDS):
        basis = code_span(design.nuisance * weights[:, None])
        free = np.eye(len(basis)) - basis @ basis.T
        residuals = free * weights / weights[:, None]
        counts = np.bincount(design.subject, np.diag(free)) + 1e-9
        own = np.bincount(design.subject, np.diag(residuals @ scatter @ residuals.T))
        common = np.trace(residuals @ shared @ residuals.T) / counts.sum()
        variance = trust * own / counts + (1 - trust) * own.sum() / counts.sum() + common
        variance = np.maximum(variance, 0.1 * np.median(variance) + 1e-30)
        weights = np.sqrt(variance.min() / variance)[design.subject]
    return weights


def _frames(design: GroupDesign, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return orthonormal bases of what only the term explains, and of the rest of the model."""
    basis = code_span(design.nuisance * weights[:, None])
    tested = design.tested / np.linalg.norm(design.tested, axis=0) * weights[:, None]
    tested = remove(basis, tested)
    frame = code_span(tested)
    if frame.shape[1] == 1:
        frame = frame * np.sign(frame[:, 0] @ tested[:, 0])
    return frame, basis


def _orthonormal(moved: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bring each resample's directions among the residuals; also say which keep their rank."""
    left, sizes, right = np.linalg.svd(moved - basis @ (basis.T @ moved), full_matrices=False)
    return left @ right, sizes[:, -1] > 1e-6


def _rotations(
    design: GroupDesign, frame: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Random directions are exact for normal subjects, however few (Langsrud, 2005)."""
    if design.n_subjects == len(frame):
        return rng.standard_normal((count, *frame.shape))
    # A subject's observations may be correlated, and must move together.
    return rng.standard_normal((count, design.n_subjects, 1))[:, design.subject] * frame
