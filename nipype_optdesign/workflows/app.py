"""The BIDS App as a Python call."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from nipype.pipeline import Workflow

from ..api.study.checks import CheckedRun, check_grids, check_options, check_run, t_contrasts
from ..errors import InputError, note, quoted
from ..io.bids.derivatives import (
    check_derivatives,
    describe_derivatives,
    group_prefix,
    report_name,
    subject_prefix,
)
from ..io.bids.discovery import Study, StudyRun, find_runs
from ..io.text import StrPath, read_json
from ..options.app import CLASSES, HIDDEN, AnalysisOptions, split_options
from ..options.calls import public_call
from ..options.study import SelectionOptions
from ..progress import Progress
from .execution.choice import choose_plugin, waits
from .execution.locks import claim
from .execution.running import run_workflow
from .study import grouped, init_group_wf, init_participant_wf, subject_wf_name

_MAX_LISTED = 5


@dataclass(frozen=True)
class StudyResult:
    """What one level found. Each result's files are named ``<prefix>_*``."""

    finding: str
    reports: list[Path]
    prefixes: list[Path]


@public_call(SelectionOptions)
def study_runs(bids_dir: StrPath, **options: Any) -> list[StudyRun]:
    """The runs that ``optdesign-bids`` would analyse, given its options for choosing images."""
    study = find_runs(bids_dir, SelectionOptions.create(**options))
    if study.problems:
        raise _summary({subject: InputError(text) for subject, text in study.problems.items()}, "")
    return study.runs


