import importlib.util
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from nilearn.datasets import load_fsaverage, load_mni152_brain_mask, load_mni152_template
from scipy.spatial.transform import Rotation

from nipype_optdesign.model.space import Grid, Space
from nipype_optdesign.reports.maps import Overlay, map_caption, plot_map
from nipype_optdesign.reports.maps.backdrop import backdrop_of
from nipype_optdesign.reports.maps.slices import Slices
from nipype_optdesign.reports.maps.surface import Cortex, Hemisphere, nearest_vertices
from nipype_optdesign.reports.style import as_png


def picture(figure):
    return np.asarray(figure.axes[0].images[0].get_array(), dtype=int)


def texts(figure):
    return [text.get_text() for text in figure.axes[0].texts]


def millimetres(space):
    return nib.affines.apply_affine(space.affine, np.argwhere(space.inside))


def blobs(space, *centres, radius=6):
    near = [np.linalg.norm(millimetres(space) - centre, axis=1) < radius for centre in centres]
    clusters = sum((number + 1) * inside for number, inside in enumerate(near))
    return Overlay(1.0 * (clusters > 0), "z", clusters)


@pytest.fixture(scope="module")
def brain():
    return load_mni152_brain_mask(resolution=4)


def grid(image):
    return Grid(np.asarray(image.dataobj) > 0, image.affine)


@pytest.mark.parametrize("codes", ["RAS", "LAS", "LPI", "PSR", "ILA"])
def test_left_is_left_and_slices_are_at_their_coordinates_in_any_voxel_order(brain, codes):
    turn = nib.orientations.ornt_transform(
        nib.io_orientation(brain.affine), nib.orientations.axcodes2ornt(codes)
    )
    space = grid(brain.as_reoriented(turn))
    figure = plot_map(space, blobs(space, (-42, 30, 12), (38, -62, -32)))
    assert {"z = 12", "z = −32", "1", "2"} <= set(texts(figure))
    at = {text.get_text(): text.get_position() for text in figure.axes[0].texts}
    assert at["1"][0] < at["z = 12"][0] and at["2"][0] > at["z = −32"][0]
    assert at["1"][1] > at["2"][1]
    marks = [text for text in figure.axes[0].texts if text.get_text() in "LR"][:2]
    assert marks[0].get_text() == "L" and marks[0].get_position()[0] < marks[1].get_position()[0]
    upright = grid(brain)
    expected = plot_map(upright, blobs(upright, (-42, 30, 12), (38, -62, -32)))
    assert np.array_equal(picture(figure), picture(expected))


def test_the_template_is_sampled_at_the_voxels_places(brain):
    backdrop = backdrop_of(grid(brain).inside, brain.affine, None)
    template = load_mni152_template()
    grey = backdrop.grey([np.arange(5.0, 40), np.arange(5.0, 50), np.array([20.0])])[..., 0]
    voxels = np.stack(np.meshgrid(range(5, 40), range(5, 50), [20], indexing="ij"), axis=-1)
    index = nib.affines.apply_affine(np.linalg.inv(template.affine) @ brain.affine, voxels)
    expected = template.get_fdata()[tuple(np.moveaxis(index.round().astype(int), -1, 0))][..., 0]
    lit = (grey > 0) & (grey < grey.max())
    assert np.corrcoef(grey[lit], expected[lit])[0, 1] > 0.9999


def test_only_images_in_mni_space_get_the_template(brain):
    inside, mean = grid(brain).inside, 100 + np.zeros(brain.shape)
    sample = Path(importlib.util.find_spec("nilearn").origin).with_name("datasets")
    motor = nib.load(sample / "data" / "image_10426.nii.gz")
    region = np.zeros_like(inside)
    region[20:26, 20:26, 20:26] = True
    moved = nib.affines.from_matvec(np.eye(3), (0, 25, 15)) @ brain.affine
    tilted = nib.affines.from_matvec(Rotation.from_euler("x", 0.2).as_matrix()) @ brain.affine
    for mask, affine, under, name in [
        (inside, brain.affine, mean, "template"),
        (region, brain.affine, mean, "template"),
        (motor.get_fdata() != 0, motor.affine, None, "template"),
        (inside, moved, mean, "mean"),
        (inside, tilted, mean, "mean"),
        (inside, moved, None, "mask"),
        (inside, moved, np.random.default_rng(0).normal(size=brain.shape), "mask"),
    ]:
        assert name in backdrop_of(mask, affine, under).name


