from dataclasses import replace

import numpy as np
import pytest
from support.lrmglm_studies import DIFFERING, TINY, response, summaries, trials

from nipype_optdesign.lrmglm.fit.study import assemble_study, average_runs
from nipype_optdesign.lrmglm.selection import neighbours as inference
from nipype_optdesign.lrmglm.selection.scores import (
    UnitScores,
    common_shapes,
    score_weights,
    unit_scores,
)
from nipype_optdesign.model import colour, regressors
from nipype_optdesign.model.space.graph import neighbour_pairs
from nipype_optdesign.model.splines import SplineBasis

PAIRS = neighbour_pairs(np.ones((4, 6), dtype=bool))
TIMES = 2.0 * np.arange(120)


def scores(rng, units, shift=0.0):
    values = rng.standard_t(4, (24, 5, units)) * rng.uniform(0.2, 5, (24, 1, 1))
    values[DIFFERING, 0] += shift
    return UnitScores(values.astype(np.float32), np.ones(24), np.zeros(24))


def test_p_values_are_those_of_the_plain_step_down_procedure():
    data = scores(np.random.default_rng(0), 8, shift=4)
    test = inference.swap_test(data, PAIRS[:0], 2048, 0)
    layer, signs = inference.studentise(data)[0], inference.draw_signs(8, 2048, 0)
    assert len(np.unique(signs * signs[-1], axis=1).T) == 128
    weights, offsets = inference.weigh_tests([layer], signs)
    swapped = (weights @ (layer.astype(float) @ signs) ** 2 + offsets[:, None]).max(axis=1)
    expected, floor = np.empty(24), 0.0
    order = np.argsort(-swapped[:, 0])
    for rank, voxel in enumerate(order):
        floor = max(floor, np.mean(swapped[order[rank:]].max(axis=0) >= swapped[voxel, 0] - 1e-3))
        expected[voxel] = floor
    assert expected.min() <= 0.05
    np.testing.assert_allclose(test.p_values, expected, atol=1e-12)


def test_of_all_relabellings_at_most_alpha_select_anything():
    """This is exact: with no difference, each relabelling is as likely as the true one."""
    data = scores(np.random.default_rng(1), 7)
    least = [
        inference.swap_test(replace(data, values=data.values * signs), PAIRS, 64, 0).p_values.min()
        for signs in inference.draw_signs(7, 64, 0).T
    ]
    for alpha in (0.05, 0.1, 0.25):
        assert 0 < np.mean(np.array(least) <= alpha) <= alpha


def test_a_strong_difference_does_not_spread_to_its_neighbours():
    rng, spread = np.random.default_rng(2), 0
    for seed in range(60):
        found = inference.swap_test(scores(rng, 14, shift=100), PAIRS, 200, seed).p_values <= 0.05
        assert found[DIFFERING].all()
        spread += found[~DIFFERING].any()
    assert spread <= 7  # the 99th centile at a rate of 5%


@pytest.mark.parametrize("same_design", [True, False])
def test_no_shared_response_of_any_shape_enters_the_summed_scores(same_design):
    rng = np.random.default_rng(3)
    tables = [trials(rng, 240, "ABC", [0.7, 0.15, 0.15]) for _ in range(4)]
    tables = tables[:1] * 4 if same_design else tables
    basis = SplineBasis(TINY.hrf_window, TINY.knot_spacing)
    curves = rng.standard_normal((2, basis.size, 24))[[0, 0, 1]]
    runs = [np.tensordot(regressors(t, TIMES, basis.hrf), curves, 2) for t in tables]
    study = assemble_study(summaries(runs, tables), None, ("A", "B"))
    weights = score_weights(study, common_shapes(study, average_runs(study)))
    total = sum(w.T @ run.projections for w, run in zip(weights, study.runs, strict=True))
    size = sum(
        np.linalg.norm(w) * np.linalg.norm(run.projections[:, 0])
        for w, run in zip(weights, study.runs, strict=True)
    )
    assert np.abs(total).max() < 1e-3 * size


def test_null_studies_with_strong_activation_uneven_noise_and_unequal_trials():
    """The window and the knots are too tight for this response, so a little of it leaks."""
    rng, least = np.random.default_rng(4), []
    for _ in range(40):
        table = trials(rng, 240, "AB", [0.8, 0.2])
        shared = 10 * (response(table, TIMES, "A", 2.0) + response(table, TIMES, "B", 2.0))
        level = np.geomspace(0.3, 3, 24)
        runs = [
            shared * rng.uniform(0.5, 1.5) + level * colour(rng.standard_normal((120, 24)), [0.3])
            for _ in range(7)
        ]
        study = assemble_study(summaries(runs, [table] * 7), None, ("A", "B"))
        moments = average_runs(study)
        found = unit_scores(study, moments, common_shapes(study, moments))
        least.append(inference.swap_test(found, PAIRS, 64, 0).p_values.min())
    assert np.sum(np.array(least) <= 0.05) <= 5 and np.mean(least) > 0.38
