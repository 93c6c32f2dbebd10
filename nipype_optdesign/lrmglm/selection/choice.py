"""Which test answers a study's question, and its result."""

from dataclasses import dataclass

import numpy as np

from ...errors import note
from ...model.groups.design import GroupDesign
from ...options.lrmglm import ComparisonOptions
from ...progress import Progress
from ..fit.study import Moments, Study
from .neighbours import swap_test
from .pooling import PooledTest, Resampling, one_sample, pooled_test
from .residuals import residual_flips
from .scores import (
    UnitScores,
    common_shapes,
    joined_scores,
    unit_estimates,
    unit_scores,
    unsigned_shapes,
)

_POPULATION = "The result holds for the population that the subjects were drawn from."
_ROTATED = (
    "With so few subjects the test rests on rotations, and holds for their population only if "
    "subjects vary normally, and about alike."
)


@dataclass(frozen=True)
class Tested:
    """A test, and what may be said of it."""

    test: PooledTest
    pooling: str
    method: str
    scope: str
    population: bool
    #: Under a group model: the units' estimates, and for each part the curves that they scale.
    estimates: tuple[np.ndarray, list[np.ndarray]] | None = None


def run_test(
    study: Study,
    moments: list[Moments],
    design: GroupDesign | None,
    options: ComparisonOptions,
    nprocs: int | None = None,
    progress: Progress | None = None,
) -> Tested:
    """Test every location, under one error rate. ``moments`` are those of the study's parts."""
    between = design is not None and bool(design.question.tested)
    # The mean response to a contrast against rest is the very thing that a test of it asks about.
    unsigned = study.sides.against_rest and not between
    parts = [
        (where, part, own, unsigned_shapes(part) if unsigned else common_shapes(part, own))
        for (where, part), own in zip(study.parts, moments, strict=True)
    ]
    draws = {"n_permutations": options.n_permutations, "seed": options.seed}
    pooling: str = options.pooling if len(study.pairs) else "none"

    def pooled(scores: UnitScores, resampling: Resampling) -> tuple[PooledTest, str]:
        if pooling == "neighbours":
            note(
                "--pooling neighbours needs a test of the mean over enough units to swap, so each "
                "location was tested alone. The default pooling has no such limit."
            )
        pool = pooling == "multiscale"
        test = pooled_test(
            scores,
            study.space,
            resampling,
            alpha=options.alpha,
            pool=pool,
            nprocs=nprocs,
            progress=progress,
        )
        return test, "multiscale" if pool else "none"

    if design is not None:
        each = [unit_estimates(part, own, shapes, between) for _, part, own, shapes in parts]
        rows = joined_scores([(part[0], own) for part, (own, _) in zip(parts, each, strict=True)])
        scores, flips = residual_flips(design, rows, study.missing, alpha=options.alpha, **draws)
        method, scope = ("rotations", _ROTATED) if flips.rotated else ("residuals", _POPULATION)
        estimates = rows.values, [curves for _, curves in each]
        return Tested(*pooled(scores, flips), method, scope, True, estimates)

    scores = joined_scores([(part[0], unit_scores(*part[1:])) for part in parts])
    shapes = [(where, own) for where, *_, own in parts]
    asked = options.units == "subjects"
    plan = one_sample(study, scores, shapes, alpha=options.alpha, population=asked, **draws)
    if options.pooling == "multiscale" or plan.method != "swaps":
        test, pooling = pooled(plan.scores, plan.resampling)
    else:
        test = _neighbours_test(study, scores, options, progress)
    return Tested(test, pooling, plan.method, plan.scope, plan.population)


def _neighbours_test(
    study: Study, scores: UnitScores, options: ComparisonOptions, progress: Progress | None
) -> PooledTest:
    pairs = study.pairs if options.pooling == "neighbours" else study.pairs[:0]
    draws = options.n_permutations, options.seed
    test = swap_test(scores, pairs, *draws, progress)
    core = test.p_values <= options.alpha
    if len(pairs) and core.any():
        core &= swap_test(scores, pairs[:0], *draws).p_values <= options.alpha
    return PooledTest(test.statistic, test.p_values, test.null_maxima, core)
