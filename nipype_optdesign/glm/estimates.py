"""First-level estimates, and their statistics."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..model.arrays import BoolArray, FloatArray
from ..model.space import Space
from .detection import CandidateScores
from .precision import Precision, z_of_f, z_of_t
from .timing import Mistiming


@dataclass(frozen=True, eq=False)
class DesignSummary:
    """As much of a design as a report needs, and a first-level result keeps."""

    finding: str
    names: list[str]
    matrix: FloatArray
    #: The columns that were optimised: none where the HRF is learned.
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
    #: For a t contrast with separate HRFs, unless a run lacks them or had other candidates.
    scores: CandidateScores | None = None
    #: With a shared HRF, two rows: the t or F that allows for the search, and the delay.
    learned: FloatArray | None = None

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
            f = f if self.learned is None else self.learned[0]
            return {"F": f, "z": z_of_f(f, len(self.effect), dof)}
        t = self.effect[0] / np.sqrt(variance)
        maps = {"effect": self.effect[0], "variance": self.variance, "t": t, "z": z_of_t(t, dof)}
        if self.learned is not None:
            maps |= {"detection": z_of_t(self.learned[0], dof), "delay": self.learned[1]}
        elif self.scores:
            maps |= {"detection": self.scores.z, "delay": self.scores.delay}
        return maps

    def placed(self, kept: BoolArray, present: BoolArray) -> Self:
        """The ``kept`` locations, laid out where ``present``; elsewhere 0, with no weight."""
        if kept.all() and present.all():
            return self

        def move(values: Any) -> Any:
            moved = np.zeros((*values.shape[:-1], len(present)), dtype=values.dtype)
            moved[..., present] = values[..., kept]
            return moved

        return replace(
            self,
            effect=move(self.effect),
            variance=move(self.variance),
            precision=self.precision.moved(move),
            scores=self.scores and self.scores.moved(move),
            learned=None if self.learned is None else move(self.learned),
        )


@dataclass(frozen=True, eq=False)
class Fitted:
    """The estimates of one run, or of several joined."""

    source: str
    space: Space
    percent: bool
    estimates: list[Estimate]
    #: Why each contrast that was asked for, but is not among the estimates, is not.
    missing: dict[str, str]
    #: The first run's.
    methods: str
    design: DesignSummary
    n_runs: int = 1
    #: Whether ``methods`` already says how runs were joined, as an earlier release's does.
    tells_joining: bool = False
    #: Set where the responses come earlier or later than any candidate.
    mistiming: Mistiming | None = None
