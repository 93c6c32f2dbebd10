import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from support.lrmglm_studies import DIFFERING, channel_run, channel_study, response

from nipype_optdesign import InputError, LowRankGLM
from nipype_optdesign.model import Events, spm_hrf
from nipype_optdesign.options.base import declared
from nipype_optdesign.options.common import RunOptions
from nipype_optdesign.options.lrmglm import LRMGLMOptions

CHAIN = np.eye(24, k=1)
LAGS = np.arange(0, 30, 0.5)


def fit(runs, events, *, options=None, **given):
    model = LowRankGLM(**{"compare": ("A", "B"), **(options or {})})
    return model.fit(runs, events, **{"tr": 2.0, "adjacency": CHAIN, **given})


def noted(model, text):
    return any(text in note for note in model.notes_)


@pytest.fixture(scope="module")
def study():
    return channel_study()


@pytest.fixture(scope="module")
def model(study):
    return fit(*study)


def test_a_difference_in_height_is_found_with_its_sign_and_size(model):
    assert (model.selected_ == DIFFERING).all() and model.errors_controlled_ and model.converged_
    assert (model.selected_ == (model.p_values_ <= 0.05)).all() and not model.notes_
    np.testing.assert_allclose(model.amplitude_difference_, -1.0 * DIFFERING, atol=0.15)
    np.testing.assert_allclose(model.difference_, 1.0 * DIFFERING, atol=0.15)
    np.testing.assert_allclose(model.latency_difference_, 0, atol=0.4)
    expected = np.outer(1 + DIFFERING, spm_hrf()(LAGS))
    np.testing.assert_allclose(model.hrf("B", LAGS), expected, atol=0.2)
    curves = model.comparison_.cluster_responses[0].mean(axis=1) @ model.comparison_.basis(LAGS).T
    np.testing.assert_allclose(curves, np.outer([1, 2], spm_hrf()(LAGS)), atol=0.15)


def test_a_difference_in_latency_alone_is_found():
    model = fit(*channel_study(height=1.0, delay=2.0, noise=0.3))
    assert (model.selected_ == DIFFERING).all()
    np.testing.assert_allclose(model.latency_difference_, -2.0 * DIFFERING, atol=0.5)
    np.testing.assert_allclose(model.amplitude_difference_, 0, atol=0.15)


def test_no_difference_is_a_normal_result():
    model = fit(*channel_study(height=1.0))
    assert not model.selected_.any() and not model.difference_.any() and model.converged_
    assert model.comparison_.finding().startswith("No difference between 'A' and 'B'")
    np.testing.assert_array_equal(model.hrf("A", LAGS), model.hrf("B", LAGS))


@pytest.mark.parametrize("rule", ["permutation", "paper"])
def test_rescaling_and_swapping_change_no_selection(rule):
    runs, events = channel_study(height=1.35)
    options = {"scaling": "none", "penalty_rule": rule, "knot_spacing": 3}
    plain = fit(runs, events, options=options)
    assert plain.selected_.any()
    for factor, compare in ((1000, ("A", "B")), (1e-7, ("A", "B")), (1, ("B", "A"))):
        other = fit([factor * run for run in runs], events, options={**options, "compare": compare})
        assert (other.selected_ == plain.selected_).all()
        sign = 1 if compare[0] == "A" else -1
        scaled = sign * other.amplitude_difference_ / factor
        np.testing.assert_allclose(scaled, plain.amplitude_difference_, atol=5e-3)


def test_runs_with_their_own_length_tr_start_confounds_and_censoring():
    rng, given = np.random.default_rng(1), {"confounds": [], "sample_masks": []}
    timings = [(120, 2.0, 0.0), (260, 0.8, 0.4), (90, 3.0, 6.0)] * 4
    runs, events = [], []
    for n_scans, tr, start in timings:
        data, table = channel_run(rng, n_scans, tr, start)
        # Motion that follows A would look like a difference everywhere.
        motion = response(table, start + tr * np.arange(n_scans), "A") + rng.normal(
            size=(n_scans, 1)
        )
        keep = rng.random(n_scans) > 0.05
        runs.append(np.where(keep[:, None], data + 2 * motion, np.nan))
        columns = ("onset", "duration", "trial_type")
        events.append(pd.DataFrame({name: getattr(table, name) for name in columns}))
        given["confounds"].append(motion)
        given["sample_masks"].append(np.flatnonzero(keep))
    _, tr, start = zip(*timings, strict=True)
    model = fit(runs, events, tr=tr, start_time=start, subjects=list("aaabbcdefghh"), **given)
    assert (model.selected_ == DIFFERING).all() and model.comparison_.units == tuple("abcdefgh")
    np.testing.assert_allclose(model.amplitude_difference_, -1.0 * DIFFERING, atol=0.2)


def test_a_subject_with_many_runs_weighs_as_much_as_any_other(study):
    runs, events = study
    rng = np.random.default_rng(2)
    extra = [channel_run(rng, height=10.0) for _ in range(8)]
    model = fit(
        [*runs, *(data for data, _ in extra)],
        [*events, *(table for _, table in extra)],
        subjects=[*"abcdefgh", *"z" * 8],
        options={"sparsity_weight": 0, "smoothness_weight": 0},
    )
    assert model.amplitude_difference_[DIFFERING].mean() == pytest.approx(-(8 + 9) / 9, abs=0.3)


def test_one_subjects_runs_are_the_units(study, model):
    single = fit(*study, subjects=["1"] * 8)
    assert single.comparison_.unit_kind == "runs" and single.errors_controlled_
    np.testing.assert_array_equal(single.p_values_, model.p_values_)


