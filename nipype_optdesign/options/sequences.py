"""Options of ``generate`` and ``evaluate``."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from ..errors import InputError, quoted
from .base import REQUIRED, Options, option
from .common import EventsOptions
from .criteria import CriterionOptions, Objective, ScoringOptions, SearchOptions

Spread = Literal["auto", "uniform", "exponential", "free"]
Kind = Literal[
    "optimal",
    "random",
    "block",
    "mixed",
    "m-sequence",
    "extended-m-sequence",
    "paley",
    "de-bruijn",
    "orthogonal-array",
]

_DAY = 86_400
_MAX_PARTS = 12


def _seconds(default: Any, help: str, minimum: float = 0) -> Any:
    return option(default, help, metavar="S", minimum=minimum, maximum=_DAY)


def _check_gap(gap: tuple[float, ...], what: str) -> None:
    if len(gap) not in (1, 2) or gap[0] > gap[-1]:
        raise InputError(
            f"{what} takes one value, or the shortest and then the longest, not {list(gap)}."
        )


def _names(names: tuple[str, ...]) -> tuple[str, ...]:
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


@dataclass(frozen=True, kw_only=True)
class Part(Options):
    """One event within every trial, such as a cue, a target or feedback."""

    name: str = option(REQUIRED, "The part's name.")
    duration: tuple[float, ...] = _seconds((0.0,), "Seconds: one value, or one a condition.")
    gap: tuple[float, ...] = _seconds((0.0,), "Rest before this part: fixed, or least and most.")
    gap_mean: float | None = _seconds(None, "The mean of that rest.")
    gap_spread: Spread = option("auto", "The spread of that rest.")
    shared: bool = option(False, "One regressor for all conditions, not one each.")
    conditions: tuple[str, ...] = option((), "The conditions that have this part. Default: all.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", self.name):
            raise InputError(
                f"A part can't be called {quoted(self.name)}: PsychoPy makes variables of parts' "
                "names, so use a letter and then letters, digits or underscores."
            )
        _check_gap(self.gap, "A part's gap")
        object.__setattr__(self, "conditions", _names(self.conditions))


def _part(number: int, value: Any) -> Part:
    if isinstance(value, Part):
        return value
    if not isinstance(value, Mapping):
        raise InputError(f"Part {number} must be a table with a name, not {quoted(value)}.")
    try:
        return Part.create(**value)
    except InputError as error:
        raise InputError(f"Part {number}: {error}") from None


@dataclass(frozen=True, kw_only=True)
class RuleOptions(Options):
    """Hard rules on the order of trials. Rest interrupts neither a repeat nor a transition."""

    max_repeats: int | None = option(
        None, "Most trials of one condition in a row; 1 means no repeats.", metavar="N", minimum=1
    )
    forbid: tuple[str, ...] = option(
        (), "Transitions that never occur: A:B keeps B from following A.", metavar="A:B"
    )


@dataclass(frozen=True, kw_only=True)
class AssessmentOptions(Options):
    """What a design's contrasts are judged against."""

    noise: float = option(
        1.0,
        "Standard deviation of the noise, in percent signal change, for the detectable effect.",
        metavar="SD",
        positive=True,
    )
    alpha: float = option(
        0.001,
        "Two-sided false-positive rate of that test.",
        metavar="P",
        minimum=1e-12,
        maximum=0.5,
    )
    random_designs: int = option(
        100, "Random designs to rank the design among.", metavar="N", minimum=0, maximum=100_000
    )


