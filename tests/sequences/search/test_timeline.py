"""The search in continuous time, against exact scores and exhaustive enumeration."""

import itertools

import numpy as np
import pytest
from support.experiments import JITTERED, QUICK, random_request
from support.structures import structured_request

from nipype_optdesign import generate
from nipype_optdesign.errors import InputError
from nipype_optdesign.options.sequences import GenerateOptions
from nipype_optdesign.sequences import build_criterion
from nipype_optdesign.sequences.criteria.information import information
from nipype_optdesign.sequences.experiment.designs import distinct_runs
from nipype_optdesign.sequences.experiment.planning import plan_experiment
from nipype_optdesign.sequences.search.annealing import WalkSettings
from nipype_optdesign.sequences.search.timeline.draft import DraftSpace
from nipype_optdesign.sequences.search.timeline.space import TimelineSpace


def prepared(request):
    options = GenerateOptions.create(**request)
    experiment = plan_experiment(options)
    return experiment, build_criterion(options, experiment.trials.regressors, tr=options.tr)


@pytest.mark.parametrize(("kind", "steps"), [(TimelineSpace, 3000), (DraftSpace, 30)])
@pytest.mark.parametrize(
    "model",
    [
        {},
        {"optimality": "D", "ar": (0.4, -0.2, 0.1), "drift": "cosine:60", "hrf": "glover"},
        {"ar_range": (0, 0.4), "drift": "none"},
        {"objective": "estimation", "lag_spacing": 8},
        {"objective": "maximin", "peak_range": (6, 6.1), "onset_range": (0, 0.1), "parts": None},
    ],
)
def test_value_after_many_moves_is_the_exact_one(kind, steps, model):
    rng, checked = np.random.default_rng(len(model)), 0
    while checked < 8:
        try:
            draw = structured_request if checked % 2 else random_request
            experiment, criterion = prepared(draw(rng) | model)
        except InputError:
            continue
        plan, space = criterion.plan, kind(experiment)
        plan = plan.with_scenarios(map(plan.scenario, rng.integers(len(plan), size=3)))
        space.focus(plan)
        start = space.start(rng)
        walk = space.walk(
            start, WalkSettings(steps, 0.2, 0.01, seed=checked), np.zeros(1, dtype=np.int64)
        )
        assert distinct_runs(walk.design) != distinct_runs(start)
        assert walk.best_value >= walk.value > 0 and experiment.allows(walk.design)
        for design, value in ((walk.design, walk.value), (walk.best, walk.best_value)):
            exact = plan.values(information(plan, space.runs(design), criterion.conditions)).min()
            weight = experiment.extras.balancing[1]
            balance = max(experiment.balance(design), 1e-12)
            assert value == pytest.approx(exact ** (1 - weight) * balance**weight, rel=1e-6)
        checked += 1


@pytest.mark.parametrize("draft", [False, True])
def test_finds_the_best_of_all_designs_of_a_tiny_experiment(draft):
    request = JITTERED | {"counts": (3, 2), "duration": (1, 2), "gap": (2, 10), "max_repeats": 2}
    experiment, criterion = prepared(request)
    (run,) = experiment.random(np.random.default_rng(0))
    designs = [
        (
            run._replace(
                codes=np.array(order), entries=np.array(order), gaps=np.array([0, *gaps])[:, None]
            ),
        )
        for order in set(itertools.permutations((1, 1, 1, 2, 2)))
        for gaps in itertools.permutations(run.gaps[1:, 0])
    ]
    values = [criterion.score(experiment.runs(d)) for d in designs if experiment.allows(d)]
    found = generate(**request, draft=draft, effort=1 + draft, random_designs=0)
    assert found.value == pytest.approx(max(score.value for score in values))


def test_seed_fixes_the_design_on_any_number_of_cores():
    def onsets(**options):
        design = generate(**JITTERED | QUICK | {"runs": 2, "effort": 0.05} | options)
        return [(run.onset.tolist(), run.trial_type.tolist()) for run in design.events]

    assert onsets(nprocs=1) == onsets(nprocs=3) != onsets(seed=1)
    assert onsets(nprocs=1, draft=True) == onsets(nprocs=3, draft=True)


def test_free_gaps_and_counterbalancing_each_do_what_they_are_for():
    request = JITTERED | QUICK | {"counts": 20, "contrast": "A - B", "effort": 0.2}
    plain = generate(**request)
    assert generate(**request, gap_spread="free").value > plain.value
    balanced = generate(**request, counterbalance=1)
    assert balanced.counterbalance_scores[0] > 0.9 > plain.counterbalance_scores[0]
    assert balanced.value < plain.value and balanced.warning is None


def test_stopping_early_gives_a_valid_design_and_says_so():
    def interrupt(stage, fraction):
        if fraction > 0.1:
            raise KeyboardInterrupt

    for stop in ({"progress": interrupt}, {"time_limit": 0.05, "effort": 1000}):
        design = generate(**JITTERED | QUICK | stop)
        assert design.value > 0 and len(design.events[0]) == 20
        assert "cut short" in design.notes[-1]
