"""Power, error rates and speed of the group test, with its defaults.

    python benchmarks/group [--quick] [--only NAME] [--haxby BIDS_FOLDER MASK]

``--quick`` only shows that it runs: its studies are too few and too small to judge.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
from functools import partial
from pathlib import Path

import constants
import designs
import errors
import models
import power
import real
import replication
import speed
from tables import print_tables

TABLES = {
    "studies": replication.contrasts,
    "maps": replication.maps,
    "made-up": replication.made_up,
    "parts": designs.power,
    "design-null": designs.null,
    "large": designs.large,
    "constants": constants.table,
    "power": power.blobs,
    "paper": power.paper,
    "null": errors.null,
    "few": errors.few,
    "model-null": models.null,
    "model-power": models.power,
    "speed": speed.steps,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="Tiny studies, as a check.")
    parser.add_argument("--only", choices=[*TABLES, "haxby"], help="Print these tables alone.")
    parser.add_argument("--haxby", nargs=2, type=Path, metavar=("BIDS_FOLDER", "MASK"))
    parser.add_argument("--nprocs", type=int, default=2)
    args, tables = parser.parse_args(), dict(TABLES)
    if args.haxby:
        tables["haxby"] = partial(real.haxby, folder=args.haxby[0], mask=args.haxby[1])
    elif args.only == "haxby":
        parser.error("--only haxby needs --haxby.")
    print_tables([tables[args.only]] if args.only else tables.values(), args.nprocs, args.quick)


if __name__ == "__main__":
    main()