@public_call(*CLASSES, hide=HIDDEN)
def run_study(
    bids_dir: StrPath,
    output_dir: StrPath,
    analysis_level: Literal["participant", "group"],
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> StudyResult:
    """Run one level of ``optdesign-bids``, whose options these are.

    A broken subject raises :class:`InputError`: at ``participant`` level once the others are
    done, at ``group`` level before any work.

    Returns
    -------
    StudyResult

    Examples
    --------
    >>> study = simulate_study("study", subjects=1, shape=(5, 6, 4), noise_sd=30)
    >>> len(run_study("study", "out", "participant", contrast="A - B", nprocs=1).reports)
    1
    """
    if analysis_level not in ("participant", "group"):
        raise InputError(f"The level is 'participant' or 'group', not {quoted(analysis_level)}.")
    selection, analysis, execution = split_options(options)
    settings = AnalysisOptions.create(**analysis)
    check_options(settings)
    group = analysis_level == "group"
    if group and not settings.comparison:
        raise InputError("The group level needs --compare A B, the two conditions to compare.")
    root, output = Path(bids_dir).absolute(), Path(output_dir).absolute()
    work_dir = execution.work_dir or output / ".work"
    check_derivatives(output, root, work_dir)
    plugin = choose_plugin(execution, work_dir)
    if progress:
        progress("Checking the study", 0.0)
    study = find_runs(root, selection)
    runs = _usable_runs(study, settings, skip_tasks=not selection.task)
    problems: dict[str, Exception] = {s: InputError(text) for s, text in study.problems.items()}
    if problems and (group or not runs):
        way_out = " Mend them, or name the others with --participant-label." if runs else ""
        raise _summary(problems, way_out)
    for subject, error in problems.items():
        note(f"sub-{subject} will not be analysed. {error}")

    factory: Any = init_group_wf if group else init_participant_wf
    workflow = factory(runs, output_dir=output, overwrite=overwrite, **analysis)
    sources = {"raw": root, **({"preprocessed": study.derivatives} if study.derivatives else {})}
    with claim(work_dir, {run.subject for run in runs}):
        describe_derivatives(output, sources)
        failures = run_workflow(
            workflow, work_dir, plugin, progress, f"Running {analysis_level} level"
        )
    owners = {subject_wf_name(run): run.subject for run in runs}
    for node, error in failures.items():
        if (subject := owners.get([*node.split("."), ""][1], "")) == "":
            raise error
        image = _image_of(workflow, node)
        if image not in str(error):
            error = type(error)(f"{image}: {error}")
        problems.setdefault(subject, error)
    if problems:
        others = len({run.subject for run in runs} - problems.keys())
        done = " There is no group result." if group else f" The other {others} are done."
        raise _summary(problems, done if others else "")
    if not waits(plugin[0]):
        return StudyResult(f"The jobs are submitted; their results will go to {output}.", [], [])
    return _result(output, runs, settings, group)


def _image_of(workflow: Workflow, node: str) -> str:
    """The name of the run that a node, or a preprocessing workflow round it, works on."""
    return getattr(workflow.get_node(".".join(node.split(".")[1:3])), "run_name", "")


def _usable_runs(study: Study, settings: AnalysisOptions, skip_tasks: bool) -> list[CheckedRun]:
    """The runs of the subjects who are sound. The others join ``study.problems``."""
    tasks = grouped(study.runs, lambda run: run.task)
    usable: list[CheckedRun] = []
    skipped: dict[str, InputError] = {}
    for task, runs in tasks.items():
        problems: dict[str, str] = {}
        try:
            usable += _check_task(runs, settings, problems)
        except InputError as error:
            if not skip_tasks:
                raise
            skipped[task] = error
        else:
            study.problems = {**problems, **study.problems}
    if skipped and len(skipped) == len(tasks):
        # A resting-state run's lack of events says less than a misspelt condition.
        raise min(skipped.values(), key=lambda error: "events.tsv" in str(error))
    for task, cause in skipped.items():
        note(f"Task {quoted(task)} is left out. {cause}")
    return [run for run in usable if run.subject not in study.problems]


def _check_task(
    runs: list[StudyRun], settings: AnalysisOptions, problems: dict[str, str]
) -> list[CheckedRun]:
    """Raises if the request does not fit the task at all; else fills in ``problems``."""
    if not any(run.events_file for run in runs):
        check_run(runs[0], settings)
    checked: dict[str, list[CheckedRun]] = {}
    for subject, own in grouped(runs, lambda run: run.subject).items():
        try:
            checked[subject] = [check_run(run, settings) for run in own]
        except InputError as error:
            problems[subject] = str(error)
    if checked:
        t_contrasts([run for own in checked.values() for run in own], settings)
    for subject, sound in checked.items():
        try:
            check_grids(sound)
            t_contrasts(sound, settings)
        except InputError as error:
            problems[subject] = str(error)
    return [run for own in checked.values() for run in own]


def _summary(problems: dict[str, Exception], ending: str) -> Exception:
    """One line for all the subjects who failed, with the causes of the first few."""
    subjects = sorted(problems)
    listed = ", ".join(f"sub-{subject}" for subject in subjects[:_MAX_LISTED])
    if len(subjects) > _MAX_LISTED:
        listed += f" and {len(subjects) - _MAX_LISTED} more"
    # Causes that differ only in their numbers are one.
    kinds = grouped(subjects, lambda subject: re.sub(r"\d+", "", str(problems[subject])))
    causes = [f"sub-{first}: {problems[first]}" for first, *_ in kinds.values()][:_MAX_LISTED]
    text = f"{listed}; {' '.join(causes)}" if len(subjects) > 1 else causes[0]
    faults = [error for error in problems.values() if not isinstance(error, InputError)]
    again = " The same command resumes." if faults else ""
    return (OSError if faults else InputError)(f"Cannot analyse {text}{ending}{again}")


def _result(
    output: Path, runs: list[CheckedRun], settings: AnalysisOptions, group: bool
) -> StudyResult:
    if group and settings.comparison:
        tasks = grouped(runs, lambda run: run.task).values()
        prefixes = [group_prefix(own, settings.comparison.compare) for own in tasks]
    else:
        prefixes = [subject_prefix(own) for own in grouped(runs, subject_wf_name).values()]
    reports = [output / report_name(prefix) for prefix in prefixes]
    lines = []
    for prefix, report in zip(prefixes, reports, strict=True):
        provenance = read_json(output / f"{prefix}_provenance.json")
        for text in provenance["notes"]:
            note(text)
        lines += [provenance["finding"], f"Report: {report}"]
    if not group and len(reports) > 1:
        count = len({run.subject for run in runs})
        lines = [f"Analysed {count} subject(s). Reports: {output / 'sub-*.html'}"]
    return StudyResult("\n".join(lines), reports, [output / prefix for prefix in prefixes])
