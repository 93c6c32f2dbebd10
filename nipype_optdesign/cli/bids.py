"""The ``optdesign-bids`` command."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from .. import __version__
from ..options.app import GROUPS
from ..progress import Progress
from .parser import Parser, add_options, given
from .terminal import execute


def build_parser() -> Parser:
    parser = Parser(
        prog="optdesign-bids",
        usage="%(prog)s BIDS_DIR OUT_DIR participant [--contrast 'A - B'] [options]\n"
        "       %(prog)s BIDS_DIR OUT_DIR group --compare A B [options]",
        description="Analyse a BIDS study: each subject with an optimal design matrix, or the "
        "group with the LRMGLM. A rerun resumes, and replaces only its own outputs.",
    )
    parser.add_argument("bids_dir", type=Path, metavar="BIDS_DIR", help="The study.")
    parser.add_argument("output_dir", type=Path, metavar="OUT_DIR", help="Folder for the results.")
    parser.add_argument(
        "analysis_level",
        choices=("participant", "group"),
        help="group needs no earlier participant run.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    parser.add_argument(
        "--overwrite", action="store_true", help="Also replace outputs that you have edited."
    )
    for title, options, hidden in GROUPS:
        add_options(parser.add_argument_group(title), options, underscores=True, skip=hidden)
    parser.add_argument(
        "--random-seed",
        "--random_seed",
        dest="seed",
        type=int,
        default=argparse.SUPPRESS,
        metavar="N",
        help="The same as --seed.",
    )
    parser.set_defaults(run=run)
    return parser


def run(args: argparse.Namespace, progress: Progress) -> None:
    from ..workflows.app import run_study

    options = {name: value for _, group, _ in GROUPS for name, value in given(args, group).items()}
    result = run_study(
        args.bids_dir,
        args.output_dir,
        args.analysis_level,
        overwrite=args.overwrite,
        progress=progress,
        **options,
    )
    print(result.finding)


def main(argv: Sequence[str] | None = None) -> int:
    return execute(build_parser(), argv)
