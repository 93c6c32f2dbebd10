"""Contrast maps under the names, and in the folders, that FEAT, SPM and nilearn give them."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from nipype_optdesign import InputError, second_level
from nipype_optdesign.interfaces import SecondLevelGLM

AFFINE = np.array([[-2.0, 0, 0, 6], [0, 2, 0, -6], [0, 0, 2, -4], [0, 0, 0, 1]])
BRAIN = np.pad(np.ones((4, 5, 3), dtype=bool), 1)
#: Subjects, runs and voxels.
EFFECTS = np.random.default_rng(0).normal(0.5, 1, (6, 2, *BRAIN.shape)).astype("f")


def save(path, values, outside=0.0, affine=AFFINE, kind=nib.Nifti1Image, description=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    image = kind(np.where(BRAIN, values, np.float32(outside)), affine)
    image.header["descrip"] = description
    image.to_filename(path)
    return path


def study(folder, *patterns, **keywords):
    """A file for each subject and pattern."""
    return [
        save(folder / pattern.format(subject), runs[index], **keywords)
        for subject, runs in enumerate(EFFECTS)
        for index, pattern in enumerate(patterns)
    ]


def assert_is_the_t_test_of(result, effects):
    expected = stats.ttest_1samp(effects, 0).statistic * BRAIN
    np.testing.assert_allclose(result.image("t").dataobj, expected, atol=1e-4)
    np.testing.assert_allclose(result.image("t").affine, AFFINE)
    assert result.space.size == BRAIN.sum() and f"over {len(effects)} subjects" in result.finding


@pytest.mark.parametrize(
    ("pattern", "keywords"),
    [
        ("s{}.feat/stats/cope2.nii.gz", {}),
        ("s{}.gfeat/cope2.feat/stats/cope1.nii.gz", {}),
        ("s{}/con_0002.nii", {"outside": np.nan, "description": "Contrast 2: A - B"}),
        ("s{}/con_0002.img", {"outside": np.nan, "kind": nib.Nifti1Pair}),
        ("s{}/con_0002.hdr", {"outside": np.nan, "kind": nib.Spm2AnalyzeImage}),
        ("s{}/cope2.img.gz", {"kind": nib.Nifti1Pair}),
        ("sub-{0}/sub-{0}_task-x_contrast-a_stat-effect_statmap.nii.gz", {}),
    ],
)
def test_files_and_loaded_images_give_the_t_test(tmp_path, pattern, keywords):
    paths = study(tmp_path / "sub-study", pattern, **keywords)
    for given in (paths, [nib.load(path) for path in paths]):
        result = second_level(given)
        assert_is_the_t_test_of(result, EFFECTS[:, 0])
        assert not result.notes


def test_both_halves_of_a_pair_are_one_map(tmp_path, monkeypatch):
    study(tmp_path, "s{}/con_0001.img", kind=nib.Nifti1Pair)
    both = sorted(tmp_path.glob("*/con_0001.*"))
    assert_is_the_t_test_of(second_level(both), EFFECTS[:, 0])
    monkeypatch.chdir(tmp_path)
    made = SecondLevelGLM(effect_files=both).run().outputs
    np.testing.assert_array_equal(nib.load(made.n_map).dataobj, 6 * BRAIN)
    with pytest.raises(InputError, match="given twice"):
        second_level([*both, both[0]])
    both[0].unlink()
    with pytest.raises(InputError, match="s0/con_0001.hdr"):
        second_level(both[1::2])


@pytest.mark.parametrize(
    "patterns",
    [
        ("sub-{}/run1.feat/stats/cope1.nii.gz", "sub-{}/run2.feat/stats/cope1.nii.gz"),
        ("sub-{}_run-01.feat/stats/cope1.nii.gz", "sub-{}_run-02.feat/stats/cope1.nii.gz"),
        ("sub-{}/ses-a/con_0001.nii", "sub-{}/ses-b/con_0001.nii"),
        ("sub-{}_dir-AP_contrast-a_statmap.nii", "sub-{}_dir-PA_contrast-a_statmap.nii"),
        ("sub-{}_run1.nii", "sub-{}_run2.nii"),
    ],
)
def test_a_subjects_runs_are_not_taken_for_subjects(tmp_path, patterns):
    paths = study(tmp_path, *patterns)
    for given in (paths, [nib.load(path) for path in paths]):
        assert_is_the_t_test_of(second_level(given), EFFECTS.mean(axis=1))


@pytest.mark.parametrize(
    ("patterns", "message"),
    [
        (("sub-{}_contrast-a_statmap.nii", "sub-{}_contrast-b_statmap.nii"), "'a' and 'b'"),
        (("sub-{}_run-1_contrast-a_x.nii", "sub-{}_run-2_contrast-b_x.nii"), "'a' and 'b'"),
        (("sub-{}_ses-1_contrast-a_x.nii", "sub-{}_ses-2_contrast-b_x.nii"), "'a' and 'b'"),
        (("sub-{}_task-x_contrast-a_x.nii", "sub-{}_task-y_contrast-a_x.nii"), "different tasks"),
        (("sub-{}.feat/stats/cope1.nii", "sub-{}.feat/stats/cope2.nii"), "'cope1' and 'cope2'"),
        (("sub-{}/cope1.feat/stats/cope1.nii", "sub-{}/cope2.feat/stats/cope1.nii"), "contrasts"),
        (("sub-{}/con_0001.nii", "sub-{}/con_0002.nii"), "'con_0001' and 'con_0002'"),
        (("sub-{}/con_0001.nii", "sub-{}/spmT_0001.nii"), "different statistics"),
        (("{}/cope1.nii", "{}/varcope1.nii"), "different statistics"),
        (("sub-{}_stat-effect_statmap.nii", "sub-{}_stat-z_statmap.nii"), "different statistics"),
    ],
)
def test_different_contrasts_are_never_averaged(tmp_path, patterns, message):
    paths = study(tmp_path, *patterns)
    for subjects in (None, list("001122334455")):
        with pytest.raises(InputError, match=message):
            second_level(paths, subjects=subjects)


@pytest.mark.parametrize(
    "patterns",
    [
        ("sub-{}_faces.nii", "sub-{}_houses.nii"),
        ("faces/sub-{}_effect.nii", "houses/sub-{}_effect.nii"),
        ("sub-{}_run-1_faces.nii", "sub-{}_run-2_houses.nii"),
    ],
)
def test_maps_that_may_be_different_contrasts_are_averaged_only_if_asked(tmp_path, patterns):
    paths = study(tmp_path, *patterns)
    with pytest.raises(InputError, match="not by their names two runs"):
        second_level(paths)
    asked = second_level(paths, subjects=list("001122334455"))
    assert_is_the_t_test_of(asked, EFFECTS.mean(axis=1))


def test_two_contrasts_can_be_compared_as_the_message_says(tmp_path):
    paths = study(tmp_path, "sub-{}/con_0001.nii", "sub-{}/con_0002.nii")
    result = second_level(paths, sessions=["a", "b"] * 6, group_test="session")
    assert_is_the_t_test_of(result, EFFECTS[:, 1] - EFFECTS[:, 0])
    assert "different contrasts" not in " ".join(result.notes)


def test_a_contrasts_name_counts_and_not_its_number(tmp_path):
    def name_copes(run, *names):
        header = "".join(f"/ContrastName{n}\t{name} \n" for n, name in enumerate(names, 1))
        for feat in tmp_path.glob(f"*/run{run}.feat"):
            (feat / "design.con").write_text(header + "/Matrix\n" + "1\n" * len(names))

    paths = study(tmp_path, "sub-{}/run1.feat/stats/cope2.nii", "sub-{}/run2.feat/stats/cope1.nii")
    name_copes(1, "A", "B"), name_copes(2, "B")
    assert_is_the_t_test_of(second_level(paths), EFFECTS.mean(axis=1))
    paths = study(tmp_path, "sub-{}/run1.feat/stats/cope1.nii", "sub-{}/run2.feat/stats/cope1.nii")
    with pytest.raises(InputError, match="contrasts, 'A' and 'B'"):
        second_level(paths)
    paths = study(tmp_path, "s{}/con_0001.nii", description="Contrast 1: A")
    save(paths[3], EFFECTS[3, 0], description="SPM contrast - 1: B")
    assert "contrasts, 'A' and 'B'. They are tested together" in second_level(paths).notes[0]


def test_an_empty_cope_is_left_out(tmp_path):
    paths = study(tmp_path, "sub-{}/run1.feat/stats/cope1.nii", "sub-{}/run2.feat/stats/cope1.nii")
    for path in (paths[0], *paths[-2:]):
        save(path, np.float32(0))
    result = second_level(paths)
    assert_is_the_t_test_of(result, [EFFECTS[0, 1], *EFFECTS[1:5].mean(axis=1)])
    assert "as empty" in result.notes[0] and str(paths[0]) in result.notes[0]
    with pytest.raises(InputError, match="Every map is 0 or NaN"):
        second_level([paths[0], *paths[-2:]])


def test_copes_in_their_runs_own_spaces_are_noticed(tmp_path):
    paths = study(tmp_path, "s{}.feat/stats/cope1.nii.gz")
    registered = study(tmp_path, "s{}.feat/reg_standard/stats/cope1.nii.gz")
    (paths[2].parents[1] / "reg").mkdir()
    matrix = paths[2].parents[1] / "reg" / "example_func2standard.mat"
    np.savetxt(matrix, np.eye(4))
    assert not second_level(paths).notes
    np.savetxt(matrix, np.eye(4) + 9 * np.eye(4, k=3))
    assert "own space" in second_level(paths).notes[0] and not second_level(registered).notes
    save(paths[2], EFFECTS[2, 0], affine=AFFINE * [1.1, 1, 1, 1])
    with pytest.raises(InputError, match="give reg_standard"):
        second_level(paths)


def test_a_map_that_is_stored_the_other_way_round_is_not_mirrored(tmp_path):
    paths = study(tmp_path, "s{}.nii")
    nib.as_closest_canonical(nib.load(paths[0])).to_filename(other := tmp_path / "ras.nii")
    result = second_level([other, *paths[1:]])
    assert_is_the_t_test_of(result, EFFECTS[:, 0])
    assert "reordered" in result.notes[0]


def test_a_group_model_finds_the_subjects_in_folders_names(tmp_path):
    paths = study(tmp_path / "derivatives" / "spm", "sub-{}/con_0001.nii")
    age = [30, 25, 41, 38, 60, 22]
    table = pd.DataFrame({"participant_id": [f"sub-{k}" for k in range(6)], "age": age})
    table.to_csv(tmp_path / "participants.tsv", sep="\t", index=False)
    slopes = np.polyfit(age, EFFECTS[:, 0, BRAIN], 1)[0]
    result = second_level(paths[::-1], group_test="age")
    np.testing.assert_allclose(result.maps["effect"], slopes, atol=1e-6)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["volume", "surface"])
def test_what_nilearns_models_return(kind):
    from nilearn.datasets import load_fsaverage
    from nilearn.glm.first_level import FirstLevelModel
    from nilearn.surface import SurfaceImage

    rng, mesh = np.random.default_rng(0), load_fsaverage()["pial"]
    design = pd.DataFrame({"task": np.arange(8) % 2, "constant": 1.0})

    def fitted():
        if kind == "volume":
            image = nib.Nifti1Image(rng.normal(100, 1, (*BRAIN.shape, 8)), AFFINE)
            mask = nib.Nifti1Image(BRAIN.astype("u1"), AFFINE)
        else:
            sides = {side: rng.normal(100, 1, (10242, 8)) for side in ("left", "right")}
            image, mask = SurfaceImage(mesh, sides), False
        return FirstLevelModel(mask_img=mask, noise_model="ols").fit(image, design_matrices=design)

    models = [fitted() for _ in range(4)]
    maps = [model.compute_contrast("task", output_type="effect_size") for model in models]
    result = second_level(maps)
    if kind == "volume":
        values = np.array([image.get_fdata()[BRAIN] for image in maps])
        assert "z maps" in second_level([own.compute_contrast("task") for own in models]).notes[0]
    else:
        values = np.array([np.concatenate(list(image.data.parts.values())) for image in maps])
        values = values[:, result.space.inside]
        assert result.space.size > 18_000 and len(result.space.pairs)
    expected = stats.ttest_1samp(values, 0).statistic
    np.testing.assert_allclose(result.maps["t"], expected, rtol=1e-3, atol=1e-4)
