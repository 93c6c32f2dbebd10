"""One optimised response basis for all conditions (after Pendse 2010, Example 6).

Each condition gets the same mixtures of its own candidates, read by the same contrast. A response
that the basis holds is then estimated with the same gain in every condition and leaks into no
other, whatever whitening the fitting program applies.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...errors import InputError, note
from ...model.arrays import FloatArray
from ...model.subspaces import complement, independent_columns, remove, span, svd, unit_columns
from ..candidates import Candidates
from ..optimiser.problem import Problem
from ..optimiser.solver import lower_bound, solve_as_asked
from .whitened import OptimisedColumns, WhitenedRun

#: The share of a candidate's energy that the basis may miss.
MISFIT_TOLERANCE = 1e-3

#: Further columns are not worth an objective this many times the least one.
_TOO_COSTLY = 1.25


@dataclass(frozen=True, eq=False)
class _JudgedBasis:
    mixing: FloatArray
    kept: list[int]
    objective: float
    misfit: float


class _BasisSearch:
    def __init__(self, run: WhitenedRun, rows: FloatArray) -> None:
        self.run = run
        weights = run.responses.weights
        self.sources = np.concatenate([run.signals, run.canonical[:, :, :1]], axis=2)
        self.sources *= run.amplitudes[:, None]
        n_effects, n_sources = self.sources.shape[1:]

        # A contrast that the run's end cuts off under some candidates must not steer the basis.
        ideal = run.ideal_variance(rows)
        unevenness = ideal.max(axis=0) / ideal.min(axis=0)
        steering = unevenness <= 10 * unevenness.min()
        self.rows = (rows / np.sqrt(weights @ ideal)[:, None])[steering]
        self.problem = Problem.standard(run.candidates(self.rows), 1, free_contrast=True)

        # With all conditions laid end to end, the basis is a problem of one effect.
        stacked = self.sources.reshape(-1, n_sources) / np.sqrt(n_effects)
        used = n_sources if run.options.fix_canonical else n_sources - 1
        _, values, right = svd(np.linalg.qr(stacked[:, :used], mode="r"))
        strong = values > 1e-5 * values[0]
        self.to_mixing = np.pad(right[strong].T / values[strong], ((0, n_sources - used), (0, 0)))
        self.coordinates = (stacked @ self.to_mixing).T @ stacked
        signals = self.coordinates[:, :-1]
        variance = 1 / np.maximum(np.sum(signals**2, axis=0), 1e-12 * values[0] ** 2)[:, None]
        ones = np.ones_like(variance)
        self.pooled = Candidates(signals, ones, variance, weights, run.phi(ones, variance))
        #: The response whose estimate is to be exact: the canonical one, or the average.
        self.reference = np.eye(n_sources)[-1] if run.options.fix_canonical else np.r_[weights, 0]

    def pooled_problem(self, size: int) -> Problem:
        fixed = self.coordinates[:, -1] if self.run.options.fix_canonical else None
        hidden = self.run.dof - len(self.coordinates)
        return Problem.standard(self.pooled, size, fixed_columns=fixed, hidden_dof=hidden)

    def basis(self, design: FloatArray) -> _JudgedBasis:
        """Within the span of a pooled design, find the best contrast for the real run."""
        run, candidates = self.run, self.problem.candidates
        axes = np.linalg.qr(design)[0]
        size = axes.shape[1]
        columns = (self.sources @ self.to_mixing @ axes).reshape(len(self.sources), -1)
        left, values, right = svd(columns)
        loadings = left.T @ candidates.signals
        energy = np.sum(candidates.signals**2, axis=0)
        misfit = np.maximum(energy - np.sum(loadings**2, axis=0), 0)
        inflation = (1 + misfit / (run.dof - len(values))) @ candidates.variance_weights
        inverse = (
            right.reshape(len(right), -1, size)
            / np.maximum(values, 1e-7 * values[0])[:, None, None]
        )

        # Each estimator is linear in the basis contrast, so the objective is quadratic in it.
        hessian, pull = np.zeros((size, size)), np.zeros(size)
        for index, row in enumerate(self.rows * run.amplitudes):
            estimator = np.einsum("njk,j->nk", inverse, row)
            gains = loadings.T @ estimator
            weighted = gains.T * candidates.bias_weights[:, index]
            hessian += inflation[index] * estimator.T @ estimator + weighted @ gains
            pull += weighted @ candidates.targets[:, index]
        # Ridge estimates shrink, by more in a shorter run; one exact gain keeps the units.
        reference = axes.T @ self.coordinates @ self.reference
        towards, across = np.linalg.solve(hessian, np.column_stack([pull, reference])).T
        contrast = towards + across * (1 - reference @ towards) / (reference @ across)

        # Turn the basis so that its first function alone carries the effect.
        shapes = complement(contrast[:, None])
        spread = shapes.T @ axes.T @ self.pooled.signals
        shapes = shapes @ svd(spread @ spread.T)[0] * np.linalg.norm(reference)
        mixing = self.to_mixing @ axes @ np.column_stack([reference, shapes])
        if run.options.fix_canonical:
            mixing[:, 0] = self.reference
        return self.judge(mixing)

    def judge(self, mixing: FloatArray) -> _JudgedBasis:
        n_effects = self.sources.shape[1]
        columns = _side_by_side(self.sources @ mixing)
        kept = independent_columns(columns, 1e-6)
        if kept[:n_effects] != list(range(n_effects)):
            raise InputError(
                "The conditions cannot be told apart over these candidates. Narrow the ranges."
            )
        contrasts = np.zeros((len(kept), len(self.rows)))
        contrasts[:n_effects] = (self.rows * self.run.amplitudes).T
        problem = Problem.standard(
            self.problem.candidates, len(kept), free_contrast=True, hidden_dof=-self.run.n_nuisance
        )
        signals = problem.candidates.signals
        missed = np.sum(remove(span(unit_columns(columns[:, kept])), signals) ** 2, axis=0)
        energy = np.sum(signals**2, axis=0).reshape(n_effects, -1)
        shares = missed.reshape(energy.shape) / (energy @ self.run.responses.weights)[:, None]
        worst = float(shares[:, self.run.responses.weights > 0].max())
        return _JudgedBasis(mixing, kept, problem.objective(columns[:, kept], contrasts), worst)


def _side_by_side(columns: FloatArray) -> FloatArray:
    """Scans by effects by functions, as each effect's first function and then the others."""
    return np.hstack([columns[:, :, 0], columns[:, :, 1:].reshape(len(columns), -1)])


