"""Options of ``optdesign power``."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from ..errors import InputError
from .base import REQUIRED, Options, option
from .common import EventsOptions, HrfModelOptions
from .criteria import TableOptions

MAX_SUBJECTS = 1_000_000
#: A lower --alpha is that of one voxel, which the user has corrected already.
_LEAST_FAMILY_ALPHA = 0.01


@dataclass(frozen=True, kw_only=True)
class _Question(Options):
    tr: float = option(REQUIRED, "Repetition time in seconds.", metavar="S", minimum=0.001)
    n_scans: tuple[int, ...] = option(
        REQUIRED, "Scans in a run: one value, or one a run.", metavar="N", minimum=2
    )
    contrast: str | None = option(
        None, "The contrast to test, such as 'A - B'. Default: the only condition.", metavar="EXPR"
    )
    effect: float | None = option(
        None,
        "The contrast's mean, or with two groups their difference: the peak response to an impulse "
        "or to each second of stimulus, in percent signal change; or a lag in seconds. Without "
        "it, --subjects gives the smallest that can be found.",
        metavar="X",
        minimum=-1e9,
        maximum=1e9,
    )
    between_sd: float | None = option(
        None, "SD of the true effect between subjects.", metavar="X", minimum=0, maximum=1e9
    )
    noise: float | None = option(
        None,
        "SD of the noise in one scan, in percent signal change.",
        metavar="X",
        minimum=0,
        maximum=1e9,
    )
    measure: Literal["height", "latency"] = option(
        "height",
        "What is to be shown. With latency, --effect and --between-sd are a lag in seconds.",
    )
    height: float | None = option(
        None,
        "The response that the conditions have in common, in percent signal change. A lag needs "
        "it; for a height it helps to learn the HRF. Default: the size of the effect.",
        metavar="X",
        minimum=-1e9,
        maximum=1e9,
    )
    alpha: float = option(
        0.05,
        "Two-sided false-positive rate; family-wise for the corrected map.",
        metavar="P",
        minimum=1e-12,
        maximum=0.5,
    )
    power: float = option(0.8, "The power to reach.", metavar="P", positive=True, maximum=0.9999)
    subjects: int | None = option(
        None,
        "Give the power of this many subjects in all, not the number needed.",
        metavar="N",
        minimum=2,
        maximum=MAX_SUBJECTS,
    )
    groups: Literal[1, 2] = option(1, "Test one group's mean, or two equal groups' difference.")
    runs: int | None = option(
        None,
        "Runs a subject, taken in turn from those given. Default: as many as are given.",
        metavar="N",
        minimum=1,
        maximum=200,
    )
    subject_cost: float | None = option(
        None, "Cost of a subject, scanning aside.", metavar="X", minimum=0, maximum=1e12
    )
    minute_cost: float | None = option(
        None, "Cost of a minute of scanning.", metavar="X", minimum=0, maximum=1e12
    )
    pilot: Path | None = option(
        None,
        "A pilot's participant-level or group-level outputs, or one model.json: for the noise, "
        "the SD between subjects and the maps' smoothness.",
        metavar="PATH",
    )
    region: Path | None = option(
        None,
        "Where the effect is expected: an ROI's mask, or a table of parcels or channels. "
        "Default: all that the pilot analysed.",
        metavar="FILE",
    )
    correction: Literal["permutation", "none"] | None = option(
        None,
        "permutation: plan for our family-wise test of the whole map. none: for a t test in one "
        "place. Default: permutation, given --pilot, --region and an --alpha of 0.01 or more.",
    )
    seed: int = option(0, "Seed of the simulated maps.", metavar="N", minimum=0)
    delay_range: tuple[float, float] | None = option(
        None,
        "The first level's range of delays; 0 0 is the canonical HRF alone, as in nilearn or FSL. "
        "Default: the first level's.",
        metavar=("LO", "HI"),
        minimum=-30,
        maximum=30,
    )
    drift: str = option(
        "cosine:128",
        "The first level's drift: cosine:SECONDS, poly:ORDER or none.",
        metavar="MODEL",
    )
    ar: tuple[float, ...] = option(
        (0.3,), "Autoregressive coefficients of the noise; 0 is white noise.", metavar="RHO"
    )


@dataclass(frozen=True, kw_only=True)
class PowerOptions(EventsOptions, TableOptions, HrfModelOptions, _Question):
    """A planned study, and what is expected of its effect and its noise."""

    def __post_init__(self) -> None:
        super().__post_init__()
        expected = {"--effect": self.effect, "--between-sd": self.between_sd, "--noise": self.noise}
        if self.subjects:
            del expected["--effect"]
        self._check_measure()
        if not self.pilot and (absent := [k for k, value in expected.items() if value is None]):
            raise InputError(f"Give {' and '.join(absent)}, or a --pilot to estimate from.")
        if self.region and not self.pilot:
            raise InputError("--region is a part of the pilot's maps, so it needs --pilot.")
        if self.correction == "permutation" and not self.region:
            raise InputError("--correction permutation needs a --pilot, and the effect's --region.")
        if self.tests_map and self.alpha < _LEAST_FAMILY_ALPHA / 10:
            raise InputError("The corrected map's --alpha is family-wise, and at least 0.001.")
        if (self.subject_cost is None) != (self.minute_cost is None):
            raise InputError("The cheapest study needs both --subject-cost and --minute-cost.")
        if self.power <= self.alpha:
            raise InputError(
                f"Chance alone reaches --power {self.power:g} at --alpha {self.alpha:g}."
            )
        if self.subjects is not None and self.subjects < 2 * self.groups:
            raise InputError(f"Two groups need at least 4 subjects in all, not {self.subjects}.")

    @property
    def tests_map(self) -> bool:
        """Whether the test is that of the whole map."""
        if self.correction:
            return self.correction == "permutation"
        return bool(self.region) and self.alpha >= _LEAST_FAMILY_ALPHA

    def _check_measure(self) -> None:
        if self.measure == "height":
            return
        if self.pilot:
            raise InputError(
                "--measure latency is planned for an ROI's mean, and takes no --pilot. Read "
                "--height and --between-sd from the pilot's tables of that ROI."
            )
        if not self.height:
            raise InputError("A higher response is timed better: give the responses' --height.")
        if self.delay_range or self.hrf_model == "separate":
            raise InputError(
                "A lag is estimated by the group level's own model, so leave out --delay-range "
                "and --hrf-model."
            )
