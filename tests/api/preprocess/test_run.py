"""A raw run, as users bring it, through all the steps."""

import json
import shutil
from dataclasses import replace

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nilearn.image import smooth_img
from scipy import ndimage
from support.heads import gap, head_points, real_file, rigid

from nipype_optdesign import InputError, InputNote, preprocess_run
from nipype_optdesign.api.preprocess.run import check_preprocessing, why_not_registrable
from nipype_optdesign.io.confounds import read_confounds
from nipype_optdesign.io.results.quality import read_quality
from nipype_optdesign.options.common import RunOptions
from nipype_optdesign.options.preprocess import RawStudyOptions
from nipype_optdesign.preprocessing.confounds import MOTION
from nipype_optdesign.preprocessing.template import tissue
from nipype_optdesign.simulate.raw import simulate_raw_run


@pytest.fixture(scope="module")
def raw():
    return simulate_raw_run(RawStudyOptions(n_scans=34, voxel_size=8), 0)


@pytest.fixture(scope="module")
def timing(raw):
    return {"RepetitionTime": 2, "SliceTiming": raw.slice_times.tolist()}


def save(folder, data, affine, name="bold.nii.gz", unit="mm", slice_axis=None):
    image = nib.Nifti1Image(data, affine)
    image.header.set_xyzt_units(unit, "sec")
    image.header.set_dim_info(slice=slice_axis)
    image.header["pixdim"][4] = 2
    image.to_filename(folder / name)
    return folder / name


def run(path, metadata=None, **options):
    options = {
        "output_dir": path.parent / "out",
        "output_voxel_size": 6,
        "report": False,
        **options,
    }
    return preprocess_run(path, metadata, **options)


def values(path):
    return nib.load(path).get_fdata(dtype="f")


@pytest.fixture(scope="module")
def bold_file(raw, timing, tmp_path_factory):
    folder = tmp_path_factory.mktemp("raw")
    (folder / "bold.json").write_text(json.dumps(timing), encoding="utf-16")
    return save(folder, raw.bold, raw.affine)


@pytest.fixture(scope="module")
def clean(bold_file):
    return run(bold_file)


def test_every_volume_lands_where_the_truth_says(raw, clean):
    quality, points = read_quality(clean.qc_file), head_points(tissue("brain"))
    assert quality.dummy_scans == 3 and quality.coverage > 0.98
    reference = raw.poses[quality.reference_volume]
    assert gap(quality.template_to_scanner, reference, points) < 1.5
    table = pd.read_csv(clean.confounds_file, sep="\t")
    centre = nib.affines.apply_affine(reference, (0, -22, 10))
    before, after = [], []
    for row, pose in zip(table[list(MOTION)].to_numpy(), raw.poses[3:], strict=True):
        before.append(gap(reference, pose, points))
        after.append(gap(rigid(row[:3], np.degrees(row[3:]), centre) @ reference, pose, points))
    assert np.mean(before) > 0.4 and max(after) < 0.15


def test_the_image_is_still_and_timed_on_the_events_clock(raw, clean):
    image, mask = nib.load(clean.bold_file), values(clean.mask_file) > 0
    assert image.shape[3] == 31 and image.header.get_zooms() == (6, 6, 6, 2)
    series = image.get_fdata()[mask]
    assert np.percentile(series.std(axis=1), 95) < 15  # the noise is 10
    assert np.percentile(raw.bold[raw.bold[..., 9] > 500][:, 3:].std(axis=1), 95) > 25
    sidecar = json.loads(clean.bold_sidecar.read_text())
    assert sidecar["StartTime"] == clean.start_time == 3 * 2 + raw.slice_times.max() / 2
    assert sidecar["SliceTimingCorrected"] and "SliceTiming" not in sidecar
    assert len(list(clean.bold_file.parent.iterdir())) == 6


@pytest.mark.parametrize(
    ("strategy", "column"),
    [("motion", "rot_z"), ("simple", "csf"), ("scrubbing", "csf"), ("compcor", "a_comp_cor_04")],
)
def test_nilearns_strategies_read_the_confounds(clean, strategy, column):
    found = read_confounds(clean.confounds_file, 31, RunOptions(confound_strategy=strategy))
    assert column in found.names and np.isfinite(found.values).all()


