"""What the other responses may not do to a contrast, and what it costs to guard against them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support.lrmglm_studies import DIFFERING, TINY, channel_study, response, summaries, trials

from nipype_optdesign.lrmglm.fit.study import assemble_study, average_runs
from nipype_optdesign.lrmglm.selection.choice import run_test
from nipype_optdesign.lrmglm.selection.estimates import weighed
from nipype_optdesign.model import Events, colour, regressors, spm_hrf
from nipype_optdesign.model.splines import SplineBasis
from nipype_optdesign.options.lrmglm import ComparisonOptions

TIMES = 2.0 * np.arange(120)


def outcome(runs, compare=("A", "B"), **options):
    settings = ComparisonOptions(compare=compare, n_permutations=200, pooling="none", **options)
    study = weighed(assemble_study(runs, None, compare))
    return run_test(study, [average_runs(study)], None, settings, 1)


def noise(rng):
    return colour(rng.standard_normal((120, 24)), [0.3])


@pytest.mark.parametrize("hrf_model", ["shared", "separate"])
def test_the_effect_is_the_difference_in_height_and_its_error_is_true(hrf_model):
    found = outcome(summaries(*channel_study(subjects=20, height=3)), hrf_model=hrf_model)
    truth = -2 * spm_hrf()(np.arange(0, 20, 0.05)).max() * DIFFERING
    assert found.effect[DIFFERING].mean() == pytest.approx(truth.min(), rel=0.1)
    assert 0.6 < np.std((found.effect / found.standard_error)[~DIFFERING]) < 1.4


@pytest.mark.parametrize("same_design", [True, False])
def test_with_separate_hrfs_no_other_response_of_any_shape_enters_the_effect(same_design):
    rng = np.random.default_rng(3)
    tables = [trials(rng, 240, "ABC", [0.7, 0.15, 0.15]) for _ in range(6)]
    tables = tables[:1] * 6 if same_design else tables
    basis = SplineBasis(TINY.hrf_window, TINY.knot_spacing)
    curves = rng.standard_normal((2, basis.size, 24))[[0, 0, 1]]
    runs = [np.tensordot(regressors(t, TIMES, basis.hrf), curves, 2) for t in tables]
    found = outcome(
        summaries([run + 1e-3 * noise(rng) for run in runs], tables), hrf_model="separate"
    )
    assert np.abs(found.effect).max() < 0.01


@pytest.mark.parametrize("hrf_model", ["shared", "separate"])
def test_null_studies_with_strong_activation_uneven_noise_and_unequal_trials(hrf_model):
    """The window and the knots are too tight for this response, so a little of it leaks."""
    rng, least = np.random.default_rng(4), []
    for _ in range(40):
        table = trials(rng, 240, "AB", [0.8, 0.2])
        shared = 10 * (response(table, TIMES, "A", 2.0) + response(table, TIMES, "B", 2.0))
        level = np.geomspace(0.3, 3, 24)
        runs = [shared * rng.uniform(0.5, 1.5) + level * noise(rng) for _ in range(7)]
        least.append(outcome(summaries(runs, [table] * 7), hrf_model=hrf_model).p_values.min())
    assert np.sum(np.array(least) <= 0.05) <= 5 and np.mean(least) > 0.38


def three_parts(rng, cue, delay, lag=2.0):
    """Twelve subjects, ``lag`` s late, in whom the high load changes the cue or the delay."""
    runs, tables = [], []
    for _ in range(12):
        starts = 4 + 22 * np.arange(10) + rng.uniform(0, 3, 10)
        loads = rng.permutation(["high", "low"] * 5)
        parts = {"cue": (0, 2), "delay": (2, 4), "probe": (6 + rng.uniform(0, 6, 10), 2)}
        events = Events.joined(
            [
                Events(starts + lag, span, [f"{name}_{x}" for x in loads])
                for name, (lag, span) in parts.items()
            ]
        )
        heights = dict.fromkeys(events.conditions, 2.0)
        heights |= {"cue_high": 2 + cue * DIFFERING, "delay_high": 2 + delay * DIFFERING}
        signal = sum(response(events, TIMES, name, lag) * own for name, own in heights.items())
        runs.append(signal + 0.5 * noise(rng))
        tables.append(events)
    return summaries(runs, tables, options=replace(TINY, knot_spacing=1.5))


def test_a_delay_is_told_from_its_cue_although_the_response_is_late():
    rng, compare = np.random.default_rng(0), ("delay_high", "delay_low")
    false = sum(outcome(three_parts(rng, 2, 0), compare).p_values.min() <= 0.05 for _ in range(15))
    assert false <= stats.binom.ppf(0.995, 15, 0.05)


@pytest.mark.parametrize("lag", [-1.5, 0, 2])
def test_a_weak_effect_on_the_delay_is_found_in_early_and_late_responses(lag):
    runs = three_parts(np.random.default_rng(1), 0, 0.3, lag)
    assert np.mean(outcome(runs, ("delay_high", "delay_low")).p_values[DIFFERING] <= 0.05) > 0.8


def test_a_strong_response_to_a_third_condition_hides_no_difference():
    rng, runs, tables = np.random.default_rng(0), [], []
    for _ in range(60):
        tables.append(events := trials(rng, 240, "ABC"))
        signal = 60 * response(events, TIMES, "C") + 0.4 * DIFFERING * response(events, TIMES, "A")
        runs.append(signal + 0.1 * noise(rng))
    found = outcome(summaries(runs, tables, options=replace(TINY, knot_spacing=1)))
    np.testing.assert_array_equal(found.p_values <= 0.01, DIFFERING)


def test_a_cropped_subject_removes_no_finding():
    runs, events = channel_study(subjects=16, height=3)
    whole = summaries(runs, events)
    inside = np.arange(24).reshape(4, 6) >= 3
    cropped = replace(
        whole[0],
        space=whole[0].space.within(inside),
        inside=inside,
        projections=whole[0].projections[:, 3:],
        noise_variance=whole[0].noise_variance[3:],
    )
    found = outcome([cropped, *whole[1:]])
    np.testing.assert_array_equal(found.p_values <= 0.01, DIFFERING)
    np.testing.assert_array_equal(found.n_units, 15 + inside.ravel())
    assert found.effect[:3].mean() == pytest.approx(outcome(whole).effect[:3].mean(), rel=0.1)


def test_a_noisy_subject_counts_for_less():
    runs, events = channel_study(subjects=8)
    runs[0] = runs[0] + 3 * np.random.default_rng(0).standard_normal(runs[0].shape)
    weights = outcome(summaries(runs, events)).weights
    assert weights[0] < 0.2 and weights[1:].min() > 0.7
