"""The objective, its gradients, the bound and the solvers, on small random problems."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from support.pendse import SIGNS, dense_objective, infusion, infusion_candidates

from nipype_optdesign.errors import InputError
from nipype_optdesign.matrix import (
    Candidates,
    Problem,
    choose_columns,
    diagnose,
    lower_bound,
    solve,
)


def random_candidates(rng, n_contrasts=2, n=24, m=9):
    base = rng.normal(size=(n, 3))
    designs = [base + 0.3 * rng.normal(size=(n, 3)) for _ in range(m)]
    return Candidates.from_models(
        designs,
        rng.normal(size=(m, 3)),
        [np.eye(3)[:n_contrasts]] * m,
        weights=rng.uniform(0.2, 2, m),
        phi=rng.uniform(0.1, 0.9, (m, n_contrasts)),
    )


def random_problem(seed):
    """Any mixture of general constraints, from none to all."""
    rng = np.random.default_rng(seed)
    p, q = rng.integers(2, 6), rng.integers(1, 4)
    k, r = rng.integers(0, p + 1, 2)
    return Problem.constrained(
        random_candidates(rng, q),
        p,
        columns=(rng.normal(size=(p, k)), rng.normal(size=(24, k))),
        contrasts=(rng.normal(size=(r, p)), rng.normal(size=(r, q))),
    )


@pytest.mark.parametrize("seed", range(4))
def test_objective_and_gradients_match_the_dense_formula(seed):
    rng = np.random.default_rng(seed)
    candidates = random_candidates(rng)
    design, contrasts = rng.normal(size=(24, 4)), rng.normal(size=(4, 2))
    value, *gradients = Problem.standard(candidates, 4).objective_and_gradients(design, contrasts)

    def dense(point):
        return dense_objective(point[:96].reshape(24, 4), point[96:].reshape(4, 2), candidates)

    point = np.concatenate([design.ravel(), contrasts.ravel()])
    assert value == pytest.approx(dense(point))
    central = (approx_fprime(point, dense, 1e-5) + approx_fprime(point, dense, -1e-5)) / 2
    np.testing.assert_allclose(np.concatenate([g.ravel() for g in gradients]), central, atol=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_solutions_keep_general_constraints_and_stay_above_the_bound(seed):
    problem = random_problem(seed)
    solution = solve(problem, max_iterations=300)
    np.testing.assert_allclose(
        solution.design @ problem.column_map, problem.column_values, atol=1e-8
    )
    np.testing.assert_allclose(
        problem.contrast_map @ solution.contrasts, problem.contrast_values, atol=1e-8
    )
    value = dense_objective(solution.design, solution.contrasts, problem.candidates)
    assert solution.objective == pytest.approx(value, rel=1e-6)
    assert solution.history[-1] == pytest.approx(value, rel=1e-6)
    other = solve(problem, start="random", max_iterations=100)
    assert min(value, other.objective) >= solution.bound * (1 - 1e-9)
    if problem.column_freedom.shape[1] >= solution.contrasts.shape[1]:
        # With fewer free columns than contrasts, both searches are only local.
        assert value <= other.objective * 1.001


def test_the_fast_solution_is_a_stationary_point_of_the_full_objective():
    rng = np.random.default_rng(1)
    problem = Problem.standard(random_candidates(rng), 5, fixed_columns=rng.normal(size=(24, 1)))
    solution = solve(problem)
    assert solve(problem, start=solution.design).objective > solution.objective * (1 - 1e-8)
    assert solution.objective < solve(problem, max_iterations=0).objective


def test_enough_columns_reach_the_bound():
    problem = Problem.standard(random_candidates(np.random.default_rng(2)), 12)
    assert solve(problem).objective == pytest.approx(lower_bound(problem))


def test_contrasts_that_depend_on_each_other():
    rng = np.random.default_rng(3)
    rows = np.array([[1.0, 0], [0, 1], [1, -1]])
    base = rng.normal(size=(30, 2))
    designs = [base + 0.2 * rng.normal(size=(30, 2)) for _ in range(8)]
    candidates = Candidates.from_models(designs, rng.normal(size=(8, 2)), [rows] * 8)
    problem = Problem.constrained(
        candidates, 6, contrasts=(np.eye(6), np.pad(rows.T, ((0, 4), (0, 0))))
    )
    assert solve(problem).gap < 0.02


def test_a_candidate_equal_to_the_fixed_column_gives_least_squares():
    candidates = Candidates.from_models([infusion()], [[1, 0.5]], [[1, 0]])
    solution = solve(Problem.standard(candidates, 4, fixed_columns=infusion()))
    assert solution.objective == pytest.approx(candidates.ideal_variance[0, 0])


def test_the_papers_start_survives_balanced_signs():
    problem = Problem.standard(infusion_candidates(10, SIGNS), 3)
    start = solve(problem, start="paper", max_iterations=0)
    mean = np.mean([infusion(shift)[:, 0] for shift in range(1, 11)], axis=0)
    np.testing.assert_allclose(start.design[:, 0], mean, atol=1e-10)


@pytest.mark.parametrize("k", [0.1, 100.0])
def test_phi_choices_solve_their_defining_equations(k):
    candidates = infusion_candidates(3, nulls=([0, 1],))
    effect, ideal = candidates.targets[:3], candidates.ideal_variance[:3]
    a, b = candidates.with_phi("a", k).phi, candidates.with_phi("b", k).phi
    np.testing.assert_allclose((2 - 2 * a[:3]) * effect**2, k * 2 * a[:3] * ideal)  # eq. 52
    np.testing.assert_allclose(np.sqrt(2 - 2 * b[:3]) * effect, k * 2 * b[:3] * ideal)  # eq. 54
    assert a[3] == b[3] == 0.5


def test_diagnostics_match_simulation():
    rng = np.random.default_rng(4)
    candidates = random_candidates(rng, 1, m=3)
    design = candidates.signals[:, :2] + rng.normal(size=(24, 2))
    found = diagnose(design, [1, 0], candidates)
    data = candidates.signals[:, :1] + rng.normal(size=(24, 100_000))
    estimates, squares, *_ = np.linalg.lstsq(design, data, rcond=None)
    variance = squares / 22 * np.linalg.inv(design.T @ design)[0, 0]
    t = estimates[0] / np.sqrt(variance)
    target = candidates.targets[0, 0]
    assert estimates[0].mean() == pytest.approx(target * (1 + found.contrast_bias[0, 0]), abs=0.003)
    assert squares.mean() / 22 - 1 == pytest.approx(found.model_variance_bias[0], abs=0.01)
    change = variance.mean() / candidates.ideal_variance[0, 0]
    assert change == pytest.approx(1 + found.variance_change[0, 0], rel=0.01)
    assert abs(found.expected_t[0, 0]) <= abs(t.mean()) <= 1.06 * abs(found.expected_t[0, 0])
    levels = np.quantile(t, [0.1, 0.5, 0.9])
    np.testing.assert_allclose(found.detection_rate(levels, 0), [0.9, 0.5, 0.1], atol=0.005)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: Problem.standard(c, 600), "1 to 599 columns"),
        (lambda c: Problem.standard(c, 1, fixed_columns=infusion()), "need 2 columns"),
        (lambda c: Problem.standard(c, 3, fixed_columns=infusion()[:, [0, 0]]), "depend on each"),
        (lambda c: Problem.standard(c, 3, fixed_columns=infusion()[:9]), "600 rows"),
        (lambda c: Problem.constrained(c, 2, contrasts=(np.eye(2), [0, 0])), "fixed at zero"),
        (lambda c: solve(Problem.standard(c, 2), solver="newton"), "choose from lbfgs"),
        (lambda c: choose_columns(Problem.standard(c, 3), 2), "at least 3 columns"),
        (lambda c: infusion_candidates(2, phi=0), "phi must be above 0"),
        (lambda c: Candidates.from_models([[1, np.nan]], [1], [1]), "finite"),
    ],
)
def test_impossible_problems_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call(infusion_candidates(3))
