"""Options of ``generate`` and ``evaluate``."""

from dataclasses import dataclass
from typing import Literal

from ..errors import InputError, quoted
from .base import REQUIRED, Options, declared, option
from .common import EventsOptions
from .criteria import CriterionOptions, Objective, ScoringOptions, SearchOptions, TableOptions
from .trials import (
    BlockOptions,
    Modulator,
    Part,
    SpacingOptions,
    Spread,
    check_range,
    condition_names,
    seconds,
    tables,
)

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

_MAX_PARTS = 12
#: The options that take one value, or one a run.
BY_RUN = ("n_scans", "run_length", "trials", "slots", "block_count")


def _refuse(*conflicts: tuple[object, str]) -> None:
    for found, message in conflicts:
        if found:
            raise InputError(f"{message}.")


def _modulated(has_modulators: bool, objectives: tuple[str, ...]) -> tuple[object, str]:
    allowed = ("detection", "estimation", "maximin", "pairwise", "latency")
    others = [name for name in objectives if name not in allowed]
    return has_modulators and others, (
        f"{', '.join(others)} compares with designs that have no modulators; with those, use "
        "--objective detection, estimation or maximin"
    )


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
    tr: float = seconds(None, "Repetition time in seconds.", 0.001)
    isi: float | None = seconds(
        None, "Seconds from one slot's start to the next; a slot holds a trial or rest.", 0.001
    )
    slots: tuple[int, ...] = option(
        (), "Slots in a run: one value, or one a run.", metavar="N", minimum=1, maximum=100_000
    )
    gap: tuple[float, ...] = seconds(
        (), "Instead of slots: rest between trials, as one value, or the shortest and longest."
    )
    gap_mean: float | None = seconds(
        None, "Mean gap. Default: what fills a given run length, else the spread's usual mean."
    )
    gap_spread: Spread = option(
        "auto",
        "Distribution of the gaps. auto is uniform, or truncated exponential for a mean below "
        "the midpoint; free lets the search choose, keeping the limits and the mean.",
    )
    time_step: float = seconds(0.1, "Gaps vary in steps of this many seconds.", 0.001)
    duration: tuple[float, ...] = seconds(
        (0.0,), "Seconds that a trial lasts: one value, or one a condition. 0 is an impulse."
    )
    parts: tuple[Part, ...] = option(
        (),
        "The parts of a trial, each a table of name, duration or duration_range, gap and share.",
        flag=False,
    )
    modulators: tuple[Modulator, ...] = option(
        (),
        "Values that the trials carry and the search orders, as NAME=1,2,3 or "
        "CONDITION:NAME=1,2,3. Each adds a regressor CONDITION_x_NAME.",
        metavar="NAME=VALUES",
        flag=False,
    )
    counts: tuple[int, ...] = option(
        (),
        "Trials of each condition in each run: one value, one a condition, or those of each run "
        "in turn.",
        metavar="N",
        minimum=1,
        maximum=100_000,
    )
    trials: tuple[int, ...] = option(
        (),
        "Trials in a run, of all conditions: one value, or one a run.",
        metavar="N",
        minimum=1,
        maximum=100_000,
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
    lead_in: float = seconds(0.0, "Rest before the first trial.")
    lead_out: float | None = seconds(
        None, "Least rest after the last trial or slot. Default: 12 s with --gap and no run length."
    )
    breaks: int = option(0, "Breaks, spaced evenly through each run.", metavar="N", minimum=0)
    break_duration: float = seconds(20.0, "Length of a break.")
    run_length: tuple[float, ...] = seconds(
        (), "Length of a run, which no event overruns: one value, or one a run.", 0.001
    )
    n_scans: tuple[int, ...] = option(
        (), "The same in scans.", metavar="N", minimum=2, maximum=200_000
    )
    runs: int = option(
        None,
        "Distinct runs, optimised for their joint analysis. Default: one for each length given.",
        metavar="N",
        minimum=1,
        maximum=100,
    )
    run_shifts: tuple[float, ...] = seconds(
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
    AssessmentOptions,
    SearchOptions,
    TableOptions,
    CriterionOptions,
    SpacingOptions,
    RuleOptions,
    BlockOptions,
    ExperimentOptions,
):
    """Everything that decides a generated design."""

    def __post_init__(self) -> None:
        for name in ("conditions", "tr"):
            if getattr(self, name) is None or getattr(self, name) == ():
                raise InputError(f"--{name} is required, as an option or in a spec.")
        if self.runs is None:
            object.__setattr__(self, "runs", min(self._most_values(), 100))
        super().__post_init__()
        object.__setattr__(self, "conditions", condition_names(self.conditions))
        object.__setattr__(self, "rare", condition_names(self.rare))
        object.__setattr__(self, "parts", tables(Part, self.parts))
        object.__setattr__(self, "modulators", tables(Modulator, self.modulators))
        self._check_timing()
        self._check_structure()
        self._check_parts()

    def _most_values(self) -> int:
        """How many runs the options that take a value a run speak of."""
        items = [item for item in declared(type(self)) if item.name in BY_RUN]
        return max(1, *(len(item.coerce(getattr(self, item.name))) for item in items))

    @property
    def has_unequal_runs(self) -> bool:
        """Whether runs are given different lengths or counts."""
        q = len(self.conditions)
        counts = {self.counts[k : k + q] for k in range(0, len(self.counts), q)}
        return len(counts) > 1 or any(len(set(getattr(self, name))) > 1 for name in BY_RUN)

    @property
    def is_structured(self) -> bool:
        """Whether there is more to a run than single events in an unbroken row."""
        return bool(self.parts or self.breaks or self.blocks or self.modulators or self.rare)

    @property
    def has_many_conditions(self) -> bool:
        """Whether there are too many for the search on slots, which also chooses their counts."""
        return len(self.conditions) > (12 if self.objective == "pairwise" else 64)

    def _check_timing(self) -> None:
        if (self.isi is None) == (not self.gap):
            raise InputError(
                "Give either --isi, for evenly spaced slots, or --gap, for rest between trials"
                + (", not both." if self.gap else ".")
            )
        if self.gap:
            check_range(self.gap, "--gap")
        special = (
            (self.run_shifts and "--run-shifts")
            or (self.cyclic and "--cyclic")
            or (self.search == "genetic" and "--search genetic")
        )
        _refuse(
            (self.gap and self.slots, "--slots needs --isi; with --gap, give --counts or --trials"),
            (
                (self.gap or self.is_structured or self.draft or self.has_unequal_runs) and special,
                f"{special} needs plain slots: --isi and equal runs, with no parts, breaks, "
                "blocks, modulators, rare trials or --draft",
            ),
            (
                self.has_many_conditions and special,
                f"{special} can't take as many as {len(self.conditions)} conditions; leave it out",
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

    def _check_structure(self) -> None:
        for name in ("rare_trials_apart", "rare_seconds_apart"):
            check_range(getattr(self, name) or (0,), "--" + name.replace("_", "-"))
        spaced = self.rare_trials_apart or self.rare_seconds_apart or self.rare_not_first
        shaped = self.block_count or (self.block_duration, self.block_rest) != (None, None)
        _refuse(
            (spaced and not self.rare, "Name the conditions to be spaced, with --rare"),
            (
                self.rare and not spaced,
                "--rare needs --rare-trials-apart, --rare-seconds-apart or --rare-not-first",
            ),
            (shaped and not self.blocks, "Name the kinds of block, with --blocks"),
            (self.blocks and self.breaks, "With --blocks, give --block-rest in place of --breaks"),
            (
                self.blocks and self.slots,
                "With --blocks, give --block-duration in place of --slots",
            ),
            (
                self.blocks and self.sequence not in ("optimal", "random"),
                f"A {self.sequence} sequence has no --blocks; use --sequence optimal or random",
            ),
            (
                self.blocks
                and self.objective not in ("detection", "maximin", "pairwise", "latency"),
                f"{self.objective} has no model of a sustained response; with --blocks, use "
                "--objective detection or maximin",
            ),
            (len(self.modulators) > _MAX_PARTS, f"--modulators takes at most {_MAX_PARTS}"),
            _modulated(bool(self.modulators), (self.objective,)),
        )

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
        if self.parts[0].share not in (None, 1):
            raise InputError(
                f"Every trial has the first part, {quoted(self.parts[0].name)}; give the share to "
                "the part that partial trials stop before."
            )


@dataclass(frozen=True, kw_only=True)
class _ScanOptions(Options):
    tr: float = seconds(REQUIRED, "Repetition time in seconds.", 0.001)
    n_scans: tuple[int, ...] = option(
        REQUIRED,
        "Scans in a run: one value, or one a run.",
        metavar="N",
        minimum=2,
        maximum=200_000,
    )
    isi: float | None = seconds(
        None, "Spacing of the slots, if events lie on such a grid; it sets the FIR lags.", 0.001
    )
    seed: int = option(0, "Seed of the random designs.", metavar="N", minimum=0)
    nprocs: int | None = option(
        None, "Cores for finding locally optimal designs. Default: all.", minimum=1, maximum=4096
    )


@dataclass(frozen=True, kw_only=True)
class EvaluateOptions(
    EventsOptions, AssessmentOptions, RuleOptions, TableOptions, ScoringOptions, _ScanOptions
):
    """How given events are scored."""

    objective: tuple[Literal[Objective, "circulant"], ...] = option(
        (),
        "What to score. circulant is Chen's efficiency against the best orthogonal design. "
        "Default: detection and estimation.",
    )
    modulators: tuple[str, ...] = option(
        (),
        "Columns of the events that scale the response; each adds an effect CONDITION_x_COLUMN, "
        "per standard deviation of the column.",
        metavar="COLUMN",
    )
    circulant_lags: int | None = option(
        None, "Response heights in the circulant model. Default: 32 s.", metavar="K", minimum=1
    )
    counterbalance: int = option(
        1, "Score transitions up to this many trials apart.", metavar="ORDER", minimum=1, maximum=10
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        _refuse(_modulated(bool(self.modulators), self.objective))
        if "circulant" not in self.objective:
            return
        if self.isi is None:
            raise InputError("The circulant model is one of slots: give their spacing as --isi.")
        if self.contrast or self.ar_range or self.optimality == "D":
            raise InputError(
                "The circulant efficiency is an A-efficiency of all heights under one noise: "
                "leave out --contrast, --ar-range and --optimality D."
            )
