"""From run summaries to a fitted comparison."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..errors import InputError, note
from ..model.groups.design import GroupDesign
from ..options.lrmglm import ComparisonOptions
from ..progress import Progress
from .description import describe
from .fit.penalties import Choice, damping, default_penalties, fit_given, fit_selection, paper_rule
from .fit.shapes import plausible_shapes
from .fit.solver import Factors, Solver
from .fit.study import Moments, Study, assemble_study, average_runs
from .fit.summary import RunSummary
from .regions import Regions
from .result import Comparison
from .selection.choice import Selection, run_test
from .selection.estimates import weighed

_CAVEATS = {
    "given": "the selection follows from the given --sparsity-weight",
    "paper": "the paper's rule selects 5% or more even from noise",
}


def compare_summaries(
    runs: Sequence[RunSummary],
    subjects: Sequence[str] | None,
    options: ComparisonOptions,
    *,
    adjacency: Any = None,
    within: np.ndarray | None = None,
    design: GroupDesign | None = None,
    regions: Regions | None = None,
    nprocs: int | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Select where a contrast, or a term's effect on it, is not zero, and fit every response.

    With a ``design``, ``subjects`` names each run's row in it.
    """
    units = "subjects" if design else options.units
    study = assemble_study(runs, subjects, options.compare, units, adjacency, within)
    if options.rank > study.basis.size:
        raise InputError(f"--rank {options.rank} exceeds the {study.basis.size} splines.")
    if regions is not None:
        regions.check_covered(study.space)
    # Threads slow the many small products down, and would change their rounding.
    with threadpool_limits(1):
        return _compare(study, design, regions, options, nprocs, progress)


def _repeated_data(study: Study) -> str:
    """Refuse a run that is given twice; return a caveat if units share data under other events."""
    seen: dict[str, list[int]] = {}
    caveat = ""
    for index, run in enumerate(study.runs):
        for earlier in seen.setdefault(run.fingerprint, []):
            other = study.runs[earlier]
            same = f"{other.name} and {run.name} hold the same data"
            if np.array_equal(other.design, run.design):
                raise InputError(f"{same} and events, which would count twice. Leave one out.")
            if not caveat and study.unit[earlier] != study.unit[index]:
                caveat = f"{same}, yet count as independent"
        seen[run.fingerprint].append(index)
    return caveat


def _compare(
    study: Study,
    design: GroupDesign | None,
    regions: Regions | None,
    options: ComparisonOptions,
    nprocs: int | None,
    progress: Progress | None,
) -> Comparison:
    report = progress or (lambda stage, fraction: None)
    rule = "given" if options.sparsity_weight is not None else options.penalty_rule
    repeated = _repeated_data(study)
    if caveat := _CAVEATS.get(rule, repeated):
        note(f"Errors are not controlled: {caveat}.")
    report("Averaging the runs", 0.0)
    study = study if options.by_penalty else weighed(study)
    moments = [average_runs(part) for _, part in study.parts]
    tested = (
        None if options.by_penalty else run_test(study, moments, design, options, nprocs, progress)
    )
    selected = tested.p_values <= options.alpha if tested else None
    term = design if design and design.question.tested else None

    report("Fitting the responses", 0.0)
    # Only where the test is of their difference are the two sides held equal outside it.
    tied = not (term or study.sides.against_rest)
    choices = [
        _fit(part, own, options, None if selected is None else selected[where], tied, progress)
        for (where, part), own in zip(study.parts, moments, strict=True)
    ]
    factors = _joined(study, [choice.factors for choice in choices], moments)
    if not factors.converged:
        note(f"The fit did not converge in {options.max_iter} iterations; raise --max-iter.")
    selected = factors.differs if selected is None else selected
    if selected.any() and not study.sides.against_rest:
        _check_baseline(study, moments[0])
    described = describe(study, design, factors, selected, tested, options, regions)
    report("Fitting the responses", 1.0)

    penalties = choices[0].penalties
    sparsity, path = float(np.max(penalties.sparsity)), choices[0].path
    outcome: dict[str, Any] = dict.fromkeys(("p_values", "evidence", "null_maxima"))
    if tested:
        sparsity, path = _thresholds(tested, options.alpha)
        outcome = {
            "p_values": tested.p_values,
            "evidence": tested.statistic,
            "null_maxima": tested.null_maxima,
            "core": tested.core,
            "pooling": tested.pooling,
            "method": tested.method,
            "scope": tested.scope,
            "population": tested.population,
            "error_rate": tested.error_rate,
            "methods": tested.methods,
            "remarks": tested.remarks,
            "z": tested.z,
            "effect": tested.effect,
            "standard_error": tested.standard_error,
            "unit_scores": tested.estimates,
            "emphasis": tested.emphasis,
            "noise": tested.noise,
        }
    return Comparison(
        conditions=study.conditions,
        basis=study.basis,
        inside=study.space.inside,
        temporal=factors.temporal,
        spatial=factors.spatial,
        rule=rule,
        caveat=caveat,
        alpha=options.alpha,
        roughness_weight=penalties.roughness,
        smoothness_weight=penalties.smoothness,
        sparsity_weight=sparsity if np.isfinite(sparsity) else None,
        penalty_path=path,
        objective=factors.objective,
        converged=factors.converged,
        units=study.units,
        unit_kind=study.unit_kind,
        n_runs=len(study.runs),
        percent=study.runs[0].percent,
        contrast=study.sides,
        mixing=study.mixing,
        group=design.question if design else None,
        space=study.space,
        **described,
        **outcome,
    )


