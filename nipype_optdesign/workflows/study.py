"""Workflows for a whole study. Under one name and base_dir, the two levels share their work."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from nipype.interfaces.utility import IdentityInterface
from nipype.pipeline import Node, Workflow

from ..api.first_level.fitting import first_level_memory_gb
from ..api.lrmglm import group_memory_gb
from ..api.second_level import MIN_SUBJECTS
from ..api.study.checks import CheckedRun, check_grids, check_options, check_run, t_contrasts
from ..errors import InputError, note
from ..interfaces.first_level import CombineRuns
from ..interfaces.lrmglm import LRMGLM
from ..interfaces.second_level import SecondLevelGLM
from ..interfaces.study import GroupOutputs, Publish, SubjectOutputs
from ..io.bids.derivatives import group_prefix, report_name, run_prefix, subject_prefix
from ..io.bids.discovery import StudyRun
from ..io.names import safe_name
from ..io.text import StrPath
from ..options.app import CLASSES, NOT_ANALYSIS, AnalysisOptions
from ..options.calls import public_call
from .runs import RunNodes
from .wiring import Source, digest, gather, keeping_outputs

#: Python with nilearn and matplotlib, and a few volumes.
_LIGHT_GB = 0.5


def grouped(runs: Iterable[Any], key: Callable[[Any], Any]) -> dict[Any, list[Any]]:
    groups: dict[Any, list[Any]] = {}
    for run in runs:
        groups.setdefault(key(run), []).append(run)
    return groups


def subject_wf_name(run: StudyRun) -> str:
    return f"sub-{safe_name(run.subject)}_task-{safe_name(run.task)}"


class _Subject:
    """One subject's nodes for one task, in a workflow of their own."""

    def __init__(self, runs: Sequence[CheckedRun], options: AnalysisOptions) -> None:
        check_grids(runs)
        try:
            self.contrasts = t_contrasts(runs, options)
        except InputError as error:
            raise InputError(f"sub-{runs[0].subject}: {error}") from None
        self.runs, self.options = runs, options
        self.workflow = Workflow(subject_wf_name(runs[0]))
        self.nodes = [RunNodes(self.workflow, run, options) for run in runs]
        self.summaries = [nodes.summary() for nodes in self.nodes if options.comparison]
        self.qc = [nodes.prepared["qc_file"] for nodes in self.nodes if "qc_file" in nodes.prepared]

    def first_level(self) -> tuple[Node, list[Node]]:
        """The node that combines the runs, and the node of each run."""
        fits = [nodes.first_level(list(self.contrasts.values())) for nodes in self.nodes]
        key = digest([fit.name for fit in fits])
        memory = first_level_memory_gb(self.runs[0].n_voxels, 10 * len(fits))
        combine = Node(CombineRuns(), f"combine_{key}", mem_gb=max(memory, _LIGHT_GB))
        sources = [(fit, "summary_file") for fit in fits]
        gather(self.workflow, f"fits_{key}", sources, combine, "summary_files")
        return combine, fits

    def outside(self, source: Source) -> Source:
        """One of its outputs, as the enclosing workflow names it."""
        return self.workflow, f"{source[0].name}.{source[1]}"


def _about(runs: Sequence[CheckedRun], prefix: str, *steps: Any) -> dict[str, Any]:
    options = {
        name: str(value) if isinstance(value, Path) else value
        for step in steps
        for name, value in step.to_dict().items()
    }
    return {
        "prefix": prefix,
        "report": report_name(prefix),
        "sources": [run.uri or run.bold_file.as_uri() for run in runs],
        "options": options,
        "notes": list(dict.fromkeys(text for run in runs for text in run.notes)),
    }


