"""``optdesign demo``."""

import argparse
from pathlib import Path
from typing import Any

from ...options.study import DemoOptions
from ...progress import Progress
from ..parser import add_options, given


def add_parser(subparsers: Any) -> None:
    summary = "Design an experiment, simulate a study of it, and analyse that."
    parser = subparsers.add_parser("demo", help=summary, description=summary)
    parser.add_argument("output_dir", type=Path, metavar="DIR", help="Output folder.")
    parser.add_argument("--overwrite", action="store_true", help="Replace an earlier demo.")
    add_options(parser, DemoOptions)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace, progress: Progress) -> None:
    progress("Loading", 0.0)
    from ...workflows.demo import demo

    options = given(args, DemoOptions)
    result = demo(args.output_dir, overwrite=args.overwrite, progress=progress, **options)
    print(f"Report: {result.report}")
    print(result.finding)