@dataclass(frozen=True, kw_only=True)
class ExperimentOptions(Options):
    """The trials of an experiment and their timing."""

    conditions: tuple[str, ...] = option((), "Names of the conditions.", metavar="NAME")
    tr: float = _seconds(None, "Repetition time in seconds.", 0.001)
    isi: float | None = _seconds(
        None, "Seconds from one slot's start to the next; a slot holds a trial or rest.", 0.001
    )
    slots: int | None = option(None, "Slots in a run.", metavar="N", minimum=1, maximum=100_000)
    gap: tuple[float, ...] = _seconds(
        (), "Instead of slots: rest between trials, as one value, or the shortest and longest."
    )
    gap_mean: float | None = _seconds(
        None, "Mean gap. Default: what fills a given run length, else the spread's usual mean."
    )
    gap_spread: Spread = option(
        "auto",
        "Distribution of the gaps. auto is uniform, or truncated exponential for a mean below "
        "the midpoint; free lets the search choose, keeping the limits and the mean.",
    )
    time_step: float = _seconds(0.1, "Gaps vary in steps of this many seconds.", 0.001)
    duration: tuple[float, ...] = _seconds(
        (0.0,), "Seconds that a trial lasts: one value, or one a condition. 0 is an impulse."
    )
    parts: tuple[Part, ...] = option(
        (), "The parts of a trial, each a table of name, duration and gap.", flag=False
    )
    counts: tuple[int, ...] = option(
        (),
        "Trials of each condition in each run: one value, or one a condition.",
        metavar="N",
        minimum=1,
        maximum=100_000,
    )
    trials: int | None = option(
        None, "Trials in each run, of all conditions.", metavar="N", minimum=1, maximum=100_000
    )
    proportions: tuple[float, ...] = option(
        (), "Each condition's share of the trials.", metavar="P", positive=True, maximum=1e6
    )
    counterbalance: int = option(
        0,
        "Also aim for balanced transitions, up to this many trials apart.",
        metavar="ORDER",
        minimum=0,
        maximum=10,
    )
    counterbalance_weight: float = option(
        0.5, "Weight of counterbalancing against the objective, from 0 to below 1.", metavar="W"
    )
    lead_in: float = _seconds(0.0, "Rest before the first trial.")
    lead_out: float | None = _seconds(
        None, "Least rest after the last trial or slot. Default: 12 s with --gap and no run length."
    )
    breaks: int = option(0, "Breaks, spaced evenly through each run.", metavar="N", minimum=0)
    break_duration: float = _seconds(20.0, "Length of a break.")
    run_length: float | None = _seconds(None, "Length of a run, which no event overruns.", 0.001)
    n_scans: int | None = option(
        None, "Length of a run in scans.", metavar="N", minimum=2, maximum=200_000
    )
    runs: int = option(
        1, "Distinct runs, optimised for their joint analysis.", metavar="N", minimum=1, maximum=100
    )
    run_shifts: tuple[float, ...] = _seconds(
        (), "With slots: show one sequence in every run, delayed by these times, as in 0 1.25."
    )
    subjects: int | None = option(
        None, "Make a distinct set of runs for each subject.", metavar="N", minimum=1, maximum=1000
    )
    sequence: Kind = option("optimal", "Search for the best sequence, or make a classical one.")
    draft: bool = option(
        False, "Search only briefly, with no wait for compiling: for trying rules out."
    )
    block_length: int | None = option(
        None, "Trials or slots in a block. Default: about 16 s.", metavar="N", minimum=1
    )
    task: str = option("experiment", "The task's BIDS label, for file names.", metavar="NAME")