def _publish(
    workflow: Workflow, outputs: Node, output_dir: StrPath | None, result: str, **settings: bool
) -> None:
    if output_dir is not None:
        interface = Publish(output_dir=str(Path(output_dir).absolute()), result=result, **settings)
        node = Node(interface, f"publish_{digest(result)}", run_without_submitting=True)
        workflow.connect(outputs, "files", node, "files")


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
    also summarized for the group. Bad input is refused here, before anything runs.

    Outputs
    -------
    summary_files, reports
        One for each subject and task. With ``output_dir`` they also go there, under BIDS names.
    """
    settings = AnalysisOptions.create(**options)
    workflow = Workflow(name)
    results: dict[str, list[Source]] = {"summary_files": [], "reports": []}
    for own in grouped(_checked(runs, settings), subject_wf_name).values():
        subject = _Subject(own, settings)
        combine, fits = subject.first_level()
        steps = (settings.image, *[settings.preprocess] * own[0].raw, settings.first_level)
        about = _about(own, subject_prefix(own), *steps)
        about["title"] = f"Subject {own[0].subject}, task {own[0].task}"
        about["run_prefixes"] = [run_prefix(run) for run in own]
        key = digest(combine.name, about)
        outputs = Node(SubjectOutputs(about=about), f"outputs_{key}", mem_gb=_LIGHT_GB)
        inside = subject.workflow
        inside.connect([(combine, outputs, [("summary_file",) * 2, ("report_file",) * 2])])
        designs = [(fit, "design_files") for fit in fits]
        gather(inside, f"designs_{key}", designs, outputs, "design_files")
        gather(inside, f"qc_{key}", subject.qc, outputs, "qc_files")
        _publish(inside, outputs, output_dir, inside.name, overwrite=overwrite)
        results["summary_files"].append(subject.outside((combine, "summary_file")))
        results["reports"].append(subject.outside((outputs, "report")))
    return _finish(workflow, results)


@public_call(*CLASSES, hide=NOT_ANALYSIS)
def init_group_wf(
    runs: Iterable[StudyRun],
    *,
    compare: tuple[str, str],
    output_dir: StrPath | None = None,
    overwrite: bool = False,
    name: str = "optdesign",
    **options: Any,
) -> Workflow:
    """Summarize each run and fit the LRMGLM; test first-level effects over subjects beside it.

    ``options`` are the modelling options of ``optdesign-bids``. Bad input is refused here,
    before anything runs.

    Outputs
    -------
    selection_masks, difference_maps, reports
        One for each task. With ``output_dir`` they also go there, under BIDS names.
    """
    settings = AnalysisOptions.create(compare=compare, **options)
    workflow = Workflow(name)
    results: dict[str, list[Source]] = {"selection_masks": [], "difference_maps": [], "reports": []}
    for own in grouped(_checked(runs, settings), lambda run: run.task).values():
        model, outputs = _add_group(workflow, own, settings)
        result = outputs.inputs.about["report"].removesuffix(".html")
        _publish(workflow, outputs, output_dir, result, overwrite=overwrite, prune=True)
        results["selection_masks"].append((model, "selection_mask"))
        results["difference_maps"].append((model, "difference_map"))
        results["reports"].append((outputs, "report"))
    return _finish(workflow, results)


def _add_group(
    workflow: Workflow, runs: Sequence[CheckedRun], settings: AnalysisOptions
) -> tuple[Node, Node]:
    comparison = settings.comparison
    if comparison is None:
        raise InputError("The group level needs --compare A B.")
    check_grids(runs)
    subjects = [_Subject(own, settings) for own in grouped(runs, subject_wf_name).values()]
    runs = [run for subject in subjects for run in subject.runs]
    summaries = [s.outside((node, "summary_file")) for s in subjects for node in s.summaries]
    key = digest([output for _, output in summaries], comparison.to_dict())
    n_conditions = max(len(run.conditions) for run in runs)
    model = Node(
        LRMGLM(subjects=[run.subject for run in runs], **comparison.to_dict()),
        f"lrmglm_{key}",
        mem_gb=group_memory_gb(runs[0].n_voxels, len(runs), n_conditions),
    )
    gather(workflow, f"summaries_{key}", summaries, model, "summary_files")

    steps = (settings.image, *[settings.preprocess] * runs[0].raw, settings.first_level)
    prefix = group_prefix(runs, comparison.compare)
    about = _about(runs, prefix, *steps, settings.summary, comparison, settings.second_level)
    tests = (
        _add_second_levels(workflow, subjects, settings) if len(subjects) >= MIN_SUBJECTS else {}
    )
    if not tests:
        about["notes"].append(f"There is no second-level test: it needs {MIN_SUBJECTS} subjects.")
        note(about["notes"][-1])
    about.update(
        title="{} and {} in task {}".format(*comparison.compare, runs[0].task),
        contrasts=list(tests),
        subjects={subject.runs[0].subject: len(subject.runs) for subject in subjects},
        run_names=[Path(run_prefix(run)).name for run in runs],
    )
    key = digest(key, [test.name for test in tests.values()], about)
    outputs = Node(GroupOutputs(about=about), f"outputs_{key}", mem_gb=_LIGHT_GB)
    workflow.connect([(model, outputs, [("finding", "finding"), ("out_files", "lrmglm_files")])])
    sources = [(test, "summary_file") for test in tests.values()]
    gather(workflow, f"tests_{key}", sources, outputs, "second_level_files")
    qc = [subject.outside(source) for subject in subjects for source in subject.qc]
    gather(workflow, f"qc_{key}", qc, outputs, "qc_files")
    return model, outputs


def _effect_map(summary_file: str, contrast: str) -> str:
    # Nipype runs this from its source text, so it imports what it needs.
    import json
    from pathlib import Path

    found = json.loads(Path(summary_file).read_bytes())["contrasts"]
    maps = next(item["maps"] for item in found if item["name"] == contrast)
    return str(Path(summary_file).with_name(maps["effect"]))


def _add_second_levels(
    workflow: Workflow, subjects: Sequence[_Subject], settings: AnalysisOptions
) -> dict[str, Node]:
    fits = [s.outside((s.first_level()[0], "summary_file")) for s in subjects]
    options, tests = settings.second_level.to_dict(), {}
    grid_gb = 8e-9 * subjects[0].runs[0].n_voxels * 8 * len(subjects)
    for contrast in subjects[0].contrasts:
        key = digest([output for _, output in fits], contrast, options)
        test = Node(SecondLevelGLM(**options), f"second_level_{key}", mem_gb=_LIGHT_GB + grid_gb)
        effects: list[Any] = [(node, (output, _effect_map, contrast)) for node, output in fits]
        gather(workflow, f"effects_{key}", effects, test, "effect_files")
        tests[contrast] = test
    return tests
