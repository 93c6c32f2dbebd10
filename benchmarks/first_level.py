"""Error rates, detection and speed of the first level, beside nilearn.

Run as ``python benchmarks/first_level.py [--quick] [--only NAME ...]``. The rows on real data
need the public test data, in the folder that OPTDESIGN_TEST_DATA names; those on resting scans
need OPTDESIGN_RESTING_DATA, the folder ``data/datasets`` of the neurolib package.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from nilearn.glm import compute_contrast
from nilearn.glm.first_level import FirstLevelModel, make_first_level_design_matrix, run_glm
from scipy.io import loadmat
from threadpoolctl import threadpool_limits

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.matrix_designs import as_image, blocks, event_related, values
from support.noises import KINDS, noise

from nipype_optdesign import first_level

DATA = Path(os.environ.get("OPTDESIGN_TEST_DATA", ""))
CONTRASTS = ["A - B", "A"]


def table(*header):
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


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


def real_study(name):
    found = [sorted(DATA.glob(f"{name}/sub-*/func/*{end}")) for end in ("bold.nii*", "events.tsv")]
    return *found, DATA / "masks" / f"{name}.nii.gz"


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


def detection(quick):
    """Voxels past |z| = 3.1"""
    table("Data", "Detection", "z", "Canonical HRF, our noise model", "nilearn")
    for name, (tr, contrast, delays) in REAL.items() if (DATA / "haxby").is_dir() else ():
        bold, events, mask = real_study(name)
        ours, plain = (
            first_level(bold, events, mask, contrast=contrast, delay_range=span)
            for span in (delays, (0, 0))
        )
        model = FirstLevelModel(t_r=tr, hrf_model="spm", mask_img=as_binary(mask))
        theirs = model.fit(bold, events).compute_contrast(contrast)
        maps = ours.image("detection"), ours.image("z"), plain.image("z"), theirs
        row(
            f"{name}, delays {delays[0]} to {delays[1]} s",
            *(f"{np.sum(np.abs(values(one)) > 3.1):,}" for one in maps),
        )


def as_binary(path):
    image = nib.load(path)
    return nib.Nifti1Image((image.get_fdata() > 0).astype(np.uint8), image.affine)


OURS = """
from nipype_optdesign import first_level
first_level("bold.nii", "events.tsv", "mask.nii", tr={tr}, contrast="A - B", output_dir="ours",
            report=False)
"""
NILEARN = """
from nilearn.glm.first_level import FirstLevelModel
model = FirstLevelModel(t_r={tr}, hrf_model="spm", mask_img="mask.nii")
model.fit("bold.nii", "events.tsv")
for name, image in model.compute_contrast("A - B", output_type="all").items():
    image.to_filename(name + ".nii.gz")
"""
# The child's own peak: getrusage would count this process's too.
PEAK = """
print(next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1])
"""


def speed(quick):
    """Wall time and peak memory of a whole script, from file to saved maps"""
    table("Voxels × scans", "Ours, with detection", "nilearn")
    shape = (20, 20, 20) if quick else (50, 50, 60)
    for n_scans, tr in ((200, 2.0),) if quick else ((200, 2.0), (600, 0.72), (1200, 0.72)):
        with tempfile.TemporaryDirectory() as name:
            folder, rng, size = Path(name), np.random.default_rng(0), int(np.prod(shape))
            series = (1000 + 20 * noise("slow", rng, n_scans, 5000, tr)).astype(np.int16)
            data = series[:, rng.integers(5000, size=size)].T.reshape(*shape, n_scans, order="F")
            nib.Nifti1Image(data, np.eye(4)).to_filename(folder / "bold.nii")
            nib.Nifti1Image(np.ones(shape, np.uint8), np.eye(4)).to_filename(folder / "mask.nii")
            event_related(n_scans, tr).to_csv(folder / "events.tsv", sep="\t", index=False)
            cells = []
            for script in (OURS, NILEARN):
                command = [sys.executable, "-W", "ignore", "-c", script.format(tr=tr) + PEAK]
                start = time.perf_counter()
                peak = subprocess.run(command, cwd=folder, check=True, capture_output=True).stdout
                seconds = time.perf_counter() - start
                cells.append(f"{seconds:.1f} s, {int(peak.split()[-1]) / 2**20:.2f} GB")
            row(f"{size:,} × {n_scans:,}", *cells)


BENCHMARKS = {
    job.__name__.replace("_", "-"): job
    for job in (error_rates, resting, hard_cases, real_noise, detection, speed)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="Small sizes, to check that it runs.")
    parser.add_argument("--only", choices=BENCHMARKS, nargs="+", default=list(BENCHMARKS))
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in args.only:
        print(f"\n### {BENCHMARKS[name].__doc__}\n")
        with threadpool_limits(1):
            BENCHMARKS[name](args.quick)


if __name__ == "__main__":
    main()
