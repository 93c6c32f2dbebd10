"""Searches over the design's entries, and where they start (Pendse 2010, section III)."""

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from ...model.arrays import FloatArray
from ...model.subspaces import has_full_rank, span, unit_columns
from .problem import Problem

_FIRST_STEP = 1e-4  # α₀
_STEP_FACTOR = 2.0  # θ
_LEAST_GAIN = 1e-10  # η₁, relative to the objective
_LEAST_STEP = 1e-16  # η₂


def random_start(problem: Problem, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    """Draw what the constraints leave free from U(0, 1), as the paper's examples do."""
    n_scans, n_contrasts = len(problem.candidates.signals), problem.candidates.targets.shape[1]
    return problem.feasible(
        rng.random((n_scans, problem.n_columns)), rng.random((problem.n_columns, n_contrasts))
    )


def paper_start(problem: Problem, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    """Start from the mean response and the singular vectors of what it leaves (eq. 42-50).

    The mean is weighted by the squared effects, which is what minimises eq. 42; eq. 43 divides
    by zero when activations and deactivations balance.
    """
    candidates = problem.candidates
    targets, n_contrasts = candidates.targets, candidates.targets.shape[1]
    parts = candidates.signals if candidates.primary is None else candidates.primary
    means = parts @ np.linalg.pinv(targets).T
    design = np.hstack([means, span(parts - means @ targets.T)])[:, : problem.n_columns]
    design = np.pad(design, ((0, 0), (0, problem.n_columns - design.shape[1])))
    design, contrasts = problem.feasible(design, np.eye(problem.n_columns, n_contrasts))
    if not has_full_rank(design):
        # The signals have too few directions to fill the design.
        noise = 1e-2 * (np.abs(design).mean() or 1.0) * rng.standard_normal(design.shape)
        design, contrasts = problem.feasible(design + noise, contrasts)
    return design, contrasts


def gradient_descent(
    problem: Problem, design: FloatArray, contrasts: FloatArray, max_iterations: int, target: float
) -> tuple[FloatArray, FloatArray, list[float]]:
    """Run Algorithm 1: projected gradient steps that grow on success and shrink on failure."""
    columns = problem.column_freedom @ problem.column_freedom.T
    moves = problem.contrast_freedom @ problem.contrast_freedom.T
    step = _FIRST_STEP
    history = [problem.objective(design, contrasts)]
    while len(history) <= max_iterations and history[-1] > target:
        value, by_design, by_contrast = problem.objective_and_gradients(design, contrasts)
        while True:
            trial = design - step * by_design @ columns, contrasts - step * moves @ by_contrast
            reached = problem.objective(*trial)
            if reached < value:
                break
            step /= _STEP_FACTOR
            if step <= _LEAST_STEP:
                return design, contrasts, history
        design, contrasts = trial
        step *= _STEP_FACTOR
        history.append(reached)
        # One short step gains little anywhere, so judge by the last few together.
        if len(history) > 20 and history[-21] - reached <= _LEAST_GAIN * reached:
            break
    return design, contrasts, history


def quasi_newton(
    problem: Problem, design: FloatArray, contrasts: FloatArray, max_iterations: int, target: float
) -> tuple[FloatArray, FloatArray, list[float]]:
    """Run L-BFGS on what the constraints leave free of the design and the contrasts."""
    columns = problem.column_freedom * np.linalg.norm(design @ problem.column_freedom, axis=0)
    moves = problem.contrast_freedom
    split = len(design) * columns.shape[1]
    size = split + moves.shape[1] * contrasts.shape[1]
    history = [problem.objective(design, contrasts)]
    unit = history[0]
    if not (size and max_iterations and unit > target):
        return design, contrasts, history

    slack = 1 / np.linalg.cond(unit_columns(design))

    def unpack(point: FloatArray) -> tuple[FloatArray, FloatArray]:
        return (
            design + point[:split].reshape(len(design), columns.shape[1]) @ columns.T,
            contrasts + moves @ point[split:].reshape(moves.shape[1], contrasts.shape[1]),
        )

    def log_objective(point: FloatArray) -> tuple[float, FloatArray]:
        # The logarithm makes the stopping rule relative, however poor the start.
        value, by_design, by_contrast = problem.objective_and_gradients(*unpack(point))
        gradient = np.concatenate([(by_design @ columns).ravel(), (moves.T @ by_contrast).ravel()])
        return float(np.log(value / unit)), gradient / value

    def record(intermediate_result: OptimizeResult) -> None:
        history.append(float(unit * np.exp(intermediate_result.fun)))
        # With too few columns for the contrasts, the best "design" can be a singular one.
        if history[-1] <= target or not has_full_rank(
            unpack(intermediate_result.x)[0], 1e-3 * slack
        ):
            raise StopIteration

    result = minimize(
        log_objective,
        np.zeros(size),
        jac=True,
        method="L-BFGS-B",
        callback=record,
        options={
            "maxiter": max_iterations,
            "maxfun": 3 * max_iterations + 50,
            "ftol": 1e-12,
            "gtol": 1e-9,
        },
    )
    return *unpack(result.x), history
