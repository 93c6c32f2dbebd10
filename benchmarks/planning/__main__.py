"""Designs and sample sizes, held against random designs, simulated studies and real ones.

    python benchmarks/planning [--quick] [--only NAME]

The real studies are read from $OPTDESIGN_TEST_DATA/studies, and are skipped without it.
``--quick`` only shows that it runs: its studies are too few to judge.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
import sys
import warnings
from pathlib import Path

sys.path.extend(str(Path(__file__).absolute().parents[1] / x) for x in ("", "group", "../tests"))

import designs
import learning
import maps
import public
import sizes
from experiments import table

SIMULATED = {
    "designs": designs.against_random,
    "speed": designs.speed,
    "height": sizes.height,
    "latency": sizes.latency,
    "maps": maps.simulated,
    "infants": learning.infants,
}
REAL = {"working-memory": maps.working_memory, "stressor": maps.stressor, "mice": learning.mice}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="Few studies, as a check.")
    parser.add_argument("--only", nargs="+", choices=[*SIMULATED, *REAL])
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    for name, part in (SIMULATED | REAL).items():
        if args.only and name not in args.only:
            continue
        if name in REAL and not public.folder().is_dir():
            print(f"\n{name} is skipped: there is no {public.folder()}.")
        else:
            table(*part(args.quick))


if __name__ == "__main__":
    main()
