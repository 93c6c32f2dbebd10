"""What the matrix promises, judged on responses and noise that the optimiser never saw."""

import numpy as np
import pandas as pd
import pytest
from nilearn.glm import ARModel, compute_contrast
from nilearn.glm.first_level import run_glm
from support.matrix_designs import ar_noise, blocks, estimator, event_related, response, three_parts

from nipype_optdesign import optimal_matrix
from nipype_optdesign.model import Events, double_gamma, regressors
from nipype_optdesign.model.families import half_cosine

TIMES = 2.0 * np.arange(240)
UNSEEN = np.linspace(-0.97, 2.97, 8)
STUDIES = {
    "fast": event_related(),
    "slow": event_related(gaps=(12, 18)),
    "on the scans": event_related(gaps=(4, 4)),
    "four conditions": event_related(conditions="ABCD", duration=2),
    "short blocks": blocks(length=10),
    "blocks": blocks(),
    "long blocks": blocks(length=30, rest=30),
}


def matrix(events, **options):
    return optimal_matrix(events, **{"tr": 2, "n_scans": 240, **options})


def weights_of(result, name, rho=0.3):
    return estimator(result.design, result.contrasts[name], rho)


def fit(data, result, name, noise_model="ar1"):
    return compute_contrast(
        *run_glm(data, result.design.to_numpy(), noise_model), result.contrasts[name]
    )


@pytest.mark.parametrize("contrast", ["A", "A - B"])
@pytest.mark.parametrize("study", STUDIES)
def test_estimates_vary_less_than_a_quarter_as_much_as_the_canonical_models(study, contrast):
    events = STUDIES[study]
    result = matrix(events, contrast=contrast)
    plain = [response(events, name, TIMES) for name in sorted(set(events.trial_type))]
    canonical = np.column_stack([*plain, result.design.filter(regex="drift|constant")])
    usual = np.r_[1, -(contrast == "A - B"), np.zeros(canonical.shape[1] - 2)]
    late = np.column_stack([response(events, "A", TIMES, delay) for delay in UNSEEN])
    for rho in (0, 0.3):
        ours = weights_of(result, contrast, rho) @ late
        assert np.ptp(ours) < np.ptp(estimator(canonical, usual, rho) @ late) / 4
        assert ours.mean() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("layout", ["shared", "free"])
def test_a_late_response_does_not_leak(layout):
    events = STUDIES["four conditions"]
    result = matrix(events, contrast=["A - B", "C"], layout=layout)
    stated = result.diagnostics.query("model == 'optimised'").groupby("contrast").leak.max()
    a, b = (np.column_stack([response(events, c, TIMES, d) for d in UNSEEN]) for c in "AB")
    assert np.abs(weights_of(result, "A - B") @ (a + b)).max() <= stated["A - B"]
    assert np.abs(weights_of(result, "C") @ a).max() <= stated["C"]
    if layout == "shared":  # the free layout only penalises a leak
        assert stated.max() < 0.01


@pytest.mark.parametrize(
    ("events", "weights"),
    [
        (STUDIES["fast"], {"A": 1, "B": -1}),
        (STUDIES["blocks"], {"A": 1}),
        (three_parts(240), {"cueA": 1}),
        (three_parts(240), {"delayA": 1}),
        (three_parts(240), {"delayA": 1, "delayB": -1}),
    ],
)
def test_the_default_has_no_more_error_than_the_canonical_model(events, weights):
    """With unseen delays, and random heights that each give a t of 5 to 15."""
    result = matrix(events, contrast="c = " + " ".join(f"{w:+}*{n}" for n, w in weights.items()))
    names, nuisance = sorted(set(events.trial_type)), result.design.filter(regex="drift|constant")
    row = np.array([weights.get(name, 0) for name in names])
    plain = np.column_stack([response(events, name, TIMES) for name in names])
    usual = estimator(np.c_[plain, nuisance], np.pad(row, (0, nuisance.shape[1])))
    rng = np.random.default_rng(0)
    alone = [estimator(np.c_[x, nuisance], np.eye(1 + nuisance.shape[1])[0]) for x in plain.T]
    noise = ar_noise(rng, 240, 2000)
    heights = (alone @ noise).std(axis=1)[:, None] * rng.uniform(5, 15, (len(names), 2000))
    late = [np.column_stack([response(events, n, TIMES, d) for n in names]) for d in UNSEEN]
    ours, theirs = (
        np.mean([(own @ (x @ heights + noise) - row @ heights) ** 2 for x in late])
        for own in (weights_of(result, "c"), usual)
    )
    assert ours <= 1.01 * theirs


