import numpy as np
import pytest
from scipy import sparse, stats

from nipype_optdesign.lrmglm.selection import resampling
from nipype_optdesign.lrmglm.selection.engine import PermutationTest
from nipype_optdesign.lrmglm.selection.maps import permutation_test
from nipype_optdesign.lrmglm.selection.resampling import Hypothesis, draw_signs
from nipype_optdesign.model.space import Grid, Space


def grid(shape, sizes=(3, 3, 3)):
    return Grid(np.ones(shape, dtype=bool), np.diag([*sizes, 1.0]))


def scores_of(space, effect, seed=0, units=12, shape=0, fwhm=0):
    """White or smooth scores of SD 1, with ``effect`` added to one shape."""
    values = np.random.default_rng(seed).standard_normal((units, 3, space.size), dtype="f")
    if fwhm:
        values = space.smooth(values, fwhm)
        values /= values.std()
    values[:, shape] += np.ravel(effect)
    return values


def swapped(scores, space, count=200, **options):
    return permutation_test(scores, space, n_permutations=count, **options)


def blob(space, fwhm):
    places = (np.argwhere(space.inside) - np.array(space.inside.shape) // 2) * space.voxel_sizes
    return 0.5 ** (4 * np.sum(places**2, axis=1) / fwhm**2)


@pytest.mark.parametrize(
    ("space", "shape"),
    [
        (grid((16, 16, 16)), 0),
        (grid((16, 16, 16)), 1),
        (grid((16, 16, 16)), 2),
        (grid((24, 24, 8), (2, 2, 6)), 0),
        (grid((30, 30, 1), (2, 2, 3)), 0),
    ],
)
def test_a_weak_wide_blob_is_found_only_by_pooling(space, shape):
    profile = blob(space, 16)
    scores = scores_of(space, 0.7 * profile, shape=shape)
    test = swapped(scores, space)
    selected = test.p_values <= 0.05
    assert selected[profile > 0.5].mean() > 0.8 and selected[profile < 0.01].mean() < 0.01
    assert np.mean(swapped(scores, space, pooling="none").p_values[profile > 0.5] <= 0.05) < 0.2
    assert not (test.core & ~selected).any() and test.core.sum() < selected.sum() / 5


@pytest.mark.parametrize("side", [1, 5])
@pytest.mark.parametrize("units", [6, 24])
def test_a_strong_difference_keeps_its_edge(side, units):
    space, truth = grid((15, 15, 15)), np.zeros((15, 15, 15), dtype=bool)
    truth[5 : 5 + side, 5 : 5 + side, 5 : 5 + side] = True
    test = swapped(scores_of(space, -8 * truth, units=units), space)
    selected, truth = test.p_values <= 0.05, truth.ravel()
    assert selected[truth].all() and test.core[truth].mean() > 0.9
    assert selected[~truth].sum() <= 5 and not test.core[~truth].any()


def test_a_graph_is_pooled_and_an_isolated_location_is_still_found():
    chain = sparse.diags_array(np.r_[np.ones(198), 0], offsets=1)
    space, effect = Space(np.ones(200, dtype=bool), adjacency=chain), np.zeros(200)
    effect[50:70], effect[-1] = 0.7, 2.5
    selected = swapped(scores_of(space, effect), space).p_values <= 0.05
    assert selected[50:70].mean() > 0.7 and selected[-1] and not selected[80:-1].any()


@pytest.mark.parametrize(("units", "fwhm", "outlier"), [(4, 0, 1), (4, 0, 4), (8, 9, 4)])
def test_p_values_are_valid_with_an_outlier_and_with_data_smoothed_already(units, fwhm, outlier):
    space, least = grid((7, 7, 5)), []
    for seed in range(100):
        scores = scores_of(space, 0, seed, units, fwhm=fwhm)
        scores[0] *= outlier
        least.append(swapped(scores, space, 40, seed=seed, nprocs=1).p_values.min())
    # Like Student's t, rotations of unequal units are safe at small levels only.
    for level in (0.05, 0.1) if units < 6 and outlier > 1 else (0.05, 0.25, 0.5):
        assert np.sum(np.array(least) <= level + 1e-9) <= stats.binom.ppf(0.995, 100, level)
    assert np.mean(least) < 0.7


def test_rotations_of_one_location_give_students_t():
    values = np.array([[1.0, 2.2, 0.4, 3.1]], dtype="f")
    (p,) = swapped(values.T, Space(np.ones(1, dtype=bool)), 20_000).p_values
    assert p == pytest.approx(stats.ttest_1samp(values[0], 0).pvalue, abs=0.005)


def test_p_values_that_pass_are_those_of_the_plain_step_down_procedure():
    values = np.random.default_rng(0).standard_t(4, (10, 1, 24)).astype("f")
    values[..., :8] += np.linspace(1.5, 5, 8)
    flips = Hypothesis.of(None, np.ones(10)).resampling(1024, 0)
    test = PermutationTest(values, Space(np.ones(24, dtype=bool)), flips)
    flipped = np.abs(draw_signs(10, 1024, 0) @ test.layers[0].values[:, 0])
    order, expected = np.argsort(-flipped[0]), np.empty(24)
    each = [np.mean(flipped[:, order[k:]].max(1) >= flipped[0, j]) for k, j in enumerate(order)]
    expected[order] = np.maximum.accumulate(each)
    found = test.outcome().p_values
    assert np.all(found >= expected - 1e-9) and np.sum(expected <= 0.05) > 4
    for level in (0.01, 0.05):
        np.testing.assert_array_equal(found <= level, expected <= level)


@pytest.mark.parametrize("pooling", ["multiscale", "neighbours", "none"])
def test_of_all_relabellings_at_most_alpha_select_anything(pooling):
    """This is exact: with no difference, each relabelling is as likely as the true one."""
    space = grid((5, 4, 3))
    scores = scores_of(space, 0, 1, 7) * np.geomspace(0.2, 5, space.size)
    least = [
        swapped(scores * signs[:, None, None], space, pooling=pooling, nprocs=1).p_values.min()
        for signs in draw_signs(7, 64, 0)
    ]
    for alpha in (0.05, 0.1, 0.25):
        assert 0 < np.mean(np.array(least) <= alpha) <= alpha


def test_the_false_discovery_rate_holds_and_finds_more():
    space, shares, gains = Space(np.ones(200, dtype=bool)), [], []
    true = np.arange(200) < 60
    for seed in range(40):
        scores = scores_of(space, 0.8 * true, seed, 16) * np.geomspace(1, 3, 10).repeat(20)
        fwe, fdr = (swapped(scores, space, error_rate=x).p_values <= 0.05 for x in ("fwe", "fdr"))
        shares.append(fdr[~true].sum() / max(fdr.sum(), 1))
        gains.append(fdr[true].sum() - fwe[true].sum())
    assert np.mean(shares) <= 0.05 and np.mean(gains) > 8


def test_z_is_signed_and_normal_where_there_is_no_effect():
    space = grid((16, 16, 12))
    z = swapped(scores_of(space, 0, units=20), space, pooling="none").z
    assert stats.kstest(z, "norm").pvalue > 0.01
    true = np.arange(space.size) < 300
    assert np.median(swapped(scores_of(space, -3 * true), space).z[true]) < -4


def test_half_precision_changes_next_to_nothing(monkeypatch):
    space = grid((10, 10, 10))
    scores = 1e7 * scores_of(space, blob(space, 12))
    usual = swapped(scores, space)
    monkeypatch.setattr(resampling, "_SINGLE_VALUES", 0)
    np.testing.assert_allclose(swapped(scores, space).z, usual.z, atol=0.05)


def test_neither_threads_nor_units_of_measure_change_the_result():
    space = grid((10, 10, 10))
    scores = scores_of(space, blob(space, 12))
    one, three = (swapped(scores, space, nprocs=nprocs) for nprocs in (1, 3))
    np.testing.assert_array_equal(one.statistic, three.statistic)
    np.testing.assert_array_equal(one.null_maxima, three.null_maxima)
    np.testing.assert_array_equal(swapped(1024 * scores, space).p_values, one.p_values)


@pytest.mark.parametrize("units", [6, 7, 8])
def test_a_strong_difference_does_not_hide_a_weaker_one(units):
    space, effect = grid((24, 10, 10)), np.zeros((24, 10, 10))
    effect[1:8, 1:9, 1:9], effect[17:21, 3:7, 3:7] = 10, 2
    scores = scores_of(space, effect, units=units)
    selected = swapped(scores, space).p_values <= 0.05
    assert selected[effect.ravel() == 10].all() and selected[effect.ravel() == 2].mean() > 0.8
    assert selected[effect.ravel() == 0].mean() < 0.02


def test_rare_clusters_in_a_small_smooth_map_do_not_hide_a_sharp_difference():
    space, effect = grid((6, 6, 5)), np.zeros(180)
    effect[93] = 2.5
    for seed in range(10):
        scores = scores_of(space, effect, seed, units=20, fwhm=30)
        assert swapped(scores, space).p_values[93] <= 0.05
