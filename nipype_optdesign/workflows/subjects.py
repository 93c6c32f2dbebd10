"""One subject's nodes for one task, in a workflow of their own."""

from collections.abc import Sequence

from nipype.pipeline import Node, Workflow

from ..api.companions import digest
from ..api.first_level.fitting import first_level_memory_gb
from ..api.study.checks import CheckedRun, check_frames, t_contrasts
from ..api.study.outputs import describe
from ..errors import InputError
from ..interfaces.first_level import CombineRuns
from ..interfaces.study import SubjectOutputs
from ..io.bids.derivatives import run_prefix, subject_prefix
from ..io.bids.discovery import StudyRun
from ..io.names import safe_name
from ..options.app import AnalysisOptions
from ..options.matrix import ThresholdOptions
from .runs import RunNodes
from .wiring import LIGHT_GB, Source, gather


def subject_wf_name(run: StudyRun) -> str:
    return f"sub-{safe_name(run.subject)}_task-{safe_name(run.task)}"


class Subject:
    def __init__(self, runs: Sequence[CheckedRun], options: AnalysisOptions) -> None:
        check_frames(runs)
        try:
            self.contrasts = t_contrasts(runs, options)
        except InputError as error:
            raise InputError(f"sub-{runs[0].subject}: {error}") from None
        self.runs, self.options = runs, options
        self.workflow = Workflow(subject_wf_name(runs[0]))
        self.nodes = [RunNodes(self.workflow, run, options) for run in runs]
        self.qc = [nodes.prepared["qc_file"] for nodes in self.nodes if "qc_file" in nodes.prepared]

    def outside(self, source: Source) -> Source:
        """One of its outputs, as the enclosing workflow names it."""
        return self.workflow, f"{source[0].name}.{source[1]}"

    def reduced(self, output: str) -> list[Source]:
        """Add each run's reduction for the group; name its summary_file or its effects_file."""
        return [self.outside((nodes.reduced, output)) for nodes in self.nodes]

    def add_results(self, notes: Sequence[str]) -> tuple[Node, Node]:
        """Add the first level. Returns the nodes that combine the runs, and name the files."""
        runs, options, inside = self.runs, self.options, self.workflow
        # No matrix is made for --compare, so that one fit serves every question about the group.
        asked = {text.strip() for text in options.first_level.contrast}
        further = [text for text in self.contrasts.values() if text not in asked]
        fits = [nodes.first_level(further) for nodes in self.nodes]
        thresholds = options.first_level.to_dict(ThresholdOptions)
        key = digest([fit.name for fit in fits], thresholds)
        memory = max(first_level_memory_gb(runs[0].size, 10 * len(fits)), LIGHT_GB)
        combine = Node(CombineRuns(**thresholds), f"combine_{key}", mem_gb=memory)
        sources = [(fit, "summary_file") for fit in fits]
        gather(inside, f"fits_{key}", sources, combine, "summary_files")

        prefix = subject_prefix(runs, options.first_level.atlas)
        about = describe(runs, prefix, notes, options, options.first_level)
        about["title"] = f"Subject {runs[0].subject}, task {runs[0].task}"
        about["run_prefixes"] = [run_prefix(run, options.first_level.atlas) for run in runs]
        key = digest(combine.name, about)
        outputs = Node(SubjectOutputs(about=about), f"outputs_{key}", mem_gb=LIGHT_GB)
        inside.connect([(combine, outputs, [("summary_file",) * 2, ("report_file",) * 2])])
        designs = [(fit, "design_files") for fit in fits]
        gather(inside, f"designs_{key}", designs, outputs, "design_files")
        gather(inside, f"qc_{key}", self.qc, outputs, "qc_files")
        return combine, outputs
