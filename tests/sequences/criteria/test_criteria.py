import itertools
import typing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.dense_criteria import Dense
from support.slot_problems import (
    NARROW,
    criterion_for,
    random_labels,
    score_of,
    with_made_up_references,
)

from nipype_optdesign.errors import InputError
from nipype_optdesign.model import Events, regressors, residual_maker
from nipype_optdesign.options.criteria import CriterionOptions, Objective
from nipype_optdesign.sequences import Run, SlotLayout, block_sequence, build_criterion
from nipype_optdesign.sequences.criteria.criterion import CRITERIA
from nipype_optdesign.sequences.criteria.information import information

PUBLISHED = Path(__file__).parents[3] / "data" / "published"
TABLE = pd.read_csv(PUBLISHED / "alghamdi2019_m_sequence_estimation.tsv", sep="\t")
DIFFERENCES = {"contrast": ("A - B", "B - C")}, [[1, -1, 0], [0, 1, -1]]
MODELS = [
    pytest.param(optimality, options, rows, id=f"{optimality}-{'contrasts' if rows else 'all'}")
    for optimality in "AD"
    for options, rows in [({}, None), DIFFERENCES]
]


@pytest.mark.parametrize(("q", "isi", "tr", "printed"), list(TABLE.itertuples(index=False)))
def test_estimation_gives_alghamdis_values_for_m_sequences(q, isi, tr, printed):
    sequences = pd.read_csv(PUBLISHED / "alghamdi2019_m_sequences.tsv", sep="\t", dtype=str)
    labels = [int(digit) for digit in sequences.sequence[q - 1]]
    layout = SlotLayout(len(labels), isi, tr)
    value = score_of(criterion_for("estimation", q, layout), layout, labels).value
    assert value == pytest.approx(printed, abs=5.1e-5)


def test_detection_of_blocks_of_four():
    layout = SlotLayout(242, 4, 2)
    labels = np.resize([1] * 4 + [2] * 4 + [0] * 4, 242)
    value = score_of(criterion_for("detection", 2, layout), layout, labels).value
    assert value == pytest.approx(68.7, abs=0.05)


@pytest.mark.parametrize(("optimality", "options", "rows"), MODELS)
@pytest.mark.parametrize(
    ("layout", "step", "ar"),
    [
        (SlotLayout(90, 4, 2), 2, (0.3,)),
        (SlotLayout(110, 3, 2, n_runs=2), 1, (0.5, -0.2, 0.1)),
        (SlotLayout(120, 2.5, 2.5, shifts=(0, 1.25)), 1.25, (0.0,)),
    ],
    ids=["plain", "two runs", "shifted runs"],
)
def test_every_criterion_equals_its_dense_formula(layout, step, ar, optimality, options, rows):
    labels = random_labels(3, layout)
    shown = np.broadcast_to(labels, (layout.n_runs, layout.n_slots))
    dense = Dense(shown, 3, layout.isi, layout.tr, step, ar, layout.shifts)
    options = {**options, "optimality": optimality, "ar": ar}

    def scored(objective, **more):
        criterion = criterion_for(objective, 3, layout, **options, **more)
        criterion = (criterion.reference_problems() or [criterion])[0]
        return criterion, score_of(criterion, layout, labels)

    assert scored("detection")[1].value == pytest.approx(dense.detection(optimality, rows))
    assert scored("estimation")[1].value == pytest.approx(dense.estimation(optimality, rows))

    maximin, score = scored("maximin", peak_range=(7, 7.1), onset_range=(1.3, 1.4))
    for scenario in [score.values.argmin(), 0, 777]:
        at = maximin.describe(scenario)
        wanted = dense.nonlinear(at["amplitudes"], at["peak"], at["onset"], optimality, rows)
        assert score.values[scenario] == pytest.approx(wanted, rel=1e-5)
    assert score.details["worst_case"] == maximin.describe(score.values.argmin())

    amplitude, score = scored("amplitude")
    for scenario in (0, 123, 999):
        wanted = dense.amplitude(amplitude.ratios[scenario], optimality, rows)
        assert score.values[scenario] == pytest.approx(wanted, rel=1e-4)


def test_dependent_contrasts_give_the_inverse_of_their_mean_variance():
    layout = SlotLayout(90, 4, 2)
    labels = random_labels(3, layout)
    criterion = criterion_for("detection", 3, layout, contrast=("A - B", "B - C", "A - C"))
    wanted = Dense(labels, 3, 4, 2, 2).detection("A", [[1, -1, 0], [0, 1, -1], [1, 0, -1]])
    assert score_of(criterion, layout, labels).value == pytest.approx(wanted)


