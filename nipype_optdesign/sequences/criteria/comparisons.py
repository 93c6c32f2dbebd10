"""Criteria for comparing conditions: every pair of them, or their timing."""

from collections import defaultdict
from functools import cached_property

import numpy as np
from scipy.linalg import helmert

from ...errors import InputError
from ...model import parse_contrast
from .bases import HRFBasis, with_changes
from .criterion import Criterion, Score
from .linear import Detection
from .plan import InformationBlock, ParameterView, ScoringPlan
from .scoring import Floats


class Pairwise(Detection, name="pairwise"):
    """The efficiency of all differences between two conditions, as RSA compares them.

    With contrasts, the pairs are of those. Otherwise a regressor is paired with those of its kind:
    the same part of a trial, blocks, or the same modulator.
    """

    @cached_property
    def _groups(self) -> list[dict[str, Floats]]:
        if self.options.contrast:
            given = [parse_contrast(text, self.conditions) for text in self.options.contrast]
            groups = [{contrast.name: contrast.weights for contrast in given}]
        else:
            by_kind: dict[str | None, dict[str, Floats]] = defaultdict(dict)
            for name, row in zip(self.conditions, np.eye(self.n_conditions), strict=True):
                by_kind[self.kinds.get(name)][name] = row
            groups = list(by_kind.values())
        if not (groups := [g for g in groups if np.ptp([*g.values()], axis=0).any()]):
            raise InputError(
                "--objective pairwise needs at least two conditions to compare. With --contrast, "
                "list each of them."
            )
        return groups

    def wanted(self) -> tuple[Floats, int]:
        # The variances of a group's n(n - 1)/2 differences add up to n times those of these rows.
        rows = [np.sqrt(len(g)) * helmert(len(g)) @ [*g.values()] for g in self._groups]
        return np.vstack(rows), sum(len(g) * (len(g) - 1) // 2 for g in self._groups)

    def assess(self, matrices: Floats) -> Score:
        score = super().assess(matrices)
        if score.value > 0:
            covariance, pairs = np.linalg.inv(matrices[score.values.argmin()]), []
            for group in self._groups:
                names, rows = list(group), np.array([*group.values()])
                own = rows @ covariance @ rows.T
                variances = np.add.outer(np.diag(own), np.diag(own)) - 2 * own
                a, b = np.unravel_index(variances.argmax(), variances.shape)
                pairs.append((float(1 / variances[a, b]), [names[a], names[b]]))
            least, names = min(pairs)
            score.details.update(n_pairs=self.n_contrasts, weakest_pair=names, weakest=least)
        return score


class Latency(Criterion, name="latency"):
    """The efficiency of the contrasts' differences in latency, for responses of height 1, in s⁻².

    A small lag adds a multiple of the response's time derivative. Each compared condition has its
    own height, latency and width; the others have a height each, and share the rest.
    """

    def build(self) -> ScoringPlan:
        q, compared = self.n_conditions, np.abs(self.rows).max(axis=0) > 1e-9
        own = np.where(compared, np.cumsum(compared) - 1, compared.sum())
        target = np.column_stack([np.arange(q), q + 2 * own, q + 2 * own + 1])
        estimand = np.zeros((len(self.rows), target.max() + 1))
        estimand[:, target[compared, 1]] = self.rows[:, compared]
        view = ParameterView(3 * q, estimand, target.ravel(), np.ones(3 * q))
        basis = HRFBasis(with_changes(self.hrf))
        blocks = [InformationBlock(basis, range(3), ar) for ar in self.noises]
        return self.crossing(blocks, [view], self.per_contrast)

    def assess(self, matrices: Floats) -> Score:
        score = super().assess(matrices)
        if score.value > 0:
            mean = self.plan.views[0].value(matrices[score.values.argmin()], determinant=False)
            score.details["lag_variance"] = len(self.rows) / self.n_contrasts / mean
        return score
