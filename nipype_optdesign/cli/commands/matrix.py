"""``optdesign matrix``."""

import argparse
from pathlib import Path
from typing import Any

from ...options.base import declared
from ...options.matrix import MatrixOptions, MethodOptions, ModelOptions, ScanOptions
from ...progress import Progress
from ..parser import add_options, add_output, given


def _add_files(group: Any, flag: str, text: str) -> None:
    group.add_argument(flag, nargs="+", action="extend", type=Path, metavar="FILE", help=text)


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
    scans = parser.add_argument_group("the run")
    _add_files(
        scans,
        "--functional-runs",
        "Each run's image, in place of --tr and --n-scans. design.fsf then names it.",
    )
    add_options(scans, ScanOptions)
    add_options(parser.add_argument_group("the model"), ModelOptions)
    reading = parser.add_argument_group("events, confounds and report")
    _add_files(reading, "--confounds-file", "A confounds table for each run.")
    _add_files(reading, "--outlier-files", "For each run, the volumes to censor, counted from 0.")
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
        functional_runs=args.functional_runs,
        outlier_files=args.outlier_files,
        output_dir=args.output_dir,
        overwrite=args.overwrite,
        progress=progress,
        **given(args, MatrixOptions),
    )
    print(result.finding)
    print(f"Wrote the design, its contrasts and their diagnostics to {args.output_dir}")
