"""GIFTI and CIFTI, read and written, against nibabel."""

import nibabel as nib
import numpy as np
import pytest
from support.surfaces import (
    AFFINE,
    EVENTS,
    brain_models,
    dtseries,
    gifti,
    gifti_run,
    load,
    meshes,
    noise,
    saved,
)

from nipype_optdesign import InputError, InputNote
from nipype_optdesign.api.inputs import open_runs
from nipype_optdesign.io.results.archives import read_space
from nipype_optdesign.io.spaces import open_map, source_files
from nipype_optdesign.options.common import RunOptions

MODELS = brain_models(6)
SERIES = noise(30, 72)


@pytest.mark.parametrize("dtype", ["<f4", ">f8", "i2"])
def test_cifti_is_read_as_nibabel_reads_it(tmp_path, dtype):
    image = dtseries(noise(30, len(MODELS)), MODELS, tr=1.5)
    if dtype[0] == ">":
        image = nib.Cifti2Image(image.dataobj, image.header, nib.Nifti2Header(endianness=">"))
    image.set_data_dtype(dtype)
    path = saved(image, tmp_path / "run.dtseries.nii")
    for source in (path, nib.load(path)):
        run = load(source, scaling="none")
        np.testing.assert_allclose(run.data, nib.load(path).get_fdata(), rtol=1e-6)
        assert run.frame_times[1] == 1.5


def test_cifti_maps_keep_the_brain_models(tmp_path):
    series = noise(30, len(MODELS))
    series[:, 5] = 0
    space = load(dtseries(series, MODELS)).space
    values = noise(space.size, 3)
    (path,) = space.write_map(tmp_path / "a", values, fill=1)
    for image in (nib.load(path), space.image(values, fill=1)):
        assert image.header.get_axis(1) == MODELS and image.nifti_header["intent_code"] == 3006
        np.testing.assert_array_equal(image.get_fdata(), np.insert(values, 5, 1, axis=0).T)
    assert path.name == "a.dscalar.nii"
    np.testing.assert_array_equal(space.read_map(path), values.T)
    with pytest.raises(InputError, match="single map; it has 3"):
        open_map(path, "The map")
    below = space.subcortex(values[:, 0]).get_fdata()
    np.testing.assert_array_equal(below[tuple(MODELS.voxel[60:].T)], values[59:, 0])


def test_a_gifti_pair_is_one_run_however_it_is_given(tmp_path):
    left, right = gifti_run(tmp_path, SERIES)
    images = [nib.load(left), nib.load(right)]
    bare = [gifti(half) for half in np.hsplit(SERIES, 2)]
    tagged = [
        gifti(half, s) for half, s in zip(np.hsplit(SERIES, 2), ("Left", "Right"), strict=True)
    ]
    tall = [nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(h.T)]) for h in np.hsplit(SERIES, 2)]
    options = RunOptions(tr=2.0, scaling="none")
    named = {"right": bare[1], "left": bare[0]}
    for given in (
        left,
        right,
        [left, right],
        [[left, right]],
        images,
        tagged,
        [bare],
        named,
        [tall],
    ):
        (info,) = open_runs(given, EVENTS, None, None, options)
        np.testing.assert_array_equal(info.recording.read(None, options)[0], SERIES)
    assert load(left).frame_times[1] == 2 and source_files(left) == [left, right]
    with pytest.raises(InputError, match="which hemisphere"):
        open_runs(bare, EVENTS, None, None, options)
    with pytest.raises(InputError, match="right hemisphere, but is given as the left"):
        load(images[::-1])
    with pytest.warns(InputNote, match="without the other hemisphere"):
        assert load(images[1]).space.files(tmp_path / "a") == [tmp_path / "hemi-R_a.func.gii"]


