"""Height, latency and width, against simulated truths."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from support.lrmglm_studies import as_run, summaries
from support.regions import design_of, labels, subject_run

from nipype_optdesign.lrmglm.fit.study import assemble_study
from nipype_optdesign.lrmglm.fit.summary import summarize
from nipype_optdesign.lrmglm.regions import Timing, measure_regions
from nipype_optdesign.lrmglm.regions.effects import MEASURES
from nipype_optdesign.model import Events
from nipype_optdesign.options.lrmglm import ResponseOptions

HEIGHT, LATENCY, WIDTH = range(3)


def summarized(runs):
    return summaries(*zip(*runs, strict=True), runs[0][0].shape[1], ResponseOptions())


def measured(runs, design=None, subjects=None, compare=("A", "B"), **options):
    study = assemble_study(runs, subjects or labels(len(runs)), compare)
    return measure_regions(study, sparse.eye_array(study.size, format="csr"), design, **options)


@pytest.fixture(scope="module")
def runs():
    """100 regions each: A is only smaller; only later; and nothing responds."""
    rng = np.random.default_rng(0)
    gain, lag, size = np.repeat([[0.6, 1, 1], [0, 0.8, 0], [1, 1, 0]], 100, axis=1)
    return summarized([subject_run(rng, gain, lag, size) for _ in range(12)])


@pytest.fixture(scope="module")
def found(runs):
    return measured(runs, by_run=False)


def test_intervals_cover_the_truth_and_each_aspect_is_told_from_the_others(found):
    truth = np.repeat([[-0.4, 0, 0], [0, 0.8, 0]], 100, axis=0)
    estimate, margin, p = (own[:200, 0, :3] for own in (found.estimate, found.margin, found.p))
    covered = np.mean(np.abs(estimate - truth) <= margin, axis=0)
    assert (covered >= 0.9).all() and (covered < 1).all()
    np.testing.assert_allclose(estimate[:100].mean(axis=0), truth[0], atol=0.06)
    np.testing.assert_allclose(estimate[100:].mean(axis=0), truth[-1], atol=0.06)
    assert np.mean(p[truth != 0] <= 0.05) > 0.9 and np.mean(p[truth == 0] <= 0.05) < 0.08


def test_a_smaller_response_is_not_later_in_the_subjects_own_values(found):
    own = found.unit_values[:200, :, LATENCY]
    assert np.isfinite(own).mean() > 0.8
    assert np.nanmean(own[:100]) == pytest.approx(0, abs=0.1)
    assert np.nanmean(own[100:]) == pytest.approx(0.8, abs=0.1)


def test_noise_is_never_timed_but_has_a_height(found):
    assert (found.timing[200:] != Timing.TIMED).all()
    assert np.isnan(found.estimate[200:, 0, 1:3]).all()
    assert np.isnan(found.unit_values[200:, :, LATENCY]).all()
    assert np.mean(found.p[200:, 0, HEIGHT] <= 0.05) <= 0.1


def test_the_other_way_round_changes_only_the_sign(runs, found):
    other = measured(runs, compare=("B", "A"), by_run=False)
    np.testing.assert_allclose(other.estimate, -found.estimate, atol=1e-4)
    np.testing.assert_allclose(other.p, found.p, atol=1e-4)


def test_influence_is_what_leaving_a_subject_out_would_change(runs, found):
    without = measured(runs[1:], by_run=False)
    for aspect in (HEIGHT, LATENCY):
        change = ((found.estimate - without.estimate) / found.error)[:200, 0, aspect]
        # It is a first-order estimate.
        assert np.std(found.influence[:200, 0, aspect] - change) < 0.2 * np.std(change)


def test_against_rest_the_latency_is_the_time_to_peak_and_has_no_p(runs):
    found = measured(runs, compare=("B",), by_run=False)
    assert found.estimate[:100, 0, LATENCY].mean() == pytest.approx(4.5, abs=0.25)
    assert np.isnan(found.p[:, 0, 1:3]).all() and (found.p[:200, 0, HEIGHT] < 1e-4).all()


def test_vessels_change_the_common_response_and_not_the_relative_one():
    rng = np.random.default_rng(1)
    patients = {"gain": np.repeat([2, 1.2], 40), "size": np.repeat([0.6, 1], 40), "delay": 1.5}
    each = [subject_run(rng, **own) for own in [{"gain": 2, "columns": 80}, patients] * 8]
    found = measured(summarized(each), design_of("group", group=["a", "b"] * 8), by_run=False)
    claimed = dict(zip(MEASURES, (found.p[:, 0] <= 0.05).reshape(2, 40, -1).mean(1).T, strict=True))
    assert claimed["height"].min() > 0.8 and claimed["latency"].max() <= 0.15
    assert claimed["relative_height"][0] <= 0.15 and claimed["relative_height"][1] > 0.9
    assert found.leading("common_latency").mean() == pytest.approx(1.5, abs=0.1)


def test_a_covariates_effect_is_per_unit():
    rng, age = np.random.default_rng(2), np.linspace(20, 70, 14)
    each = [subject_run(rng, lag=0.03 * (own - 20), columns=20) for own in age]
    found = measured(summarized(each), design_of("age", age=age.tolist()), by_run=False)
    assert found.leading("latency").mean() == pytest.approx(0.03, rel=0.15)
    assert abs(found.leading("height").mean()) < 0.002


def test_runs_agree_only_where_subjects_differ():
    rng = np.random.default_rng(3)
    gains = [np.r_[rng.normal(1, 0.4, 10), np.ones(10)] for _ in range(12)]
    each = [subject_run(rng, gain, noise=0.4) for gain in gains for _ in range(2)]
    found = measured(summarized(each), subjects=list(np.repeat(labels(12), 2)))
    assert found.agreement[:10, HEIGHT].mean() > 0.7 > 0.3 > found.agreement[10:, HEIGHT].mean()
    means = found.run_values[..., HEIGHT].reshape(20, 12, 2).mean(axis=2)
    np.testing.assert_allclose(means, found.unit_values[..., HEIGHT], atol=0.08)


@pytest.fixture(scope="module")
def working_memory(shared_data):
    """Both runs of 14 subjects, by load alone, with the 2-back onsets so much too early."""
    table = pd.read_table(shared_data / "studies/working-memory_events.tsv")
    arrays = np.load(shared_data / "studies/working-memory.npz")

    def runs(early):
        for name, own in list(table.groupby("run"))[:28]:
            load = own.trial_type.str.partition("_")[0]
            events = Events(own.onset - early * (load == "two"), own.duration, list(load))
            run = as_run(arrays[name].astype(float), events, 100, name=name)
            yield summarize(replace(run, frame_times=0.72 * np.arange(405)), ResponseOptions())

    return list(runs(0)), list(runs(1.5))


def test_real_onsets_that_are_moved_are_recovered(working_memory):
    options = {"subjects": sorted(2 * labels(14)), "compare": ("two", "zero"), "by_run": False}
    before, after = (measured(own, **options) for own in working_memory)
    moved = after.leading("latency") - before.leading("latency")
    np.testing.assert_allclose(moved[np.argsort(before.error[:, 0, LATENCY])[:5]], 1.5, atol=0.2)


def test_real_errors_are_as_large_as_the_jackknifes(working_memory):
    """The jackknife fits everything again, and so has all of the feedback."""
    runs, options = working_memory[0][::2], {"compare": ("two", "zero"), "by_run": False}
    without = [measured(runs[:k] + runs[k + 1 :], **options).estimate[:, 0] for k in range(14)]
    ratio = measured(runs, **options).error[:, 0] / (np.sqrt(13) * np.std(without, axis=0))
    np.testing.assert_allclose(np.nanmedian(ratio[:, :3], axis=0), 1, atol=0.15)
