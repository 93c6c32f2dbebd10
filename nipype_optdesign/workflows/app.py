"""The BIDS App as a Python call."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal

from ..api.study.checks import check_options
from ..api.study.held import as_files
from ..api.study.remembered import RunChecker
from ..api.study.resources import check_disk, check_memory
from ..api.study.usable import failure, usable_tasks, with_notes
from ..errors import (
    InputError,
    collect_notes,
    merged_notes,
    muted,
    note,
    note_on,
    quoted,
    read_notes,
)
from ..io.bids.derivatives import INDEX, check_derivatives, describe_derivatives
from ..io.bids.discovery import StudyRun, find_runs
from ..io.results.provenance import PROVENANCE, read_provenance
from ..io.text import StrPath
from ..options.app import CLASSES, HIDDEN, AnalysisOptions, Compare, names, split_options
from ..options.calls import public_call
from ..options.lrmglm import GroupModelOptions
from ..options.study import SelectionOptions
from ..progress import Progress
from ..results import Result
from .execution.choice import LOCAL, choose_plugin, group_threads, waits
from .execution.locks import claim
from .execution.memory import available_gb
from .execution.running import run_workflow
from .execution.workers import spread
from .group import add_groups
from .subjects import add_subjects
from .wiring import Wiring, nodes_of

_NAME = "optdesign"


@dataclass(frozen=True, repr=False)
class StudyResult(Result):
    """What one level found. Each result's files are named ``<prefix>_*``."""

    finding: str
    reports: list[Path]
    prefixes: list[Path]
    notes: tuple[str, ...] = ()
    #: The page that links the reports of several questions.
    index: Path | None = None


@public_call(SelectionOptions)
def study_runs(bids_dir: StrPath, **options: Any) -> list[StudyRun]:
    """The runs that ``optdesign-bids`` would analyse, given its options for choosing images.

    Returns
    -------
    list of StudyRun
        For :func:`init_participant_wf` and :func:`init_group_wf`.
    """
    study = find_runs(bids_dir, SelectionOptions.create(**options))
    if study.problems:
        raise failure({subject: InputError(text) for subject, text in study.problems.items()}, "")
    return study.runs


