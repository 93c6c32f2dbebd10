"""What every criterion has in common, and the register of criteria.

To add one, write ``class Mine(Criterion, name="mine")`` with a ``build`` method, and add that name
to ``Objective`` in ``options/criteria.py``. Every search, command and node then has it.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from ...errors import InputError, listing
from ...model import HRF, check_ar, drift_basis, parse_contrast
from ...model.arrays import BoolArray
from ...model.drift import parse_drift
from ...options.criteria import ScoringOptions
from .bases import chosen_hrf
from .information import RunTiming, information
from .plan import InformationBlock, ParameterView, Scenario, ScoringPlan
from .scoring import Floats

#: The most parameters in one model, and the most scenarios in one criterion.
MAX_PARAMETERS = 4000
MAX_SCENARIOS = 5_000_000

_AR_STEP = 0.1

CRITERIA: dict[str, type["Criterion"]] = {}
_C = TypeVar("_C", bound="Criterion")


@dataclass(frozen=True, eq=False)
class Score:
    """A design's exact value under a criterion."""

    value: float
    #: The value in every scenario; ``value`` is never above their minimum.
    values: Floats
    #: Why the design is singular, if ``value`` is 0.
    reason: str | None = None
    #: Where the worst case lies, and any bounds, as plain numbers and lists.
    details: dict[str, Any] = field(default_factory=dict)
    #: Bad scenarios found between the points of the grid.
    off_grid: tuple[Scenario, ...] = ()


class Reference(NamedTuple):
    """The best values found in each scenario of a criterion, and in its search's stand-in."""

    values: Floats
    surrogate: float = math.nan


def grid(low: float, high: float, step: float) -> Floats:
    """Evenly spaced points from ``low`` to ``high``, at most ``step`` apart."""
    return np.linspace(low, high, math.ceil((high - low) / step - 1e-9) + 1).round(12)


def unit_range(values: Floats) -> Floats:
    """Each column rescaled to run from 0 to 1."""
    return (values - values.min(axis=0)) / np.maximum(np.ptp(values, axis=0), 1e-12)


