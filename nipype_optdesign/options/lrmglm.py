"""Options of the low-rank multivariate GLM."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

from ..errors import InputError
from .base import REQUIRED, Options, option
from .common import HrfModelOptions, RunOptions
from .study import ExclusionOptions

_TWO_POOLINGS = "--pooling and --pool-neighbours disagree; give only --pooling."


@dataclass(frozen=True, kw_only=True)
class SplineOptions(Options):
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
    ar_order: int | None = option(
        None,
        "Order of the autoregressive noise model, estimated for each run; 0 for no whitening. "
        "Default: enough lags to span 5 s, and at least 2.",
        metavar="P",
        minimum=0,
        maximum=100,
    )
    modulators: tuple[str, ...] = option(
        (),
        "Columns of the events that scale the response; each adds an effect CONDITION_x_COLUMN.",
        metavar="COLUMN",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        start, stop = self.hrf_window
        if start >= stop or stop <= 0:
            raise InputError(f"--hrf-window {start:g} {stop:g} must end after START and after 0.")


ResponseOptions = SplineOptions


@dataclass(frozen=True, kw_only=True)
class SummaryOptions(SplineOptions, RunOptions):
    """How a run is read and summarized. Nothing here depends on what is compared."""


@dataclass(frozen=True, kw_only=True)
class GroupModelOptions(Options):
    """The model over subjects, which the LRMGLM and the second level share."""

    group_model: str | None = option(
        None,
        "Columns of the participants table, and session, as a formula: "
        "'diagnosis * session + age'. C(site) makes a factor of numbers.",
        metavar="FORMULA",
    )
    group_test: str | None = option(
        None,
        "The term to test: age, diagnosis:session or 'diagnosis[patient - control]'. "
        "Default: the mean, adjusted for the model's terms.",
        metavar="TERM",
    )
    participants: Path | None = option(
        None,
        "Table with participant_id and the model's columns, and session_id if they vary by "
        "session. Default: the study's participants.tsv and sessions.tsv.",
        metavar="FILE",
    )
    exchangeability_blocks: str | None = option(
        None,
        "Column of the participants table that names families, twin pairs or litters. A block's "
        "subjects are permuted together, so they need not be independent.",
        metavar="COLUMN",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.participants is not None and not self.has_group_model:
            raise InputError(
                "--participants is used only with --group-model or --group-test, or with "
                "--exchangeability-blocks."
            )

    @property
    def has_group_model(self) -> bool:
        asked = self.group_model, self.group_test, self.exchangeability_blocks
        return any(value is not None for value in asked)


@dataclass(frozen=True, kw_only=True)
class RegionOptions(Options):
    """Neither changes the whole-brain test."""

    regions: Path | None = option(
        None,
        "ROIs chosen beforehand, as a mask or a label image; for fNIRS, a table with the columns "
        "name and channel. Each gets its difference in height, latency and width, with confidence "
        "intervals. Default with --atlas: every parcel.",
        metavar="FILE",
    )
    label_atlas: Path | None = option(
        None,
        "Name the peaks from this label image and the dseg.tsv beside it.",
        metavar="FILE",
    )


@dataclass(frozen=True, kw_only=True)
class PermutationOptions(Options):
    """The group test, which the LRMGLM and the second level share."""

    pooling: Literal["multiscale", "neighbours", "none"] = option(
        "multiscale",
        "How evidence is pooled in space: by smoothing and TFCE beside the voxelwise test, over a "
        "location's neighbours, or not at all.",
    )
    error_rate: Literal["fwe", "fdr"] = option(
        "fwe",
        "What --alpha bounds: the chance of any false finding (family-wise error), or the "
        "expected share of false ones (false discovery rate).",
    )
    n_permutations: int = option(
        1024,
        "Sign-flip permutations; all are tried where there are no more than this.",
        metavar="N",
        minimum=20,
        maximum=100_000,
    )
    seed: int = option(0, "Seed of the permutations.", metavar="N", minimum=0)


@dataclass(frozen=True, kw_only=True)
class ComparisonOptions(
    PermutationOptions, ExclusionOptions, RegionOptions, HrfModelOptions, GroupModelOptions
):
    """The group step, from summaries to maps."""

    compare: tuple[str, ...] = option(
        REQUIRED,
        "Two conditions, for A minus B; one, against rest; or one contrast: 'A - (B + C)/2'.",
        metavar="CONDITION",
    )
    alpha: float = option(
        0.05,
        "The corrected level of significance.",
        metavar="P",
        positive=True,
        maximum=0.5,
    )
    pool_neighbours: bool | None = option(
        None, "Another way to say --pooling neighbours or, if negated, --pooling none."
    )
    units: Literal["auto", "subjects", "runs"] = option(
        "auto",
        "What is permuted. auto is subjects, or the runs of one subject, or of two with six runs "
        "or more. Runs give a fixed-effects result. So do three to five subjects, unless subjects "
        "is asked for.",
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

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.compare) not in (1, 2):
            raise InputError(
                f"--compare takes two conditions or one contrast, not {len(self.compare)} values. "
                "Put a contrast in quotes: 'A - (B + C)/2'."
            )
        if len(set(self.compare)) < len(self.compare):
            raise InputError("--compare takes two different conditions.")
        if self.pool_neighbours is not None:
            meant = "neighbours" if self.pool_neighbours else "none"
            if self.pooling not in ("multiscale", meant):
                raise InputError(_TWO_POOLINGS)
            object.__setattr__(self, "pooling", meant)
        if self.has_group_model and (self.units == "runs" or self.by_penalty):
            raise InputError(
                "A group model is tested by resampling subjects. Leave out --units runs, "
                "--penalty-rule paper and --sparsity-weight."
            )
        if self.error_rate == "fdr" and self.by_penalty:
            raise InputError(
                "--penalty-rule paper and --sparsity-weight control no error rate. Leave them out, "
                "or --error-rate fdr."
            )
        if self.alpha * self.n_permutations < 1:
            raise InputError(
                f"--n-permutations {self.n_permutations} gives no p value as small as "
                f"--alpha {self.alpha:g}; it must be at least 1 / alpha."
            )

    @classmethod
    def create(cls, /, **values: Any) -> Self:
        if values.get("pooling") == "multiscale" and values.get("pool_neighbours") is not None:
            raise InputError(_TWO_POOLINGS)
        return super().create(**values)

    @property
    def by_penalty(self) -> bool:
        """Whether a penalty makes the selection, in place of a test."""
        return self.penalty_rule == "paper" or self.sparsity_weight is not None


@dataclass(frozen=True, kw_only=True)
class LRMGLMOptions(ComparisonOptions, SummaryOptions):
    """Both steps."""
