"""Workflows for a whole study. Under one name and base_dir, the two levels share their work."""

from collections.abc import Iterable
from typing import Any

from nipype.interfaces.utility import IdentityInterface
from nipype.pipeline import Node, Workflow

from ..api.companions import digest
from ..api.study.checks import CheckedRun, check_options, check_run
from ..api.study.unused import note_unused
from ..api.study.usable import grouped
from ..errors import InputError
from ..io.bids.discovery import StudyRun
from ..io.text import StrPath
from ..options.app import CLASSES, NOT_ANALYSIS, AnalysisOptions
from ..options.calls import public_call
from .group import add_group
from .subjects import Subject, subject_wf_name
from .wiring import Source, add_publishing, gather, keeping_outputs


def _checked(runs: Iterable[StudyRun], options: AnalysisOptions) -> list[CheckedRun]:
    check_options(options)
    checked = [check_run(run, options) for run in runs]
    if not checked:
        raise InputError("No runs were given.")
    if len({run.bold_file for run in checked}) < len(checked):
        raise InputError("An image is given as more than one run.")
    return checked


def _finish(workflow: Workflow, outputs: dict[str, list[Source]]) -> Workflow:
    outputnode = Node(IdentityInterface(list(outputs)), "outputnode")
    for name, sources in outputs.items():
        # Jobs for other subjects may be running in the same folder.
        key = digest([(node.name, output) for node, output in sources])
        gather(workflow, f"{name}_{key}", sources, outputnode, name)
    return keeping_outputs(workflow)


@public_call(*CLASSES, hide=NOT_ANALYSIS)
def init_participant_wf(
    runs: Iterable[StudyRun],
    *,
    output_dir: StrPath | None = None,
    overwrite: bool = False,
    name: str = "optdesign",
    **options: Any,
) -> Workflow:
    """Preprocess raw runs, fit each with its optimal design matrix, and combine a subject's runs.

    ``options`` are the modelling options of ``optdesign-bids``. With ``compare``, the runs are
    also reduced to what the group needs. Bad input is refused here, before anything runs.

    Outputs
    -------
    summary_files, reports
        One for each subject and task. With ``output_dir`` they also go there, under BIDS names.
    """
    settings = AnalysisOptions.create(**options)
    workflow, checked = Workflow(name), _checked(runs, settings)
    notes = note_unused(options, settings, checked, group=False)
    results: dict[str, list[Source]] = {"summary_files": [], "reports": []}
    for own in grouped(checked, subject_wf_name).values():
        subject = Subject(own, settings)
        combine, outputs = subject.add_results(notes)
        if settings.comparison:
            subject.reduced("summary_file")
        inside = subject.workflow
        add_publishing(inside, outputs, output_dir, inside.name, overwrite=overwrite)
        results["summary_files"].append(subject.outside((combine, "summary_file")))
        results["reports"].append(subject.outside((outputs, "report")))
    return _finish(workflow, results)


@public_call(*CLASSES, hide=NOT_ANALYSIS)
def init_group_wf(
    runs: Iterable[StudyRun],
    *,
    compare: str | tuple[str, ...],
    output_dir: StrPath | None = None,
    overwrite: bool = False,
    name: str = "optdesign",
    nprocs: int = 1,
    **options: Any,
) -> Workflow:
    """Summarize each run and fit the LRMGLM; test first-level effects over subjects beside it.

    ``options`` are the modelling options of ``optdesign-bids``; with ``group_model``, give the
    study's folder or a table as ``participants``. ``nprocs`` is the threads of the group's step.
    Bad input is refused here, before anything runs.

    Outputs
    -------
    selection_masks, difference_maps, reports
        One for each task. With ``output_dir`` they also go there, under BIDS names.
    """
    settings = AnalysisOptions.create(compare=compare, **options)
    workflow = Workflow(name)
    results: dict[str, list[Source]] = {"selection_masks": [], "difference_maps": [], "reports": []}
    for own in grouped(_checked(runs, settings), lambda run: run.task).values():
        model, outputs = add_group(workflow, own, settings, options, nprocs)
        result = outputs.inputs.about["report"].removesuffix(".html")
        add_publishing(workflow, outputs, output_dir, result, overwrite=overwrite, prune=True)
        results["selection_masks"].append((model, "selection_mask"))
        results["difference_maps"].append((model, "difference_map"))
        results["reports"].append((outputs, "report"))
    return _finish(workflow, results)
