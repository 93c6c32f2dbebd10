"""``optdesign generate``."""

import argparse
from pathlib import Path
from typing import Any

from ...options.base import declared
from ...options.criteria import CriterionOptions, SearchOptions, TableOptions
from ...options.sequences import (
    BY_RUN,
    AssessmentOptions,
    ExperimentOptions,
    GenerateOptions,
    RuleOptions,
)
from ...options.trials import BlockOptions, SpacingOptions
from ...progress import Progress
from ..parser import add_options, add_output, given


class _Numbers(argparse.Action):
    """Numbers, after which may stand the spec, as after a flag that takes a single value."""

    def __call__(self, parser: Any, args: Any, values: Any, flag: str | None = None) -> None:
        numbers = []
        for position, value in enumerate(values):
            try:
                numbers.append(float(value))
            except ValueError:
                if not 0 < position == len(values) - 1 or args.spec or args.named_spec:
                    parser.error(f"argument {flag}: {value!r} is not a number")
                args.named_spec = Path(value)
        setattr(args, self.dest, numbers)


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
        ("rare trials", SpacingOptions),
        ("mixed designs", BlockOptions),
        ("objective and model", CriterionOptions),
        ("your own responses", TableOptions),
        ("search", SearchOptions),
        ("report", AssessmentOptions),
    ):
        group = parser.add_argument_group(title)
        add_options(group, options, skip=BY_RUN)
        for item in declared(options):
            if item.name in BY_RUN or item.name == "modulators":
                group.add_argument(
                    item.dashed,
                    nargs="+",
                    action=_Numbers if item.name in BY_RUN else "extend",
                    default=argparse.SUPPRESS,
                    metavar=item.metavar,
                    help=item.help,
                )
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
    print(design.finding)
    if design.warning:
        print(design.warning)
    print(f"Report: {design.report}")
