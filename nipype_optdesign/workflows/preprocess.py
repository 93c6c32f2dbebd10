"""Standard preprocessing as a workflow."""

from typing import Any

from nipype import IdentityInterface, Node, Workflow

from ..interfaces.preprocess import Preprocess
from ..options.calls import public_call
from ..options.preprocess import PreprocessOptions

__all__ = ["init_preprocess_wf"]

_INPUTS = ("bold_file", "metadata")
_OUTPUTS = ("bold_file", "mask_file", "confounds_file", "start_time", "qc_file")


@public_call(PreprocessOptions)
def init_preprocess_wf(
    *, name: str = "preprocess_wf", mem_gb: float = 2.0, **options: Any
) -> Workflow:
    """Preprocess one raw run. It is one node, and so one job on a cluster.

    The options are those of ``preprocess_run``.

    Inputs
    ------
    bold_file
        A raw run.
    metadata
        Its merged sidecars, as a dict. Optional.

    Outputs
    -------
    bold_file
        The run in the common space. Its namesake .json holds RepetitionTime and StartTime.
    mask_file
        The brain, where every volume has signal.
    confounds_file
        Confounds, under fMRIPrep's names.
    start_time
        The first volume's time on the events' clock, in seconds.
    qc_file
        Motion and registration, from which a report is drawn.
    """
    settings = PreprocessOptions.create(**options)
    inputnode = Node(IdentityInterface(_INPUTS, mandatory_inputs=False), name="inputnode")
    preprocess = Node(Preprocess(**settings.to_dict()), name="preprocess", mem_gb=mem_gb)
    outputnode = Node(IdentityInterface(_OUTPUTS), name="outputnode")
    workflow = Workflow(name=name)
    workflow.connect(
        [
            (inputnode, preprocess, [(field, field) for field in _INPUTS]),
            (preprocess, outputnode, [(field, field) for field in _OUTPUTS]),
        ]
    )
    return workflow
