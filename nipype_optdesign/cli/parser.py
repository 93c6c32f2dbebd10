"""Command-line flags from declared options."""

import argparse
from collections.abc import Collection
from pathlib import Path
from typing import Any, NoReturn

from ..errors import InputError
from ..options.base import REQUIRED, Option, Options, declared


class Parser(argparse.ArgumentParser):
    """Reports a mistake in one line, like any other bad input."""

    def __init__(self, **settings: Any) -> None:
        # An abbreviation would stop working as soon as a release added a similar flag.
        super().__init__(**{"allow_abbrev": False, **settings})

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def shown_default(item: Option) -> str:
    """An option's default as it would be typed, or nothing if it has none worth showing."""
    if item.default is REQUIRED or item.default is False or item.default in (None, ()):
        return ""
    values = item.default if isinstance(item.default, tuple) else (item.default,)
    return " ".join(f"{value:g}" if isinstance(value, float) else str(value) for value in values)


def add_options(
    parser: Any, options: type[Options], *, underscores: bool = False, skip: Collection[str] = ()
) -> None:
    """Add a flag for each option, to a parser or a group. Lists may be given in several parts."""
    for item in declared(options):
        if not item.flag or item.name in skip:
            continue
        default = f" Default: {shown}." if (shown := shown_default(item)) else ""
        required = " Required." if item.default is REQUIRED else ""
        settings: dict[str, Any] = {"dest": item.name, "default": argparse.SUPPRESS}
        if item.kind is bool:
            plain = item.default is False
            settings["action"] = "store_true" if plain else argparse.BooleanOptionalAction
        else:
            settings.update(type=item.kind, choices=item.choices or None, metavar=item.metavar)
            if item.length is not None:
                settings.update(
                    nargs=item.length or "+", action="store" if item.length else "extend"
                )
        text = (item.help + default + required).replace("%", "%%")
        parser.add_argument(item.dashed, *item.aliases, help=text, **settings)
        if underscores and "_" in item.name:
            parser.add_argument(f"--{item.name}", help=argparse.SUPPRESS, **settings)


def add_output(parser: argparse.ArgumentParser, *, required: bool = True) -> None:
    """Add ``-o`` and ``--overwrite``."""
    parser.add_argument(
        "-o", "--output-dir", type=Path, required=required, metavar="DIR", help="Output folder."
    )
    parser.add_argument("--overwrite", action="store_true", help="Replace earlier outputs.")


def given(args: argparse.Namespace, options: type[Options]) -> dict[str, Any]:
    """The options that were typed, as keywords for the command's Python call."""
    return {item.name: getattr(args, item.name) for item in declared(options) if item.name in args}
