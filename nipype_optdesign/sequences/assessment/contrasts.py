"""What a design gives each contrast: under its own criterion's model, and as it is analysed."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ...errors import InputError, note, quoted
from ...model import Contrast, drift_basis
from ...model.arrays import FloatArray
from ...model.noise.autoregressive import autocovariance
from ...model.regressors import event_response
from ...options.sequences import AssessmentOptions
from ..criteria import Criterion, Latency, Pairwise
from ..criteria.information import RunTiming
from .analysis import USUAL_FILTER, Analysis
from .remedies import Remedy, best_remedy

POWER = 0.8
#: The share of an efficiency that the analysis's filter may take without a word.
_FILTER_LOSS = 0.1
#: From this inflation of its variance on, overlap has doubled a contrast's standard error.
_MUCH_OVERLAP = 4.0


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
    #: The efficiency in our default analysis: under that filter, with one response that all
    #: conditions share and that is learned from the data.
    analysed_efficiency: float | None = None


@dataclass(frozen=True)
class Overlap:
    """A contrast that can hardly be told from its neighbours."""

    contrast: str
    #: Its variance as analysed, over that with no overlap. None if it is infinite.
    inflation: float | None
    #: The other regressor that it leans on most. None if none stands out.
    neighbour: str | None
    remedy: Remedy | None


@dataclass(frozen=True, eq=False)
class Assessment:
    """A design's contrasts, with what lies behind their figures."""

    contrasts: tuple[ContrastAssessment, ...]
    #: Between regressors, after whitening and removing drift.
    correlation: FloatArray
    #: The names of the contrasts that the design is meant for.
    aims: tuple[str, ...]
    overlap: Overlap | None = None
    #: The largest share of an aim's efficiency that the analysis's filter takes, if that is much.
    filter_loss: float | None = None
    #: For pairs and for latency, the percentage of random designs with a lower objective.
    percentile: float | None = None
    #: For pairs, the weakest one's efficiency as analysed.
    pair_efficiency: float | None = None

    @property
    def weakest(self) -> ContrastAssessment:
        """The least efficient of the aims."""
        return min((c for c in self.contrasts if c.name in self.aims), key=lambda c: c.efficiency)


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
    criterion: Criterion | None = None,
) -> Assessment:
    """Judge each contrast; ``random_design`` draws the designs that it is ranked among.

    A ``criterion`` that is not about these contrasts' heights is ranked as well.
    """
    criterion = criterion if isinstance(criterion, Pairwise | Latency) else None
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
    filtered = analysed = overlap = percentile = pair = None
    score = criterion and criterion.score(runs)
    with suppress(InputError):  # the filter's columns may outnumber the scans
        usual = analysis.filtered()
        filtered = usual.efficiencies(runs, hrf, contrasts)[:, 0]
        analysed = usual.shared(runs, contrasts)
        if score and "weakest_pair" in score.details:
            named = {contrast.name: contrast.weights for contrast in analysis.aims}
            first, second = (named[name] for name in score.details["weakest_pair"])
            pair = float(usual.shared(runs, [Contrast("", first - second)])[0])
        elif not isinstance(criterion, Pairwise):
            overlap = find_overlap(usual, runs)
    chance = np.zeros((options.random_designs if random_design else 0, len(contrasts) + 1))
    if random_design is not None:
        for row in chance:
            row[:-1] = analysis.efficiencies(other := random_design(), hrf, contrasts)[:, 0]
            row[-1] = criterion.score(other).value if criterion else 0.0
    if score:
        percentile = _percentile(score.value, chance[:, -1])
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
        effect = float(margin / np.sqrt(value))
        results.append(
            ContrastAssessment(
                name=contrast.name,
                efficiency=value,
                variance_inflation=float(1 / (value * uncorrelated)),
                percentile=_percentile(value, chance[:, k]),
                worst_efficiency=float(worst[k]),
                detectable_effect=effect,
                detectable_peak=effect
                * np.average(heights, weights=np.abs(contrast.weights)).item(),
                filtered_efficiency=None if filtered is None else float(filtered[k]),
                mismatched_efficiency=value * float(found[k]) ** 2,
                analysed_efficiency=None if analysed is None else float(analysed[k]),
            )
        )
    total = information.sum(axis=0)
    scale = np.sqrt(np.maximum(np.diag(total), 1e-18))
    aims = tuple(contrast.name for contrast in analysis.aims)
    loss = _filter_loss([result for result in results if result.name in aims])
    correlation = total / np.outer(scale, scale)
    return Assessment(tuple(results), correlation, aims, overlap, loss, percentile, pair)


def _percentile(value: float, chance: FloatArray) -> float | None:
    beaten = np.where(np.isclose(chance, value, rtol=1e-9, atol=0), 0.5, chance < value)
    return 100 * float(beaten.mean()) if len(chance) else None


def find_overlap(analysis: Analysis, runs: Sequence[RunTiming]) -> Overlap | None:
    """The aim whose variance its neighbours inflate most, if that is much, and what would help."""
    weights = np.array([contrast.weights for contrast in analysis.aims])
    information = analysis.information(runs, analysis.hrf)[:, 0]
    usable = analysis.usable(runs, analysis.aims)
    alone = np.maximum(usable @ np.einsum("rii->ri", information), 1e-18)
    ideal = (weights**2 / alone).sum(axis=1)
    for k, row in enumerate(weights):
        # Conditions that alternate help each other, and neighbours can take that away too.
        own = np.tensordot(usable[k], information[:, row != 0][:, :, row != 0], 1)
        ideal[k] = min(ideal[k], row[row != 0] @ np.linalg.pinv(own) @ row[row != 0] or np.inf)
    kept = analysis.shared(runs, analysis.aims) * ideal
    # A contrast that no run has, or that the drift alone takes, has another cause.
    kept[((weights != 0) & (alone < 1e-9)).any(axis=1)] = 1
    if kept[worst := int(kept.argmin())] > 1 / _MUCH_OVERLAP:
        return None
    contrast, scale = analysis.aims[worst], np.sqrt(alone[worst])
    correlation = np.tensordot(usable[worst], information, 1) / np.outer(scale, scale)
    leans = np.abs(np.linalg.solve(correlation + 1e-6 * np.eye(len(scale)), weights[worst] / scale))
    outside = np.where(weights[worst] == 0, leans, 0)
    return Overlap(
        contrast.name,
        float(1 / kept[worst]) if kept[worst] else None,
        analysis.conditions[outside.argmax()] if outside.max() > leans.max() / 4 else None,
        best_remedy(runs, analysis.parts, lambda other: analysis.shared(other, [contrast])[0]),
    )


def _filter_loss(contrasts: Sequence[ContrastAssessment]) -> float | None:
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
        return most
    return None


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
