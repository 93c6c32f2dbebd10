"""The ordinary t or F test of a group model, at each location."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from .design import MIN_RESIDUALS, GroupDesign

_SMALLEST_P = 1e-300
#: Values in the largest array of one block of locations.
_BLOCK_VALUES = 2**21
#: Of a unit column's squared length: with less left, the subjects who are there can't estimate it.
_LOST = 1e-10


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


def parametric_test(values: np.ndarray, design: GroupDesign | None = None) -> ParametricTest:
    """Test ``values``, (rows, locations), in which NaN is missing; by default, their mean."""
    count, size = values.shape
    if design is None:
        combine = sparse.eye_array(count, format="csr")
        tested, nuisance = np.ones((count, 1)), np.zeros((count, 0))
    else:
        combine, tested, nuisance = sparse.csr_array(design.combine), design.tested, design.nuisance
    groups = variance_groups(design) if design and separate_variances(design) else []
    rank, lengths = tested.shape[1], np.linalg.norm(tested, axis=0)
    effect, ratio, p_values = np.zeros(size), np.zeros(size), np.ones(size)
    testable, whole = np.zeros(size, dtype=bool), ~np.isnan(values).any(axis=0)
    step = max(_BLOCK_VALUES // (count * (rank + nuisance.shape[1])), 1)
    for where in (np.flatnonzero(whole), np.flatnonzero(~whole)):
        for part in (where[at : at + step] for at in range(0, len(where), step)):
            seen = (combine @ values[:, part].astype(float)).T[:, :, None]
            # Locations come first from here on. Those that all subjects have share one model.
            present = ~np.isnan(seen[:1] if whole[part[0]] else seen)
            seen = np.nan_to_num(seen)
            basis, spent = _orthonormal(nuisance * present)
            own = _without(basis, tested / lengths * present)
            frame, kept = _orthonormal(own)
            dof = present.sum(axis=(1, 2)) - spent - rank
            testable[part] = usable = (dof >= MIN_RESIDUALS) & (kept == rank)
            model, dof = np.concatenate([frame, basis], axis=2), np.maximum(dof, 1)
            scores, residuals = (_t(frame) @ seen)[..., 0], _without(model, seen)[..., 0]
            floor = 1e-24 * np.square(seen).sum(axis=(1, 2)) + 1e-300
            variance = np.maximum(np.square(residuals).sum(axis=1), floor) / dof
            ratio[part] = np.square(scores).sum(axis=1) / rank / variance * usable
            information = np.maximum(np.square(own[..., 0]).sum(axis=1), _LOST)
            effect[part] = (_t(own) @ seen)[:, 0, 0] / information / lengths[0] * usable
            p_values[part] = special.fdtrc(rank, dof, ratio[part])
            if groups:
                welch = _welch(scores, residuals, frame, model, present[..., 0], groups)
                p_values[part] = np.maximum(p_values[part], welch)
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


def _welch(
    scores: np.ndarray,
    residuals: np.ndarray,
    frame: np.ndarray,
    model: np.ndarray,
    present: np.ndarray,
    groups: list[np.ndarray],
) -> np.ndarray:
    """Return p values that give each group its own covariance between sessions.

    For two groups this is Welch's test, and for one group of many sessions Hotelling's.
    """
    rank = scores.shape[1]
    free = (1 - np.square(model).sum(axis=2)) * present
    total, spread = np.zeros((len(scores), rank, rank)), np.full(len(scores), 1e-300)
    scale = np.sqrt(np.square(residuals).mean(axis=1, keepdims=True)) + 1e-150
    known = np.ones(len(scores), dtype=bool)
    for members in groups:
        dofs = np.maximum(free[:, members].sum(axis=1), _LOST)
        own = (residuals / scale)[:, members] / np.sqrt(dofs)[:, None]
        weights = np.einsum("jsap,jsbq->jabpq", frame[:, members], frame[:, members])
        part, dof = ((_t(own) @ own)[..., None, None] * weights).sum(axis=(1, 2)), dofs.mean(axis=1)
        # One subject who is left of a group has no spread, which must not pass for a small one.
        known &= ((dofs > 1e-6) | ~present[:, members].any(axis=1)).all(axis=1)
        total += part
        spread += (np.square(part).sum(axis=(1, 2)) + np.einsum("jpp->j", part) ** 2) / dof
    dof = (np.square(total).sum(axis=(1, 2)) + np.einsum("jpp->j", total) ** 2) / spread - rank + 1
    scaled = (scores / scale)[:, :, None]
    wald = (scaled * np.linalg.solve(total + 1e-12 * np.eye(rank), scaled)).sum(axis=(1, 2))
    dof = np.maximum(dof, 1e-3)
    return np.where(known, special.fdtrc(rank, dof, wald * dof / (rank * (dof + rank - 1))), 1.0)
