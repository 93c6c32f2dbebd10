"""Error rates of the first level under made-up events, beside nilearn's."""

import os
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from nilearn.glm import compute_contrast
from nilearn.glm.first_level import make_first_level_design_matrix, run_glm
from scipy.io import loadmat
from studies import DATA, real_study
from support.matrix_designs import as_image, blocks, event_related, values
from support.noises import KINDS, noise
from tables import row, table

from nipype_optdesign import first_level

CONTRASTS = ["A - B", "A"]


def rates(z):
    """The percentages that pass a two-sided 5% test, and |z| = 3.1."""
    size = np.abs(np.concatenate(z))
    return 100 * np.mean(size > 1.96), 100 * np.mean(size > 3.1)


def shown(z):
    return "{:.1f} / {:.2f}".format(*rates(z))


def made_up(design, n_scans, tr, rng):
    """Events run up to both ends, or their gaps there would match what real runs do there."""
    longer = n_scans + round(80 / tr)
    if design == "events":
        events = event_related(longer, tr, seed=rng.integers(2**31))
    elif design == "blocks":
        events = blocks(longer, tr, length=rng.uniform(12, 30), rest=rng.uniform(8, 20))
    else:
        return blocks(n_scans, tr, rng.permutation(list("ABCDEFGH")), 22.5, 12.5)
    events["onset"] -= rng.uniform(15, 50)
    return events[events.onset.between(-20, (n_scans - 2) * tr)]


def nilearn_z(runs, events, tr, confounds):
    """nilearn's default: the canonical HRF and AR(1), with runs as fixed effects."""
    totals = {}
    for series, own, extra in zip(runs, events, confounds, strict=True):
        matrix = make_first_level_design_matrix(
            tr * np.arange(len(series)), own, "spm", add_regs=extra
        )
        fitted, unit = run_glm(series, matrix.to_numpy()), np.eye(matrix.shape[1])
        for name, weights in zip(CONTRASTS, (unit[0] - unit[1], unit[0]), strict=True):
            found = compute_contrast(*fitted, weights)
            totals[name] = totals[name] + found if name in totals else found
    return np.concatenate([found.z_score() for found in totals.values()])


class Null:
    """Collects z from made-up events."""

    def __init__(self):
        self.found = {"z": [], "detection": [], "F": [], "nilearn": []}

    def add(self, runs, tr, design, rng, censored=0.0, known=None, **options):
        """``known`` are each run's columns for the responses that it really holds."""
        events = [made_up(design, len(series), tr, rng) for series in runs]
        theirs, confounds = known or [None] * len(runs), known and list(map(pd.DataFrame, known))
        if censored:
            moved = [rng.random(len(series)) < censored for series in runs]
            confounds = [pd.DataFrame({"framewise_displacement": 1.0 * own}) for own in moved]
            theirs = [np.eye(len(own))[:, own] for own in moved]
            options |= {"fd_threshold": 0.5, "confound_strategy": "none"}
        images, masks = zip(*(as_image(series, tr) for series in runs), strict=True)
        options |= {"contrast": CONTRASTS, "f_contrast": "any = A; B", "scaling": "none", "tr": tr}
        result = first_level(images, events, masks[0], confounds, **options)
        for stat in ("z", "detection"):
            self.found[stat] += [values(result.image(stat, name)) for name in CONTRASTS]
        self.found["F"].append(values(result.image("z", "any")))
        self.found["nilearn"].append(nilearn_z(runs, events, tr, theirs))
        return self

    def cells(self):
        f = np.concatenate(self.found["F"])
        f_rates = f"{100 * np.mean(f > 1.645):.1f} / {100 * np.mean(f > 2.889):.2f}"
        return (
            shown(self.found["z"]),
            shown(self.found["detection"]),
            f_rates,
            shown(self.found["nilearn"]),
        )


HEADER = ("z", "Detection", "F", "nilearn")


def simulated(kind, n_scans, tr, design, seed, quick, count=2000, repeats=3, n_runs=1, **more):
    rng, null = np.random.default_rng(seed), Null()
    for repeat in range(1 if quick else repeats):
        runs = [
            noise(
                kind, rng, n_scans, count // (1 + 4 * quick) + 1, tr, np.random.default_rng(repeat)
            )
            for _ in range(n_runs)
        ]
        null.add(runs, tr, design, rng, **more)
    return null


