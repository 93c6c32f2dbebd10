"""Options for the structure of an experiment: parts, modulators, blocks and rare trials."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

from ..errors import InputError, quoted
from .base import REQUIRED, Options, option

Spread = Literal["auto", "uniform", "exponential", "free"]
_Table = TypeVar("_Table", bound=Options)

_DAY = 86_400
#: PsychoPy makes a variable of such a name.
_VARIABLE = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,39}")


def seconds(default: Any, help: str, minimum: float = 0) -> Any:
    """Declare a time."""
    return option(default, help, metavar="S", minimum=minimum, maximum=_DAY)


def check_range(gap: tuple[float, ...], what: str) -> None:
    """Refuse anything but one value, or two in rising order."""
    if len(gap) not in (1, 2) or gap[0] > gap[-1]:
        raise InputError(
            f"{what} takes one value, or the shortest and then the longest, not {list(gap)}."
        )


def condition_names(names: tuple[str, ...]) -> tuple[str, ...]:
    """Condition names as an events file gives them back."""
    names = tuple(unicodedata.normalize("NFC", name) for name in names)
    for name in names:
        if name.casefold() in ("", "n/a") or name != name.strip() or not name.isprintable():
            raise InputError(
                f"A condition can't be called {quoted(name)}: in an events file a name is "
                "printable, is not empty or n/a, and has no spaces around it."
            )
        if names.count(name) > 1:
            raise InputError(f"The condition {quoted(name)} is listed twice.")
    return names


def _check_variable(name: str, kind: str) -> None:
    if not _VARIABLE.fullmatch(name):
        raise InputError(
            f"A {kind} can't be called {quoted(name)}: PsychoPy makes variables of {kind}s' "
            "names, so use a letter and then letters, digits or underscores."
        )


@dataclass(frozen=True, kw_only=True)
class Part(Options):
    """One event within every trial, such as a cue, a target or feedback."""

    name: str = option(REQUIRED, "The part's name.")
    duration: tuple[float, ...] = seconds((0.0,), "Seconds: one value, or one a condition.")
    duration_range: tuple[float, float] | None = seconds(
        None, "In place of a duration: the shortest and longest, spread alike in each condition."
    )
    share: float | None = option(
        None,
        "The share of trials that reach this part; the others stop before it.",
        positive=True,
        maximum=1,
    )
    gap: tuple[float, ...] = seconds((0.0,), "Rest before this part: fixed, or least and most.")
    gap_mean: float | None = seconds(None, "The mean of that rest.")
    gap_spread: Spread = option("auto", "The spread of that rest.")
    shared: bool = option(False, "One regressor for all conditions, not one each.")
    conditions: tuple[str, ...] = option((), "The conditions that have this part. Default: all.")

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_variable(self.name, "part")
        check_range(self.gap, "A part's gap")
        if self.duration_range:
            check_range(self.duration_range, "A part's duration_range")
            if any(self.duration):
                raise InputError("Give a part a duration or a duration_range, not both.")
        object.__setattr__(self, "conditions", condition_names(self.conditions))


@dataclass(frozen=True, kw_only=True)
class Modulator(Options):
    """A number that each trial carries, such as a reward, and that scales its response."""

    name: str = option(REQUIRED, "The column that holds the values in the events.")
    values: tuple[float, ...] = option(REQUIRED, "The values.", minimum=-1e12, maximum=1e12)
    conditions: tuple[str, ...] = option((), "The conditions that each get them. Default: all.")
    part: str | None = option(None, "In trials with parts, the one whose response is scaled.")

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_variable(self.name, "modulator")
        if len(set(self.values)) < 2:
            raise InputError(f"{quoted(self.name)} needs at least two different values.")
        object.__setattr__(self, "conditions", condition_names(self.conditions))


def _modulator_table(text: str) -> dict[str, Any]:
    """Read ``[CONDITION:]NAME=1,2,3``."""
    head, _, tail = text.rpartition("=")
    condition, _, name = head.rpartition(":")
    try:
        values = [float(value) for value in tail.split(",")]
    except ValueError:
        values = []
    if not (name and values):
        raise InputError(f"write NAME=1,2,3 or CONDITION:NAME=1,2,3, not {quoted(text)}.")
    return {"name": name.strip(), "values": values, "conditions": [condition] if condition else []}


def tables(kind: type[_Table], values: tuple[Any, ...]) -> tuple[_Table, ...]:
    """Parts or modulators, from a spec's tables or from dictionaries."""
    found = []
    for number, value in enumerate(values, start=1):
        try:
            if kind is Modulator and isinstance(value, str):
                value = _modulator_table(value)
            if isinstance(value, Mapping):
                value = kind.create(**value)
            if not isinstance(value, kind):
                raise InputError(f"it must be a table with a name, not {quoted(value)}.")
            found.append(value)
        except InputError as error:
            # A table has keys, not flags.
            raise InputError(f"{kind.__name__} {number}: {str(error).lstrip('-')}") from None
    return tuple(found)


@dataclass(frozen=True, kw_only=True)
class BlockOptions(Options):
    """Blocks of a task or context that hold the trials, as in a mixed design."""

    blocks: tuple[str, ...] = option(
        (),
        "Put the trials in blocks of these kinds, each with a sustained regressor. "
        "NAME=A,B holds only those conditions.",
        metavar="NAME",
    )
    block_count: tuple[int, ...] = option(
        (),
        "Blocks of each kind in a run: one value, or one a run. Default: as many as fit.",
        metavar="N",
        minimum=1,
        maximum=1000,
    )
    block_duration: float | None = seconds(
        None, "Length of each block. Default: that of its trials, each with a gap.", 0.001
    )
    block_rest: float | None = seconds(None, "Rest between blocks. Default: 20.")

    @property
    def rest_between_blocks(self) -> float:
        """``block_rest``, or its default."""
        return 20.0 if self.block_rest is None else self.block_rest


@dataclass(frozen=True, kw_only=True)
class SpacingOptions(Options):
    """Hard rules on where rare trials lie, such as oddballs or catch trials."""

    rare: tuple[str, ...] = option(
        (), "Conditions whose trials, taken together, are spaced by these rules.", metavar="NAME"
    )
    rare_trials_apart: tuple[int, ...] = option(
        (),
        "Other trials between two rare ones: the fewest, and optionally the most.",
        metavar="N",
        minimum=0,
        maximum=100_000,
    )
    rare_seconds_apart: tuple[float, ...] = seconds(
        (), "From one rare trial's onset to the next: the least, and optionally the most."
    )
    rare_not_first: int = option(
        0, "No rare trial among the first so many.", metavar="N", minimum=0, maximum=100_000
    )
