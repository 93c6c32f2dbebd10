"""Options of the design matrix and of the first-level model."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Literal

from ..errors import InputError
from .base import Options, declared, option
from .common import EventsOptions, HrfModelOptions, RunOptions

_RANGE = ("LO", "HI")
_FREE_LAYOUT_ONLY = ("free_contrast", "free_drift", "both_signs", "null_candidates")
_DOUBLE_GAMMA_ONLY = (
    "peak_range",
    "dispersion_range",
    "undershoot_range",
    "undershoot_ratio_range",
)
_EVENTS_ONLY = (
    "modulators",
    "hrf_family",
    "hrf_table",
    "extra_duration_range",
    "condition_column",
    "fill_duration",
    "drop_missing",
)
_WITH_PROBLEM = (
    "problem",
    "report",
    "columns",
    "column_rule",
    "max_columns",
    "column_cutoff",
    "column_trials",
    "phi_rule",
    "phi",
    "bias_weight",
    "free_contrast",
    "solver",
    "start",
    "max_iterations",
    "seed",
)


@dataclass(frozen=True, kw_only=True)
class MethodOptions(Options):
    """The settings of Pendse's method, which few studies need to change."""

    layout: Literal["shared", "free"] = option(
        "shared",
        "shared: all conditions use one optimised response basis, so equal responses cancel. "
        "free: every value of every column is optimised, as in the paper.",
    )
    columns: int | None = option(
        None,
        "Columns for each condition. Default: by --column-rule.",
        metavar="N",
        minimum=1,
        maximum=30,
    )
    column_rule: Literal["fit", "cutoff"] = option(
        "fit",
        "fit: the fewest columns that hold every candidate. cutoff: the fewest that give "
        "--column-cutoff of the objective's fall (the paper's Algorithm 2).",
    )
    max_columns: int = option(
        8,
        "The most columns that a rule tries for each condition.",
        metavar="N",
        minimum=1,
        maximum=30,
    )
    column_cutoff: float = option(
        0.95,
        "Share of the fall that the cutoff rule asks for.",
        metavar="R",
        positive=True,
        maximum=1,
    )
    column_trials: int = option(
        1,
        "Starts of the cutoff rule, whose median choice wins (the paper's Algorithm 3).",
        metavar="N",
        minimum=1,
        maximum=100,
    )
    phi_rule: Literal["a", "b"] = option(
        "a", "Whether --bias-weight weighs the squared bias (the paper's choice A) or its size (B)."
    )
    phi: float | None = option(
        None,
        "One share of the weight on variance for all candidates, in place of --bias-weight.",
        positive=True,
        maximum=1,
    )
    signal_to_noise: float | None = option(
        None,
        "Size of each effect over the noise's standard deviation. Default: what would give t = 10.",
        metavar="RATIO",
        minimum=1e-6,
        maximum=1e6,
    )
    fix_canonical: bool = option(
        False, "Keep each condition's canonical regressor as its first column."
    )
    free_contrast: bool = option(False, "Optimise the contrasts' weights too (free layout).")
    free_drift: bool = option(
        False,
        "Put drift into the candidates instead of fixing its columns (free layout). "
        "The t statistic then loses its exact null distribution.",
    )
    both_signs: bool = option(False, "Add each candidate as a deactivation (free layout).")
    null_candidates: bool = option(False, "Add candidates of noise or drift alone (free layout).")
    solver: Literal["lbfgs", "gradient-descent"] = option(
        "lbfgs", "How to search; gradient-descent is the paper's Algorithm 1."
    )
    start: Literal["closed-form", "paper", "random"] = option(
        "closed-form", "Where the search starts."
    )
    max_iterations: int = option(
        2000, "The most steps of a search.", metavar="N", minimum=0, maximum=10_000_000
    )
    seed: int = option(0, "Seed of random starts.", metavar="N", minimum=0, maximum=2**32 - 1)


