"""Options of ``optdesign simulate``."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from ..errors import InputError
from .base import option
from .common import EventsOptions

#: The most values in one run, and in a whole study.
MAX_RUN_VALUES = 300_000_000
MAX_STUDY_VALUES = 50_000_000_000

_BRAIN_MM = (152, 186, 156)
_PAPER = {
    "subjects": 106,
    "shape": (15, 15, 15),
    "design": "paper",
    "noise_correlation": 0.99,
    "uneven_noise": 1.0,
}


@dataclass(frozen=True, kw_only=True)
class SimulateOptions(EventsOptions):
    """A study in which two conditions differ in known places. The defaults are Zhang's (2018)."""

    layout: Literal["box", "two-clusters", "brain"] = option(
        "box",
        "Where the conditions differ: in the paper's central box, in two smaller ones, or in soft "
        "blobs in a brain, whose places, heights and responses vary over subjects.",
    )
    variant: Literal["paper", "null", "height", "latency", "width", "noncanonical"] = option(
        "paper",
        "How the second condition differs there: higher and 3 s later (paper), not at all "
        "(null), a third higher, 1.5 s later, 40% wider, or a third higher where all responses "
        "are late and wide (noncanonical).",
    )
    effect: float = option(
        1.0, "Multiplies the variant's difference.", metavar="X", minimum=0, maximum=5
    )
    subjects: int | None = option(
        None,
        "Number of subjects. Default: 106, or 24 in a brain.",
        metavar="N",
        minimum=1,
        maximum=9999,
    )
    groups: bool = option(
        False,
        "Make every second subject a patient, give only them the difference, and list diagnosis "
        "and age in participants.tsv.",
    )
    runs: int | None = option(
        None,
        "Runs a subject. Default: one for each events file, or 1.",
        metavar="N",
        minimum=1,
        maximum=99,
    )
    shape: tuple[int, int, int] | None = option(
        None,
        "Size of the grid, which is centred on a brain. Default: 15 15 15, or the whole brain.",
        metavar=("X", "Y", "Z"),
        minimum=1,
        maximum=256,
    )
    voxel_size: float = option(3.0, "A voxel's edge in mm.", metavar="MM", minimum=1, maximum=20)
    tr: float = option(2.0, "Repetition time in seconds.", metavar="S", minimum=0.01, maximum=30)
    n_scans: int = option(205, "Scans a run.", metavar="N", minimum=20, maximum=20_000)
    events: tuple[Path, ...] = option(
        (), "Your own events, a file a run, in place of --design.", metavar="FILE"
    )
    compare: tuple[str, str] | None = option(
        None, "The two conditions that differ. Default: the first two by name.", metavar=("A", "B")
    )
    design: Literal["paper", "event-related"] | None = option(
        None,
        "Epochs of A and B with C between them and a rare D (paper), or brief trials of A and B. "
        "Default: paper, or event-related in a brain.",
    )
    trial_ratio: float | None = option(
        None,
        "Trials of A for each of B. Default: 4/3 in the paper's design, else 1.",
        metavar="X",
        minimum=0.05,
        maximum=20,
    )
    vary_design: bool = option(False, "Draw the design anew for each subject.")
    activation: float = option(
        1.0,
        "Multiplies every response, and its spread over subjects.",
        metavar="X",
        minimum=0,
        maximum=100,
    )
    noise_sd: float = option(
        200.0,
        "Standard deviation of the AR(4) innovations; the baseline is 10,000.",
        metavar="SD",
        positive=True,
        maximum=2000,
    )
    noise_correlation: float | None = option(
        None,
        "Correlation of the noise of neighbouring voxels; in a brain, of those 3 mm apart. "
        "Default: 0.99, or 0.5 in a brain.",
        metavar="R",
        minimum=0,
        maximum=0.9999,
    )
    uneven_noise: float | None = option(
        None,
        "Ratio of the noisiest voxel's standard deviation to the quietest's. "
        "Default: 1, or 3 in a brain.",
        metavar="X",
        minimum=1,
        maximum=100,
    )
    task: str = option("sim", "BIDS task label.", metavar="NAME")
    seed: int = option(0, "Seed of the random numbers.", metavar="N", minimum=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.layout != "brain":
            for name, value in _PAPER.items():
                if getattr(self, name) is None:
                    object.__setattr__(self, name, value)
        values = math.prod(self.grid_shape) * self.n_scans
        if values > MAX_RUN_VALUES or values * self.n_runs * self.n_subjects > MAX_STUDY_VALUES:
            raise InputError(
                f"--shape, --voxel-size and --n-scans give {values:,} values a run; the limits are "
                f"{MAX_RUN_VALUES:,} a run and {MAX_STUDY_VALUES:,} for all subjects and runs."
            )
        if self.events and (self.trial_ratio or self.vary_design or self.design == "event-related"):
            raise InputError("--events replaces --design, --trial-ratio and --vary-design.")
        if len(self.events) > 1 and self.n_runs != len(self.events):
            raise InputError(f"--runs {self.runs} conflicts with {len(self.events)} events files.")
        if self.compare and self.compare[0] == self.compare[1]:
            raise InputError("--compare takes two different conditions.")

    @property
    def n_runs(self) -> int:
        return self.runs or len(self.events) or 1

    # The options that a brain leaves unset.

    @property
    def n_subjects(self) -> int:
        return self.subjects or 24

    @property
    def grid_shape(self) -> tuple[int, ...]:
        """For a whole brain, to within a voxel."""
        return self.shape or tuple(round(side / self.voxel_size) for side in _BRAIN_MM)

    @property
    def neighbour_correlation(self) -> float:
        return 0.5 if self.noise_correlation is None else self.noise_correlation

    @property
    def noise_ratio(self) -> float:
        return self.uneven_noise or 3.0
