"""The time and memory of a whole-brain run, beside nilearn's."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import nibabel as nib
import numpy as np
from support.matrix_designs import event_related, response
from support.noises import noise
from tables import row, table

OURS = """
from nipype_optdesign import first_level
first_level("bold.nii", "events.tsv", "mask.nii", tr={tr}, contrast={asked}, output_dir="ours",
            report=False)
"""
NILEARN = """
from nilearn.glm.first_level import FirstLevelModel
model = FirstLevelModel(t_r={tr}, hrf_model="spm", mask_img="mask.nii")
model.fit("bold.nii", "events.tsv")
for contrast in {asked}:
    for name, image in model.compute_contrast(contrast, output_type="all").items():
        image.to_filename(name + ".nii.gz")
"""
# The child's own peak: getrusage would count this process's too.
PEAK = """
print(next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1])
"""
RUNS = (
    (200, 2.0, "AB", ["A - B"]),
    (1200, 0.72, "AB", ["A - B"]),
    (600, 0.72, "ABCDEFGH", ["A - B"]),
    (600, 0.72, "ABCDEFGH", list("ABCDEFGH")),
)


def _children_cpu():
    return sum(os.times()[2:4])


def speed(quick):
    """Wall time (CPU time) and peak memory of a whole script, from file to saved maps"""
    table("Voxels × scans", "Conditions", "Contrasts", "Ours", "nilearn")
    shape = (20, 20, 20) if quick else (50, 50, 60)
    for n_scans, tr, conditions, asked in RUNS[:1] if quick else RUNS:
        with tempfile.TemporaryDirectory() as name:
            folder, rng, size = Path(name), np.random.default_rng(0), int(np.prod(shape))
            events, times = event_related(n_scans, tr, conditions), tr * np.arange(n_scans)
            series = noise("slow", rng, n_scans, 5000, tr)
            # A third of the voxels respond, since those take longest.
            for condition in conditions:
                series[:, ::3] += np.outer(response(events, condition, times, 1), rng.random(1667))
            series = (1000 + 20 * series).astype(np.int16)
            data = series[:, rng.integers(5000, size=size)].T.reshape(*shape, n_scans, order="F")
            nib.Nifti1Image(data, np.eye(4)).to_filename(folder / "bold.nii")
            nib.Nifti1Image(np.ones(shape, np.uint8), np.eye(4)).to_filename(folder / "mask.nii")
            events.to_csv(folder / "events.tsv", sep="\t", index=False)
            cells = []
            for script in (OURS, NILEARN):
                command = [
                    sys.executable,
                    "-W",
                    "ignore",
                    "-c",
                    script.format(tr=tr, asked=asked) + PEAK,
                ]
                start, used = time.perf_counter(), _children_cpu()
                peak = subprocess.run(command, cwd=folder, check=True, capture_output=True).stdout
                seconds, cpu = time.perf_counter() - start, _children_cpu() - used
                cells.append(
                    f"{seconds:.1f} s ({cpu:.1f} s), {int(peak.split()[-1]) / 2**20:.2f} GB"
                )
            row(f"{size:,} × {n_scans:,}", len(conditions), len(asked), *cells)
