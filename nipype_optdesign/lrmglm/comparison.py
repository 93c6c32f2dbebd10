"""From run summaries to a fitted comparison."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from ..errors import InputError, note
from ..model.clusters import label_clusters
from ..options.lrmglm import ComparisonOptions
from ..progress import Progress
from .fit.penalties import Choice, damping, default_penalties, fit_given, fit_selection, paper_rule
from .fit.shapes import plausible_shapes
from .fit.solver import Factors, Penalties, Solver
from .fit.study import Moments, Study, assemble_study, average_runs
from .fit.summary import RunSummary
from .result import Comparison
from .selection.neighbours import SwapTest, smallest_p, swap_test
from .selection.scores import common_shapes, unit_scores

#: Clusters whose responses are kept for each unit.
DESCRIBED_CLUSTERS = 8


def compare_summaries(
    runs: Sequence[RunSummary],
    subjects: Sequence[str] | None,
    options: ComparisonOptions,
    *,
    adjacency: Any = None,
    within: np.ndarray | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Select where two conditions differ, and fit every condition's response."""
    study = assemble_study(runs, subjects, options.compare, options.units, adjacency, within)
    # Threads slow the many small products down, and would change their rounding.
    with threadpool_limits(1):
        return _compare(study, options, progress)


def _compare(study: Study, options: ComparisonOptions, progress: Progress | None) -> Comparison:
    report = progress or (lambda stage, fraction: None)
    if options.rank > study.basis.size:
        raise InputError(f"--rank {options.rank} exceeds the {study.basis.size} splines.")
    rule, caveat = _choose_rule(study, options)
    if caveat:
        note(f"Errors are not controlled: {caveat}.")
    report("Averaging the runs", 0.0)
    moments = average_runs(study)
    shapes = common_shapes(study, moments)
    scores = unit_scores(study, moments, shapes)
    penalties = default_penalties(study, moments, options)
    solver = Solver(
        moments,
        study.basis,
        rank=options.rank,
        shared_basis=not options.separate_bases,
        damping=damping(study.basis) if options.roughness_weight is None else None,
        method=options.solver,
        max_iter=options.max_iter,
        tol=options.tol,
    )
    test = None
    if rule == "permutation":
        pairs = study.pairs if options.pool_neighbours else study.pairs[:0]
        test = swap_test(scores, pairs, options.n_permutations, options.seed, progress)
        report("Fitting the responses", 0.0)
        choice = _from_test(study, solver, penalties, test, options.alpha)
    elif rule == "paper":
        choice = paper_rule(study, solver, penalties, options, progress)
    else:
        choice = fit_given(study, solver, penalties)
    factors = choice.factors
    if not factors.converged:
        note(f"The fit did not converge in {options.max_iter} iterations; raise --max-iter.")
    selected = factors.differs if test is None else test.p_values <= options.alpha
    if selected.any():
        _check_baseline(study, moments)
    clusters = _clusters(study, factors, selected)
    responses = _cluster_responses(study, moments, clusters)
    report("Fitting the responses", 1.0)
    sparsity = float(choice.penalties.sparsity)
    return Comparison(
        conditions=study.conditions,
        basis=study.basis,
        inside=study.space.inside,
        temporal=factors.temporal,
        spatial=factors.spatial * moments.scale,
        clusters=clusters,
        cluster_responses=responses,
        rule=rule,
        caveat=caveat,
        alpha=options.alpha,
        p_values=test.p_values if test else None,
        evidence=test.statistic if test else None,
        null_maxima=test.null_maxima if test else None,
        roughness_weight=choice.penalties.roughness,
        smoothness_weight=choice.penalties.smoothness,
        sparsity_weight=sparsity if np.isfinite(sparsity) else None,
        penalty_path=choice.path,
        objective=factors.objective,
        converged=factors.converged,
        units=study.units,
        unit_kind=study.unit_kind,
        n_runs=len(study.runs),
        percent=study.runs[0].percent,
    )


def _choose_rule(study: Study, options: ComparisonOptions) -> tuple[str, str]:
    """Return what makes the selection, and why that doesn't control errors, if it doesn't."""
    if options.sparsity_weight is not None:
        return "given", "the selection follows from the given --sparsity-weight"
    if options.penalty_rule == "paper":
        return "paper", "the paper's rule selects 5% or more even from noise"
    if smallest_p(len(study.units), options.n_permutations) > options.alpha:
        needed = 1 + int(np.ceil(np.log2(1 / options.alpha)))
        return "paper", (
            f"that takes at least {needed} {study.unit_kind}, so the paper's rule was used, "
            "which selects 5% or more even from noise"
        )
    seen: dict[str, tuple[int, str]] = {}
    for run, unit in zip(study.runs, study.unit, strict=True):
        first_unit, first = seen.setdefault(run.fingerprint, (unit, run.name))
        if first_unit != unit:
            return "permutation", (
                f"{first} and {run.name} hold the same data, yet count as independent"
            )
    return "permutation", ""


