import itertools
import os
import signal
from dataclasses import replace

import numpy as np
import pytest
from support.dense_criteria import Dense
from support.slot_problems import (
    NARROW,
    criterion_for,
    random_labels,
    score_of,
    with_made_up_references,
)

from nipype_optdesign.errors import InputError, InputNote
from nipype_optdesign.options.criteria import CriterionOptions, SearchOptions
from nipype_optdesign.sequences import (
    Criterion,
    Rules,
    SlotLayout,
    build_criterion,
    calibrate,
    search_slots,
)
from nipype_optdesign.sequences.criteria import criterion as criterion_module
from nipype_optdesign.sequences.criteria.bases import Lags
from nipype_optdesign.sequences.criteria.information import information
from nipype_optdesign.sequences.criteria.plan import (
    InformationBlock,
    ParameterView,
    ScoringPlan,
    Term,
)
from nipype_optdesign.sequences.search.annealing import WalkSettings
from nipype_optdesign.sequences.search.budget import Budget
from nipype_optdesign.sequences.search.slots.space import SlotSpace

GO = np.zeros(1, dtype=np.int64)
QUICK = SearchOptions(effort=0.02, nprocs=1)
LAYOUTS = {
    "plain": (SlotLayout(70, 4, 2), {}),
    "fast": (SlotLayout(130, 2, 0.3), {"ar": (0.5, -0.2), "optimality": "D"}),
    "runs": (SlotLayout(60, 3, 2, 2, (0, 5.5), lead_in=1, n_scans=95), {"drift": "cosine:64"}),
    "shifts": (SlotLayout(80, 2.5, 2.5, shifts=(0, 1.25)), {"contrast": "A - B", "ar": 0}),
    "ar range": (SlotLayout(70, 2, 1, n_scans=135), {"ar_range": (0.1, 0.3), "optimality": "A"}),
}


