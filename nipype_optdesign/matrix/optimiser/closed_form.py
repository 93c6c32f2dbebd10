"""The lower bound on the objective, and the fast solution that starts from it.

An estimate is a'y with a = Z(Z'Z)⁻¹c. But for a small misfit term, the objective is a ridge
regression in a under linear constraints, whose minimum bounds it from below. For given
estimators a, the best spare columns are eigenvectors of the signals that remain, so only the
estimators are searched, in coordinates where the ridge term's Hessian is the identity.
"""

import numpy as np
from scipy.linalg import cho_solve, cholesky, eigh, solve_triangular
from scipy.optimize import minimize

from ...errors import InputError
from ...model.arrays import FloatArray
from ...model.subspaces import complement, independent_columns, remove, span, svd, unit_columns
from ..candidates import MAX_VALUES
from .problem import Problem


def _coordinates(problem: Problem) -> FloatArray:
    """Return orthonormal axes: the fixed columns, the rest of the signals, then padding."""
    fixed = span(unit_columns(problem.column_values))
    signals = problem.candidates.signals
    rest = remove(fixed, signals)
    if rest.shape[1] > len(rest):
        # Several times quicker than the SVD, and as good for all but negligible directions.
        energy, left = np.linalg.eigh(rest @ rest.T)
        strong = energy > 1e-14 * np.sum(signals**2)
    else:
        left, values, _ = svd(rest)
        strong = values > 1e-10 * np.linalg.norm(signals)
    axes = np.hstack([fixed, left[:, strong]])
    missing = problem.n_columns - axes.shape[1]
    if missing > 0:
        # More columns than the signals can use: any others will do.
        spare = np.random.default_rng(0).standard_normal((len(axes), missing))
        axes = np.hstack([axes, spare])
    return np.linalg.qr(axes)[0]


def _cholesky(hessian: FloatArray) -> FloatArray:
    try:
        return cholesky(hessian)
    except np.linalg.LinAlgError:
        raise InputError(
            "Bias outweighs variance by more than the arithmetic can hold. Lower the "
            "signal-to-noise ratios or the bias weight, or raise phi."
        ) from None


