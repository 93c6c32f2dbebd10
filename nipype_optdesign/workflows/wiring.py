"""Naming and connecting nodes."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nipype.interfaces.utility import Merge
from nipype.pipeline import Node, Workflow

from ..api.companions import digest
from ..interfaces.study import Publish
from ..io.text import StrPath

#: A node or workflow, and one of its outputs.
Source = tuple[Any, str]


#: Python with matplotlib, and a few volumes.
LIGHT_GB = 0.5


def add_publishing(
    workflow: Workflow, outputs: Node, output_dir: StrPath | None, result: str, **settings: bool
) -> None:
    """Put the files that ``outputs`` names into ``output_dir``, if there is one."""
    if output_dir is not None:
        interface = Publish(output_dir=str(Path(output_dir).absolute()), result=result, **settings)
        node = Node(interface, f"publish_{digest(result)}", run_without_submitting=True)
        workflow.connect(outputs, "files", node, "files")


def gather(workflow: Workflow, name: str, sources: Sequence[Source], node: Any, input: str) -> None:
    """Connect ``sources``, as one list, to an input of ``node``."""
    if sources:
        merge = Node(Merge(len(sources), ravel_inputs=True), name, run_without_submitting=True)
        workflow.connect(
            [(source, merge, [(out, f"in{i}")]) for i, (source, out) in enumerate(sources, 1)]
            + [(merge, node, [("out", input)])]
        )


def nodes_of(workflow: Workflow) -> list[Node]:
    """Its nodes, at any depth. Looking each one up by name takes quadratic time."""
    return list(workflow._get_all_nodes())


def keeping_outputs(workflow: Workflow) -> Workflow:
    """Stop Nipype deleting the files that no connection names, even inside another workflow."""
    for node in nodes_of(workflow):
        node.config = node.config or {"execution": {"remove_unnecessary_outputs": False}}
    return workflow