@dataclass(frozen=True, kw_only=True)
class ModelOptions(Options):
    """What is estimated, and which responses it must be accurate for."""

    contrast: tuple[str, ...] = option(
        (),
        "A t contrast, such as 'A - B' or 'name = A - B'. Default: each condition.",
        metavar="EXPR",
    )
    f_contrast: tuple[str, ...] = option(
        (), "An F contrast, with semicolons between its rows: 'A - B; B - C'.", metavar="ROWS"
    )
    modulators: tuple[str, ...] = option(
        (),
        "Columns of the events that scale the response; each adds an effect CONDITION_x_COLUMN.",
        metavar="COLUMN",
    )
    hrf_family: (
        Literal["broad", "spm", "glover", "fsl-gamma", "double-gamma", "half-cosine", "infusion"]
        | None
    ) = option(
        None,
        "The HRF's shape: fixed (spm, glover, fsl-gamma), varying (broad, double-gamma, "
        "half-cosine), or a ramp over each event's duration to a lasting plateau (infusion). "
        "Default: broad where the HRF is learned and no range is given, else spm.",
    )
    delay_range: tuple[float, float] | None = option(
        None,
        "Seconds by which the response may be late; negative is early. Default: -1 to 3 for a "
        "fixed shape, -2.5 to 3.5 for broad, 0 to the ramp's length for an infusion, else none.",
        metavar=_RANGE,
        minimum=-7200,
        maximum=7200,
    )
    bias_weight: float | None = option(
        None,
        "Higher gives less bias, lower gives less variance. At 100, a 10% bias costs as much as "
        "twice the variance. Default: from 100, doubled while that cheaply brings the "
        "estimate's range nearer to a fifth of the canonical model's. An exported matrix then "
        "gives way to the best single candidate, if its mean squared error is too large.",
        metavar="K",
        minimum=1e-3,
        maximum=1e8,
    )
    extra_duration_range: tuple[float, float] | None = option(
        None,
        "Seconds by which events may last longer than stated; negative is shorter.",
        metavar=_RANGE,
        minimum=-7200,
        maximum=7200,
    )
    peak_range: tuple[float, float] = option(
        (5.0, 8.0),
        "Mean delay of a double gamma's main lobe, in seconds.",
        metavar=_RANGE,
        minimum=3,
        maximum=15,
    )
    dispersion_range: tuple[float, float] = option(
        (0.8, 1.2), "Width of a double gamma's main lobe.", metavar=_RANGE, minimum=0.2, maximum=2.5
    )
    undershoot_range: tuple[float, float] = option(
        (14.0, 18.0),
        "Mean delay of a double gamma's undershoot, in seconds.",
        metavar=_RANGE,
        minimum=6,
        maximum=25,
    )
    undershoot_ratio_range: tuple[float, float] = option(
        (0.05, 0.3),
        "Area of a double gamma's undershoot over its main lobe's.",
        metavar=_RANGE,
        minimum=0,
        maximum=0.9,
    )
    hrf_table: Path | None = option(
        None,
        "Your own candidate HRFs, in place of a family: a column 'time' in seconds, then a "
        "column each. The first is the canonical one.",
        metavar="FILE",
    )
    candidate_weights: tuple[float, ...] = option(
        (), "How often each candidate of a table is expected.", metavar="W", minimum=0, maximum=1e9
    )
    candidate_phi: tuple[float, ...] = option(
        (),
        "Each candidate of a table's own share of the weight on variance.",
        metavar="PHI",
        positive=True,
        maximum=1,
    )
    n_candidates: int | None = option(
        None,
        "Points at which the ranges are sampled. Default: 33 for one range, 256 for the broad "
        "family, else 128.",
        metavar="N",
        minimum=2,
        maximum=2000,
    )
    drift: str | None = option(
        None, "poly:ORDER, cosine:SECONDS or none. Default: cosine:128, or poly:1 for an infusion."
    )
    ar: tuple[float, ...] = option(
        (0.3,), "AR coefficients of the noise that the matrix is optimised for.", metavar="RHO"
    )


