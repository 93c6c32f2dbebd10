"""The nodes that read a subject's images, one set a run.

Nipype judges a file by its size and time. Each node's name also holds a digest of the tables'
contents, the options and our version, so that a stale result is never found.
"""

import pkgutil
import runpy
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from nipype.pipeline import Node, Workflow

from ..api.companions import digest
from ..api.first_level.fitting import first_level_memory_gb
from ..api.lrmglm import summary_memory_gb
from ..api.study.checks import CheckedRun, series_key, tables_key
from ..errors import InputError, quoted
from ..interfaces.first_level import FirstLevelGLM
from ..interfaces.study import ReduceRun
from ..options.app import AnalysisOptions
from .preprocess import init_preprocess_wf
from .wiring import Source


@dataclass
class RunNodes:
    """Adds the nodes of one run to ``workflow``."""

    workflow: Workflow
    run: CheckedRun
    options: AnalysisOptions
    #: The preprocessing workflow's outputs, by name.
    prepared: dict[str, Source] = field(init=False, default_factory=dict)

    def __post_init__(self) -> None:
        self.key = series_key(self.run)
        if self.run.raw:
            self._preprocess()
        self.key = digest(self.key, tables_key(self.run, self.options))

    def _preprocess(self) -> None:
        own, settings = self.options.image.preprocess_workflow, self.options.preprocess.to_dict()
        self.key = digest(self.key, own or settings)
        name = f"preprocess_{self.key}"
        steps = (
            _own_workflow(own, name)
            if own
            else init_preprocess_wf(name=name, mem_gb=self.run.preprocess_gb, **settings)
        )
        steps.run_name = self.run.bold_file.name
        inputs = steps.get_node("inputnode").inputs
        inputs.bold_file = str(self.run.bold_file)
        if "metadata" in inputs.get():
            inputs.metadata = self.run.metadata
        outputs = steps.get_node("outputnode").inputs.get()
        self.prepared = {output: (steps, f"outputnode.{output}") for output in outputs}
        if self.options.image.mask:
            self.prepared.pop("mask_file", None)

    def _model(self, interface: Any, name: str, settings: dict[str, Any], mem_gb: float) -> Node:
        run = self.run
        settings = {**settings, "tr": run.tr, "start_time": run.start_time}
        node = Node(interface(**settings), f"{name}_{digest(self.key, settings)}", mem_gb=mem_gb)
        node.run_name = run.bold_file.name
        self.workflow.add_nodes([node])
        for input in ("bold_file", "events_file", "mask_file", "confounds_file", "start_time"):
            target = input if input in node.inputs.get() else f"{input}s"
            if input in self.prepared:
                self.workflow.connect(*self.prepared[input], node, target)
            elif isinstance(path := getattr(run, input), Path):
                setattr(node.inputs, target, str(path))
        return node

    def first_level(self, further: Sequence[str]) -> Node:
        settings = self.options.fit_settings()
        settings.update(further_contrast=tuple(further), partial=True, report=False)
        memory = first_level_memory_gb(self.run.size, self.run.n_scans)
        return self._model(FirstLevelGLM, "first_level", settings, memory)

    @cached_property
    def reduced(self) -> Node:
        run, options = self.run, self.options
        memory = max(
            summary_memory_gb(run.size, run.n_scans, len(run.effects)),
            first_level_memory_gb(run.size, run.n_scans),
        )
        settings = {**options.fit_settings(), "summary": options.summary.to_dict()}
        return self._model(ReduceRun, "summary", settings, memory)


def _own_workflow(spec: str, name: str) -> Workflow:
    where, _, function = spec.rpartition(":")
    try:
        factory = (
            runpy.run_path(where)[function] if where.endswith(".py") else pkgutil.resolve_name(spec)
        )
    except (ImportError, AttributeError, KeyError, ValueError, OSError, SyntaxError) as error:
        raise InputError(
            f"--preprocess-workflow {quoted(spec, 200)} cannot be loaded ({error!r}). "
            "Give MODULE:FUNCTION or FILE.py:FUNCTION."
        ) from None
    try:
        workflow = factory(name=name)
        ends = [workflow.get_node(end).inputs.get() for end in ("inputnode", "outputnode")]
        cause = ""
    except (TypeError, AttributeError) as error:
        ends, cause = [{}], f" ({error})"
    if not all("bold_file" in end for end in ends) or workflow.name != name:
        raise InputError(
            f"--preprocess-workflow {quoted(spec, 200)} must take name= and return a Workflow of "
            f"that name whose inputnode and outputnode each have a bold_file{cause}."
        )
    return workflow
