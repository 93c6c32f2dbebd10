"""Have a release write one small file of each kind that users keep, and its example workflows, as
`<version>.zip` here.

git worktree add ../release COMMIT
PYTHONPATH=../release python tests/releases/store.py
"""

import os
import shutil
import tempfile
import warnings
import zipfile
from pathlib import Path

import nibabel as nib
import numpy as np

import nipype_optdesign as release

SPLINES = {"hrf_window": (0, 24), "knot_spacing": 3}


def write(out):
    shutil.copytree(Path(release.__file__).parents[1] / "workflows", out / "workflows")
    design = {"conditions": ["A", "B"], "counts": 8, "duration": 1, "gap": (2, 6), "tr": 2}
    release.generate(**design, draft=True, output_dir=out / "design")
    study = release.simulate_study(
        "study", subjects=6, shape=(5, 5, 3), n_scans=100, design="event-related", noise_sd=30
    )
    runs = list(zip(study.bold_files, study.events_files, strict=True))
    for number, run in enumerate(runs[:3], 1):
        folder = out / "first_level" / str(number)
        release.first_level(*run, contrast="A - B", f_contrast="A; B", output_dir=folder)
    maps = sorted(out.glob("first_level/*/contrast-aMinusB_stat-effect*"))
    release.second_level(maps, output_dir=out / "second_level")
    summaries = sorted(out.glob("first_level/*/summary.json"))
    release.combine_runs(summaries, output_dir=out / "combined")

    kinds = {"voxels": {}}
    if release.__version__ != "0.1.0":
        image = nib.load(study.truth_mask)
        labels = np.where(image.get_fdata() > 0, 1, 2 + np.indices(image.shape)[0])
        nib.Nifti1Image(labels.astype(np.int16), image.affine).to_filename("atlas.nii.gz")
        kinds["parcels"] = {"atlas": "atlas.nii.gz"}
    for kind, options in kinds.items():
        folder = out / kind / "summaries"
        files = [release.summarize_run(*r, output_dir=folder, **SPLINES, **options) for r in runs]
        release.compare_conditions(
            summary_files=files, compare=("A", "B"), output_dir=out / kind / "model"
        )


if __name__ == "__main__":
    target = Path(__file__).absolute().with_name(f"{release.__version__}.zip")
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        write(out := Path("out"))
        with zipfile.ZipFile(target, "w", zipfile.ZIP_LZMA) as archive:
            for path in sorted(out.rglob("*.*")):
                if path.suffix != ".html":
                    archive.write(path, path.relative_to(out))
