"""Naming and connecting nodes."""

import hashlib
import json
from collections.abc import Sequence
from typing import Any

from nipype.interfaces.utility import Merge
from nipype.pipeline import Node, Workflow

from .. import __version__
from ..io.bids.derivatives import file_digest

#: A node or workflow, and one of its outputs.
Source = tuple[Any, str]


def digest(*parts: Any) -> str:
    """A short name for ``parts``, in which a path stands for its file's content."""
    text = json.dumps([__version__, *parts], sort_keys=True, default=file_digest)
    return hashlib.sha256(text.encode()).hexdigest()[:12]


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
