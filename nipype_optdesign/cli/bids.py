"""The ``optdesign-bids`` command."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .. import __version__
from ..errors import InputError, note
from ..options.app import GROUPS, names
from ..options.base import declared
from ..options.lrmglm import ComparisonOptions
from ..progress import Progress
from .parser import Parser, add_options, given
from .terminal import execute

#: --help shows these first.
_EVERYDAY = {
    *("participant_label", "task", "space", "atlas", "confound_strategy"),
    *("contrast", "group_model", "group_test", "regions", "exclude_label", "max_mean_fd"),
    *("analysis_label", "nprocs", "slurm"),
}


class _AppParser(Parser):
    def parse_args(self, args: Any = None, namespace: Any = None) -> Any:
        """``--compare`` takes one word or two, also where the three arguments come after it."""
        (compare,) = (action for action in self._actions if action.dest == "compare")
        errors = []
        for count in ("+", 2, 1):
            compare.nargs = count
            try:
                return super().parse_args(args, namespace)
            except InputError as error:
                errors.append(error)
        raise errors[0]


def build_parser() -> Parser:
    parser = _AppParser(
        prog="optdesign-bids",
        usage="%(prog)s BIDS_DIR OUT_DIR participant [--contrast 'A - B'] [options]\n"
        "       %(prog)s BIDS_DIR OUT_DIR group --compare A B [--group-model FORMULA] [options]",
        description="Analyse a BIDS study: each subject's maps, or the group with the "
        "LRMGLM. Each run is fitted once, for both levels and for every contrast. A rerun "
        "resumes, and replaces only its own outputs.",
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
    everyday = parser.add_argument_group("Everyday options")
    (compare,) = (item for item in declared(ComparisonOptions) if item.name == "compare")
    everyday.add_argument(
        compare.dashed,
        action="append",
        nargs="+",
        default=argparse.SUPPRESS,
        metavar=compare.metavar,
        help=f"{compare.help} Repeat it for several questions. The group level needs it.",
    )
    for title, options, hidden in GROUPS:
        hidden = hidden | {compare.name}
        add_options(everyday, options, underscores=True, skip=hidden | (names(options) - _EVERYDAY))
        rest = parser.add_argument_group(title)
        add_options(rest, options, underscores=True, skip=hidden | _EVERYDAY)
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
    if [len(words) for words in options.get("compare", ())] == [1, 1]:
        note("Each --compare is a question of its own. For A minus B, give --compare A B.")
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
