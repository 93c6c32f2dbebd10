"""Designs for real experiments: speed, and efficiency beside neurodesign-plus and random designs.

    python benchmarks/experiments.py [--quick] [--only NAME] [--peer-python PYTHON]

About three minutes on two cores. Unless given a Python that has it, the first run installs
neurodesign-plus in a virtual environment of its own.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from peers.slots import peer_python
from scipy.stats import gamma

from nipype_optdesign import InputNote, generate

CONDITIONS = ["A", "B", "C", "D"]
TR, DURATION, RHO, N_RUNS = 0.8, 1.0, 0.3, 4
REQUEST = {"conditions": CONDITIONS, "tr": TR, "counts": 30, "duration": DURATION, "gap": (2, 8)}
ONE_THREAD = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


class Judge:
    """Detection efficiency by the textbook formula, with no code from the package or the peer."""

    STEP = 0.001

    def __init__(self, n_scans):
        lags = np.arange(0, 32 + DURATION + 2 * TR, self.STEP)

        def area(t):
            return gamma.cdf(np.minimum(t, 32), 6) - gamma.cdf(np.minimum(t, 32), 16) / 6

        peak = (gamma.pdf(lags, 6) - gamma.pdf(lags, 16) / 6).max()
        self.response = (area(lags) - area(lags - DURATION)) / peak
        self.n_scans = n_scans
        self.drift = np.linalg.qr(self.whiten(np.vander(np.linspace(-1, 1, n_scans), 3)))[0]

    @staticmethod
    def whiten(x):
        return np.vstack([np.sqrt(1 - RHO**2) * x[:1], x[1:] - RHO * x[:-1]])

    def information(self, onsets, labels):
        onsets, labels = np.asarray(onsets)[:, None], np.asarray(labels)[:, None]
        scans = np.ceil(onsets / TR - 1e-9).astype(int) + np.arange(int((32 + DURATION) / TR) + 1)
        heights = self.response[np.rint((scans * TR - onsets) / self.STEP).astype(int)]
        size = self.n_scans * len(CONDITIONS)
        x = np.bincount((scans * len(CONDITIONS) + labels).ravel(), heights.ravel(), size)[:size]
        x = self.whiten(x.reshape(self.n_scans, -1))
        x -= self.drift @ (self.drift.T @ x)
        return x.T @ x

    def __call__(self, runs):
        return len(CONDITIONS) / np.trace(np.linalg.inv(sum(self.information(*r) for r in runs)))


def table(title, header, rows):
    print(f"\n## {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def verdict(met):
    return "met" if met else "missed"


def run_command(folder, cache, *flags):
    """Seconds for the whole command, and the runs in the files that it wrote."""
    command = [Path(sys.executable).with_name("optdesign"), "generate", "--conditions", *CONDITIONS]
    command += ["--tr", TR, "--counts", 30, "--duration", DURATION, "--gap", 2, 8, "--runs", N_RUNS]
    began = time.perf_counter()
    subprocess.run(
        list(map(str, [*command, *flags, "-o", folder])),
        check=True,
        capture_output=True,
        env={**os.environ, "NUMBA_CACHE_DIR": str(cache)},
    )
    seconds = time.perf_counter() - began
    tables = [pd.read_csv(path, sep="\t") for path in sorted(folder.glob("*_events.tsv"))]
    runs = [(t.onset.to_numpy(), t.trial_type.map(CONDITIONS.index).to_numpy()) for t in tables]
    return seconds, runs


def run_peer(python, *arguments):
    command = list(map(str, [python, Path(__file__).parent / "peers" / "jittered.py", *arguments]))
    done = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, env=ONE_THREAD)
    best = json.loads(done.stdout.splitlines()[-1])
    return best["seconds"], [(best["onsets"], best["labels"])] * N_RUNS


def mean_gap(runs):
    return np.mean([np.diff(onsets) for onsets, _ in runs]) - DURATION


def best_random(runs, judge, n_designs):
    def shuffled(onsets, labels):
        return np.r_[0, np.cumsum(rng.permutation(np.diff(onsets)))], rng.permutation(labels)

    rng, began = np.random.default_rng(0), time.perf_counter()
    best = max(([shuffled(*run) for run in runs] for _ in range(n_designs)), key=judge)
    return time.perf_counter() - began, best


def jittered(args):
    python = peer_python(args.peer_python)
    seeds, n_random, budget = ((1,), 500, 3) if args.quick else ((1, 2, 3), 10_000, 60)
    with tempfile.TemporaryDirectory() as name:
        folder, cache = Path(name), Path(name) / "cache"
        cold = run_command(folder / "cold", cache)
        ours = [run_command(folder / str(seed), cache, "--seed", seed) for seed in seeds]
        free = run_command(folder / "free", cache, "--gap-spread", "free")
        n_scans = json.loads((folder / "cold" / "design.json").read_text())["n_scans"]
        with ThreadPoolExecutor(2) as pool:
            held, loose = pool.map(lambda t: run_peer(python, n_scans * TR, budget, t), (0.05, 3))
        flags = ("--n-scans", n_scans, "--gap-mean", mean_gap(loose[1]), "--gap-spread", "uniform")
        matched = run_command(folder / "matched", cache, *flags)
    judge = Judge(n_scans)
    seconds = statistics.median(result[0] for result in ours)
    median = sorted((result[1] for result in ours), key=judge)[len(ours) // 2]

    def row(name, result, target="", met=None):
        figures = (f"{result[0]:.1f}", f"{mean_gap(result[1]):.2f}", f"{judge(result[1]):.1f}")
        return (name, *figures, target, "" if met is None else verdict(met))

    def rival(name, result, our_runs):
        return row(name, result, "behind ours", judge(result[1]) < judge(our_runs))

    header = ("design", "seconds", "mean gap (s)", "detection efficiency", "target", "result")
    rows = [
        row(f"optdesign (median of {len(seeds)})", (seconds, median), "15 s", seconds <= 15),
        row("optdesign at first use, with compiling", cold),
        row("optdesign --gap-spread free", free),
        rival(f"best of {n_random:,} random designs", best_random(median, judge, n_random), median),
        rival("neurodesign-plus, held to the mean gap", held, median),
        rival("neurodesign-plus as it is, with any mean gap", loose, median),
    ]
    table("4 conditions x 30 trials of 1 s, uniform gaps of 2-8 s, 4 runs, TR 0.8 s", header, rows)
    print(
        "\nOur times are for the whole command, with its files and report. The peer designs one "
        "run, which counts four times, and its counts are free."
    )
    rows = [
        row("optdesign, asked for the peer's mean gap", matched),
        rival("neurodesign-plus as it is", loose, matched[1]),
    ]
    table("The same runs, with shorter gaps and a longer rest at the end", header, rows)
    print(
        "\nLeft to itself the peer shortens the gaps. The rest that this frees raises efficiency."
    )


def timed(**options):
    began = time.perf_counter()
    design = generate(random_designs=0, **options)
    return time.perf_counter() - began, design


def tight_rules(args):
    request = {**REQUEST, "conditions": list("ABCDEF"), "counts": 32, "max_repeats": 1}
    timed(**request, effort=0.001)
    first = timed(**request, sequence="random")[0]
    rows = [("first valid design", f"{first:.2f}", "1 s", verdict(first < 1))]
    rows.append(("whole search", f"{timed(**request)[0]:.2f}", "", ""))
    table("6 conditions x 32 trials, no repeats", ("step", "seconds", "target", "result"), rows)


def objectives(args):
    request = {**REQUEST, "conditions": ["A", "B"], "tr": 2, "max_repeats": 3}
    timed(**request, effort=0.001)
    rows = []
    for name in ("detection", "estimation") + ("maximin",) * (not args.quick):
        seconds, design = timed(**request, objective=name)
        n_random = 5 if args.quick else 20
        chance = generate(**request, objective=name, sequence="random", subjects=n_random).values
        row = (name, f"{seconds:.1f}", f"{design.value:.2f}", f"{max(chance):.2f}")
        rows.append((*row, verdict(design.value > max(chance))))
    header = ("objective", "seconds", "value", f"target: best of {n_random} random", "result")
    table("2 conditions x 30 trials, gaps of 2-8 s, at most 3 repeats, TR 2 s", header, rows)


def main():
    parts = {"jittered": jittered, "tight-rules": tight_rules, "objectives": objectives}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="Fewer seeds, and brief rivals.")
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--peer-python", help="A Python that has neurodesign-plus.")
    args = parser.parse_args()
    warnings.simplefilter("ignore", InputNote)
    for name, part in parts.items():
        if args.only in (None, name):
            part(args)


if __name__ == "__main__":
    main()
