"""The ordinary t or F test of a group model, at each location."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..subspaces import remove
from .design import GroupDesign, code_span

_SMALLEST_P = 1e-300
_CHUNK = 8192


@dataclass(frozen=True)
class ParametricTest:
    """Least-squares results. ``z`` is that of ``p_values``: signed for t, and one-sided for F."""

    #: None for F.
    effect: np.ndarray | None
    statistic: np.ndarray
    z: np.ndarray
    #: Two-sided. Where groups may differ in variance, the larger of the ordinary p and Welch's.
    p_values: np.ndarray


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


def parametric_test(values: np.ndarray, design: GroupDesign | None = None) -> ParametricTest:
    """Test ``values``, (rows, locations), in which NaN is missing; by default, their mean."""
    size = values.shape[1]
    if design is None:
        count = len(values)
        combine, tested, nuisance = np.eye(count), np.ones((count, 1)), np.zeros((count, 0))
        groups = []
    else:
        combine, tested, nuisance = design.combine, design.tested, design.nuisance
        groups = variance_groups(design)
    missing = np.isnan(values)
    effect, statistic, p_ordinary, p_welch = np.zeros(size), np.zeros(size), *np.ones((2, size))
    for present, where in missing_patterns(combine, missing):
        basis = code_span(nuisance[present])
        own = remove(basis, tested[present])
        frame = code_span(own / np.linalg.norm(tested, axis=0))
        rank, dof = tested.shape[1], present.sum() - tested.shape[1] - basis.shape[1]
        if dof < 2 or frame.shape[1] < rank:
            continue
        model = np.hstack([frame, basis])
        kept = [(np.cumsum(present) - 1)[g[present[g].all(axis=1)]] for g in groups]
        for part in np.array_split(where, -(-len(where) // _CHUNK)):
            seen = combine[present] @ np.nan_to_num(values[:, part])
            scores = frame.T @ seen
            residuals = remove(model, seen)
            floor = 1e-24 * np.square(seen).sum(axis=0) + 1e-300
            variance = np.maximum(np.square(residuals).sum(axis=0), floor) / dof
            ratio = np.square(scores).sum(axis=0) / rank / variance
            effect[part] = np.linalg.pinv(own)[0] @ seen
            statistic[part] = np.sign(effect[part]) * np.sqrt(ratio) if rank == 1 else ratio
            p_ordinary[part] = p_welch[part] = special.fdtrc(rank, dof, ratio)
            if len(groups) > 1 or any(group.shape[1] > 1 for group in groups):
                p_welch[part] = _welch(scores, residuals, frame, model, kept)
    p_values = np.maximum(p_ordinary, p_welch).clip(_SMALLEST_P)
    if tested.shape[1] > 1:
        z = -special.ndtri(p_values.clip(max=1 - 1e-16))
        return ParametricTest(None, statistic, z, p_values)
    z = -np.sign(statistic) * special.ndtri(p_values / 2)
    return ParametricTest(effect, statistic, z, p_values)


def missing_patterns(
    combine: np.ndarray, missing: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return each set of observations that some locations have, with those locations."""
    if not missing.any():
        return [(np.ones(len(combine), dtype=bool), np.arange(missing.shape[1]))]
    patterns, which = np.unique((combine != 0) @ missing, axis=1, return_inverse=True)
    return [(~lacks, np.flatnonzero(which.ravel() == k)) for k, lacks in enumerate(patterns.T)]


def _welch(
    scores: np.ndarray,
    residuals: np.ndarray,
    frame: np.ndarray,
    model: np.ndarray,
    groups: list[np.ndarray],
) -> np.ndarray:
    """Return p values that give each group its own covariance between sessions.

    For two groups this is Welch's test, and for one group of many sessions Hotelling's.
    """
    rank = len(scores)
    free = np.maximum(1 - np.square(model).sum(axis=1), 1e-9)
    total = np.zeros((residuals.shape[1], rank, rank))
    spread = np.full(len(total), 1e-300)
    scale = np.sqrt(np.square(residuals).mean(axis=0)) + 1e-150
    for members in (members for members in groups if len(members)):
        own, dof = residuals[members] / scale, free[members].mean(axis=1).sum()
        covariance = np.einsum("saj,sbj->jab", own, own) / dof
        weights = np.einsum("sap,sbq->abpq", frame[members], frame[members])
        part = np.tensordot(covariance, weights, 2)
        total += part
        spread += (np.square(part).sum(axis=(1, 2)) + np.einsum("jpp->j", part) ** 2) / dof
    dof = (np.square(total).sum(axis=(1, 2)) + np.einsum("jpp->j", total) ** 2) / spread - rank + 1
    scaled = (scores / scale).T[:, :, None]
    wald = (scaled * np.linalg.solve(total + 1e-12 * np.eye(rank), scaled)).sum(axis=(1, 2))
    dof = np.maximum(dof, 1e-3)
    return np.asarray(special.fdtrc(rank, dof, wald * dof / (rank * (dof + rank - 1))))
