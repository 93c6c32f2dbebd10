"""A fitted comparison, and the maps and tables that follow from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..model.clusters import cluster_table
from ..model.events import check_conditions
from ..model.space import Space
from ..model.splines import SplineBasis

#: A response below this share of the other has no peak worth timing.
_TIMED_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Comparison:
    """The LRMGLM of a study. Arrays by location follow ``array[inside]``.

    The response to condition k at location j is ``basis(t) @ temporal[k] @ spatial[k, :, j]``:
    that to an impulse or to one second of stimulus, in percent if ``percent``.
    """

    #: The compared two first.
    conditions: tuple[str, ...]
    basis: SplineBasis
    inside: np.ndarray
    #: U, (conditions, splines, rank)
    temporal: np.ndarray
    #: V, (conditions, rank, locations)
    spatial: np.ndarray
    #: Each location's cluster, from 1 for the largest; 0 where it is not selected.
    clusters: np.ndarray
    #: The largest clusters' splines: (clusters, compared conditions, units, splines).
    cluster_responses: np.ndarray
    #: What made the selection: "permutation", "paper" or "given".
    rule: str
    #: Why errors are not controlled; empty when they are.
    caveat: str
    alpha: float
    #: These three are None unless the rule is "permutation".
    p_values: np.ndarray | None
    evidence: np.ndarray | None
    null_maxima: np.ndarray | None
    roughness_weight: float
    smoothness_weight: float
    #: mu, or under "permutation" the threshold on the evidence; None if it is infinite.
    sparsity_weight: float | None
    #: Rows of a penalty, and the number of locations that it selects.
    penalty_path: np.ndarray
    objective: np.ndarray
    converged: bool
    units: tuple[str, ...]
    #: "subjects" or "runs"
    unit_kind: str
    n_runs: int
    percent: bool

    @property
    def selected(self) -> np.ndarray:
        """Where the two conditions' responses differ."""
        return self.clusters > 0

    @property
    def errors_controlled(self) -> bool:
        """Whether a study with no difference selects anything with a chance of at most alpha."""
        return not self.caveat

    def hrf(self, condition: str, times: ArrayLike) -> np.ndarray:
        """Return a condition's response, (locations, times)."""
        check_conditions((condition,), self.conditions, "the model")
        k = self.conditions.index(condition)
        return self.spatial[k].T @ (self.basis(times) @ self.temporal[k]).T

    @property
    def difference(self) -> np.ndarray:
        """The widest gap between the two responses; 0 outside the selection."""
        return self._features[0]

    @property
    def amplitude_difference(self) -> np.ndarray:
        """The first response's extreme value less the second's."""
        return self._features[1]

    @property
    def latency_difference(self) -> np.ndarray:
        """The first response's time to peak less the second's, in seconds.

        It is 0 where they have opposite signs, or one is under a quarter of the other.
        """
        return self._features[2]

    @cached_property
    def _features(self) -> np.ndarray:
        times = np.linspace(*self.basis.window, 20 * self.basis.size - 19)
        shapes = self.basis(times) @ self.temporal[:2]
        features = np.zeros((3, len(self.clusters)))
        chosen = np.flatnonzero(self.selected)
        for start in range(0, len(chosen), 4096):
            where = chosen[start : start + 4096]
            curves = shapes @ self.spatial[:2, :, where]
            at = np.abs(curves).argmax(axis=1)
            first, second = np.take_along_axis(curves, at[:, None], axis=1)[:, 0]
            timed = first * second > _TIMED_SHARE * np.maximum(first**2, second**2)
            features[:, where] = (
                np.abs(curves[0] - curves[1]).max(axis=0),
                first - second,
                np.where(timed, times[at[0]] - times[at[1]], 0.0),
            )
        return features

    def cluster_table(self, space: Space | None = None) -> dict[str, np.ndarray]:
        """Return columns with a row a cluster; its peak is its location of strongest evidence."""
        strength = self.difference if self.evidence is None else self.evidence
        p = np.full(len(strength), np.nan) if self.p_values is None else self.p_values

        def mean(values: np.ndarray, counted: np.ndarray = self.selected) -> np.ndarray:
            counts = np.bincount(self.clusters, counted)[1:]
            return np.bincount(self.clusters, values)[1:] / np.where(counts, counts, np.nan)

        return {
            **cluster_table(space or Space(self.inside), self.clusters, strength, p_corrected=p),
            "difference": mean(self.difference),
            "amplitude_difference": mean(self.amplitude_difference),
            "latency_difference": mean(self.latency_difference, self.latency_difference != 0),
        }

    def finding(self, locations: str = "voxels") -> str:
        """Return the result in a sentence or two."""
        pair = f"{self.conditions[0]!r} and {self.conditions[1]!r}"
        count, total = int(self.clusters.max()), len(self.clusters)
        text = (
            f"The responses to {pair} differ in {self.selected.sum():,} of {total:,} {locations}, "
            f"in {count:,} cluster{'s' * (count > 1)}"
            if count
            else f"No difference between {pair} was found in {total:,} {locations}"
        )
        units = f"{len(self.units)} {self.unit_kind.removesuffix('s' * (len(self.units) == 1))}"
        if self.errors_controlled:
            text += f" (family-wise p <= {self.alpha:g}, {units})."
        else:
            text += f" ({units}). Errors are NOT controlled: {self.caveat}."
        return text + ("" if self.converged else " The fit did not converge.")
