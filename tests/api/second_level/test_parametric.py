import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from nipype_optdesign import InputError, second_level
from nipype_optdesign.io.results.second_level import read_second_level

AFFINE = np.diag([2.0, 2.0, 2.0, 1.0])


def save(folder, effects):
    paths = [folder / f"{index}.nii.gz" for index in range(len(effects))]
    for path, effect in zip(paths, effects, strict=True):
        nib.Nifti1Image(effect.astype("f"), AFFINE).to_filename(path)
    return paths


@pytest.fixture
def noise():
    return np.random.default_rng(0).normal(size=(15, 8, 8, 8))


@pytest.mark.parametrize("correction", ["bonferroni", "fdr"])
def test_the_threshold_is_scipys_and_clusters_have_both_signs(tmp_path, noise, correction):
    noise[:, :3, :3, :3] += 3
    noise[:, 6:, 6:, 6:] -= 3
    noise[:, 4, :, 5] += 0.9
    noise[:8, 7, 0, 0] = 0  # outside most subjects' masks
    result = second_level(save(tmp_path, noise), output_dir=tmp_path / "out", correction=correction)
    inside = (noise != 0).all(axis=0)
    p = stats.ttest_1samp(noise[:, inside], 0).pvalue
    corrected = p * len(p) if correction == "bonferroni" else stats.false_discovery_control(p)
    passed = nib.load(result.files["thresholded"]).get_fdata() != 0
    np.testing.assert_array_equal(passed[inside], corrected <= 0.05)
    assert result.n_significant == passed.sum() and not passed[~inside].any()
    assert result.plot().axes
    largest = result.clusters.head(2)
    assert (largest.mm3 >= [27 * 8, 8 * 8]).all() and list(np.sign(largest.peak_z)) == [1, -1]


@pytest.mark.parametrize("correction", ["bonferroni", "fdr"])
def test_nothing_found_is_a_result(tmp_path, noise, correction):
    noise -= noise.mean(axis=0)
    result = second_level(save(tmp_path, noise), output_dir=tmp_path / "out", correction=correction)
    assert result.n_significant == len(result.clusters) == 0
    assert result.threshold == pytest.approx(stats.norm.isf(0.025 / 512))


def test_refusals(tmp_path, noise):
    paths = save(tmp_path, noise[:3])
    nib.Nifti1Image(noise[2], AFFINE + 5 * np.eye(4, k=3)).to_filename(paths[2])
    with pytest.raises(InputError, match="needs 3 subjects"):
        second_level(paths[:2], output_dir=tmp_path / "out")
    with pytest.raises(InputError, match="2.nii.gz is on another grid"):
        second_level(paths, output_dir=tmp_path / "out")
    with pytest.raises(InputError, match="Split a 4D stack"):
        second_level(nib.Nifti1Image(noise.T, AFFINE))
    with pytest.raises(InputError, match="0.nii.gz is given twice"):
        second_level([*paths[:2], paths[0]])
    with pytest.raises(InputError, match="0.nii.gz and Effect map 3 hold the same data"):
        second_level([*paths[:2], nib.Nifti1Image(noise[0].astype("f"), AFFINE)])
    apart = noise[:3] * (np.arange(8) % 3 == np.arange(3)[:, None])[:, None, None]
    with pytest.raises(InputError, match="no voxel in common"):
        second_level(save(tmp_path, apart))


def test_an_atlas_tests_each_parcels_mean(tmp_path, noise):
    labels = np.repeat([3, 7], 4)[:, None, None] * np.ones((8, 8, 8), dtype=np.int16)
    noise[:, :4] += 0.3
    atlas = nib.Nifti1Image(labels.astype(np.int16), AFFINE)
    result = second_level(save(tmp_path, noise), atlas=atlas, output_dir=tmp_path / "out")
    table = pd.read_table(result.files["locations"])
    assert table["index"].tolist() == [3, 7] and table.selected.tolist() == [1, 0]
    expected = stats.ttest_1samp(noise.reshape(15, 2, -1).mean(axis=2), 0).statistic
    np.testing.assert_allclose(table.t, expected, rtol=1e-4)


TABLE = pd.DataFrame(
    {
        "participant_id": [f"sub-{index:02d}" for index in range(15)],
        "group": ["patient"] * 5 + ["control"] * 10,
        "site": list("xyz") * 5,
        "age": np.random.default_rng(1).uniform(20, 70, 15),
    }
)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("test", "columns"), [(None, [0]), ("group", [1]), ("age", [2]), ("site", [3, 4])]
)
def test_a_group_model_agrees_with_nilearn(tmp_path, noise, test, columns):
    from nilearn.glm.second_level import SecondLevelModel

    images = [nib.Nifti1Image(effect.astype("f"), AFFINE) for effect in noise]
    model = {
        "group_model": "group + age + site",
        "participants": TABLE.sample(frac=1, random_state=0),
    }
    result = second_level(images, subjects=list(TABLE.participant_id), group_test=test, **model)
    codes = np.column_stack(
        [TABLE.group == "patient", TABLE.age, TABLE.site == "y", TABLE.site == "z"]
    )
    design = pd.DataFrame(np.column_stack([np.ones(15), codes - codes.mean(axis=0)]))
    peer = SecondLevelModel(mask_img=result.space.image()).fit(images, design_matrix=design)
    kind, weights = "tF"[len(columns) - 1], np.eye(5)[columns].squeeze()
    maps = peer.compute_contrast(weights, second_level_stat_type=kind, output_type="all")
    np.testing.assert_allclose(result.image(kind).dataobj, maps["stat"].dataobj, atol=1e-4)
    ours, theirs = result.image("z").get_fdata(), maps["z_score"].get_fdata()
    if test in ("group", "site"):  # Welch's test must pass too
        size = np.abs if kind == "t" else np.asarray
        assert (size(ours) <= size(theirs) + 1e-4).all()
    else:
        np.testing.assert_allclose(ours, theirs, atol=1e-4)
    saved = result.save(tmp_path)
    assert set(saved.files.values()) == set(tmp_path.iterdir())
    again = read_second_level(saved.files["summary"])
    assert (again.finding, again.two_sided) == (result.finding, kind == "t")