@dataclass(frozen=True, kw_only=True)
class ResponseOptions(MethodOptions, ModelOptions):
    """Everything that shapes the design matrix."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for item in declared(ResponseOptions):
            value = getattr(self, item.name)
            if item.length == 2 and value and value[0] > value[1]:
                raise InputError(
                    f"{item.dashed} takes the lower value first: {value[1]:g} {value[0]:g}."
                )
            if value == item.default:
                continue
            if item.name in _FREE_LAYOUT_ONLY and self.layout != "free" and not self._is_problem:
                raise InputError(f"{item.dashed} needs --layout free.")
            if item.name in _DOUBLE_GAMMA_ONLY and self.hrf_family != "double-gamma":
                raise InputError(f"{item.dashed} needs --hrf-family double-gamma.")
            if item.name in ("column_cutoff", "column_trials") and self.column_rule != "cutoff":
                raise InputError(f"{item.dashed} needs --column-rule cutoff.")
        if self.hrf_table and self.hrf_family not in (None, "spm"):
            raise InputError("Give --hrf-table or --hrf-family, not both.")
        if self.columns and self.column_rule != "fit":
            raise InputError("Give --columns or --column-rule, not both.")
        if sum(map(bool, (self.bias_weight, self.phi, self.candidate_phi))) > 1:
            raise InputError("Give only one of --bias-weight, --phi and --candidate-phi.")

    @property
    def _is_problem(self) -> bool:
        return getattr(self, "problem", None) is not None

    @property
    def shares_hrf(self) -> bool:
        """Whether the HRF is learned from the data, which no fixed matrix can do."""
        return False

    @property
    def _matrix_flags(self) -> list[str]:
        """The options that were given, and mean something only to the optimal matrix."""
        own = {item.name for item in fields(MethodOptions)} - {"seed"}
        return [
            item.dashed
            for item in declared(ResponseOptions)
            if item.name in {*own, "bias_weight", "candidate_phi"}
            and getattr(self, item.name) != item.default
        ]

    @property
    def may_narrow(self) -> bool:
        """Whether one candidate may take the place of an optimal matrix that is a bad bargain."""
        return False

    @property
    def family(self) -> str:
        """The family in use, unless there is a table."""
        stated = self.delay_range or self.extra_duration_range or self.hrf_table
        return self.hrf_family or ("broad" if self.shares_hrf and not stated else "spm")

    @property
    def drift_model(self) -> str:
        """The drift in use: a high-pass filter would remove an infusion's response."""
        return self.drift or ("poly:1" if self.hrf_family == "infusion" else "cosine:128")


@dataclass(frozen=True, kw_only=True)
class ScanOptions(Options):
    """A run's timing, or a table or problem in place of its events."""

    tr: float | None = option(
        None, "Repetition time in seconds.", metavar="S", minimum=1e-3, maximum=1000
    )
    n_scans: tuple[int, ...] = option(
        (), "Number of volumes: one value, or one for each run.", metavar="N", minimum=3
    )
    slice_time_ref: float = option(
        0.0,
        "When in its TR a volume counts as taken, from 0 to 1. FSL assumes 0.5.",
        metavar="FRACTION",
        minimum=0,
        maximum=1,
    )
    start_time: float = option(
        0.0,
        "Time of the first volume on the events' clock, such as fMRIPrep's StartTime.",
        metavar="S",
        minimum=-1e9,
        maximum=1e9,
    )
    regressor_table: Path | None = option(
        None,
        "Your own candidate regressors, in place of events: a row a scan, and columns named "
        "CONDITION:CANDIDATE. The first candidate is the canonical one.",
        metavar="FILE",
    )
    problem: Path | None = option(
        None,
        "A JSON file of candidate models and general constraints, in place of events.",
        metavar="FILE",
    )


def _as_in(options: type[Options], name: str) -> Any:
    original = next(item for item in fields(options) if item.name == name)
    return field(default=original.default, metadata=original.metadata)


