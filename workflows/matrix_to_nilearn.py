"""The optimal design matrix in nilearn's FirstLevelModel.

python matrix_to_nilearn.py OUTPUT_DIR
"""

import sys
from pathlib import Path

from nilearn.glm.first_level import FirstLevelModel

from nipype_optdesign import optimal_matrix, simulate_study


def main(folder):
    # In place of your data.
    study = simulate_study(folder / "bids", subjects=1, variant="height", noise_sd=60, effect=2)

    matrix = optimal_matrix(
        study.events_files[0], tr=2, n_scans=205, contrast="B - A", delay_range=(-1, 4)
    )
    # Timing and drift are in the matrix already, so the model takes neither.
    model = FirstLevelModel(mask_img=study.mask)
    model.fit(study.bold_files[0], design_matrices=matrix.design)
    model.compute_contrast(matrix.contrasts["B - A"]).to_filename(folder / "z.nii.gz")
    print(matrix.finding)


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
