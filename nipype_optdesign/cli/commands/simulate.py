"""``optdesign simulate``."""

import argparse
import shlex
from typing import Any

from ...options.simulate import SimulateOptions
from ...progress import Progress
from ..parser import add_options, add_output, given


def add_parser(subparsers: Any) -> None:
    summary = "Write a BIDS study in which two conditions differ in known places."
    parser = subparsers.add_parser("simulate", help=summary, description=summary)
    add_output(parser)
    add_options(parser, SimulateOptions)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace, progress: Progress) -> None:
    from ...api.simulate.volumes import simulate_study

    study = simulate_study(
        args.output_dir, overwrite=args.overwrite, progress=progress, **given(args, SimulateOptions)
    )
    command = ["optdesign-bids", str(args.output_dir), "results", "group", "--compare"]
    command += study.compare
    if "diagnosis" in study.participants:
        command += ["--group-model", "diagnosis + age", "--group-test", "diagnosis"]
    print(f"Wrote {len(study.bold_files)} runs to {study.bids_dir}")
    print(f"True region: {study.truth_mask}")
    print(f"Analyse it with: {shlex.join(command)}")
