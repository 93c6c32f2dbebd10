"""The group test: which resampling answers a study's question, and its result."""

from dataclasses import dataclass, replace

import numpy as np

from ...model.groups.design import GroupDesign
from ...model.space import Space
from ...options.lrmglm import ComparisonOptions
from ...progress import Progress
from ..fit.study import Moments, Study
from . import sentences
from .engine import PermutationTest
from .estimates import Estimates, Estimator, joined
from .few import against_noise
from .noise import leak
from .resampling import MIN_FLIPS, Hypothesis, Resampling, residual_weights, rotations

#: Two subjects have one degree of freedom, with which next to nothing can be shown.
MIN_SUBJECTS = 3
#: In the smoothing, a location that responds counts at most so many times as much as a silent one.
MOST_EMPHASIS = 10.0
#: A pilot for a power analysis needs the estimates of no more units.
KEPT_UNITS = 24


@dataclass(frozen=True)
class Selection:
    """A test of every location, and what may be said of it."""

    #: Corrected for ``error_rate``; 1 where too few units have the location.
    p_values: np.ndarray
    #: The evidence, and its largest value in each resample.
    statistic: np.ndarray
    null_maxima: np.ndarray
    #: The significant locations that also pass with no pooling.
    core: np.ndarray
    #: The normal score of the uncorrected p, with the sign of the height where there is one.
    z: np.ndarray
    #: The mean height, or the term's effect on it; NaN for a term with no sign.
    effect: np.ndarray
    standard_error: np.ndarray
    #: How much each unit counts, with a mean of 1.
    weights: np.ndarray
    #: Of the first `KEPT_UNITS`: (units, components, locations), NaN where missing.
    estimates: np.ndarray
    #: How many units have each location.
    n_units: np.ndarray
    #: Each observation's exchangeability block.
    blocks: np.ndarray
    error_rate: str
    pooling: str
    #: "swaps", "residuals", "rotations" or "noise".
    method: str
    #: A sentence on whom the result holds for, and whether that is the population.
    scope: str
    population: bool
    #: Sentences for a methods section, and those that belong in the finding.
    methods: tuple[str, ...]
    remarks: tuple[str, ...]
    #: The smoothing's weights, and the SD that the noise within runs gives the mean height.
    emphasis: np.ndarray | None = None
    noise: np.ndarray | None = None


@dataclass(frozen=True)
class Settings:
    """What a user chooses of the test. Only `Selection.core` and remarks depend on ``alpha``."""

    alpha: float = 0.05
    error_rate: str = "fwe"
    pooling: str = "multiscale"
    n_permutations: int = 1024
    seed: int = 0
    nprocs: int | None = None
    progress: Progress | None = None


def run_test(
    study: Study,
    moments: list[Moments],
    design: GroupDesign | None,
    options: ComparisonOptions,
    nprocs: int | None = None,
    progress: Progress | None = None,
) -> Selection:
    """Test every location, under one error rate. ``moments`` are those of the study's parts."""
    chosen = options.alpha, options.error_rate, options.pooling, options.n_permutations
    settings = Settings(*chosen, options.seed, nprocs, progress)
    between, shared = bool(design and design.question.tested), options.hrf_model != "separate"
    count, kind = len(study.units), study.unit_kind
    insisted = options.units == "subjects" and count >= MIN_SUBJECTS
    flipped = bool(design) or insisted or 2 ** (count - 1) >= MIN_FLIPS
    estimators = [
        Estimator(part, own, shared, flipped)
        for (_, part), own in zip(study.parts, moments, strict=True)
    ]
    masks = [where for where, _ in study.parts]
    estimates = joined([(x, own(between)) for x, own in zip(masks, estimators, strict=True)])
    emphasis = _emphasis(study.space, estimates.energy) if options.pooling == "multiscale" else None
    noise = estimates.noise
    if flipped:
        bias = np.zeros(study.size)
        for where, own in zip(masks, [] if between else estimators, strict=False):
            bias[where] = leak(own, estimates.energy[where])
        flips = Flips(estimates.values, estimates.weights, noise, design)
        del estimates  # In a large study they would take two fifths of the memory.
        result = flips.test(study.space, settings, kind, emphasis, bias)
    else:
        result = _noise_test(study, estimators[0], estimates, settings, emphasis)
    methods = (*sentences.estimation(study, shared), *result.methods)
    return replace(result, methods=methods, emphasis=emphasis, noise=noise)


