"""The power that ``optdesign power`` predicts, against that seen through both of our levels.

Run as ``python benchmarks/power.py [--quick]``. Each voxel is a study of its own.
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy import stats

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.power import N_SCANS, TR, blocks, subject, trials

from nipype_optdesign import first_level, power, second_level

NOISY = {"effect": 0.4, "between_sd": 0.2, "noise": 2.0}
#: A name, the events, the truth, the first level's options, and the delay in seconds.
CASES = (
    ("Trials, mostly noise", trials(), NOISY, {}, 0),
    ("Trials, mostly subjects", trials(), {"effect": 0.4, "between_sd": 0.6, "noise": 0.7}, {}, 0),
    ("Blocks", blocks(), {"effect": 0.1, "between_sd": 0.08, "noise": 2.0}, {}, 0),
    ("Trials, 2 s late", trials(), NOISY, {}, 2),
    ("Trials, canonical HRF", trials(), NOISY, {"delay_range": (0, 0)}, 0),
    ("Trials, canonical HRF, 2 s late", trials(), NOISY, {"delay_range": (0, 0)}, 2),
)


def seen(rng, events, truth, model, delay, subjects, shape):
    effects = [
        first_level(
            subject(rng, events, shape, **truth, delay=delay), events, contrast="A - B", **model
        ).image("effect", "A - B")
        for _ in range(subjects)
    ]
    z = second_level(effects).image("z").get_fdata()
    return np.mean(np.abs(z) > stats.norm.isf(0.025))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    shape = (10, 10, 10) if parser.parse_args().quick else (20, 20, 15)
    warnings.simplefilter("ignore")
    print("| Study | Subjects | Predicted | Seen | Ignoring noise |\n" + "| --- " * 5 + "|")
    for seed, (name, events, truth, model, delay) in enumerate(CASES):
        plan = {"tr": TR, "n_scans": N_SCANS, "contrast": "A - B", **model}
        found = power(events, **plan, **truth)
        textbook = power(events, **plan, **{**truth, "noise": 0}, subjects=found.subjects).power
        rng = np.random.default_rng(seed)
        share = seen(rng, events, truth, model, delay, found.subjects, shape)
        shares = (f"{x:.1%}" for x in (found.by_delay["power"][delay], share, textbook))
        print(f"| {name} | {found.subjects} | {' | '.join(shares)} |", flush=True)


if __name__ == "__main__":
    main()
