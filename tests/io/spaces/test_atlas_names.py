"""Each parcel gets its own name, however the hemispheres are numbered and listed."""

import nibabel as nib
import numpy as np
import pytest
from nibabel import cifti2
from support.surfaces import dtseries, load, noise, saved

from nipype_optdesign import InputError
from nipype_optdesign.io.spaces import source_files
from nipype_optdesign.io.spaces.atlas import open_atlas
from nipype_optdesign.options.common import RunOptions

NUMBERS = np.array([0, 1, 1, 2, 2, 2])
NAMES = {"L": ["calcarine L", "insula L"], "R": ["putamen R", "pole R"]}
EXPECTED = [*NAMES["L"], *NAMES["R"]]
MODELS = sum(
    (cifti2.BrainModelAxis.from_surface(np.arange(6), 6, "CortexRight"),),
    cifti2.BrainModelAxis.from_surface(np.arange(6), 6, "CortexLeft"),
)
SERIES = noise(30, 12)


def assert_parcels(atlas, names=EXPECTED, **options):
    run = load(dtseries(SERIES, MODELS), atlas=atlas, scaling="none", **options)
    assert list(run.space.labels) == names
    spans = (SERIES[:, a:b].mean(axis=1) for a, b in ((1, 3), (3, 6), (7, 9), (9, 12)))
    np.testing.assert_allclose(run.data, np.column_stack(list(spans)), rtol=1e-6)


def label_files(folder, own=()):
    for side in "LR":
        image = nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(NUMBERS.astype("i4"))])
        for key, name in enumerate(NAMES[side] if side in own else (), 1):
            image.labeltable.labels.append(nib.gifti.GiftiLabel(key))
            image.labeltable.labels[-1].label = name
        path = saved(image, folder / f"tpl-x_hemi-{side}_dseg.label.gii")
    return path


def dlabel(folder, maps):
    tables = [
        {n: (name, (0, 0, 0, 1)) for n, name in enumerate(own, 1)} for _, own in maps.values()
    ]
    values = np.array([numbers for numbers, _ in maps.values()], dtype="f4")
    image = nib.Cifti2Image(values, (cifti2.LabelAxis(list(maps), tables), MODELS))
    return saved(image, folder / "tpl-x_dseg.dlabel.nii")


def table(folder, name, rows, header="index\tname"):
    lines = [header, *("\t".join(map(str, row)) for row in rows)]
    (folder / f"{name}.tsv").write_text("\n".join(lines))
    return folder / f"{name}.tsv"


def by_side(folder):
    return [table(folder, f"tpl-x_hemi-{s}_dseg", enumerate(NAMES[s], 1)) for s in "LR"]


def by_column(folder):
    rows = [(n, name, side) for side in "RL" for n, name in enumerate(NAMES[side], 1)]
    return [table(folder, "dseg", rows, "index\tname\tHemisphere")]


def by_name(folder):
    return [table(folder, "tpl-x_dseg", zip([1, 2, 1, 2], EXPECTED, strict=True))]


@pytest.mark.parametrize("tables", [by_side, by_column, by_name])
def test_sides_that_reuse_numbers_keep_their_names_in_every_format(tmp_path, tables):
    written = tables(tmp_path)
    assert_parcels(atlas := label_files(tmp_path))
    assert set(written) <= set(source_files("a.nii", RunOptions(atlas=atlas)))
    assert_parcels(dlabel(tmp_path, {"a": (np.tile(NUMBERS, 2), [])}))
    affine = nib.affines.from_matvec(np.diag([-2.0, 2, 2]), [3, 0, 0])
    image = nib.Nifti1Image(np.array([1, 2, 2, 1], dtype="i2").reshape(4, 1, 1), affine)
    volume = open_atlas(saved(image, tmp_path / "tpl-x_dseg.nii.gz"))
    assert [volume.names[n - 1] for n in volume.places.volume.flat] == [
        *NAMES["R"],
        *NAMES["L"][::-1],
    ]


def test_one_side_s_table_never_names_the_other(tmp_path):
    left = table(tmp_path, "tpl-x_hemi-L_dseg", enumerate(NAMES["L"], 1))
    assert_parcels(label_files(tmp_path, own="R"))
    assert_parcels(label_files(tmp_path), [*NAMES["L"], "1", "2"])
    left.unlink()
    table(tmp_path, "tpl-x_dseg", enumerate(EXPECTED, 1))
    assert_parcels(label_files(tmp_path, own="LR"))
    table(tmp_path, "tpl-x_dseg", [(1, "a"), (2, "b")])
    assert_parcels(label_files(tmp_path), ["a (left)", "b (left)", "a (right)", "b (right)"])


def test_a_side_without_a_name_is_still_a_parcel_of_its_own(tmp_path):
    atlas = dlabel(tmp_path, {"a": (np.tile(NUMBERS, 2), [])})
    rows = [(1, "a", "L"), (2, "b", "L"), (1, "n/a", "R"), (2, "c", "R")]
    table(tmp_path, "dseg", rows, "index\tname\themi")
    assert_parcels(atlas, ["a", "b", "1", "c"])
    table(tmp_path, "dseg", [(1, "n/a"), (2, "")])
    with pytest.raises(InputError, match="no names"):
        open_atlas(atlas)


@pytest.mark.parametrize("wall", [["Medial_Wall"], []])
def test_freesurfer_annotations(tmp_path, wall):
    for side in "LR":
        names = [*wall, *NAMES[side]]
        colours = np.column_stack([np.arange(len(names)) + 5, np.zeros((len(names), 3), int)])
        path = tmp_path / f"{side.lower()}h.mine.annot"
        nib.freesurfer.write_annot(path, NUMBERS - (not wall), colours, names)
    assert_parcels(path)
    path.write_bytes(path.read_bytes()[:30])
    with pytest.raises(InputError, match="rh.mine.annot is truncated"):
        open_atlas(path)


def test_one_map_of_several_is_chosen_by_name_or_number(tmp_path):
    fine = np.concatenate([NUMBERS, np.where(NUMBERS, NUMBERS + 2, 0)])
    path = dlabel(tmp_path, {"whole": (np.ones(12), ["all"]), "fine": (fine, EXPECTED)})
    for which in ("fine", "2"):
        assert_parcels(path, atlas_map=which)
    assert open_atlas(path, "1").names == ("all",)
    for which in (None, "3"):
        with pytest.raises(InputError, match="it has 2: 'whole', 'fine'.*--atlas-map"):
            open_atlas(path, which)