def test_gifti_maps_are_tagged(tmp_path):
    space = load(gifti_run(tmp_path, SERIES)[0]).space
    paths = space.write_map(tmp_path / "a", SERIES[0])
    assert [path.name for path in paths] == ["hemi-L_a.func.gii", "hemi-R_a.func.gii"]
    for path, side, half in zip(paths, ("Left", "Right"), np.hsplit(SERIES[0], 2), strict=True):
        assert nib.load(path).meta["AnatomicalStructurePrimary"] == f"Cortex{side}"
        np.testing.assert_array_equal(nib.load(path).agg_data(), half)
    np.testing.assert_array_equal(space.read_map(paths[0]), SERIES[:1])
    values, frame = open_map(paths[1], "The map")
    assert frame.same_frame(space) and np.array_equal(values, SERIES[0])


def test_only_fsaverage5_gets_the_bundled_mesh(tmp_path):
    series = noise(4, 2 * 10242)
    events = {"onset": [0], "duration": [1]}
    space = load(gifti_run(tmp_path, series, space="fsaverage5")[0], events).space
    assert 19_000 < space.size < 19_600 and len(space.pairs) > 2.9 * space.size
    other = load(gifti_run(tmp_path, series, space="onavg")[0], events).space
    assert other.size == 2 * 10242 and not len(other.pairs) and not other.same_frame(space)


def test_spaces_are_stored_whole(tmp_path):
    surface = meshes(tmp_path, 6)
    for source in (gifti_run(tmp_path, SERIES)[0], dtseries(noise(30, len(MODELS)), MODELS)):
        space = load(source, surface=surface).space
        space = space.narrowed(np.arange(space.size) % 7 > 0)
        np.savez(tmp_path / "a.npz", **space.arrays())
        again = read_space(tmp_path / "a.npz")
        assert type(again) is type(space) and again.same_frame(space)
        np.testing.assert_array_equal(again.pairs, space.pairs)


def test_masks_of_every_format(tmp_path):
    image = dtseries(noise(30, len(MODELS)), MODELS)
    halves = {"left": gifti(np.arange(36) >= 30), "right": gifti(np.zeros(36))}
    assert load(image, mask=halves).space.inside.nonzero()[0].tolist() == [*range(24, 30)]
    with pytest.warns(InputNote, match="is a volume"):
        assert load(image, mask=nib.Nifti1Image(np.ones((4, 4, 4)), AFFINE)).space.size == 64
    with pytest.raises(InputError, match="selects none of the vertices"):
        load(gifti_run(tmp_path, SERIES)[0], mask=nib.Nifti1Image(np.ones((4, 4, 4)), AFFINE))


def test_mixed_spaces_are_refused_by_name(tmp_path):
    other = brain_models(6, wall=3)
    runs = [
        gifti_run(tmp_path, SERIES)[0],
        gifti_run(tmp_path, SERIES[:, :50], "sub-2")[0],
        saved(dtseries(noise(30, len(MODELS)), MODELS), tmp_path / "a.dtseries.nii"),
        saved(dtseries(noise(30, len(other)), other), tmp_path / "b.dtseries.nii"),
    ]
    for first, second in zip(runs, runs[1:], strict=False):
        with pytest.raises(InputError, match=f"{second.name}.*{first.name}"):
            open_runs([first, second], EVENTS, None, None, RunOptions())


def test_broken_files_are_named(tmp_path):
    left, right = gifti_run(tmp_path, SERIES)
    saved(gifti(SERIES[:20, :36]), right)
    with pytest.raises(InputError, match="30 scans, but .*hemi-R.* has 20"):
        load(left)
    cifti = saved(dtseries(noise(30, len(MODELS)), MODELS), tmp_path / "a.dtseries.nii")
    for path in (right, cifti):
        whole = path.read_bytes()
        for content in (whole[: len(whole) // 2], whole[:600], b"text", b""):
            path.write_bytes(content)
            with pytest.raises(InputError, match=path.name):
                load(path)
    with pytest.raises(InputError, match="is a mesh"):
        load(meshes(tmp_path, 6)[0])
    with pytest.raises(InputError, match="--surface is for GIFTI and CIFTI"):
        load(nib.Nifti1Image(noise(3, 3, 3, 30), AFFINE), surface=meshes(tmp_path, 6))