def test_three_part_trials_get_one_response_and_one_piece_of_advice():
    result = matrix(three_parts(240), contrast="delayA - delayB")
    assert not result.design.filter(like="shape").size and result.basis.shape[1] == 1
    assert "variance is 1.0" in result.finding.partition(". ")[0]
    assert "has one response" in result.finding and "Pendse" not in result.methods
    (text,) = result.notes
    assert "may take up" in text and text.count("Narrow the ranges") == 1
    asked = matrix(three_parts(240), contrast="delayA - delayB", bias_weight=100)
    assert asked.design.filter(like="shape").size


def test_nilearn_confirms_the_predicted_bias_and_variance():
    events, rng = STUDIES["fast"], np.random.default_rng(0)
    result = matrix(events, contrast="A")
    predicted = result.diagnostics.query("model == 'optimised'").set_index("position")
    nuisance = result.design.filter(regex="drift|constant")
    for delay in (-1.0, 1.0, 3.0):
        true = np.column_stack([*(response(events, c, TIMES, delay) for c in "AB"), nuisance])
        best = estimator(true, np.eye(true.shape[1])[0])
        noise = ar_noise(rng, 240, 3000)
        found = fit(true[:, :1] + noise, result, "A")
        row = predicted.loc[delay]
        assert found.effect.mean() == pytest.approx(1 + row.contrast_bias, abs=0.02)
        ratio = found.effect.var() / (best @ noise).var()
        assert ratio == pytest.approx(1 + row.variance_change, rel=0.07)


@pytest.mark.parametrize("signal", [0, 3])
def test_false_positives_through_nilearn_with_drift_and_equally_late_responses(signal):
    times, events = 2.0 * np.arange(484), event_related(484)
    result = matrix(events, n_scans=484, contrast="A - B")
    both = sum(response(events, name, times, 2.6) for name in "AB")
    drift = 3 * times / times[-1] + 2 * np.cos(2 * np.pi * times / 700)
    data = (100 + drift + signal * both)[:, None] + ar_noise(np.random.default_rng(1), 484, 8000)
    model = ARModel(result.design.to_numpy(), np.array([0.3]))
    z = compute_contrast(np.zeros(8000), {0: model.fit(data)}, result.contrasts["A - B"]).z_score()
    assert np.mean(np.abs(z) > 1.96) == pytest.approx(0.05, abs=0.007)
    assert abs(z.mean()) < 0.05
    # nilearn's own estimate of the autocorrelation is too low, with the canonical model too.
    canonical = matrix(events, n_scans=484, contrast="A - B", delay_range=(2.6, 2.6))
    ours, usual = (
        np.mean(np.abs(fit(data, r, "A - B").z_score()) > 1.96) for r in (result, canonical)
    )
    assert ours == pytest.approx(usual, abs=0.01)


def test_the_bias_weight_trades_variance_for_bias():
    found = [
        matrix(STUDIES["fast"], contrast="A", bias_weight=k).diagnostics.query(
            "model == 'optimised'"
        )
        for k in (10, 100, 1000)
    ]
    assert (np.diff([np.ptp(table.contrast_bias) for table in found]) < 0).all()
    assert (np.diff([table.variance_change.median() for table in found]) > 0).all()


def test_effects_have_one_unit_at_any_tr_length_and_slice_reference():
    for tr, n_scans, reference in ((0.8, 300, 0.0), (3.0, 70, 0.5)):
        events = event_related(n_scans, tr, duration=2.5)
        result = matrix(events, tr=tr, n_scans=n_scans, slice_time_ref=reference, start_time=1.0)
        times = 1.0 + tr * (reference + np.arange(n_scans))
        delays = np.linspace(-1, 3, 33)
        average = np.mean([response(events, "A", times, d) for d in delays], axis=0)
        np.testing.assert_allclose(result.design["A"], average, atol=5e-3)
        assert weights_of(result, "A") @ average == pytest.approx(1, abs=2e-3)


