"""Options for scoring a stimulus sequence, and for searching for a good one."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from ..errors import InputError
from .base import Options, option

Objective = Literal[
    "detection",
    "estimation",
    "mix",
    "maximin",
    "maximin-efficient",
    "amplitude",
    "pairwise",
    "latency",
]


@dataclass(frozen=True, kw_only=True)
class TableOptions(Options):
    """The user's own responses."""

    hrf_table: Path | None = option(
        None,
        "Your own HRFs, such as an earlier study's hrftable.tsv: a column 'time' in seconds, then "
        "a column each. The first is the usual one.",
        metavar="FILE",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.hrf_table and getattr(self, "hrf", "spm") != "spm":
            raise InputError("Give --hrf-table or --hrf, not both.")


@dataclass(frozen=True, kw_only=True)
class ScoringOptions(Options):
    """The model under which a design is scored, whatever the objective."""

    optimality: Literal["A", "D"] | None = option(
        None,
        "A minimises the mean variance, D the volume of the confidence region. "
        "Default: A, but D for amplitude.",
    )
    contrast: tuple[str, ...] = option(
        (),
        "Contrasts to optimise, such as 'A - B'. Default: each condition against rest. With "
        "--objective pairwise, the conditions whose pairs count.",
        metavar="EXPRESSION",
    )
    ar: tuple[float, ...] = option(
        (0.3,), "Autoregressive coefficients of the noise; 0 is white noise.", metavar="RHO"
    )
    ar_range: tuple[float, float] | None = option(
        None,
        "Take the worst case over this range of the first AR coefficient.",
        metavar=("LO", "HI"),
        minimum=-2,
        maximum=2,
    )
    drift: str = option("poly:2", "Drift model: poly:ORDER, cosine:SECONDS or none.")
    hrf: Literal["spm", "glover"] = option(
        "spm", "The usual HRF. The maximin objectives vary SPM's."
    )
    lag_spacing: float | None = option(
        None,
        "Seconds between the HRF heights that estimation estimates. Default: the greatest "
        "common step of ISI and TR, or the TR where there is no ISI.",
        metavar="SECONDS",
        minimum=0.05,
        maximum=32,
    )
    detection_weight: float = option(
        0.5, "The share of detection in mix; estimation has the rest.", minimum=0, maximum=1
    )
    peak_range: tuple[float, float] = option(
        (6.0, 9.0),
        "Range of the HRF's time-to-peak parameter for the maximin objectives, in seconds. "
        "SPM's is 6, and the response peaks about 1 s earlier.",
        metavar=("LO", "HI"),
        minimum=3,
        maximum=14,
    )
    onset_range: tuple[float, float] = option(
        (0.0, 2.0),
        "Range of the HRF's time to onset for the maximin objectives, in seconds.",
        metavar=("LO", "HI"),
        minimum=0,
        maximum=8,
    )
    ratio_range: tuple[float, float] = option(
        (-2.0, 2.0),
        "Range of the ratio of derivative to canonical response, for amplitude.",
        metavar=("LO", "HI"),
        minimum=-10,
        maximum=10,
    )
    amplitude_method: Literal["IA", "IB"] = option(
        "IA", "IA also covers responses with no canonical part; IB leaves them out."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("ar_range", "peak_range", "onset_range", "ratio_range"):
            low, high = getattr(self, name) or (0, 0)
            if low > high:
                raise InputError(
                    f"--{name.replace('_', '-')} {low:g} {high:g} runs backwards; "
                    "give the lower end first."
                )


@dataclass(frozen=True, kw_only=True)
class CriterionOptions(ScoringOptions):
    """One objective and the model under which it is scored."""

    objective: Objective = option(
        "detection",
        "What the design should be good for. pairwise is for RSA, and latency for showing a lag.",
    )


@dataclass(frozen=True, kw_only=True)
class SearchOptions(Options):
    """How a design is searched for."""

    search: Literal["anneal", "genetic"] = option(
        "anneal", "Population annealing, or the genetic algorithm of Kao et al. (2009)."
    )
    effort: float = option(
        1.0, "Multiplies the default number of search steps.", positive=True, maximum=10_000
    )
    chains: int = option(
        8,
        "Annealing chains, which share the steps. At most this many cores are used.",
        minimum=1,
        maximum=256,
    )
    cyclic: bool = option(
        False, "Search only sequences that repeat a short one with its conditions rotated."
    )
    parameter_space: Literal["full", "reduced"] = option(
        "full",
        "With reduced, the maximin searches see only amplitudes in falling order of size. "
        "The reported value always covers all.",
    )
    time_limit: float | None = option(
        None,
        "Return the best design found within this time. If it cuts the search short, the seed "
        "no longer fixes the result.",
        metavar="SECONDS",
        positive=True,
    )
    seed: int = option(0, "Fixes the result, on any number of cores.", minimum=0)
    nprocs: int | None = option(
        None, "Cores to use. Default: all.", minimum=1, maximum=4096, aliases=("--n_cpus",)
    )
