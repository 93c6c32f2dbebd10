"""``optdesign matrix``."""

import argparse
from pathlib import Path
from typing import Any

from ...options.base import declared
from ...options.matrix import MatrixOptions, MethodOptions, ModelOptions, ScanOptions
from ...progress import Progress
from ..parser import add_options, add_output, given


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "matrix",
        help="optimise a design matrix for uncertain responses",
        usage="%(prog)s EVENTS ... --tr S --n-scans N -o DIR [options]",
        description="Write a design matrix and contrasts, for nilearn and FSL, whose estimates "
        "stay accurate when the response's delay or shape is uncertain.",
    )
    parser.add_argument(
        "events",
        nargs="*",
        type=Path,
        metavar="EVENTS",
        help="BIDS events, optseq2 or SPM files for each run, or FSL or AFNI files for each "
        "condition.",
    )
    add_output(parser)
    add_options(parser.add_argument_group("the run"), ScanOptions)
    add_options(parser.add_argument_group("the model"), ModelOptions)
    reading = parser.add_argument_group("events, confounds and report")
    reading.add_argument(
        "--confounds-file",
        nargs="+",
        action="extend",
        type=Path,
        metavar="FILE",
        help="A confounds table for each run.",
    )
    others = [
        item.name
        for group in (ScanOptions, ModelOptions, MethodOptions)
        for item in declared(group)
    ]
    add_options(reading, MatrixOptions, skip=others)
    add_options(parser.add_argument_group("the method"), MethodOptions)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace, progress: Progress) -> None:
    from ...api.matrix.optimal import optimal_matrix

    result = optimal_matrix(
        args.events,
        confounds_file=args.confounds_file,
        output_dir=args.output_dir,
        overwrite=args.overwrite,
        progress=progress,
        **given(args, MatrixOptions),
    )
    print(result.finding)
    print(f"Wrote the design, its contrasts and their diagnostics to {args.output_dir}")
