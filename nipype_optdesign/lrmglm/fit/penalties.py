"""Choosing the penalties, and with them the selection.

All are in the units of :class:`~.study.Moments`, so they mean the same whatever the data's units.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.linalg import eigh

from ...errors import InputError, note
from ...model.space.clusters import label_clusters
from ...model.splines import SplineBasis
from ...options.lrmglm import ComparisonOptions
from ...progress import Progress
from .shapes import plausible_shapes
from .solver import Factors, Penalties, Solver
from .study import Moments, Study

#: Against noise of variance 1 a location: it removes wiggles of a few seconds from a weak
#: shape, and hardly bends one that the data support.
ROUGHNESS = 0.5

#: The paper's criteria: the share selected, and the least share of that in the largest cluster.
#: It reports the same results for any share from 0.5 to 0.8.
_SELECTED = (0.05, 0.5)
_CLUSTERED = (0.8, 0.5)
_PATH_STEPS = 14
_PATH_ITERATIONS = 2
_SHORTLIST = 6


@dataclass(frozen=True)
class Choice:
    """A fit, its penalties, and (penalty, number selected) along the way to it."""

    factors: Factors
    penalties: Penalties
    path: np.ndarray


def default_penalties(study: Study, moments: Moments, options: ComparisonOptions) -> Penalties:
    """Return the penalties that were given, and automatic ones for the rest."""
    roughness, smoothness = options.roughness_weight, options.smoothness_weight
    return Penalties(
        ROUGHNESS if roughness is None else roughness,
        _automatic_smoothness(study, moments) if smoothness is None else smoothness,
        options.sparsity_weight or 0.0,
    )


def damping(basis: SplineBasis) -> np.ndarray:
    """Return a light penalty on rough or implausible responses, beside an information of 1.

    The paper's penalty is on unit-norm shapes and fades beside strong responses, which then take
    up any wiggle that the design can hardly see.
    """
    duals = basis.gram @ plausible_shapes(basis)
    squares = np.einsum("lp,lp->p", plausible_shapes(basis), duals)
    surprise = np.minimum(squares[0] / squares, 100.0)
    return np.asarray(0.01 * basis.roughness + 1e-3 * (duals * surprise / squares) @ duals.T)


def _automatic_smoothness(study: Study, moments: Moments) -> float:
    """Smooth as far as neighbours differ by noise, at most till they weigh as a location's data."""
    if not len(study.pairs):
        return 0.0
    size = study.basis.size
    gram = moments.gram[: 2 * size, : 2 * size].reshape(2, size, 2, size).sum(axis=(0, 2))
    levels, shapes = eigh(gram, study.basis.gram)
    response = np.tile(shapes[:, -1], 2) @ moments.cross[: 2 * size] / np.sqrt(levels[-1])
    first, second = study.pairs.T
    variance = 1 / moments.precision[first] + 1 / moments.precision[second]
    jumps = np.mean((response[first] - response[second]) ** 2 / variance)
    noise = max(1 - float(study.neighbour_correlation().mean()), 1e-6)
    degree = max(2 * len(first) / study.size, 1.0)
    return float(0.5 / degree * noise / max(jumps - noise, noise))


def fit_selection(
    study: Study, solver: Solver, penalties: Penalties, selected: np.ndarray, *, tied: bool = True
) -> Factors:
    """Fit with the conditions free where ``selected`` and, if ``tied``, equal elsewhere.

    Nothing is smoothed across the selection's edge, which would shrink the differences. The two
    sides then share only the shapes, and get the same say in them: else a small region's
    difference in shape would be lost among the other locations.
    """
    pairs = study.pairs[selected[study.pairs[:, 0]] == selected[study.pairs[:, 1]]]
    boost = np.sqrt(max((~selected).sum() / max(selected.sum(), 1), 1.0))
    emphasis = np.where(selected, boost, 1.0)
    held = replace(penalties, sparsity=np.where(selected | (not tied), 0.0, np.inf))
    return solver.fit(held, pairs, emphasis=emphasis)


def fit_given(study: Study, solver: Solver, penalties: Penalties) -> Choice:
    """Fit at the user's group penalty."""
    factors = solver.fit(penalties, study.pairs)
    return Choice(factors, penalties, np.array([[penalties.sparsity, factors.differs.sum()]]))


def paper_rule(
    study: Study,
    solver: Solver,
    usual: Penalties,
    options: ComparisonOptions,
    progress: Progress | None = None,
) -> Choice:
    """Of the fits that meet the paper's criteria, take the least correlated across its edge."""
    pairs = study.pairs
    if not len(pairs):
        raise InputError(
            f"--penalty-rule paper rests on clusters, and these {study.space.noun} have no "
            "neighbours. Leave it out, and the default test selects among them."
        )
    correlation = study.neighbour_correlation()
    degree = max(2 * len(pairs) / study.size, 1.0)
    roughness = [usual.roughness] + [20 * ROUGHNESS] * (options.roughness_weight is None)
    smoothness = np.array([0.05, 0.5, 3.0]) / degree
    grid = list(
        product(roughness, smoothness if options.smoothness_weight is None else [usual.smoothness])
    )
    # The paths are followed roughly, and only the best few fits are finished.
    shortlist: list[tuple[tuple[int, float], Factors, Penalties, list[tuple[float, int]]]] = []
    nothing = None
    for done, (rough, smooth) in enumerate(grid):
        penalties = Penalties(float(rough), float(smooth), np.inf)
        factors = nothing = solver.fit(penalties, pairs, nothing, max_iter=2 * _PATH_ITERATIONS)
        # A location leaves the fit with no difference once the penalty is below its pull.
        high, low = np.quantile(solver.pulls(nothing, penalties, pairs), [0.99, 0.4])
        path: list[tuple[float, int]] = []
        for sparsity in np.geomspace(high, max(low, 1e-4 * high), _PATH_STEPS):
            penalties = replace(penalties, sparsity=float(sparsity))
            factors = solver.fit(penalties, pairs, factors, max_iter=_PATH_ITERATIONS)
            path.append((sparsity, int(factors.differs.sum())))
            if merit := _merit(factors.differs, pairs, correlation):
                shortlist.append((merit, factors, penalties, path))
                shortlist = sorted(shortlist, key=lambda entry: entry[0])[:_SHORTLIST]
            if factors.differs.mean() > _SELECTED[1]:
                break
        if progress:
            progress("Choosing the penalties", (done + 1) / len(grid))
    for _, factors, penalties, own_path in shortlist:
        factors = solver.fit(penalties, pairs, factors)
        if merit := _merit(factors.differs, pairs, correlation):
            if merit[0]:
                note("The largest cluster holds over 50% of the selection, not the paper's 80%.")
            return Choice(factors, penalties, np.array(own_path))
    note("No penalty selects 5 to 50% of locations, mostly in one cluster; none is selected.")
    penalties = replace(usual, sparsity=np.inf)
    return Choice(solver.fit(penalties, pairs, nothing), penalties, np.array(path))


def _merit(
    selected: np.ndarray, pairs: np.ndarray, correlation: np.ndarray
) -> tuple[int, float] | None:
    """Return which cluster criterion is met and the correlation across the edge; less is better."""
    if not _SELECTED[0] <= selected.mean() <= _SELECTED[1]:
        return None
    largest = np.mean(label_clusters(selected, pairs)[selected] == 1)
    edge = selected[pairs[:, 0]] != selected[pairs[:, 1]]
    for level, share in enumerate(_CLUSTERED):
        if largest > share:
            return level, float(correlation[edge].mean()) if edge.any() else -1.0
    return None