@public_call(*CLASSES, hide=HIDDEN)
def run_study(
    bids_dir: StrPath,
    output_dir: StrPath,
    analysis_level: Literal["participant", "group"],
    *,
    compare: Compare | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> StudyResult:
    """Run one level of ``optdesign-bids``, whose options these are.

    ``compare`` is two conditions or one contrast; several questions are a list, as in
    ``[("A", "B"), "C - D"]``. ``mask``, ``atlas``, ``regions`` and ``surface`` may be nibabel
    images, and ``participants`` a DataFrame.

    A broken subject raises :class:`InputError`: at ``participant`` level once the others are
    done, at ``group`` level before any work.

    Returns
    -------
    StudyResult
        With ``finding``, ``notes``, the ``reports``, their ``index`` if there are several
        questions, and the ``prefixes`` of the files' names.

    Examples
    --------
    >>> study = simulate_study("study", subjects=1, shape=(5, 6, 4), noise_sd=30)
    >>> len(run_study("study", "out", "participant", contrast="A - B", nprocs=1).reports)
    1
    """
    if analysis_level not in ("participant", "group"):
        raise InputError(f"The level is 'participant' or 'group', not {quoted(analysis_level)}.")
    selection, analysis, execution = split_options({**options, "compare": compare})
    root, output = Path(bids_dir).absolute(), Path(output_dir).absolute()
    work_dir = execution.work_dir or output / ".work"
    check_derivatives(output, root, work_dir)
    analysis = as_files(analysis, work_dir / "given")
    group = analysis_level == "group"
    if group and any(analysis.get(name) for name in names(GroupModelOptions) - {"participants"}):
        analysis["participants"] = analysis.get("participants") or root
    settings = AnalysisOptions.create(**analysis)
    check_options(settings)
    if group and not settings.compare:
        raise InputError("The group level needs --compare, such as --compare A B.")
    if progress:
        progress("Checking the study", 0.0)

    said: list[str] = []
    with _each_note_once(said) as about_runs:
        plugin = name, arguments = choose_plugin(execution, work_dir)
        with muted(), collect_notes() as found:
            study = find_runs(root, selection)
        about_runs += found
        workers = arguments.get("n_procs", 1), arguments.get("mp_context")
        checker = RunChecker(work_dir / "checks", settings, partial(spread, *workers))
        tasks = usable_tasks(study, settings, checker, group=group, skip_tasks=not selection.task)
        tasks = [with_notes(task, found) for task in tasks if task.runs]
        about_runs += (text for task in tasks for run in task.runs for text in run.notes)
        problems: dict[str, Exception] = {s: InputError(text) for s, text in study.problems.items()}
        if problems and (group or not tasks):
            raise failure(problems, " Mend them, or give --exclude-label." * bool(tasks))
        if not tasks and (group or not selection.participant_label):
            raise InputError("Every subject is excluded.")
        if not tasks:  # as one job of an array may be
            return StudyResult("Every subject that was asked for is excluded.", [], [])
        for subject, error in problems.items():
            note_on(f"sub-{subject}", f" will not be analysed. {error}")

        wiring = Wiring(_NAME, output, overwrite)
        if group:
            add_groups(wiring, tasks, settings, analysis, group_threads(plugin, execution))
        else:
            add_subjects(wiring, tasks, settings, analysis)
        workflow = wiring.workflow()
        check_disk(work_dir, wiring.unfitted(work_dir), settings)
        if name in LOCAL:
            needed = max(node.mem_gb for node in nodes_of(workflow))
            check_memory(needed, available_gb(), execution.mem_mb)

    subjects = {run.subject for task in tasks for run in task.runs}
    sources = {"raw": root, **({"preprocessed": study.derivatives} if study.derivatives else {})}
    with claim(work_dir, subjects):
        describe_derivatives(output, sources)
        checker.save()
        stage = f"Running {analysis_level} level"
        failures = run_workflow(workflow, work_dir, plugin, progress, stage)
    if problems := {**_by_subject(wiring, failures), **problems}:
        others = len(subjects - problems.keys())
        done = " There is no group result." if group else f" The other {others} are done."
        raise failure(problems, done if others else "")
    if not waits(name):
        return StudyResult(f"The jobs are submitted; their results will go to {output}.", [], [])
    return _result(output, wiring.results, said, 0 if group else len(subjects))


@contextmanager
def _each_note_once(said: list[str]) -> Iterator[list[str]]:
    """Hold the block's notes back, then give those that are new, with like ones merged.

    Those that are added to the yielded list come last, as a terminal shows only the first few.
    """
    last: list[str] = []
    try:
        with muted(), collect_notes() as notes:
            yield last
    finally:
        known = set(said)
        said += (new := [text for text in dict.fromkeys(notes + last) if text not in known])
        for text in merged_notes(new):
            note(text)


def _by_subject(wiring: Wiring, failures: dict[str, Exception]) -> dict[str, Exception]:
    """Each subject's first failure, with the name of its run. One of the group's is raised."""
    problems: dict[str, Exception] = {}
    for node, error in failures.items():
        owner = next(filter(None, map(wiring.owners.get, node.split("."))), None)
        if owner is None:
            raise error
        subject, image = owner
        problems.setdefault(
            subject, error if image in str(error) else type(error)(f"{image}: {error}")
        )
    return problems


def _result(
    output: Path, results: list[dict[str, Any]], said: list[str], n_subjects: int
) -> StudyResult:
    reports, prefixes = ([output / about[key] for about in results] for key in ("report", "prefix"))
    lines = []
    with _each_note_once(said) as notes:
        for prefix, report in zip(prefixes, reports, strict=True):
            provenance = read_provenance(f"{prefix}_{PROVENANCE}")
            notes += read_notes(provenance)
            title = [f"{provenance['title']}:"] * (len(results) > 1)
            lines += [*title, provenance["finding"], f"Report: {report}"]
    index = None
    if n_subjects and len(results) > 1:
        lines = [f"Analysed {n_subjects} subject(s). Reports: {output / 'sub-*.html'}"]
    elif len(results) > 1:
        index = output / INDEX
        lines.append(f"All reports: {index}")
    return StudyResult("\n".join(lines), reports, prefixes, tuple(merged_notes(said)), index)
