"""An optimised design into Nipype's SpecifyModel, and so on to SPM or FSL.

python design_to_specify_model.py OUTPUT_DIR
"""

import sys
from pathlib import Path

import nibabel as nib
import numpy as np
from nipype import Node, Workflow
from nipype.algorithms.modelgen import SpecifyModel

from nipype_optdesign.workflows import init_design_wf


def main(folder):
    # In place of the run that you will scan.
    folder.mkdir(parents=True, exist_ok=True)
    nib.Nifti1Image(np.zeros((2, 2, 2, 140), "f"), np.eye(4)).to_filename(folder / "bold.nii")

    design = init_design_wf(
        conditions=["go", "stop"],
        counts=[30, 10],
        duration=0.5,
        gap=[3, 9],
        tr=2,
        n_scans=140,
        contrast="stop - go",
        draft=True,  # leave this out for the design that you will use
    )
    model = Node(SpecifyModel(input_units="secs", time_repetition=2), name="specify")
    model.inputs.trait_set(functional_runs=str(folder / "bold.nii"), high_pass_filter_cutoff=128)

    workflow = Workflow("my_design", base_dir=folder)
    # Not bids_event_file, which would round every onset to a whole second.
    workflow.connect(design, "outputnode.subject_info", model, "subject_info")
    nodes = {node.name: node for node in workflow.run()}
    return nodes["specify"].result.outputs.session_info


if __name__ == "__main__":
    print(main(Path(sys.argv[1]).absolute()))
