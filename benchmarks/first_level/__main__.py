"""Accuracy, error rates and speed of the first level, and the exported matrix's error.

    python benchmarks/first_level [--quick] [--only NAME ...]

The rows on real data and measured HRFs need the public test data, in the folder that
OPTDESIGN_TEST_DATA names; those on resting scans need OPTDESIGN_RESTING_DATA, the folder
``data/datasets`` of the neurolib package.
"""

import argparse
import sys
import warnings
from pathlib import Path

from threadpoolctl import threadpool_limits

sys.path += [str(Path(__file__).parents[1]), str(Path(__file__).parents[2] / "tests")]

import accuracy
import errors
import exported
import real
import speed

BENCHMARKS = {
    job.__name__.replace("_", "-"): job
    for job in (
        *(accuracy.effects, accuracy.leaks),
        *(errors.error_rates, errors.resting, errors.hard_cases, errors.real_noise),
        *(real.detection, real.agreement, exported.exported, speed.speed),
    )
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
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
