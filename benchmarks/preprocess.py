"""Preprocessing: accuracy and CPU time beside niimath's own steps, and a whole run's memory.

    python benchmarks/preprocess.py [--quick] [--only NAME]

Under two minutes on one core. The real images come with nibabel and fslpy (a test dependency).
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

import nibabel as nib
import niimath
import numpy as np
from threadpoolctl import threadpool_limits

from nipype_optdesign import InputNote, simulate_raw_study
from nipype_optdesign.api.preprocess.run import check_preprocessing
from nipype_optdesign.options.preprocess import RawStudyOptions
from nipype_optdesign.preprocessing.motion import InViewFit
from nipype_optdesign.preprocessing.registration import register
from nipype_optdesign.preprocessing.resampling import Resampler
from nipype_optdesign.preprocessing.template import Volume, common_grid, tissue
from nipype_optdesign.simulate.raw import simulate_raw_run

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.heads import gap, head_points, moving_series, real_volume, rigid

#: niimath's -allineate is stopped after so many CPU seconds.
PATIENCE = 20


def cpu():
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def timed(function, *arguments):
    start = cpu()
    return function(*arguments), cpu() - start


def table(title, header, rows):
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        cells = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)


def verdict(value, limit):
    return f"< {limit:g}", "met" if value < limit else "missed"


def motion(folder, quick):
    rows = []
    for name, package, trim in (("whole brain", "fsl", 2), ("oblique slab", "nibabel", 4)):
        for size in (4,) if quick else (1, 4):
            rng = np.random.default_rng(size)
            series, affine, moves = moving_series(real_volume(package), 6, size, rng, trim)
            points = head_points(Volume(series[0], affine))
            estimate = Resampler(folder, series, affine, 2.0).estimate_motion
            ours, our_time = timed(estimate, 0)
            with mock.patch.object(InViewFit, "leaves_view", return_value=False):
                theirs, their_time = timed(estimate, 0)
            before, alone, after = (
                np.mean([gap(a, b, points) for a, b in zip(found[1:], moves[1:], strict=True)])
                for found in ([np.eye(4)] * len(moves), theirs, ours)
            )
            times = their_time / len(moves), our_time / len(moves)
            rows.append([name, before, alone, after, *verdict(after, 0.1), *times])
    header = ["real image", "moved (mm)", "error, niimath alone (mm)", "error, ours (mm)"]
    header += ["target", "", "CPU s a volume, niimath", "CPU s a volume, ours"]
    table("Known motion", header, rows)


def allineate(folder, volume):
    """niimath's default affine fit to the T1 template at 2 mm, or None if it fails or is slow."""
    nib.Nifti1Image(volume.data, volume.affine).to_filename(folder / "bold.nii")
    done = subprocess.run(
        [niimath.bin, "bold.nii", "-allineate", "t1.nii", "-savemat", "fit.json", "out.nii.gz"],
        cwd=folder,
        capture_output=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_CPU, (PATIENCE, PATIENCE)),
    )
    if done.returncode:
        return None
    return np.reshape(json.loads((folder / "fit.json").read_text())["fixed_to_moving"], (4, 4))


def registration(folder, quick):
    from nilearn.datasets import load_mni152_template

    t1, grid = load_mni152_template(), common_grid(2.0, margin=16)
    halved = Volume(t1.get_fdata(dtype="f"), t1.affine).blurred(2).on(grid)
    nib.Nifti1Image(halved, grid[1]).to_filename(folder / "t1.nii")
    points, rows = head_points(tissue("brain")), []

    methods = {
        "niimath -allineate": partial(allineate, folder),
        "ours": lambda volume: register(volume).to_scanner,
    }

    def measure(image, method, volume, truth):
        found, seconds = timed(methods[method], volume)
        error = "no result" if found is None else gap(found, truth, points)
        judged = verdict(error, 1.5) if method == "ours" else ("", "")
        rows.append([image, method, error, *judged, seconds])

    # Not 4 mm: on such oblique voxels niimath's fast engine fails, and a far slower one takes over.
    for subject in range(1 if quick else 2):
        run = simulate_raw_run(RawStudyOptions(n_scans=20, voxel_size=3.5), subject)
        volume, pose = Volume(run.bold[..., 9].astype("f"), run.affine), run.poses[9]
        for method in methods:
            measure(f"simulated head {subject + 1}, against its true pose", method, volume, pose)
    head, move = real_volume("fsl"), rigid((20, -30, 10), (20, -8, 10))
    head = Volume(head.data, head.affine @ np.diag([1.01, 1.01, 1.01, 1]))
    for method in () if quick else methods:
        name = "real head, turned, against the first fit"
        first, seconds = timed(methods[method], head)
        if first is None:
            rows.append([name, method, "no result", "", "", seconds])
        else:
            measure(name, method, Volume(head.data, move @ head.affine), move @ first)
    table("Registration", ["image", "method", "error (mm)", "target", "", "CPU s"], rows)
    print(
        f"\n-allineate is stopped after {PATIENCE} CPU s. The simulated heads are warped copies of "
        "the tissue maps that our fit uses, which favours ours."
    )


WHOLE_RUN = """
import sys
from nipype_optdesign import preprocess_run
preprocess_run(sys.argv[1], output_dir=sys.argv[2])
"""


def summed_memory(pid):
    """The resident GB of a process and its children."""
    pages = 0
    for stat in Path("/proc").glob("[0-9]*/stat"):
        try:
            fields = stat.read_text().rpartition(")")[2].split()
        except OSError:
            continue
        if str(pid) in (stat.parent.name, fields[1]):
            pages += int(fields[21])
    return pages * resource.getpagesize() / 2**30


def whole_run(folder, quick):
    n_scans = 20 if quick else 120
    bold = simulate_raw_study(folder / "raw", subjects=1, n_scans=n_scans, voxel_size=3).bold_files[
        0
    ]
    start, peak = cpu(), 0.0
    command = [sys.executable, "-W", "ignore", "-c", WHOLE_RUN, bold, folder / "out"]
    with subprocess.Popen(command) as process:
        while process.poll() is None:
            peak = max(peak, summed_memory(process.pid))
            time.sleep(0.05)
    if process.returncode:
        raise SystemExit("The run failed.")
    hint = round(check_preprocessing(bold), 2)
    shape = " x ".join(map(str, nib.load(bold).shape))
    header = ["run at 3 mm", "CPU s, with start-up", "peak memory (GB)", "target: the hint", ""]
    table("A whole run", header, [[shape, cpu() - start, peak, *verdict(peak, hint)]])


def main():
    parts = {part.__name__: part for part in (motion, registration, whole_run)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--only", choices=parts)
    arguments = parser.parse_args()
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    warnings.simplefilter("ignore", InputNote)
    for name in [arguments.only] if arguments.only else parts:
        with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
            parts[name](Path(folder), arguments.quick)


if __name__ == "__main__":
    main()
