"""Workflows for a whole study. Under one name and base_dir, the two levels share their work."""

from collections.abc import Iterable, Sequence
from typing import Any

from nipype.pipeline import Workflow

from ..api.study.checks import CheckedRun, check_options, check_run
from ..api.study.usable import Task, failure, usable_tasks
from ..errors import InputError, check_once
from ..io.bids.discovery import FoundRuns, StudyRun
from ..io.text import StrPath
from ..options.app import CLASSES, NOT_ANALYSIS, AnalysisOptions, Compare
from ..options.calls import public_call
from .group import add_groups
from .subjects import add_subjects
from .wiring import Wiring


def _tasks(runs: Iterable[StudyRun], options: AnalysisOptions, group: bool) -> list[Task]:
    def check(some: Sequence[StudyRun]) -> list[CheckedRun | InputError]:
        return [check_run(run, options) for run in some]

    check_options(options)
    if not (runs := list(runs)):
        raise InputError("No runs were given.")
    check_once([run.bold_file for run in runs], [run.bold_file for run in runs])
    study = FoundRuns(runs, {}, None, [run.subject for run in runs])
    tasks = usable_tasks(study, options, check, group=group, skip_tasks=False)
    if study.problems:
        raise failure({subject: InputError(text) for subject, text in study.problems.items()}, "")
    if not (tasks := [task for task in tasks if task.runs]):
        raise InputError("Every subject is excluded.")
    return tasks


@public_call(*CLASSES, hide=NOT_ANALYSIS)
def init_participant_wf(
    runs: Iterable[StudyRun],
    *,
    compare: Compare | None = None,
    output_dir: StrPath | None = None,
    overwrite: bool = False,
    name: str = "optdesign",
    **options: Any,
) -> Workflow:
    """Preprocess raw runs, fit each once, and combine a subject's runs.

    ``options`` are the modelling options of ``optdesign-bids``. The runs' records also serve
    :func:`init_group_wf`. Bad input is refused here, before anything runs.

    Outputs
    -------
    summary_files, reports
        One for each subject and task. With ``output_dir`` they also go there, under BIDS names.
    """
    settings = AnalysisOptions.create(compare=compare, **options)
    wiring = Wiring(name, output_dir, overwrite)
    nodes = add_subjects(wiring, _tasks(runs, settings, group=False), settings, options)
    outputs = {"summary_files": "summary_file", "reports": "report"}
    return wiring.workflow({key: [(node, own) for node in nodes] for key, own in outputs.items()})


@public_call(*CLASSES, hide=NOT_ANALYSIS)
def init_group_wf(
    runs: Iterable[StudyRun],
    *,
    compare: Compare,
    output_dir: StrPath | None = None,
    overwrite: bool = False,
    name: str = "optdesign",
    nprocs: int = 1,
    **options: Any,
) -> Workflow:
    """Fit each run once, then the LRMGLM; test first-level effects over subjects beside it.

    ``options`` are the modelling options of ``optdesign-bids``; with ``group_model``, give the
    study's folder or a table as ``participants``. ``nprocs`` is the threads of the group's step.
    Several questions are a list, as in ``compare=[("A", "B"), "C - D"]``. Bad input is refused
    here, before anything runs.

    Outputs
    -------
    selection_masks, difference_maps, reports
        One for each task and question. With ``output_dir`` they also go there, under BIDS names.
    """
    settings = AnalysisOptions.create(compare=compare, **options)
    wiring = Wiring(name, output_dir, overwrite)
    nodes = add_groups(wiring, _tasks(runs, settings, group=True), settings, options, nprocs)
    return wiring.workflow(
        {
            "selection_masks": [(own.model, "selection_mask") for own in nodes],
            "difference_maps": [(own.model, "difference_map") for own in nodes],
            "reports": [(own.outputs, "report") for own in nodes],
        }
    )
