"""An ordinary SPM first level, with our node in place of SpecifySPMModel. This needs SPM.

python instead_of_specify_model_spm.py OUTPUT_DIR

The two changes are marked, each with what stood there before.
"""

import sys
from pathlib import Path

from nipype import MapNode, Node, Workflow
from nipype.algorithms.misc import Gunzip
from nipype.interfaces import spm

from nipype_optdesign import simulate_study
from nipype_optdesign.interfaces import OptimalDesignMatrix


def first_level(folder):
    # In place of your data.
    study = simulate_study(folder / "bids", subjects=1, runs=2, shape=(10, 10, 6))
    unzip = MapNode(Gunzip(), iterfield="in_file", name="unzip")
    unzip.inputs.in_file = study.bold_files

    # 1. Was: SpecifySPMModel(input_units="secs", time_repetition=2, high_pass_filter_cutoff=128)
    model = Node(OptimalDesignMatrix(tr=2, contrast=["A - B", "C"], report=False), name="model")
    model.inputs.events_file = study.events_files

    # SPM asks for bases, but has no conditions to use them on.
    design = Node(spm.Level1Design(bases={"hrf": {"derivs": [0, 0]}}), name="design")
    design.inputs.trait_set(
        timing_units="secs", interscan_interval=2, model_serial_correlations="FAST"
    )
    estimate = Node(spm.EstimateModel(estimation_method={"Classical": 1}), name="estimate")
    contrasts = Node(spm.EstimateContrast(), name="contrasts")

    workflow = Workflow("my_spm_model", base_dir=folder)
    fitted = [(name, name) for name in ("spm_mat_file", "beta_images", "residual_image")]
    workflow.connect([
        (unzip, model, [("out_file", "functional_runs")]),
        (model, design, [("session_info", "session_info")]),
        # 2. Was: contrasts.inputs.contrasts = [("A - B", "T", ["A", "B"], [1, -1]), ...]
        (model, contrasts, [("model_contrasts", "contrasts")]),
        (design, estimate, [("spm_mat_file", "spm_mat_file")]),
        (estimate, contrasts, fitted),
    ])  # fmt: skip
    return workflow


def main(folder):
    if not spm.Info.version():
        sys.exit("SPM was not found. Put it on MATLAB's path.")
    first_level(folder).run()


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
