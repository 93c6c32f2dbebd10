"""Contrasts and group models on channels whose responses are known."""

import numpy as np
import pandas as pd
import pytest
from support.lrmglm_studies import DIFFERING, channel_run, channel_study, response, trials

from nipype_optdesign import InputError, LowRankGLM
from nipype_optdesign.model import spm_hrf

LAGS = np.arange(0, 30, 0.5)
TIMES = 2.0 * np.arange(150)


def fit(runs, events, table=None, subjects=None, sessions=None, **options):
    model = LowRankGLM(**{"compare": ("A", "B"), "knot_spacing": 2, "alpha": 0.01, **options})
    if table is not None:
        labels = [f"{index:02d}" for index in range(len(pd.DataFrame(table)))]
        table = pd.DataFrame({"participant_id": labels, **table})[::-1]
        subjects = subjects or labels
    return model.fit(runs, events, tr=2.0, subjects=subjects, sessions=sessions, participants=table)


def study(heights, delays=0.0, seed=0, **settings):
    rng = np.random.default_rng(seed)
    each = np.broadcast(heights, delays)
    runs = [channel_run(rng, height=h, delay=d, **{"noise": 0.3, **settings}) for h, d in each]
    return [run for run, _ in runs], [events for _, events in runs]


def assert_found(model, amplitude=None, latency=None):
    np.testing.assert_array_equal(model.selected_, DIFFERING)
    assert model.errors_controlled_
    if amplitude is not None:
        assert model.amplitude_difference_[:6].mean() == pytest.approx(amplitude, rel=0.15)
    if latency is not None:
        assert model.latency_difference_[:6].mean() == pytest.approx(latency, rel=0.25)


@pytest.mark.parametrize(
    ("contrast", "amplitude"),
    [("B - (A + C)/2", 1), ("(A + D) - (B + C)", -1), ("2*B - A - C", 2), ("x = A - B", -1)],
)
def test_any_contrast_is_found_with_its_size_and_each_conditions_response(contrast, amplitude):
    model = fit(*channel_study(subjects=10, names="ABCD", noise=0.3), compare=contrast)
    assert_found(model, amplitude)
    for name, height in (("A", 1), ("B", 1 + DIFFERING), ("D", 1)):
        expected = np.outer(height * np.ones(24), spm_hrf()(LAGS))
        np.testing.assert_allclose(model.hrf(name, LAGS), expected, atol=0.25)
    events = trials(np.random.default_rng(0), 300, "B")
    expected = response(events, TIMES, "B") * (1 + DIFFERING)
    np.testing.assert_allclose(model.predict(events, TIMES), expected, atol=0.4)


def test_one_condition_is_tested_against_rest_beside_a_strong_other():
    rng, runs, events = np.random.default_rng(0), [], []
    for _ in range(10):
        events.append(table := trials(rng, 300))
        signal = 5 * response(table, TIMES, "B") + DIFFERING * response(table, TIMES, "A", 3)
        runs.append(100 + signal + rng.normal(0, 0.5, signal.shape))
    model = fit(runs, events, compare="A")
    assert_found(model, amplitude=1, latency=8)
    assert model.comparison_.finding().startswith("There is a response to 'A' in 6 of 24")
    with pytest.raises(InputError, match="this contrast has one"):
        fit(runs, events, compare="A", penalty_rule="paper")


@pytest.mark.parametrize("unit", [1, 1000])
def test_a_modulator_is_tested_in_its_own_units(unit):
    rng, runs, frames = np.random.default_rng(0), [], []
    for _ in range(10):
        table = trials(rng, 300)
        rt = rng.uniform(0.3, 1.3, len(table))
        slope = table.replace(modulation=rt - rt[table.trial_type == "A"].mean())
        signal = response(table, TIMES, "A") + response(table, TIMES, "B")
        signal = signal + 2 * DIFFERING * response(slope, TIMES, "A")
        runs.append(100 + signal + rng.normal(0, 0.3, signal.shape))
        frames.append(table.to_frame().assign(rt=unit * rt))
    model = fit(runs, frames, compare="A_x_rt", modulators=["rt"])
    assert_found(model, amplitude=2 / unit)
    assert model.hrf("B", [5]).mean() == pytest.approx(1, abs=0.1)
    with pytest.raises(InputError, match="needs modulators"):
        fit(runs, frames, compare="A_x_rt")


def test_a_condition_that_is_named_like_a_modulator_is_not_taken_for_one():
    runs, events = channel_study(subjects=4)

    def responses(name):
        renamed = [
            own.replace(trial_type=np.where(np.arange(len(own)) % 6, own.trial_type, name))
            for own in events
        ]
        return fit(runs, [own.to_frame() for own in renamed]).hrf(name, LAGS)

    np.testing.assert_allclose(responses("B_x_large"), responses("Blarge"))


PATIENT = np.arange(20) < 8
GROUPS = {"group": np.where(PATIENT, "patient", "control"), "age": np.arange(20) % 7 + 30.0}


