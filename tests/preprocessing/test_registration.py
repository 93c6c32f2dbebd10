import numpy as np
import pytest
from nilearn import datasets, image, masking
from scipy import ndimage
from support.heads import gap, head_points, real_file, real_volume, rigid

from nipype_optdesign.options.preprocess import RawStudyOptions
from nipype_optdesign.preprocessing.registration import register
from nipype_optdesign.preprocessing.template import Volume, common_grid, tissue
from nipype_optdesign.simulate.raw import simulate_raw_run


@pytest.fixture(scope="module")
def whole_brain():
    head = real_volume("fsl")
    return head, register(head)


def test_the_template_lies_where_nilearn_has_it():
    shape, affine = grid = common_grid(3.0)
    theirs = image.resample_img(datasets.load_mni152_brain_mask(), affine, shape, "nearest")
    ours = tissue("brain").on(grid) > 0.5
    assert (ours != theirs.get_fdata()).sum() < 0.03 * ours.sum()
    assert (ours != ours[::-1]).sum() < 0.02 * ours.sum()


@pytest.mark.parametrize(("subject", "slices"), [(0, slice(None)), (1, slice(10, 22))])
def test_a_known_pose_is_found_in_a_whole_head_and_a_slab(subject, slices):
    run = simulate_raw_run(RawStudyOptions(n_scans=20), subject)
    affine = run.affine @ rigid((0, 0, slices.start or 0))
    fit = register(Volume(run.bold[:, :, slices, 9].astype("f"), affine))
    assert gap(fit.to_scanner, run.poses[9], head_points(tissue("brain"))) < 1.5
    assert not fit.misoriented


def test_a_real_brain_fills_the_template(whole_brain):
    head, fit = whole_brain
    theirs = masking.compute_epi_mask(real_file("fsl")).get_fdata() > 0
    ours = tissue("brain").on(head.grid, np.linalg.inv(fit.to_scanner)) > 0.5
    assert 2 * (ours & theirs).sum() / (ours.sum() + theirs.sum()) > 0.9
    assert not fit.misoriented


def test_the_fit_does_not_depend_on_position_units_or_shading(whole_brain):
    head, fit = whole_brain
    move = rigid((200, -100, 50), (-30, 12, 18))
    shading = 1e-4 * np.linspace(0.7, 1.3, head.data.shape[1])[:, None]
    again = register(Volume((head.data * shading)[::-1], move @ head.affine @ flipped(head, 0)))
    assert gap(again.to_scanner, move @ fit.to_scanner, head_points(tissue("brain"))) < 1


def flipped(head, axis):
    matrix = np.eye(4)
    matrix[axis, [axis, 3]] = -1, head.data.shape[axis] - 1
    return matrix


def test_a_real_oblique_slab_lands_within_a_centimetre():
    head = real_volume("nibabel")
    fit = register(head)
    grid = common_grid(2.0)
    template = datasets.load_mni152_template()
    t1 = Volume(template.get_fdata(dtype="f"), template.affine).on(grid)
    inner = ndimage.binary_erosion(tissue("brain").on(grid) > 0.5, iterations=4)

    def likeness(shift):  # inside the brain, BOLD is bright where T1 is dark
        moved = head.on(grid, fit.to_scanner @ rigid(shift))
        return -np.corrcoef(moved[inner & (moved > 0)], t1[inner & (moved > 0)])[0, 1]

    assert likeness((0, 0, 0)) > max(map(likeness, 12 * np.r_[np.eye(3), -np.eye(3)]))
    assert not fit.misoriented


@pytest.mark.parametrize("axis", [1, 2])
def test_a_header_that_has_the_head_the_wrong_way_round_is_noticed(whole_brain, axis):
    head, _ = whole_brain
    assert register(Volume(head.data, head.affine @ flipped(head, axis))).misoriented


def test_noise_does_not_pass_for_a_head():
    noise = np.random.default_rng(0).random((24, 24, 20), dtype="f")
    assert register(Volume(noise, np.diag([8.0, 8, 8, 1]))).correlation < 0.3
