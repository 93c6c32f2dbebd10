"""Population annealing, for any criterion over any space of designs.

A fixed number of chains cool together. After each stage the worst are replaced by copies of the
best, so the result depends on the seed but not on how many threads ran them.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from ...errors import note
from ...options.criteria import SearchOptions
from ..criteria.criterion import Criterion, Score
from ..criteria.information import RunTiming, information
from ..criteria.plan import Scenario, ScoringPlan
from ..criteria.scoring import Ints
from .budget import Budget

D = TypeVar("D")

#: The share of moves that go downhill, at the first stage and at the last.
HOT, COLD = 0.03, 0.0002
START_TEMPERATURE = 1e-3
_N_STAGES = 32
# The share of chains that each stage replaces.
_CULLED = 0.25
_MAX_FINAL_STAGES = 8
_LOW_EFFORT = 0.25
# A plan this small is searched whole. A larger one starts from a few distant scenarios.
_SMALL_PLAN = 4


class WalkSettings(NamedTuple):
    """A stretch of a chain. With ``acceptance`` 0 it only climbs; with no steps it only scores."""

    steps: int
    acceptance: float = 0.0
    temperature: float = 0.0
    seed: int = 0


@dataclass(frozen=True, eq=False)
class Walk(Generic[D]):
    """Where a walk ended, and the best design on the way."""

    design: D
    value: float
    best: D
    best_value: float
    temperature: float
    steps: int


class DesignSpace(Protocol[D]):
    """The designs that obey an experiment's rules, and moves between them."""

    #: How long its stages take, beside those on slots, for the same scoring on every scenario.
    relative_effort: float

    def steps(self, plan: ScoringPlan) -> int:
        """The default number of moves in a whole search."""

    def start(self, rng: np.random.Generator) -> D:
        """A random design."""

    def rivals(self, rng: np.random.Generator) -> list[D]:
        """Designs that the result must not be worse than."""

    def focus(self, plan: ScoringPlan) -> None:
        """Prepare to score designs under ``plan``."""

    def walk(self, design: D, settings: WalkSettings, stop: Ints) -> Walk[D]:
        """Move from a copy of ``design`` until the steps are made or ``stop[0]`` is set."""

    def runs(self, design: D) -> list[RunTiming]:
        """The events and scans of a design."""


@dataclass(frozen=True, eq=False)
class SearchResult(Generic[D]):
    """The best design that a search found."""

    design: D
    #: Its exact score.
    score: Score
    #: Seconds, evaluations and the best value so far, stage by stage.
    history: list[tuple[float, int, float]]
    evaluations: int
    #: ``"time limit"`` or ``"interrupt"`` if the search was cut short.
    stopped: str | None = None
    #: Where each chain stood after each stage.
    finalists: list[Walk[D]] = field(default_factory=list, repr=False)

    @property
    def value(self) -> float:
        """The design's exact value."""
        return self.score.value


class BestSoFar(Generic[D]):
    """The best design so far, and the working set of scenarios that a search sees.

    Few of a criterion's scenarios are ever the worst. Each candidate for the record is scored on
    all of them, and those that the working set overlooked are added to it.
    """

    def __init__(
        self, criterion: Criterion, space: DesignSpace[D], options: SearchOptions, budget: Budget
    ) -> None:
        self._criterion, self._space, self._budget = criterion, space, budget
        self._reduced = criterion.reduced_space() if options.parameter_space == "reduced" else None
        if options.parameter_space == "reduced" and self._reduced is None:
            note("--parameter-space reduced is for the maximin objectives, and was ignored.")
        surrogate = criterion.surrogate()
        self.plan = surrogate or criterion.plan
        self.complete = surrogate is not None or len(self.plan) <= _SMALL_PLAN
        self._positions = {block: k for k, block in enumerate(criterion.plan.blocks)}
        self._scenarios: dict[Scenario, None] = {}
        if self.complete:
            space.focus(self.plan)
        else:
            self._add(self._distant(np.zeros(len(self.plan)), np.inf))
        self.design: D
        self.value, self.evaluations = -1.0, 0
        self._score: Score | None = None
        self._history: list[tuple[float, int, float]] = []

    def _distant(self, values: np.ndarray, ceiling: float) -> list[Scenario]:
        """The worst few scenarios below ``ceiling``, no two of them alike."""
        left = values if self._reduced is None else np.where(self._reduced, values, np.inf)
        chosen = self._criterion.worst_apart(left, _SMALL_PLAN, 0.25, ceiling)
        return [self._criterion.plan.scenario(index) for index in chosen]

    def _add(self, scenarios: list[Scenario]) -> None:
        self._scenarios.update(dict.fromkeys(scenarios))
        self.plan = self.plan.with_scenarios(self._scenarios)
        self._space.focus(self.plan)

    def rate(self, designs: list[D]) -> list[Walk[D]]:
        """Score designs on the working set."""
        self.evaluations += len(designs)
        return self._budget.map(
            lambda d: self._space.walk(d, WalkSettings(0), self._budget.stop), designs
        )

    def offer(self, design: D, value: float) -> bool:
        """Keep ``design`` if it is the best so far. Returns whether the working set grew."""
        grew, score = False, None
        if value > self.value and not self.complete:
            runs = self._space.runs(design)
            matrices = information(self._criterion.plan, runs, self._criterion.conditions)
            score = self._criterion.score(runs, matrices)
            own = [self._positions[block] for block in self.plan.blocks]
            seen = float(self.plan.values(matrices[own]).min()) * (1 - 1e-9)
            missed = self._distant(score.values, seen)
            if score.value < seen and self._reduced is None:
                missed = [*score.off_grid, *missed[: 1 if score.off_grid else None]]
            if grew := bool(missed):
                self._add(missed)
                value = self.rate([design])[0].value
        if value > self.value:
            self.design, self.value, self._score = design, value, score
        self._history.append((self._budget.elapsed, self.evaluations, self.value))
        return grew

    def result(self, finalists: list[Walk[D]]) -> SearchResult[D]:
        """The record, scored exactly."""
        score = self._score or self._criterion.score(self._space.runs(self.design))
        if self._reduced is not None and score.value > 0:
            # Kao et al. (2013), eq. 2.5: the least R_g.
            score.details["reduced_space_bound"] = score.value / score.values[self._reduced].min()
        stopped = self._budget.stopped
        return SearchResult(self.design, score, self._history, self.evaluations, stopped, finalists)


