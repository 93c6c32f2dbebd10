"""Examples 1-6, Tests A and B and the case study of Pendse (2010).

The paper's ramp is known only from a figure, so its own figures are met roughly at best.
"""

import numpy as np
import pytest
from support.pendse import SIGNS, case_study, dense_objective, infusion, infusion_candidates

from nipype_optdesign.matrix import Candidates, Problem, choose_columns, diagnose, solve
from nipype_optdesign.model.families import half_cosine


def run(candidates, n_columns, fixed=None, **settings):
    solution = solve(Problem.standard(candidates, n_columns, fixed_columns=fixed), **settings)
    return solution, diagnose(solution.design, solution.contrasts, candidates)


def test_validation_a():
    candidates = infusion_candidates()
    solution, _ = run(candidates, 4, infusion())
    assert dense_objective(solution.design, solution.contrasts, candidates) <= 2.66463
    assert solution.bound == pytest.approx(2.664604, abs=1e-6)
    np.testing.assert_allclose(solution.design[:, :2], infusion(), atol=1e-12)
    np.testing.assert_allclose(solution.contrasts[:, 0], [1, 0, 0, 0], atol=1e-12)


def test_a_free_contrast_reaches_the_bound_on_the_problem_of_test_b():
    candidates = infusion_candidates()
    solution = solve(Problem.standard(candidates, 4, fixed_columns=infusion(), free_contrast=True))
    assert solution.bound == pytest.approx(0.0835, abs=1e-4)
    value = dense_objective(solution.design, solution.contrasts, candidates)
    assert solution.bound <= value <= 1.001 * solution.bound


def test_case_study_of_723_candidates():
    candidates = case_study()
    solution, found = run(candidates, 6, infusion())
    assert dense_objective(solution.design, solution.contrasts, candidates) <= 8.5059
    assert solution.bound == pytest.approx(8.50556, abs=1e-5)
    assert np.abs(found.contrast_bias[:720]).max() < 0.063
    assert np.abs(found.contrast_bias[720:]).max() < 1e-10
    assert found.variance_change[:720].mean() < 5.70
    # The paper's ROC: the latest ramp at twice the noise, against pure drift.
    false, true = found.roc(179, null=720, scale=2)
    assert np.interp(1 - 0.942, false, true) > 0.935


def test_example_1_halves_the_bias_of_a_temporal_derivative():
    candidates = infusion_candidates()
    _, found = run(candidates, 3, infusion())
    derivative = np.column_stack([infusion(), np.gradient(infusion()[:, 0])])
    usual = diagnose(derivative, [1, 0, 0], candidates)
    assert np.abs(found.contrast_bias).max() == pytest.approx(0.109, abs=0.002)
    assert np.abs(usual.contrast_bias).max() == pytest.approx(0.214, abs=0.005)
    assert found.model_variance_bias.max() < 2e-4
    assert found.variance_change[0] > found.variance_change[-1]


def test_algorithm_1_reaches_the_same_optimum_from_a_random_start():
    best, _ = run(infusion_candidates(), 3, infusion())
    slow, _ = run(infusion_candidates(), 3, infusion(), start="random", solver="gradient-descent")
    assert (np.diff(slow.history) < 0).all()
    assert best.objective <= slow.objective <= 1.001 * best.objective
    np.testing.assert_allclose(slow.design[:, :2], infusion(), atol=1e-10)


def test_examples_2_and_3_trade_variance_for_bias():
    first = run(infusion_candidates(), 3, infusion())[1]
    third = run(infusion_candidates(phi=0.1), 3, infusion(), start="random")[1]
    solution, second = run(infusion_candidates().with_phi("a", 1000), 3, infusion(), start="paper")
    assert solution.gap < 0.005
    biases = [np.abs(found.contrast_bias).max() for found in (first, third, second)]
    assert biases[0] > biases[1] > biases[2]
    assert biases[1] < 0.06 and biases[2] < 0.035
    assert first.variance < third.variance < second.variance


def test_example_4_ignores_drift_without_fixed_columns():
    candidates = infusion_candidates(signs=SIGNS, nulls=([0, 1], [0, -1]), phi=0.01)
    solution, found = run(candidates, 3)
    assert solution.gap < 0.002
    assert np.abs(found.contrast_bias).max() < 0.025
    assert found.model_variance_bias.max() < 2e-3


def test_example_5_blocks_shifted_by_up_to_six_scans():
    def blocks(shift):
        return ((np.arange(200) - shift) % 40 >= 20).astype(float)

    designs = [blocks(shift) for shift in range(1, 7)] * 2
    candidates = Candidates.from_models(designs, [1] * 6 + [-1] * 6, [1] * 12, phi=0.01)
    solution, found = run(candidates, 4, blocks(0))
    assert np.abs(found.contrast_bias).max() < 0.0042
    assert np.abs(diagnose(blocks(0), [1], candidates).contrast_bias).max() > 0.25
    assert solution.gap < 0.02


def test_example_6_finds_a_small_basis_for_half_cosine_shapes():
    draws = np.random.default_rng(0).uniform([1, 3, 3, 3, 0], [3, 7, 7, 9, 0.5], (200, 5))
    shapes = half_cosine(*draws.T)(np.arange(0, 26, 0.1))
    candidates = Candidates.from_models([*shapes.T] * 2, [1] * 200 + [0] * 200, [1] * 400)
    choice = choose_columns(Problem.standard(candidates, 1), 8)
    assert 2 <= choice.n_columns <= 5
    _, found = run(candidates, 5)
    assert np.abs(found.contrast_bias[:200]).mean() < 0.075
    assert not found.contrast_bias[200:].any()
    assert found.model_variance_bias.max() < 8e-3


@pytest.mark.parametrize("trials", [1, 3])
def test_algorithms_2_and_3_choose_three_columns_for_test_a(trials):
    problem = Problem.standard(infusion_candidates(), 2, fixed_columns=infusion())
    choice = choose_columns(problem, 5, trials=trials, max_iterations=200)
    assert choice.n_columns == 3
    assert list(choice.objectives) == [2, 3, 4, 5]