def _fit(
    study: Study,
    moments: Moments,
    options: ComparisonOptions,
    selected: np.ndarray | None,
    tied: bool,
    progress: Progress | None,
) -> Choice:
    """Fit the responses round a test's selection or, with none, let the penalty make one."""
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
    if selected is not None:
        factors = fit_selection(study, solver, penalties, selected, tied=tied)
        return Choice(factors, penalties, np.empty((0, 2)))
    if options.sparsity_weight is None:
        return paper_rule(study, solver, penalties, options, progress)
    return fit_given(study, solver, penalties)


def _joined(study: Study, fits: list[Factors], moments: list[Moments]) -> Factors:
    """Return one fit in the data's units, in which each part weighs only its own shapes."""
    if len(fits) == 1:
        return replace(fits[0], spatial=fits[0].spatial * moments[0].scale)
    count, _, rank = fits[0].temporal.shape
    spatial = np.zeros((count, len(fits), rank, study.size))
    for index, (where, _) in enumerate(study.parts):
        spatial[:, index][..., where] = fits[index].spatial * moments[index].scale
    longest = max(len(fit.objective) for fit in fits)
    objectives = [np.pad(f.objective, (0, longest - len(f.objective)), "edge") for f in fits]
    return Factors(
        np.concatenate([fit.temporal for fit in fits], axis=2),
        spatial.reshape(count, -1, study.size),
        np.sum(objectives, axis=0),
        all(fit.converged for fit in fits),
    )


def _thresholds(test: Selection, alpha: float) -> tuple[float, np.ndarray]:
    """Return the threshold on the evidence, and how many locations others would select."""
    ranked = np.sort(test.statistic)[::-1]
    usual = np.quantile(test.null_maxima, 1 - alpha)
    counts = np.unique(np.geomspace(1, len(ranked), 200).round().astype(int))
    threshold = test.statistic[test.p_values <= alpha].min(initial=usual)
    return float(threshold), np.column_stack([ranked[counts - 1], counts])


def _check_baseline(study: Study, moments: Moments) -> None:
    """Conditions that fill a run show their difference far better than their common level."""
    heights = np.kron(np.eye(study.n_responses), plausible_shapes(study.basis)[:, :1])
    covariance = np.linalg.pinv(heights.T @ moments.gram @ heights, rcond=0, hermitian=True)[:2, :2]
    # The ratio of the two variances is near 7 for rapid trials, and over 20 with no rest at all.
    if not abs(covariance.sum()) < 12 * (np.trace(covariance) - 2 * covariance[0, 1]):
        note(
            "The events leave little unmodelled rest, so each response on its own is poorly "
            "determined, and with it amplitude and time to peak. The selection is not affected. "
            "If one condition is rest, leave it out of the events."
        )
