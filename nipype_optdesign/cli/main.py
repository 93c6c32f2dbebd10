"""The ``optdesign`` command."""

import pkgutil
from collections.abc import Sequence
from importlib import import_module

from .. import __version__
from . import commands
from .parser import Parser
from .terminal import execute


def build_parser() -> Parser:
    parser = Parser(
        prog="optdesign",
        description="Optimal stimulus sequences and design matrices for task fMRI and fNIRS. "
        "To analyse a study, see optdesign-bids.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in pkgutil.iter_modules(commands.__path__):
        import_module(f"{commands.__name__}.{module.name}").add_parser(subparsers)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    return execute(build_parser(), argv)
