"""What was found: the clusters, how the responses differ in them and in ROIs, and who took part."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..model.groups.design import GroupDesign
from ..model.groups.parametric import missing_patterns
from ..model.hrf_table import ResponseTable
from ..model.space.clusters import join_fringes, label_clusters
from ..options.lrmglm import ComparisonOptions
from .fit.shapes import plausible_shapes
from .fit.solver import Factors
from .fit.study import Study
from .hrf_table import study_responses
from .regions import Effects, Regions, measure_regions
from .regions.series import trial_duration
from .result import RegionResults, RunRecord, differences, found_curves, unit_effects
from .selection.choice import Selection

#: Clusters whose curves are kept for each unit.
DESCRIBED_CLUSTERS = 32
#: More shapes would add more noise than detail to a single location's curve.
_DESCRIBING_SHAPES = 4
#: The units' heights are held for so many numbers at a time.
_BLOCK_VALUES = 2**25


def describe(
    study: Study,
    design: GroupDesign | None,
    factors: Factors,
    selected: np.ndarray,
    tested: Selection | None,
    options: ComparisonOptions,
    regions: Regions | None = None,
) -> dict[str, Any]:
    """Return the fields of a `Comparison` that describe what was found."""
    weights = tested.weights if tested else np.ones(len(study.units))
    separate = options.hrf_model == "separate"
    measure = partial(measure_regions, study, design=design, weights=weights, separate=separate)
    features = None
    if design and design.question.tested:
        shapes, gaps, features = _term_effects(study, design, weights, selected)
    else:
        shapes = np.hstack([factors.temporal[0], -factors.temporal[1]])
        gaps = factors.spatial[:2].reshape(1, -1, study.size)
    clusters = _clusters(study, selected, tested.core if tested else None, shapes, gaps)

    space, count, rois = study.space, int(clusters.max()), None
    if space.listed:
        each = measure(sparse.eye_array(study.size, format="csr"), by_run=regions is None)
        features = _listed_features(study, design, each)
        index = np.asarray(space.identity().get("index", 1 + np.arange(space.inside.size)))
        rois = RegionResults(
            index[space.inside], tuple(space.names), np.ones(study.size, int), each
        )
    if regions is not None:
        members = regions.within(space)
        sizes = members.sum(axis=1).astype(int)
        rois = RegionResults(regions.index, regions.names, sizes, measure(members))
    numbers = np.arange(1, count + 1)
    effects = measure(Regions.labelled(clusters - 1, numbers, numbers).members, by_run=False)
    effects_kept = replace(effects, responses=effects.responses[:DESCRIBED_CLUSTERS])
    cells = design.question.cells() if design else None
    return {
        "clusters": clusters,
        "cluster_effects": effects_kept,
        "cluster_responses": effects_kept.responses,
        "cluster_values": np.dstack(
            [unit_effects(study.basis, effects.responses, design), effects.unit_values[..., [3, 1]]]
        ),
        "location_differences": features,
        "regions": rois,
        "duration": trial_duration(study),
        "unit_weights": weights,
        "n_units": len(study.units) - study.missing.sum(axis=0),
        "response_table": _response_table(study, cells),
        "runs": tuple(
            RunRecord(run.name, int(unit), float(present.mean()), run.quality)
            for run, unit, present in zip(study.runs, study.unit, study.present, strict=True)
        ),
    }


def _response_table(study: Study, cells: list[str] | None) -> ResponseTable | None:
    """Where the parts of a space differ in their responses, as HbO and HbR do, the first's."""
    units, inside = [study.units[unit] for unit in study.unit], study.parts[0][1].space.inside
    return study_responses(study.runs, units, inside, cells and [cells[k] for k in study.unit])


