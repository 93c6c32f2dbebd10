import numpy as np
import pytest
from scipy import sparse, stats

from nipype_optdesign.lrmglm.selection.pooling import pooled_test, rotations, sign_flips
from nipype_optdesign.lrmglm.selection.scores import UnitScores
from nipype_optdesign.model.space import Grid, Space


def grid(shape, sizes=(3, 3, 3)):
    return Grid(np.ones(shape, dtype=bool), np.diag([*sizes, 1.0]))


def scores_of(space, effect, seed=0, units=12, shape=0, fwhm=0, leak=0.0):
    """White or smooth scores of SD 1, with ``effect`` added to one shape."""
    values = np.random.default_rng(seed).standard_normal((units, 3, space.size), dtype="f")
    if fwhm:
        values = space.smooth(values, fwhm)
        values /= values.std()
    values[:, shape] += np.ravel(effect)
    return UnitScores(values.T.copy(), np.full(space.size, units), np.full(space.size, leak))


def swapped(scores, space, count=200, **options):
    return pooled_test(scores, space, sign_flips(scores, count, 0), **options)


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
    assert np.mean(swapped(scores, space, pool=False).p_values[profile > 0.5] <= 0.05) < 0.2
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
        scores.values[:, :, 0] *= outlier
        flips = sign_flips(scores, 40, seed)
        used = flips if units > 5 else rotations(np.ones(units), 40, seed)
        least.append(pooled_test(scores, space, used, nprocs=1).p_values.min())
    # Like Student's t, rotations of unequal units are safe at small levels only.
    for level in (0.05, 0.1) if units < 6 and outlier > 1 else (0.05, 0.25, 0.5):
        assert np.sum(np.array(least) <= level + 1e-9) <= stats.binom.ppf(0.995, 100, level)
    assert np.mean(least) < 0.7


def test_rotations_of_one_location_give_students_t():
    values = np.array([[1.0, 2.2, 0.4, 3.1]], dtype="f")
    scores = UnitScores(values[:, None], np.ones(1), np.zeros(1))
    turned = rotations(np.ones(4), 20_000, 0)
    (p,) = pooled_test(scores, Space(np.ones(1, dtype=bool)), turned, nprocs=1).p_values
    assert p == pytest.approx(stats.ttest_1samp(values[0], 0).pvalue, abs=0.005)


def test_what_model_error_could_explain_is_not_claimed():
    space = grid((8, 8, 8))
    assert (swapped(scores_of(space, 1.0), space).p_values <= 0.05).mean() > 0.9
    assert swapped(scores_of(space, 1.0, leak=24), space).p_values.min() > 0.05


def test_neither_threads_nor_units_of_measure_change_the_result():
    space = grid((10, 10, 10))
    scores = scores_of(space, blob(space, 12))
    one, three = (swapped(scores, space, nprocs=nprocs) for nprocs in (1, 3))
    np.testing.assert_array_equal(one.statistic, three.statistic)
    np.testing.assert_array_equal(one.null_maxima, three.null_maxima)
    scaled = UnitScores(1024 * scores.values, 1024**2 * scores.noise, scores.leak)
    np.testing.assert_array_equal(swapped(scaled, space).p_values, one.p_values)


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
