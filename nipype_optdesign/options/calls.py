"""What makes a function a public call: its options as keywords, in its signature and messages."""

import functools
import inspect
import os
import re
import textwrap
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, Literal, ParamSpec, TypeVar

from ..errors import spelling
from .base import REQUIRED, Option, Options, check_names, declared

_P = ParamSpec("_P")
_T = TypeVar("_T")

#: Flags that are arguments of a call, and no declared option.
_ARGUMENTS = {"overwrite": "overwrite=True", "output_dir": "output_dir", "spec": "spec"}
_ARGUMENTS |= {name: name for name in ("confounds_file", "functional_runs")}

#: Users' text in a message, as `quoted` writes it.
_QUOTED = r"""(?<!\w)(?:'[^']*'|"[^"]*")(?!\w)"""
_FLAG = re.compile(rf"{_QUOTED}|(?<![^\s(])--([a-z][a-z0-9-]*)")
_VALUE = re.compile(r""" (-?[0-9][0-9.e+-]*(?<![.e+-])|[A-Z]+|'[^']*'|"[^"]*")(?![\w%:])""")
_WORD = re.compile(r" ([a-z][\w-]*(?::\w+)?)")


def _known(options: type[Options] = Options) -> dict[str, Option]:
    """Every option that is loaded, which includes all that a message can be about."""
    found = {item.name: item for item in declared(options)}
    for subclass in options.__subclasses__():
        found |= _known(subclass)
    return found


def _assignment(item: Option, rest: str) -> tuple[str, int]:
    """A keyword with the values that ``rest`` starts with, and the length of their text."""
    if item.kind is bool:
        return f"{item.name}=True", 0
    if (word := _WORD.match(rest)) and (word[1] in item.choices or ":" in word[1]):
        return f'{item.name}="{word[1]}"', word.end()
    values, end = list[str](), 0
    most = 1 if item.length is None else item.length or len(rest)
    while len(values) < most and (value := _VALUE.match(rest, end)):
        values, end = [*values, value[1]], value.end()
    given = f"({', '.join(values)})" if len(values) > 1 else "".join(values)
    return item.name + (given and f"={given}"), end


def keywords(text: str) -> str:
    """Respell the flags in a message: ``--hrf-window 0 30`` becomes ``hrf_window=(0, 30)``."""
    known, parts, end = _known() if "--" in text else {}, [], 0
    for flag in _FLAG.finditer(text):
        name, used = (flag[1] or "").replace("-", "_"), 0
        if name in known and text.startswith((" must ", " is ", " takes "), flag.end()):
            spelt = name
        elif name in known:
            spelt, used = _assignment(known[name], text[flag.end() :])
        elif name.startswith("no_") and name[3:] in known:
            spelt = f"{name[3:]}=False"
        elif not (spelt := _ARGUMENTS.get(name, "")):
            continue
        parts += [text[end : flag.start()], spelt]
        end = flag.end() + used
    return "".join(parts) + text[end:]


def as_keywords() -> AbstractContextManager[None]:
    """Errors and notes in the block name keywords, which are also the names of traits."""
    return spelling(keywords)


def as_flags() -> AbstractContextManager[None]:
    """Errors and notes in the block keep their flags, also within public calls."""
    return spelling(str)


def _accepted(item: Option) -> Any:
    """The type that a caller may give, which is wider than the one that is kept."""
    literal: Any = Literal
    sequence: Any = Sequence
    if item.kind not in (bool, int, float, str, Path):
        return Any
    kind = literal[item.choices] if item.choices else item.kind
    kind = str | os.PathLike[str] if kind is Path else kind
    if item.length is not None:
        kind = sequence[kind] if item.length else kind | sequence[kind]
    return kind | None if item.optional or item.default is None else kind


def _described(items: Iterable[Option]) -> str:
    wrap = functools.partial(textwrap.fill, width=96, break_on_hyphens=False)
    entries = (f"{i.name}\n{textwrap.indent(wrap(keywords(i.help)), '    ')}" for i in items)
    return "Other Parameters\n----------------\n" + "\n".join(entries)


def public_call(
    *classes: type[Options], hide: Collection[str] = ()
) -> Callable[[Callable[_P, _T]], Callable[_P, _T]]:
    """Show the options of ``classes``, but for ``hide``, in place of a function's ``**options``."""

    def decorate(function: Callable[_P, _T]) -> Callable[_P, _T]:
        signature = inspect.signature(function)
        own = {n: p for n, p in signature.parameters.items() if p.kind is not p.VAR_KEYWORD}
        items = {i.name: i for options in classes for i in declared(options) if i.name not in own}
        shown = [item for name, item in items.items() if name not in hide]

        @functools.wraps(function)
        def call(*args: _P.args, **kwargs: _P.kwargs) -> _T:
            with as_keywords():
                check_names(kwargs, [*own, *items])
                return function(*args, **kwargs)

        added = [
            inspect.Parameter(
                item.name,
                inspect.Parameter.KEYWORD_ONLY,
                default=inspect.Parameter.empty if item.default is REQUIRED else item.default,
                annotation=_accepted(item),
            )
            for item in shown
        ]
        wrapper: Any = call
        wrapper.__signature__ = signature.replace(parameters=[*own.values(), *added])
        if shown:
            text = re.sub(r"(?m)^\*\*options.*\n(?:    .*\n)*", "", inspect.getdoc(function) or "")
            head, *examples = re.split(r"\n+(?=Examples\n-)", text, maxsplit=1)
            wrapper.__doc__ = "\n\n".join([head, _described(shown), *examples])
        return call

    return decorate
