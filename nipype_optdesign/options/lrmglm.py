"""Options of the low-rank multivariate GLM."""

from dataclasses import dataclass
from typing import Literal

from ..errors import InputError
from .base import REQUIRED, Options, option
from .common import RunOptions


@dataclass(frozen=True, kw_only=True)
class ResponseOptions(Options):
    """The model of one run."""

    hrf_window: tuple[float, float] = option(
        (0.0, 30.0),
        "Where the response starts and ends, in seconds from the onset; START may be negative.",
        metavar=("START", "END"),
        minimum=-300,
        maximum=300,
    )
    knot_spacing: float = option(
        1.0, "Seconds between the knots of the response's splines.", metavar="S", positive=True
    )
    drift: str = option(
        "cosine:128", "Slow drift: cosine:SECONDS, poly:ORDER or none.", metavar="MODEL"
    )
    ar_order: int = option(
        2,
        "Order of the autoregressive noise model, estimated for each run; 0 for no whitening.",
        metavar="P",
        minimum=0,
        maximum=100,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        start, stop = self.hrf_window
        if start >= stop or stop <= 0:
            raise InputError(f"--hrf-window {start:g} {stop:g} must end after START and after 0.")


@dataclass(frozen=True, kw_only=True)
class SummaryOptions(ResponseOptions, RunOptions):
    """How a run is read and summarized. Nothing here depends on what is compared."""


@dataclass(frozen=True, kw_only=True)
class ComparisonOptions(Options):
    """The group step, from summaries to maps."""

    compare: tuple[str, str] = option(
        REQUIRED, "The two conditions; signed maps are A minus B.", metavar=("A", "B")
    )
    alpha: float = option(
        0.05,
        "Chance that a study with no difference selects anything.",
        metavar="P",
        positive=True,
        maximum=0.5,
    )
    n_permutations: int = option(
        1024,
        "Swaps of the two conditions; all are tried where there are no more than this.",
        metavar="N",
        minimum=20,
        maximum=100_000,
    )
    pool_neighbours: bool = option(
        True, "Let a voxel's neighbours add to its evidence, each up to as much as its own."
    )
    units: Literal["auto", "subjects", "runs"] = option(
        "auto",
        "What is swapped and weighs equally. auto is subjects, or the runs of a single subject. "
        "With runs, the result holds for these subjects only.",
    )
    penalty_rule: Literal["permutation", "paper"] = option(
        "permutation",
        "How voxels are selected. The rule of Zhang et al. (paper) does not control errors.",
    )
    rank: int = option(
        2, "Number of temporal shapes in a response.", metavar="P", minimum=1, maximum=121
    )
    separate_bases: bool = option(
        False, "Give each compared condition its own shapes, as published, not shared ones."
    )
    roughness_weight: float | None = option(
        None,
        "Penalty on rough shapes (lambda), for each voxel. Default: automatic.",
        metavar="X",
        minimum=0,
        maximum=1e12,
    )
    smoothness_weight: float | None = option(
        None,
        "Penalty on differences between neighbours (tau). Default: automatic.",
        metavar="X",
        minimum=0,
        maximum=1e12,
    )
    sparsity_weight: float | None = option(
        None,
        "Penalty on differences between the conditions (mu). If given, it makes the selection, "
        "and errors are not controlled.",
        metavar="X",
        minimum=0,
        maximum=1e12,
    )
    solver: Literal["sweep", "alpg"] = option(
        "sweep", "Solver of the spatial step: voxel by voxel, or the paper's slower ALPG."
    )
    max_iter: int = option(200, "Most iterations of a fit.", metavar="N", minimum=1)
    tol: float = option(
        1e-5, "A fit ends when an iteration gains less than this share.", metavar="X", minimum=0
    )
    seed: int = option(0, "Seed of the random swaps.", metavar="N", minimum=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.compare[0] == self.compare[1]:
            raise InputError("--compare takes two different conditions.")
        if self.alpha * self.n_permutations < 1:
            raise InputError(
                f"--n-permutations {self.n_permutations} gives no p value as small as "
                f"--alpha {self.alpha:g}; it must be at least 1 / alpha."
            )


@dataclass(frozen=True, kw_only=True)
class LRMGLMOptions(ComparisonOptions, SummaryOptions):
    """Both steps."""
