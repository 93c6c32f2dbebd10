import nibabel as nib
import numpy as np
import pytest
from scipy import stats

from nipype_optdesign import InputError, second_level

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
    noise[3, 7, 0, 0] = 0  # outside one subject's mask
    result = second_level(save(tmp_path, noise), output_dir=tmp_path / "out", correction=correction)
    inside = (noise != 0).all(axis=0)
    p = stats.ttest_1samp(noise[:, inside], 0).pvalue
    corrected = p * len(p) if correction == "bonferroni" else stats.false_discovery_control(p)
    passed = nib.load(result.files["thresholded"]).get_fdata() != 0
    np.testing.assert_array_equal(passed[inside], corrected <= 0.05)
    assert result.n_significant == passed.sum() and not passed[~inside].any()
    largest = result.clusters.head(2)
    assert (largest.mm3 >= [27 * 8, 8 * 8]).all() and list(np.sign(largest.peak_z)) == [1, -1]


@pytest.mark.parametrize("correction", ["bonferroni", "fdr"])
def test_nothing_found_is_a_result(tmp_path, noise, correction):
    noise -= noise.mean(axis=0)
    result = second_level(save(tmp_path, noise), output_dir=tmp_path / "out", correction=correction)
    assert result.n_significant == len(result.clusters) == 0
    assert result.threshold == pytest.approx(stats.norm.isf(0.025 / 512))


def test_refusals(tmp_path, noise):
    paths = save(tmp_path, [*noise[:2], noise[2, 1:]])
    with pytest.raises(InputError, match="needs 3 subjects"):
        second_level(paths[:2], output_dir=tmp_path / "out")
    with pytest.raises(InputError, match="2.nii.gz is on another grid"):
        second_level(paths, output_dir=tmp_path / "out")