def test_groups_that_differ_in_height_and_each_subjects_values():
    data = study(2 + PATIENT)
    model = fit(*data, GROUPS, compare=("B", "A"), group_model="group + age", group_test="group")
    assert_found(model, amplitude=1)
    result = model.comparison_
    assert "varies with group (patient minus control), adjusted for age, in 6" in result.finding()
    np.testing.assert_allclose(result.cluster_values[..., 0].mean(axis=0), 1 + PATIENT, atol=0.3)
    reverse = fit(*data, GROUPS, compare=("B", "A"), group_test="group[control - patient]")
    assert_found(reverse, amplitude=-1)
    assert_found(fit(*data, GROUPS, group_model="group + age"), amplitude=-1.4)


def test_groups_that_differ_in_timing_alone():
    assert_found(fit(*study(1, 1.5 * PATIENT), GROUPS, compare="B", group_test="group"), None, 1.5)


def test_a_covariate_is_per_unit_and_is_not_credited_with_a_groups_effect():
    age = np.random.default_rng(0).normal(50, 6, 20) + 15 * PATIENT
    table, options = {**GROUPS, "age": age}, {"compare": ("B", "A"), "group_test": "age"}
    assert_found(fit(*study(0.05 * age), table, **options), amplitude=0.05)
    data = study(1 + 2 * PATIENT)
    assert fit(*data, table, **options).selected_.any()
    assert not fit(*data, table, group_model="group + age", **options).selected_.any()


def test_a_factor_of_three_levels_gives_the_widest_gap():
    model = fit(*study([2, 1, 3] * 7), {"site": list("xyz") * 7}, group_test="site")
    assert_found(model, amplitude=2)


def test_a_trial_is_found_beside_large_differences_between_subjects():
    subjects, sessions = [f"{index // 2:02d}" for index in range(40)], ["pre", "post"] * 20
    level = np.random.default_rng(0).normal(0, 3, 20)
    # Over both sessions, the groups have the same mean.
    level += (
        3 - PATIENT / 2 - np.where(PATIENT, level[PATIENT > 0].mean(), level[PATIENT == 0].mean())
    )
    level = np.repeat(level, 2)
    data = study(level + np.tile([0, 1], 20) * (0.5 + np.repeat(PATIENT, 2)))
    options = {"compare": ("B", "A"), "group_model": "group * session"}
    trial = fit(*data, GROUPS, subjects, sessions, group_test="group:session", **options)
    assert_found(trial, amplitude=1)
    assert "(patient minus control, of post minus pre)" in trial.comparison_.finding()
    assert "20 subjects" in trial.comparison_.finding()
    assert_found(fit(*data, GROUPS, subjects, sessions, group_test="session", **options), 0.9)
    assert not fit(*data, GROUPS, subjects, sessions, group_test="group", **options).selected_.any()


def test_fewer_trials_in_one_group_do_not_turn_a_common_effect_into_a_difference():
    rng, runs, events = np.random.default_rng(0), [], []
    for patient in PATIENT:
        length = 80 if patient else 150
        events.append(table := trials(rng, 2 * length, shares=(0.8, 0.2) if patient else None))
        signal = 3 * response(table, TIMES[:length], "A", 1) + np.zeros(24)
        signal += 8 * response(table, TIMES[:length], "B", 2)
        runs.append(100 + signal + rng.normal(0, 0.5, signal.shape))
    for compare in (("A", "B"), "B"):
        assert not fit(runs, events, GROUPS, compare=compare, group_test="group").selected_.any()


def test_a_pilot_of_five_subjects_gets_a_valid_test():
    table = {"group": list("aabbb")}
    model = fit(*study([1, 1, 6, 6, 6]), table, group_test="group", alpha=0.05)
    assert_found(model, amplitude=-5)
    assert model.comparison_.method == "rotations" and "normally" in model.comparison_.finding()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"compare": ("A", "-", "B")}, "Put a contrast in quotes"),
        ({"compare": "A - Z"}, "no condition 'Z'"),
        ({"group_test": "group"}, "Give subjects"),
        ({"table": GROUPS}, "only with group_model"),
        ({"table": GROUPS, "group_test": "group", "units": "runs"}, "resampling subjects"),
        ({"table": GROUPS, "group_test": "session", "sessions": ["1"]}, "1 session labels"),
    ],
)
def test_a_question_is_refused_before_any_run_is_summarized(given, message, monkeypatch):
    monkeypatch.setattr("nipype_optdesign.api.estimator.summarize", None)
    with pytest.raises(InputError, match=message):
        fit(*study([1] * 20, n_scans=40), **given)


def test_families_are_flipped_together_and_named_in_the_methods():
    data = channel_study(subjects=14, height=3, noise=0.3)
    table = {"family": np.arange(14) // 2}
    model = fit(*data, table, exchangeability_blocks="family", alpha=0.05)
    assert_found(model, amplitude=-2)
    assert len(model.comparison_.null_maxima) == 2**6
    assert "7 exchangeability blocks" in model.comparison_.group.model


def test_the_finding_and_the_methods_name_the_error_rate_and_the_hrf_model():
    data = channel_study(subjects=12, height=3, noise=0.3)
    result = fit(*data, error_rate="fdr", hrf_model="separate").comparison_
    np.testing.assert_array_equal(result.selected, DIFFERING)
    assert "FDR" in result.finding() and "family-wise" not in result.finding()
    methods = " ".join(result.methods)
    assert "false discovery rate" in methods and "an HRF of its own" in methods