@dataclass(frozen=True, kw_only=True)
class GenerateOptions(
    AssessmentOptions, SearchOptions, CriterionOptions, RuleOptions, ExperimentOptions
):
    """Everything that decides a generated design."""

    def __post_init__(self) -> None:
        for name in ("conditions", "tr"):
            if getattr(self, name) is None or getattr(self, name) == ():
                raise InputError(f"--{name} is required, as an option or in a spec.")
        super().__post_init__()
        object.__setattr__(self, "conditions", _names(self.conditions))
        parts = tuple(_part(number, part) for number, part in enumerate(self.parts, start=1))
        object.__setattr__(self, "parts", parts)
        self._check_timing()
        self._check_parts()

    def _check_timing(self) -> None:
        if (self.isi is None) == (not self.gap):
            raise InputError(
                "Give either --isi, for evenly spaced slots, or --gap, for rest between trials"
                + (", not both." if self.gap else ".")
            )
        if self.gap:
            _check_gap(self.gap, "--gap")
        special = (
            (self.run_shifts and "--run-shifts")
            or (self.cyclic and "--cyclic")
            or (self.search == "genetic" and "--search genetic")
        )
        conflicts = (
            (self.gap and self.slots, "--slots needs --isi; with --gap, give --counts or --trials"),
            (
                (self.gap or self.parts or self.breaks or self.draft) and special,
                f"{special} needs plain slots: --isi, with no parts, breaks or --draft",
            ),
            (
                self.run_shifts and self.runs not in (1, len(self.run_shifts)),
                f"--run-shifts gives {len(self.run_shifts)} runs, but --runs is {self.runs}",
            ),
            (
                self.isi and (self.gap_mean is not None or self.gap_spread != "auto"),
                "--gap-mean and --gap-spread need --gap in place of --isi",
            ),
            (self.counts and self.proportions, "Give --counts or --proportions, not both"),
            (self.run_length and self.n_scans, "Give --run-length or --n-scans, not both"),
            (
                self.block_length and self.sequence not in ("block", "mixed"),
                "--block-length needs --sequence block or mixed",
            ),
            (
                self.breaks and self.gap and self.break_duration < self.gap[0],
                f"A break takes a gap's place, but --break-duration {self.break_duration:g} is "
                f"below the shortest gap, {min(self.gap, default=0):g} s",
            ),
            (len(self.run_shifts) > 20, "--run-shifts takes at most 20 delays"),
        )
        for found, message in conflicts:
            if found:
                raise InputError(f"{message}.")

    def _check_parts(self) -> None:
        if not self.parts:
            return
        if len(self.parts) > _MAX_PARTS:
            raise InputError(f"{len(self.parts)} parts is past the limit of {_MAX_PARTS}.")
        if len({part.name for part in self.parts}) < len(self.parts):
            raise InputError("Two parts have the same name; rename one.")
        if any(self.duration):
            raise InputError("With parts, give each part's duration, and no --duration.")
        if any(self.parts[0].gap) or self.parts[0].gap_mean:
            raise InputError(
                f"The first part, {quoted(self.parts[0].name)}, starts its trial and has no gap "
                "of its own; --gap sets the rest between trials."
            )


@dataclass(frozen=True, kw_only=True)
class _ScanOptions(Options):
    tr: float = _seconds(REQUIRED, "Repetition time in seconds.", 0.001)
    n_scans: tuple[int, ...] = option(
        REQUIRED,
        "Scans in a run: one value, or one a run.",
        metavar="N",
        minimum=2,
        maximum=200_000,
    )
    isi: float | None = _seconds(
        None, "Spacing of the slots, if events lie on such a grid; it sets the FIR lags.", 0.001
    )
    seed: int = option(0, "Seed of the random designs.", metavar="N", minimum=0)
    nprocs: int | None = option(
        None, "Cores for finding locally optimal designs. Default: all.", minimum=1, maximum=4096
    )


@dataclass(frozen=True, kw_only=True)
class EvaluateOptions(EventsOptions, AssessmentOptions, RuleOptions, ScoringOptions, _ScanOptions):
    """How given events are scored."""

    objective: tuple[Literal[Objective, "circulant"], ...] = option(
        (),
        "What to score. circulant is Chen's efficiency against the best orthogonal design. "
        "Default: detection and estimation.",
    )
    circulant_lags: int | None = option(
        None, "Response heights in the circulant model. Default: 32 s.", metavar="K", minimum=1
    )
    counterbalance: int = option(
        1, "Score transitions up to this many trials apart.", metavar="ORDER", minimum=1, maximum=10
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if "circulant" not in self.objective:
            return
        if self.isi is None:
            raise InputError("The circulant model is one of slots: give their spacing as --isi.")
        if self.contrast or self.ar_range or self.optimality == "D":
            raise InputError(
                "The circulant efficiency is an A-efficiency of all heights under one noise: "
                "leave out --contrast, --ar-range and --optimality D."
            )
