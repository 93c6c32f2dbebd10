"""Declaring options, and checking their values."""

import math
import numbers
import os
import types
import typing
from collections.abc import Collection, Iterable, Mapping
from dataclasses import MISSING, dataclass, field, fields
from functools import cache
from pathlib import Path
from typing import Any, Literal, Self

from ..errors import InputError, listing, quoted, suggestion

#: The default of an option that must be given.
REQUIRED: Any = MISSING


def option(
    default: Any,
    help: str,
    *,
    metavar: str | tuple[str, ...] | None = None,
    minimum: float | None = None,
    maximum: float | None = None,
    positive: bool = False,
    aliases: tuple[str, ...] = (),
    flag: bool = True,
) -> Any:
    """Declare an option. Bounds hold for each number in it.

    ``flag=False`` keeps a structured value (from Python or a spec) off the command line.
    """
    details = {
        "help": help,
        "metavar": metavar,
        "minimum": minimum,
        "maximum": maximum,
        "positive": positive,
        "aliases": aliases,
        "flag": flag,
    }
    return field(default=default, metadata=details)


class HeldImage(str):
    """An image that was given in place of a path. As text, in a sidecar, it is only a label."""

    image: Any


@dataclass(frozen=True, kw_only=True)
class Option:
    """One declared option, with its annotation taken apart."""

    name: str
    default: Any
    #: The type of each value: bool, int, float, str, Path, or anything else, left unchecked.
    kind: Any
    choices: tuple[Any, ...]
    #: None for a single value, 0 for any number of them, else exactly so many.
    length: int | None
    optional: bool
    help: str = ""
    metavar: str | tuple[str, ...] | None = None
    minimum: float | None = None
    maximum: float | None = None
    positive: bool = False
    aliases: tuple[str, ...] = ()
    flag: bool = True

    @property
    def dashed(self) -> str:
        """The option as it is typed on the command line."""
        return "--" + self.name.replace("_", "-")

    def coerce(self, value: Any) -> Any:
        """``value`` in the declared type, or an :class:`InputError`."""
        if value is None and self.optional:
            return None
        if self.length is None:
            return self._coerce_one(value)
        if hasattr(value, "tolist"):
            value = value.tolist()
        several = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)
        values = tuple(value) if several else (value,)
        if self.length and len(values) != self.length:
            raise InputError(f"{self.dashed} takes {self.length} values, not {len(values)}.")
        return tuple(self._coerce_one(item) for item in values)

    def _coerce_one(self, value: Any) -> Any:
        if self.choices:
            if not isinstance(value, self.kind) or value not in self.choices:
                raise self._refusal(f"one of {listing(self.choices)}", value)
        elif self.kind in (int, float):
            return self._coerce_number(value)
        elif self.kind is Path:
            if isinstance(value, HeldImage):
                return value
            if hasattr(value, "to_filename"):
                held = HeldImage(value.get_filename() or f"<{self.name} image>")
                held.image = value
                return held
            if not isinstance(value, str | os.PathLike):
                raise self._refusal("a path", value)
            return Path(value)
        elif self.kind is bool and not isinstance(value, bool):
            raise self._refusal("true or false", value)
        elif self.kind is str:
            if not isinstance(value, str):
                raise self._refusal("text, in quotes", value)
            return str(value)
        return value

    def _coerce_number(self, value: Any) -> Any:
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise self._refusal("a number", value)
        number: Any = value
        if not -1e300 < number < 1e300:
            raise self._refusal("a finite number", value)
        if self.kind is int and math.floor(number) != number:
            raise self._refusal("a whole number", value)
        if self.positive and number <= 0:
            raise self._refusal("above 0", value)
        if self.minimum is not None and number < self.minimum:
            raise self._refusal(f"at least {self.minimum:,}", value)
        if self.maximum is not None and number > self.maximum:
            raise self._refusal(f"at most {self.maximum:,}", value)
        return self.kind(number)

    def _refusal(self, wanted: str, value: Any) -> InputError:
        return InputError(f"{self.dashed} must be {wanted}, not {quoted(value)}.")


def declared(options: type) -> tuple[Option, ...]:
    """The options of an :class:`Options` class."""
    return _declared(options)


@cache
def _declared(options: type) -> tuple[Option, ...]:
    hints = typing.get_type_hints(options)
    found = []
    for item in fields(options):
        kind, optional, length = hints[item.name], False, None
        if typing.get_origin(kind) in (typing.Union, types.UnionType):
            others = [arg for arg in typing.get_args(kind) if arg is not type(None)]
            optional = type(None) in typing.get_args(kind)
            kind = others[0] if len(others) == 1 else object
        if typing.get_origin(kind) is tuple:
            args = typing.get_args(kind)
            kind, length = args[0], 0 if args[-1] is Ellipsis else len(args)
        choices = typing.get_args(kind) if typing.get_origin(kind) is Literal else ()
        found.append(
            Option(
                name=item.name,
                default=item.default,
                kind=type(choices[0]) if choices else kind,
                choices=choices,
                length=length,
                optional=optional,
                **item.metadata,
            )
        )
    return tuple(found)


def check_names(given: Iterable[str], known: Collection[str]) -> None:
    """Refuse a keyword that is no option."""
    for name in given:
        if name not in known:
            raise InputError(f"Unknown option {quoted(name)}{suggestion(name, known)}.")


@dataclass(frozen=True, kw_only=True)
class Options:
    """A checked, immutable set of options.

    A subclass checks how its options go together in ``__post_init__``, after calling this one.
    """

    def __post_init__(self) -> None:
        for item in declared(type(self)):
            object.__setattr__(self, item.name, item.coerce(getattr(self, item.name)))

    @classmethod
    def create(cls, /, **values: Any) -> Self:
        """Build from users' keywords. None means the default; an unknown name is an error."""
        known = {item.name: item for item in declared(cls)}
        check_names(values, known)
        given = {name: value for name, value in values.items() if value is not None}
        for item in known.values():
            if item.default is REQUIRED and item.name not in given:
                raise InputError(f"{item.dashed} is required: {item.help}")
        return cls(**given)

    def to_dict(self, only: "type[Options] | None" = None) -> dict[str, Any]:
        """The options that are set; with ``only``, those that this other class also has."""
        values = {item.name: getattr(self, item.name, None) for item in fields(only or self)}
        return {name: value for name, value in values.items() if value is not None}
