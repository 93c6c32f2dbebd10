"""ROIs, peaks and quality, from the runs to the saved tables."""

from dataclasses import replace

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from support.lrmglm_studies import as_run
from support.regions import hrf, labels, subject_run

from nipype_optdesign import InputError, LowRankGLM, compare_conditions, load_comparison
from nipype_optdesign import summarize_run as summarized
from nipype_optdesign.io.matrix_inputs import read_response_table
from nipype_optdesign.io.results.summaries import StoredSummary
from nipype_optdesign.io.spaces import Channels
from nipype_optdesign.lrmglm.fit.summary import summarize
from nipype_optdesign.options.lrmglm import SummaryOptions
from nipype_optdesign.reports.group.methods import methods_text

AB, COUNT, AFFINE = ("A", "B"), 12, np.diag([3.0, 3, 3, 1])
#: Slabs in which A is only later; the same as B; only smaller; and in which nothing responds.
SLABS = np.repeat([1, 2, 2, 2, 3, 4], 9).reshape(6, 3, 3).astype(np.int16)
NAMES = ["later", "<same>", "smaller", "silent"]
GAIN, LAG, SIZE = np.array([[1, 1, 0.5, 1], [1.5, 0, 0, 0], [1, 1, 1, 0]])[:, SLABS.ravel() - 1]
PEOPLE = pd.DataFrame({"participant_id": labels(COUNT), "dose": ["a", "b", "c"] * 4})


def image(values):
    return nib.Nifti1Image(values, AFFINE)


@pytest.fixture(scope="module")
def runs():
    rng = np.random.default_rng(0)
    return [subject_run(rng, GAIN, LAG, SIZE, noise=0.6 if k else 4) for k in range(COUNT)]


@pytest.fixture(scope="module")
def ask(runs):
    """The first subject is noisy, and moved."""
    stored = []
    for index, (data, events) in enumerate(runs):
        table = pd.DataFrame(
            {"onset": events.onset, "duration": 0, "trial_type": events.trial_type}
        )
        moved = pd.DataFrame({"framewise_displacement": [0.1 + 0.01 * index] * 200})
        moved.iloc[:20] += index == 0
        options = {"tr": 2, "fd_threshold": 0.9, "confound_strategy": "none"}
        bold = image((100 + data).T.reshape(*SLABS.shape, -1))
        stored.append(summarized(bold, table, image(np.ones_like(SLABS)), moved, **options))
    return lambda compare=AB, **options: compare_conditions(
        summary_files=stored, subjects=labels(COUNT), compare=compare, **options
    )


@pytest.fixture(scope="module")
def atlas(tmp_path_factory):
    """On a grid of its own, and with a label that no voxel has."""
    path = tmp_path_factory.mktemp("atlas") / "rois_dseg.nii.gz"
    fine = nib.affines.from_matvec(np.eye(3), [-1, -1, -1])
    nib.save(nib.Nifti1Image(SLABS.repeat(3, 0).repeat(3, 1).repeat(3, 2), fine), path)
    table = pd.DataFrame({"index": range(1, 6), "name": [*NAMES, "elsewhere"]})
    table.to_csv(path.with_name("rois_dseg.tsv"), sep="\t", index=False)
    return path


@pytest.fixture(scope="module")
def result(ask, atlas, tmp_path_factory):
    folder = tmp_path_factory.mktemp("result")
    return ask(regions=atlas, label_atlas=atlas, pooling="none", output_dir=folder)


def test_each_roi_says_what_differs_and_by_how_much(result):
    table = pd.read_table(result.files["regions_table"]).set_index(["name", "measure"])
    found = table.index[table.p_corrected <= 0.05].tolist()
    assert found == [("later", "latency"), ("smaller", "height")]
    assert table.estimate[found].tolist() == pytest.approx([1.5, -0.5], abs=0.12)
    same = table.loc["<same>"]
    assert (same.ci_low < 0).all() and (same.ci_high > 0).all() and (same.estimate != 0).all()
    assert table.note["silent", "latency"] == "too weak to time"
    assert table.loc["elsewhere"].p.isna().all() and (table.n["elsewhere"] == 0).all()
    assert "latency in 'later'" in result.finding and "time: 'silent'" in result.finding
    assert "<same>" not in result.files["report"].read_text()


def test_clusters_name_their_aspect_and_latency_means_one_thing(result):
    clusters = result.clusters.set_index("label")
    assert clusters.differs_in.to_dict() == {"later": "latency", "smaller": "height"}
    own = result.subjects.groupby("cluster").latency_difference.mean()[clusters.cluster]
    rois = result.regions.query("measure == 'latency'").set_index("name").estimate
    np.testing.assert_allclose(clusters.latency_difference, rois[clusters.index], atol=0.05)
    np.testing.assert_allclose(clusters.latency_difference, own, atol=0.2)
    assert result.image("latency").get_fdata()[0].mean() == pytest.approx(1.5, abs=0.4)
    first = result.peaks.query("rank == 1")
    np.testing.assert_array_equal(first[["x", "y", "z"]], result.clusters[["x", "y", "z"]])


def test_the_curves_bands_hold_the_simulated_response(result):
    curves = result.table("region_curves").query("name == 'smaller' and time <= 12")
    for name, height in (("A", 0.5), ("B", 1), ("difference", -0.5)):
        own = curves[curves.condition == name]
        np.testing.assert_allclose(own.response, height * hrf(own.time), atol=0.12)
        assert np.mean(own.ci_high - own.ci_low) < 0.3


