"""The solver against the objective written out densely."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize
from support.lrmglm_studies import channel_study, summaries

from nipype_optdesign.lrmglm.fit.alpg import alternate_linearisations
from nipype_optdesign.lrmglm.fit.solver import RIDGE, Penalties, Solver
from nipype_optdesign.lrmglm.fit.spatial_step import SpatialProblem, sweep_locations
from nipype_optdesign.lrmglm.fit.study import assemble_study, average_runs
from nipype_optdesign.model.space.graph import adjacency_matrix, neighbour_pairs

PENALTIES = Penalties(roughness=0.5, smoothness=0.1, sparsity=4.0)


@pytest.fixture(scope="module")
def study():
    runs = summaries(*channel_study(subjects=3, names="ABC", delay=1.5))
    return assemble_study(runs, None, ("A", "B"))


def dense_objective(study, moments, temporal, spatial, penalties):
    """Equation 5, less the data's own sum of squares."""
    curves = temporal @ spatial
    flat, basis = curves.reshape(-1, study.size), study.basis
    squares = np.sum(flat * (moments.gram @ flat - 2 * moments.cross), axis=0)
    squares += RIDGE * np.sum(curves * (basis.gram @ curves), axis=(0, 1))
    jumps = spatial[:, :, study.pairs[:, 0]] - spatial[:, :, study.pairs[:, 1]]
    return (
        moments.precision @ squares
        + penalties.roughness * study.size * np.sum(temporal * (basis.roughness @ temporal))
        + penalties.smoothness * np.sum(jumps**2)
        + penalties.sparsity * np.linalg.norm(spatial[0] - spatial[1], axis=0).sum()
    )


def random_problem(seed, rank, conditions, smoothness):
    rng = np.random.default_rng(seed)
    inside = rng.random((3, 4)) < 0.8
    inside[0, 0] = True
    size, width = int(inside.sum()), rank * conditions
    root = rng.standard_normal((2 * width, width))
    return SpatialProblem(
        gram=root.T @ root / width,
        cross=rng.standard_normal((size, width)),
        precision=rng.uniform(0.5, 2, size),
        neighbours=adjacency_matrix(neighbour_pairs(inside), size),
        smoothness=smoothness,
        sparsity=np.full(size, 1.5),
        rank=rank,
    )


@settings(max_examples=20)
@given(st.integers(0, 999), st.integers(1, 4), st.integers(2, 4), st.sampled_from([0.0, 0.3, 2.0]))
def test_the_v_step_meets_its_optimality_conditions(seed, rank, conditions, smoothness):
    problem = random_problem(seed, rank, conditions, smoothness)
    weights = sweep_locations(problem, np.zeros_like(problem.cross), 2000)
    adjacency = problem.neighbours.toarray()
    laplacian = np.diag(adjacency.sum(axis=1)) - adjacency
    misfit = problem.precision[:, None] * (weights @ problem.gram - problem.cross)
    slope = 2 * (misfit + smoothness * laplacian @ weights)
    first, second, others = slope[:, :rank], slope[:, rank : 2 * rank], slope[:, 2 * rank :]
    np.testing.assert_allclose(np.hstack([first + second, others]), 0, atol=1e-6)
    gap = weights[:, :rank] - weights[:, rank : 2 * rank]
    apart = gap.any(axis=1)
    direction = gap[apart] / np.linalg.norm(gap[apart], axis=1, keepdims=True)
    np.testing.assert_allclose(first[apart], -1.5 * direction, atol=1e-6)
    assert (np.linalg.norm(first[~apart], axis=1) <= 1.5 + 1e-6).all()


def test_alpg_finds_the_same_v_step():
    problem = random_problem(1, 2, 3, 0.3)
    start = np.zeros_like(problem.cross)
    swept = sweep_locations(problem, start, 500)
    linearised = alternate_linearisations(problem, start, 150)
    assert 0 < problem.gap(swept).any(axis=1).mean() < 1
    np.testing.assert_allclose(linearised, swept, atol=1e-4)
    assert (problem.gap(linearised).any(axis=1) == problem.gap(swept).any(axis=1)).all()


@pytest.mark.parametrize(("rank", "shared"), [(1, True), (2, True), (2, False), (9, True)])
def test_the_objective_never_rises_and_is_equation_5(study, rank, shared):
    moments = average_runs(study)
    solver = Solver(moments, study.basis, rank=rank, shared_basis=shared, max_iter=25, tol=0)
    fit = solver.fit(PENALTIES, study.pairs)
    assert (np.diff(fit.objective) <= 1e-9 * abs(fit.objective[-1])).all()
    assert fit.objective[-1] < fit.objective[0]
    dense = dense_objective(study, moments, fit.temporal, fit.spatial, PENALTIES)
    assert fit.objective[-1] == pytest.approx(dense, rel=1e-9)
    for shapes in fit.temporal:
        np.testing.assert_allclose(shapes.T @ study.basis.gram @ shapes, np.eye(rank), atol=1e-9)
    assert np.array_equal(fit.temporal[0], fit.temporal[1]) == shared


def test_a_general_optimiser_finds_the_same_fit():
    runs, events = channel_study(subjects=2)
    study = assemble_study(summaries([r[:, 4:8] for r in runs], events, (2, 2)), None, ("A", "B"))
    moments, basis = average_runs(study), study.basis
    penalties = Penalties(0.5, 0.2, 0.05)
    fit = Solver(moments, basis, rank=1, tol=1e-13).fit(penalties, study.pairs)

    def unpack(x):
        shape = x[: basis.size] / np.sqrt(x[: basis.size] @ basis.gram @ x[: basis.size])
        return np.tile(shape[:, None], (2, 1, 1)), x[basis.size :].reshape(2, 1, 4)

    start = np.r_[np.ones(basis.size), np.arange(1.0, 9)]
    best = optimize.minimize(
        lambda x: dense_objective(study, moments, *unpack(x), penalties), start
    )
    assert fit.objective[-1] == pytest.approx(best.fun, rel=1e-7)
    np.testing.assert_allclose(fit.temporal @ fit.spatial, np.matmul(*unpack(best.x)), atol=1e-2)


def test_the_whole_search_with_alpg_agrees_with_the_default(study):
    moments = average_runs(study)
    ours, theirs = (
        Solver(moments, study.basis, method=method).fit(PENALTIES, study.pairs)
        for method in ("sweep", "alpg")
    )
    assert ours.converged and theirs.converged and 0 < ours.differs.sum() < study.size
    assert theirs.objective[-1] == pytest.approx(ours.objective[-1], rel=1e-4)
    assert (ours.differs == theirs.differs).all()
