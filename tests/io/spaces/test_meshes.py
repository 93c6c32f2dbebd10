"""Neighbours and smoothing on surfaces."""

import numpy as np
import pytest
from scipy.sparse.csgraph import dijkstra
from support.surfaces import brain_models, dtseries, load, mesh_image, meshes, noise, saved, sheet

from nipype_optdesign import InputError, InputNote
from nipype_optdesign.io.spaces.surfaces.geodesic import REACH, gaussian_weights, path_lengths
from nipype_optdesign.io.spaces.surfaces.mesh import Mesh, fsaverage5
from nipype_optdesign.model.space.clusters import cluster_table, label_clusters

MODELS = brain_models(9)


@pytest.mark.parametrize(("spacing", "fwhm"), [(2.0, 6.0), (1.0, 8.0), (2.0, 14.0)])
def test_the_width_is_in_millimetres_on_any_mesh(spacing, fwhm):
    mesh = Mesh(*sheet(41, spacing))
    point = np.zeros((41**2, 1))
    point[41**2 // 2] = 1
    spread = mesh.smoother(np.arange(41**2), fwhm)(point)[:, 0]
    offsets = mesh.coordinates[:, :2] - mesh.coordinates[41**2 // 2, :2]
    widths = np.sqrt(8 * np.log(2) * (spread @ offsets**2) / spread.sum())
    np.testing.assert_allclose(widths, fwhm, rtol=0.06)


def test_the_kernel_is_that_of_the_dense_shortest_paths():
    points, faces = sheet(12)
    rng = np.random.default_rng(0)
    mesh, used = Mesh(points + rng.normal(0, 0.4, points.shape), faces), rng.permutation(144)[:120]
    paths = path_lengths(mesh.coordinates, faces)
    distances = dijkstra(paths[used][:, used])
    dense = np.exp(-0.5 * (distances / 2) ** 2) * (distances <= REACH * 2) * mesh.areas[used]
    weights = gaussian_weights(paths, mesh.areas, used, 2.0).toarray()
    np.testing.assert_allclose(weights, dense / dense.sum(axis=1, keepdims=True), atol=1e-6)


def test_nothing_crosses_a_sulcus():
    mesh = Mesh(*sheet(21, folded=True))
    bank = 1.0 * (np.arange(21**2) < 2 * 21)
    facing = np.arange(19 * 21, 21**2)
    assert np.ptp(mesh.coordinates[[0, 20 * 21]], axis=0).max() == 0.5
    assert not mesh.smoother(np.arange(21**2), 8.0)(bank[:, None])[facing].any()


def test_nothing_crosses_between_structures(tmp_path):
    space = load(dtseries(noise(30, len(MODELS)), MODELS), surface=meshes(tmp_path, 9)).space
    structure = np.unique(MODELS.name, return_inverse=True)[1]
    np.testing.assert_allclose(space.smooth(1.0 * structure, 10), structure, atol=1e-5)
    clusters = label_clusters(np.ones(space.size, dtype=bool), space.pairs)
    table = cluster_table(space, clusters, np.arange(space.size))
    assert table["grayordinates"].tolist() == [72, 72, 32, 32]
    assert table["structure"][0] == "cortex_left" and table["vertex"][0] == 80
    np.testing.assert_allclose(table["mm2"][:2], 16 * 15)
    voxels = MODELS.voxel[space.pairs[MODELS.volume_mask[space.pairs[:, 0]]]]
    assert len(voxels) == 2 * 64 and (abs(voxels[:, 0] - voxels[:, 1]).sum(axis=1) == 1).all()


def test_with_no_mesh_each_vertex_stands_alone():
    image = dtseries(noise(30, len(MODELS)), MODELS)
    with pytest.warns(InputNote, match="each vertex is tested alone.*--surface"):
        space = load(image).space
    assert MODELS.volume_mask[space.pairs].all()
    values = noise(2, space.size)
    np.testing.assert_array_equal(space.smooth(values, 8)[:, :144], values[:, :144])
    with pytest.raises(InputError, match="--smoothing-fwhm needs a mesh"):
        load(image, smoothing_fwhm=5)


def test_smoothing_the_series_takes_in_no_dead_vertex(tmp_path):
    series = noise(30, len(MODELS))
    series[:, 20], series[3, 40] = 0, np.nan
    options = {"surface": meshes(tmp_path, 9), "smoothing_fwhm": 6, "scaling": "none"}
    run = load(dtseries(series, MODELS), **options)
    assert run.space.size == len(MODELS) - 2
    assert abs(run.data.mean(axis=0) - 1000).max() < 3 and run.data.std(axis=0).max() < 6


def test_fsaverage5_s_medial_wall_is_one_patch_on_the_midline():
    for side in ("left", "right"):
        mesh = fsaverage5(side)
        wall = label_clusters(~mesh.cortex, mesh.edges)
        assert 450 < np.sum(wall > 0) < 900 and np.mean(wall[wall > 0] == 1) > 0.98
        assert abs(np.median(mesh.coordinates[wall > 0, 0])) < 15


def test_meshes_that_do_not_fit_are_refused(tmp_path):
    image, (left, right) = dtseries(noise(30, len(MODELS)), MODELS), meshes(tmp_path, 9)
    points, faces = sheet(9)
    for surface, message in [
        ([right, left], "is the right hemisphere, but stands as the left"),
        ([left], "takes two meshes"),
        ([left, saved(mesh_image(*sheet(8)), tmp_path / "b.surf.gii")], "64 vertices.* has 81"),
        ([left, mesh_image(points / 1000, faces)], "millimetres"),
        ([left, mesh_image(points, faces + 1)], "out of range"),
        ([left, tmp_path / "none.surf.gii"], "does not exist"),
    ]:
        with pytest.raises(InputError, match=message):
            load(image, surface=surface)
    with pytest.warns(InputNote, match="Spherical"):
        load(image, surface=[left, mesh_image(points, faces, GeometricType="Spherical")])
