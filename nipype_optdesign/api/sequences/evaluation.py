"""``evaluate``: what a set of events can show, before anything is scanned."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from ...errors import InputError, collect_notes, note
from ...io.atomic import check_output, staged
from ...io.matrix_inputs import read_hrf_table
from ...io.results.designs import assessment_summary, stamped
from ...io.text import StrPath, write_json
from ...io.timing.sources import read_runs
from ...matrix.effects import with_modulators
from ...model import Events
from ...model.arrays import IntArray
from ...model.events import modulator_effect
from ...options.calls import as_keywords, public_call
from ...options.sequences import EvaluateOptions
from ...progress import Progress
from ...reports.sequences import findings
from ...reports.sequences.text import contrast_table
from ...results import Result
from ...sequences import Criterion, RunTiming, Score, SlotLayout, build_criterion, calibrate
from ...sequences.assessment.analysis import Analysis
from ...sequences.assessment.contrasts import Assessment, ContrastAssessment, assess
from ...sequences.assessment.orders import (
    OrderSummary,
    Shuffler,
    check_slots,
    circulant_score,
    summarize_events,
    sustained,
)
from ...sequences.assessment.remedies import trial_parts
from ...sequences.criteria.bases import from_onset
from ...sequences.experiment.trials import one_each
from ...sequences.rules.order import MAX_CONDITIONS
from ...sequences.search.budget import Budget
from .unused import note_unused_in_scores

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

NAMES = {"summary": "evaluation.json", "report": "report.html"}

Source: TypeAlias = "StrPath | Events | DataFrame"


class _Found(NamedTuple):
    """What the report and the figure are made from."""

    runs: list[RunTiming]
    presented: list[Events]
    shuffled: list[RunTiming]
    analysis: Analysis
    assessment: Assessment
    order: OrderSummary


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(Result):
    """What :func:`evaluate` found."""

    #: The exact value under each objective's name.
    scores: dict[str, float]
    #: For each objective, its worst case, bounds or lags, and why it is 0 if it is.
    details: dict[str, dict[str, Any]]
    contrasts: tuple[ContrastAssessment, ...]
    #: The number of events of each condition, in all runs.
    counts: dict[str, int]
    #: From 0, where earlier trials give the next away, to 1, where they say nothing about it.
    counterbalance_score: float
    #: A plain warning if the order is predictable, as in a block design, else None.
    warning: str | None
    options: EvaluateOptions
    notes: list[str]
    summary_file: Path | None = None
    report: Path | None = None
    _found: Any = None

    @property
    def finding(self) -> str:
        """The scores, what our analysis makes of the design, and first any overlap."""
        found: _Found = self._found
        scores = ", ".join(f"{name} {value:.4g}" for name, value in self.scores.items())
        details = self.details[next(iter(self.scores))]
        about = found.analysis, found.assessment, details, self.options.noise
        return findings.finding(f"Scores: {scores}", *about)

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON, with a number under each objective's name."""
        names = ("counts", "counterbalance_score", "warning", "details", "options", "notes")
        own = {name: getattr(self, name) for name in (*names, "finding")}
        assessed = assessment_summary(self._found.assessment, self.options.drift)
        return stamped("evaluation", {**self.scores, **assessed, **own})

    def _facts(self) -> dict[str, Any]:
        counts = ", ".join(f"{n} {name}" for name, n in self.counts.items())
        return {"events": counts, "warning": self.warning, "report": self.report}

    def _table(self) -> dict[str, list[Any]]:
        return contrast_table(self.contrasts, self.options.drift)

    def plot(self) -> "Figure":
        """The events, above the regressors of the first run."""
        from ...reports.sequences.figures import timeline, timeline_size
        from ...reports.style import new_figure

        shown = self._found.runs, self._found.analysis
        return new_figure(partial(timeline, *shown), timeline_size(*shown))

    def save(self, output_dir: StrPath, overwrite: bool = False) -> "Evaluation":
        """Write the report, and the figures as JSON. Returns the evaluation with their paths."""
        from ...reports.sequences.design import evaluation_report

        with as_keywords(), staged(output_dir, overwrite) as stage:
            write_json(stage / NAMES["summary"], self.to_dict())
            found: _Found = self._found
            page = evaluation_report(self.options, self.finding, *found, self.notes)
            page.write(stage / NAMES["report"])
        summary, report = (Path(output_dir).absolute() / name for name in NAMES.values())
        return replace(self, summary_file=summary, report=report)


