"""z, detection and F mean what they say, in noise that the model was not built for."""

import numpy as np
import pandas as pd
import pytest
from support.matrix_designs import as_image, blocks, event_related, response, values
from support.noises import noise

from nipype_optdesign import first_level

ASKED = {"contrast": "A - B", "f_contrast": "any = A; B", "scaling": "none"}


def fit(runs, events, tr, confounds=None, **options):
    images, masks = zip(*(as_image(series, tr) for series in runs), strict=True)
    return first_level(images, events, masks[0], confounds, tr=tr, **ASKED | options)


def check(result, stats=("z", "detection", "F")):
    for stat in stats:
        if stat == "F":
            passing = values(result.image("z", "any"))[:, None] > [1.645, 2.889]
        else:
            passing = np.abs(values(result.image(stat)))[:, None] > [1.96, 3.1]
        five, tail = passing.mean(axis=0)
        assert 0.035 < five < 0.065 and tail <= 0.004, (stat, five, tail)


@pytest.mark.parametrize(
    ("kind", "tr", "design"),
    [
        ("white", 2.0, event_related),
        ("slow", 0.5, blocks),
        ("slow", 4.0, event_related),
        ("1/f", 0.8, event_related),
        ("AR(4)", 2.0, blocks),
        ("peaks", 1.0, blocks),
    ],
)
@pytest.mark.parametrize("model", ["shared", "separate"])
def test_made_up_events_pass_five_percent_of_the_time(kind, tr, design, model):
    n_scans = round(320 / tr)
    series = noise(kind, np.random.default_rng(0), n_scans, 6000, tr)
    check(fit([series], design(n_scans, tr), tr, hrf_model=model))


@pytest.mark.parametrize("tr", [0.5, 2.0])
def test_brief_events_in_band_passed_noise(tr):
    """The filter's transients at both ends suit some designs and not others, so there are four."""
    rng, n_scans = np.random.default_rng(4), round(320 / tr)
    results = [
        fit([noise("filtered", rng, n_scans, 1500, tr)], event_related(n_scans, tr, seed=seed), tr)
        for seed in range(4)
    ]
    for stat in ("z", "detection"):
        sizes = np.abs([values(result.image(stat)) for result in results])
        assert 0.035 < np.mean(sizes > 1.96) < 0.065 and np.mean(sizes > 3.1) <= 0.004, stat


def test_short_runs_with_many_columns_and_censored_scans():
    rng, moved = np.random.default_rng(1), np.arange(130) % 11 == 3
    runs = [noise("slow", rng, 130, 6000, 2.5, np.random.default_rng(0)) for _ in range(3)]
    events = [blocks(130, 2.5, rng.permutation(list("ABCDEF")), 22.5, 22.5) for _ in runs]
    confounds = [pd.DataFrame({"framewise_displacement": 1.0 * moved})] * 3
    options = {"fd_threshold": 0.5, "confound_strategy": "none", "delay_range": (-7, 1)}
    check(fit(runs, events, 2.5, confounds, **options))


@pytest.mark.parametrize(
    "family",
    [{"hrf_family": "half-cosine"}, {"hrf_family": "double-gamma"}, {"noise_model": "ols"}],
)
def test_detection_pays_for_any_family(family):
    series = noise("white", np.random.default_rng(2), 160, 6000, 2.0)
    check(fit([series], event_related(160), 2.0, **family), ["detection"])


def test_a_strong_late_response_that_both_conditions_share_is_no_difference():
    events, times = event_related(160), 2.0 * np.arange(160)
    shared = 3 * sum(response(events, condition, times, 2.5) for condition in "AB")
    series = noise("AR(1)", np.random.default_rng(3), 160, 6000, 2.0) + shared[:, None]
    result = fit([series], events, 2.0, contrast=["A - B", "A"])
    assert values(result.image("detection", "A")).mean() > 6
    check(result, ["z", "detection"])


def test_noisy_scans_count_less_and_z_stays_true():
    """Few locations make the weights uncertain, so there are many small runs."""
    rng, z, effects = np.random.default_rng(5), [], []
    for seed in range(40):
        sizes = np.exp(0.4 * rng.standard_normal((130, 1)))
        series, events = sizes * rng.standard_normal((130, 50)), event_related(130, seed=seed)
        ours, plain = (fit([series], events, 2.0, noise_model=m) for m in ("auto", "ols"))
        z.append(values(ours.image("z")))
        effects.append([values(result.image("effect")) for result in (ours, plain)])
    assert 0.035 < np.mean(np.abs(z) > 1.96) < 0.065
    weighted, unweighted = np.var(effects, axis=(0, 2))
    assert weighted < 0.75 * unweighted


@pytest.mark.parametrize(("kind", "low", "high"), [("slow", 0.6, 1), ("white", 0, 0.2)])
def test_runs_gain_fewer_degrees_of_freedom_where_the_priors_error_recurs(kind, low, high):
    rng = np.random.default_rng(6)
    runs = [noise(kind, rng, 130, 3000, 2.5, np.random.default_rng(0)) for _ in range(3)]
    result = fit(runs, [blocks(130, 2.5)] * 3, 2.5)
    assert low <= result._subject.fitted.estimates[0].precision.recurring <= high