def _clusters(
    study: Study,
    selected: np.ndarray,
    core: np.ndarray | None,
    shapes: np.ndarray,
    gaps: np.ndarray,
) -> np.ndarray:
    """Neighbours whose differences point opposite ways would cancel, so they are kept apart.

    The differences are the curves ``shapes @ gaps``: (splines, n) @ (comparisons, n, locations).
    """
    overlap = shapes.T @ study.basis.gram @ shapes

    def agree(values: np.ndarray, pairs: np.ndarray) -> np.ndarray:
        first, second = values[..., pairs[:, 0]], values[..., pairs[:, 1]]
        return np.asarray(np.sum(first * (overlap @ second), axis=(0, 1)) > 0)

    pairs = study.pairs[selected[study.pairs].all(axis=1)]
    pieces = label_clusters(selected, pairs[agree(gaps, pairs)])
    totals = np.zeros((pieces.max() + 1, *gaps.shape[:2]))
    np.add.at(totals, pieces[selected], gaps[..., selected].transpose(2, 0, 1))
    sure = np.bincount(pieces, selected if core is None else core) > 0
    return join_fringes(
        pieces, study.pairs, lambda near: ~sure[near[:, 0]] | agree(totals.transpose(1, 2, 0), near)
    )


def _side_heights(study: Study, shapes: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Each unit's least-squares heights of the shapes: (units, sides x shapes, chosen)."""
    count, span = 2 * shapes.shape[1], slice(chosen[0], chosen[-1] + 1)
    heights = np.zeros((len(study.units), count, len(chosen)), dtype=np.float32)
    for unit in range(len(study.units)):
        own = np.flatnonzero(study.unit == unit)
        runs = [study.runs[index] for index in own]
        designs = [(study.design(run) @ shapes).reshape(len(run.design), -1) for run in runs]
        series = [study.common(run, run.projections, span)[:, chosen - span.start] for run in runs]
        for present, where in missing_patterns(np.eye(len(own)), ~study.present[own][:, chosen]):
            if used := np.flatnonzero(present).tolist():
                solve = np.linalg.pinv(np.vstack([designs[k] for k in used]), 1e-3)[:count]
                heights[unit][:, where] = solve @ np.vstack([series[k][:, where] for k in used])
    return heights


def _term_effects(
    study: Study, design: GroupDesign, weights: np.ndarray, selected: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return shapes, the term's effect on the contrast along them, and its three maps."""
    shapes, chosen = plausible_shapes(study.basis)[:, :_DESCRIBING_SHAPES], np.flatnonzero(selected)
    gaps = np.zeros((len(design.ends), shapes.shape[1], study.size), dtype=np.float32)
    features = np.zeros((3, study.size))
    step = max(_BLOCK_VALUES // (2 * shapes.shape[1] * len(weights)), 1)
    for block in (chosen[start : start + step] for start in range(0, len(chosen), step)):
        gaps[..., block], features[:, block] = _block_effects(study, design, weights, shapes, block)
    return shapes, gaps, features


def _block_effects(
    study: Study, design: GroupDesign, weights: np.ndarray, shapes: np.ndarray, chosen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    gaps = np.zeros((len(design.ends), shapes.shape[1], len(chosen)))
    features = np.zeros((3, len(chosen)))
    heights, root = _side_heights(study, shapes, chosen), np.sqrt(weights)
    for present, where in missing_patterns(np.eye(len(weights)), study.missing[:, chosen]):
        # The weighted model's own values stand in for all units, the missing ones too.
        solve = np.linalg.pinv(design.matrix[present] * root[present, None]) * root[present]
        ends = design.ends @ design.matrix @ solve
        rows = np.vstack([design.matrix.mean(axis=0) @ solve, ends[:, 0] - ends[:, 1]])
        fitted = np.tensordot(rows, heights[..., where][present], 1)
        middle, *changes = fitted.reshape(len(rows), 2, shapes.shape[1], -1)
        each = []
        for index, change in enumerate(changes):
            gaps[index][:, where] = change[0] - change[1]
            high, low = (
                differences(study.basis, shapes, middle + half * change, study.sides.against_rest)
                for half in (0.5, -0.5)
            )
            widest = differences(study.basis, shapes, change, False)[0]
            later = np.where(high[2] * low[2] == 0, 0, high[2] - low[2])
            each.append([widest, high[1] - low[1], later])
        found = np.array(each[0]) if design.question.signed else np.abs(each).max(axis=0)
        features[:, where] = design.scale * found
    return gaps, features


def _listed_features(study: Study, design: GroupDesign | None, effects: Effects) -> np.ndarray:
    """The three maps, from each parcel's or channel's own estimates."""
    gaps = found_curves(effects.responses, design)
    times = np.linspace(*study.basis.window, 4 * study.basis.size)
    widest = np.abs(gaps @ study.basis(times).T).max(axis=(1, 2))
    return np.array([widest, effects.leading("amplitude"), effects.leading("latency")])
