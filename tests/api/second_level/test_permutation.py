"""The pooled permutation test, on maps that any program made."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, stats

from nipype_optdesign import InputError, second_level
from nipype_optdesign.interfaces import SecondLevelGLM
from nipype_optdesign.io.results.second_level import read_second_level

AFFINE, SHAPE = np.diag([3.0, 3.0, 3.0, 1.0]), (12, 12, 12)
BLOB = np.zeros(SHAPE, dtype=bool)
BLOB[1:6, 1:6, 1:6] = True
FAR = ~ndimage.binary_dilation(BLOB, np.ones((3, 3, 3)), iterations=3)
TABLE = pd.DataFrame(
    {
        "participant_id": [f"sub-{index:02d}" for index in range(24)],
        "group": ["patient"] * 10 + ["control"] * 14,
        "site": list("xyz") * 8,
        "age": np.random.default_rng(1).uniform(20, 70, 24),
        "family": np.repeat(list("abcdefghijkl"), 2),
    }
)
STUDY = {"subjects": list(TABLE.participant_id), "participants": TABLE}


def permuted(effects, **options):
    images = [nib.Nifti1Image(effect.astype("f"), AFFINE) for effect in effects]
    return second_level(images, **{"correction": "permutation", "n_permutations": 200, **options})


def found(result):
    return result.image("thresholded").get_fdata() != 0


@pytest.fixture
def noise():
    return np.random.default_rng(0).normal(size=(24, *SHAPE))


def test_with_no_pooling_p_is_that_of_the_largest_t_over_all_flips():
    effects = np.random.default_rng(0).normal(size=(9, 4, 4, 3))
    effects[:, 0, 0] += 1
    effects /= np.linalg.norm(effects, axis=0)  # so that moderating the variances changes nothing
    result = permuted(effects, pooling="none", n_permutations=256)
    values = effects.reshape(9, -1)

    def largest(values, axis):
        return np.abs(stats.ttest_1samp(values, 0, axis=axis).statistic)

    flips = 1 - 2 * ((np.arange(512)[:, None] >> np.arange(9)) & 1)
    maxima = largest(flips[:, :, None] * values, 1).max(axis=1)
    expected = (maxima[:, None] >= largest(values, 0) - 1e-9).mean(axis=0)
    np.testing.assert_allclose(result.maps["p"], expected, atol=1.5 / 256)


def test_pooling_finds_a_weak_wide_effect_and_the_files_agree(tmp_path, noise):
    noise[:, BLOB] -= 0.5
    noise[:, -1] = np.nan
    result = permuted(noise, output_dir=tmp_path)
    plain = permuted(noise, correction="bonferroni")
    assert found(result)[BLOB].mean() > 0.7 > 0.2 > found(plain)[BLOB].mean()
    assert not found(result)[FAR].any() and "Only correction" in plain.notes[0]
    p, z, kept = (nib.load(result.files[name]).get_fdata() for name in ("p", "z", "thresholded"))
    np.testing.assert_array_equal(kept, np.where(p <= np.float32(0.05), z, 0))
    assert (kept <= 0).all() and (p[-1] == 1).all() and result.clusters.p_corrected[0] == 1 / 200
    np.testing.assert_array_equal(result.maps["t"], plain.maps["t"])
    again = read_second_level(result.files["summary"])
    assert (again.threshold, again.n_significant) == (None, np.count_nonzero(kept))
    assert again.criterion == "FWE-corrected p = 0.05" and "TFCE" in again.methods
    pd.testing.assert_frame_equal(again.clusters, result.clusters, atol=1e-5)
    assert result.plot().axes and "family-wise error 0.05" in repr(result)
    replaced = plain.save(tmp_path, overwrite=True)
    assert set(replaced.files.values()) == set(tmp_path.iterdir())


@pytest.mark.parametrize("test", ["group", "age", "site"])
@pytest.mark.parametrize("rate", ["fwe", "fdr"])
def test_a_term_is_found_and_the_others_effects_are_not(noise, test, rate):
    terms = {"group": TABLE.group == "patient", "age": TABLE.age / 30, "site": TABLE.site == "y"}
    for name, column in terms.items():
        where, size = (BLOB, 1.8) if name == test else (FAR, 5)
        noise += 1 + size * column.to_numpy()[:, None, None, None] * where
    model = {"group_model": "group + age + site", "group_test": test, **STUDY}
    result = permuted(noise, error_rate=rate, **model)
    assert found(result)[BLOB].mean() > 0.7 and found(result)[FAR].mean() < 0.03
    assert (result.image("thresholded").get_fdata()[BLOB] >= 0).all()
    assert result.two_sided == (test != "site") and f"test of {test}" in result.finding


def test_sessions_are_compared_within_subjects(noise):
    noise += 10 * np.repeat(np.random.default_rng(1).normal(size=(12, *SHAPE)), 2, axis=0)
    noise[1::2, BLOB] += 1.2
    labels = {"subjects": list(TABLE.family), "sessions": ["pre", "post"] * 12}
    result = permuted(noise, group_test="session", **labels)
    assert found(result)[BLOB].mean() > 0.7 and not found(result)[FAR].any()


def test_a_cropped_subject_removes_no_finding(noise):
    noise[:, BLOB] += 0.7
    noise[0, :7] = 0
    result = permuted(noise[:16])
    assert found(result)[BLOB].mean() > 0.7 and not found(result)[FAR].any()
    assert set(result.image("n").get_fdata()[BLOB]) == {15} and "at least 15" in result.finding


def test_twins_are_no_evidence_twice():
    false = np.zeros(2)
    for seed in range(40):
        rng = np.random.default_rng(seed)
        effects = np.repeat(rng.normal(size=(12, 4, 4, 4)), 2, axis=0)
        effects += 0.3 * rng.normal(size=effects.shape)
        blocks = permuted(effects, correction=None, exchangeability_blocks="family", **STUDY)
        false += [blocks.n_significant > 0, permuted(effects).n_significant > 0]
    assert false[0] <= stats.binom.isf(0.01, 40, 0.05) and false[1] > 15
    assert "12 exchangeability blocks" in blocks.methods
    for correction in ("bonferroni", "fdr"):
        with pytest.raises(InputError, match="needs independent subjects"):
            permuted(effects, correction=correction, exchangeability_blocks="family", **STUDY)


def test_the_error_rate_alone_chooses_the_plain_fdr(noise):
    noise[:, BLOB] += 0.8
    asked = permuted(noise, correction=None, n_permutations=None, error_rate="fdr")
    assert asked.finding == permuted(noise, correction="fdr").finding and not asked.notes


def test_too_few_permutations_or_subjects_are_named(noise):
    with pytest.raises(InputError, match="n_permutations=200 gives no p value as small as"):
        permuted(noise, second_level_alpha=0.001)
    assert "rests on rotations" in permuted(noise[:4]).finding
    assert "no p below 0.031" in permuted(noise[:6] + 9, second_level_alpha=0.01).finding


def test_the_node_gives_the_calls_result_with_any_threads(tmp_path, monkeypatch, noise):
    monkeypatch.chdir(tmp_path)
    noise[:, BLOB] += 0.5
    paths = [tmp_path / f"{index}.nii" for index in range(24)]
    for path, effect in zip(paths, noise, strict=True):
        nib.Nifti1Image(effect.astype("f"), AFFINE).to_filename(path)
    options = {"correction": "permutation", "n_permutations": 200, "seed": 3}
    made = SecondLevelGLM(effect_files=paths, nprocs=2, **options).run().outputs
    expected = permuted(noise, nprocs=1, **options)
    np.testing.assert_array_equal(nib.load(made.p_map).dataobj, expected.image("p").dataobj)
    assert (permuted(noise).maps["p"] != expected.maps["p"]).any()
