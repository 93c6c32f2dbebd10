"""Blocks, unequal runs, rare trials and modulators beside random designs; and the command's speed.

    python benchmarks/study_designs.py [--quick] [--only NAME] [--baseline CHECKOUT]

About four minutes on two cores. With a checkout of another release, its times are measured too.
"""

import argparse
import json
import os
import shlex
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from functools import cache
from pathlib import Path

import numpy as np
from experiments import table, verdict
from scipy.stats import gamma

from nipype_optdesign import InputNote, generate

TR, RHO, STEP = 2, 0.3, 0.1
BASE = {"conditions": ["A", "B"], "tr": TR, "duration": 1, "gap": (2, 6)}
#: Each request, and its contrasts as weights.
REQUESTS = {
    "mixed: 2 x 3 blocks of 8 trials": (
        BASE | {"blocks": ["easy", "hard"], "block_count": 3, "counts": 24},
        [{"A": 1, "B": -1}, {"easy": 1, "hard": -1}],
    ),
    "runs of 100 and 150 scans": (BASE | {"n_scans": (100, 150)}, [{"A": 1, "B": -1}]),
    "12 oddballs among 72, 3-8 trials and 18-45 s apart": (
        BASE
        | {"counts": (60, 12), "rare": "B", "rare_not_first": 4}
        | {"rare_trials_apart": (3, 8), "rare_seconds_apart": (18, 45)},
        [{"B": 1, "A": -1}],
    ),
    "a modulator of 8 levels on 32 of 64 trials": (
        BASE | {"counts": 32, "modulators": "A:gain=1,2,3,4,5,6,7,8"},
        [{"A_x_gain": 1}, {"A": 1, "B": -1}],
    ),
}
COMMANDS = {
    "maximin": "--conditions A B C D --tr 2 --counts 20 --duration 1 --gap 2 8 --runs 2 "
    "--objective maximin",
    "first-example": "--conditions face house --tr 2 --n-scans 190 --counts 30 --duration 1 "
    "--gap 2 8 --max-repeats 3 --contrast 'face - house' --task objects",
}


@cache
def response(duration):
    """SPM's response to an event, every STEP seconds."""
    lags = np.arange(0, 32 + duration + 2 * TR, STEP)
    start, end = (np.clip(t, 0, 32) for t in (lags, lags - duration))
    area = gamma.cdf(start, 6) - gamma.cdf(end, 6) - (gamma.cdf(start, 16) - gamma.cdf(end, 16)) / 6
    fine = np.arange(0, 32, 0.001)
    return area / (gamma.pdf(fine, 6) - gamma.pdf(fine, 16) / 6).max()


def whiten(x):
    return np.vstack([np.sqrt(1 - RHO**2) * x[:1], x[1:] - RHO * x[:-1]])


@cache
def drift(n_scans):
    return np.linalg.qr(whiten(np.vander(np.linspace(-1, 1, n_scans), 3)))[0]


def efficiency(runs, n_scans, contrasts):
    """The textbook formula. A run maps each regressor to its onsets, duration and heights."""
    total = 0
    for run, n in zip(runs, n_scans, strict=True):
        x = np.empty((n, len(run)))
        for column, (onsets, duration, heights) in enumerate(run.values()):
            curve = response(duration)
            lags = np.rint((np.arange(n)[:, None] * TR - onsets) / STEP).astype(int)
            x[:, column] = curve[lags.clip(0, len(curve) - 1)] @ (heights * np.ones(len(onsets)))
        x = whiten(x)
        x -= drift(n) @ (drift(n).T @ x)
        total = total + x.T @ x
    weights = np.array([[c.get(name, 0) for name in runs[0]] for c in contrasts])
    return len(weights) / np.trace(weights @ np.linalg.solve(total, weights.T))


def modelled(onsets, names, gain, blocks):
    run = {name: (onsets[names == name], 1.0, 1.0) for name in "AB"}
    if gain is not None:
        run["A_x_gain"] = (onsets[names == "A"], 1.0, (gain - gain.mean()) / gain.std())
    starts, kinds, length = blocks
    return run | {kind: (starts[kinds == kind], length, 1.0) for kind in sorted(set(kinds))}


def taken_apart(events):
    trial = np.isin(events.trial_type, ["A", "B"])
    gain = events.extra["gain"][events.trial_type == "A"] if "gain" in events.extra else None
    blocks = events.onset[~trial], events.trial_type[~trial], events.duration.max()
    return events.onset[trial], events.trial_type[trial], gain, blocks


