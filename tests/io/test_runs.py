import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.image import smooth_img
from nilearn.interfaces.fmriprep import load_confounds_strategy

from nipype_optdesign import InputError, InputNote
from nipype_optdesign.io import runs
from nipype_optdesign.io.confounds import MOTION, read_confounds
from nipype_optdesign.io.runs import inspect_run
from nipype_optdesign.options.common import RunOptions

AFFINE = np.diag([2.0, 3.0, 4.0, 1.0])
RAW = RunOptions(scaling="none")


def load_run(*sources, **given):
    return runs.load_run(inspect_run(*sources, **given))


@pytest.fixture
def data():
    return np.random.default_rng(0).normal(1000, 10, (5, 4, 3, 30)).astype(np.float32)


@pytest.fixture
def save(tmp_path):
    (tmp_path / "dataset_description.json").write_text("{}")
    folder = tmp_path / "sub-1" / "func"
    folder.mkdir(parents=True)
    (folder / "events.tsv").write_text("onset\tduration\n0\t1\n")

    def run(data, suffix=".nii.gz", tr=2.0, unit="sec", dtype=np.float32):
        image = nib.Nifti1Image(data, AFFINE, dtype=dtype)
        image.header.set_zooms((2, 3, 4, tr))
        image.header.set_xyzt_units("mm", unit)
        image.to_filename(path := folder / f"sub-1_task-a_run-01_bold{suffix}")
        return path, folder / "events.tsv"

    return run


@pytest.mark.parametrize("suffix", [".nii", ".nii.gz"])
@pytest.mark.parametrize("dtype", [np.int16, np.float32, ">f8"])
@pytest.mark.parametrize("slices", [1, 3])
def test_series_match_nibabel(save, data, suffix, dtype, slices):
    files = save(data[:, :, :slices], suffix, dtype=dtype)
    run = load_run(*files, options=RAW)
    np.testing.assert_allclose(run.data, nib.load(files[0]).get_fdata().reshape(-1, 30).T, 1e-6)


@pytest.mark.parametrize("held", ["file", "proxy", "memory"])
def test_files_images_and_frames_give_one_run(save, data, tmp_path, held):
    """With a censored volume of NaN, and a row that names no condition."""
    data[..., 3] = np.nan
    bold, _ = save(data)
    tables = [
        pd.DataFrame({"onset": [0.1, 9, 20], "duration": 1, "trial_type": ["01", "N/A", "None"]}),
        pd.DataFrame({"csf": np.sin(np.arange(30)), "non_steady_state_outlier00": np.eye(30)[3]}),
    ]
    image = nib.load(bold)
    if held == "file":
        for index, table in enumerate(tables):
            table.to_csv(path := tmp_path / f"{index}.tsv", sep="\t", index=False)
            tables[index] = path
    series = {"file": bold, "proxy": image, "memory": nib.Nifti1Image(data, AFFINE, image.header)}
    mask = nib.Nifti1Image(np.ones(data.shape[:3]), AFFINE)
    before = data.copy()
    run = load_run(series[held], tables[0], mask, tables[1])
    expected = 100 * (before / np.nanmean(before, axis=3, keepdims=True) - 1)
    np.testing.assert_allclose(run.data.T, np.nan_to_num(expected).reshape(60, 30), atol=1e-4)
    np.testing.assert_array_equal(data, before)
    assert run.events.conditions == ("01", "None") and run.frame_times[1] == 2
    assert run.confounds.names == ("csf",) and not run.confounds.keep[3]


def test_smoothing_matches_nilearn(save, data):
    files = save(data)
    run = load_run(*files, options=RunOptions(scaling="none", smoothing_fwhm=5))
    np.testing.assert_allclose(
        run.data.T, smooth_img(files[0], 5).get_fdata()[run.space.inside], 1e-5
    )


def test_percent_change_and_centred_data(save, data):
    run = load_run(*save(data))
    series = data.reshape(-1, 30).T
    np.testing.assert_allclose(run.data, 100 * (series / series.mean(axis=0) - 1), atol=1e-4)
    with pytest.warns(InputNote, match="not scaled"):
        run = load_run(*save(data - data.mean(axis=3, keepdims=True)))
    assert not run.percent and run.space.size == 60


def test_nan_and_constant_voxels_are_left_out_and_counted(save, data):
    data[0, 0, 0, 5], data[1, 1, 1] = np.nan, 1000
    with pytest.warns(InputNote, match="2 constant or NaN"):
        run = load_run(*save(data))
    assert run.data.shape == (30, 58) and not run.space.inside[1, 1, 1]


def test_label_mask_on_another_grid(save, data, tmp_path):
    labels = np.zeros((10, 8, 6), dtype=np.int16)
    labels[:4], labels[:2] = 7, -3
    nib.save(nib.Nifti1Image(labels, AFFINE @ np.diag([0.5, 0.5, 0.5, 1])), tmp_path / "m.nii")
    with pytest.warns(InputNote, match="resampled"):
        mask = load_run(*save(data), tmp_path / "m.nii").space.inside
    assert mask[:2].all() and not mask[2:].any()


