"""Runs on different grids, and atlases and masks of other spaces."""

import nibabel as nib
import numpy as np
import pytest
from nilearn.image import resample_to_img
from support.surfaces import load, noise, saved

from nipype_optdesign import InputError
from nipype_optdesign.api.inputs import open_runs
from nipype_optdesign.errors import collect_notes
from nipype_optdesign.io.runs import load_run
from nipype_optdesign.io.spaces import Mask
from nipype_optdesign.io.spaces.alignment import brought_to
from nipype_optdesign.io.spaces.templates import check_template
from nipype_optdesign.options.common import RunOptions

EVENTS = {"onset": [4.0, 20.0], "duration": 1.0}
GRID = nib.affines.from_matvec(3 * np.eye(3), [-6, -9, -3])
FINE = nib.affines.from_matvec(2 * np.eye(3), [-8.5, -11, -6])


def image(affine=GRID, shape=(5, 6, 4), seed=0):
    return nib.Nifti1Image(noise(*shape, 20, seed=seed), affine)


def loaded(images, mask=None, **options):
    with collect_notes() as notes:
        infos = open_runs(images, EVENTS, mask, None, RunOptions(tr=2, scaling="none", **options))
        return [load_run(info) for info in infos], " ".join(notes)


@pytest.mark.parametrize("seed", range(4))
def test_another_orientation_gives_exactly_the_same_run(seed):
    rng = np.random.default_rng(seed)
    turned = image().as_reoriented(np.column_stack([rng.permutation(3), [-1, 1, (-1) ** seed]]))
    mask = nib.Nifti1Image((rng.random((5, 6, 4)) < 0.7).astype("u1"), GRID)
    (odd, usual, _), said = loaded([turned, image(), image(seed=1)], mask)
    np.testing.assert_array_equal(odd.data, usual.data)
    assert odd.space.same_frame(usual.space) and "Run 1: reordered onto the grid of Run 2" in said


def test_another_voxel_size_is_resampled_as_by_nilearn(tmp_path):
    fine, coarse = image(FINE, (10, 11, 9)), image()
    (run, _), said = loaded([fine, coarse])
    expected = resample_to_img(fine, coarse, "linear").get_fdata().reshape(-1, 20).T
    np.testing.assert_allclose(run.data, expected, rtol=1e-6)
    assert "resampled linearly" in said and "only if they are in one template" in said
    asked = load(fine, tr=2, scaling="none", locations_of=saved(coarse, tmp_path / "a.nii"))
    np.testing.assert_array_equal(asked.data, run.data)


def test_nothing_from_outside_the_brain_is_mixed_in():
    inside = np.indices((10, 11, 9))[0] < 4
    target = Mask(np.ones((5, 6, 4), dtype=bool), GRID)
    values, space = brought_to(target, np.full((2, inside.sum()), 7.0), Mask(inside, FINE))
    assert space.inside.any(axis=(1, 2)).tolist() == [True, True, False, False, False]
    np.testing.assert_allclose(values, np.full((2, 48), 7), rtol=1e-6)
    stripped = nib.Nifti1Image(image(FINE, inside.shape).dataobj * inside[..., None], FINE)
    (run, _), _ = loaded([stripped, image()], target.image())
    assert run.space.size == 48 and run.data.min() > 900


def test_parcels_are_averaged_on_each_run_s_own_grid():
    labels = nib.Nifti1Image(1 + (np.indices((10, 11, 9))[1] > 4).astype("i2"), FINE)
    fine, everything = image(FINE, (10, 11, 9)), nib.Nifti1Image(np.ones((10, 11, 9)), FINE)
    runs, _ = loaded([image(), fine], everything, atlas=labels)
    np.testing.assert_allclose(runs[1].data[:, 0], fine.get_fdata()[:, :5].mean(axis=(0, 1, 2)))
    assert runs[0].space.shared_with([runs[1].space]).size == 2
    swapped = load(fine, tr=2, atlas=nib.Nifti1Image(3 - labels.dataobj, FINE))
    assert not runs[0].space.same_frame(swapped.space)


def test_images_that_do_not_line_up_are_refused(tmp_path):
    def pair(first, second, affine=GRID):
        own = zip((first, second), (image(), image(affine, seed=1)), strict=True)
        return [saved(one, tmp_path / f"{name}_bold.nii") for name, one in own]

    shifted = nib.affines.from_matvec(np.eye(3), [1, 2, 0]) @ GRID
    oblique = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.1)) @ GRID
    for files, message in (
        (pair("a", "b", shifted), "as in a scanner's space"),
        (pair("c", "d", oblique), "as in a scanner's space"),
        (pair("e", "f", GRID + np.eye(4, k=3) * 90), "hardly overlap"),
        (pair("sub-1_space-individual", "sub-2_space-individual"), "own space, 'individual'"),
        (pair("sub-1_space-MNIInfant", "sub-2_space-MNI305"), "in one template"),
    ):
        with pytest.raises(InputError, match=message):
            loaded(files)
    assert "resampled" in loaded(pair("sub-1_space-MNI305", "sub-2_space-MNI305", shifted))[1]


@pytest.mark.parametrize(
    ("file", "space", "outcome"),
    [
        ("tpl-MNI152NLin2009cAsym_dseg.nii", "MNI152NLin2009cAsym", ""),
        ("labels.nii", "T1w", ""),
        ("space-MNI152NLin6Asym_dseg.nii", "fsLR", ""),
        ("tpl-fsaverage_den-10k_dseg.label.gii", "fsaverage5", ""),
        ("sub-1_space-T1w_mask.nii", "T1w", ""),
        ("tpl-MNI152NLin6Asym_dseg.nii", "MNI152NLin2009cAsym", "a few mm"),
        ("Schaefer2018_100Parcels_order_FSLMNI152_2mm.nii", "MNI152NLin2009cAsym", "a few mm"),
        ("tpl-MNIInfant_cohort-2_dseg.nii", "MNIInfant_cohort-1", "error"),
        ("tpl-MNIInfant_dseg.nii", "MNI152NLin2009cAsym", "error"),
        ("space-T1w_mask.nii", "MNI152NLin2009cAsym", "error"),
        ("tpl-MNI152NLin6Asym_dseg.nii", "T1w", "error"),
        ("sub-2_space-T1w_mask.nii", "T1w", "error"),
        ("tpl-fsLR_dseg.label.gii", "fsaverage", "error"),
    ],
)
def test_an_atlas_or_mask_of_another_space_is_noticed(file, space, outcome):
    with collect_notes() as notes:
        try:
            check_template(file, f"sub-1_space-{space}_bold.nii")
        except InputError:
            notes.append("error")
    assert len(notes) == bool(outcome) and outcome in "".join(notes)


def test_the_readers_check_the_template(tmp_path):
    run = saved(image(), tmp_path / "sub-1_space-MNI305_bold.nii")
    ones = saved(nib.Nifti1Image(np.ones((5, 6, 4)), GRID), tmp_path / "tpl-Fischer344_dseg.nii")
    for name in ("mask", "atlas"):
        with pytest.raises(InputError, match="named for the space 'Fischer344'"):
            load(run, tr=2, **{name: ones})
