"""First-level estimates, their statistics, and their combination over runs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from ..errors import InputError, note, quoted
from ..io.images import Mask, check_one_grid
from ..model.arrays import FloatArray
from ..reports.matrix.text import DesignSummary

#: Values of the data that are fitted at a time.
BATCH_VALUES = 1_000_000

_LEAST_P = 1e-300

COMBINATION = (
    "Each run had its own matrix; the figures above are the first's. Runs were combined as fixed "
    "effects, each weighted by the precision that its design allows."
)


@dataclass(frozen=True, eq=False)
class Estimate:
    """One contrast in every voxel."""

    name: str
    kind: str
    #: For each row of the contrast, its weights by effect.
    weights: list[dict[str, float]]
    #: Rows by voxels. An F contrast's rows are decorrelated, and share the one variance.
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
    mask: Mask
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


def _within(run: Fitted, mask: Mask) -> dict[str, Estimate]:
    keep = mask.array[run.mask.array]
    return {
        e.name: replace(e, effect=e.effect[:, keep], variance=e.variance[keep])
        for e in run.estimates
    }


def combine(first: Fitted, second: Fitted) -> Fitted:
    """Fixed effects, in the voxels that both have. The order of several makes no difference."""
    check_one_grid((run.source, run.mask.array.shape, run.mask.affine) for run in (first, second))
    if first.percent != second.percent:
        raise InputError(
            f"Only one of {first.source} and {second.source} could be scaled to percent, so their "
            "effects are in different units. Give --scaling none."
        )
    mask = Mask(first.mask.array & second.mask.array, first.mask.affine)
    if not mask.n_voxels:
        raise InputError(f"{second.source} has no voxel in common with the runs before it.")
    estimates = _within(first, mask)
    for name, estimate in _within(second, mask).items():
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
    return replace(first, mask=mask, estimates=ordered, missing=missing, methods=methods)


def note_coverage(total: Fitted, n_runs: int, masks: Sequence[Mask]) -> None:
    """Say what the combination left out."""
    anywhere = int(np.any([mask.array for mask in masks], axis=0).sum())
    if lost := anywhere - total.mask.n_voxels:
        note(f"{lost:,} voxel(s) are not usable in every run, and were left out.")
    for estimate in total.estimates:
        if estimate.n_runs < n_runs:
            note(f"{quoted(estimate.name)} is in only {estimate.n_runs} of {n_runs} runs.")
