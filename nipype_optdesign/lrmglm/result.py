"""A fitted comparison, and the maps and tables that follow from it."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product

import numpy as np
from numpy.typing import ArrayLike

from ..model.events import check_conditions
from ..model.groups.design import GroupDesign
from ..model.groups.question import GroupQuestion
from ..model.hrf_table import ResponseTable
from ..model.run import RunQuality
from ..model.space import Space
from ..model.space.clusters import cluster_peaks, cluster_table
from ..model.splines import SplineBasis
from .contrast import Sides
from .regions import ASPECTS, Effects

#: A response below this share of the other has no peak worth timing.
_TIMED_SHARE = 0.25
_CHUNK = 4096
_LONGEST_NAME = 40

RETEST_WARNING = (
    "These clusters were chosen because these very values differ, so the values overstate the "
    "effect. Use them to describe it and to spot outliers. A test or a correlation computed "
    "from them again is circular, and its p value is wrong."
)


@dataclass(frozen=True, eq=False)
class RegionResults:
    """ROIs that were chosen beforehand, and their effects."""

    index: np.ndarray
    names: tuple[str, ...]
    #: How many of each one's locations were analysed.
    sizes: np.ndarray
    effects: Effects


@dataclass(frozen=True)
class RunRecord:
    """A run that took part."""

    name: str
    #: Its place among the units.
    unit: int
    #: The share of the analysed locations that it has.
    coverage: float
    quality: RunQuality | None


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
    #: The largest clusters' splines: (clusters, sides, units, splines); NaN for no data.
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
    #: For a tested term or named locations, the three maps of differences: (3, locations).
    location_differences: np.ndarray | None = None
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
    #: How many units have each location.
    n_units: np.ndarray | None = None
    #: What the locations of ``inside`` are.
    space: Space = None  # type: ignore[assignment]
    #: "fwe" or "fdr"
    error_rate: str = "fwe"
    #: Unthresholded, and None where no test was made. A term of several columns has no effect.
    z: np.ndarray | None = None
    effect: np.ndarray | None = None
    standard_error: np.ndarray | None = None
    #: The first units' height, latency and width, as they were tested: (units, 3, locations).
    unit_scores: np.ndarray | None = None
    #: The weights of the test's smoothing, and the noise in whose units it smoothed.
    emphasis: np.ndarray | None = None
    noise: np.ndarray | None = None
    #: The test's sentences for a methods section, and those that belong in the finding.
    methods: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    #: Models before format 3 have none of what follows.
    unit_weights: np.ndarray | None = None
    runs: tuple[RunRecord, ...] = ()
    cluster_effects: Effects | None = None
    regions: RegionResults | None = None
    #: In seconds, of the trial whose response the heights of regions are measured on.
    duration: float = 0.0
    #: The anatomical names of the locations in `peaks`; None without an atlas of them.
    peak_labels: dict[int, str] | None = None
    #: The study's HRFs, for the next study's design and first level.
    response_table: ResponseTable | None = None

    def __post_init__(self) -> None:
        if self.space is None:
            object.__setattr__(self, "space", Space(self.inside))
        if self.contrast is None:
            object.__setattr__(self, "contrast", Sides.pair(*self.conditions[:2]))
        if self.mixing is None:
            object.__setattr__(self, "mixing", np.eye(len(self.conditions)))
        if self.cluster_values is None:
            values = _first_format_values(self.basis, self.cluster_responses)
            object.__setattr__(self, "cluster_values", values)

    @property
    def selected(self) -> np.ndarray:
        """Where the responses differ."""
        return self.clusters > 0

    @property
    def errors_controlled(self) -> bool:
        """Whether the error rate is at most alpha."""
        return not self.caveat

    @property
    def term(self) -> GroupQuestion | None:
        """The group model, if it tests a term and not the mean."""
        return self.group if self.group and self.group.tested else None

    @property
    def comparisons(self) -> list[str]:
        """What each of a tested term's comparisons is, in the order of the design's."""
        term = self.term
        if term is None or term.signed:
            return [term.sign if term else ""]
        ways = []
        for name in sorted(term.tested, key=term.varies_within):
            if name in term.levels and name not in term.contrasts:
                ways.append([f"{b} minus {a}" for a, b in combinations(term.levels[name], 2)])
            else:
                ways.append([term.contrasts.get(name, f"per unit of {name}")])
        return [", of ".join(parts) for parts in product(*ways)]

    @property
    def side_names(self) -> tuple[str, str]:
        """Each side in words, with a long list of conditions summed up."""
        first, second = (
            f"{next(iter(part))} and {len(part) - 1} others"
            if len(name) > _LONGEST_NAME and len(part) > 2
            else name
            for name, part in zip(self.contrast.names, self.contrast.parts, strict=True)
        )
        return first, second

    @property
    def every_location_is_a_region(self) -> bool:
        """As parcels and channels are, unless other ROIs were given."""
        named = self.regions.names if self.regions else None
        return self.space.listed and named == tuple(self.space.names)

    @property
    def n_independent(self) -> int:
        """The number of subjects, however many sessions they have; or of runs."""
        return len(set(self.group.subjects if self.group else self.units))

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

        With a tested term, each of the three maps is that term's effect on the contrast.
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
        if self.location_differences is not None:
            return np.nan_to_num(self.location_differences) * self.selected
        features = np.zeros((3, len(self.clusters)))
        weights = self.spatial[:2, :, self.selected]
        features[:, self.selected] = differences(
            self.basis, self.temporal[:2], weights, self.contrast.against_rest
        )
        return features

    @property
    def strength(self) -> np.ndarray:
        """What the peaks are peaks of."""
        return self.difference if self.evidence is None else self.evidence

    @cached_property
    def peaks(self) -> np.ndarray:
        """The location of each cluster's peak, each followed by those of its sub-peaks."""
        return cluster_peaks(self.space, self.clusters, self.strength)

    def cluster_p(self, measures: tuple[str, ...] = ASPECTS) -> np.ndarray:
        """(clusters, measures), allowing for the choice of the clusters; NaN if not tested."""
        shares = np.bincount(self.clusters)[1:] / len(self.clusters)
        if self.cluster_effects is None or not self.errors_controlled:
            return np.full((len(shares), len(measures)), np.nan)
        if self.error_rate == "fdr":
            p = self.cluster_effects.selective(np.full(len(shares), shares.sum()), measures)
        elif self.regions and self.every_location_is_a_region:
            p = self.regions.effects.corrected(measures)[self.peaks]
        else:
            p = self.cluster_effects.selective(shares, measures)
        return np.asarray(np.fmin.reduce(p, axis=1))

    def cluster_table(self, space: Space | None = None) -> dict[str, np.ndarray]:
        """Return columns with a row a cluster; its peak is its location of strongest evidence."""
        p = np.full(len(self.clusters), np.nan) if self.p_values is None else self.p_values

        def mean(values: np.ndarray, counted: np.ndarray = self.selected) -> np.ndarray:
            counts = np.bincount(self.clusters, counted)[1:]
            return np.bincount(self.clusters, values)[1:] / np.where(counts, counts, np.nan)

        space = space or Space(self.inside)
        table = cluster_table(space, self.clusters, self.strength, p_corrected=p)
        table["difference"] = mean(self.difference)
        if (effects := self.cluster_effects) is None:
            table["amplitude_difference"] = mean(self.amplitude_difference)
            table["latency_difference"] = mean(
                self.latency_difference, self.latency_difference != 0
            )
            return table
        for name in ("amplitude", "latency", "height", "width"):
            table[f"{name}_difference"] = effects.leading(name)
        aspects = self.cluster_p()
        table.update(zip((f"p_{name}" for name in ASPECTS), aspects.T, strict=True))
        if self.term and not self.contrast.against_rest:
            table["p_relative_height"] = self.cluster_p(("relative_height",))[:, 0]
        passed = [", ".join(np.compress(row <= self.alpha, ASPECTS)) for row in aspects]
        named = np.array([names or "unclear" for names in passed], dtype=object)
        named[np.isnan(aspects).all(axis=1)] = None
        table["differs_in"] = named
        return table

    def finding(self, locations: str = "voxels") -> str:
        """Return the result in a few sentences."""
        from .finding import finding

        return finding(self, locations)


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