def test_timing(save, data, tmp_path):
    assert inspect_run(*save(data, tr=2400, unit="msec")).tr == 2.4
    with pytest.raises(InputError, match="milliseconds"):
        inspect_run(*save(data, tr=2400))
    files = save(data, tr=1)
    (tmp_path / "task-a_bold.json").write_text('{"RepetitionTime": 2.4}', encoding="utf-16")
    (tmp_path / "task-b_bold.json").write_text('{"RepetitionTime": 9}')
    own = files[0].with_name("sub-1_task-a_run-1_bold.json")
    own.write_text('{"StartTime": 1.2}')
    with pytest.warns(InputNote, match="header gives a TR of 1 s"):
        np.testing.assert_allclose(inspect_run(*files).frame_times[:2], [1.2, 3.6])
    for content, message in [
        (json.dumps({"VolumeTiming": [0, 1, 5]}), "VolumeTiming"),
        ('{"RepetitionTime": "2"}', "must be a number"),
        ('{"RepetitionTime": 2,}', "not valid JSON"),
    ]:
        own.write_text(content)
        with pytest.raises(InputError, match=message):
            inspect_run(*files)


@pytest.mark.parametrize("suffix", [".nii", ".nii.gz"])
@pytest.mark.parametrize("size", [0, 2, 100, 3000])
def test_a_cut_image_is_named_before_any_voxel_is_read(save, data, suffix, size):
    bold, events = save(data, suffix)
    bold.write_bytes(bold.read_bytes()[:size])
    with pytest.raises(InputError, match=bold.name):
        inspect_run(bold, events)


def test_a_damaged_image_and_a_dangling_link(save, data):
    bold, events = save(data)
    raw = bytearray(bold.read_bytes())
    raw[3000] ^= 0xFF
    bold.write_bytes(raw)
    with pytest.raises(InputError, match=bold.name):
        load_run(bold, events)
    bold.unlink()
    bold.symlink_to("../.git/annex/missing")
    with pytest.raises(InputError, match="datalad get"):
        inspect_run(bold, events)


@pytest.mark.parametrize(
    "text",
    [
        "a\tb\n1.5\t0\n2.5\t1\n5\t2\n",
        "\ufeffMotion\r\n\r\na;b\r\n1,5;0\r\n2,5;1\r\n5;2\r\n;\r\n",
        "  1.5  0\n  2.5  1\n  5  2\n",
        ",a,b\n0,1.5,0\n1,2.5,1\n2,5,2\n",
    ],
)
def test_confounds_as_saved(tmp_path, text):
    (path := tmp_path / "confounds.tsv").write_bytes(text.encode())
    np.testing.assert_allclose(read_confounds(path, 3).values, [[-1.5, -1], [-0.5, 0], [2, 1]])
    with pytest.raises(InputError, match=r"confounds\.tsv has .* rows, but its run has 9"):
        read_confounds(path, 9)


def test_fmriprep_confounds(shared_data):
    path = shared_data / "fmriprep" / "test-v21_desc-confounds_timeseries.tsv"
    default = read_confounds(path, 30)
    assert default.names == MOTION and list(np.flatnonzero(~default.keep)) == [0, 1, 2]
    named = read_confounds(path, 30, RunOptions(confounds=("trans_x*", "csf"), fd_threshold=3))
    assert len(named.names) == 5 and named.keep.sum() < default.keep.sum()
    with pytest.raises(InputError, match="30 of 30 volumes would be censored"):
        read_confounds(path, 30, RunOptions(confound_strategy="scrubbing"))
    with pytest.raises(InputError, match="did you mean 'trans_x'"):
        read_confounds(path, 30, RunOptions(confounds=("transx",)))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("strategy", ["simple", "compcor"])
def test_strategies_match_nilearn(shared_data, tmp_path, strategy):
    for suffix in ("tsv", "json"):
        source = shared_data / "fmriprep" / f"test-v21_desc-confounds_timeseries.{suffix}"
        (tmp_path / f"sub-2_desc-confounds_timeseries.{suffix}").write_bytes(source.read_bytes())
    frame, kept = load_confounds_strategy(
        str(tmp_path / "sub-2_desc-preproc_bold.nii.gz"), strategy
    )
    options = RunOptions(confound_strategy=strategy)
    ours = read_confounds(tmp_path / "sub-2_desc-confounds_timeseries.tsv", 30, options)
    assert list(np.flatnonzero(ours.keep)) == list(kept) and ours.names == tuple(frame)
    np.testing.assert_allclose(ours.values, frame - frame.iloc[kept].mean(), rtol=1e-5, atol=1e-3)


@pytest.mark.parametrize("name", ["non_steady_state_outlier00", "Non Steady State Outlier00"])
def test_unsteady_volumes_are_censored_however_the_header_is_spelt(tmp_path, name):
    (tmp_path / "c.tsv").write_text(f"csf\t{name}\n9\t1\n2\t0\n4\t0\n")
    confounds = read_confounds(tmp_path / "c.tsv", 3)
    assert confounds.names == ("csf",) and confounds.keep.tolist() == [False, True, True]
