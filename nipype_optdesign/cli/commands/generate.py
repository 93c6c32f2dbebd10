"""``optdesign generate``."""

import argparse
from pathlib import Path
from typing import Any

from ...options.criteria import CriterionOptions, SearchOptions
from ...options.sequences import AssessmentOptions, ExperimentOptions, GenerateOptions, RuleOptions
from ...progress import Progress
from ..parser import add_options, add_output, given


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "generate",
        help="find the best order and timing of trials",
        usage="%(prog)s [SPEC] [--conditions A B --tr S (--isi S | --gap S S)] [options] -o DIR",
        description="Find the best order and timing of trials that an experiment's rules allow, "
        "and write them for BIDS, FSL, AFNI and PsychoPy.",
        epilog="Example: optdesign generate --conditions face house --tr 2 --counts 30 "
        "--duration 1 --gap 2 8 --max-repeats 3 --contrast 'face - house' -o design",
    )
    parser.add_argument(
        "spec", nargs="?", type=Path, metavar="SPEC", help="A TOML spec, which flags override."
    )
    parser.add_argument("--spec", dest="named_spec", type=Path, metavar="SPEC", help="The same.")
    add_output(parser)
    for title, options in (
        ("experiment", ExperimentOptions),
        ("hard rules on order", RuleOptions),
        ("objective and model", CriterionOptions),
        ("search", SearchOptions),
        ("report", AssessmentOptions),
    ):
        add_options(parser.add_argument_group(title), options)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace, progress: Progress) -> None:
    from ...api.sequences import generate

    design = generate(
        args.named_spec or args.spec,
        output_dir=args.output_dir,
        overwrite=args.overwrite,
        progress=progress,
        **given(args, GenerateOptions),
    )
    print(
        f"{design.objective} {design.value:.6g}; counterbalancing "
        f"{min(design.counterbalance_scores):.2f}; {len(design.events_files)} run(s) of "
        f"{design.n_scans} scans ({design.n_scans * design.tr:g} s)"
    )
    if design.warning:
        print(design.warning)
    print(f"Report: {design.report}")
