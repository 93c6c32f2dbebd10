"""``evaluate``: what a set of events can show, before anything is scanned."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from ... import __version__
from ...errors import InputError, collect_notes, note
from ...io.atomic import check_output, staged
from ...io.text import StrPath, as_list, read_text, write_json
from ...io.timing.afni import read_timing
from ...io.timing.events import as_events, is_file, read_events
from ...io.timing.fsl import looks_like_three_columns
from ...model import Events
from ...options.sequences import EvaluateOptions
from ...progress import Progress
from ...sequences import RunTiming, Score, SlotLayout, build_criterion, calibrate
from ...sequences.assessment.contrasts import Analysis, ContrastAssessment, assess
from ...sequences.assessment.orders import Shuffler, check_slots, circulant_score, summarize_events
from ...sequences.experiment.planning import one_each
from ...sequences.rules.order import MAX_CONDITIONS
from ...sequences.search.budget import Budget

if TYPE_CHECKING:
    from pandas import DataFrame

FORMAT_VERSION = 1
NAMES = {"summary": "evaluation.json", "report": "report.html"}

Source: TypeAlias = "StrPath | Events | DataFrame"


@dataclass(frozen=True, eq=False)
class Evaluation:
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

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON, with a number under each objective's name."""
        return {
            **self.scores,
            "contrasts": [asdict(contrast) for contrast in self.contrasts],
            "counts": self.counts,
            "counterbalance_score": self.counterbalance_score,
            "warning": self.warning,
            "details": self.details,
            "options": self.options.to_dict(),
            "notes": self.notes,
            "format_version": FORMAT_VERSION,
            "software_version": __version__,
        }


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
        A BIDS events file or DataFrame for each run, one run's FSL three-column files, or AFNI
        ``.1D`` files.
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
        runs = _runs(events, settings)
        names = np.concatenate([run.events.trial_type for run in runs])
        counts = {name: int((names == name).sum()) for name in sorted(set(names))}
        if len(counts) > MAX_CONDITIONS:
            raise InputError(
                f"The events have {len(counts)} conditions; the limit is {MAX_CONDITIONS}. "
                "Check --condition-column."
            )
        analysis = Analysis(settings, tuple(counts))
        order = summarize_events(runs, settings.counterbalance)
        shufflers = [Shuffler(run, settings, settings.isi, order.conditions) for run in runs]
        scores = _scores(runs, tuple(counts), settings, progress)
        rng = np.random.default_rng(settings.seed)
        assessment = assess(analysis, runs, lambda: [s.random(rng) for s in shufflers], settings)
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
    )
    if output_dir is None:
        return result
    from ...reports.sequences.design import evaluation_report

    with staged(output_dir, overwrite) as stage:
        write_json(stage / NAMES["summary"], result.to_dict())
        rival = [shuffler.random(rng) for shuffler in shufflers]
        page = evaluation_report(
            settings, runs, rival, result.scores, analysis, assessment, order, notes
        )
        page.write(stage / NAMES["report"])
    folder = Path(output_dir).absolute()
    return replace(result, summary_file=folder / NAMES["summary"], report=folder / NAMES["report"])


def _read(sources: list[Any], options: EvaluateOptions) -> list[tuple[str, Events]]:
    """Each run's events, with a name for messages."""
    paths = [Path(source) for source in sources if is_file(source)]
    afni = [path.suffix.lower() == ".1d" for path in paths]
    fsl = [
        not is_afni and looks_like_three_columns(read_text(path))
        for path, is_afni in zip(paths, afni, strict=True)
    ]
    if sum(afni) == len(sources):
        timings = read_timing(paths, options.fill_duration)
        return [(f"{paths[0]}, run {k}", run) for k, run in enumerate(timings, start=1)]
    if sum(fsl) == len(sources):
        return [(", ".join(map(str, paths)), read_events(paths, options))]
    if any(afni) or any(fsl):
        raise InputError(
            "Give one kind of file: BIDS events (one a run), FSL three-column files (one a "
            "condition, of one run) or AFNI .1D files (one a condition)."
        )
    names = [str(s) if is_file(s) else f"Run {k}" for k, s in enumerate(sources, start=1)]
    return [(name, as_events(s, name, options)) for name, s in zip(names, sources, strict=True)]


def _runs(events: "Source | Sequence[Source]", options: EvaluateOptions) -> list[RunTiming]:
    sources = as_list(events)
    if not sources:
        raise InputError("No events file was given.")
    found = _read(sources, options)
    runs, lengths = [], one_each(options.n_scans, len(found), "--n-scans", "run(s)")
    for (name, own), n_scans in zip(found, lengths, strict=True):
        if not len(own):
            raise InputError(f"{name} holds no events to model. Conditions found: none.")
        own.check_timing(n_scans * options.tr, name)
        runs.append(RunTiming(own, np.arange(n_scans) * options.tr))
        if options.isi is not None:
            check_slots(runs[-1], options.isi, name)
    return runs


def _scores(
    runs: list[RunTiming],
    conditions: tuple[str, ...],
    options: EvaluateOptions,
    progress: Progress | None,
) -> dict[str, Score]:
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
                options, conditions, tr=options.tr, isi=options.isi, shifts=shifts, objective=name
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
        if scores[name].reason:
            note(f"{name} is 0. {scores[name].reason}")
    return scores
