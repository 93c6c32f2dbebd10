"""First-level estimates, their statistics, and their combination over runs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError, listing, note, quoted
from ..model.arrays import FloatArray
from ..model.space import Space, check_one_frame
from .detection import Detection
from .precision import Precision, z_of_f, z_of_t

COMBINATION = (
    "Each run had its own matrix, and the figures above are those of the first. Runs were combined "
    "as fixed effects, each weighted by the precision that its design allows."
)


@dataclass(frozen=True, eq=False)
class DesignSummary:
    """As much of a design as a report needs, and a first-level result keeps."""

    finding: str
    names: list[str]
    matrix: FloatArray
    n_optimised: int
    #: Rows under PERFORMANCE_HEADER.
    performance: list[list[Any]]


PERFORMANCE_HEADER = (
    "Contrast",
    "Model",
    "Range of estimate (%)",
    "Largest bias (%)",
    "Variance ratio",
    "Least t kept (%)",
    "Leak (%)",
)


@dataclass(frozen=True, eq=False)
class Estimate:
    """One contrast in every location."""

    name: str
    kind: str
    #: For each row of the contrast, its weights by effect.
    weights: list[dict[str, float]]
    #: Rows by locations. An F contrast's rows are decorrelated, and share the one variance.
    effect: FloatArray
    variance: FloatArray
    precision: Precision
    n_runs: int = 1
    #: For a t contrast, unless a run lacks it or had other candidates.
    detection: Detection | None = None

    @property
    def dof(self) -> float:
        """The effective degrees of freedom of a typical location."""
        return self.precision.typical_dof

    @property
    def design_variance(self) -> float:
        """The variance in a fixed noise of size 1."""
        return float(1 / self.precision.weight.max())

    @cached_property
    def maps(self) -> dict[str, FloatArray]:
        """By statistic. t or F is 0 where the model fits exactly, and leaves no noise."""
        variance, dof = np.where(self.variance > 0, self.variance, np.inf), self.precision.dof
        if self.kind == "F":
            f = np.mean(self.effect**2, axis=0) / variance
            return {"F": f, "z": z_of_f(f, len(self.effect), dof)}
        t = self.effect[0] / np.sqrt(variance)
        maps = {"effect": self.effect[0], "variance": self.variance, "t": t, "z": z_of_t(t, dof)}
        if self.detection:
            maps |= {"detection": self.detection.z, "delay": self.detection.delay}
        return maps


@dataclass(frozen=True, eq=False)
class Fitted:
    """The estimates of one run, or of several combined."""

    source: str
    space: Space
    percent: bool
    estimates: list[Estimate]
    #: Why each contrast that was asked for, but is not among the estimates, is not.
    missing: dict[str, str]
    methods: str
    #: The first run's.
    design: DesignSummary
    n_runs: int = 1


def _pool(first: Estimate, second: Estimate) -> Estimate:
    """Weights that the effects do not touch leave the null distribution intact."""
    ours, theirs = first.precision.share(second.precision), second.precision.share(first.precision)
    one, other = first.detection, second.detection
    return replace(
        first,
        effect=ours * first.effect + theirs * second.effect,
        variance=ours**2 * first.variance + theirs**2 * second.variance,
        precision=first.precision + second.precision,
        n_runs=first.n_runs + second.n_runs,
        detection=one + other if one and other and one.joins(other) else None,
    )


def _within(run: Fitted, space: Space) -> dict[str, Estimate]:
    """The run's estimates at the locations of ``space``: 0, with no weight, where it has none."""
    if np.array_equal(space.inside, run.space.inside):
        return {estimate.name: estimate for estimate in run.estimates}
    kept, present = space.inside[run.space.inside], run.space.inside[space.inside]

    def move(values: Any) -> Any:
        moved = np.zeros((*values.shape[:-1], space.size), dtype=values.dtype)
        moved[..., present] = values[..., kept]
        return moved

    return {
        e.name: replace(
            e,
            effect=move(e.effect),
            variance=move(e.variance),
            precision=e.precision.moved(move),
            detection=e.detection and e.detection.moved(move),
        )
        for e in run.estimates
    }


def combine(first: Fitted, second: Fitted) -> Fitted:
    """Fixed effects, in the locations that they share. The order of several makes no difference."""
    check_one_frame((run.source, run.space) for run in (first, second))
    if first.percent != second.percent:
        raise InputError(
            f"Only one of {first.source} and {second.source} could be scaled to percent, so their "
            "effects are in different units. Give --scaling none."
        )
    space = first.space.shared_with([second.space])
    if not space.size:
        raise InputError(
            f"{second.source} has no {space.singular} in common with the runs before it."
        )
    estimates = _within(first, space)
    for name, estimate in _within(second, space).items():
        if name in estimates:
            if (estimate.kind, estimate.weights) != (estimates[name].kind, estimates[name].weights):
                raise InputError(
                    f"{quoted(name)} means another contrast in {second.source} than in the runs "
                    "before it. Put the conditions' names in quotes."
                )
            estimate = _pool(estimates[name], estimate)
        estimates[name] = estimate
    missing = {key: reason for key, reason in first.missing.items() if key in second.missing}
    ordered = sorted(estimates.values(), key=lambda estimate: estimate.kind == "F")
    methods = first.methods.partition(f" {COMBINATION[:27]}")[0] + f" {COMBINATION}"
    n_runs = first.n_runs + second.n_runs
    return Fitted(
        first.source, space, first.percent, ordered, missing, methods, first.design, n_runs
    )


def note_coverage(total: Fitted, spaces: Sequence[Space]) -> None:
    """Say what the combination left out."""
    anywhere = int(np.any([space.inside for space in spaces], axis=0).sum())
    if lost := anywhere - total.space.size:
        note(f"{lost:,} {total.space.singular}(s) are not usable in every run, and were left out.")
    for estimate in total.estimates:
        if estimate.n_runs < total.n_runs:
            note(f"{quoted(estimate.name)} is in only {estimate.n_runs} of {total.n_runs} runs.")
    if blind := [e.name for e in total.estimates if e.kind == "t" and not e.detection]:
        note(
            f"There is no detection map for {listing(blind)}, so z was thresholded: a run's "
            "summary is of version 1 and holds none, or the runs had different candidate "
            "responses. Fit them again, with the same options, to get one."
        )
