"""The power that ``optdesign power`` predicts in one place, beside that of simulated studies.

Each location is a study of its own.
"""

import numpy as np
import public
from scipy import stats
from support.learning import ar_noise, as_run
from support.power import N_SCANS, TR, blocks, first_level_maps, in_turn, lag_p_values, trials

from nipype_optdesign import generate, power
from nipype_optdesign.model import regressors, spm_hrf

PARTS = [{"name": "cue", "duration": 2}, {"name": "delay", "duration": 4}]
PARTS.append({"name": "probe", "duration": 2, "gap": [0, 6]})
NOISY = {"effect": 0.4, "between_sd": 0.2, "noise": 2.0}


def _three_parts(contrast, objective="detection", parts=PARTS):
    asked = {"conditions": ["A", "B"], "tr": TR, "runs": 4, "n_scans": 200, "gap": (2, 8)}
    asked |= {"parts": parts, "contrast": contrast, "max_repeats": 3, "random_designs": 0}
    return generate(**asked, objective=objective, effort=0.2, seed=1).events, 200, contrast


def _hrfs(kind, rng):
    """A subject's responses, which the locations take in turn. ``kind`` may be seconds of delay."""
    hrfs, delay = (public.measured_hrfs(), 0) if kind == "measured" else (spm_hrf(), kind)
    return hrfs.shifted(delay + np.clip(rng.normal(0, 0.4), -1, 1))


def _predicted(found, kind):
    return f"{found.by_delay['power'][0 if kind == 'measured' else kind]:.1%}"


def _seen(rng, design, truth, kind, common, model, subjects, size):
    (runs, n_scans, contrast), effects = design, []
    names, times = runs[0].conditions, TR * np.arange(n_scans)
    first, second = map(names.index, contrast.split(" - "))
    for _ in range(subjects):
        hrf, heights = _hrfs(kind, rng), common * rng.normal(1, 0.4, (len(names), size))
        own = rng.normal(truth["effect"], truth["between_sd"], size)
        heights[[first, second]] = heights[first] + [own / 2, -own / 2]
        made = []
        for index, events in enumerate(runs):
            series = in_turn(regressors(events, times, hrf), heights)
            series += truth["noise"] * ar_noise(rng, series.shape)
            series += np.outer(np.cos(np.pi * times / times[-1]), rng.normal(0, 0.5, size))
            made.append(as_run(series, TR, events, str(index)))
        effects.append(first_level_maps(made, contrast, **model)["effect"])
    return np.mean(stats.ttest_1samp(effects, 0).pvalue < 0.05)


def height(quick):
    brief, long = (([make()], N_SCANS, "A - B") for make in (trials, blocks))
    parts, weak = (
        _three_parts("A_delay - B_delay"),
        {"effect": 0.06, "between_sd": 0.05, "noise": 2},
    )
    rigid = _three_parts(parts[2], parts=[part | {"duration": 2, "gap": 0} for part in PARTS])
    cases = [
        ("Three parts", parts, weak, 0, 0.3, {}),
        ("Three parts, 2 s late", parts, weak, 2, 0.3, {}),
        ("Three parts, nothing else responds", parts, weak, 0, 0.0, {}),
        ("Three parts, measured HRFs", parts, weak, "measured", 0.3, {}),
        ("Three parts of 2 s, no jitter", rigid, weak | {"effect": 0.3}, 0, 0.3, {}),
        ("Trials, mostly noise", brief, NOISY, 0, 0.5, {}),
        ("Trials, mostly subjects", brief, NOISY | {"between_sd": 0.6, "noise": 0.7}, 0, 0.5, {}),
        ("Trials, 2 s late", brief, NOISY, 2, 0.5, {}),
        ("Blocks", long, {"effect": 0.1, "between_sd": 0.08, "noise": 2.0}, 0, 0.2, {}),
        ("Trials, `--hrf-model separate`", brief, NOISY, 0, 0.5, {"hrf_model": "separate"}),
        ("Trials, canonical HRF, 2 s late", brief, NOISY, 2, 0.5, {"delay_range": (0, 0)}),
    ]
    rows = []
    for seed, (name, design, truth, kind, common, model) in enumerate(cases):
        if kind == "measured" and not public.folder().is_dir():
            continue
        rng = np.random.default_rng(seed)
        plan = {"tr": TR, "n_scans": design[1], "contrast": design[2], "height": common}
        found = power(design[0], **plan, **truth, **model)
        seen = _seen(rng, design, truth, kind, common, model, found.subjects, 40 if quick else 1000)
        usual = found.by_delay["canonical_subjects"][0]
        rows.append((name, found.subjects, usual, _predicted(found, kind), f"{seen:.1%}"))
    return "A height", ("Study", "Subjects", "Canonical model's", "Predicted", "Seen"), rows


def latency(quick):
    truth = {"effect": 0.5, "between_sd": 0.3, "noise": 0.5, "height": 0.4}
    parts = _three_parts("A_probe - B_probe", "latency")
    brief, rows = ([trials()], N_SCANS, "A - B"), []
    cases = [
        ("Three parts", parts, truth | {"height": 0.25}, 0),
        ("Three parts, 2 s late", parts, truth | {"height": 0.25}, 2),
        ("Three parts, measured HRFs", parts, truth | {"height": 0.25}, "measured"),
        ("Trials", brief, truth, 0),
        ("Trials, a lag of 1 s", brief, truth | {"effect": 1.0, "noise": 1.0}, 0),
    ]
    for seed, (name, (runs, n_scans, contrast), own, kind) in enumerate(cases):
        if kind == "measured" and not public.folder().is_dir():
            continue
        rng, size = np.random.default_rng(seed), 20 if quick else 600
        found = power(runs, tr=TR, n_scans=n_scans, contrast=contrast, measure="latency", **own)
        hrfs = [_hrfs(kind, rng) for _ in range(found.subjects)]
        p = lag_p_values(rng, runs, n_scans, contrast, hrfs, size, **own)
        rows.append((name, found.subjects, _predicted(found, kind), f"{np.mean(p < 0.05):.1%}"))
    return "A lag in an ROI", ("Study", "Subjects", "Predicted", "Seen"), rows