class ClosedForm:
    """A problem's ridge regressions, one a contrast, in the space that its signals span."""

    def __init__(self, problem: Problem, *, bound_only: bool = False) -> None:
        self.problem = problem
        candidates = problem.candidates
        self.axes = _coordinates(problem)
        size, n_contrasts = self.axes.shape[1], candidates.targets.shape[1]
        if not bound_only and n_contrasts * size**2 > MAX_VALUES:
            raise InputError(
                f"{n_contrasts} contrasts over {size:,} independent signals are past the limit of "
                f"{MAX_VALUES:,} values. Use fewer, or the shared layout."
            )
        self.n_fixed = problem.column_values.shape[1]
        self.signals = self.axes.T @ candidates.signals
        # Z'a = c and ZA = B give B'a = A'c, which binds a wherever the contrast is not free.
        reach = unit_columns(problem.column_map).T @ problem.contrast_freedom
        scale = np.linalg.norm(problem.column_map, axis=0)[:, None]
        binding = complement(np.where(np.abs(reach) > 1e-12, reach, 0)) / scale
        normals = self.axes.T @ problem.column_values @ binding
        lengths = np.linalg.norm(normals, axis=0)
        levels = binding.T @ problem.column_map.T @ problem.base_contrasts
        offsets = np.linalg.pinv((normals / lengths).T) @ (levels / lengths[:, None])
        free = complement(normals / lengths)

        self.optimum = np.empty_like(offsets)
        self.steps: list[FloatArray] = []
        self.bound = 0.0
        loadings = free.T @ self.signals
        for index, offset in enumerate(offsets.T):
            penalty = candidates.variance_weights[:, index].sum()
            weights, targets = candidates.bias_weights[:, index], candidates.targets[:, index]
            weighted = loadings * np.sqrt(weights)
            hessian = weighted @ weighted.T + penalty * np.eye(free.shape[1])
            pull = loadings @ (weights * (targets - offset @ self.signals))
            factor = _cholesky(hessian) if free.size else hessian
            best = offset + free @ cho_solve((factor, False), pull) if free.size else offset
            self.optimum[:, index] = best
            if not bound_only:
                self.steps.append(
                    solve_triangular(factor, free.T, trans="T").T if free.size else free
                )
            self.bound += float(
                penalty * best @ best + weights @ (best @ self.signals - targets) ** 2
            )

    def solve(self, max_iterations: int) -> tuple[FloatArray, FloatArray, list[float], bool]:
        """Return a design, its contrasts, the objective's history, and whether that is final.

        It is only a start when the contrasts cannot each have a free column to themselves.
        """
        problem = self.problem
        n_free = problem.n_columns - self.n_fixed
        n_contrasts = self.optimum.shape[1]
        own = list(range(n_contrasts))
        if problem.has_fixed_contrasts:
            own = independent_columns(problem.base_contrasts)
        outside = (self.optimum / (np.linalg.norm(self.optimum, axis=0) + 1e-300))[self.n_fixed :]
        left, values, _ = svd(outside)
        needed = left[:, values > 1e-8]
        if len(own) == needed.shape[1] == n_contrasts <= n_free:
            estimators, history = self._search_estimators(max_iterations)
            free = self._with_spare_columns(estimators[self.n_fixed :], estimators)
            return *self._design_for(estimators, free, own), history, True
        free = self._with_spare_columns(needed[:, :n_free], self.optimum)
        estimators = self.optimum.copy()
        estimators[self.n_fixed :] -= remove(span(free), estimators[self.n_fixed :])
        return *self._design_for(estimators, free, own), [], False

    def _misfit_weights(self, estimators: FloatArray) -> FloatArray:
        variance = np.sum(estimators**2, axis=0)
        return self.problem.candidates.variance_weights @ variance / self.problem.dof

    def _with_spare_columns(self, columns: FloatArray, estimators: FloatArray) -> FloatArray:
        """Add the spare columns that leave the least of the signals in the residual."""
        n_spare = self.problem.n_columns - self.n_fixed - columns.shape[1]
        if n_spare == 0:
            return columns
        others = complement(unit_columns(columns))
        rest = others.T @ self.signals[self.n_fixed :] * np.sqrt(self._misfit_weights(estimators))
        _, vectors = eigh(rest @ rest.T, subset_by_index=(len(rest) - n_spare, len(rest) - 1))
        return np.hstack([columns, others @ vectors[:, ::-1]])

    def _search_estimators(self, max_iterations: int) -> tuple[FloatArray, list[float]]:
        n_contrasts = len(self.steps)
        signals = self.signals[self.n_fixed :]
        # Relative units, so that the stopping rule doesn't depend on the signals' size.
        unit = self.bound or 1.0
        steps = np.sqrt(unit) * np.array(self.steps)

        def estimators_at(point: FloatArray) -> FloatArray:
            return self.optimum + np.einsum("sij,sj->is", steps, point.reshape(n_contrasts, -1))

        def excess(point: FloatArray) -> tuple[float, FloatArray]:
            estimators = estimators_at(point)
            columns = self._with_spare_columns(estimators[self.n_fixed :], estimators)
            basis, triangle = np.linalg.qr(columns)
            loadings = basis.T @ signals
            rest = signals - basis @ loadings
            misfit = np.sum(rest**2, axis=0)
            weights = self._misfit_weights(estimators)
            inflation = misfit @ self.problem.candidates.variance_weights / self.problem.dof
            gradient = 2 * estimators * inflation
            coefficients = solve_triangular(triangle, loadings)[:n_contrasts]
            gradient[self.n_fixed :] -= 2 * rest @ (coefficients * weights).T
            by_point = np.einsum("sij,is->sj", steps, gradient).ravel() / unit
            return float(point @ point + weights @ misfit / unit), 2 * point + by_point

        point = np.zeros(n_contrasts * steps.shape[2])
        history = [excess(point)[0]]
        if max_iterations:
            point = minimize(
                excess,
                point,
                jac=True,
                method="L-BFGS-B",
                callback=lambda intermediate_result: history.append(intermediate_result.fun),
                options={"maxiter": max_iterations, "ftol": 1e-11, "gtol": 1e-8},
            ).x
        return estimators_at(point), [self.bound + unit * value for value in history]

    def _design_for(
        self, estimators: FloatArray, free: FloatArray, own: list[int]
    ) -> tuple[FloatArray, FloatArray]:
        """Choose columns in the given span for which Z'a = c and the constraints hold."""
        problem = self.problem
        estimators = self.axes @ estimators
        size = np.linalg.norm(self.signals, axis=0).max() or 1.0
        lengths = np.linalg.norm(estimators, axis=0)
        if lengths.all():
            size = float(np.mean(1 / lengths))
        columns = size * self.axes[:, self.n_fixed :] @ np.linalg.qr(free)[0]

        # The contrast must suit the fixed columns; any freedom left goes to suit the free ones.
        contrasts, moves = problem.base_contrasts, problem.contrast_freedom
        for axes, values in (
            (problem.column_map, problem.column_values),
            (problem.column_freedom, columns),
        ):
            reach = axes.T @ moves
            reach[np.abs(reach) < 1e-12] = 0
            missing = values.T @ estimators - axes.T @ contrasts
            contrasts = contrasts + moves @ np.linalg.pinv(reach) @ missing
            moves = moves @ complement(reach.T)

        wanted, estimators = problem.column_freedom.T @ contrasts[:, own], estimators[:, own]
        if wanted.any():
            # Turn the columns towards their contrasts first, or the correction could zero one.
            left, _, right = svd(columns.T @ estimators @ wanted.T + 1e-9 * np.eye(len(wanted)))
            columns = columns @ left @ right
        columns = columns + np.linalg.pinv(estimators).T @ (wanted.T - estimators.T @ columns)
        design = problem.column_values @ np.linalg.pinv(problem.column_map)
        return design + columns @ problem.column_freedom.T, contrasts