def test_detection_of_any_events_uses_the_regressors_of_the_analysis():
    rng, times = np.random.default_rng(1), np.arange(200) * 1.5
    events = Events(rng.uniform(-5, 290, 40), rng.choice([0, 1, 7.5], 40), ["A", "B"] * 20)
    events = events.replace(modulation=rng.uniform(0.5, 2, 40))
    white = residual_maker(np.vander(times / 300, 3), [0.3])(regressors(events, times)[..., 0])
    criterion = build_criterion(CriterionOptions(), ["A", "B"], tr=1.5)
    wanted = 2 / np.trace(np.linalg.inv(white.T @ white))
    assert criterion.score([Run(events, times)]).value == pytest.approx(wanted)


def test_mix_weighs_the_two_relative_efficiencies():
    layout = SlotLayout(90, 4, 2)
    labels = random_labels(2, layout)
    criterion = with_made_up_references(criterion_for("mix", 2, layout, detection_weight=0.2))
    score, dense = score_of(criterion, layout, labels), Dense(labels, 2, 4, 2, 2)
    best = {name: score.details[f"best_{name}"] for name in ("detection", "estimation")}
    wanted = (
        0.2 * dense.detection() / best["detection"] + 0.8 * dense.estimation() / best["estimation"]
    )
    assert score.value == pytest.approx(wanted)
    assert score.details["detection"] == pytest.approx(dense.detection())


@pytest.mark.parametrize("objective", ["detection", "estimation", "maximin"])
def test_a_range_of_ar_coefficients_gives_the_worst_of_them(objective):
    layout = SlotLayout(80, 4, 2)
    labels = random_labels(2, layout)

    def value(**options):
        return score_of(criterion_for(objective, 2, layout, **NARROW, **options), layout, labels)

    each = {ar: value(ar=(ar, 0.1)).value for ar in (0.0, 0.1, 0.2, 0.3, 0.4)}
    worst = value(ar=(0.3, 0.1), ar_range=(0, 0.4))
    assert worst.value == pytest.approx(min(each.values()))
    assert worst.details["worst_case"]["ar"] == [min(each, key=each.get), 0.1]


def test_grids_are_those_of_the_papers():
    layout = SlotLayout(127, 2, 0.1)
    assert len(criterion_for("maximin", 2, layout).plan) == 31 * 21 * 20
    for method, levels in (("IA", 10), ("IB", 9)):
        assert (
            len(criterion_for("amplitude", 3, layout, amplitude_method=method).ratios) == levels**3
        )


class TestKaosLemmas:
    layout = SlotLayout(60, 4, 2)
    criterion = criterion_for("maximin", 3, layout, peak_range=(7, 7), onset_range=(1, 1))
    amplitudes = st.tuples(*[st.floats(-3, 3)] * 3).map(np.array).filter(lambda x: x @ x > 0.01)
    seeds = st.integers(0, 1000)

    def value(self, labels, theta, contrast=None):
        criterion = self.criterion
        if contrast is not None:
            text = " ".join(f"{w:+.6f}*{name}" for w, name in zip(contrast, "ABC", strict=True))
            options = {"peak_range": (7, 7), "onset_range": (1, 1), "contrast": text}
            criterion = criterion_for("maximin", 3, self.layout, **options)
        runs = self.layout.runs(labels, "ABC")
        return criterion.view(theta).value(information(self.criterion.plan, runs, "ABC")[0], False)

    @settings(max_examples=25)
    @given(seeds, amplitudes, amplitudes)
    def test_1_no_combination_is_estimated_better_than_at_zero(self, seed, theta, contrast):
        labels = random_labels(3, self.layout, seed)
        assert self.value(labels, theta, contrast) <= self.value(labels, 0 * theta, contrast) + 1e-9

    @settings(max_examples=25)
    @given(seeds, amplitudes, st.floats(0.05, 20), st.sampled_from([-1, 1]))
    def test_2_only_the_direction_matters(self, seed, theta, scale, sign):
        labels = random_labels(3, self.layout, seed)
        assert self.value(labels, sign * scale * theta) == pytest.approx(self.value(labels, theta))

    @settings(max_examples=25)
    @given(seeds, amplitudes, st.permutations(range(3)))
    def test_a1_relabelling_permutes_the_amplitudes(self, seed, theta, order):
        labels = random_labels(3, self.layout, seed)
        relabelled, permuted = np.r_[0, np.add(order, 1)][labels], theta[np.argsort(order)]
        assert self.value(relabelled, permuted) == pytest.approx(self.value(labels, theta))


