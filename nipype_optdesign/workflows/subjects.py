"""The nodes that make each subject's maps of one task."""

from collections.abc import Mapping, Sequence
from typing import Any

from nipype.pipeline import Node

from ..api.companions import digest, plain
from ..api.study.checks import CheckedRun
from ..api.study.outputs import describe
from ..api.study.requests import Request
from ..api.study.resources import subject_memory_gb
from ..api.study.unused import note_unused
from ..api.study.usable import Task, grouped
from ..interfaces.study import SubjectOutputs
from ..io.bids.derivatives import Naming
from ..options.app import AnalysisOptions
from .runs import add_run
from .wiring import Wiring, subject_folder


def add_subjects(
    wiring: Wiring, tasks: list[Task], options: AnalysisOptions, given: Mapping[str, Any]
) -> list[Node]:
    """Returns, for each task and subject, the node that names the results."""
    notes = note_unused(given, options, [run for task in tasks for run in task.runs], group=False)
    return [
        _add_subject(wiring, runs, task.request, options, notes)
        for task in tasks
        for runs in grouped(task.runs, lambda run: run.subject).values()
    ]


def _add_subject(
    wiring: Wiring,
    runs: Sequence[CheckedRun],
    request: Request,
    options: AnalysisOptions,
    notes: Sequence[str],
) -> Node:
    first, names = runs[0], Naming(options.first_level.atlas, options.naming.analysis_label)
    nodes = [add_run(wiring, run, options) for run in runs]
    asked = [*(own for _, own in request.questions), *request.contrasts]
    contrasts = [own.values() for own in asked]
    settings = options.first_level.to_dict()
    settings.update(partial=True, report=False)

    about = describe(runs, names.subject(runs), notes, options, options.first_level)
    about["title"] = names.titled(f"Subject {first.subject}, task {first.task}")
    about["run_prefixes"] = [names.run(run) for run in runs]
    key = digest([own.record[0].name for own in nodes], settings, contrasts, about)
    interface = SubjectOutputs(about=about, options=plain(settings), contrasts=contrasts)
    outputs = wiring.step(interface, f"maps_{key}", first, mem_gb=subject_memory_gb(runs))
    wiring.feed([own.record for own in nodes], outputs, "records", first)
    wiring.feed([source for own in nodes for source in own.qc], outputs, "qc_files", first)
    wiring.publish(outputs, "_".join([subject_folder(first), *names.analysis]), first)
    return outputs
