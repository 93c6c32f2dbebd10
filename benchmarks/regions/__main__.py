"""Coverage, false claims and power of the differences in height, latency and width.

    python benchmarks/regions [--quick] [--only NAME]

``--quick`` only shows that it runs. OPTDESIGN_TEST_DATA names the folder of the public studies.
"""

import os
import sys
from pathlib import Path

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
sys.path.append(str(Path(__file__).parents[1] / "group"))

import argparse

import clusters
import cost
import intervals
import public
import shifted
from tables import print_tables

TABLES = {
    "intervals": intervals.planned,
    "rivals": intervals.against_rivals,
    "hard": intervals.hard,
    "clusters": clusters.claims,
    "real": shifted.onsets,
    "real-null": shifted.made_up_groups,
    "cost": cost.parcels,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="Tiny studies, as a check.")
    parser.add_argument("--only", choices=TABLES, help="Print these tables alone.")
    parser.add_argument("--nprocs", type=int, default=2)
    args = parser.parse_args()
    if not (public.folder() / "measured_hrfs.tsv").is_file():
        print("Skipped: the measured HRFs are not in OPTDESIGN_TEST_DATA/studies.")
        return
    print_tables([TABLES[args.only]] if args.only else TABLES.values(), args.nprocs, args.quick)


if __name__ == "__main__":
    main()