def shared_columns(run: WhitenedRun, rows: FloatArray) -> OptimisedColumns:
    """Optimise the basis and its contrast for the contrasts ``rows`` (rows by effects)."""
    options, responses = run.options, run.responses
    search = _BasisSearch(run, rows)
    n_effects, rank = len(responses.effects), len(search.coordinates)
    most = min(options.max_columns, rank, max(1, run.dof // 2 // n_effects))
    by_cutoff = options.column_rule == "cutoff"
    if options.columns and rank < options.columns:
        note(f"The candidates fill only {rank} column(s) a condition, so no more were added.")
    first = min(options.columns or 1, rank)
    bases: dict[int, _JudgedBasis] = {}
    for size in [first] if options.columns or by_cutoff else range(1, most + 1):
        choice = solve_as_asked(search.pooled_problem(size), most, options)
        basis = bases[choice.n_columns] = search.basis(choice.solution.design)
        if basis.misfit <= MISFIT_TOLERANCE:
            break
    least = min(basis.objective for basis in bases.values())
    size = max(n for n, basis in bases.items() if basis.objective <= _TOO_COSTLY * least)
    tried = choice.objectives if by_cutoff else {n: b.objective for n, b in bases.items()}

    return _columns(search, bases[size], tried)


def single_columns(run: WhitenedRun, rows: FloatArray, candidate: int) -> OptimisedColumns:
    """One candidate's regressors, and no more; -1 is the canonical response."""
    search = _BasisSearch(run, rows)
    mixing = np.zeros((search.sources.shape[2], 1))
    mixing[candidate] = 1
    basis = search.judge(mixing)
    return _columns(search, basis, {1: basis.objective})


def _columns(
    search: _BasisSearch, basis: _JudgedBasis, tried: dict[int, float]
) -> OptimisedColumns:
    responses = search.run.responses
    n_effects, size = len(responses.effects), basis.mixing.shape[1]
    sources = np.concatenate([responses.signals, responses.canonical[:, :, :1]], axis=2)
    names = [
        *responses.effects,
        *(f"{e}_shape{k}" for e in responses.effects for k in range(1, size)),
    ]
    return OptimisedColumns(
        values=_side_by_side(sources @ basis.mixing)[:, basis.kept],
        names=[names[index] for index in basis.kept],
        readout=np.eye(n_effects, len(basis.kept)),
        objective=basis.objective,
        find_bound=partial(lower_bound, search.problem),
        tried={n * n_effects: value for n, value in tried.items()},
        mixing=basis.mixing,
    )
