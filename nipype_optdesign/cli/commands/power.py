"""``optdesign power``."""

import argparse
import json
from pathlib import Path
from typing import Any

from ...options.power import PowerOptions
from ...progress import Progress
from ..parser import add_options, add_output, given


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "power",
        help="find how many subjects a study needs",
        usage="%(prog)s EVENTS ... --tr S --n-scans N --contrast EXPR --effect X --between-sd X "
        "--noise X [options]",
        description="Find how many subjects a study needs, or the power of a given number, when "
        "it is analysed by our first level and a t test over subjects. With -o, also write a "
        "report with plots.",
    )
    parser.add_argument(
        "events",
        nargs="+",
        type=Path,
        metavar="EVENTS",
        help="One subject's runs, as for evaluate.",
    )
    parser.add_argument("--json", action="store_true", help="Print one JSON object, not text.")
    add_output(parser, required=False)
    add_options(parser, PowerOptions)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace, progress: Progress) -> None:
    from ...api.power.planning import power

    options = given(args, PowerOptions)
    result = power(args.events, output_dir=args.output_dir, overwrite=args.overwrite, **options)
    if args.json:
        print(json.dumps(result.to_dict(), indent=2))
        return
    late = result.by_delay
    print(result.finding)
    print(f"The effect is a peak of {result.peak_percent:.2g}% signal change for a typical event.")
    print(f"Power if the response is {', '.join(f'{x:g}' for x in late['delay'])} s late:")
    for label, key in (("as planned", "power"), ("with the canonical HRF", "canonical_power")):
        print(f"  {', '.join(f'{value:.0%}' for value in late[key])} {label}")
    if result.report:
        print(f"Report: {result.report}")
