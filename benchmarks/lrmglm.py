"""Error control, power, speed and memory of the LRMGLM, with its defaults.

    python benchmarks/lrmglm.py [--quick] [--only NAME]

It uses two processes of one thread each, and about 6 GB in the temporary folder.
``--quick`` only shows that it runs: its studies are too few and too small to judge.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import lrmglm_rivals as rivals
import lrmglm_speed as speed
import numpy as np

from nipype_optdesign import LowRankGLM

HEIGHT_RIVALS = {
    "Canonical": rivals.canonical_height,
    "Smooth FIR": rivals.smooth_fir_height,
    "Tikhonov-GCV": rivals.tikhonov_height,
}

NULL_STUDIES = {
    "The paper's design and noise": {},
    "Noise 10 times as strong in some voxels": {"uneven_noise": 10, "noise_correlation": 0.5},
    "Shared activation 10 times as strong": {"activation": 10},
    "4 trials of A for each of B": {"design": "event-related", "trial_ratio": 4},
    "All three, and a design for each subject": {
        "uneven_noise": 10,
        "noise_correlation": 0.5,
        "activation": 10,
        "trial_ratio": 4,
        "vary_design": True,
    },
}

#: Variant, subjects, correlation of neighbours' noise, and the noise at which the rival finds about
#: half. It is almost blind to width: with 24 subjects it finds none even without noise.
POWER_STUDIES = (
    ("height", 24, 0.99, 170),
    ("latency", 24, 0.99, 270),
    ("width", 100, 0.99, 80),
    ("noncanonical", 24, 0.99, 185),
    ("height", 24, 0.6, 110),
    ("latency", 24, 0.6, 190),
    ("width", 100, 0.6, 105),
    ("noncanonical", 24, 0.6, 90),
)


def analyse(options, chosen=(rivals.canonical_pair,)):
    """Return a study's truth, the LRMGLM's selection, and the rivals' differences."""
    simulation, summaries, differences = rivals.simulate(chosen, **options)
    model = LowRankGLM(compare=("A", "B")).fit_summaries(summaries)
    return simulation.truth.ravel(), model.selected_.ravel(), differences


def against_t2(options):
    """Return the shares of true and of other voxels that each method selects."""
    truth, ours, differences = analyse(options)
    theirs = rivals.swap_selection(differences[rivals.canonical_pair])
    return [
        [found[truth].sum() / max(truth.sum(), 1), found[~truth].mean()] for found in (ours, theirs)
    ]


def against_heights(options):
    """Return true and false positives, and the false ones at a threshold that finds all."""
    truth, ours, differences = analyse(options, tuple(HEIGHT_RIVALS.values()))
    rows = [[ours[truth].mean(), ours[~truth].mean(), np.nan]]
    for values in differences.values():
        found, t = rivals.swap_selection(values), rivals.t_values(values)
        rows.append(
            [found[truth].mean(), found[~truth].mean(), np.mean(t[~truth] >= t[truth].min())]
        )
    return rows


def paper(pool, quick):
    seeds, subjects = (2, 12) if quick else (6, 106)
    studies = [{"seed": seed, "subjects": subjects} for seed in range(seeds)]
    rates = np.array(list(pool.map(against_heights, studies)))
    least, most = rates[:, 0, 0].min(), rates[:, 0, 1].max()
    met = verdict(least == 1 and most <= 0.003)
    rows = [["LRMGLM, worst seed", f"{least:.1%}", f"{most:.2%}", "", "100%, at most 0.3%", met]]
    for name, (true, false, needed) in zip(HEIGHT_RIVALS, rates.mean(axis=0)[1:], strict=True):
        rows.append([f"{name}, mean", f"{true:.1%}", f"{false:.2%}", f"{needed:.1%}", "", ""])
    title = (
        f"The paper's simulation: {subjects} subjects, {seeds} seeds. The rivals test heights, "
        "corrected by the same swaps"
    )
    header = ["Method", "True positives", "False positives", "False, to find all", "Target", ""]
    return title, header, rows


