"""Alternating minimisation of the penalised sum of squares (Zhang et al., 2018, equation 5)."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve

from ...model.space.graph import adjacency_matrix
from ...model.splines import SplineBasis
from .alpg import alternate_linearisations
from .spatial_step import SpatialProblem, sweep_locations
from .study import Moments

#: Settles responses that the design can't see, such as that to a condition with no scan after it.
RIDGE = 1e-7
_MOMENTUM = 0.8


@dataclass(frozen=True)
class Penalties:
    """The paper's lambda (here per location), tau and mu (one, or one a location)."""

    roughness: float
    smoothness: float
    sparsity: float | np.ndarray


@dataclass(frozen=True)
class Factors:
    """Condition k's spline coefficients are ``temporal[k] @ spatial[k]``.

    ``temporal`` (U) is (conditions, splines, rank), and its functions are orthonormal over the
    window. ``spatial`` (V) is (conditions, rank, locations). ``objective`` has a value an
    iteration, less the constant sum of squares of the data.
    """

    temporal: np.ndarray
    spatial: np.ndarray
    objective: np.ndarray
    converged: bool

    @property
    def differs(self) -> np.ndarray:
        """Where the two compared conditions have different weights."""
        return np.asarray((self.spatial[0] != self.spatial[1]).any(axis=0))


