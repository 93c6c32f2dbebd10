"""The nodes that answer one question about one task's subjects."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from nipype.pipeline import Node, Workflow

from ..api.companions import companions, digest
from ..api.lrmglm import check_question, group_memory_gb
from ..api.study.checks import CheckedRun, check_common_space
from ..api.study.outputs import describe
from ..api.study.unused import note_unused
from ..api.study.usable import grouped
from ..errors import InputError, collect_notes, note
from ..interfaces.lrmglm import LRMGLM
from ..interfaces.study import GroupOutputs, TestEffects
from ..io.bids.derivatives import group_prefix, run_prefix
from ..model.contrasts import contrast_labels
from ..options.app import AnalysisOptions
from .subjects import Subject, subject_wf_name
from .wiring import LIGHT_GB, gather


def add_group(
    workflow: Workflow,
    runs: Sequence[CheckedRun],
    settings: AnalysisOptions,
    given: Mapping[str, Any],
    nprocs: int,
) -> tuple[Node, Node]:
    """Returns the LRMGLM's node, and the node that names the results."""
    comparison = settings.comparison
    if comparison is None:
        raise InputError("The group level needs --compare A B.")
    by_subject = grouped(runs, subject_wf_name).values()
    runs = [run for own in by_subject for run in own]
    labels: dict[str, Any] = {"subjects": [run.subject for run in runs]}
    labels["sessions"] = [run.session for run in runs]
    with collect_notes() as notes:
        check_common_space(runs)
        question = check_question(
            comparison, labels["subjects"], labels["sessions"], [run.effects for run in runs]
        )
        if not question.second_level:
            note("There is no second-level test: there are too few subjects for one.")
    notes += note_unused(given, settings, runs, group=True, second_level=question.second_level)
    subjects = [Subject(own, settings) for own in by_subject]
    tables = companions({"participants": [comparison.participants]})

    summaries = [source for subject in subjects for source in subject.reduced("summary_file")]
    key = digest([output for _, output in summaries], labels, comparison.to_dict(), tables)
    memory = group_memory_gb(runs[0].size, len(runs), max(len(run.effects) for run in runs))
    interface = LRMGLM(**labels, **comparison.to_dict())
    model = Node(interface, f"lrmglm_{key}", mem_gb=memory, n_procs=nprocs)
    gather(workflow, f"summaries_{key}", summaries, model, "summary_files")

    contrasts = subjects[0].contrasts if question.second_level else {}
    effects = [source for subject in subjects for source in subject.reduced("effects_file")]
    memory, tests = LIGHT_GB + 64e-9 * runs[0].size * len(runs), []
    effects = [effects[index] for index in question.rows]
    inputs = settings.second_level.to_dict()
    for name in ("subjects", "sessions")[: 1 + question.by_session]:
        inputs[name] = [labels[name][index] for index in question.rows]
    for expression in contrasts.values():
        own = digest([output for _, output in effects], expression, inputs, tables)
        test = Node(TestEffects(expression=expression, **inputs), f"test_{own}", mem_gb=memory)
        gather(workflow, f"effects_{own}", effects, test, "effects_files")
        tests.append(test)

    def prefix(contrast: str, test: str | None = None) -> str:
        return group_prefix(runs, settings.summary.atlas, test, contrast, question.label)

    steps = (settings.first_level, settings.summary, comparison, settings.second_level)
    about = describe(runs, prefix(question.contrast_label), notes, settings, *steps)
    names = [question.contrast_label, *contrast_labels(list(contrasts))[1:]]
    about.update(
        title=f"{question.title}, task {runs[0].task}",
        tests=[(name, prefix(own, "ttest")) for name, own in zip(contrasts, names, strict=False)],
        subjects={subject.runs[0].subject: len(subject.runs) for subject in subjects},
        run_names=[Path(run_prefix(run)).name for run in runs],
    )
    key = digest(key, [test.name for test in tests], about)
    outputs = Node(GroupOutputs(about=about), f"outputs_{key}", mem_gb=LIGHT_GB)
    workflow.connect([(model, outputs, [("finding", "finding"), ("out_files", "lrmglm_files")])])
    sources = [(test, "summary_file") for test in tests]
    gather(workflow, f"tests_{key}", sources, outputs, "second_level_files")
    qc = [subject.outside(source) for subject in subjects for source in subject.qc]
    gather(workflow, f"qc_{key}", qc, outputs, "qc_files")
    return model, outputs