def test_modulators_and_confounds(tmp_path):
    rng = np.random.default_rng(2)
    events = STUDIES["fast"].assign(rt=lambda table: rng.uniform(400, 900, len(table)))
    motion = pd.DataFrame({"x": rng.normal(size=240).cumsum(), "A": 1e4 * rng.normal(size=240)})
    motion.to_csv(tmp_path / "c.tsv", sep="\t", index=False)
    result = matrix(events, modulators="rt", confounds_file=tmp_path / "c.tsv")
    centred = events.assign(modulation=events.rt - events.rt[events.trial_type == "A"].mean())
    data = 2 * response(events, "A", TIMES, 2) + 0.004 * response(centred, "A", TIMES, 2)
    data += 50 * motion.x + motion.A
    assert weights_of(result, "A_x_rt") @ data == pytest.approx(0.004, rel=0.05)
    assert weights_of(result, "A") @ data == pytest.approx(2, rel=0.05)
    assert weights_of(result, "B_x_rt") @ data == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("family", ["double-gamma", "half-cosine"])
def test_shape_families_hold_unseen_members(family):
    events, rng = STUDIES["fast"], np.random.default_rng(3)
    if family == "half-cosine":
        shapes = half_cosine(*rng.uniform([1, 3, 3, 3, 0], [3, 7, 7, 9, 0.5], (30, 5)).T)
    else:
        shapes = double_gamma(rng.uniform(5, 8, 30), ratio=rng.uniform(0.05, 0.3, 30))
    signals = regressors(Events(events.onset, 0, events.trial_type), TIMES, shapes)[:, 0]
    ours = weights_of(matrix(events, hrf_family=family), "A") @ signals
    usual = weights_of(matrix(events, delay_range=(0, 0)), "A") @ signals
    assert np.std(ours) < 0.7 * np.std(usual)
    assert ours.mean() == pytest.approx(1, abs=0.05)


def test_varying_durations():
    events = STUDIES["blocks"]
    longer = np.column_stack(
        [response(events.assign(duration=d), "A", TIMES) for d in (15.3, 19.1, 24.7)]
    )
    ours = matrix(events, delay_range=(0, 0), extra_duration_range=(-5, 5))
    usual = matrix(events, delay_range=(0, 0))
    assert np.ptp(weights_of(ours, "A") @ longer) < np.ptp(weights_of(usual, "A") @ longer) / 4
    assert ours.basis is None


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"layout": "free", "fix_canonical": True},
        {"layout": "free", "free_contrast": True, "fix_canonical": True},
        {"layout": "free", "free_drift": True, "both_signs": True, "null_candidates": True},
    ],
)
def test_infusion_ramps(options):
    events = pd.DataFrame({"onset": [120], "duration": [168], "trial_type": ["drug"]})
    result = matrix(events, hrf_family="infusion", delay_range=(0, 50), bias_weight=1000, **options)
    weights = weights_of(result, "drug")
    ours, usual = (result.diagnostics.query(f"model == '{m}'") for m in ("optimised", "canonical"))
    assert ours.contrast_bias.abs().max() < usual.contrast_bias.abs().max() / 4
    for delay in (3.3, 47.1):
        gain = weights @ np.clip((TIMES - 120 - delay) / 168, 0, 1)
        assert gain - 1 == pytest.approx(
            np.interp(delay, ours.position, ours.contrast_bias), abs=1e-3
        )
    assert abs(weights @ TIMES / TIMES[-1]) < (0.05 if "free_drift" in options else 1e-8)
    assert any("no exact null" in text for text in result.notes) == ("free_drift" in options)


@pytest.mark.parametrize("layout", ["shared", "free"])
@pytest.mark.parametrize("delays", [(0, 0), (-1, 3)])
def test_the_canonical_regressor_can_be_kept(layout, delays):
    events = STUDIES["fast"]
    result = matrix(events, fix_canonical=True, layout=layout, delay_range=delays)
    np.testing.assert_allclose(result.design["B"], response(events, "B", TIMES), atol=1e-5)


@pytest.mark.parametrize(
    "options",
    [{"start": "paper"}, {"start": "random", "seed": 3}, {"solver": "gradient-descent"}],
)
def test_every_search_finds_the_same_design(options):
    settings = {"contrast": "A", "columns": 3, "bias_weight": 100, "max_iterations": 300}
    best, other = (matrix(STUDIES["slow"], **settings, **more) for more in ({}, options))
    assert best.bound <= other.objective == pytest.approx(best.objective, rel=0.01)


def test_the_cutoff_rule_takes_more_columns_for_a_higher_cutoff():
    low, high = (
        matrix(STUDIES["fast"], column_rule="cutoff", column_cutoff=cutoff, bias_weight=100)
        for cutoff in (0.5, 0.9999)
    )
    assert low.design.shape[1] < high.design.shape[1]
    assert low.objective > high.objective