def test_a_small_group_that_varies_more_is_not_taken_for_a_difference(noise):
    noise[:5] *= 4
    images = [nib.Nifti1Image(effect.astype("f"), AFFINE) for effect in noise]
    labels = list(TABLE.participant_id)
    result = second_level(images, subjects=labels, group_test="group", participants=TABLE)
    student = stats.ttest_ind(noise[:5], noise[5:]).pvalue
    assert student.min() < 0.05 / 512 and result.n_significant == 0
    assert "(patient minus control)" in result.finding and "Welch" in result.methods


@pytest.mark.parametrize("correction", ["bonferroni", "fdr"])
@pytest.mark.parametrize("test", ["group", "site"])
def test_the_saved_z_is_what_was_thresholded(tmp_path, noise, correction, test):
    noise[:5] *= 4
    noise[:5, :2] += 40
    noise[::3, 6:] += 40
    model = {"subjects": list(TABLE.participant_id), "group_test": test, "participants": TABLE}
    paths = save(tmp_path, noise)
    result = second_level(paths, correction=correction, output_dir=tmp_path / "out", **model)
    z, kept = (nib.load(result.files[name]).get_fdata() for name in ("z", "thresholded"))
    passed = (np.abs(z) if result.two_sided else z) >= result.threshold
    assert passed.sum() == result.n_significant > 0
    np.testing.assert_array_equal(kept, np.where(passed, z, 0))


def test_sessions_come_from_the_files_names(tmp_path, noise):
    paths = save(tmp_path, noise[:14])
    names = [f"sub-{k // 2}_ses-{('pre', 'post')[k % 2]}_effect.nii.gz" for k in range(14)]
    paths = [path.rename(tmp_path / name) for path, name in zip(paths, names, strict=True)]
    pre, post = noise[:14:2], noise[1:14:2]
    paired = second_level(paths, group_test="session").image("t").dataobj
    np.testing.assert_allclose(paired, stats.ttest_rel(post, pre).statistic, atol=1e-4)
    pooled = second_level(paths)
    expected = stats.ttest_1samp(pre + post, 0).statistic
    np.testing.assert_allclose(pooled.image("t").dataobj, expected, atol=1e-4)
    assert "over 7 subjects" in pooled.finding and "averaged" in pooled.notes[0]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("test", [None, "group", "site"])
def test_a_location_is_tested_on_the_subjects_who_have_it(tmp_path, noise, test):
    noise[:5] *= 3
    noise[np.random.default_rng(1).random(noise.shape) < np.linspace(0, 0.6, 8)] = np.nan
    model = {"group_test": test, "participants": TABLE} if test else {}
    paths, labels = save(tmp_path, noise), list(TABLE.participant_id)
    result = second_level(paths, subjects=labels, output_dir=tmp_path / "out", **model)
    n, z = (nib.load(result.files[name]).get_fdata() for name in ("n", "z"))
    assert "(at least 8) were tested" in result.finding and "too few" in result.notes[-1]
    for voxel in list(np.ndindex(8, 8, 8))[::3]:
        own = noise[:, *voxel]
        had = ~np.isnan(own)
        levels = TABLE[test].to_numpy() if test else np.zeros(15)
        groups = [own[had & (levels == level)] for level in set(levels)]
        least = min(map(len, groups))
        assert n[voxel] == (had.sum() if had.sum() > 7 and least else 0)
        if not n[voxel] or least == 1:
            assert z[voxel] <= 0 if test == "site" else z[voxel] == 0
        elif test == "site":
            assert stats.norm.sf(z[voxel]) >= stats.f_oneway(*groups).pvalue - 1e-5
        elif test:
            welch = stats.ttest_ind(*groups, equal_var=False)
            p = [stats.ttest_ind(*groups).pvalue, welch.pvalue]
            most = max(p[0], 2 * stats.t.sf(abs(welch.statistic), least - 1))  # Hsu's test
            assert max(p) - 1e-5 <= 2 * stats.norm.sf(abs(z[voxel])) <= most + 1e-5
        else:
            p = stats.ttest_1samp(*groups, 0).pvalue
            assert 2 * stats.norm.sf(abs(z[voxel])) == pytest.approx(p, rel=1e-3)


@pytest.mark.parametrize("spread", [1, 2, 4])
def test_the_far_tail_holds_when_a_small_group_varies_more(spread):
    effects = np.random.default_rng(0).normal(size=(15, 60, 60, 60))
    effects[:5] *= spread
    images = [nib.Nifti1Image(effect.astype("f"), AFFINE) for effect in effects]
    labels = list(TABLE.participant_id)
    z = second_level(images, subjects=labels, group_test="group", participants=TABLE).maps["z"]
    for level in (0.05, 1e-3, 1e-4):
        false = np.count_nonzero(np.abs(z) > stats.norm.isf(level / 2))
        assert false <= stats.binom.isf(0.001, len(z), level)
