"""First-level estimates, their statistics, and their combination over runs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ..errors import InputError, note, quoted
from ..model.arrays import FloatArray
from ..model.space import Space, check_one_frame

#: Values of the data that are fitted at a time.
BATCH_VALUES = 1_000_000

_LEAST_P = 1e-300

COMBINATION = (
    "Each run had its own matrix; the figures above are the first's. Runs were combined as fixed "
    "effects, each weighted by the precision that its design allows."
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
    dof: float
    #: The variance in noise of size 1, which the data do not affect.
    design_variance: float
    n_runs: int

    @cached_property
    def statistic(self) -> FloatArray:
        """t or F; 0 where the model fits exactly and there is no noise to compare with."""
        variance = np.where(self.variance > 0, self.variance, np.inf)
        if self.kind == "t":
            return self.effect[0] / np.sqrt(variance)
        return np.mean(self.effect**2, axis=0) / variance

    @cached_property
    def z(self) -> FloatArray:
        value = self.statistic
        if self.kind == "t":
            tail, sign = special.stdtr(self.dof, -np.abs(value)), np.sign(value)
        else:
            upper = special.fdtrc(len(self.effect), self.dof, value)
            lower = special.fdtr(len(self.effect), self.dof, value)
            tail, sign = np.minimum(upper, lower), np.sign(lower - upper) * (value > 0)
        return -sign * special.ndtri(np.maximum(tail, _LEAST_P))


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


def _pool(first: Estimate, second: Estimate) -> Estimate:
    """Weights that do not depend on the data leave the null distribution intact."""
    share = second.design_variance / (first.design_variance + second.design_variance)
    return replace(
        first,
        effect=share * first.effect + (1 - share) * second.effect,
        variance=share**2 * first.variance + (1 - share) ** 2 * second.variance,
        dof=1 / (share**2 / first.dof + (1 - share) ** 2 / second.dof),  # Satterthwaite
        design_variance=share * first.design_variance,
        n_runs=first.n_runs + second.n_runs,
    )


def _within(run: Fitted, space: Space) -> dict[str, Estimate]:
    keep = space.inside[run.space.inside]
    return {
        e.name: replace(e, effect=e.effect[:, keep], variance=e.variance[keep])
        for e in run.estimates
    }


def combine(first: Fitted, second: Fitted) -> Fitted:
    """Fixed effects, in the locations that both have. The order of several makes no difference."""
    check_one_frame((run.source, run.space) for run in (first, second))
    if first.percent != second.percent:
        raise InputError(
            f"Only one of {first.source} and {second.source} could be scaled to percent, so their "
            "effects are in different units. Give --scaling none."
        )
    space = first.space.within(first.space.inside & second.space.inside)
    if not space.size:
        raise InputError(
            f"{second.source} has no {space.noun[:-1]} in common with the runs before it."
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
    methods = first.methods.removesuffix(f" {COMBINATION}") + f" {COMBINATION}"
    ordered = sorted(estimates.values(), key=lambda estimate: estimate.kind == "F")
    return replace(first, space=space, estimates=ordered, missing=missing, methods=methods)


def note_coverage(total: Fitted, n_runs: int, spaces: Sequence[Space]) -> None:
    """Say what the combination left out."""
    anywhere = int(np.any([space.inside for space in spaces], axis=0).sum())
    if lost := anywhere - total.space.size:
        note(f"{lost:,} {total.space.noun[:-1]}(s) are not usable in every run, and were left out.")
    for estimate in total.estimates:
        if estimate.n_runs < n_runs:
            note(f"{quoted(estimate.name)} is in only {estimate.n_runs} of {n_runs} runs.")