def test_slices_pass_through_each_cluster(brain):
    space, rng = grid(brain), np.random.default_rng(0)
    slices = Slices(backdrop_of(space.inside, space.affine, None))
    for count in (1, 3, 5, 5):
        overlay = blobs(space, *rng.choice(millimetres(space), count), radius=5)
        levels = slices.levels(overlay)
        seen = np.isin(np.argwhere(space.inside)[:, 2], levels)
        assert len(set(levels)) == 5 and set(overlay.labels[seen]) == set(overlay.labels)


@pytest.mark.parametrize(
    ("values", "ends"),
    [([1, 3], (0, 3)), ([-1, -3], (-3, 0)), ([-1, 3], (-3, 3)), ([0, 0], (0, 1))],
)
def test_the_colour_bar_has_a_side_for_each_sign_that_is_drawn(values, ends):
    overlay = Overlay(np.array([*values, -9.0, np.nan]), "z", np.array([1, 1, 0, 1]))
    assert plot_map(Grid(np.ones((2, 2, 1), bool), np.eye(4)), overlay).axes[1].get_ylim() == ends


@pytest.mark.parametrize(
    "shape", [(1, 1, 1), (2, 2, 2), (9, 7, 1), (1, 9, 7), (30, 1, 1), (20, 20, 2)]
)
@pytest.mark.parametrize("angle", [0, 0.5])
def test_thin_tiny_and_oblique_images_show_their_cluster(shape, angle):
    turn = Rotation.from_euler("xz", (angle, angle / 2)).as_matrix()
    space = Grid(np.ones(shape, bool), nib.affines.from_matvec(turn * (2, 3, 4)))
    clusters = 1 * (np.arange(space.size) == space.size // 2)
    figure = plot_map(space, Overlay(5.0 * clusters, "$a", clusters), "$b")
    rgb = picture(figure)
    assert (rgb[..., 0] > rgb[..., 2] + 50).any() and as_png(figure)
    assert ("tilted" in map_caption(space)) == bool(angle)


def test_noise_is_faint_when_nothing_passes():
    z = np.random.default_rng(0).normal(size=1000)
    assert Overlay(z, "z", np.zeros(1000, int), context=True).opacity.max() < 0.4


def test_locations_with_no_places_are_drawn_in_order():
    figure = plot_map(Space(np.ones(4, bool)), Overlay(np.arange(4.0), "z", np.array([0, 0, 1, 1])))
    assert figure.axes[0].child_axes[0].collections[0].get_offsets().tolist() == [[3, 2], [4, 3]]


def test_the_nearer_triangle_hides_the_farther():
    far, near = [(0, 0, 0), (9, 0, 0), (0, 9, 0)], [(0, 0, 1), (0, 4, 1), (4, 0, 1)]
    for faces in ([[0, 1, 2], [3, 4, 5]], [[3, 4, 5], [0, 1, 2]]):
        seen = nearest_vertices(np.array(far + near, float), np.array(faces), (10, 10))
        rows, columns = np.indices((10, 10))
        assert np.array_equal(seen >= 0, rows + columns <= 9)
        assert np.array_equal(seen >= 3, rows + columns <= 4)
        assert (seen[0, 9], seen[9, 0], seen[0, 4]) == (1, 2, 5)


@pytest.mark.parametrize("side", ["left", "right"])
def test_a_lateral_view_shows_the_outside_of_the_brain(side):
    meshes = load_fsaverage()
    mesh, pial = meshes["inflated"].parts[side], meshes["pial"].parts[side].coordinates
    half = Hemisphere(side, mesh.coordinates, mesh.faces, None, np.arange(len(pial)))
    for name, _, at in Cortex([half])._views:
        x, y, _ = pial[at[at >= 0]].T
        assert (np.abs(x).mean() > 30) == ("lateral" in name)
        front_is_left = np.corrcoef(np.nonzero(at >= 0)[1], y)[0, 1] < 0
        assert front_is_left == (name in ("Left, lateral", "Right, medial"))