@pytest.mark.parametrize("form", ["slices first, reversed", "in metres, scaled, oddly named"])
def test_another_way_of_storing_a_run_gives_the_same(raw, timing, clean, tmp_path, form):
    scale = 1
    if form.startswith("slices"):
        path = save(tmp_path, raw.bold.transpose(2, 0, 1, 3), raw.affine[:, [2, 0, 1, 3]])
        reverse = timing["SliceTiming"][::-1]
        timing = {**timing, "SliceTiming": reverse, "SliceEncodingDirection": "i-"}
    else:
        affine, scale = np.diag([1e-3, 1e-3, 1e-3, 1]) @ raw.affine, 0.25
        image = nib.load(save(tmp_path, raw.bold, affine, unit="meter"))
        image.header.set_slope_inter(scale, 0)
        image.to_filename(path := tmp_path / "-p 'é' $(x) [1]*.nii")
    found, mask = values(run(path, timing).bold_file) / scale, values(clean.mask_file) > 0
    assert np.abs(found - values(clean.bold_file))[mask].mean() < 0.1


def test_smoothing_is_nilearns_and_leaves_the_confounds(bold_file, clean, tmp_path):
    smooth = run(bold_file, output_dir=tmp_path, preprocess_fwhm=8)
    plain = values(clean.bold_file)
    inner = ndimage.binary_erosion(plain[..., 0] != 0, np.ones((5, 5, 5)))
    theirs = smooth_img(clean.bold_file, 8).get_fdata()
    np.testing.assert_allclose(values(smooth.bold_file)[inner], theirs[inner], atol=0.01)
    assert smooth.confounds_file.read_bytes() == clean.confounds_file.read_bytes()


def test_options_and_holes_are_honoured_and_noted(raw, timing, tmp_path):
    data = raw.bold[..., :12].astype("f")
    data[0, 0, :2, 5], data[1, 1, 1, 0] = np.nan, np.inf  # volume 0 is dropped
    path = save(tmp_path, data, raw.affine)
    result = run(path, {**timing, "StartTime": -4}, dummy_scans=1, ignore_slice_timing=True)
    assert result.start_time == -2 and np.isfinite(values(result.bold_file)).all()
    assert not json.loads(result.bold_sidecar.read_text())["SliceTimingCorrected"]
    notes = " ".join(read_quality(result.qc_file).notes)
    assert "2 voxels hold NaN" in notes and "first 3 volumes are too bright" in notes


def test_a_real_run_goes_through_twice_to_the_same_bytes(tmp_path):
    path = shutil.copy(real_file("nipype"), tmp_path / "real.nii.gz")
    with pytest.warns(InputNote) as notes:
        first = run(path, report=True)
    assert all(any(text in str(n.message) for n in notes) for text in ("LAS", "no SliceTiming"))
    quality = read_quality(first.qc_file)
    assert not quality.doubts() and quality.framewise_displacement.max() < 0.5  # it is realigned
    written = {file: file.read_bytes() for file in first.bold_file.parent.iterdir()}
    with pytest.raises(InputError, match="overwrite=True"):
        run(path)
    assert "LAS is assumed" in written.pop(first.report_file).decode()
    assert run(path, overwrite=True).report_file is None  # and the old one must not stay
    assert written == {file: file.read_bytes() for file in first.bold_file.parent.iterdir()}


def test_bad_runs_are_flagged(clean):
    good = replace(read_quality(clean.qc_file), framewise_displacement=np.full(30, 0.1))
    assert not good.doubts()
    for change, doubt in [
        ({"misoriented": True}, "registration"),
        ({"template_correlation": 0.5}, "registration"),
        ({"template_to_scanner": np.diag([0.7, 0.9, 0.9, 1])}, "registration"),
        ({"coverage": 0.4}, "coverage"),
        ({"framewise_displacement": np.r_[np.zeros(29), 4]}, "motion"),
    ]:
        assert list(replace(good, **change).doubts()) == [doubt]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"SliceTiming": [0, 1]}, "2 values for 21 slices along axis k"),
        ({"SliceTiming": list(range(0, 1890, 90))}, "not milliseconds"),
        ({"SliceTiming": [-0.1] * 21}, "from 0 to below the TR"),
        ({"SliceTiming": "interleaved"}, "list of numbers"),
        ({"SliceTiming": [float("nan")] * 21}, "list of numbers"),
        ({"SliceEncodingDirection": "z"}, "must be one of"),
        ({"SliceEncodingDirection": "j"}, "21 values for 27 slices"),
        ({"SliceTimingCorrected": "false"}, "true or false"),
        ({"sliceEncodingDirection": "k"}, "did you mean"),
        ({"RepetitionTime": 2000}, "milliseconds"),
        ({"VolumeTiming": [0, 3]}, "VolumeTiming"),
    ],
)
def test_bad_timing_is_refused_at_once(bold_file, timing, change, message):
    with pytest.raises(InputError, match=message) as error:
        check_preprocessing(bold_file, {**timing, **change})
    assert str(bold_file) in str(error.value)


