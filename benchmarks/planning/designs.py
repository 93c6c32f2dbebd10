"""Varied durations, partial trials, lags and many stimuli, beside random designs."""

import resource
import statistics
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

import numpy as np
import tomli_w
from study_designs import STEP, TR, drift, response, whiten

from nipype_optdesign import generate

_TRIALS = {"conditions": ["A", "B"], "tr": TR, "runs": 2, "counts": 12, "gap": [2, 8]}


def _three_parts(delay, probe):
    parts = [{"name": "cue", "duration": 2}, {"name": "delay", **delay}]
    parts.append({"name": "probe", "duration": 2, **probe})
    return _TRIALS | {"parts": parts, "contrast": ["A_delay - B_delay"]}


REQUESTS = {
    "A delay of 6 s": _three_parts({"duration": 6}, {}),
    "A delay of 2 to 10 s": _three_parts({"duration_range": [2, 10]}, {}),
    "Partial trials": _three_parts({"duration": 6, "share": 5 / 6}, {"share": 2 / 3}),
    "Both": _three_parts({"duration_range": [2, 10], "share": 5 / 6}, {"share": 2 / 3}),
    "A lag between A and B": _TRIALS
    | {"counts": 30, "duration": 1, "gap": [1, 7], "contrast": ["A - B"], "objective": "latency"},
    "96 stimuli in 8 runs": _TRIALS
    | {"conditions": [f"s{k:02}" for k in range(96)], "runs": 8, "counts": 1, "duration": 1}
    | {"gap": [2, 5], "objective": "pairwise"},
}


def _columns(onsets, durations, codes, n_scans, count, change=None):
    x = np.zeros((n_scans, count))
    for duration in np.unique(durations):
        curve, own = response(float(duration)), durations == duration
        lags = np.rint((np.arange(n_scans)[:, None] * TR - onsets[own]) / STEP).astype(int)
        curve = curve if change is None else change(duration)
        x += (curve[lags.clip(0, len(curve) - 1)] * (lags > 0)) @ np.eye(count)[codes[own]]
    return x


def _later(duration):
    return -np.gradient(response(float(duration)), STEP)


def _wider(duration):
    """The impulse response's change with its width, summed over the event."""
    brief = _later(STEP)
    brief *= np.arange(len(brief)) * STEP - STEP / 2 - 5
    return np.convolve(brief, np.ones(round(duration / STEP)))


def _value(runs, n_scans, names, objective):
    """The textbook formula, with no code of the package."""
    total, count = 0, len(names)
    for run in runs:
        changes = (None, _later, _wider) if objective == "latency" else (None,)
        x = whiten(np.hstack([_columns(*run, n_scans, count, change) for change in changes]))
        x -= drift(n_scans) @ (drift(n_scans).T @ x)
        total = total + x.T @ x
    v = np.linalg.inv(total)
    if objective == "pairwise":
        return (count - 1) / 2 / (np.trace(v) - v.sum() / count)
    a, b = (2, 3) if objective == "latency" else map(names.index, ("A_delay", "B_delay"))
    return 1 / (v[a, a] + v[b, b] - 2 * v[a, b])


def _shuffled(run, trial, rng):
    """The same trials and the same gaps between them, each in a random order."""
    onsets, durations, codes = run
    firsts = np.flatnonzero(np.diff(trial, prepend=-1))
    starts, ends = onsets[firsts], np.maximum.reduceat(onsets + durations, firsts)
    order, gaps = rng.permutation(len(firsts)), rng.permutation(starts[1:] - ends[:-1])
    moved = np.empty(len(firsts))
    moved[order] = starts[0] + np.r_[0, np.cumsum((ends - starts)[order][:-1] + gaps)]
    return onsets + (moved - starts)[trial], durations, codes


def against_random(quick):
    seeds, n_random = ((1,), 50) if quick else ((1, 2, 3), 10_000)
    rng, rows = np.random.default_rng(0), []
    for name, request in REQUESTS.items():
        ours, objective = [], request.get("objective")
        for seed in seeds:
            design = generate(**request, seed=seed, random_designs=0, effort=0.05 if quick else 1)
            names = list(design.events[0].conditions)
            runs = [
                (e.onset, e.duration, np.searchsorted(names, e.trial_type)) for e in design.events
            ]
            ours.append(_value(runs, design.n_scans, names, objective))
            assert np.isclose(ours[-1], design.value, rtol=0.01), (ours[-1], design.value)
        trials = [
            np.unique(e.extra.get("trial", e.onset), return_inverse=True)[1] for e in design.events
        ]
        chance = []
        for _ in range(n_random):
            other = [_shuffled(*pair, rng) for pair in zip(runs, trials, strict=True)]
            chance.append(_value(other, design.n_scans, names, objective))
        figures = statistics.median(ours), min(ours), max(chance), statistics.median(chance)
        minutes = len(runs) * design.n_scans * TR / 60
        rows.append((name, f"{minutes:.1f}", *(f"{x:.3g}" for x in figures)))
    header = "Design", "Minutes", "Ours", "Worst seed", f"Best of {n_random:,}", "Median random"
    return "Efficiency, beside random designs under the same rules", header, rows


def speed(quick):
    """The whole command, once its code is compiled."""
    program = "import sys; from nipype_optdesign.cli.main import main; sys.exit(main())"
    example = Path(__file__).parents[2] / "data/specs/delay.toml"
    requests, rows = REQUESTS | {example.name: tomllib.loads(example.read_text())}, []
    with tempfile.TemporaryDirectory() as folder:
        spec, out = Path(folder, "spec.toml"), Path(folder, "out")
        command = [sys.executable, "-c", program, "generate", spec, "--overwrite", "-o", out]
        for name, request in requests.items():
            spec.write_text(tomli_w.dumps(request))
            for effort in ("0.01", "0.01" if quick else "1"):
                began = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
                subprocess.run([*command, "--effort", effort], check=True, capture_output=True)
            ended = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
            rows.append((name, *(f"{x:.1f}" for x in np.subtract(ended, began))))
    return "optdesign generate, with its report", ("Design", "Seconds", "CPU seconds"), rows
