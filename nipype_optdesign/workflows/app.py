"""The BIDS App as a Python call."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from nipype.pipeline import Workflow

from ..api.study.checks import CheckedRun, check_options
from ..api.study.held import as_files
from ..api.study.remembered import RunChecker
from ..api.study.usable import failure, usable_runs, with_notes
from ..errors import InputError, InputNote, collect_notes, merged_notes, note, quoted
from ..interfaces.study import GroupOutputs, SubjectOutputs
from ..io.bids.derivatives import check_derivatives, describe_derivatives
from ..io.bids.discovery import StudyRun, find_runs
from ..io.text import StrPath, read_json
from ..options.app import CLASSES, HIDDEN, AnalysisOptions, split_options
from ..options.calls import public_call
from ..options.study import SelectionOptions
from ..progress import Progress
from ..results import Result
from .execution.choice import choose_plugin, group_threads, waits
from .execution.locks import claim
from .execution.running import run_workflow
from .study import init_group_wf, init_participant_wf
from .subjects import subject_wf_name
from .wiring import nodes_of


@dataclass(frozen=True, repr=False)
class StudyResult(Result):
    """What one level found. Each result's files are named ``<prefix>_*``."""

    finding: str
    reports: list[Path]
    prefixes: list[Path]
    notes: tuple[str, ...] = ()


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
    overwrite: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> StudyResult:
    """Run one level of ``optdesign-bids``, whose options these are.

    ``mask``, ``atlas`` and ``surface`` may be nibabel images, and ``participants`` a DataFrame.
    A broken subject raises :class:`InputError`: at ``participant`` level once the others are
    done, at ``group`` level before any work.

    Returns
    -------
    StudyResult
        With ``finding``, ``notes``, the ``reports``, and the ``prefixes`` of the files' names.

    Examples
    --------
    >>> study = simulate_study("study", subjects=1, shape=(5, 6, 4), noise_sd=30)
    >>> len(run_study("study", "out", "participant", contrast="A - B", nprocs=1).reports)
    1
    """
    if analysis_level not in ("participant", "group"):
        raise InputError(f"The level is 'participant' or 'group', not {quoted(analysis_level)}.")
    selection, analysis, execution = split_options(options)
    root, output = Path(bids_dir).absolute(), Path(output_dir).absolute()
    work_dir = execution.work_dir or output / ".work"
    check_derivatives(output, root, work_dir)
    analysis = as_files(analysis, work_dir / "given")
    group = analysis_level == "group"
    if group and (analysis.get("group_model") or analysis.get("group_test")):
        analysis["participants"] = analysis.get("participants") or root
    settings = AnalysisOptions.create(**analysis)
    check_options(settings)
    if group and not settings.comparison:
        raise InputError("The group level needs --compare, such as --compare A B.")
    if progress:
        progress("Checking the study", 0.0)
    said: list[str] = []
    with _each_note_once(said):
        plugin = choose_plugin(execution, work_dir)
        with collect_notes() as found:
            study = find_runs(root, selection)
        checker = RunChecker(work_dir / "checks", settings)
        runs = usable_runs(study, settings, checker, skip_tasks=not selection.task)
        runs = [with_notes(run, found) for run in runs]
        problems: dict[str, Exception] = {s: InputError(text) for s, text in study.problems.items()}
        if problems and (group or not runs):
            way_out = " Mend them, or name the others with --participant-label." if runs else ""
            raise failure(problems, way_out)
        for subject, error in problems.items():
            note(f"sub-{subject} will not be analysed. {error}")
        factory: Any = init_group_wf if group else init_participant_wf
        analysis |= {"nprocs": group_threads(plugin, execution)} if group else {}
        workflow = factory(runs, output_dir=output, overwrite=overwrite, **analysis)

    sources = {"raw": root, **({"preprocessed": study.derivatives} if study.derivatives else {})}
    with claim(work_dir, {run.subject for run in runs}):
        describe_derivatives(output, sources)
        checker.save()
        stage = f"Running {analysis_level} level"
        failures = run_workflow(workflow, work_dir, plugin, progress, stage)
    if problems := {**_by_subject(workflow, runs, failures), **problems}:
        others = len({run.subject for run in runs} - problems.keys())
        done = " There is no group result." if group else f" The other {others} are done."
        raise failure(problems, done if others else "")
    if not waits(plugin[0]):
        return StudyResult(f"The jobs are submitted; their results will go to {output}.", [], [])
    return _result(output, workflow, said, 0 if group else len({run.subject for run in runs}))


@contextmanager
def _each_note_once(said: list[str]) -> Iterator[None]:
    """Hold the block's notes back, then give those that are new, with like ones merged."""
    try:
        with collect_notes() as notes, warnings.catch_warnings():
            warnings.simplefilter("ignore", InputNote)
            yield
    finally:
        known = set(said)
        said += (new := [text for text in notes if text not in known])
        for text in merged_notes(new):
            note(text)


def _by_subject(
    workflow: Workflow, runs: list[CheckedRun], failures: dict[str, Exception]
) -> dict[str, Exception]:
    """Each subject's first failure, with the name of its run. One of the group's is raised."""
    owners, problems = {subject_wf_name(run): run.subject for run in runs}, dict[str, Exception]()
    for node, error in failures.items():
        path = node.split(".")[1:3]
        if not path or path[0] not in owners:
            raise error
        image = getattr(workflow.get_node(".".join(path)), "run_name", "")
        named = error if image in str(error) else type(error)(f"{image}: {error}")
        problems.setdefault(owners[path[0]], named)
    return problems


def _result(output: Path, workflow: Workflow, said: list[str], n_subjects: int) -> StudyResult:
    ends = (n for n in nodes_of(workflow) if isinstance(n.interface, SubjectOutputs | GroupOutputs))
    names = dict(
        sorted((node.inputs.about["prefix"], node.inputs.about["report"]) for node in ends)
    )
    lines = []
    with _each_note_once(said):
        for prefix, report in names.items():
            provenance = read_json(output / f"{prefix}_provenance.json")
            for text in provenance["notes"]:
                note(text)
            lines += [provenance["finding"], f"Report: {output / report}"]
    if n_subjects and len(names) > 1:
        lines = [f"Analysed {n_subjects} subject(s). Reports: {output / 'sub-*.html'}"]
    reports, prefixes = ([output / name for name in part] for part in (names.values(), names))
    return StudyResult("\n".join(lines), reports, prefixes, tuple(merged_notes(said)))
