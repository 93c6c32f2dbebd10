"""What we assume of niimath: its conventions, its accuracy and how it fails."""

import sys

import numpy as np
import pytest
from scipy import ndimage
from support.heads import gap, head_points, moving_series, real_volume, rigid

from nipype_optdesign import InputError
from nipype_optdesign.preprocessing.resampling import Resampler, find_niimath
from nipype_optdesign.preprocessing.template import Volume

HEADERS = {
    "as scanned": np.eye(4),
    "oblique": rigid((30, -20, 50), (30, -15, 20)),
    "mirrored and half way to coronal": rigid(degrees=(45, 0, 0)) @ np.diag([-1, 1, 1, 1]),
    "sagittal": rigid(degrees=(0, 95, 0)),
}


@pytest.mark.parametrize(
    ("package", "header"), [("nibabel", "as scanned"), *(("fsl", name) for name in HEADERS)]
)
def test_known_motion_of_a_real_head_is_found(tmp_path, package, header):
    head = real_volume(package)
    head = Volume(head.data, HEADERS[header] @ head.affine)
    series, affine, moves = moving_series(head, 4, 1.5, np.random.default_rng(0))
    found = Resampler(tmp_path, series, affine, 2.0).estimate_motion(0)
    points = head_points(Volume(series[0], affine))
    for estimate, move in zip(found[1:], moves[1:], strict=True):
        assert gap(np.eye(4), move, points) > 1
        assert gap(estimate, move, points) < 0.1


@pytest.mark.parametrize(("package", "trim"), [("fsl", 6), ("nibabel", 4)])
def test_a_head_that_moves_out_of_a_slab_is_followed_and_brought_back(tmp_path, package, trim):
    head = real_volume(package)
    series, affine, moves = moving_series(head, 3, 4, np.random.default_rng(0), trim)
    series[1] *= 1.2
    resampler = Resampler(tmp_path, series, affine, 2.0)
    found = resampler.estimate_motion(0)
    points = head_points(Volume(series[0], affine))
    assert max(gap(a, b, points) for a, b in zip(found, moves, strict=True)) < 0.2
    resampler.resample((series.shape[1:], affine), np.eye(4))
    first, second, _ = (v[..., series.shape[3] // 2].ravel() for v in resampler.volumes())
    assert np.corrcoef(first[second != 0], second[second != 0])[0, 1] > 0.99


@pytest.mark.parametrize("header", HEADERS)
def test_resampling_is_one_cubic_step_through_both_maps(tmp_path, monkeypatch, header):
    monkeypatch.setenv("FSLOUTPUTTYPE", "NIFTI_PAIR_GZ")  # niimath heeds FSL's setting
    head = real_volume("nipype")
    head = Volume(head.data, HEADERS[header] @ head.affine)
    series, affine, _ = moving_series(head, 3, 3, np.random.default_rng(2), 0)
    resampler = Resampler(tmp_path, series, affine, 2.0)
    moves = resampler.estimate_motion(0)
    grid = ((20, 22, 24), rigid((-90, -100, -110)) @ np.diag([9, 9, 9, 1]))
    pull = rigid(head_points(head).mean(axis=0), (5, 10, 15)) @ np.diag([0.9, 1, 1.1, 1])
    resampler.resample(grid, pull)
    for found, volume, move in zip(resampler.volumes(), series, moves, strict=True):
        matrix = rigid((1, 1, 1)) @ np.linalg.solve(affine, move @ pull @ grid[1])
        plain = ndimage.affine_transform(np.pad(volume, 1, "edge"), matrix, output_shape=grid[0])
        assert (plain == 0).any()
        assert np.mean(np.abs(found - plain) < 1e-4 * volume.max()) > 0.998  # but on the border


def test_slices_are_brought_to_one_time(tmp_path):
    head = real_volume("nipype")
    slice_times = np.argsort([0, 2, 4, 6, 8, 1, 3, 5, 7]) * 2 / 9

    def course(times):
        return 1 + 0.01 * np.sin(2 * np.pi * times / 17)

    scans = 2.0 * np.arange(40)[:, None, None, None]
    resampler = Resampler(tmp_path, head.data * course(scans + slice_times), head.affine, 2.0)
    resampler.estimate_motion(0)
    (tmp_path / "motion.1D").write_text("0 0 0 0 0 0\n" * 40)
    resampler.resample(head.grid, np.eye(4), slice_times, 0.9)
    error = np.array(list(resampler.volumes())) / head.data - course(scans + 0.9)
    uncorrected = course(scans + slice_times) - course(scans + 0.9)
    assert error[4:-4].std() < 0.15 * uncorrected.std()
    assert error.std() < uncorrected.std() / 3  # the ends of a run have no neighbour to draw on


def test_failures_are_raised(tmp_path):
    with pytest.raises(InputError, match="too little detail"):
        Resampler(tmp_path, np.zeros((5, 9, 9, 9)), np.eye(4), 2.0).estimate_motion(0)
    head = real_volume("nipype")
    resampler = Resampler(tmp_path, np.array([head.data] * 2), head.affine, 2.0)
    resampler.estimate_motion(0)
    with pytest.raises(OSError, match="niimath failed.*at least 5 volumes"):
        resampler.resample(head.grid, np.eye(4), np.linspace(0, 1, 9), 0.5)
    resampler.resample(head.grid, np.eye(4))
    (tmp_path / "out.nii").write_bytes((tmp_path / "out.nii").read_bytes()[:-4])
    with pytest.raises(OSError, match="disk full"):
        list(resampler.volumes())


def test_without_niimath_the_way_to_get_it_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "niimath", None)
    with pytest.raises(InputError, match=r"nipype_optdesign\[preprocess\]"):
        find_niimath()
