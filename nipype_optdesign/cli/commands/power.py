"""``optdesign power``."""

import argparse
import json
import textwrap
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
        description="Find how many subjects a study needs, the power of a given number, or the "
        "smallest effect that they find: for a height or a lag in one place or, from a pilot, for "
        "the corrected map. With -o, also write a report with plots.",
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
    from ...reports.sequences.findings import peak_sentence

    options = given(args, PowerOptions)
    output = {"output_dir": args.output_dir, "overwrite": args.overwrite}
    result = power(args.events, **output, progress=progress, **options)
    if args.json:
        print(json.dumps(result.to_dict(), indent=2))
        return
    late = result.by_delay
    print(textwrap.fill(result.finding, 100, break_on_hyphens=False))
    print(peak_sentence(result.options.measure, result.peak_percent))
    print(f"Power if the response is {', '.join(f'{x:g}' for x in late['delay'])} s late:")
    for label, key in (("as planned", "power"), ("with the canonical HRF", "canonical_power")):
        print(f"  {', '.join(f'{value:.0%}' for value in late[key])} {label}")
    if result.report:
        print(f"Report: {result.report}")
