"""What was found: the selection's clusters, each unit's responses in them, and a term's effect."""

import numpy as np
from scipy import sparse

from ..model.groups.design import GroupDesign
from ..model.groups.parametric import missing_patterns
from ..model.space.clusters import label_clusters
from .fit.solver import Factors
from .fit.study import Study
from .result import differences

#: The test's further shapes would add more noise than detail to a single location's curve.
_DESCRIBING_SHAPES = 3
_GROUP_ROUNDS = 3


def side_clusters(study: Study, factors: Factors, selected: np.ndarray) -> np.ndarray:
    """Cluster the selection by the difference of the contrast's two sides."""
    shapes = np.hstack([factors.temporal[0], -factors.temporal[1]])
    weights = factors.spatial[:2].reshape(1, -1, len(selected))
    return _clusters(study, selected, shapes, weights)


def _clusters(
    study: Study, selected: np.ndarray, shapes: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Neighbours whose differences point opposite ways would cancel, so they are kept apart."""
    pairs = study.pairs[selected[study.pairs].all(axis=1)]
    overlap = shapes.T @ study.basis.gram @ shapes
    agreement = sum(
        np.sum(own[:, pairs[:, 0]] * (overlap @ own[:, pairs[:, 1]]), axis=0) for own in weights
    )
    return label_clusters(selected, pairs[np.asarray(agreement) > 0])


def term_effects(
    study: Study,
    design: GroupDesign,
    estimates: np.ndarray,
    curves: list[np.ndarray],
    selected: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the clusters of a tested term, and its three maps of differences.

    ``estimates``, (locations, shapes, units), are heights of the ``curves`` of each part.
    """
    count = min(estimates.shape[1], _DESCRIBING_SHAPES)
    chosen = np.flatnonzero(selected)
    values = estimates[chosen, :count].astype(float)
    lacking = study.missing[:, chosen]
    for present, where in missing_patterns(np.eye(len(study.units)), lacking):
        if not present.all():
            # The model's own values for the missing units leave its fit as it is.
            fitted = design.matrix[~present] @ np.linalg.pinv(design.matrix[present])
            cells = np.ix_(where, np.arange(count), ~present)
            values[cells] = values[where][..., present] @ fitted.T
    ends = np.einsum("ceu,jsu->cesj", design.ends, values, optimize=True)
    features = np.zeros((3, study.size))
    for (where, _), own in zip(study.parts, curves, strict=True):
        each = np.array(
            [differences(study.basis, own[:, :count], e[..., where[chosen]], False) for e in ends]
        )
        widest = each[0] if design.question.signed else np.abs(each).max(axis=0)
        features[:, where & selected] = design.scale * widest
    gaps = np.zeros((len(ends), count, study.size), dtype=np.float32)
    gaps[..., chosen] = ends[:, 0] - ends[:, 1]
    return _clusters(study, selected, curves[0][:, :count], gaps), features


def cluster_responses(
    study: Study, gram: np.ndarray, clusters: np.ndarray, design: GroupDesign | None
) -> tuple[np.ndarray, np.ndarray]:
    """Fit all the splines to each cluster's mean series: the group's curve, then each unit's.

    A unit is shrunk towards the group, or its place in the group model, rather than towards zero,
    so that a condition with fewer trials does not look weaker. Returns (clusters, sides, units,
    splines), and (clusters, units) that is true where a unit has no data and takes that place.
    """
    count, size = int(clusters.max()), study.basis.size
    curves = np.zeros((count, 2, len(study.units), size))
    lacking = np.zeros((count, len(study.units)), dtype=bool)
    if not count:
        return curves, lacking
    members = np.flatnonzero(clusters)
    label = clusters[members] - 1
    average = sparse.csr_array((1 / np.bincount(label)[label], (np.arange(len(label)), label)))
    designs, series = [], []
    for run, weight in zip(study.runs, study.weights, strict=True):
        own = study.design(run)
        designs.append(np.sqrt(weight) * own.reshape(len(own), -1))
        series.append(np.sqrt(weight) * study.common(run, run.projections)[:, members] @ average)
    absent = ~study.present[:, members] @ average > 0
    for present, where in missing_patterns(np.eye(len(study.runs)), absent):
        runs = [(study.unit[i], designs[i], series[i][:, where]) for i in np.flatnonzero(present)]
        fitted = _unit_curves(study, gram, runs, design)[:, : 2 * size]
        curves[where] = fitted.reshape(-1, 2, size, len(where)).transpose(3, 1, 0, 2)
        lacking[where] = ~np.isin(np.arange(len(study.units)), study.unit[present])
    return curves, lacking


def _unit_curves(
    study: Study,
    gram: np.ndarray,
    runs: list[tuple[int, np.ndarray, np.ndarray]],
    design: GroupDesign | None,
) -> np.ndarray:
    """Return (units, responses x splines, clusters), from each run's unit, design and series."""
    basis, copies = study.basis, np.eye(study.n_responses)

    def fitter(rows: np.ndarray, damping: np.ndarray) -> np.ndarray:
        level = np.sum(rows**2) / np.trace(gram)
        return np.linalg.solve(rows.T @ rows + level * np.kron(copies, damping), rows.T)

    def stacked(own: list[tuple[int, np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
        return np.vstack([run[1] for run in own]), np.vstack([run[2] for run in own])

    rows, values = stacked(runs)
    group = fitter(rows, 1e-4 * basis.gram + 0.02 * basis.roughness) @ values
    curves = np.repeat(group[None], len(study.units), axis=0)
    seen = sorted({run[0] for run in runs})
    units = [stacked([run for run in runs if run[0] == unit]) for unit in seen]
    fitters = [fitter(rows, 0.01 * basis.gram + 0.1 * basis.roughness) for rows, _ in units]
    for done in range(_GROUP_ROUNDS if design else 1):
        departures = np.array(
            [
                solve @ (values - rows @ curves[unit])
                for unit, (rows, values), solve in zip(seen, units, fitters, strict=True)
            ]
        )
        departures -= departures.mean(axis=0)
        if design and done < _GROUP_ROUNDS - 1:
            fitted = design.matrix @ np.linalg.pinv(design.matrix[seen])
            curves += np.tensordot(fitted, departures, 1)
    curves[seen] += departures
    return curves
