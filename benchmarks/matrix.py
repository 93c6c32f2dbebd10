"""Speed, memory and error rates of the optimal design matrix and the first-level fit.

Run as ``python benchmarks/matrix.py [--quick] [--only NAME]``. Times are CPU seconds on one thread.
The Haxby rows need the public test data, in the folder that OPTDESIGN_TEST_DATA names.
"""

import argparse
import multiprocessing
import os
import resource
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import nibabel as nib
import numpy as np
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.matrix_designs import ar_noise, as_image, blocks, event_related, values, write_events
from support.pendse import case_study, infusion

GAP = 1e-3
LONG_RUN = {"n_scans": 1200, "tr": 0.72, "conditions": "ABCDEFGH"}


def row(what, value, target="", met=None):
    print(
        f"| {what} | {target} | {value} | {'' if met is None else 'met' if met else 'missed'} |",
        flush=True,
    )


def timed(call):
    start = time.process_time()
    return call(), time.process_time() - start


def measured(job, *arguments):
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        seconds = job(*arguments)
    unit = 2**30 if sys.platform == "darwin" else 2**20
    return seconds, time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def in_new_process(job, *arguments):
    """The job's own seconds, the whole process's, and its peak memory in GB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measured, job, *arguments).result()


def algorithm_1(problem, start, bound, budget):
    """Seconds until it is within GAP of the bound or the budget is spent, and its gap then."""
    from nipype_optdesign.matrix.optimiser.descent import gradient_descent

    began, target = time.process_time(), bound * (1 + GAP)
    design, contrasts = start(problem, np.random.default_rng(0))
    while True:
        design, contrasts, history = gradient_descent(problem, design, contrasts, 500, target)
        seconds = time.process_time() - began
        if history[-1] <= target or seconds > budget:
            return seconds, history[-1] / bound - 1


def solver(quick):
    """The 723-candidate problem of Pendse (2010)"""
    from nipype_optdesign.matrix import Problem, solve
    from nipype_optdesign.matrix.optimiser.descent import paper_start, random_start

    problem = Problem.standard(case_study(), 6, fixed_columns=infusion())
    runs = [timed(lambda: solve(problem)) for _ in range(3)]
    solution, seconds = runs[0][0], np.median([seconds for _, seconds in runs])
    row("time", f"{seconds:.2f} s", "< 2 s", seconds < 2)
    row("objective", f"{solution.objective:.6f}", "<= 8.5059", solution.objective <= 8.5059)
    row("gap to the bound", f"{solution.gap:.4%}", "< 0.1%", solution.gap < GAP)
    for name, start in (("the paper's start", paper_start), ("a random start", random_start)):
        slow, gap = algorithm_1(problem, start, solution.bound, 2 if quick else 15)
        ratio, done = slow / seconds, gap <= GAP
        value = f"{ratio:.0f}x ({slow:.1f} s)"
        if not done:
            value = f"over {ratio:.0f}x (stopped after {slow:.0f} s, {gap:.2%} above the bound)"
        row(
            f"speed-up on Algorithm 1 from {name}",
            value,
            ">= 50x",
            ratio >= 50 if done or not quick else None,
        )


def our_matrix(folder, report):
    from nipype_optdesign import optimal_matrix

    options = {"tr": LONG_RUN["tr"], "n_scans": LONG_RUN["n_scans"], "report": report}
    events = event_related(**LONG_RUN)
    return timed(lambda: optimal_matrix(events, output_dir=folder, overwrite=True, **options))[1]


def nilearn_matrix():
    from nilearn.glm.first_level import make_first_level_design_matrix

    times, events = LONG_RUN["tr"] * np.arange(LONG_RUN["n_scans"]), event_related(**LONG_RUN)
    return timed(lambda: make_first_level_design_matrix(times, events, "spm + derivative"))[1]


def long_run(quick):
    """A run of 1,200 scans with 8 conditions"""
    with tempfile.TemporaryDirectory() as folder:
        seconds, _, _ = in_new_process(our_matrix, folder, False)
        row("matrix and its files", f"{seconds:.2f} s", "< 5 s", seconds < 5)
        _, whole, memory = in_new_process(our_matrix, folder, True)
    row("with start-up and the report", f"{whole:.2f} s", "< 5 s", whole < 5)
    row("peak memory", f"{memory:.2f} GB", "< 1 GB", memory < 1)
    if not quick:
        row("nilearn's canonical + derivative matrix", f"{in_new_process(nilearn_matrix)[0]:.2f} s")


def write_run(folder, shape):
    data = np.random.default_rng(0).integers(980, 1020, shape, dtype=np.int16)
    nib.Nifti1Image(data, np.eye(4)).to_filename(folder / "bold.nii")
    nib.Nifti1Image(np.ones(shape[:3], np.uint8), np.eye(4)).to_filename(folder / "mask.nii")
    event_related(shape[3]).to_csv(folder / "events.tsv", sep="\t", index=False)


def our_fit(folder):
    import nilearn.glm  # noqa: F401  (loaded before the clock starts, as for the peer)

    from nipype_optdesign import first_level

    files = folder / "bold.nii", folder / "events.tsv", folder / "mask.nii"
    return timed(
        lambda: first_level(*files, output_dir=folder / "out", tr=2, contrast="A - B", report=False)
    )[1]


def nilearn_fit(folder):
    from nilearn.glm.first_level import FirstLevelModel

    model = FirstLevelModel(t_r=2, hrf_model="spm", mask_img=folder / "mask.nii")
    return timed(
        lambda: model.fit(folder / "bold.nii", folder / "events.tsv").compute_contrast(
            "A - B", output_type="all"
        )
    )[1]


def fit(quick):
    """The first-level fit, beside nilearn's with the canonical HRF"""
    from nipype_optdesign.api.first_level.fitting import first_level_memory_gb

    shape = (20, 20, 20, 300) if quick else (50, 50, 60, 300)
    n_voxels = int(np.prod(shape[:3]))
    with tempfile.TemporaryDirectory() as name:
        in_new_process(write_run, Path(name), shape)
        ours, theirs = (in_new_process(job, Path(name)) for job in (our_fit, nilearn_fit))
    size, estimate = (
        f"{n_voxels:,} voxels by {shape[3]} scans",
        first_level_memory_gb(n_voxels, shape[3]),
    )
    row(f"time, {size}", f"{ours[0]:.1f} s (nilearn {theirs[0]:.1f} s)")
    row(
        "peak memory",
        f"{ours[2]:.2f} GB (nilearn {theirs[2]:.2f} GB)",
        f"< {estimate:.2f} GB, as estimated",
        ours[2] < estimate,
    )