def test_slice_times_can_be_set_aside_or_follow_the_header(raw, bold_file, timing, tmp_path):
    wrong = {"SliceTiming": [0, 1]}
    memory = check_preprocessing(bold_file, wrong, ignore_slice_timing=True)
    assert memory == check_preprocessing(bold_file, {**wrong, "SliceTimingCorrected": True})
    with pytest.raises(InputError, match="along axis j"):
        check_preprocessing(save(tmp_path, raw.bold, raw.affine, slice_axis=1), timing)


JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=2),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=1), inner),
    max_leaves=4,
)
KEYS = ["SliceTiming", "SliceEncodingDirection", "SliceTimingCorrected", "StartTime"]


@given(change=st.dictionaries(st.sampled_from(KEYS), JSON, max_size=2))
def test_any_sidecar_gives_a_result_or_our_error(bold_file, timing, change):
    try:
        assert check_preprocessing(bold_file, {**timing, **change}) > 0
    except InputError as error:
        assert "\n" not in str(error)


def test_what_is_no_whole_head_is_named(raw, bold_file, tmp_path):
    few = raw.bold[..., 3:9]
    patch = np.zeros_like(few)
    patch[8:14, 8:14, 8:14] = few[8:14, 8:14, 8:14]
    assert why_not_registrable(bold_file) is None
    assert why_not_registrable(real_file("nibabel")) is None
    for data, scale, reason in [
        (few[:, :, 9:10], 1, "only 1 slice."),
        (few, 0.1, "only 16.8 mm thick"),
        (few, 10, "2,160 mm wide"),
        (patch, 1, "signal in only 111 ml"),
        (few - few.mean(axis=3, keepdims=True), 1, "no anatomy"),
        (0 * few, 1, "no anatomy"),
    ]:
        path = save(tmp_path, data, raw.affine @ np.diag([scale] * 3 + [1]), "part.nii")
        assert reason in why_not_registrable(path)
        with pytest.raises(InputError, match="preprocess.{1,2}none"):
            check_preprocessing(path)


def test_public_slices_and_slabs_are_named(shared_data):
    for name in ("haxby", "localizer"):
        assert why_not_registrable(next((shared_data / name).rglob("*_bold.nii.gz")))


def test_a_broken_run_leaves_nothing(raw, bold_file, tmp_path):
    blank = raw.bold.copy()
    blank[..., -1] = 0
    (tmp_path / "cut.nii.gz").write_bytes(bold_file.read_bytes()[:-999])
    long = save(tmp_path, np.tile(raw.bold[::3, ::3, ::2], 14), raw.affine * 3, "long.nii")
    for path, options, message in [
        (save(tmp_path, blank, raw.affine), {}, "volume 33 .* is blank"),
        (tmp_path / "cut.nii.gz", {}, "truncated"),
        (bold_file, {"dummy_scans": 30}, "34 volumes, of which 30 are dummy"),
        (bold_file, {"dummy_scan": 3}, "did you mean"),
        (long, {"output_voxel_size": 1}, "Raise output_voxel_size"),
    ]:
        with pytest.raises(InputError, match=message):
            run(path, output_dir=tmp_path / "out", **options)
    assert not any(path.is_dir() for path in tmp_path.iterdir())


def test_an_image_in_memory_gives_the_files_result_and_writes_nothing(
    raw, timing, tmp_path, monkeypatch
):
    path = save(tmp_path, raw.bold, raw.affine)
    monkeypatch.chdir(tmp_path)
    image = nib.Nifti1Image(raw.bold, nib.load(path).affine, nib.load(path).header)
    held = preprocess_run(image, timing, output_voxel_size=6, report=False)
    assert held.bold_file is None and list(tmp_path.iterdir()) == [path]
    assert len(repr(held).splitlines()) < 9 and "The head moved" in held._repr_html_()
    assert len(held.plot().subfigs) == 2

    written = run(path, timing)
    np.testing.assert_array_equal(held.image().dataobj, values(written.bold_file))
    np.testing.assert_array_equal(held.image("mask").dataobj, values(written.mask_file))
    pd.testing.assert_frame_equal(held.confounds, pd.read_table(written.confounds_file))
    assert held.image().extra["metadata"]["StartTime"] == written.start_time > 0
    saved = held.save("later")
    assert saved.bold_sidecar.read_text() == written.bold_sidecar.read_text()
    with pytest.raises(InputError, match="overwrite=True"):
        held.save("later")
