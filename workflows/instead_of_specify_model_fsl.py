"""An ordinary FSL first level, with our node in place of SpecifyModel. This needs FSL.

python instead_of_specify_model_fsl.py OUTPUT_DIR

The three changes are marked, each with what stood there before.
"""

import sys
from pathlib import Path

from nipype import MapNode, Node, Workflow
from nipype.interfaces import fsl

from nipype_optdesign import simulate_study
from nipype_optdesign.interfaces import OptimalDesignMatrix


def main(folder):
    if not fsl.Info.version():
        sys.exit("FSL was not found. Set FSLDIR.")
    # In place of your data, which must not be high-pass filtered: the matrix holds the drift.
    study = simulate_study(folder / "bids", subjects=1, runs=2, shape=(10, 10, 6))

    # 1. Was: SpecifyModel(input_units="secs", time_repetition=2, high_pass_filter_cutoff=128)
    model = Node(OptimalDesignMatrix(contrast=["A - B", "C"], report=False), name="model")
    model.inputs.trait_set(functional_runs=study.bold_files, events_file=study.events_files)

    design = Node(fsl.Level1Design(interscan_interval=2, model_serial_correlations=True), "design")
    # 2. Was: {"dgamma": {"derivs": True}}
    design.inputs.bases = {"none": {}}

    matrices = MapNode(fsl.FEATModel(), iterfield=["fsf_file", "ev_files"], name="matrices")
    film = MapNode(
        fsl.FILMGLS(threshold=0, smooth_autocorr=True, mask_size=5),
        iterfield=["in_file", "design_file", "tcon_file"],
        name="film",
    )
    film.inputs.in_file = study.bold_files

    workflow = Workflow("my_fsl_model", base_dir=folder)
    workflow.connect([
        (model, design, [("session_info", "session_info")]),
        # 3. Was: design.inputs.contrasts = [("A - B", "T", ["A", "B"], [1, -1]), ...]
        (model, design, [("model_contrasts", "contrasts")]),
        (design, matrices, [("fsf_files", "fsf_file"), ("ev_files", "ev_files")]),
        (matrices, film, [("design_file", "design_file"), ("con_file", "tcon_file")]),
    ])  # fmt: skip
    workflow.run()


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