class Solver:
    """Fits one study at any penalties. It works in orthonormal functions, not in the splines.

    ``damping`` is a quadratic penalty on the splines of each fitted response.
    """

    def __init__(
        self,
        moments: Moments,
        basis: SplineBasis,
        *,
        rank: int = 2,
        shared_basis: bool = True,
        damping: np.ndarray | None = None,
        method: str = "sweep",
        max_iter: int = 200,
        tol: float = 1e-5,
    ) -> None:
        self.moments, self.rank, self.method = moments, rank, method
        self.max_iter, self.tol = max_iter, tol
        self._size, self._count = basis.size, len(moments.gram) // basis.size
        self._to_splines = np.linalg.inv(np.linalg.cholesky(basis.gram).T)
        change = np.kron(np.eye(self._count), self._to_splines)
        self._roughness = self._to_splines.T @ basis.roughness @ self._to_splines
        own = RIDGE * np.eye(self._size)
        if damping is not None:
            own += self._to_splines.T @ damping @ self._to_splines
        self._gram = change.T @ moments.gram @ change + np.kron(np.eye(self._count), own)
        self._cross = moments.cross.reshape(self._count, self._size, -1)
        #: Which basis each condition uses.
        self._owner = np.maximum(np.arange(self._count) - int(shared_basis), 0)

    def fit(
        self,
        penalties: Penalties,
        pairs: np.ndarray,
        start: Factors | None = None,
        emphasis: np.ndarray | None = None,
        max_iter: int | None = None,
    ) -> Factors:
        """Alternate between V and U until an iteration gains less than ``tol`` of the whole.

        Each location's data are multiplied by its ``emphasis`` for the fit, and V divided after.
        """
        size = self._cross.shape[2]
        emphasis = np.ones(size) if emphasis is None else emphasis
        problem = self._problem(penalties, pairs)
        roughness = penalties.roughness * size * self._roughness
        if start is None:
            bases = self._first_bases(emphasis)
            weights = np.zeros((size, self._count * self.rank))
        else:
            bases, weights = self._unpack(start)
        # One sweep all but solves the V step where neighbours weigh little beside the data.
        sweeps = 1 if penalties.smoothness * problem.degree.mean() < 0.3 else 3

        def solved(bases: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, float, float]:
            """The V step, the objective after it, and the part of that which depends on V."""
            step = self._with_bases(problem, bases, emphasis)
            if self.method == "alpg":
                weights = alternate_linearisations(step, start, 30)
            else:
                weights = sweep_locations(step, start, sweeps)
            used, rest = bases[self._owner], step.value(weights)
            return weights, rest + float(np.sum(used * (roughness @ used))), rest

        weights, value, _ = solved(bases, weights)
        history, converged = [value], False
        earlier: np.ndarray | None = None
        while len(history) < (max_iter or self.max_iter) and not converged:
            better = self._improve_bases(bases, weights, roughness, emphasis)
            # Alternating creeps along a valley, so U goes on past its step if that lowers the sum.
            tries = [] if earlier is None else [_polar(better + _MOMENTUM * (better - earlier))]
            for bases in (*tries, better):
                found, value, rest = solved(bases, weights)
                if history[-1] - value > self.tol * abs(rest):
                    break
            else:
                converged = True
            weights, earlier = found, better
            history.append(value)
        spatial = (weights.T / emphasis).reshape(self._count, self.rank, size)
        return Factors(self._to_splines @ bases[self._owner], spatial, np.array(history), converged)

    def pulls(self, factors: Factors, penalties: Penalties, pairs: np.ndarray) -> np.ndarray:
        """Return the group penalty that each location needs to hold its difference where it is."""
        bases, weights = self._unpack(factors)
        problem = self._with_bases(self._problem(penalties, pairs), bases, np.ones(len(weights)))
        return np.linalg.norm(problem.gap(problem.gradient(weights)), axis=1) / 2

    def _unpack(self, factors: Factors) -> tuple[np.ndarray, np.ndarray]:
        first_users = np.unique(self._owner, return_index=True)[1]
        bases = np.linalg.solve(self._to_splines, factors.temporal[first_users])
        return bases, np.ascontiguousarray(factors.spatial.reshape(self._count * self.rank, -1).T)

    def _problem(self, penalties: Penalties, pairs: np.ndarray) -> SpatialProblem:
        """The part of the V step that does not depend on U."""
        size = self._cross.shape[2]
        return SpatialProblem(
            gram=np.empty(0),
            cross=np.empty(0),
            precision=self.moments.precision,
            neighbours=adjacency_matrix(pairs, size),
            smoothness=penalties.smoothness,
            sparsity=np.array(np.broadcast_to(penalties.sparsity, size), dtype=float),
            rank=self.rank,
        )

    def _with_bases(
        self, problem: SpatialProblem, bases: np.ndarray, emphasis: np.ndarray
    ) -> SpatialProblem:
        used = bases[self._owner]
        stacked = block_diag(*used)
        cross = (self._to_splines @ used).transpose(0, 2, 1) @ self._cross * emphasis
        return replace(
            problem,
            gram=stacked.T @ self._gram @ stacked,
            cross=np.ascontiguousarray(cross.reshape(-1, len(emphasis)).T),
        )

    def _first_bases(self, emphasis: np.ndarray) -> np.ndarray:
        """Start from the leading shapes of a smooth fit at each of a sample of locations."""
        every = max(1, self._cross.shape[2] // 20_000)
        sample = self._to_splines.T @ self._cross[:, :, ::every]
        damping = 0.02 * np.kron(np.eye(self._count), np.eye(self._size) + 5 * self._roughness)
        fitted = np.linalg.inv(self._gram + damping) @ sample.reshape(len(damping), -1)
        fitted *= (np.sqrt(self.moments.precision) * emphasis)[::every]
        curves = fitted.reshape(sample.shape)
        scatter = np.zeros((self._owner[-1] + 1, self._size, self._size))
        np.add.at(scatter, self._owner, curves @ curves.transpose(0, 2, 1))
        return np.linalg.eigh(scatter)[1][:, :, ::-1][:, :, : self.rank]

    def _improve_bases(
        self, bases: np.ndarray, weights: np.ndarray, roughness: np.ndarray, emphasis: np.ndarray
    ) -> np.ndarray:
        """The U step, on the quadratic u'Hu - 2 g'u in the stacked entries of the bases."""
        count, size, rank = self._count, self._size, self.rank
        weighted = weights * self.moments.precision[:, None]
        second = (weighted.T @ weights).reshape(count, 1, rank, count, 1, rank)
        hessian = self._gram.reshape(count, size, 1, count, size, 1) * second
        hessian = hessian.reshape(count, size * rank, count, size * rank)
        for k in range(count):
            hessian[k, :, k] += np.kron(roughness, np.eye(rank))
        weighted *= emphasis[:, None]
        columns = np.ascontiguousarray(weighted.reshape(-1, count, rank).transpose(1, 0, 2))
        linear = (self._to_splines.T @ (self._cross @ columns)).reshape(count, -1)
        if self._owner[1] == 0:
            hessian[1] += hessian[0]
            hessian[:, :, 1] += hessian[:, :, 0]
            linear[1] += linear[0]
            hessian, linear = hessian[1:, :, 1:], linear[1:]
        return descend_orthonormal(hessian.reshape(bases.size, -1), linear.ravel(), bases)


def descend_orthonormal(hessian: np.ndarray, linear: np.ndarray, bases: np.ndarray) -> np.ndarray:
    """Lower u'Hu - 2 g'u by one Newton step that keeps each basis orthonormal.

    Solving freely and normalising afterwards would rescale V, and could raise its penalties.
    """

    def value(point: np.ndarray) -> float:
        return float(point.ravel() @ (hessian @ point.ravel() - 2 * linear))

    slope = hessian @ bases.ravel() - linear
    size, rank = bases.shape[1:]
    upper = np.triu_indices(rank, 1)
    turns = np.zeros((rank, rank, len(upper[0])))
    turns[*upper, np.arange(len(upper[0]))] = np.sqrt(0.5)
    turns -= turns.transpose(1, 0, 2)
    tangents, bends = [], []
    for basis, part in zip(bases, slope.reshape(bases.shape), strict=True):
        outside = np.kron(np.linalg.svd(basis)[0][:, rank:], np.eye(rank))
        within = np.tensordot(basis, turns, 1).reshape(size * rank, -1)
        tangents.append(np.hstack([outside, within]))
        bends.append(np.kron(np.eye(size), (basis.T @ part + part.T @ basis) / 2))
    # Each basis has its own tangent space, so the change of coordinates goes block by block.
    tangent = np.array(tangents)
    count, width, free = tangent.shape
    right = (hessian - block_diag(*bends)).reshape(-1, count, width).transpose(1, 0, 2) @ tangent
    right = right.transpose(1, 0, 2).reshape(count, width, -1)
    curvature = (tangent.transpose(0, 2, 1) @ right).reshape(count * free, -1)
    downhill = _newton_step(curvature, (slope.reshape(count, 1, width) @ tangent).ravel())
    step = (tangent @ downhill.reshape(count, free, 1)).reshape(bases.shape)
    before = value(bases)
    for halvings in range(30):
        if value(moved := _polar(bases - step / 2**halvings)) < before:
            return moved
    return bases


def _polar(bases: np.ndarray) -> np.ndarray:
    """Return the nearest orthonormal bases."""
    left, _, turn = np.linalg.svd(bases, full_matrices=False)
    return np.asarray(left @ turn)


def _newton_step(curvature: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """Solve, with the diagonal raised as far as it takes to make the curvature positive."""
    diagonal = np.abs(np.diag(curvature))
    diagonal += 1e-6 * diagonal.mean() + 1e-300
    for shift in np.geomspace(1e-7, 1e7, 8):
        with suppress(np.linalg.LinAlgError):
            factor = cho_factor(curvature + np.diag(shift * diagonal), check_finite=False)
            return np.asarray(cho_solve(factor, slope, check_finite=False))
    return np.zeros_like(slope)
