import nibabel as nib
import numpy as np
import pytest

from nipype_optdesign.io.spaces import Channels, Grayordinates, Mask, Parcels
from nipype_optdesign.io.spaces.formats.cifti import BrainModel
from nipype_optdesign.io.spaces.surfaces.anatomy import Anatomy
from nipype_optdesign.io.spaces.surfaces.mesh import fsaverage5
from nipype_optdesign.reports.maps import Overlay, map_caption, plot_map
from nipype_optdesign.reports.style import as_png


def only(space, chosen):
    return Overlay(np.full(space.size, 3.0), "z", np.asarray(chosen, dtype=int))


def coloured(axis):
    rgb = np.asarray(axis.images[0].get_array(), dtype=int)
    return rgb[..., 0] > rgb[..., 2] + 50


def grayordinates(meshes):
    voxels = np.argwhere(np.ones((4, 4, 4))) + (48, 52, 38)
    models = (
        BrainModel("CORTEX_LEFT", np.arange(0, 10_242), 10_242),
        BrainModel("CORTEX_RIGHT", np.arange(100, 10_242), 10_242),
        BrainModel("THALAMUS_LEFT", voxels),
    )
    affine = nib.affines.from_matvec(np.diag([-2, 2, 2]), (90, -126, -72))
    anatomy = Anatomy(models, meshes, (91, 109, 91), affine)
    return Grayordinates(np.ones(len(anatomy), dtype=bool), anatomy)


@pytest.fixture(scope="module")
def meshed():
    return grayordinates({"CORTEX_LEFT": fsaverage5("left"), "CORTEX_RIGHT": fsaverage5("right")})


@pytest.mark.parametrize("part", ["left", "right", "subcortex"])
def test_each_structure_is_coloured_in_its_own_view(meshed, part):
    parts = np.repeat(["left", "right", "subcortex"], [10_242, 10_142, 64])
    cortex, slices, _ = plot_map(meshed, only(meshed, parts == part)).axes
    halves = [half.any() for half in np.hsplit(coloured(cortex), 2)]
    assert [*halves, coloured(slices).any()] == [part == p for p in ("left", "right", "subcortex")]
    assert "template" in map_caption(meshed)


def test_a_surface_with_no_mesh_says_so():
    space = grayordinates({})
    assert as_png(plot_map(space, only(space, np.arange(space.size) < 9)))
    assert "no mesh" in map_caption(space)


def test_a_parcel_is_drawn_as_its_voxels_are():
    base = Mask(np.ones((6, 5, 4), dtype=bool), np.eye(4))
    member = np.arange(base.size) // 40
    inside = np.array([False, True, True])
    space = Parcels(inside, base, member, np.array([3, 7, 9]), ("a", "b", "c"), np.ones(3))
    drawn, expected = plot_map(space, only(space, [0, 1])), plot_map(base, only(base, member == 2))
    assert coloured(drawn.axes[0]).any()
    assert np.array_equal(coloured(drawn.axes[0]), coloured(expected.axes[0]))


def test_a_channel_is_coloured_under_its_own_chromophore():
    optodes = np.array([[(0, 0, 0), (30, 0, 0)], [(0, 0, 0), (0, 30, 0)]], dtype=float)
    space = Channels(np.array([False, True, True, True]), ("S1_D1", "S1_D2"), optodes)
    hbo, hbr = plot_map(space, only(space, [0, 0, 1])).axes[0].child_axes
    assert (hbo.get_title(), hbr.get_title()) == ("HbO", "HbR")
    left_out, marked = ([p.collections[i].get_segments() for p in (hbo, hbr)] for i in (0, 1))
    assert np.array_equal(left_out[0], [[(0, 0), (30, 0)]]) and not left_out[1]
    assert np.array_equal(marked[1], [[(0, 0), (0, 30)]]) and not marked[0]
