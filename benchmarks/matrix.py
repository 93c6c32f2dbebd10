"""Speed and memory of the optimal design matrix.

Run as ``python benchmarks/matrix.py [--quick] [--only NAME]``. Times are CPU seconds on one thread.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.matrix_designs import event_related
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


BENCHMARKS = {
    "solver": solver,
    "long-run": long_run,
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
