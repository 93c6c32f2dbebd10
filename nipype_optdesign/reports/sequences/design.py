"""Reports on a generated design, and on anybody's events."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from ...model import Events
from ...options.sequences import AssessmentOptions, EvaluateOptions, GenerateOptions
from ...sequences.assessment.analysis import Analysis
from ...sequences.assessment.contrasts import Assessment
from ...sequences.assessment.orders import OrderSummary
from ...sequences.criteria.information import RunTiming
from ...sequences.experiment.classical import rival_designs
from ...sequences.experiment.designs import Experiment
from ...sequences.search.subjects import Outcome
from ..page import Page
from . import figures, findings
from .text import contrast_table, efficiency_legend, methods, run_lengths

#: Larger models take seconds to score, so the rivals are then compared on detection alone.
_MOST_PARAMETERS_FOR_RIVALS = 1200


def design_report(
    options: GenerateOptions,
    experiment: Experiment,
    outcomes: Sequence[Outcome],
    analysis: Analysis,
    assessment: Assessment,
    order: OrderSummary,
    notes: Sequence[str],
) -> Page:
    """The first subject's design, beside classical ones, with a methods paragraph."""
    outcome = outcomes[0]
    runs = experiment.runs(outcome.design)
    rivals = rival_designs(experiment, np.random.default_rng([options.seed, 4]))
    scores = (
        f"{run_lengths([len(run.frame_times) for run in runs], experiment.tr)}, with a "
        f"{options.objective} value of {outcome.score.value:.4g}"
    )
    finding = findings.finding(scores, analysis, assessment, outcome.score.details, options.noise)
    page = Page(f"Design of task {options.task}", finding + _weakest(assessment, options), notes)
    if warning := order.warning(options.max_repeats, options.sequence == "optimal"):
        page.warning(warning)
    _contrasts(page, assessment, options)

    page.section("Beside classical designs")
    affordable = outcome.criterion.n_parameters() <= _MOST_PARAMETERS_FOR_RIVALS
    rows, profiles = [], {}
    for name, design in {"this design": outcome.design, **rivals}.items():
        own = experiment.runs(design)
        profiles[name] = analysis.across_shapes(own)
        value = outcome.score.value if design is outcome.design else None
        if value is None and affordable:
            value = outcome.criterion.score(own).value
        obeys = "yes" if experiment.allows(design) else "no"
        rows.append((name, value, experiment.balance(design), obeys))
    balance = f"Counterbalancing, order {options.counterbalance or 1}"
    page.table(("Design", options.objective, balance, "Obeys the rules"), rows)
    page.text(
        "All have the same timing rules. Counterbalancing runs from 0, where earlier trials give "
        "the next away, to 1, where they say nothing about it."
    )
    _shapes(page, analysis, profiles)
    if len(outcomes) > 1:
        page.section("Subjects")
        page.text("The rest of this report is about the first subject.")
        page.table(
            ("Subject", options.objective, balance),
            [(k, o.score.value, experiment.balance(o.design)) for k, o in enumerate(outcomes, 1)],
        )
    presented = experiment.presented(outcome.design)
    _timing(page, runs, presented, analysis, assessment, order)
    if outcome.history:
        page.section("Search")
        goal = options.objective + " and balance" * bool(options.counterbalance)
        page.figure(
            partial(figures.progress, outcome.history, goal),
            "The best value so far. If it still rises at the end, a higher --effort gains more.",
            (8, 2.2),
        )
    page.methods(methods(options, experiment, outcome))
    return page


def evaluation_report(
    options: EvaluateOptions,
    finding: str,
    runs: Sequence[RunTiming],
    presented: Sequence[Events],
    shuffled: Sequence[RunTiming],
    analysis: Analysis,
    assessment: Assessment,
    order: OrderSummary,
    notes: Sequence[str],
) -> Page:
    """Given events, beside the same trials in a random order."""
    page = Page("Evaluation of a design", finding + _weakest(assessment, options), notes)
    if warning := order.warning(options.max_repeats, optimal=False):
        page.warning(warning)
    _contrasts(page, assessment, options)
    page.section("Other HRF shapes")
    designs = {"this design": runs, "random": shuffled}
    _shapes(page, analysis, {name: analysis.across_shapes(own) for name, own in designs.items()})
    _timing(page, runs, presented, analysis, assessment, order)
    return page


def _weakest(assessment: Assessment, options: AssessmentOptions) -> str:
    if assessment.pair_efficiency is not None:
        return ""
    weakest = assessment.weakest
    subject = f" The {'weakest ' * (len(assessment.aims) > 1)}contrast, {weakest.name},"
    if weakest.detectable_peak is None:
        return f"{subject} can't be estimated."
    rank = ""
    if weakest.percentile is not None:
        rank = f" beats {weakest.percentile:.0f}% of {options.random_designs} random designs, and"
    return (
        f"{subject}{rank} has 80% power for a response that peaks at "
        f"{weakest.detectable_peak:.2g}% in noise of {options.noise:g}%."
    )


def _contrasts(
    page: Page, assessment: Assessment, options: GenerateOptions | EvaluateOptions
) -> None:
    page.section("Contrasts")
    table = contrast_table(assessment.contrasts, options.drift)
    page.table(list(table), zip(*table.values(), strict=True))
    page.text(
        "Efficiency is one over the variance of the estimate. VIF is how much correlation between "
        "regressors inflates that variance; below 1, it helps. Rank is the percentage of random "
        "designs under the same rules that do worse. The detectable effect has 80% power at a "
        f"two-sided p < {options.alpha:g} in one voxel of one subject, with noise of standard "
        f"deviation {options.noise:g}%; its peak is the height of the response to one event."
    )
    per_unit = " A modulator's effect is per standard deviation." * bool(options.modulators)
    page.text(efficiency_legend(options, bool(options.hrf_table)) + per_unit)


def _shapes(page: Page, analysis: Analysis, profiles: Mapping[str, np.ndarray]) -> None:
    band = f"A band spans onset delays of {analysis.onsets[0]:g} to {analysis.onsets[-1]:g} s."
    page.figure(
        partial(figures.shapes, analysis, profiles),
        "Detection efficiency when the HRF has another shape and is modelled with it. "
        + ("Each point is a curve of the table." if analysis.table else band),
        (8, 2.6),
    )


def _timing(
    page: Page,
    runs: Sequence[RunTiming],
    presented: Sequence[Events],
    analysis: Analysis,
    assessment: Assessment,
    order: OrderSummary,
) -> None:
    page.section("Timeline and regressors")
    shown = min(len(runs), figures.MOST_RUNS)
    page.figure(
        partial(figures.timeline, runs, analysis),
        f"The events of {'each run' if shown == len(runs) else f'the first {shown} runs'}, and the "
        "regressors of the first.",
        figures.timeline_size(runs, analysis),
    )
    page.figure(
        partial(figures.spectrum_and_gaps, runs, presented, analysis),
        "Left: the spectrum of the contrasts' regressors in the first run; what lies in the grey "
        "band is lost to the high-pass filter or drift terms. Right: the time between events.",
        (8, 2.6),
    )
    page.figure(
        partial(figures.matrices, assessment, analysis.conditions, order),
        "Left: correlations of the regressors, after whitening and removing drift. Right: how "
        f"often each condition follows each, in all runs (counterbalancing {order.balance:.2f}).",
        (8, 3.2),
    )
