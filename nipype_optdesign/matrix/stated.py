"""A problem stated in the paper's terms, solved and judged like a run's design."""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError, note
from ..model.arrays import FloatArray
from ..model.subspaces import remove, span, unit_columns
from ..options.matrix import ResponseOptions
from .candidates import EVEN_PHI, Candidates
from .diagnostics import diagnose
from .effects import hypotheses
from .layouts.free import columns_to_fit
from .layouts.whitened import OptimisedColumns
from .optimiser.problem import Problem
from .optimiser.solver import ColumnChoice, Solution, solve_as_asked
from .performance import OPTIMISED, Performance
from .responses import Responses
from .run_design import RunDesign

Constraint = tuple[FloatArray, FloatArray]


@dataclass(frozen=True, eq=False)
class StatedProblem:
    """Candidates and constraints, before the number of columns is settled."""

    candidates: Candidates
    contrast_names: tuple[str, ...]
    #: Whether any candidate came with its own φ.
    has_phi: bool
    #: A and B of ZA = B, and C and d of Cc = d. Columns past those they name are free.
    columns: Constraint | None
    contrasts: Constraint | None


def _weighted(stated: StatedProblem, options: ResponseOptions) -> Candidates:
    by_rule = bool(options.bias_weight) or options.phi_rule != "a"
    if stated.has_phi and (by_rule or options.phi):
        raise InputError("The problem gives phi, so leave out --phi, --phi-rule and --bias-weight.")
    if options.phi:
        return replace(stated.candidates, phi=np.array(options.phi))
    if by_rule:
        return stated.candidates.with_phi(options.phi_rule, options.bias_weight)
    return stated.candidates


def _narrowest(stated: StatedProblem, options: ResponseOptions) -> Problem:
    candidates, columns, contrasts = _weighted(stated, options), stated.columns, stated.contrasts
    n_contrasts = len(stated.contrast_names)
    if contrasts and options.free_contrast:
        raise InputError("The problem gives C and d, so leave out --free-contrast.")
    count = max(
        len(columns[0]) if columns else 1, contrasts[0].shape[1] if contrasts else n_contrasts
    )
    if columns:
        columns = np.pad(columns[0], ((0, count - len(columns[0])), (0, 0))), columns[1]
    if not contrasts and not options.free_contrast:
        contrasts = np.eye(count), np.eye(count, n_contrasts)
    return Problem.constrained(candidates, count, columns=columns, contrasts=contrasts)


def _solve(problem: Problem, options: ResponseOptions) -> ColumnChoice:
    signals = problem.candidates.signals
    n_contrasts = problem.candidates.targets.shape[1]
    most = max(problem.n_columns, min(options.max_columns * n_contrasts, len(signals) // 2))
    if options.column_rule != "cutoff":
        needed = problem.column_values.shape[1] + max(columns_to_fit(signals), n_contrasts)
        problem = problem.widened(options.columns or min(max(needed, problem.n_columns), most))
    return solve_as_asked(problem, most, options)


def _check_nuisance(solution: Solution, candidates: Candidates) -> None:
    """Corollary 9.4 needs the nuisance signals inside the design and outside the estimates."""
    if candidates.primary is None:
        return
    nuisance = candidates.signals - candidates.primary
    estimators = unit_columns(np.linalg.pinv(solution.design).T @ solution.contrasts)
    stray = np.vstack(
        [remove(span(unit_columns(solution.design)), nuisance), estimators.T @ nuisance]
    )
    if np.linalg.norm(stray) > 1e-8 * np.linalg.norm(candidates.signals):
        note(
            "The constraints do not keep the candidates' nuisance signals out of the estimates, so "
            "t has no exact null distribution. Fix those columns, with no weight in the contrast."
        )


def design_stated(stated: StatedProblem, options: ResponseOptions) -> RunDesign:
    """Solve in white noise, adding nothing: not even a constant."""
    problem = _narrowest(stated, options)
    choice = _solve(problem, options)
    solution, candidates, names = choice.solution, problem.candidates, stated.contrast_names
    _check_nuisance(solution, candidates)
    performance = {}
    for index, name in enumerate(names):
        targets, ideal = candidates.targets[:, index], candidates.ideal_variance[:, index]
        one = Candidates(candidates.signals, targets, ideal, candidates.weights, EVEN_PHI)
        found = diagnose(solution.design, solution.contrasts[:, index], one)
        leak = np.abs(found.estimate[:, 0]) * (targets == 0)
        performance[name] = {OPTIMISED: Performance(found, leak, targets / np.sqrt(ideal))}
    count = len(candidates.weights)
    responses = Responses(
        effects=names,
        functions=candidates.signals[:, None],
        canonical=candidates.signals[:, None, :0],
        weights=candidates.weights / candidates.weights.sum(),
        phi=None,
        axis="Candidate number",
        positions=np.arange(1.0, count + 1),
        description=f"{count} given models",
        delays=np.zeros(count),
    )
    headings = [f"z{number}" for number in range(1, solution.design.shape[1] + 1)]
    columns = OptimisedColumns.chosen(choice, solution.design, headings)
    asked = hypotheses(names, (), ())[0]
    return RunDesign(
        solution.design, headings, columns.readout, asked, columns, responses, {}, performance
    )
