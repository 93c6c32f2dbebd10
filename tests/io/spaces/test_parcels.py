"""Atlases over volumes and surfaces."""

import nibabel as nib
import numpy as np
import pytest
from nibabel import cifti2
from nilearn.maskers import NiftiLabelsMasker
from support.surfaces import AFFINE, brain_models, dtseries, gifti_run, load, noise, saved

from nipype_optdesign import InputError, InputNote
from nipype_optdesign.errors import collect_notes
from nipype_optdesign.io.results.archives import read_space
from nipype_optdesign.io.spaces import open_map

SERIES = noise(8, 6, 4, 30)
LABELS = np.repeat([0, 7, 7, 1002, 1002, 30, 30, 30], 24).reshape(8, 6, 4).astype("i2")


def volume(series=SERIES):
    image = nib.Nifti1Image(series, AFFINE)
    image.header.set_zooms((2, 2, 2, 2))
    return image


def atlas(folder, labels=LABELS, affine=AFFINE, names="index\tname\n30\tc\n7\ta\n1002\tb\n"):
    (folder / "atlas-x_dseg.tsv").write_text(names)
    return saved(nib.Nifti1Image(labels, affine), folder / "atlas-x_res-2_dseg.nii.gz")


def test_means_are_nilearn_s_for_an_atlas_on_another_grid(tmp_path):
    affine = nib.affines.from_matvec(np.diag([-1.3, 1.1, 0.9]), (16.2, -1.7, -2.1))
    labels = np.random.default_rng(0).choice([0, 7, 30, 1002], (15, 14, 12)).astype("i2")
    path = atlas(tmp_path, labels, affine)
    run = load(volume(), atlas=path, scaling="none")
    expected = NiftiLabelsMasker(str(path), standardize=None).fit_transform(volume())
    np.testing.assert_allclose(run.data, expected, rtol=1e-6)
    assert run.space.names == ["a", "c", "b"] and not len(run.space.pairs)


def test_maps_tables_and_storage(tmp_path):
    run = load(volume(), atlas=atlas(tmp_path))
    first = SERIES[1:3].mean(axis=(0, 1, 2), dtype=float)
    np.testing.assert_allclose(run.data[:, 0], 100 * (first / first.mean() - 1), atol=1e-6)
    space = run.space.narrowed(np.array([True, False, True]))
    (path,) = space.write_map(tmp_path / "a", [7.0, 1002.0])
    np.testing.assert_array_equal(nib.load(path).get_fdata(), LABELS * (LABELS != 30))
    assert space.read_map(path).tolist() == [[7, 1002]]
    means, frame = open_map(path, "The map", atlas=atlas(tmp_path))
    np.testing.assert_array_equal(means, [7, np.nan, 1002])
    assert frame.same_frame(space)
    np.savez(tmp_path / "a.npz", **space.arrays())
    table = read_space(tmp_path / "a.npz").table({"selected": [True, False], "p": [0.01, 0.5]})
    assert table["index"].tolist() == [7, 30, 1002] and table["voxels"].tolist() == [48, 72, 48]
    np.testing.assert_array_equal([table["selected"], table["p"]], [[1, 0, 0], [0.01, np.nan, 0.5]])
    assert space.shared_with([run.space]).size == 3


def test_empty_and_barely_covered_parcels_are_named(tmp_path):
    series, labels = SERIES.copy(), np.concatenate([LABELS, np.full((6, 6, 4), 30, "i2")])
    series[1:3], series[3, 0, 0] = 0, np.nan
    path = atlas(tmp_path, labels, names="index\tname\n30\tc\n7\ta\n1002\tb\n5\tabsent\n")
    with collect_notes() as notes:
        run = load(volume(series), atlas=path, scaling="none")
    assert any("no signal" in text and "'a', 'absent'" in text for text in notes)
    assert any("under half" in text and text.endswith("'c'.") for text in notes)
    np.testing.assert_allclose(run.space.coverage, [0, 1 / 3, 47 / 48, 0])
    np.testing.assert_allclose(run.data[:, 1], np.nanmean(series[3:5], axis=(0, 1, 2)), rtol=1e-6)


def test_a_mask_and_an_atlas_in_memory():
    mask = nib.Nifti1Image((np.indices(LABELS.shape)[0] < 6).astype("u1"), AFFINE)
    run = load(volume(), mask=mask, atlas=nib.Nifti1Image(LABELS, AFFINE), scaling="none")
    assert run.space.names == ["7", "30", "1002"]
    np.testing.assert_allclose(run.data[:, 1], SERIES[5].mean(axis=(0, 1)), rtol=1e-6)


def label_files(folder):
    table = nib.gifti.GiftiLabelTable()
    for key, name in [(1, "Medial_wall"), (4, "motor")]:
        table.labels.append(nib.gifti.GiftiLabel(key))
        table.labels[-1].label = name
    values = nib.gifti.GiftiDataArray(np.repeat([1, 4], 18).astype("i4"), "label")
    image = nib.GiftiImage(darrays=[values], labeltable=table)
    return [saved(image, folder / f"{side}.aparc.label.gii") for side in ("lh", "rh")]


def test_surface_atlases_fit_either_surface_format(tmp_path):
    whole, models, series = brain_models(6, wall=0), brain_models(6), noise(30, 72)
    table = {key: (name, (0, 0, 0, 1)) for key, name in enumerate(["???", "left", "right", "deep"])}
    labels = np.r_[np.repeat([0, 1, 0, 2], 18), np.full(64, 3)][None].astype("f4")
    dlabel = nib.Cifti2Image(labels, (cifti2.LabelAxis(["map"], [table]), whole))
    dlabel = saved(dlabel, tmp_path / "a.dlabel.nii")
    dense = dtseries(np.hstack([series[:, 6:36], series[:, 42:], noise(30, 64)]), models)
    expected = series.reshape(30, 4, 18).mean(axis=2)[:, 1::2]
    for data, extra in ((gifti_run(tmp_path, series)[0], []), (dense, ["deep"])):
        for path, names in [
            (dlabel, ["left", "right", *extra]),
            (label_files(tmp_path)[0], ["motor (left)", "motor (right)"]),
        ]:
            run = load(data, atlas=path, scaling="none")
            assert run.space.names == names
            np.testing.assert_allclose(run.data[:, :2], expected, rtol=1e-6)


def test_atlases_that_do_not_fit_are_refused(tmp_path):
    far = nib.affines.from_matvec(2 * np.eye(3), (500, 0, 0))
    for make, message in [
        (lambda: atlas(tmp_path, LABELS / 3), "whole numbers"),
        (lambda: atlas(tmp_path, affine=far), "no label on any"),
        (lambda: atlas(tmp_path, np.stack([LABELS] * 2, -1)), "single volume"),
        (lambda: atlas(tmp_path, names="index\tname\n7\ta\n7\tb\n"), "line 3.*both 'a' and 'b'"),
        (lambda: label_files(tmp_path)[0], "lies on a surface"),
        (lambda: tmp_path / "none.nii", "does not exist"),
    ]:
        with pytest.raises(InputError, match=message):
            load(volume(), atlas=make())
    with pytest.raises(InputError, match="is a volume"):
        load(gifti_run(tmp_path, noise(30, 72))[0], atlas=atlas(tmp_path))
    with pytest.raises(InputError, match="36 vertices.*have 25"):
        load(gifti_run(tmp_path, noise(30, 50))[0], atlas=label_files(tmp_path)[0])
    with pytest.warns(InputNote, match="no name for label.* '30', '1002'"):
        load(volume(), atlas=atlas(tmp_path, names="index\tname\n7\ta\n"))