def rare_order(request, onsets, rng):
    """Draw the trials between oddballs, and the gaps, until they keep the rules."""
    (fewest, most), (least, longest) = request["rare_trials_apart"], request["rare_seconds_apart"]
    (others, k), first = request["counts"], request["rare_not_first"]
    while True:
        between = rng.integers([0] + [fewest] * (k - 1) + [0], most + 1, (200, k + 1))
        for row in between[between.sum(axis=1) == others - first]:
            places = first + np.cumsum(row[:-1] + 1) - 1
            times = np.r_[0, np.cumsum(rng.permutation(np.diff(onsets)))]
            apart = np.diff(times[[first - 1, *places, -1]])
            if apart[1:-1].min() >= least - 1e-9 and apart.max() <= longest + 1e-9:
                return times, np.where(np.isin(np.arange(len(times)), places), "B", "A")


def shuffled(request, onsets, names, gain, blocks, rng):
    """A random run under the same rules, drawn with no code of the package."""
    if "rare" in request:
        return *rare_order(request, onsets, rng), gain, blocks
    starts, kinds, length = blocks
    onsets, names = (x.reshape(max(len(starts), 1), -1) for x in (onsets, names))
    steps = rng.permuted(np.diff(onsets, axis=1), axis=1)
    onsets = np.cumsum(np.hstack([onsets[:, :1], steps]), axis=1)
    kinds = rng.permuted(kinds.reshape(-1, 2), axis=1).ravel()
    gain = None if gain is None else rng.permutation(gain)
    return onsets.ravel(), rng.permuted(names, axis=1).ravel(), gain, (starts, kinds, length)


def kinds(args):
    seeds, n_random = ((1,), 300) if args.quick else ((1, 2, 3), 10_000)
    rng, rows = np.random.default_rng(0), []
    for name, (request, contrasts) in REQUESTS.items():
        aims = [" ".join(f"{w:+d}*{effect}" for effect, w in c.items()) for c in contrasts]
        ours = []
        for seed in seeds:
            design = generate(**request, contrast=aims, seed=seed, random_designs=0)
            runs = [taken_apart(events) for events in design.events]
            scans = np.broadcast_to(design.n_scans, len(runs))
            ours.append(efficiency([modelled(*run) for run in runs], scans, contrasts))
            assert np.isclose(ours[-1], design.value, rtol=1e-4), (ours[-1], design.value)
        chance = [
            efficiency([modelled(*shuffled(request, *run, rng)) for run in runs], scans, contrasts)
            for _ in range(n_random)
        ]
        figures = (statistics.median(ours), min(ours), max(chance), statistics.median(chance))
        rows.append((name, *(f"{x:.2f}" for x in figures), verdict(min(ours) > max(chance))))
    header = ("design", "ours", "worst seed", f"best of {n_random:,}", "median random", "result")
    table("Detection efficiency, beside random designs under the same rules", header, rows)


def timed(checkout, flags, folder):
    """Seconds and value of the command; numba's cache is in ``folder``."""
    program = "import sys; from nipype_optdesign.cli.main import main; sys.exit(main())"
    command = [sys.executable, "-c", program, "generate", *shlex.split(flags), "--overwrite"]
    environment = os.environ | {"PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": str(folder)}
    began = time.perf_counter()
    subprocess.run(
        [*command, "-o", folder / "out"],
        cwd=checkout,
        env=environment,
        check=True,
        capture_output=True,
    )
    return time.perf_counter() - began, json.loads((folder / "out/design.json").read_text())[
        "value"
    ]


def speed(args):
    checkouts = {"this": Path(__file__).absolute().parents[1], "baseline": args.baseline}
    rows = []
    for name, checkout in checkouts.items():
        if checkout is None:
            continue
        with tempfile.TemporaryDirectory() as temporary:
            run = checkout.absolute(), COMMANDS["first-example"], Path(temporary)
            cold, warm = timed(*run)[0], statistics.median(timed(*run)[0] for _ in range(3))
            row = [name, f"{cold:.1f}", f"{warm:.1f}"]
            if not args.quick:
                # Fills the cache of what maximin alone compiles.
                timed(run[0], COMMANDS["maximin"] + " --sequence random", run[2])
                seconds, value = timed(run[0], COMMANDS["maximin"], run[2])
                row += [f"{seconds:.1f}", f"{value:.4f}"]
        rows.append(row)
    header = ("code", "first example, first use (s)", "later (s)", "maximin (s)", "its value")
    table("The whole command", header[: len(rows[0])], rows)
    print("\nThe target for maximin is a fifth of a38f4bc's time, with 99.5% of its value.")


def main():
    parts = {"kinds": kinds, "speed": speed}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="One seed, and few random designs.")
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--baseline", type=Path, help="A checkout of another release.")
    args = parser.parse_args()
    warnings.simplefilter("ignore", InputNote)
    for name, part in parts.items():
        if args.only in (None, name):
            part(args)


if __name__ == "__main__":
    main()