@dataclass(frozen=True, kw_only=True)
class MatrixOptions(ResponseOptions, EventsOptions, ScanOptions):
    """Options of ``optdesign matrix``."""

    confound_strategy: Literal["auto", "none", "motion", "simple", "scrubbing", "compcor"] = _as_in(
        RunOptions, "confound_strategy"
    )
    confounds: tuple[str, ...] = _as_in(RunOptions, "confounds")
    fd_threshold: float | None = _as_in(RunOptions, "fd_threshold")
    report: bool = option(True, "Write report.html.")

    def __post_init__(self) -> None:
        super().__post_init__()
        changed = [i for i in declared(MatrixOptions) if getattr(self, i.name) != i.default]
        for item in changed:
            if self.problem and item.name not in _WITH_PROBLEM:
                raise InputError(f"{item.dashed} does not apply to a --problem file; leave it out.")
            if self.regressor_table and item.name in _EVENTS_ONLY:
                raise InputError(f"{item.dashed} needs events, not a --regressor-table.")

    @property
    def may_narrow(self) -> bool:
        return not set(self._matrix_flags) - {"--signal-to-noise"}


@dataclass(frozen=True, kw_only=True)
class ThresholdOptions(Options):
    """How one subject's maps are thresholded."""

    threshold: Literal["fdr", "bonferroni", "uncorrected"] = option(
        "fdr", "How each subject's thresholded map allows for the number of locations."
    )
    threshold_alpha: float | None = option(
        None,
        "The error rate of that map, two-sided. Default: 0.05, or 0.001 if uncorrected.",
        metavar="P",
        minimum=1e-100,
        maximum=0.5,
    )

    @property
    def level(self) -> float:
        return self.threshold_alpha or (0.001 if self.threshold == "uncorrected" else 0.05)


@dataclass(frozen=True, kw_only=True)
class CombineOptions(ThresholdOptions):
    """What is asked of runs that are already fitted."""

    contrast: tuple[str, ...] = option(
        (), "t contrasts to estimate. Default: those that the runs were asked for.", metavar="EXPR"
    )
    f_contrast: tuple[str, ...] = _as_in(ModelOptions, "f_contrast")


@dataclass(frozen=True, kw_only=True)
class FirstLevelOptions(ThresholdOptions, ResponseOptions, HrfModelOptions, RunOptions):
    """Options of the first-level model."""

    ar: tuple[float, ...] | None = option(  # type: ignore[assignment]
        None,
        "AR coefficients of the noise that the matrix is optimised for. Default: the run's own "
        "noise with --noise-model auto, else 0.3.",
        metavar="RHO",
    )
    noise_model: Literal["auto", "ols", "ar1", "ar2", "ar3", "ar4"] = option(
        "auto",
        "auto estimates the noise's spectrum in each location. The others are nilearn's models, "
        "whose z is too large in real noise.",
    )
    ar_correction: bool = option(
        False,
        "Correct the estimates of ar1 to ar4 for the autocorrelation that fitting removes, as "
        "auto always does.",
    )
    further_contrast: tuple[str, ...] = option(
        (), "t contrasts to estimate first, without optimising the matrix for them.", flag=False
    )
    partial: bool = option(
        False, "More runs will be combined with these, so a contrast that none has is no error."
    )
    report: bool = option(True, "Write report.html.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.hrf_model == "shared" and self._matrix_flags:
            raise InputError(
                f"{self._matrix_flags[0]} shapes the optimal matrix, which --hrf-model shared "
                "does not use. Leave one of them out."
            )

    @property
    def shares_hrf(self) -> bool:
        if self.hrf_model:
            return self.hrf_model == "shared"
        return self.noise_model == "auto" and not self._matrix_flags

    def for_record(self) -> dict[str, Any]:
        """The options that a run's fit depends on. Contrasts matter only to an optimal matrix."""
        later = {item.name for item in fields(ThresholdOptions)}
        later |= {"further_contrast", "partial", "report"}
        if self.shares_hrf:
            later |= {"contrast", "f_contrast"}
        return {name: value for name, value in self.to_dict().items() if name not in later}

    @property
    def nominal_ar(self) -> tuple[float, ...]:
        """The noise that is assumed where the run's own is not used."""
        return ModelOptions.ar if self.ar is None else self.ar
