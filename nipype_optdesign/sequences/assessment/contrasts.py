"""What a design gives each contrast, in the usual analysis with one response a condition."""

import copy
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy import optimize, special

from ...errors import InputError, note, quoted
from ...model import HRF, Contrast, double_gamma, drift_basis, parse_contrast
from ...model.arrays import FloatArray
from ...model.drift import parse_drift
from ...model.noise.autoregressive import autocovariance
from ...model.regressors import event_response
from ...options.criteria import ScoringOptions
from ...options.sequences import AssessmentOptions
from ..criteria.bases import Responses
from ..criteria.information import RunTiming, run_information
from ..criteria.linear import chosen_hrf
from ..criteria.plan import InformationBlock

POWER = 0.8
#: The filter of most analyses, and the share of an efficiency that it may take without a note.
USUAL_FILTER, _FILTER_LOSS = "cosine:128", 0.1
#: With more conditions than this, pairwise differences are listed only on request.
_MOST_FOR_PAIRS = 4
_SHAPE_GRID = (7, 5)


@dataclass(frozen=True)
class ContrastAssessment:
    """One contrast. All but the efficiencies are None if it can't be estimated."""

    name: str
    #: One over the variance of the estimate, when the noise's innovations have variance 1.
    efficiency: float
    #: That variance, over what it would be if the regressors were uncorrelated.
    variance_inflation: float | None
    #: The percentage of random designs that are less efficient; ties count half.
    percentile: float | None
    #: The least efficiency over HRF shapes, each analysed with its own shape.
    worst_efficiency: float
    #: The smallest value of the contrast that is found with 80% power, in the noise's units.
    detectable_effect: float | None
    #: The same effect as the height of the response to one typical event.
    detectable_peak: float | None
    #: The efficiency when the runs are high-pass filtered at 128 s, or as ``drift`` says.
    filtered_efficiency: float | None = None
    #: The efficiency that is left if the HRF has the worst of those shapes, and the analysis
    #: still assumes the usual one: it falls with the square of the share of the effect found.
    mismatched_efficiency: float | None = None


@dataclass(frozen=True, eq=False)
class Assessment:
    """A design's contrasts, with what lies behind their figures."""

    contrasts: tuple[ContrastAssessment, ...]
    #: Between regressors, after whitening and removing drift.
    correlation: FloatArray
    #: The names of the contrasts that the design is meant for.
    aims: tuple[str, ...]


