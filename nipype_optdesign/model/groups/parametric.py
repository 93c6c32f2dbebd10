"""The ordinary t or F test of a group model, at each location."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
from scipy import sparse, special

from .design import MIN_RESIDUALS, GroupDesign

_SMALLEST_P = 1e-300
#: Values in the largest array of one block of locations.
_BLOCK_VALUES = 2**21
#: Of a unit column's squared length: with less left, the subjects who are there can't estimate it.
_LOST = 1e-10
#: The groups' usual variances are taken from at most so many locations.
_SAMPLE = 4000


@dataclass(frozen=True)
class ParametricTest:
    """Least-squares results. ``z`` is that of ``p_values``: signed for t, and one-sided for F."""

    #: None for F.
    effect: np.ndarray | None
    statistic: np.ndarray
    z: np.ndarray
    #: Two-sided. Where groups may differ in variance, the larger of the ordinary p and Welch's.
    p_values: np.ndarray
    #: Whether the subjects who have a location can answer the question. If not, its z is 0.
    testable: np.ndarray


def variance_groups(design: GroupDesign) -> list[np.ndarray]:
    """Return the observations, (subjects, each one's), of each set that shares a covariance."""
    question = design.question
    factors = [
        name
        for name in question.tested
        if name in question.levels and not question.varies_within(name)
    ]
    groups: dict[tuple[object, ...], list[np.ndarray]] = {}
    for subject in range(design.n_subjects):
        own = np.flatnonzero(design.subject == subject)
        row = np.flatnonzero(design.combine[own[0]])[0]
        cell = [question.columns[name][row] for name in factors]
        groups.setdefault((len(own), *cell), []).append(own)
    return [np.array(members) for members in groups.values()]


def separate_variances(design: GroupDesign | None) -> bool:
    """Whether a location must also pass with a variance for each group and session."""
    groups = variance_groups(design) if design else []
    return len(groups) > 1 or any(group.shape[1] > 1 for group in groups)


@dataclass(frozen=True)
class _Fit:
    """Some locations' fits. They are the first axis, which is 1 where all share a model."""

    present: np.ndarray
    #: Orthonormal: what only the term explains, and the whole model.
    frame: np.ndarray
    model: np.ndarray
    scores: np.ndarray
    residuals: np.ndarray
    dof: np.ndarray
    #: The F ratio and the term's first coefficient; 0 where not ``testable``.
    ratio: np.ndarray
    effect: np.ndarray
    testable: np.ndarray

    @classmethod
    def of(cls, seen: np.ndarray, tested: np.ndarray, nuisance: np.ndarray) -> "_Fit":
        """``seen`` is (observations, locations), and NaN where missing."""
        seen, rank, lengths = seen.T[:, :, None], tested.shape[1], np.linalg.norm(tested, axis=0)
        present = ~np.isnan(seen)
        present, seen = present[:1] if present.all() else present, np.nan_to_num(seen)
        basis, spent = _orthonormal(nuisance * present)
        own = _without(basis, tested / lengths * present)
        frame, kept = _orthonormal(own)
        dof = present.sum(axis=(1, 2)) - spent - rank
        testable = (dof >= MIN_RESIDUALS) & (kept == rank)
        model, dof = np.concatenate([frame, basis], axis=2), np.maximum(dof, 1)
        scores, residuals = (_t(frame) @ seen)[..., 0], _without(model, seen)[..., 0]
        floor = 1e-24 * np.square(seen).sum(axis=(1, 2)) + 1e-300
        variance = np.maximum(np.square(residuals).sum(axis=1), floor) / dof
        ratio = np.square(scores).sum(axis=1) / rank / variance * testable
        information = np.maximum(np.square(own[..., 0]).sum(axis=1), _LOST)
        effect = (_t(own) @ seen)[:, 0, 0] / information / lengths[0] * testable
        return cls(present[..., 0], frame, model, scores, residuals, dof, ratio, effect, testable)

    @cached_property
    def scale(self) -> np.ndarray:
        return np.asarray(np.sqrt(np.square(self.residuals).mean(axis=1, keepdims=True)) + 1e-150)

    def covariance(self, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A group's, between sessions and in units of `scale`, with its degrees of freedom."""
        free = (1 - np.square(self.model[:, members]).sum(axis=3)) * self.present[:, members]
        dofs = np.maximum(free.sum(axis=1), _LOST)
        own = self.residuals[:, members] / self.scale[:, None] / np.sqrt(dofs)[:, None]
        return _t(own) @ own, dofs


def parametric_test(values: np.ndarray, design: GroupDesign | None = None) -> ParametricTest:
    """Test ``values``, (rows, locations), in which NaN is missing; by default, their mean."""
    count, size = values.shape
    if design is None:
        combine = sparse.eye_array(count, format="csr")
        tested, nuisance = np.ones((count, 1)), np.zeros((count, 0))
    else:
        combine, tested, nuisance = sparse.csr_array(design.combine), design.tested, design.nuisance
    rank, lacking = tested.shape[1], np.isnan(values).sum(axis=0)
    step = max(_BLOCK_VALUES // (count * (rank + nuisance.shape[1])), 1)

    def fits(where: np.ndarray) -> Iterator[tuple[np.ndarray, _Fit]]:
        for part in (where[at : at + step] for at in range(0, len(where), step)):
            yield part, _Fit.of(combine @ values[:, part].astype(float), tested, nuisance)

    groups = variance_groups(design) if design and separate_variances(design) else []
    usual = [np.zeros((members.shape[1],) * 2) for members in groups]
    covered = np.flatnonzero(lacking <= np.median(lacking)) if groups else np.arange(0)
    for _, fit in fits(covered[:: len(covered) // _SAMPLE + 1]):
        for total, members in zip(usual, groups, strict=True):
            total += fit.covariance(members)[0].sum(axis=0)
    effect, ratio, p_values = np.zeros(size), np.zeros(size), np.ones(size)
    testable = np.zeros(size, dtype=bool)
    for part, fit in chain(fits(np.flatnonzero(lacking == 0)), fits(np.flatnonzero(lacking))):
        effect[part], ratio[part], testable[part] = fit.effect, fit.ratio, fit.testable
        p_values[part] = special.fdtrc(rank, fit.dof, fit.ratio)
        if groups:
            p_values[part] = np.maximum(p_values[part], _welch(fit, groups, usual))
    p_values = p_values.clip(_SMALLEST_P)
    if rank > 1:
        z = -special.ndtri(p_values.clip(max=1 - 1e-16)) * testable
        return ParametricTest(None, ratio, z, p_values, testable)
    z = -np.sign(effect) * special.ndtri(p_values / 2)
    return ParametricTest(effect, np.sign(effect) * np.sqrt(ratio), z, p_values, testable)


def _t(matrices: np.ndarray) -> np.ndarray:
    return matrices.swapaxes(1, 2)


def _without(basis: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.asarray(values - basis @ (_t(basis) @ values))


def _orthonormal(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a basis of each matrix, filled up with columns of zeros, and its rank."""
    sizes, axes = np.linalg.eigh(_t(columns) @ columns)
    kept = sizes > _LOST
    return columns @ (axes * (kept / np.sqrt(np.maximum(sizes, _LOST)))[:, None]), kept.sum(axis=1)


def missing_patterns(
    combine: np.ndarray, missing: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return each set of observations that some locations have, with those locations."""
    if not missing.any():
        return [(np.ones(len(combine), dtype=bool), np.arange(missing.shape[1]))]
    patterns, which = np.unique((combine != 0) @ missing, axis=1, return_inverse=True)
    ends = np.cumsum(np.bincount(which.ravel()))[:-1]
    places = np.split(np.argsort(which.ravel(), kind="stable"), ends)
    return list(zip(~patterns.T, places, strict=True))


def _welch(fit: _Fit, groups: list[np.ndarray], usual: list[np.ndarray]) -> np.ndarray:
    """Return p values that give each group its own covariance between sessions.

    For two groups this is Welch's test, and for one group of many sessions Hotelling's. A small
    group's variance that is low by chance raises both the statistic and its degrees of freedom,
    and makes the far tail many times too heavy. So they are at most those that the groups'
    ``usual`` covariances over the map would give.
    """
    rank, known = fit.scores.shape[1], np.ones(len(fit.scores), dtype=bool)
    parts, expected, dofs = [], [], []
    for members, typical in zip(groups, usual, strict=True):
        covariance, own = fit.covariance(members)
        weights = np.einsum("jsap,jsbq->jabpq", fit.frame[:, members], fit.frame[:, members])
        parts.append((covariance[..., None, None] * weights).sum(axis=(1, 2)))
        expected.append((typical[..., None, None] * weights).sum(axis=(1, 2)))
        dofs.append(own.mean(axis=1))
        # One subject who is left of a group has no spread, which must not pass for a small one.
        known &= ((own > 1e-6) | ~fit.present[:, members].any(axis=1)).all(axis=1)
    dof = np.minimum(_satterthwaite(parts, dofs), _satterthwaite(expected, dofs))
    dof, scaled = np.maximum(dof - rank + 1, 1e-3), (fit.scores / fit.scale)[:, :, None]
    wald = (scaled * np.linalg.solve(sum(parts) + 1e-12 * np.eye(rank), scaled)).sum(axis=(1, 2))
    return np.where(known, special.fdtrc(rank, dof, wald * dof / (rank * (dof + rank - 1))), 1.0)


def _satterthwaite(parts: list[np.ndarray], dofs: list[np.ndarray]) -> np.ndarray:
    """The degrees of freedom of a sum of covariances."""

    def spread(part: np.ndarray) -> np.ndarray:
        return np.asarray(np.square(part).sum(axis=(1, 2)) + np.einsum("jpp->j", part) ** 2)

    each = sum(spread(part) / dof for part, dof in zip(parts, dofs, strict=True))
    return np.asarray(spread(np.sum(parts, axis=0)) / (each + 1e-300))