def error_rates(quick):
    """Percent of null locations past a 5% test / past |z| = 3.1: the range over seven noises"""
    table("TR (s)", "Design", *HEADER[:2], "nilearn")
    by_kind = {kind: Null() for kind in KINDS[:-1]}
    for seed, tr in enumerate((2.0,) if quick else (0.5, 0.8, 1.0, 2.0)):
        for design in ("events", "blocks"):
            nulls = [
                simulated(k, round(360 / tr), tr, design, [seed, i, design == "events"], quick)
                for i, k in enumerate(by_kind)
            ]
            cells = []
            for stat in ("z", "detection", "nilearn"):
                five, tail = np.array([rates(null.found[stat]) for null in nulls]).T
                cells.append(f"{five.min():.1f}–{five.max():.1f} / at most {tail.max():.2f}")
            row(tr, design, *cells)
            for total, null in zip(by_kind.values(), nulls, strict=True):
                for stat, found in null.found.items():
                    total.found[stat] += found
    print()
    table("Noise, over those eight", *HEADER)
    for kind, total in by_kind.items():
        row(kind, *total.cells())


def resting(quick):
    """The same, with made-up events in real resting scans, in 94 parcels"""
    table("Data", "Design", *HEADER)
    folder = Path(os.environ.get("OPTDESIGN_RESTING_DATA", ""))
    hcp, other = (
        [
            next(values for name, values in loadmat(path).items() if name[0] != "_").T
            for path in sorted(folder.glob(f"{study}/subjects/*/functional/*.mat"))
        ]
        for study in ("hcp", "gw")
    )
    thirds = [series[start : start + 400] for series in hcp for start in (0, 400, 800)]
    for name, runs, tr in (("HCP", hcp, 0.72), ("HCP in thirds", thirds, 0.72), ("gw", other, 2.0)):
        for design in ("events", "blocks") if runs else ():
            rng, null = np.random.default_rng(10), Null()
            for repeat in range(2 if quick else 126):
                null.add([runs[repeat % len(runs)]], tr, design, rng)
            row(f"{name}, TR {tr} s, {len(runs[0]):,} scans", design, *null.cells())


def hard_cases(quick):
    """The same, in harder cases"""
    table("Case", *HEADER)
    wide = {"delay_range": (-7, 1)}
    cases = {
        "TR 0.1 s, 3,000 scans, peaks": (
            "peaks",
            3000,
            0.1,
            "blocks",
            {"count": 500, "repeats": 4},
        ),
        "TR 4 s, 90 scans": ("slow", 90, 4.0, "events", {}),
        "121 scans, 8 conditions, delays -7 to 1 s": ("slow", 121, 2.5, "many", wide),
        "12 such runs, each location's noise recurring": (
            "slow",
            121,
            2.5,
            "many",
            {"n_runs": 12, "repeats": 2, "count": 4000, **wide},
        ),
        "12 such runs, 1/f noise": (
            "1/f",
            121,
            2.5,
            "many",
            {"n_runs": 12, "repeats": 1, "count": 6000, **wide},
        ),
        "A quarter of the scans censored": ("slow", 400, 0.8, "events", {"censored": 0.25}),
        "Half-cosine HRFs": ("1/f", 300, 1.0, "events", {"hrf_family": "half-cosine"}),
        "80 parcels that share networks, with spikes": (
            "networks",
            300,
            1.0,
            "events",
            {"count": 79, "repeats": 100},
        ),
        "8 locations, peaks": ("peaks", 300, 1.0, "blocks", {"count": 7, "repeats": 150}),
    }
    for seed, (name, (kind, n_scans, tr, design, more)) in enumerate(cases.items()):
        row(name, *simulated(kind, n_scans, tr, design, [20, seed], quick, **more).cells())


REAL = {"localizer": (2.4, "audio - video", (-1, 3)), "haxby": (2.5, "face - house", (-7, 1))}


def real_noise(quick):
    """The same, with made-up events in real runs, whose own conditions are confounds"""
    table("Data", "Design", *HEADER)
    for name, (tr, _, delays) in REAL.items() if (DATA / "haxby").is_dir() else ():
        bold, events, mask = real_study(name)
        inside, runs, known = nib.load(mask).get_fdata() > 0, [], []
        for image, own in zip(bold, events, strict=True):
            series = nib.load(image).get_fdata()[inside].T[:, :: 1 + inside.sum() // 2000]
            runs.append(100 * (series / series.mean(axis=0) - 1))
            own = pd.read_csv(own, sep="\t")
            own["onset"] += np.mean(delays) - 1
            times = tr * np.arange(len(series))
            matrix = make_first_level_design_matrix(
                times, own, "spm + derivative", drift_model=None
            )
            known.append(matrix.to_numpy()[:, :-1])
        for design in ("events", "blocks"):
            rng, single, joined = np.random.default_rng(30), Null(), Null()
            for repeat in range(2 if quick else 48):
                single.add(
                    [runs[repeat % len(runs)]], tr, design, rng, known=[known[repeat % len(runs)]]
                )
            row(name, design, *single.cells())
            if len(runs) > 1 and not quick:
                for _ in range(6):
                    joined.add(runs, tr, design, rng, known=known)
                row(f"{name}, {len(runs)} runs", design, *joined.cells())
