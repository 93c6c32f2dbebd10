import niimath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nipype.algorithms.confounds import compute_noise_components
from support.heads import rigid

from nipype_optdesign.io.spaces.volume import Mask
from nipype_optdesign.model import colour
from nipype_optdesign.preprocessing import confounds as module
from nipype_optdesign.preprocessing.confounds import MOTION, confounds, motion_parameters
from nipype_optdesign.preprocessing.template import common_grid, tissue
from nipype_optdesign.preprocessing.volumes import brain_mask, count_dummy_scans, typical_volume

GRID = common_grid(6.0)


@pytest.fixture(scope="module")
def brain():
    mask = Mask(tissue("brain").on(GRID) > 0.5, GRID[1])
    rng = np.random.default_rng(0)
    series = 5 * colour(rng.standard_normal((100, mask.n_voxels)), 0.4)
    series += rng.standard_normal((100, 6)) @ rng.standard_normal((6, mask.n_voxels))
    series = (series + rng.uniform(600, 900, mask.n_voxels)).astype("f")
    return mask, series, confounds(series, mask.array, GRID, np.zeros((100, 6)), 2.0)[0]


def test_dvars_is_that_of_niimaths_fmriprep_table(brain, tmp_path):
    mask, series, _ = brain
    mask.image(series[:20].T).to_filename(tmp_path / "bold.nii")
    mask.image().to_filename(tmp_path / "mask.nii")
    np.savetxt(tmp_path / "still.1D", np.zeros((20, 6)))
    command = "bold.nii -confounds c.tsv -tr 2 -hmc still.1D -ref mask.nii -brain mask.nii -Tmean x"
    assert niimath.main(command.split(), cwd=tmp_path) == 0
    theirs = pd.read_csv(tmp_path / "c.tsv", sep="\t")
    ours, _ = confounds(series[:20], mask.array, GRID, np.zeros((20, 6)), 2.0)
    for name in ("std_dvars", "dvars", "global_signal"):
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-3)


def test_compcor_and_cosines_are_nipypes(brain):
    mask, series, columns = brain
    noise = sum(region.on(GRID) > 0.5 for region in module._noise_regions().values())
    theirs, cosines, _ = compute_noise_components(
        mask.image(series.T).get_fdata(),
        [Mask(noise > 0, GRID[1]).image()],
        5,
        filter_type="cosine",
        period_cut=100,  # for the same three cosines: Nipype stops one short of its cut-off
        repetition_time=2.0,
    )
    for index, component in enumerate(theirs.T):
        assert abs(component @ columns[f"a_comp_cor_{index:02d}"]) > 0.999
    for index, cosine in enumerate(cosines.T):
        np.testing.assert_allclose(columns[f"cosine{index:02d}"], cosine, atol=1e-9)


def test_tissue_signals_come_from_their_tissues(brain):
    mask = brain[0]
    for name, column in (("white", "white_matter"), ("csf", "csf")):
        series = np.tile(tissue(name).on(GRID)[mask.array], (6, 1))
        columns, sidecar = confounds(series, mask.array, GRID, np.zeros((6, 6)), 2.0)
        assert columns[column].min() > 0.9
        assert not sidecar and not np.nansum(columns["dvars"])  # nothing varies


def test_motion_columns_are_fmripreps(brain, shared_data):
    tables = [pd.read_csv(p, sep="\t") for p in (shared_data / "fmriprep").rglob("*confounds*.tsv")]
    theirs = next(table for table in tables if "trans_x_derivative1_power2" in table)
    mask, series, _ = brain
    motion = theirs[list(MOTION)].to_numpy()
    ours, _ = confounds(series[: len(theirs)], mask.array, GRID, motion, 2.0)
    for name in ["framewise_displacement", *theirs.filter(regex="^(trans|rot)_")]:
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-4, atol=1e-9)


def test_motion_is_that_of_the_brains_centre_in_mm_and_radians():
    centre = np.array([10.0, 80, -30])
    moves = np.array([rigid((1, 2, 3), (4, 5, 6), centre)])
    np.testing.assert_allclose(
        motion_parameters(moves, centre), [[1, 2, 3, *np.radians([4, 5, 6])]]
    )


@given(st.integers(0, 6), st.integers(15, 200), st.floats(-0.02, 0.02), st.integers(0, 99))
def test_only_bright_leading_volumes_are_dummies(n_dummies, n_volumes, drift, seed):
    level = 1 + np.linspace(0, drift, n_volumes) + 0.002 * np.sin(np.arange(n_volumes))
    level[:n_dummies] += 0.1 + 0.3 * 0.5 ** np.arange(n_dummies)
    level[n_dummies + 2] += 0.2 * (n_dummies < 5)  # a later spike is no dummy scan
    series = level[:, None] + np.random.default_rng(seed).normal(0, 0.01, (n_volumes, 500))
    assert count_dummy_scans(series) == n_dummies


def test_the_reference_is_not_a_spoilt_volume():
    series = np.random.default_rng(0).normal(100, 5, (9, 4, 4, 4))
    series[6] = 100
    series[[0, 4]] += 50
    assert typical_volume(series) == 6


def test_the_mask_leaves_out_what_has_no_signal():
    mean = np.full(GRID[0], 100.0)
    whole, share = brain_mask(mean, GRID)
    assert share == 1 and 1700 < whole.sum() * 6**3 / 1000 < 2000  # ml
    mean[:, :, :10], mean[:, 25:] = 0, 10
    part, share = brain_mask(mean, GRID)
    assert np.array_equal(part, whole & (mean == 100)) and share == part.sum() / whole.sum()