class Analysis:
    """The linear model that the runs will be analysed with, jointly, each with its own drift."""

    def __init__(
        self,
        options: ScoringOptions,
        conditions: Sequence[str],
        kinds: Mapping[str, str] | None = None,
    ) -> None:
        """``kinds`` sets blocks and modulators apart, which are compared only with their like."""
        self.options, self.conditions = options, tuple(conditions)
        self.hrf = chosen_hrf(options)
        self.aims = [parse_contrast(text, conditions) for text in options.contrast]
        self.contrasts = self.aims or _default_contrasts(self.conditions, kinds or {})
        self.aims = self.aims or self.contrasts[: len(conditions)]
        self.peaks = np.unique(np.linspace(*options.peak_range, _SHAPE_GRID[0]))
        self.onsets = np.unique(np.linspace(*options.onset_range, _SHAPE_GRID[1]))
        self.shapes = double_gamma(self.peaks[:, None], onset=self.onsets)

    def information(self, runs: Sequence[RunTiming], hrf: HRF) -> FloatArray:
        """An array (runs, response functions, conditions, conditions)."""
        basis, drift = Responses(hrf), self.options.drift
        blocks = [
            InformationBlock(basis, range(k, k + 1), self.options.ar)
            for k in range(hrf.n_functions)
        ]
        return np.array([run_information(blocks, drift, run, self.conditions) for run in runs])

    def usable(self, runs: Sequence[RunTiming], contrasts: Sequence[Contrast]) -> FloatArray:
        """1 where a run (column) has every condition of a contrast (row), else 0."""
        missing = np.array([~np.isin(self.conditions, run.events.trial_type) for run in runs])
        involved = np.array([contrast.weights != 0 for contrast in contrasts])
        return 1.0 - (involved @ missing.T)

    def efficiencies(
        self, runs: Sequence[RunTiming], hrf: HRF, contrasts: Sequence[Contrast]
    ) -> FloatArray:
        """An array (contrasts, response functions), with 0 for what can't be estimated."""
        information, usable = self.information(runs, hrf), self.usable(runs, contrasts)
        weights = np.array([contrast.weights for contrast in contrasts])
        result = np.zeros((len(contrasts), hrf.n_functions))
        for chosen in np.unique(usable, axis=0):
            rows = (usable == chosen).all(axis=1)
            result[rows] = _efficiency(np.tensordot(chosen, information, 1), weights[rows])
        return result

    def filtered(self, runs: Sequence[RunTiming]) -> FloatArray | None:
        """Each contrast's efficiency under the high-pass filter, if the runs allow one."""
        other = copy.copy(self)
        if parse_drift(self.options.drift)[0] != "cosine":
            other.options = replace(self.options, drift=USUAL_FILTER)
        try:
            return other.efficiencies(runs, self.hrf, self.contrasts)[:, 0]
        except InputError:  # its columns outnumber the scans
            return None

    def shares_found(self, runs: Sequence[RunTiming], shapes: HRF) -> FloatArray:
        """(contrasts, shapes): how much of an effect of each true shape the analysis finds."""
        basis, drift = Responses(HRF.stack([self.hrf, shapes])), self.options.drift
        pairs = [range(0, k + 2, k + 1) for k in range(shapes.n_functions)]
        blocks = [InformationBlock(basis, pair, self.options.ar) for pair in pairs]
        joint = np.array([run_information(blocks, drift, run, self.conditions) for run in runs])
        shares = []
        for contrast, usable in zip(self.contrasts, self.usable(runs, self.contrasts), strict=True):
            total, c = np.tensordot(usable, joint, 1), contrast.weights
            scale = np.sqrt(np.maximum(np.diag(total[0])[::2], 1e-18))
            assumed = total[0, ::2, ::2] / np.outer(scale, scale)
            estimator = np.linalg.pinv(assumed, 1e-10, hermitian=True) @ (c / scale) / scale
            shares.append(estimator @ total[:, ::2, 1::2] @ c / (c @ c))
        return np.array(shares)

    def across_shapes(self, runs: Sequence[RunTiming]) -> FloatArray:
        """The A-efficiency of the contrasts aimed at, for each time to peak (row) and onset."""
        each = self.efficiencies(runs, self.shapes, self.aims)
        with np.errstate(divide="ignore"):
            return (1 / np.mean(1 / each, axis=0)).reshape(len(self.peaks), len(self.onsets))


def _default_contrasts(conditions: tuple[str, ...], kinds: Mapping[str, str]) -> list[Contrast]:
    singles = [Contrast(*pair) for pair in zip(conditions, np.eye(len(conditions)), strict=True)]
    groups = defaultdict(list)
    for single in singles:
        groups[kinds.get(single.name)].append(single)
    few = [group for group in groups.values() if len(group) <= _MOST_FOR_PAIRS]
    pairs = [pair for group in few for pair in combinations(group, 2)]
    return singles + [Contrast(f"{a.name} - {b.name}", a.weights - b.weights) for a, b in pairs]


def _efficiency(information: FloatArray, weights: FloatArray) -> FloatArray:
    """1 / c'M⁻c. Unlike a criterion, a contrast may be estimable in a singular model."""
    # Equal scales first, so that a modulation's units don't decide what counts as singular.
    scale = np.sqrt(np.einsum("fii->fi", information))
    scale[scale < 1e-9] = 1.0
    values, vectors = np.linalg.eigh(information / scale[:, :, None] / scale[:, None, :])
    loads = np.einsum("cq,fq,fqk->cfk", weights, 1 / scale, vectors) ** 2
    kept = values > 1e-10
    estimable = (loads * ~kept).sum(axis=2) < 1e-12 * loads.sum(axis=2)
    return estimable / (loads / np.where(kept, values, 1.0)).sum(axis=2)


def required_t(alpha: float, degrees_of_freedom: int) -> float:
    """The effect, in standard errors, that a two-sided t test finds with 80% power."""
    critical = -special.stdtrit(degrees_of_freedom, alpha / 2)
    return optimize.brentq(
        lambda t: np.nan_to_num(special.nctdtr(degrees_of_freedom, t, critical)) - (1 - POWER),
        0.0,
        3 * critical + 3,
    )