def focused(objective, name, rules=None, cyclic=False):
    layout, options = LAYOUTS[name]
    if objective == "pairwise" and "contrast" in options:
        options = {**options, "contrast": ("A", "B")}  # it compares the contrasts with each other
    criterion = with_made_up_references(criterion_for(objective, 2, layout, **NARROW, **options))
    plan = criterion.surrogate() or criterion.plan
    plan = plan.with_scenarios(map(plan.scenario, range(0, len(plan), -(-len(plan) // 5))))
    space = SlotSpace(layout, "AB", rules, cyclic)
    space.focus(plan)
    return space, lambda design: plan.values(information(plan, space.runs(design), "AB")).min()


@pytest.mark.parametrize("name", LAYOUTS)
@pytest.mark.parametrize("objective", criterion_module.CRITERIA)
def test_the_incremental_value_stays_equal_to_the_one_from_scratch(objective, name):
    space, exact = focused(objective, name, cyclic=name == "plain")
    start = space.start(np.random.default_rng(1))
    walk = space.walk(start, WalkSettings(400, 0.2, 0.02, 3), GO)
    assert (walk.design != start).mean() > 0.1
    assert walk.value == pytest.approx(exact(walk.design), rel=1e-8)
    assert walk.best_value == pytest.approx(exact(walk.best), rel=1e-8)
    assert walk.best_value >= max(walk.value, exact(start)) > 0


@pytest.mark.parametrize("name", LAYOUTS)
@pytest.mark.parametrize("objective", ["detection", "maximin", "amplitude"])
def test_the_screen_rejects_no_move_that_would_be_accepted(objective, name):
    space, _ = focused(objective, name)
    start, leg = space.start(np.random.default_rng(2)), WalkSettings(4000, 0.01, 1e-3, 5)
    assert space.screened
    screened = space.walk(start, leg, GO)
    space.screened = False
    np.testing.assert_array_equal(space.walk(start, leg, GO).design, screened.design)


def test_values_below_a_floor_are_zero_and_the_others_exact():
    space, exact = focused("maximin", "plain")
    designs = [space.start(np.random.default_rng(seed)) for seed in range(6)]
    values = np.array([exact(design) for design in designs])
    least = float(np.median(values))
    np.testing.assert_allclose(space.values(designs, least), values * (values > least))


@pytest.fixture(scope="module")
def every():
    """Each of the 2^9 and 3^6 designs, by the dense formulas."""
    rows = {q: itertools.product(range(q + 1), repeat=n) for q, n in ((1, 9), (2, 6))}
    return {
        q: [Dense(row, q, 8, 4, 4) for row in rows[q] if len(set(row) - {0}) == q] for q in rows
    }


class TestAgainstExhaustiveSearch:
    @pytest.mark.parametrize(("q", "n", "optimality"), [(1, 9, "A"), (2, 6, "A"), (2, 6, "D")])
    def test_detection(self, every, q, n, optimality):
        layout = SlotLayout(n, 8, 4)
        criterion = criterion_for("detection", q, layout, optimality=optimality)
        found = search_slots(criterion, layout, replace(QUICK, effort=0.2))
        assert found.value == pytest.approx(max(d.detection(optimality) for d in every[q]))

    def test_the_genetic_algorithm(self, every):
        layout, options = SlotLayout(9, 8, 4), SearchOptions(search="genetic", nprocs=1)
        found = search_slots(criterion_for("detection", 1, layout), layout, options)
        assert found.value == pytest.approx(max(d.detection() for d in every[1]))

    def test_estimation(self, every):
        layout = SlotLayout(9, 8, 4)
        sound = [d for d in every[1] if np.linalg.cond(d.information) < 1e9]
        found = search_slots(
            criterion_for("estimation", 1, layout), layout, replace(QUICK, effort=0.2)
        )
        assert found.value == pytest.approx(max(d.estimation() for d in sound))

    def test_amplitude_and_its_references(self, every):
        layout = SlotLayout(9, 8, 4)
        ratios = [*np.arange(-2, 2.1, 0.5), np.inf]
        values = np.array([[d.amplitude([ratio]) for ratio in ratios] for d in every[1]])
        criterion = criterion_for("amplitude", 1, layout)
        found = search_slots(criterion, layout, replace(QUICK, effort=0.2))
        np.testing.assert_allclose(criterion.references[0].values, values.max(axis=0), rtol=1e-4)
        assert found.value == pytest.approx(
            (values / values.max(axis=0)).min(axis=1).max(), rel=1e-4
        )

    def test_maximin_and_maximin_efficient(self):
        layout, shapes = SlotLayout(5, 8, 2), {"peak_range": (6, 6.1), "onset_range": (1, 1)}
        designs = list(itertools.product(range(3), repeat=5))
        relative = criterion_for("maximin-efficient", 2, layout, **shapes)
        # With references of 1, and zero amplitudes included, these are the plain efficiencies.
        local = relative.reference_problems()[0]
        values = np.array([score_of(local, layout, design).values for design in designs])
        options = replace(QUICK, effort=0.2)
        found = search_slots(criterion_for("maximin", 2, layout, **shapes), layout, options)
        assert found.value == pytest.approx(values.min(axis=1).max())
        found = search_slots(relative, layout, options)
        assert found.value == pytest.approx((values / values.max(axis=0)).min(axis=1).max())

    def test_under_rules(self):
        layout, rules = SlotLayout(7, 8, 4), Rules(2, 7, (3, 2), max_repeats=2, counterbalance=1)
        criterion = criterion_for("detection", 2, layout)
        rows = [np.array(row) for row in set(itertools.permutations([0, 0, 1, 1, 1, 2, 2]))]
        goals = [
            rules.goal(Dense(row, 2, 8, 4, 4).detection(), row)
            for row in filter(rules.allows, rows)
        ]
        found = search_slots(criterion, layout, replace(QUICK, effort=0.2), rules=rules)
        assert rules.goal(found.value, found.design[0]) == pytest.approx(max(goals))


def test_a_short_search_beats_the_published_design_for_estimation():
    layout = SlotLayout(255, 2, 2)
    found = search_slots(criterion_for("estimation", 1, layout), layout, replace(QUICK, effort=0.1))
    assert found.value > 60.6687
    assert found.value == pytest.approx(Dense(found.design, 1, 2, 2, 2).estimation())


def test_at_fast_sampling_the_value_is_exact_and_beats_the_published_one():
    layout = SlotLayout(255, 2, 0.1)
    criterion = criterion_for("estimation", 1, layout)
    found = search_slots(criterion, layout, replace(QUICK, effort=0.15))
    assert found.score.details["subsampled"]
    assert found.value == score_of(criterion, layout, found.design).value == found.history[-1][2]
    assert found.value > 62.9524


def test_a_short_search_beats_the_published_maximin_design():
    layout = SlotLayout(255, 4, 2)
    found = search_slots(criterion_for("maximin", 1, layout), layout, replace(QUICK, effort=0.1))
    at = found.score.details["worst_case"]
    wanted = Dense(found.design, 1, 4, 2, 2).nonlinear([1], at["peak"], at["onset"])
    assert found.value == pytest.approx(wanted, rel=1e-5)
    assert found.value > 75.67


@pytest.mark.parametrize("search", ["anneal", "genetic"])
def test_the_seed_fixes_the_result_on_any_number_of_threads(search):
    layout = SlotLayout(60, 4, 2)
    criterion = criterion_for("maximin", 2, layout, **NARROW)
    one, three, other = (
        search_slots(criterion, layout, replace(QUICK, search=search, seed=seed, nprocs=n)).design
        for seed, n in ((4, 1), (4, 3), (5, 1))
    )
    np.testing.assert_array_equal(one, three)
    assert (one != other).any()


@pytest.mark.parametrize("search", ["anneal", "genetic"])
def test_every_run_obeys_the_rules_and_differs_from_the_others(search):
    layout, rules = SlotLayout(40, 4, 2, n_runs=3), Rules(3, 40, (9, 10, 11), 2, ((1, 2),))
    criterion = criterion_for("detection", 3, layout)
    design = search_slots(criterion, layout, replace(QUICK, search=search), rules=rules).design
    assert all(map(rules.allows, design))
    assert len(np.unique(design, axis=0)) == 3


@pytest.mark.parametrize("search", ["anneal", "genetic"])
def test_a_cyclic_design_rotates_its_conditions_and_shifted_runs_repeat_it(search):
    layout = SlotLayout(50, 2.5, 2.5, shifts=(0, 1.25))
    options = replace(QUICK, cyclic=True, search=search)
    first, second = search_slots(criterion_for("detection", 3, layout), layout, options).design
    np.testing.assert_array_equal(first, second)
    np.testing.assert_array_equal(first[17:], np.array([0, 2, 3, 1])[first[:-17]])


def test_the_reduced_space_reports_the_whole_worst_case_and_kaos_bound():
    layout = SlotLayout(60, 4, 2)
    criterion = criterion_for("maximin", 2, layout, **NARROW)
    found = search_slots(criterion, layout, replace(QUICK, parameter_space="reduced"))
    values = score_of(criterion, layout, found.design).values.reshape(-1, 20)
    first, second = np.abs(criterion.directions.T)
    assert found.value == values.min()
    bound = values.min() / values[:, first > second - 1e-9].min()
    assert found.score.details["reduced_space_bound"] == pytest.approx(bound)
    with pytest.warns(InputNote, match="for the maximin objectives"):
        criterion = criterion_for("detection", 2, layout)
        search_slots(criterion, layout, replace(QUICK, parameter_space="reduced"))


def test_past_three_conditions_the_search_sees_the_worst_amplitudes_between_its_samples():
    layout = SlotLayout(80, 4, 2)
    criterion = criterion_for("maximin", 4, layout, peak_range=(6, 6), onset_range=(0, 0))
    found = search_slots(criterion, layout, replace(QUICK, effort=0.01))
    assert found.history[-1][2] == pytest.approx(found.value, rel=1e-6)
    assert found.value > 1.1 * score_of(criterion, layout, random_labels(4, layout)).value


class TestStoppingEarly:
    layout = SlotLayout(100, 4, 2)
    endless = SearchOptions(effort=10_000, nprocs=2)

    def search(self, options, progress=None):
        criterion = criterion_for("detection", 2, self.layout)
        found = search_slots(criterion, self.layout, options, progress=progress)
        assert found.value == pytest.approx(Dense(found.design, 2, 4, 2, 2).detection())
        assert found.value == pytest.approx(max(value for *_, value in found.history))
        return found

    @pytest.mark.parametrize("search", ["anneal", "genetic"])
    @pytest.mark.parametrize("seconds", [1e-6, 0.2])
    def test_a_time_limit_returns_the_best_so_far(self, search, seconds):
        options = replace(self.endless, time_limit=seconds, search=search)
        assert self.search(options).stopped == "time limit"

    @pytest.mark.parametrize("search", ["anneal", "genetic"])
    def test_ctrl_c_returns_the_best_so_far(self, search):
        def interrupt(stage, fraction):
            if fraction == 0:
                os.kill(os.getpid(), signal.SIGINT)

        before = signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            found = self.search(replace(self.endless, search=search), interrupt)
            assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
        finally:
            signal.signal(signal.SIGINT, before)
        assert found.stopped == "interrupt"

    def test_an_unhurried_search_reports_rising_progress(self):
        seen = []
        found = self.search(replace(QUICK, time_limit=1e6), lambda _, done: seen.append(done))
        assert found.stopped is None
        assert seen == sorted(seen) and (seen[0], seen[-1]) == (0, 1)

    def test_references_that_were_cut_short_are_noted_and_not_kept(self):
        layout = SlotLayout(11, 8, 4)
        hurried, thorough = (criterion_for("amplitude", 1, layout) for _ in range(2))
        with pytest.warns(InputNote, match="too high"):
            calibrate(hurried, layout, Budget(1, 1e-6))
        calibrate(thorough, layout, Budget(1))
        assert (thorough.references[0].values > hurried.references[0].values).any()


def test_too_few_scans_are_refused_before_any_search():
    layout = SlotLayout(12, 4, 2)
    with pytest.raises(InputError, match="needs 34 parameters"):
        search_slots(criterion_for("estimation", 2, layout), layout)


def test_a_new_criterion_is_one_small_class(monkeypatch):
    monkeypatch.setitem(criterion_module.CRITERIA, "peak", None)

    class Peak(Criterion, name="peak"):
        def build(self):
            block = InformationBlock(Lags(2.0), range(2, 4), self.options.ar)
            return ScoringPlan.of(
                [(Term(block, ParameterView(2), 1.0),)], self.options.drift, self.determinant
            )

    layout = SlotLayout(8, 4, 2)
    criterion = build_criterion(CriterionOptions(), ["A"], tr=2, objective="peak")
    blocks = [
        Dense(row, 1, 4, 2, 2).information[2:4, 2:4] for row in itertools.product((0, 1), repeat=8)
    ]
    best = max(2 / np.trace(np.linalg.inv(m)) for m in blocks if np.linalg.det(m) > 1e-9)
    assert search_slots(criterion, layout, replace(QUICK, effort=0.2)).value == pytest.approx(best)
