"""The optimal design matrix in FSL's FILMGLS. This needs FSL, with FSLDIR set.

python matrix_to_filmgls.py OUTPUT_DIR
"""

import sys
from pathlib import Path

from nipype import Node, Workflow
from nipype.interfaces import fsl

from nipype_optdesign import simulate_study
from nipype_optdesign.interfaces import OptimalDesignMatrix


def main(folder):
    if not fsl.Info.version():
        sys.exit("FSL was not found. Set FSLDIR.")
    # In place of your data.
    study = simulate_study(folder / "bids", subjects=1, shape=(10, 10, 6))

    matrix = Node(
        OptimalDesignMatrix(functional_runs=study.bold_files[0], report=False), name="matrix"
    )
    matrix.inputs.trait_set(
        events_file=study.events_files[0], contrast=["A - B", "C"], f_contrast="A; B"
    )
    # The matrix holds the drift columns, so give film_gls data that are not high-pass filtered.
    # It fits only voxels whose mean is above the threshold. FEAT's 1000 is for images that FEAT
    # has scaled to 10,000, and on others leaves most of the brain out without a word.
    film = Node(fsl.FILMGLS(threshold=0, smooth_autocorr=True, mask_size=5), name="film")
    film.inputs.in_file = study.bold_files[0]

    workflow = Workflow("my_fsl_model", base_dir=folder)
    workflow.connect([
        (matrix, film, [
            ("fsl_design_file", "design_file"),
            ("fsl_contrasts_file", "tcon_file"),
            ("fsl_ftests_file", "fcon_file"),
        ]),
    ])  # fmt: skip
    workflow.run()


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