def assess(
    analysis: Analysis,
    runs: Sequence[RunTiming],
    random_design: Callable[[], Sequence[RunTiming]] | None,
    options: AssessmentOptions,
) -> Assessment:
    """Judge each contrast; ``random_design`` draws the designs that it is ranked among."""
    contrasts, hrf = analysis.contrasts, analysis.hrf
    fitted = sum(drift_basis(analysis.options.drift, run.frame_times).shape[1] for run in runs)
    n_scans = sum(len(run.frame_times) for run in runs)
    dof = n_scans - fitted - len(analysis.conditions)
    if dof < 1:
        raise InputError(
            f"{n_scans} scans can't fit {len(analysis.conditions)} conditions and {fitted} drift "
            "terms; lengthen the runs or simplify --drift."
        )
    information = analysis.information(runs, hrf)[:, 0]
    usable = analysis.usable(runs, contrasts)
    efficiency = analysis.efficiencies(runs, hrf, contrasts)[:, 0]
    worst = analysis.efficiencies(runs, analysis.shapes, contrasts).min(axis=1)
    found = analysis.shares_found(runs, analysis.shapes).min(axis=1).clip(0, 1)
    filtered = analysis.filtered(runs)
    chance = np.zeros((options.random_designs if random_design else 0, len(contrasts)))
    if random_design is not None:
        for row in chance:
            row[:] = analysis.efficiencies(random_design(), hrf, contrasts)[:, 0]
    innovation = options.noise / np.sqrt(autocovariance(analysis.options.ar)[0])
    margin = required_t(options.alpha, dof) * innovation
    heights = _typical_heights(runs, analysis)

    results = []
    for k, contrast in enumerate(contrasts):
        value, involved = float(efficiency[k]), contrast.weights != 0
        if not usable[k].all():
            left_out = ", ".join(str(run + 1) for run in np.flatnonzero(usable[k] == 0))
            note(f"Run {left_out} lacks a condition of {quoted(contrast.name)}, and is left out.")
        if value == 0:
            note(f"{quoted(contrast.name)} can't be told from the other regressors and the drift.")
            results.append(ContrastAssessment(contrast.name, 0.0, None, None, 0.0, None, None))
            continue
        alone = usable[k] @ np.einsum("rii->ri", information)
        uncorrelated = np.sum(contrast.weights[involved] ** 2 / alone[involved])
        tied = np.isclose(chance[:, k], value, rtol=1e-9, atol=0)
        beaten = np.where(tied, 0.5, chance[:, k] < value)
        effect = float(margin / np.sqrt(value))
        results.append(
            ContrastAssessment(
                name=contrast.name,
                efficiency=value,
                variance_inflation=float(1 / (value * uncorrelated)),
                percentile=100 * float(beaten.mean()) if len(beaten) else None,
                worst_efficiency=float(worst[k]),
                detectable_effect=effect,
                detectable_peak=effect
                * np.average(heights, weights=np.abs(contrast.weights)).item(),
                filtered_efficiency=None if filtered is None else float(filtered[k]),
                mismatched_efficiency=value * float(found[k]) ** 2,
            )
        )
    total = information.sum(axis=0)
    scale = np.sqrt(np.maximum(np.diag(total), 1e-18))
    aims = tuple(contrast.name for contrast in analysis.aims)
    _note_filter_loss([result for result in results if result.name in aims])
    return Assessment(tuple(results), total / np.outer(scale, scale), aims)


def _note_filter_loss(contrasts: Sequence[ContrastAssessment]) -> None:
    losses = {
        c.name: 1 - c.filtered_efficiency / c.efficiency
        for c in contrasts
        if c.filtered_efficiency is not None
    }
    if losses and (most := max(losses.values())) > _FILTER_LOSS:
        note(
            f"A 128 s high-pass filter, as in most analyses, takes {most:.0%} of the efficiency of "
            f"{quoted(max(losses, key=losses.__getitem__))}. If you will filter, design and score "
            f"with --drift {USUAL_FILTER}."
        )


def _typical_heights(runs: Sequence[RunTiming], analysis: Analysis) -> FloatArray:
    """The peak of each condition's response to an event of its median duration."""
    names = np.concatenate([run.events.trial_type for run in runs])
    durations = np.concatenate([run.events.duration for run in runs])
    lags = np.arange(0, analysis.hrf.stop, 0.05)
    return np.array(
        [
            event_response(analysis.hrf, lags, np.median(durations[names == name])).max()
            for name in analysis.conditions
        ]
    )
