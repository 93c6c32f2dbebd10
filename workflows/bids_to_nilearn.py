"""A nilearn script on fMRIPrep's outputs, with optimal matrices in place of nilearn's own.

python bids_to_nilearn.py OUTPUT_DIR
"""

import shutil
import sys
from pathlib import Path

from nilearn.glm.first_level import first_level_from_bids

from nipype_optdesign import matrices_for_nilearn, second_level, simulate_study


def preprocessed_study(folder):
    """In place of your data: a simulated study, with its images under fMRIPrep's names."""
    study = simulate_study(folder, subjects=8, shape=(10, 10, 6), variant="height", noise_sd=30)
    for bold in study.bold_files:
        name = bold.name.replace("_bold", "_space-MNI152NLin2009cAsym_desc-preproc_bold")
        target = folder / "derivatives" / bold.parent.relative_to(folder) / name
        target.parent.mkdir(parents=True)
        shutil.copy(bold, target)
    return study


def main(folder):
    study = preprocessed_study(folder / "bids")
    models, images, events, confounds = first_level_from_bids(
        study.bids_dir, "sim", mask_img=study.mask, slice_time_ref=0
    )
    subjects = matrices_for_nilearn(models, images, events, confounds, contrast="B - A")

    effects = []
    for model, runs, matrices in zip(models, images, subjects, strict=True):
        # Was: model.fit(runs, events, confounds), and the contrast as text.
        model.fit(runs, design_matrices=matrices.design)
        weights = matrices.contrasts["B - A"]
        effects.append(model.compute_contrast(weights, output_type="effect_size"))
    print(second_level(effects, correction="permutation", output_dir=folder / "group").finding)


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
