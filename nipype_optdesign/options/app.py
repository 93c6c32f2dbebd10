"""The BIDS App's options: those of each step, under one set of names."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from ..errors import InputError
from .base import HeldImage, Options, check_names, declared
from .common import RunOptions
from .lrmglm import ComparisonOptions, LRMGLMOptions, SummaryOptions
from .matrix import FirstLevelOptions, MethodOptions
from .preprocess import PreprocessOptions
from .second_level import SecondLevelOptions
from .study import ExclusionOptions, ExecutionOptions, ImageOptions, NamingOptions, SelectionOptions


def names(options: type[Options]) -> set[str]:
    return {item.name for item in declared(options)}


#: The App sets these itself, or leaves them to `optdesign matrix` and the interfaces.
_NOT_IN_FIRST_LEVEL = names(MethodOptions) | {"partial", "report", "further_contrast"}

#: Two conditions or one contrast; or several such questions, as a list that holds a tuple.
Compare = str | Sequence[str | Sequence[str]]

_TITLES: dict[str, type[Options]] = {
    "Choosing images": SelectionOptions,
    "Leaving subjects out": ExclusionOptions,
    "Naming results": NamingOptions,
    "Preparing images": ImageOptions,
    "Preprocessing raw images": PreprocessOptions,
    "Reading runs": RunOptions,
    "First level": FirstLevelOptions,
    "Group level: LRMGLM": LRMGLMOptions,
    "Group level: second-level test": SecondLevelOptions,
    "Running": ExecutionOptions,
}


def _groups() -> Iterator[tuple[str, type[Options], set[str]]]:
    """An option that several steps take is offered under the first of their titles."""
    offered: set[str] = set()
    for title, options in _TITLES.items():
        hidden = offered | (_NOT_IN_FIRST_LEVEL if options is FirstLevelOptions else set())
        yield title, options, hidden
        offered |= names(options) - hidden


#: For --help and the reference: a title, the options, and those not offered under that title.
GROUPS = tuple(_groups())

#: For signatures.
CLASSES = tuple(group for _, group, _ in GROUPS)

_ALL = {name for _, group, hidden in GROUPS for name in names(group) - hidden}
HIDDEN = {name for group in CLASSES for name in names(group)} - _ALL
_ANALYSIS = _ALL - names(SelectionOptions) - names(ExecutionOptions)
NOT_ANALYSIS = HIDDEN | (_ALL - _ANALYSIS)


@dataclass(frozen=True, kw_only=True)
class AnalysisOptions:
    """Each modelling step's options."""

    exclusion: ExclusionOptions
    naming: NamingOptions
    image: ImageOptions
    preprocess: PreprocessOptions
    first_level: FirstLevelOptions
    summary: SummaryOptions
    #: The words of each ``--compare``.
    compare: tuple[tuple[str, ...], ...]
    #: What the questions share, if there are any.
    comparison: ComparisonOptions | None
    second_level: SecondLevelOptions

    @classmethod
    def create(cls, /, **values: Any) -> Self:
        """Hand each keyword to the steps that take it."""
        check_names(values, _ANALYSIS)
        first_level = {k: v for k, v in values.items() if k not in _NOT_IN_FIRST_LEVEL}
        compare = _questions(values.get("compare"))
        # The App itself leaves subjects out, before any of their runs is fitted.
        group = {k: v for k, v in values.items() if k not in names(ExclusionOptions)}
        shared = group | {"compare": compare[0][:2]} if compare else {}
        return cls(
            exclusion=_part(ExclusionOptions, values),
            naming=_part(NamingOptions, values),
            image=_part(ImageOptions, values),
            preprocess=_part(PreprocessOptions, values),
            first_level=_part(FirstLevelOptions, first_level),
            summary=_part(SummaryOptions, values),
            compare=compare,
            comparison=_part(ComparisonOptions, shared) if compare else None,
            second_level=_part(SecondLevelOptions, shared),
        )


def _questions(compare: Any) -> tuple[tuple[str, ...], ...]:
    if compare is None:
        return ()
    (words,) = (item for item in declared(ComparisonOptions) if item.name == "compare")
    nested = isinstance(compare, list | tuple) and any(isinstance(q, list | tuple) for q in compare)
    return tuple(dict.fromkeys(map(words.coerce, compare if nested else [compare])))


def split_options(
    values: dict[str, Any],
) -> tuple[SelectionOptions, dict[str, Any], ExecutionOptions]:
    """Which runs, the keywords of their analysis, and where it runs."""
    check_names(values, _ALL)
    analysis = {name: value for name, value in values.items() if name in _ANALYSIS}
    return _part(SelectionOptions, values), analysis, _part(ExecutionOptions, values)


def _part(options: type[Options], values: dict[str, Any]) -> Any:
    given = options.create(**{name: values[name] for name in names(options) & values.keys()})
    return options.create(**{name: _absolute(value) for name, value in given.to_dict().items()})


def _absolute(value: Any) -> Any:
    """A node runs in a folder of its own, and perhaps on another machine."""
    if isinstance(value, HeldImage):
        raise InputError(f"A workflow's steps read files, so save {value} and give its path.")
    if isinstance(value, tuple):
        return tuple(map(_absolute, value))
    return value.absolute() if isinstance(value, Path) else value