def test_the_maps_are_signed_and_unthresholded(result):
    z, effect, error, n = (
        result.image(k).get_fdata() for k in ("z", "effect", "standard_error", "n")
    )
    assert (z[4] < -3).all() and (z != 0).all() and (n == COUNT).all()
    assert effect[4].mean() == pytest.approx(-0.5, abs=0.1)
    assert np.std((effect / error)[1:4]) == pytest.approx(1, abs=0.45)


def test_quality_shows_the_subject_who_moved_and_it_counts_less(result, runs):
    table = result.quality
    assert table.mean_fd[:2].tolist() == pytest.approx([0.2, 0.11], abs=0.01)
    assert table.n_censored.tolist() == [20] + [0] * 11
    assert table.trials_A.tolist() == [np.sum(events.trial_type == "A") for _, events in runs]
    assert table.weight[0] < 0.2 and table.weight.mean() == pytest.approx(1)
    assert np.square(table.influence_1).sum() == pytest.approx(1, abs=0.1)


def test_a_saved_model_gives_every_table_again(result):
    loaded = load_comparison(result.files["model_file"])
    assert loaded.finding == result.finding and loaded.tables.keys() == result.tables.keys()
    for name in result.tables:
        pd.testing.assert_frame_equal(loaded.table(name), result.table(name))
    assert methods_text(loaded) == methods_text(result)


def test_the_studys_hrf_is_written_as_a_table(result):
    table = read_response_table(result.files["hrftable"])
    assert table.times[table.values[:, 0].argmax()] == pytest.approx(4.5, abs=0.5)


def test_three_levels_get_a_row_for_each_pair_and_motion_can_be_a_covariate(ask):
    model = {"group_model": "dose + mean_fd", "group_test": "dose", "participants": PEOPLE}
    found = ask(regions=image((SLABS == 1).astype("u1")), **model)
    assert found.regions.comparison.unique().tolist() == ["b minus a", "c minus a", "c minus b"]
    assert len(found.regions) == len(found.table("relative")) == 9
    assert found.regions.p_corrected.min() > 0.05 and "mean_fd" in found.table("region_values")
    assert "Vessels or neurons" in found.page().html()


def test_the_estimator_takes_an_array_of_labels(runs, result):
    model = LowRankGLM(AB, regions=SLABS.ravel(), scaling="none")
    model.fit(*map(list, zip(*runs[1:], strict=True)), tr=2)
    np.testing.assert_allclose(
        model.regions_["estimate"][:9], result.regions.estimate[:9], atol=0.1
    )


@pytest.fixture(scope="module")
def channels(runs):
    """Nine channels of each kind, with an HbR that is a third of HbO and negative."""
    montage, stored, options = tuple(f"S{k}_D1" for k in range(18)), [], SummaryOptions()
    space = Channels(np.ones(36, bool), montage, np.random.default_rng(0).normal(0, 40, (18, 2, 3)))
    for label, (data, events) in zip(labels(COUNT), runs, strict=True):
        hbo = np.hstack([data[:, 36:45], data[:, 9:18]])
        run = replace(as_run(np.hstack([hbo, -hbo / 3]), events, 36, name=label), space=space)
        stored.append(StoredSummary(summarize(run, options), label, options.to_dict(), [], []))
    return lambda **given: compare_conditions(summary_files=stored, compare=AB, **given)


def test_channels_are_joined_by_a_table_and_chromophores_stay_apart(channels):
    table = pd.DataFrame({"name": "left", "channel": [f"S{k}_D1" for k in range(9)]})
    heights = channels(regions=table).regions.query("measure == 'height'")
    assert heights.name.tolist() == ["left hbo", "left hbr"]
    assert heights.estimate.tolist() == pytest.approx([-0.5, 0.5 / 3], rel=0.2)
    every = channels()
    assert len(every.regions) == 3 * 36 and (every.locations.amplitude_difference != 0).all()
    np.testing.assert_array_equal(every.locations.latency_difference, every.regions.estimate[1::3])


def test_bad_regions_are_refused(ask, channels, result, tmp_path):
    table = pd.DataFrame({"name": ["left"], "channel": ["S1_D7"]})
    far = nib.Nifti1Image(SLABS, nib.affines.from_matvec(3 * np.eye(3), [500, 0, 0]))
    table.to_csv(own := tmp_path / "regions.tsv", sep="\t", index=False)
    outside = {"regions": image(1 * (SLABS == 4).astype("u1")), "mask_file": image(4 - SLABS)}
    for call, message, given in (
        (ask, "not a table", {"regions": table}),
        (ask, "no label on any", {"regions": far}),
        (ask, "whole numbers", {"regions": image(SLABS / 7)}),
        (ask, "shape of one scan", {"regions": np.ones(5)}),
        (ask, "holds any of the analysed", outside),
        (ask, "missing.nii", {"label_atlas": tmp_path / "missing.nii"}),
        (channels, "no channel 'S1_D7'", {"regions": table}),
        (channels, "another spelling", {"regions": {"name": ["a", "A"], "channel": ["S1_D1"] * 2}}),
        (channels, "must be a table", {"regions": far}),
        (channels, "is an input", {"regions": own, "output_dir": tmp_path, "overwrite": True}),
        (result.table, "did you mean 'regions'", {"name": "region"}),
    ):
        with pytest.raises(InputError, match=message):
            call(**given)
