"""Naming and connecting the nodes of a study.

Nipype judges a file by its size and time. Each node's name also holds a digest of the tables'
contents, the options and our version, so that a stale result is never found.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nipype.interfaces.utility import IdentityInterface, Merge
from nipype.pipeline import Node, Workflow

from ..api.companions import digest
from ..api.study.checks import CheckedRun
from ..interfaces.study import Publish
from ..io.bids.discovery import StudyRun
from ..io.names import safe_name
from ..io.text import StrPath
from .step import Step

#: A node or workflow, and one of its outputs.
Source = tuple[Any, str]

#: Python with matplotlib, and a few volumes.
LIGHT_GB = 0.5


def subject_folder(run: StudyRun) -> str:
    return f"sub-{safe_name(run.subject)}_task-{safe_name(run.task)}"


class Wiring:
    """Collects a study's connections, and makes them at once, in one flat workflow.

    Nipype searches the whole graph for each call of ``connect``, and again for each connection
    that leaves a nested workflow.
    """

    def __init__(self, name: str, output_dir: StrPath | None, overwrite: bool) -> None:
        self.name, self.overwrite = name, overwrite
        self.output_dir = None if output_dir is None else Path(output_dir).absolute()
        #: By the name of a subject's node or nested workflow: the subject, and any one image.
        self.owners: dict[str, tuple[str, str]] = {}
        #: The run of each record, by the name of its node.
        self.records: dict[str, CheckedRun] = {}
        #: The ``about`` of each result, in order.
        self.results: list[dict[str, Any]] = []
        self._edges: list[tuple[Any, Any, list[tuple[str, str]]]] = []

    def step(self, interface: Any, name: str, of: StudyRun | None = None, **needs: Any) -> Node:
        """A node, in the folder of the subject whose run it is ``of``."""
        node = Step(interface, name, **needs)
        if of:
            node._hierarchy = f"{self.name}.{subject_folder(of)}"
            self.owners[name] = of.subject, ""
        return node

    def connect(self, source: Source, node: Any, input: str) -> None:
        self._edges.append((source[0], node, [(source[1], input)]))

    def gather(self, sources: Sequence[Source], of: StudyRun | None = None) -> Source:
        """All of ``sources`` as one list, which several nodes may take."""
        key = digest([(node.name, output) for node, output in sources])
        merge = Merge(len(sources), ravel_inputs=True)
        node = self.step(merge, f"list_{key}", of, run_without_submitting=True)
        for number, source in enumerate(sources, 1):
            self.connect(source, node, f"in{number}")
        return node, "out"

    def feed(self, sources: Sequence[Source], node: Any, input: str, of: StudyRun | None) -> None:
        """Connect to an input that takes one file or several."""
        if sources:
            self.connect(self.gather(sources, of) if sources[1:] else sources[0], node, input)

    def publish(self, outputs: Node, result: str, of: StudyRun | None = None) -> list[Source]:
        """Put the files that ``outputs`` names into the output folder, if there is one.

        A subject's earlier maps stay, while a group's result replaces the whole of an earlier one.
        """
        self.results.append(outputs.inputs.about)
        if self.output_dir is None:
            return []
        place = {"output_dir": str(self.output_dir), "overwrite": self.overwrite}
        interface = Publish(result=result, prune=of is None, **place)
        node = self.step(interface, f"publish_{digest(result)}", of, run_without_submitting=True)
        self.connect((outputs, "files"), node, "files")
        return [(node, "result")]

    def unfitted(self, work_dir: Path) -> list[CheckedRun]:
        """The runs that have no record in the work folder yet."""
        top = work_dir / self.name
        return [
            r for name, r in self.records.items() if not (top / subject_folder(r) / name).exists()
        ]

    def workflow(self, outputs: dict[str, list[Source]] | None = None) -> Workflow:
        """With an ``outputnode`` if there are ``outputs``."""
        if outputs:
            outputnode = Node(IdentityInterface(list(outputs)), "outputnode")
            for name, sources in outputs.items():
                self.connect(self.gather(sources), outputnode, name)
        workflow = Workflow(self.name)
        workflow.connect(self._edges)
        for node in nodes_of(workflow):
            if type(node) is Node:  # of the user's own preprocessing
                node.__class__ = Step
        return keeping_outputs(workflow)


def keeping_outputs(workflow: Workflow) -> Workflow:
    """Stop Nipype deleting the files that no connection names, even inside another workflow."""
    for node in nodes_of(workflow):
        node.config = node.config or {"execution": {"remove_unnecessary_outputs": False}}
    return workflow


def nodes_of(workflow: Workflow) -> list[Node]:
    """Its nodes, at any depth. Looking each one up by name takes quadratic time."""
    return list(workflow._get_all_nodes())