@pytest.mark.parametrize("optimality", "AD")
@pytest.mark.parametrize("q", [4, 6])
def test_past_three_conditions_no_amplitudes_are_worse_than_reported(q, optimality):
    layout = SlotLayout(120, 4, 2)
    labels = random_labels(q, layout, q)
    options = {"peak_range": (6, 6), "onset_range": (0, 0), "optimality": optimality}
    score = score_of(criterion_for("maximin", q, layout, **options), layout, labels)
    dense, worst = Dense(labels, q, 4, 2, 2), np.array(score.details["worst_case"]["amplitudes"])
    assert dense.nonlinear(worst, 6, 0, optimality) == pytest.approx(score.value, rel=1e-5)
    rng = np.random.default_rng(0)
    others = np.vstack([rng.normal(size=(60, q)), worst + 0.05 * rng.normal(size=(20, q))])
    assert min(dense.nonlinear(theta, 6, 0, optimality) for theta in others) > score.value
    assert 0.8 * score.value < score.details["lower_bound"] <= score.value


@pytest.mark.parametrize(("isi", "tr", "spread"), [(2, 0.1, 2e-3), (3, 0.1, 2e-3), (2, 0.3, 2e-2)])
def test_the_subsample_follows_the_exact_criterion(isi, tr, spread):
    layout = SlotLayout(255, isi, tr)
    criterion = criterion_for("estimation", 1, layout)
    surrogate, ratios = criterion.surrogate(), []
    for seed in range(4):
        runs = layout.runs(random_labels(1, layout, seed), "A")
        ratios.append(
            surrogate.values(information(surrogate, runs, "A"))[0] / criterion.score(runs).value
        )
    assert surrogate.width <= 17
    assert np.std(ratios) < spread
    assert np.mean(ratios) == pytest.approx(1, abs=0.06)


def test_the_subsample_of_a_mix_keeps_its_weights():
    layout = SlotLayout(200, 2, 0.1)
    criterion = with_made_up_references(criterion_for("mix", 1, layout, detection_weight=0.001))
    runs, surrogate = layout.runs(random_labels(1, layout), "A"), criterion.surrogate()
    value = surrogate.values(information(surrogate, runs, "A"))[0]
    assert value == pytest.approx(criterion.score(runs).value, rel=0.06)


@pytest.mark.parametrize(
    ("objective", "labels", "reason"),
    [
        ("detection", [1, 0] * 30, "No event of 'B'"),
        ("maximin", [1, 0] * 30, "No event of 'B'"),
        (
            "estimation",
            [1, 2, 0, 1] * 3,
            "needs 34 parameters and 3 for drift, but there are only 24",
        ),
        ("estimation", [1, 0] * 29 + [0, 2], "can't be told apart"),
    ],
)
def test_a_singular_design_scores_zero_and_says_why(objective, labels, reason):
    layout = SlotLayout(len(labels), 4, 2)
    score = score_of(criterion_for(objective, 2, layout, **NARROW), layout, labels)
    assert score.value == 0
    assert reason in score.reason


@pytest.mark.parametrize(
    ("objective", "tr", "options", "message"),
    [
        ("estimation", 0.735, {}, "--lag-spacing"),
        ("detection", 2, {"ar": 1.0}, "not stationary"),
        ("detection", 2, {"ar_range": (0.5, 1.2)}, "not stationary"),
        ("detection", 2, {"ar_range": (0.5, 0.1)}, "runs backwards"),
        ("detection", 2, {"contrast": "A - X"}, "'X'"),
        (
            "maximin",
            2,
            {"peak_range": (3, 14), "onset_range": (0, 8), "ar_range": (0, 0.9)},
            "Narrow",
        ),
        ("mix", 2, {}, "calibrate"),
    ],
)
def test_requests_that_cannot_be_met_are_refused(objective, tr, options, message):
    layout = SlotLayout(200, 2, tr)
    with pytest.raises(InputError, match=message):
        score_of(criterion_for(objective, 3, layout, **options), layout, block_sequence(3, 200))


def test_every_objective_has_a_criterion():
    assert set(CRITERIA) == set(typing.get_args(Objective))


def test_the_hemisphere_holds_every_direction_nearly():
    criterion = criterion_for("maximin", 3, SlotLayout(60, 4, 2))
    for theta in itertools.product((-1, -0.3, 0.6, 1), repeat=3):
        cosine = np.abs(criterion.directions @ theta).max() / np.linalg.norm(theta)
        assert np.arccos(min(cosine, 1)) < 0.04 * np.pi