def found_curves(responses: np.ndarray, design: GroupDesign | None) -> np.ndarray:
    """The tested effect on the contrast, (regions, comparisons, splines).

    ``responses`` is (regions, sides, units, splines), and NaN for a unit without data.
    """
    contrasts = responses[:, 0] - responses[:, 1]
    known = np.isfinite(contrasts[..., :1])
    matrix = design.matrix if design else np.ones((contrasts.shape[1], 1))
    gaps = design.scale * (design.ends[:, 0] - design.ends[:, 1]) @ matrix if design else matrix[:1]
    return np.asarray(gaps @ np.linalg.pinv(matrix * known) @ np.nan_to_num(contrasts))


def unit_effects(
    basis: SplineBasis, responses: np.ndarray, design: GroupDesign | None
) -> np.ndarray:
    """(clusters, units): the height of each unit's contrast along the curve that was found.

    Being linear, it shows a difference in timing as well as one in height.
    """
    found, every = found_curves(responses, design), np.arange(len(responses))
    energy = np.einsum("ckl,ckl->ck", found @ basis.gram, found)
    curve = found[every, energy.argmax(axis=1)]
    sampled = curve @ basis(np.linspace(*basis.window, 4 * basis.size)).T
    peak = sampled[every, np.abs(sampled).argmax(axis=1)]
    along = curve @ basis.gram * (peak / (energy.max(axis=1) + 1e-300))[:, None]
    return np.asarray(np.einsum("cul,cl->cu", responses[:, 0] - responses[:, 1], along))


def _first_format_values(basis: SplineBasis, responses: np.ndarray) -> np.ndarray:
    """That format holds only the curves, and one unit's own peak is too unsure to time."""
    count, _, units, size = responses.shape
    weights = responses.transpose(1, 3, 0, 2).reshape(2, size, count * units)
    heights = differences(basis, np.eye(size), weights, False)[1].reshape(count, units)
    return np.dstack([unit_effects(basis, responses, None), heights, np.nan * heights])
