"""The nodes that read a run's image: any preprocessing, and the one fit."""

import pkgutil
import runpy
from dataclasses import dataclass
from typing import Any

from nipype.pipeline import Node, Workflow

from ..api.companions import digest, plain
from ..api.study.checks import CheckedRun
from ..api.study.resources import run_memory_gb
from ..errors import InputError, quoted
from ..interfaces.preprocess import Preprocess
from ..interfaces.study import RecordRun
from ..options.app import AnalysisOptions
from .wiring import Source, Wiring

_INPUTS = ("bold_file", "events_file", "mask_file", "confounds_file", "start_time")


@dataclass(frozen=True)
class RunNodes:
    record: Source
    #: The preprocessing's record of motion and registration, if there is one.
    qc: list[Source]


def add_run(wiring: Wiring, run: CheckedRun, options: AnalysisOptions) -> RunNodes:
    """The same nodes at both levels and for every question, so that each finds the others' work."""
    series, tables = run.keys
    prepared = _preprocessing(wiring, run, options, series) if run.raw else {}
    if options.image.mask:
        prepared.pop("mask_file", None)
    reading: dict[str, Any] = {"tr": run.tr, "start_time": run.start_time}
    reading |= {"locations_of": run.locations_of} if run.locations_of else {}
    settings = {
        "first_level": options.first_level.for_record(),
        "summary": options.summary.to_dict(),
    }
    settings = {step: own | reading for step, own in settings.items()}
    key = digest(series, tables, settings, [node.name for node, _ in prepared.values()])
    interface = RecordRun(**plain(settings))
    node = wiring.step(interface, f"record_{key}", run, mem_gb=run_memory_gb(run))
    for input in _INPUTS:
        if input in prepared:
            wiring.connect(prepared[input], node, input)
        elif input != "start_time" and (path := getattr(run, input)):
            setattr(node.inputs, input, str(path))
    _own(wiring, node, run)
    wiring.records[node.name] = run
    return RunNodes((node, "record"), [prepared["qc_file"]] if "qc_file" in prepared else [])


def _own(wiring: Wiring, steps: Node | Workflow, run: CheckedRun) -> None:
    wiring.owners[steps.name] = run.subject, run.bold_file.name


def _preprocessing(
    wiring: Wiring, run: CheckedRun, options: AnalysisOptions, key: str
) -> dict[str, Source]:
    """Returns its outputs, by name."""
    own, settings = options.image.preprocess_workflow, options.preprocess.to_dict()
    name = f"preprocess_{digest(key, run.metadata, own or settings)}"
    if own:
        steps = _own_workflow(own, name)
        inputs, outputs = (steps.get_node(end).inputs for end in ("inputnode", "outputnode"))
        names = {output: f"outputnode.{output}" for output in outputs.get()}
    else:
        steps = wiring.step(Preprocess(**settings), name, run, mem_gb=run.preprocess_gb)
        inputs, names = steps.inputs, {output: output for output in steps.outputs.get()}
    inputs.bold_file = str(run.bold_file)
    if "metadata" in inputs.get():
        inputs.metadata = run.metadata
    _own(wiring, steps, run)
    return {output: (steps, name) for output, name in names.items()}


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
