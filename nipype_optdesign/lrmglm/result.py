"""A fitted comparison, and the maps and tables that follow from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..model.events import check_conditions
from ..model.groups.question import GroupQuestion
from ..model.space import Space
from ..model.space.clusters import cluster_table
from ..model.splines import SplineBasis
from .contrast import Sides

#: A response below this share of the other has no peak worth timing.
_TIMED_SHARE = 0.25
_CHUNK = 4096

RETEST_WARNING = (
    "These clusters were chosen because these very values differ, so the values overstate the "
    "effect. Use them to describe it and to spot outliers. A test or a correlation computed "
    "from them again is circular, and its p value is wrong."
)


@dataclass(frozen=True, eq=False)
class Comparison:
    """The LRMGLM of a study. Arrays by location follow ``array[inside]``.

    Response k at location j is ``basis(t) @ temporal[k] @ spatial[k, :, j]``: that to an impulse or
    to one second of stimulus, in percent if ``percent``. The first two are the contrast's sides.
    Where two conditions are compared, the responses are those of ``conditions``.
    """

    #: Those of the contrast first.
    conditions: tuple[str, ...]
    basis: SplineBasis
    inside: np.ndarray
    #: U, (responses, splines, rank)
    temporal: np.ndarray
    #: V, (responses, rank, locations)
    spatial: np.ndarray
    #: Each location's cluster, from 1 for the largest; 0 where it is not selected.
    clusters: np.ndarray
    #: The largest clusters' splines: (clusters, sides, units, splines).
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
    #: Subjects or runs or, where a group model has sessions, each session of each subject.
    units: tuple[str, ...]
    #: "subjects" or "runs"
    unit_kind: str
    n_runs: int
    percent: bool
    contrast: Sides = None  # type: ignore[assignment]
    #: (conditions, responses): turns the responses into those of the conditions.
    mixing: np.ndarray = None  # type: ignore[assignment]
    group: GroupQuestion | None = None
    #: With a tested term, its three maps of differences: (3, locations).
    term_differences: np.ndarray | None = None
    #: Each unit's effect, amplitude difference and latency difference: (clusters, units, 3).
    cluster_values: np.ndarray = None  # type: ignore[assignment]
    #: The selected locations that pass with no pooling.
    core: np.ndarray | None = None
    pooling: str = "none"
    #: How the data were resampled: "swaps", "rotations", "noise" or "residuals".
    method: str = ""
    #: A sentence on whom the test holds for, and whether that is the population.
    scope: str = ""
    population: bool = True
    #: What ``alpha`` bounds: "fwe" or "fdr".
    error_rate: str = "fwe"
    #: The test's sentences for a methods section, and for the finding.
    methods: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    #: Where units may lack a location, how many have each.
    n_units: np.ndarray | None = None
    #: What the locations of ``inside`` are.
    space: Space = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if self.space is None:
            object.__setattr__(self, "space", Space(self.inside))
        if self.contrast is None:
            object.__setattr__(self, "contrast", Sides.pair(*self.conditions[:2]))
        if self.mixing is None:
            object.__setattr__(self, "mixing", np.eye(len(self.conditions)))
        if self.cluster_values is None:
            values = unit_values(self.basis, self.cluster_responses, False, None)
            object.__setattr__(self, "cluster_values", values)

    @property
    def selected(self) -> np.ndarray:
        """Where the responses differ."""
        return self.clusters > 0

    @property
    def errors_controlled(self) -> bool:
        """Whether a study with no difference selects anything with a chance of at most alpha."""
        return not self.caveat

    def hrf(self, condition: str, times: ArrayLike) -> np.ndarray:
        """Return a condition's response, (locations, times)."""
        check_conditions((condition,), self.conditions, "the model")
        weights = self.mixing[self.conditions.index(condition)]
        used = np.flatnonzero(weights)
        shapes = np.hstack(weights[used, None, None] * (self.basis(times) @ self.temporal[used]))
        return np.asarray(self.spatial[used].reshape(-1, len(self.clusters)).T @ shapes.T)

    @property
    def difference(self) -> np.ndarray:
        """The widest gap between the two responses; 0 outside the selection.

        With a tested term, here and below, these are the contrast's responses at two of its values.
        """
        return self._features[0]

    @property
    def amplitude_difference(self) -> np.ndarray:
        """The first response's extreme value less the second's."""
        return self._features[1]

    @property
    def latency_difference(self) -> np.ndarray:
        """The first response's time to peak less the second's, in seconds.

        It is 0 where they have opposite signs, or one is under a quarter of the other. Against
        rest, it is the time to peak itself.
        """
        return self._features[2]

    @cached_property
    def _features(self) -> np.ndarray:
        if self.term_differences is not None:
            return self.term_differences
        features = np.zeros((3, len(self.clusters)))
        weights = self.spatial[:2, :, self.selected]
        features[:, self.selected] = differences(
            self.basis, self.temporal[:2], weights, self.contrast.against_rest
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
        count, total = int(self.clusters.max()), f"{len(self.clusters):,} {locations}"
        where = f"{self.selected.sum():,} of {total}, in {count:,} cluster{'s' * (count > 1)}"
        first, second = map(repr, self.contrast.names)
        group, rest = self.group, self.contrast.against_rest
        if group and group.tested:
            about = f"response to {first}" if rest else f"difference between {first} and {second}"
            term = group.term + f" ({group.sign})" * group.signed + group.adjusted
            term += "," * bool(group.adjusted)
            found = f"The {about} varies with {term} in {where}"
            nothing = f"No effect of {term} on the {about} was found in {total}"
        elif rest:
            found = f"There is a response to {first} in {where}"
            nothing = f"No response to {first} was found in {total}"
        else:
            found = f"The responses to {first} and {second} differ in {where}"
            nothing = f"No difference between {first} and {second} was found in {total}"
        text = found if count else nothing
        text += group.adjusted if group and not group.tested else ""
        size = len(set(group.subjects) if group else self.units)
        units = f"{size} {self.unit_kind.removesuffix('s' * (size == 1))}"
        if not self.errors_controlled:
            text += f" ({units}). Errors are NOT controlled: {self.caveat}."
        else:
            rate = "FDR q" if self.error_rate == "fdr" else "family-wise p"
            text += f" ({rate} <= {self.alpha:g}, {units})."
            text += "".join(f" {remark}" for remark in self.remarks)
            text += f" {self.scope}" * (self.method == "rotations" or not self.population)
        return text.rstrip() + ("" if self.converged else " The fit did not converge.")


def differences(
    basis: SplineBasis, shapes: np.ndarray, weights: np.ndarray, against_rest: bool
) -> np.ndarray:
    """Compare the curves ``shapes @ weights``, (2, splines, n) @ (2, n, pairs of curves).

    Returns their widest gap, and their differences in peak and in time to peak: (3, pairs).
    """
    times = np.linspace(*basis.window, 20 * basis.size - 19)
    sampled = basis(times) @ shapes
    features = np.zeros((3, weights.shape[2]))
    for start in range(0, weights.shape[2], _CHUNK):
        curves = sampled @ weights[:, :, start : start + _CHUNK]
        at = np.abs(curves).argmax(axis=1)
        first, second = np.take_along_axis(curves, at[:, None], axis=1)[:, 0]
        timed = first * second > _TIMED_SHARE * np.maximum(first**2, second**2)
        features[:, start : start + _CHUNK] = (
            np.abs(curves[0] - curves[1]).max(axis=0),
            first - second,
            times[at[0]] if against_rest else np.where(timed, times[at[0]] - times[at[1]], 0.0),
        )
    return features


def unit_values(
    basis: SplineBasis, responses: np.ndarray, against_rest: bool, tested: np.ndarray | None
) -> np.ndarray:
    """Reduce ``responses``, (clusters, sides, units, splines), to three values for each unit.

    The first is the height of the unit's contrast along the curve that was found: the sum of all
    units' contrasts with the weights ``tested`` (the largest, of several sums), or their mean.
    Being linear, it shows a difference in timing as well as one in height.
    """
    count, _, units, size = responses.shape
    contrasts = responses[:, 0] - responses[:, 1]
    found = (np.full((1, units), 1 / units) if tested is None else tested) @ contrasts
    energy = np.einsum("ckl,ckl->ck", found @ basis.gram, found)
    curve = found[np.arange(count), energy.argmax(axis=1)]
    sampled = curve @ basis(np.linspace(*basis.window, 4 * size)).T
    peak = sampled[np.arange(count), np.abs(sampled).argmax(axis=1)]
    along = curve @ basis.gram * (peak / (energy.max(axis=1) + 1e-300))[:, None]
    weights = responses.transpose(1, 3, 0, 2).reshape(2, size, count * units)
    features = differences(basis, np.eye(size), weights, against_rest).reshape(3, count, units)
    features[0] = np.einsum("cul,cl->cu", contrasts, along)
    features[2][features[2] == 0] = np.nan
    return features.transpose(1, 2, 0)