class Criterion(ABC):
    """Scores designs for ``conditions`` by the worst scenario of a :class:`~.plan.ScoringPlan`."""

    name: ClassVar[str]
    default_optimality: ClassVar[str] = "A"
    #: Whether values are fractions of the best attainable ones, which must be found first.
    relative: ClassVar[bool] = False

    def __init_subclass__(cls, name: str | None = None) -> None:
        if name is not None:
            cls.name, CRITERIA[name] = name, cls

    def __init__(
        self,
        options: ScoringOptions,
        conditions: Sequence[str],
        tr: float,
        isi: float | None = None,
        shifts: Sequence[float] = (),
        table: HRF | None = None,
        kinds: Mapping[str, str] | None = None,
    ) -> None:
        if not conditions:
            raise InputError("There are no conditions to score; give at least one.")
        parse_drift(options.drift)
        self.options, self.conditions = options, tuple(conditions)
        self.tr, self.isi, self.shifts = tr, isi, tuple(shifts)
        self.table, self.hrf, self.kinds = table, chosen_hrf(options, table), kinds or {}
        self.n_conditions = len(conditions)
        self.optimality = options.optimality or self.default_optimality
        self.determinant = self.optimality == "D"
        self.noises = [options.ar]
        if options.ar_range is not None:
            self.noises = [
                (ar, *options.ar[1:]) for ar in grid(*options.ar_range, _AR_STEP).tolist()
            ]
        for ar in self.noises:
            check_ar(ar)
        self.contrasts, self.n_contrasts = self._independent_contrasts()
        self.references: list[Reference] | None = None
        #: Whether the references' problem stays the same when conditions swap their labels.
        self.exchangeable = False

    def related(self, kind: type[_C], options: ScoringOptions) -> _C:
        """Another criterion for the same experiment."""
        return kind(
            options, self.conditions, self.tr, self.isi, self.shifts, self.table, self.kinds
        )

    def wanted(self) -> tuple[Floats | None, int]:
        """Rows whose variances add up to those of the contrasts, and the number of contrasts."""
        rows = [parse_contrast(text, self.conditions).weights for text in self.options.contrast]
        return (np.array(rows), len(rows)) if rows else (None, self.n_conditions)

    def _independent_contrasts(self) -> tuple[Floats | None, int]:
        """Independent rows with the same total variance and volume as the user's contrasts."""
        rows, count = self.wanted()
        if rows is None:
            return None, count
        _, lengths, axes = np.linalg.svd(rows, full_matrices=False)
        return (lengths[:, None] * axes)[lengths > 1e-10 * lengths[0]], count

    @property
    def rows(self) -> Floats:
        """The independent contrasts, or a row for each condition."""
        return np.eye(self.n_conditions) if self.contrasts is None else self.contrasts

    @property
    def per_contrast(self) -> float:
        """The weight that makes an A-efficiency the inverse mean variance of all contrasts."""
        return 1.0 if self.determinant else self.n_contrasts / len(self.rows)

    @abstractmethod
    def build(self) -> ScoringPlan:
        """Every scenario of the criterion."""

    @cached_property
    def plan(self) -> ScoringPlan:
        """The result of :meth:`build`."""
        return self.build()

    def crossing(
        self, blocks: Sequence[InformationBlock], views: Sequence[ParameterView], weight: float
    ) -> ScoringPlan:
        """The plan with a scenario for each view of each block, block by block."""
        block, view = np.divmod(np.arange(len(blocks) * len(views)).reshape(-1, 1), len(views))
        tables = (block, view, np.full(block.shape, weight))
        return ScoringPlan(
            tuple(blocks), tuple(views), *tables, self.options.drift, self.determinant
        )

    def surrogate(self) -> ScoringPlan | None:
        """A cheaper plan that ranks designs on slots much as the exact one does."""
        return None

    def reference_problems(self) -> list["Criterion"]:
        """Criteria whose best value in every scenario a relative criterion divides by."""
        return []

    def set_references(self, references: list[Reference]) -> None:
        """Give a relative criterion a result for each of its :meth:`reference_problems`."""
        self.references = references
        self.__dict__.pop("plan", None)

    def known_references(self) -> list[Reference]:
        """The references, which :func:`~.references.calibrate` must have found."""
        if self.references is None:
            raise InputError(f"{self.name} is a relative efficiency: call calibrate() first.")
        return self.references

    @cached_property
    def places(self) -> tuple[Floats, Floats]:
        """Coordinates, spanning about 1, in which similar blocks and similar views lie close."""
        blocks, views = (np.arange(len(x))[:, None] for x in (self.plan.blocks, self.plan.views))
        return unit_range(blocks.astype(float)), unit_range(views.astype(float))

    def distances(self, scenario: int) -> Floats:
        """The squared distance of every scenario from one of them."""
        total = np.zeros(len(self.plan))
        for places, index in zip(self.places, (self.plan.block, self.plan.view), strict=True):
            total += ((places - places[index[scenario, 0]]) ** 2).sum(axis=1)[index[:, 0]]
        return total

    def worst_apart(self, values: Floats, n: int, apart: float, below: float = np.inf) -> list[int]:
        """Up to ``n`` scenarios with the lowest values, a squared distance ``apart`` or more."""
        left, chosen = values.copy(), list[int]()
        while len(chosen) < n and left.min() < below:
            chosen.append(int(left.argmin()))
            left[self.distances(chosen[-1]) < apart] = np.inf
        return chosen

    def reduced_space(self) -> BoolArray | None:
        """The scenarios that stand for all others under relabelling, if there is such a set."""
        return None

    def describe(self, scenario: int) -> dict[str, Any]:
        """The parameters of one scenario."""
        ar = self.plan.blocks[self.plan.block[scenario, 0]].ar
        return {"ar": list(ar)} if len(self.noises) > 1 else {}

    def assess(self, matrices: Floats) -> Score:
        """The score of a design whose blocks have these information matrices."""
        values = self.plan.values(matrices)
        worst = self.describe(int(values.argmin()))
        return Score(float(values.min()), values, details={"worst_case": worst} if worst else {})

    def score(self, runs: Sequence[RunTiming], matrices: Floats | None = None) -> Score:
        """The exact score of runs that are analysed together. A singular design scores 0."""
        if matrices is None:
            matrices = information(self.plan, runs, self.conditions)
        score = self.assess(matrices)
        if score.value > 0:
            return score
        return Score(0.0, score.values, self._why_singular(runs))

    def shortage(self, frame_times: Sequence[Floats]) -> str | None:
        """Why no design at all could be analysed with these scans, if that is so."""
        n_scans = sum(map(len, frame_times))
        n_drift = sum(drift_basis(self.options.drift, times).shape[1] for times in frame_times)
        if (needed := self.n_parameters()) + n_drift <= n_scans:
            return None
        return (
            f"{self.name} needs {needed} parameters and {n_drift} for drift, but there are only "
            f"{n_scans} scans. {self.way_out}"
        )

    #: What to do about a model with too many parameters.
    way_out: ClassVar[str] = "Make the runs longer."

    def n_parameters(self) -> int:
        """Columns of the largest model, without drift."""
        if problems := self.reference_problems():
            return max(problem.n_parameters() for problem in problems)
        return max(view.size for view in self.plan.views)

    def _why_singular(self, runs: Sequence[RunTiming]) -> str:
        seen = set()
        for events, times in runs:
            seen.update(events.trial_type[(events.onset < times[-1]) & (events.modulation != 0)])
        if missing := [name for name in self.conditions if name not in seen]:
            return f"No event of {listing(missing)} starts before the last scan."
        return self.shortage([run.frame_times for run in runs]) or (
            f"The {self.n_parameters()} parameters of {self.name} can't be told apart from each "
            "other or from the drift: the events are too few or too regular, or two conditions "
            f"always come together. Vary their order and timing. {self.way_out}"
        )
