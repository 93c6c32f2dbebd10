"""From an experiment's rules to its events, their scores and their design matrices."""

from typing import Any

from nipype.interfaces.utility import IdentityInterface
from nipype.pipeline import Node, Workflow

from ..interfaces.matrix import OptimalDesignMatrix
from ..interfaces.sequences import EvaluateDesign, GenerateDesign
from .wiring import keeping_outputs


def _listed(value: str | list[str]) -> list[str]:
    return value if isinstance(value, list) else [value]


def init_design_wf(
    *,
    matrix_options: dict[str, Any] | None = None,
    evaluate_options: dict[str, Any] | None = None,
    name: str = "design_wf",
    **options: Any,
) -> Workflow:
    """Generate a design, score it, and make each run's optimal design matrix.

    ``options`` are those of :class:`GenerateDesign`. A ``contrast`` among them goes to the other
    two steps as well, unless their own options give one; so do the names of the modulators.

    Inputs
    ------
    spec
        A TOML spec, if the options are not the whole experiment.

    Outputs
    -------
    events_files, design_files, contrast_files
        One a run.
    subject_info
        For Nipype's ``SpecifyModel``.
    n_scans, scores, report
    """
    shared = {"contrast": options["contrast"]} if "contrast" in options else {}
    inputnode = Node(IdentityInterface(["spec"], mandatory_inputs=False), "inputnode")
    if "spec" in options:
        inputnode.inputs.spec = options.pop("spec")
    generate = Node(GenerateDesign(**options), "generate", mem_gb=1)
    evaluate = Node(EvaluateDesign(**{**shared, **(evaluate_options or {})}), "evaluate", mem_gb=1)
    matrix = Node(OptimalDesignMatrix(**{**shared, **(matrix_options or {})}), "matrix", mem_gb=1)
    passed = ["events_files", "subject_info", "n_scans", "report"]
    fields = [*passed, "scores", "design_files", "contrast_files"]
    outputnode = Node(IdentityInterface(fields), "outputnode")
    timing = [("tr", "tr"), ("n_scans", "n_scans")]

    workflow = Workflow(name)
    workflow.connect([
        (inputnode, generate, [("spec", "spec")]),
        (generate, evaluate, [("events_files", "events_files"), *timing]),
        (generate, matrix, [("events_files", "events_file"), *timing]),
        (generate, outputnode, [(field, field) for field in passed]),
        (evaluate, outputnode, [("scores", "scores")]),
        (matrix, outputnode, [(("design_file", _listed), "design_files")]),
        (matrix, outputnode, [(("contrasts_file", _listed), "contrast_files")]),
    ])  # fmt: skip
    for node, own in ((evaluate, evaluate_options), (matrix, matrix_options)):
        if "modulators" not in (own or {}):
            workflow.connect(generate, "modulators", node, "modulators")
    return keeping_outputs(workflow)