def null(pool, quick):
    count, rows, totals = 2 if quick else 40, [], np.zeros(2, dtype=int)
    for index, (name, options) in enumerate(NULL_STUDIES.items()):
        common = {"variant": "null", "subjects": 16, "shape": (8, 8, 8), **options}
        studies = [{**common, "seed": 1000 * index + seed} for seed in range(count)]
        errors = np.sum(np.array(list(pool.map(against_t2, studies)))[:, :, 1] > 0, axis=0)
        rows.append([name, count, *errors, "", ""])
        totals += errors
    limit = int(0.08 * count * len(rows))
    rows.append(
        ["All", count * len(rows), *totals, f"at most {limit}", verdict(totals[0] <= limit)]
    )
    title = "Studies with no difference that select anything: 16 subjects, 512 voxels"
    return title, ["Study", "Studies", "LRMGLM", "T² rival", "Target", ""], rows


def power(pool, quick):
    rows = []
    for variant, subjects, correlation, noise in POWER_STUDIES:
        # Smooth noise is nearly one draw a study, so it takes more studies.
        seeds = 1 if quick else 4 if subjects > 50 else 20 if correlation > 0.9 else 8
        common = {"variant": variant, "noise_correlation": correlation, "noise_sd": noise}
        common.update(subjects=8 if quick else subjects, shape=(9, 9, 9))
        studies = [{**common, "seed": seed} for seed in range(seeds)]
        rates = np.array(list(pool.map(against_t2, studies)))
        ours, theirs = rates[:, :, 0].mean(axis=0)
        error = np.std(rates[:, 0, 0] - rates[:, 1, 0]) / np.sqrt(max(seeds - 1, 1))
        margin = 0.1 if variant == "noncanonical" else 0.0
        rows.append(
            [
                *(variant, common["subjects"], correlation, noise, f"{ours:.2f}", f"{theirs:.2f}"),
                f"{ours - theirs:+.2f} ± {error:.2f}",
                "{} and {} of {}".format(*np.sum(rates[:, :, 1] > 0, axis=0), seeds),
                f"at least {margin:+.1f}",
                verdict(ours >= theirs + margin),
            ]
        )
    title = "Share of the true voxels found, against canonical plus derivative T²"
    header = ["Difference", "Subjects", "Noise correlation", "Noise SD", "LRMGLM", "T² rival"]
    return title, [*header, "Gain ± SE", "Studies with a false voxel", "Target", ""], rows


def timed(measure, title):
    def table(pool, quick):
        rows = [
            [name, value, target, "" if met is None else verdict(met)]
            for name, value, target, met in measure(pool, quick)
        ]
        return title, ["Measure", "Measured", "Target", ""], rows

    return table


def verdict(met):
    return "met" if met else "missed"


TABLES = {
    "paper": paper,
    "null": null,
    "power": power,
    "fit": timed(speed.fit_from_summaries, "Fitting from summaries, CPU time on one core"),
    "brain": timed(speed.whole_brain, "From .nii.gz files to maps, CPU time on one core"),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="Tiny studies, as a check.")
    parser.add_argument("--only", choices=TABLES, help="Print this table alone.")
    args = parser.parse_args()
    for name in [args.only] if args.only else TABLES:
        # Peak memory is that of a process, so each such job gets a new one.
        with ProcessPoolExecutor(
            2,
            get_context("spawn"),
            initializer=warnings.simplefilter,
            initargs=("ignore",),
            max_tasks_per_child=1 if name == "brain" else None,
        ) as pool:
            title, header, rows = TABLES[name](pool, args.quick)
        lines = [header, ["---"] * len(header), *rows]
        text = "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
        print(f"### {title}\n\n{text}\n", flush=True)


if __name__ == "__main__":
    main()