def anneal(
    criterion: Criterion,
    space: DesignSpace[D],
    options: SearchOptions,
    budget: Budget,
    stage_name: str | None = "Searching",
) -> SearchResult[D]:
    """Search ``space`` for the design with the best value under ``criterion``.

    Progress is reported under ``stage_name``, if there is one.
    """
    with budget:
        budget.report(stage_name, 0.0)
        rng = np.random.default_rng(options.seed)
        record = BestSoFar(criterion, space, options, budget)
        n = options.chains
        chains = record.rate([space.start(rng) for _ in range(n)] + space.rivals(rng))
        leader = max(chains, key=lambda chain: chain.value)
        record.offer(leader.design, leader.value)
        finalists: list[Walk[D]] = []
        next_check, unchecked = 0, False
        brief = options.effort * space.relative_effort < _LOW_EFFORT
        # One chain starts from the best rival: annealing is slow to find the period of blocks.
        chains, culled = [*chains[: n - 1], leader], int(n * _CULLED)
        planned = steps = max(round(space.steps(record.plan) * options.effort / (n * _N_STAGES)), 1)

        schedule = np.geomspace(HOT, COLD, _N_STAGES).tolist() + [0.0] * _MAX_FINAL_STAGES
        for stage, acceptance in enumerate(schedule):
            if budget.spent:
                if unchecked:
                    record.offer(leader.best, leader.best_value)
                break
            began = budget.elapsed
            designs = [chain.design if acceptance else chain.best for chain in chains]
            if not acceptance:
                designs[-1] = record.design
            heat = float(np.median([chain.temperature for chain in chains])) or START_TEMPERATURE
            # A short first stage tells how fast the moves are, in case time is limited.
            length = steps if stage else -(-steps // 4)
            settings = [
                WalkSettings(length, acceptance, heat if acceptance else 0.0, seed)
                for seed in rng.integers(2**31, size=n).tolist()
            ]
            chains = budget.map(partial(space.walk, stop=budget.stop), designs, settings)
            finalists += chains
            walking = budget.elapsed - began
            record.evaluations += sum(chain.steps for chain in chains)
            leader = max(chains, key=lambda chain: chain.best_value)
            # Scoring on every scenario is dear, so it pauses while it turns up nothing new.
            grew, unchecked = False, acceptance > 0 and stage < next_check and not record.complete
            if not unchecked:
                grew = record.offer(leader.best, leader.best_value)
                next_check = stage + (1 if grew else 3) + 2 * brief
            if not acceptance and not grew:
                break
            # A chain may have led only because of what the working set overlooked.
            rated = record.rate([c.design for c in chains]) if grew and acceptance else chains
            order = np.argsort([-chain.value for chain in rated], kind="stable")
            chains = [chains[k] for k in np.r_[order[: n - culled], order[:culled]]]
            budget.report(stage_name, min(stage / _N_STAGES, 0.99))

            # Cool faster rather than be stopped while still hot.
            allowed = budget.remaining / max(_N_STAGES + 2 - stage, 1)
            allowed = max(allowed - (budget.elapsed - began - walking), allowed / 2)
            steps = int(min(planned, max(length * allowed / max(walking, 1e-6), 1)))
            if steps < planned:
                budget.hurry()
        budget.report(stage_name, 1.0)
        return record.result(finalists)