def _from_test(
    study: Study, solver: Solver, penalties: Penalties, test: SwapTest, alpha: float
) -> Choice:
    selected = test.p_values <= alpha
    ranked = np.sort(test.statistic)[::-1]
    threshold = test.statistic[selected].min(initial=np.quantile(test.null_maxima, 1 - alpha))
    counts = np.unique(np.geomspace(1, len(ranked), 200).round().astype(int))
    return Choice(
        fit_selection(study, solver, penalties, selected),
        Penalties(penalties.roughness, penalties.smoothness, float(threshold)),
        np.column_stack([ranked[counts - 1], counts]),
    )


def _check_baseline(study: Study, moments: Moments) -> None:
    """Conditions that fill a run show their difference far better than their common level."""
    heights = np.kron(np.eye(len(study.conditions)), plausible_shapes(study.basis)[:, :1])
    covariance = np.linalg.pinv(heights.T @ moments.gram @ heights, rcond=0, hermitian=True)[:2, :2]
    # The ratio of the two variances is near 7 for rapid trials, and over 20 with no rest at all.
    if not abs(covariance.sum()) < 12 * (np.trace(covariance) - 2 * covariance[0, 1]):
        note(
            "The events leave little unmodelled rest, so each response on its own is poorly "
            "determined, and with it amplitude and time to peak. The selection is not affected. "
            "If one condition is rest, leave it out of the events."
        )


def _clusters(study: Study, factors: Factors, selected: np.ndarray) -> np.ndarray:
    """Neighbours whose differences point opposite ways would cancel, so they are kept apart."""
    pairs = study.pairs[selected[study.pairs].all(axis=1)]
    shapes = np.hstack([factors.temporal[0], -factors.temporal[1]])
    weights = factors.spatial[:2].reshape(-1, len(selected))
    overlap = shapes.T @ study.basis.gram @ shapes
    agreement = np.sum(weights[:, pairs[:, 0]] * (overlap @ weights[:, pairs[:, 1]]), axis=0)
    return label_clusters(selected, pairs[agreement > 0])


def _cluster_responses(study: Study, moments: Moments, clusters: np.ndarray) -> np.ndarray:
    """Fit all the splines to each cluster's mean series: the group's curve, then each unit's.

    A unit is shrunk towards the group rather than towards zero, so that a condition with fewer
    trials does not look weaker.
    """
    count, basis = min(int(clusters.max()), DESCRIBED_CLUSTERS), study.basis
    if not count:
        return np.zeros((0, 2, len(study.units), basis.size))
    members = np.flatnonzero((clusters > 0) & (clusters <= count))
    label = clusters[members] - 1
    average = sparse.csr_array((1 / np.bincount(label)[label], (np.arange(len(label)), label)))
    designs, series = [], []
    for run, weight in zip(study.runs, study.weights, strict=True):
        design = study.design(run)
        designs.append(np.sqrt(weight) * design.reshape(len(design), -1))
        series.append(np.sqrt(weight) * study.common(run, run.projections)[:, members] @ average)
    copies = np.eye(len(study.conditions))

    def fit(rows: np.ndarray, values: np.ndarray, damping: np.ndarray) -> np.ndarray:
        level = np.sum(rows**2) / np.trace(moments.gram)
        return np.linalg.solve(rows.T @ rows + level * np.kron(copies, damping), rows.T @ values)

    group = fit(np.vstack(designs), np.vstack(series), 1e-4 * basis.gram + 0.02 * basis.roughness)
    departures = []
    for unit in range(len(study.units)):
        own = np.flatnonzero(study.unit == unit)
        rows = np.vstack([designs[i] for i in own])
        left = np.vstack([series[i] for i in own]) - rows @ group
        departures.append(fit(rows, left, 0.01 * basis.gram + 0.1 * basis.roughness))
    curves = group + np.array(departures) - np.mean(departures, axis=0)
    return curves[:, : 2 * basis.size].reshape(-1, 2, basis.size, count).transpose(3, 1, 0, 2)
