"""``optdesign evaluate``."""

import argparse
import json
import textwrap
from pathlib import Path
from typing import Any

from ...options.sequences import EvaluateOptions
from ...progress import Progress
from ..parser import add_options, add_output, given


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "evaluate",
        help="score events, with no images",
        usage="%(prog)s EVENTS ... --tr S --n-scans N [options]",
        description="Score events for their joint analysis: each objective's value, and each "
        "contrast's efficiency, rank and power. With -o, also write a report.",
    )
    parser.add_argument(
        "events",
        nargs="+",
        type=Path,
        metavar="EVENTS",
        help="BIDS events for each run, or the timing files of FSL, AFNI, SPM or optseq2.",
    )
    parser.add_argument("--json", action="store_true", help="Print one JSON object, not a table.")
    add_output(parser, required=False)
    add_options(parser, EvaluateOptions)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace, progress: Progress) -> None:
    from ...api.sequences import evaluate
    from ...reports.sequences.text import contrast_table, efficiency_legend

    result = evaluate(
        args.events,
        output_dir=args.output_dir,
        overwrite=args.overwrite,
        progress=progress,
        **given(args, EvaluateOptions),
    )
    if args.json:
        print(json.dumps(result.to_dict(), indent=2, default=lambda value: value.tolist()))
        return
    options = result.options
    print(textwrap.fill(result.finding, 100, break_on_hyphens=False), end="\n\n")
    print(_table([("Objective", "Value"), *result.scores.items()], digits=6), end="\n\n")
    table = contrast_table(result.contrasts, options.drift)
    print(_table([list(table), *zip(*table.values(), strict=True)], digits=4), end="\n\n")
    print(textwrap.fill(efficiency_legend(options, bool(options.hrf_table)), 100))
    print(f"Rank: among {options.random_designs} random designs.")
    print(f"Detectable: with 80% power at p < {options.alpha:g}, in noise of {options.noise:g}%.")
    print(f"Counterbalancing, order {options.counterbalance}: {result.counterbalance_score:.2f}")
    if result.warning:
        print(result.warning)
    if result.report:
        print(f"Report: {result.report}")


def _table(rows: list[Any], digits: int) -> str:
    def text(value: Any) -> str:
        if isinstance(value, str):
            return value if value.isprintable() else repr(value)
        return "n/a" if value is None else f"{value:.{digits}g}"

    cells = [[text(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in cells
    )
