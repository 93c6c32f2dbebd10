"""Solve a problem, and choose its number of columns (Pendse 2010, Algorithms 2 and 3)."""

from dataclasses import dataclass
from statistics import median_high
from typing import Literal

import numpy as np

from ...errors import InputError
from ...model.arrays import FloatArray
from ...model.subspaces import as_columns, has_full_rank
from ...options.matrix import ResponseOptions
from .closed_form import ClosedForm
from .descent import gradient_descent, paper_start, quasi_newton, random_start
from .problem import Problem

Solver = Literal["lbfgs", "gradient-descent"]
Start = Literal["closed-form", "paper", "random"]

_SOLVERS = {"lbfgs": quasi_newton, "gradient-descent": gradient_descent}
_STARTS = {"paper": paper_start, "random": random_start}


def relative_gap(objective: float, bound: float) -> float:
    return max(objective / bound - 1, 0.0) if bound > 0 else 0.0


@dataclass(frozen=True, eq=False)
class Solution:
    """An optimised design.

    Attributes:
        design: Z, scans by columns.
        contrasts: c, columns by contrasts.
        objective: G_φ at this design.
        bound: A value that no design under these constraints can go below.
        history: The objective at the start and after each iteration.
    """

    design: FloatArray
    contrasts: FloatArray
    objective: float
    bound: float
    history: tuple[float, ...] = ()

    @property
    def gap(self) -> float:
        """How far the objective is above the bound, as a share of the bound."""
        return relative_gap(self.objective, self.bound)


@dataclass(frozen=True, eq=False)
class ColumnChoice:
    """The chosen solution, with the least objective seen at each number of columns."""

    solution: Solution
    objectives: dict[int, float]

    @property
    def n_columns(self) -> int:
        """The chosen number of columns (p_opt)."""
        return int(self.solution.design.shape[1])


def lower_bound(problem: Problem) -> float:
    """Return a value that G_φ cannot go below, with any number of columns."""
    return ClosedForm(problem, bound_only=True).bound


def solve(
    problem: Problem,
    *,
    start: Start | FloatArray = "closed-form",
    solver: Solver = "lbfgs",
    max_iterations: int = 2000,
    target_gap: float = 0.0,
    seed: int = 0,
) -> Solution:
    """Minimise G_φ.

    Args:
        problem: Candidates and constraints.
        start: The closed form, the paper's initialisation, random columns, or a design.
        solver: L-BFGS, or the paper's Algorithm 1.
        max_iterations: The most steps to take; 0 returns the start.
        target_gap: A search over the design's entries stops once it is this near the bound.
        seed: Seed of the random start.
    """
    if solver not in _SOLVERS:
        raise InputError(f"Unknown solver {solver!r}; choose from {', '.join(_SOLVERS)}.")
    if not problem.candidates.targets.any(axis=0).all():
        raise InputError("A contrast is zero under every candidate; add one with a true effect.")
    closed_form = ClosedForm(problem)
    history: list[float] = []
    final = False
    if not isinstance(start, str):
        design = as_columns(start, "the start")
        if design.shape != (len(problem.candidates.signals), problem.n_columns):
            raise InputError(f"The start needs a row a scan and {problem.n_columns} columns.")
        design, contrasts = problem.feasible(design, np.eye(*problem.base_contrasts.shape))
    elif start == "closed-form":
        design, contrasts, history, final = closed_form.solve(
            max_iterations if solver == "lbfgs" else 0
        )
        final = final and solver == "lbfgs"
        if not has_full_rank(design):
            # Constraints can rule out the ridge's estimator, though not ones close to it.
            nudge = random_start(problem, np.random.default_rng(seed))[0]
            design, final = design + 1e-2 * (nudge - design), False
    elif start in _STARTS:
        design, contrasts = _STARTS[start](problem, np.random.default_rng(seed))
    else:
        raise InputError(f"Unknown start {start!r}; choose from closed-form, {', '.join(_STARTS)}.")
    if not has_full_rank(design):
        raise InputError(
            "The starting design's columns depend on each other; try the random start."
        )
    if not final:
        target = closed_form.bound * (1 + target_gap)
        design, contrasts, history = _SOLVERS[solver](
            problem, design, contrasts, max_iterations, target
        )
    return Solution(
        design, contrasts, problem.objective(design, contrasts), closed_form.bound, tuple(history)
    )


def columns_at_cutoff(objectives: dict[int, float], cutoff: float) -> int:
    """Return the fewest columns that give `cutoff` of the objective's whole fall (R ≥ R_c)."""
    worst, best = max(objectives.values()), min(objectives.values())
    enough = worst - cutoff * (worst - best) + 1e-9 * best
    return min(count for count, value in objectives.items() if value <= enough)


def choose_columns(
    problem: Problem,
    max_columns: int,
    *,
    cutoff: float = 0.95,
    trials: int = 1,
    start: Start = "closed-form",
    solver: Solver = "lbfgs",
    max_iterations: int = 2000,
    seed: int = 0,
) -> ColumnChoice:
    """Try from the problem's own number of columns up to `max_columns` (Algorithm 2).

    With several `trials`, all but the first start at random, and the median choice wins
    (Algorithm 3).
    """
    if not 0 < cutoff <= 1 or trials < 1:
        raise InputError("The cutoff must be above 0 and at most 1, and trials at least 1.")
    problem.widened(max_columns)  # refuses an impossible count before any work
    best: dict[int, Solution] = {}
    choices = []
    for trial in range(trials):
        objectives = {}
        for count in range(problem.n_columns, max_columns + 1):
            solution = solve(
                problem.widened(count),
                start="random" if trial else start,
                solver=solver,
                max_iterations=max_iterations,
                seed=seed + trial,
            )
            objectives[count] = solution.objective
            if count not in best or solution.objective < best[count].objective:
                best[count] = solution
        choices.append(columns_at_cutoff(objectives, cutoff))
    return ColumnChoice(best[median_high(choices)], {n: s.objective for n, s in best.items()})


def solve_as_asked(problem: Problem, most: int, options: ResponseOptions) -> ColumnChoice:
    """Solve with users' options; their cutoff rule, if chosen, adds columns up to `most`."""
    search = {key: getattr(options, key) for key in ("start", "solver", "max_iterations", "seed")}
    if options.column_rule == "cutoff":
        cutoff, trials = options.column_cutoff, options.column_trials
        return choose_columns(problem, most, cutoff=cutoff, trials=trials, **search)
    solution = solve(problem, **search)
    return ColumnChoice(solution, {problem.n_columns: solution.objective})