@pytest.mark.parametrize("pooling", ["multiscale", "neighbours", "none"])
@pytest.mark.parametrize(("count", "method"), [(1, "noise"), (2, "noise"), (5, "noise")])
def test_few_units_get_a_valid_test_that_says_whom_it_holds_for(study, count, method, pooling):
    model = fit(study[0][:count], study[1][:count], options={"pooling": pooling})
    result = model.comparison_
    assert model.errors_controlled_ and (result.method, result.population) == (method, False)
    assert result.scope in result.finding() and (model.core_ <= model.selected_).all()
    assert model.selected_[DIFFERING].sum() >= 4 and not model.selected_[7:].any()
    assert not model.core_[~DIFFERING].any()


def test_the_released_keyword_still_chooses_its_pooling():
    study = channel_study(height=1.15)
    for keyword, pooling in ((True, "neighbours"), (False, "none")):
        old = fit(*study, options={"pool_neighbours": keyword})
        assert old.comparison_.pooling == pooling
        new = fit(*study, options={"pooling": pooling})
        np.testing.assert_array_equal(old.p_values_, new.p_values_)
    with pytest.raises(InputError, match="disagree"):
        fit(*study, options={"pool_neighbours": False, "pooling": "neighbours"})


def test_given_penalties_and_separate_bases_are_the_published_model(study):
    weights = {"roughness_weight": 1, "smoothness_weight": 0.05, "sparsity_weight": 8}
    model = fit(*study, options={"separate_bases": True, **weights})
    assert not np.allclose(*model.comparison_.temporal[:2]) and not model.errors_controlled_
    assert (model.selected_ == DIFFERING).all()


def test_what_undermines_a_result_is_said(study):
    runs, events = study
    stopped = fit(runs, events, options={"max_iter": 1})
    assert not stopped.converged_ and "did not converge" in stopped.comparison_.finding()
    with pytest.raises(InputError, match="Run 1 and Run 2 hold the same data"):
        fit([runs[1], *runs[1:]], [events[1], *events[1:]])
    relabelled = fit([runs[1], *runs[1:]], events)
    assert not relabelled.errors_controlled_ and noted(relabelled, "yet count as independent")
    late = [table.replace(onset=table.onset + 4) for table in events]
    assert noted(fit(runs, late), "near an end of hrf_window")
    early = fit(runs, late, options={"hrf_window": (-8, 24)})
    assert not early.notes_ and (early.selected_ == DIFFERING).all()


def test_conditions_that_fill_the_run_are_compared_with_a_note():
    rng, times = np.random.default_rng(3), 2.0 * np.arange(150)
    blocks = Events(np.arange(0, 300, 15), 15, ["A", "B"] * 10)
    signal = response(blocks, times, "A") + response(blocks, times, "B") * (1 + DIFFERING)
    model = fit([100 + signal + rng.standard_normal(signal.shape) for _ in range(8)], blocks)
    assert model.selected_[DIFFERING].all() and noted(model, "little unmodelled rest")


def test_what_is_left_out_is_said(study):
    runs, events = [run.copy() for run in study[0]], list(study[1])
    runs[1][:, 20], runs[2][5, 21] = 7, np.nan
    events[0] = events[0].select(events[0].trial_type == "A")
    model = fit(runs, events)
    assert noted(model, "Run 1 has no 'B' events") and noted(model, "2 of 24 locations")
    assert (model.selected_ == DIFFERING).all() and model.p_values_[20] == 1


def test_it_is_a_scikit_learn_estimator(study, model):
    shared = {item.name for item in declared(LRMGLMOptions)}
    files_only = {item.name for item in declared(RunOptions)} - {"scaling"}
    assert set(model.get_params()) == shared - files_only
    volumes = [run.T.reshape(2, 3, 4, -1) for run in study[0]]
    again = clone(model).set_params(rank=3, alpha=0.01).fit(volumes, study[1], tr=2.0)
    assert (again.selected_.ravel() == DIFFERING).all() and again.hrf("A", [5]).shape == (
        2,
        3,
        4,
        1,
    )
    predicted = model.predict(study[1][0], 2.0 * np.arange(150))
    assert np.std(study[0][0] - predicted) == pytest.approx(0.52, abs=0.04)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"options": {"compare": ("A", "b")}}, "did you mean 'B'.*Conditions found"),
        ({"options": {"compare": ("A", "A")}}, "two different"),
        ({"options": {"rank": 40}}, "exceeds the 31 splines"),
        ({"options": {"hrf_window": (0, 30000)}}, "at most 300"),
        ({"subjects": ["1"]}, "8 runs but 1 subject labels"),
        ({"tr": [2, 2]}, "8 runs but 2 entries in tr"),
        ({"adjacency": np.eye(3)}, "24 x 24"),
        ({"mask": np.zeros(24)}, "non-zero entry"),
        ({"confounds": [np.ones(3)] * 8}, "a row for each"),
        ({"sample_masks": [[999]] * 8}, "must keep some"),
    ],
)
def test_bad_input_is_refused(study, given, message):
    with pytest.raises(InputError, match=message):
        fit(*study, **given)


def test_conditions_that_always_coincide_cannot_be_compared(study):
    onset = np.repeat(study[1][0].onset, 2)
    with pytest.raises(InputError, match="can't separate 'A' from 'B'"):
        fit(study[0], Events(onset, 0, ["A", "B"] * (len(onset) // 2)))
