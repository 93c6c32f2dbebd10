"""Pendse's problem on the run's own scans: every value of every column is free."""

import numpy as np

from ...model import colour
from ...model.arrays import FloatArray
from ...model.subspaces import svd, unit_columns
from ..candidates import Candidates, check_size
from ..optimiser.problem import Problem
from ..optimiser.solver import solve_as_asked
from .shared import MISFIT_TOLERANCE
from .whitened import OptimisedColumns, WhitenedRun

#: A candidate's drift beside its response, as in the paper's case study.
_DRIFT_SIZE = 0.5


def _candidates(run: WhitenedRun, drift: FloatArray) -> Candidates:
    """Each effect's candidates, with both signs, drift and nulls as the options ask."""
    base = run.candidates(np.eye(len(run.responses.effects)))
    signs = (1, -1) if run.options.both_signs else (1,)
    drift = unit_columns(drift) * _DRIFT_SIZE * np.linalg.norm(base.signals, axis=0).mean()
    drifts = [drift[:, :1], -drift[:, :1]] if drift.size else [np.zeros((len(drift), 1))]
    copies = len(signs) * len(drifts)
    check_size(len(drift), copies * len(base.weights))
    nulls = np.zeros((len(drift), 0))
    if run.options.null_candidates:
        nulls = np.hstack([drift, -drift, np.zeros((len(drift), 1))])

    def extended(values: FloatArray, null: FloatArray) -> FloatArray:
        return np.concatenate([*[values] * copies, np.repeat(null[None], nulls.shape[1], axis=0)])

    signed = [(sign * base.signals, sign * base.targets, d) for sign in signs for d in drifts]
    targets = np.vstack(
        [*(t for _, t, _ in signed), np.zeros((nulls.shape[1], base.targets.shape[1]))]
    )
    return Candidates(
        np.hstack([*(signals + d for signals, _, d in signed), nulls]),
        targets,
        extended(base.ideal_variance, base.ideal_variance.mean(axis=0)),
        extended(base.weights, base.weights.mean()),
        extended(base.phi, np.full(targets.shape[1], 0.5)),
        np.hstack([*(signals for signals, _, _ in signed), 0 * nulls]),
    )


def columns_to_fit(signals: FloatArray, tolerance: float = MISFIT_TOLERANCE) -> int:
    """The fewest columns that can hold every signal, but for ``tolerance`` of its energy."""
    _, values, right = svd(signals)
    missed = np.cumsum(((values[:, None] * right) ** 2)[::-1], axis=0)[::-1]
    return int(np.sum(missed.max(axis=1) > tolerance * missed[0].mean()))


def free_columns(run: WhitenedRun, drift: FloatArray) -> OptimisedColumns:
    """Optimise a contrast for each effect. ``drift`` is whitened, and empty if it is fixed."""
    options, effects = run.options, run.responses.effects
    candidates, n_effects = _candidates(run, drift), len(effects)
    most = max(n_effects, min(options.max_columns * n_effects, run.dof // 2))
    if options.columns or options.column_rule == "cutoff":
        count = (options.columns or 1) * n_effects
    else:
        # The estimators and any fixed columns come on top of what holds the signals.
        count = max(columns_to_fit(candidates.signals), n_effects)
        count = min(count + n_effects * options.fix_canonical, most)
    problem = Problem.standard(
        candidates,
        count,
        fixed_columns=run.canonical[:, :, 0] if options.fix_canonical else None,
        free_contrast=options.free_contrast,
        hidden_dof=-run.n_nuisance,
    )
    choice = solve_as_asked(problem, most, options)
    values = colour(choice.solution.design, options.ar)
    if options.fix_canonical:
        values[:, :n_effects] = run.responses.canonical[:, :, 0]
    shapes = [f"shape{k + 1}" for k in range(values.shape[1] - n_effects)]
    return OptimisedColumns.chosen(choice, values, [*effects, *shapes])