class Flips:
    """A test of ``values``, (units, components, locations), smoothed in units of ``scale``."""

    def __init__(
        self,
        values: np.ndarray,
        weights: np.ndarray,
        scale: np.ndarray | float,
        design: GroupDesign | None,
    ) -> None:
        if design and design.question.tested:
            weights = residual_weights(design, weights, values[:, 0] / np.asarray(scale, "f"))
        self.weights, self.design, self.kept = weights, design, values[:KEPT_UNITS].copy()
        self.hypothesis = Hypothesis.of(design, weights)
        self.n_units = np.count_nonzero(~np.isnan(values[:, 0]), axis=0)
        self.effect, self.error = self.hypothesis.effect(values[:, 0])
        self.residuals, self.testable = self.hypothesis.residuals(values, scale)

    def test(
        self,
        space: Space,
        settings: Settings,
        kind: str = "subjects",
        emphasis: np.ndarray | None = None,
        bias: np.ndarray | None = None,
    ) -> Selection:
        """Run it, once. ``bias`` is the SD of an error that all units may share, in that scale."""
        resampling = self.hypothesis.resampling(settings.n_permutations, settings.seed)
        method = "rotations" if resampling.rotated else "residuals" if self.design else "swaps"
        allowance, count, testable = None, len(self.weights), self.testable
        if bias is not None and bias.any():
            gain = resampling.directions[0, 0] @ (self.hypothesis.combine @ np.ones(count))
            allowance = (2 * abs(gain) * bias).astype(np.float32)
        rest = space, settings, method, kind, emphasis, allowance
        result = _resampled(self.residuals, resampling, *rest)
        return replace(
            result,
            p_values=np.where(testable, result.p_values, 1.0),
            core=result.core & testable,
            z=np.where(testable, result.z, np.nan),
            effect=np.where(testable, self.effect, np.nan),
            standard_error=np.where(testable, self.error, np.nan),
            weights=self.weights,
            estimates=self.kept,
            n_units=self.n_units,
            blocks=self.hypothesis.block,
            methods=(*sentences.coverage(self.n_units, count, space, kind), *result.methods),
        )


def _noise_test(
    study: Study,
    estimator: Estimator,
    estimates: Estimates,
    settings: Settings,
    emphasis: np.ndarray | None,
) -> Selection:
    """Too few units to flip are held against the noise within their runs: fixed effects."""
    mean, rows, variation = against_noise(study, estimator.weights, estimates)
    resampling = rotations(
        len(rows), len(estimates.covariance), settings.n_permutations, settings.seed
    )
    rest = resampling, study.space, settings, "noise", study.unit_kind, emphasis
    result = _resampled(rows + variation, *rest)
    if variation.any():
        found = np.count_nonzero(result.p_values <= settings.alpha)
        without = np.count_nonzero(_resampled(rows, *rest).p_values <= settings.alpha)
        result = replace(
            result,
            methods=(*result.methods, sentences.VARIATION),
            remarks=(
                *result.remarks,
                *sentences.allowance(int(found), int(without), study.space, False),
            ),
        )
    return replace(
        result,
        z=np.copysign(result.z, mean),
        effect=mean,
        standard_error=estimates.noise,
        weights=estimates.weights,
        estimates=estimates.values,
        n_units=np.count_nonzero(~study.missing, axis=0),
        blocks=np.arange(len(study.units)),
    )


def _resampled(
    residuals: np.ndarray,
    resampling: Resampling,
    space: Space,
    settings: Settings,
    method: str,
    kind: str,
    emphasis: np.ndarray | None,
    allowance: np.ndarray | None = None,
) -> Selection:
    """Return all that the engine knows; the caller adds the units' own values."""
    test = PermutationTest(
        residuals, space, resampling, settings.pooling, settings.nprocs, settings.progress, emphasis
    )
    outcome, alpha = test.outcome(settings.error_rate, allowance), settings.alpha
    count, unknown = len(resampling.directions), np.empty(0)
    scope = sentences.scope(method, kind)
    emphasised = emphasis is not None and bool(np.ptp(emphasis))
    remarks = sentences.unreachable(count, alpha, kind) if settings.error_rate == "fwe" else ()
    if allowance is not None:
        found, without = (
            np.sum(test.single_step(test.sums, x) <= alpha) for x in (allowance, None)
        )
        remarks += sentences.allowance(int(found), int(without), space, True)
    return Selection(
        p_values=outcome.p_values,
        statistic=outcome.statistic,
        null_maxima=outcome.null_maxima,
        core=(outcome.p_values <= alpha) & (outcome.p_alone <= alpha),
        z=outcome.z,
        effect=unknown,
        standard_error=unknown,
        weights=unknown,
        estimates=unknown,
        n_units=unknown,
        blocks=unknown,
        error_rate=settings.error_rate,
        pooling=test.pooling,
        method=method,
        scope=scope,
        population=kind == "subjects" and method != "noise",
        methods=(
            *[sentences.LEAK] * (allowance is not None),
            sentences.pooling(test.pooling, space, emphasised),
            sentences.correction(settings.error_rate, alpha, method, count, space, kind),
            scope,
        ),
        remarks=remarks,
    )


def _emphasis(space: Space, energy: np.ndarray) -> np.ndarray:
    """Weigh the smoothing towards locations that respond to the task, whatever the contrast.

    A difference mostly lies where there is a response, and so it is not diluted by the rest.
    """
    if not (energy.any() and len(space.pairs)):
        return np.ones(space.size, dtype=np.float32)
    local, total = space.smooth(np.array([energy, np.ones(space.size)], dtype=np.float32), 5.0)
    local /= total
    return np.asarray(
        np.sqrt(local / (2 * np.quantile(local, 0.25) + 1e-30)).clip(1, MOST_EMPHASIS)
    )