@public_call(EvaluateOptions)
def evaluate(
    events: "Source | Sequence[Source]",
    *,
    output_dir: StrPath | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> Evaluation:
    """Score the runs in ``events`` for their joint analysis. No images are needed.

    Parameters
    ----------
    events
        A BIDS events file or DataFrame for each run, or the timing files of FSL, AFNI, SPM or
        optseq2.
    output_dir, overwrite
        Where to write a report and the figures as JSON, and whether to replace earlier ones.
    **options
        Those of ``optdesign evaluate``, with underscores.

    Returns
    -------
    Evaluation
        Each objective's value, and each contrast's efficiency, rank and power.

    Examples
    --------
    >>> from pandas import DataFrame
    >>> blocks = DataFrame({"onset": [0, 40, 80], "duration": 20, "trial_type": "task"})
    >>> evaluate(blocks, tr=2, n_scans=60).counts
    {'task': 3}
    """
    settings = EvaluateOptions.create(**options)
    if output_dir is not None:
        check_output(output_dir, overwrite, list(NAMES.values()))
    with collect_notes() as notes:
        note_unused_in_scores(settings)
        given = _runs(events, settings)
        presented = [run.events for run in given]
        runs, parents = _modelled(given, settings.modulators)
        names = np.concatenate([run.trial_type for run in presented])
        counts = {name: int((names == name).sum()) for name in sorted(set(names))}
        effects = tuple(sorted({name for run in runs for name in run.events.conditions}))
        if len(effects) > MAX_CONDITIONS:
            raise InputError(
                f"The events have {len(effects)} conditions; the limit is {MAX_CONDITIONS}. "
                "Check --condition-column."
            )
        kinds = {name: "block" for run in presented for name in run.trial_type[sustained(run)]}
        kinds |= {
            modulator_effect(name, column): column
            for name in counts
            for column in settings.modulators
        }
        table = from_onset(read_hrf_table(settings.hrf_table)) if settings.hrf_table else None
        analysis = Analysis(settings, effects, kinds, trial_parts(presented), table)
        order = summarize_events(given, settings.counterbalance)
        shufflers = [Shuffler(run, settings, settings.isi, order.conditions) for run in presented]
        # Only parts that the events name keep conditions from being paired.
        alike = kinds | (analysis.parts if "part" in presented[0].extra else {})
        scores, criteria = _scores(runs, analysis, alike, settings, progress)
        rng = np.random.default_rng(settings.seed)

        def shuffled() -> list[RunTiming]:
            return [
                RunTiming(own.replace(onset=shuffler.onsets(rng)[parent], extra={}), times)
                for (own, times), shuffler, parent in zip(runs, shufflers, parents, strict=True)
            ]

        assessment = assess(analysis, runs, shuffled, settings, next(iter(criteria), None))
    result = Evaluation(
        scores={name: score.value for name, score in scores.items()},
        details={
            name: score.details | ({"reason": score.reason} if score.reason else {})
            for name, score in scores.items()
        },
        contrasts=assessment.contrasts,
        counts=counts,
        counterbalance_score=order.balance,
        warning=order.warning(settings.max_repeats, optimal=False),
        options=settings,
        notes=notes,
        _found=_Found(runs, presented, shuffled(), analysis, assessment, order),
    )
    return result if output_dir is None else result.save(output_dir, overwrite)


def _modelled(
    runs: list[RunTiming], columns: Sequence[str]
) -> tuple[list[RunTiming], list[IntArray]]:
    """The runs with events for their modulators, at unit spread; and whose each event is."""
    if not columns:
        return runs, [np.arange(len(run.events)) for run in runs]
    expanded = [with_modulators(run.events, columns) for run in runs]
    conditions = {name for run in runs for name in run.events.conditions}
    scaled = {modulator_effect(name, column): name for name in conditions for column in columns}
    for column in dict.fromkeys(columns):
        rows = [
            np.isin(e.trial_type, [modulator_effect(c, column) for c in conditions])
            for e in expanded
        ]
        heights = np.concatenate([e.modulation[r] for e, r in zip(expanded, rows, strict=True)])
        for events, own in zip(expanded, rows, strict=True):
            events.modulation[own] /= heights.std() if len(heights) else 1.0
    modelled, parents = [], []
    for (events, times), more in zip(runs, expanded, strict=True):
        row = {key: k for k, key in enumerate(zip(events.onset, events.trial_type, strict=True))}
        keys = zip(more.onset, more.trial_type, strict=True)
        parents.append(np.array([row[onset, scaled.get(name, name)] for onset, name in keys]))
        modelled.append(RunTiming(more, times))
    return modelled, parents


def _runs(events: "Source | Sequence[Source]", options: EvaluateOptions) -> list[RunTiming]:
    found = read_runs(events, options, tr=options.tr)
    runs, lengths = [], one_each(options.n_scans, len(found), "--n-scans", "run(s)")
    for (name, own), n_scans in zip(found, lengths, strict=True):
        own.check_timing(n_scans * options.tr, name)
        runs.append(RunTiming(own, np.arange(n_scans) * options.tr))
        if options.isi is not None:
            check_slots(runs[-1], options.isi, name)
    return runs


def _scores(
    runs: list[RunTiming],
    analysis: Analysis,
    kinds: dict[str, str],
    options: EvaluateOptions,
    progress: Progress | None,
) -> tuple[dict[str, Score], list[Criterion]]:
    conditions, criteria = analysis.conditions, []
    # Slots that start at different times in different runs call for finer lags.
    starts = [run.events.onset[0] - runs[0].events.onset[0] for run in runs]
    shifts = [round(start % options.isi, 6) for start in starts] if options.isi else []
    scores: dict[str, Score] = {}
    for name in options.objective or ("detection", "estimation"):
        if name == "circulant":
            scores[name] = circulant_score(runs, conditions, options)
            continue
        try:
            criterion = build_criterion(
                options,
                conditions,
                tr=options.tr,
                isi=options.isi,
                shifts=shifts,
                objective=name,
                table=analysis.table,
                kinds=kinds,
            )
            if reason := criterion.shortage([run.frame_times for run in runs]):
                raise InputError(reason)
        except InputError as error:
            if options.objective or name == "detection":
                raise
            note(f"estimation is left out. {error}")
            continue
        if criterion.relative:
            budget = Budget(options.nprocs, progress=progress)
            calibrate(criterion, SlotLayout.covering(runs, conditions, options.isi), budget)
            if budget.stopped:
                raise KeyboardInterrupt
        scores[name] = criterion.score(runs)
        criteria.append(criterion)
        if scores[name].reason:
            note(f"{name} is 0. {scores[name].reason}")
    return scores, criteria