def z_values(folder, files, contrast, **options):
    from nipype_optdesign import first_level

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = first_level(
            *files, output_dir=folder, overwrite=True, report=False, contrast=contrast, **options
        )
    return values(result.maps[contrast]["z"])


def error_rate(quick):
    """Null voxels that pass a two-sided 5% test, in AR(1) noise of 0.3"""
    studies = {
        "484 scans, 2 conditions": (event_related(484), 484, (-1, 3)),
        "150 scans, 8 conditions in blocks": (
            blocks(150, conditions="ABCDEFGH", rest=15),
            150,
            (-7, 1),
        ),
    }
    for study, (events, n_scans, delays) in studies.items():
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            noise = ar_noise(np.random.default_rng(0), n_scans, 2000 if quick else 20_000)
            as_image(100 + noise)[0].to_filename(folder / "bold.nii")
            files = folder / "bold.nii", write_events(folder / "events.tsv", events)
            for model, options in (
                ("canonical HRF", {"delay_range": (0, 0)}),
                (f"delays {delays[0]} to {delays[1]} s", {"delay_range": delays}),
                ("the same, --ar-correction", {"delay_range": delays, "ar_correction": True}),
            ):
                rate = np.mean(np.abs(z_values(folder / "out", files, "A - B", **options)) > 1.96)
                row(f"{study}: {model}", f"{rate:.1%}", "4% to 6%", 0.04 <= rate <= 0.06)


def haxby(quick):
    """Voxels past |z| = 3.1 for face - house in Haxby et al. (2001)"""
    data = Path(os.environ.get("OPTDESIGN_TEST_DATA", ""))
    if quick or not (data / "haxby").is_dir():
        row("not run: needs OPTDESIGN_TEST_DATA, and no --quick", "")
        return
    files = [sorted(data.glob(f"haxby/sub-*/func/*{end}")) for end in ("bold.nii.gz", "events.tsv")]
    files.append(data / "masks" / "haxby.nii.gz")
    for correct, noise in ((False, "nilearn's AR(1)"), (True, "--ar-correction")):
        with tempfile.TemporaryDirectory() as folder:
            usual, ours = (
                np.sum(
                    np.abs(
                        z_values(
                            folder, files, "face - house", delay_range=delays, ar_correction=correct
                        )
                    )
                    > 3.1
                )
                for delays in ((0, 0), (-7, 1))
            )
        row(f"delays -7 to 1 s, {noise}", f"{ours} (canonical HRF: {usual})", ">= 90", ours >= 90)


BENCHMARKS = {
    "solver": solver,
    "long-run": long_run,
    "fit": fit,
    "error-rate": error_rate,
    "haxby": haxby,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="Small sizes, to check that it runs.")
    parser.add_argument("--only", choices=BENCHMARKS)
    args = parser.parse_args()
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded for the limit to reach it)

    for name, benchmark in BENCHMARKS.items():
        if args.only in (None, name):
            print(
                f"\n### {benchmark.__doc__}\n\n| measure | target | measured | |\n|---|---|---|---|"
            )
            with threadpool_limits(1):
                benchmark(args.quick)


if __name__ == "__main__":
    main()
