"""One learned HRF a location, against known truth and a dense twin."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special
from support.matrix_designs import (
    ar_noise,
    as_image,
    blocks,
    estimator,
    event_related,
    response,
    three_parts,
    values,
)

from nipype_optdesign import InputError, first_level
from nipype_optdesign.glm.shared.model import Projected, SharedModel
from nipype_optdesign.glm.shared.weighing import Weighing
from nipype_optdesign.model import HRF, Events, drift_basis, regressors, spm_hrf

TIMES = 2.0 * np.arange(200)
DRIFT = drift_basis("cosine:128", TIMES)
TRIALS = [three_parts(200, seed=seed) for seed in range(2)]


def fit(runs, events, **options):
    images, masks = zip(*map(as_image, runs), strict=True)
    return first_level(images, events, masks[0], **{"scaling": "none", "tr": 2} | options)


def respond(events, heights, delay, count=600, seed=0):
    signal = sum(size * response(events, name, TIMES, delay) for name, size in heights.items())
    return signal[:, None] + ar_noise(np.random.default_rng(seed), 200, count)


def plain(runs, events, weights, delay):
    """The effects of a model with this delay that knows the noise, and their standard error."""
    names = sorted(set(events[0].trial_type))
    tasks = np.vstack([np.array([response(e, n, TIMES, delay) for n in names]).T for e in events])
    matrix = np.hstack([tasks, linalg.block_diag(*[DRIFT] * len(runs))])
    contrast = [weights.get(name, 0) for name in names] + [0] * (matrix.shape[1] - len(names))
    effects = estimator(matrix, np.array(contrast)) @ np.vstack(runs)
    return effects, effects.std()


def test_the_fast_path_is_a_regression_for_each_candidate():
    rng = np.random.default_rng(0)
    mixing, prior = np.c_[np.ones(9), 0.3 * rng.normal(size=(9, 2))], np.full(9, 1 / 9)
    designs = [rng.normal(size=(30, 2, 3)) for _ in range(2)]
    series = [0.6 * (x @ mixing[0])[:, :1] + rng.normal(size=(30, 40)) for x in designs]
    runs = [
        Projected(("A", "B"), x, mixing, y.astype("f"), np.ones(40))
        for x, y in zip(designs, series, strict=True)
    ]
    model = SharedModel.of(runs, prior)
    weighing = Weighing(model, model.joined(runs)[0])
    columns, data = np.moveaxis(np.vstack(designs) @ mixing.T, 2, 0), np.vstack(series)
    heights = np.linalg.pinv(columns) @ data
    explained = np.sum((columns @ heights) ** 2, axis=1)
    logs = weighing.trust * explained / 2 + np.log(weighing.prior)[:, None]
    dense = np.sum(special.softmax(logs, axis=0) * (heights[:, 0] - heights[:, 1]), axis=0)
    assert weighing.trust.mean() > 0.5
    np.testing.assert_allclose(weighing.effects(np.array([[1.0, -1]]))[0], dense, atol=1e-4)


@pytest.mark.parametrize(
    ("events", "heights", "weights"),
    [
        ([event_related(200)], {"A": 3, "B": 1}, {"A": 1, "B": -1}),
        ([blocks(200)], {"A": 0.5, "B": 0.2}, {"A": 1, "B": -1}),
        (TRIALS, {"cueA": 2, "cueB": 2, "delayA": 0.6, "probeA": 2, "probeB": 2}, {"delayA": 1}),
    ],
)
def test_a_clear_late_response_is_estimated_as_if_it_were_known(events, heights, weights):
    runs = [respond(own, heights, 2.3, seed=seed) for seed, own in enumerate(events)]
    result = fit(runs, events, contrast=" ".join(f"{w:+}*{n}" for n, w in weights.items()))
    effect, (known, error) = values(result.image("effect")), plain(runs, events, weights, 2.3)
    assert effect.mean() == pytest.approx(known.mean(), rel=0.05) and effect.std() < 1.15 * error
    # It also allows for shapes between the candidates, which this response does not have.
    assert 0.85 < values(result.image("variance")).mean() / effect.var() < 1.5
    assert np.median(values(result.image("delay"))) == pytest.approx(2.3, abs=0.3)
    assert np.corrcoef(*(values(result.image(s)) for s in ("z", "detection")))[0, 1] > 0.95
    assert "bound" not in result.finding


def test_a_late_cue_is_not_taken_for_the_delay():
    runs = [respond(own, {"cueA": 2}, 2, 2000, seed) for seed, own in enumerate(TRIALS)]
    canonical, error = plain(runs, TRIALS, {"delayA": 1}, 0)
    assert np.mean(np.abs(canonical) > 1.96 * error) > 0.7
    result = fit(runs, TRIALS, contrast="delayA", f_contrast="any = delayA; delayB")
    for stat in ("z", "detection"):
        size = np.abs(values(result.image(stat)))
        assert np.mean(size > 1.96) < 0.065 and np.mean(size > 3.1) <= 0.004
    assert np.mean(values(result.image("z", "any")) > 1.645) < 0.065


def test_a_weak_response_keeps_its_size():
    """Its HRF is not learned, and a mean over candidates alone would lose a third of it."""
    events = [event_related(200)]
    runs = [respond(events[0], {"A": 0.35}, 0.5, 3000)]
    known, error = plain(runs, events, {"A": 1}, 0.5)
    effect = values(fit(runs, events, contrast="A").image("effect"))
    assert known.mean() < 2 * error and effect.mean() == pytest.approx(known.mean(), rel=0.2)


def test_a_blocks_effect_does_not_depend_on_the_hrfs_width():
    events, lags = blocks(200), np.arange(0, 32, 0.05)
    shapes = HRF.from_samples(lags, np.hstack([spm_hrf()(lags * pace) for pace in (0.85, 1.4)]))
    signals = regressors(Events(events.onset, events.duration, events.trial_type), TIMES, shapes)
    signals = signals[:, 0] / signals[:, 0].max(axis=0) * response(events, "A", TIMES).max()
    series = signals.repeat(100, axis=1) + ar_noise(np.random.default_rng(0), 200, 200)
    effects = values(fit([series], events, contrast="A").image("effect")).reshape(2, -1)
    np.testing.assert_allclose(effects.mean(axis=1), 1, atol=0.07)


def test_measured_hrfs_are_within_reach(shared_data):
    table = pd.read_csv(shared_data / "studies" / "measured_hrfs.tsv", sep="\t").to_numpy()
    hrfs = HRF.from_samples(table[:, 0], table[:, 1:] / table[:, 1:].max(axis=0))
    events = event_related(200)
    signals = regressors(Events(events.onset, 0, events.trial_type), TIMES, hrfs)[:, 0]
    series = 3 * signals.repeat(60, axis=1) + ar_noise(np.random.default_rng(0), 200, 1200)
    effects = values(fit([series], events, contrast="A").image("effect")).reshape(20, -1)
    np.testing.assert_allclose(effects.mean(axis=1), 3, rtol=0.1)


@pytest.mark.parametrize(
    "options",
    [
        {"hrf_family": "glover"},
        {"hrf_family": "double-gamma"},
        {"hrf_family": "half-cosine"},
        {"hrf_family": "broad", "delay_range": (0, 3)},
        {"delay_range": (0, 3), "extra_duration_range": (-2, 2)},
        {"hrf_table": "table"},
        {"hrf_model": "shared", "noise_model": "ar1"},
    ],
)
def test_every_family_is_learned(options, tmp_path):
    events, lags = blocks(200), np.arange(0, 32, 0.1)
    if "hrf_table" in options:
        curves = {"time": lags} | {f"h{d}": spm_hrf()(lags - d)[:, 0] for d in range(3)}
        pd.DataFrame(curves).to_csv(path := tmp_path / "hrfs.tsv", sep="\t", index=False)
        options = {"hrf_table": path}
    result = fit([respond(events, {"A": 1}, 1.5, 60)], events, contrast="A - B", **options)
    assert "shared one HRF" in result.methods and values(result.image("detection")).min() > 4
    peak = values(result.image("effect")).mean() * result.designs[0]["A"].max()
    assert peak == pytest.approx(response(events, "A", TIMES).max(), rel=0.1)


def test_an_infusions_onset_is_learned():
    events = pd.DataFrame({"onset": [100], "duration": [100], "trial_type": ["drug"]})
    ramp = np.clip((TIMES - 130) / 100, 0, 1)[:, None]
    result = fit(
        [8 * ramp + ar_noise(np.random.default_rng(0), 200, 60)], events, hrf_family="infusion"
    )
    assert values(result.image("effect")).mean() == pytest.approx(8, rel=0.05)
    assert values(result.image("delay")).mean() == pytest.approx(30, abs=3)


@pytest.mark.parametrize(("delay", "side"), [(-5, "earlier"), (6.5, "later")])
@pytest.mark.parametrize("model", ["shared", "separate"])
def test_the_finding_names_the_bound_and_a_range_that_works(delay, side, model):
    events = event_related(200, gaps=(6, 14))
    runs, asked = [respond(events, {"A": 3}, delay, 60)], {"contrast": "A", "hrf_model": model}
    result = fit(runs, events, **asked)
    found = result._subject.fitted.mistiming
    assert f"{abs(delay):g} s {side}" in result.finding
    assert f"bound of {found.bound:g} s" in result.finding
    again = fit(runs, events, delay_range=found.suggested, **asked)
    assert "bound" not in again.finding
    assert values(again.image("effect")).mean() == pytest.approx(3, rel=0.1)


def test_options_of_the_optimal_matrix_choose_it():
    runs, events = [respond(TRIALS[0], {"cueA": 1}, 0, 20)], TRIALS[:1]
    assert "Pendse" in fit(runs, events, columns=2).methods
    with pytest.raises(InputError, match="columns.* shapes the optimal matrix"):
        fit(runs, events, columns=2, hrf_model="shared")
