"""Locally optimal designs: the best attainable values that relative criteria divide by.

They are found with a fixed seed and effort and without an experiment's rules, so every design
on a layout is measured against the same ones.
"""

import copy
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ...errors import InputError, note
from ...model.hrf import knots
from ...options.criteria import ScoringOptions, SearchOptions
from ..criteria.criterion import Criterion, Reference
from ..criteria.information import information
from ..criteria.scoring import Floats, Ints
from ..layout import SlotLayout
from .annealing import COLD, HOT, START_TEMPERATURE, WalkSettings, anneal
from .budget import Budget
from .polishing import polish
from .slots.space import SlotSpace

_STAGE = "Finding locally optimal designs"
# Optima are sought in waves of a fixed size, so they don't depend on the number of threads.
_WAVE = 8
_N_TURNS = 2
_MAX_REMEMBERED = 8
_remembered: dict[tuple[Any, ...], list[Reference]] = {}


def calibrate(criterion: Criterion, layout: SlotLayout, budget: Budget | None = None) -> None:
    """Give a relative criterion its references, from the best slot designs on ``layout``.

    Other criteria, and those that have their references, are left as they are. Under a time
    limit, this takes at most about half of the time that is left.
    """
    if not criterion.relative or criterion.references is not None:
        return
    durations = layout.durations_for(criterion.n_conditions)
    criterion.exchangeable = criterion.contrasts is None and len(set(durations)) == 1
    layout = replace(layout, durations=tuple(durations), n_scans=layout.scans_per_run)
    settings = tuple(getattr(criterion.options, item.name) for item in fields(ScoringOptions))
    settings += (criterion.table and criterion.table(knots(0, criterion.table.stop)).tobytes(),)
    key = (type(criterion), settings, criterion.conditions, criterion.isi, criterion.shifts, layout)
    if key in _remembered:
        criterion.set_references(_remembered[key])
        return
    if reason := criterion.shortage([layout.frame_times] * layout.n_runs):
        raise InputError(reason)

    references = []
    with budget or Budget() as budget, budget.portion(0.5):
        problems = criterion.reference_problems()
        for k, problem in enumerate(problems):
            space = SlotSpace(layout, criterion.conditions)
            find = _single_optimum if len(problem.plan) == 1 else _local_optima
            with budget.portion(1 / (len(problems) - k)):
                references.append(find(problem, space, budget))
    if not all(reference.values.min() > 0 for reference in references):
        raise InputError(
            f"No sequence of {layout.n_slots} slots {layout.isi:g} s apart was found that can be "
            f"analysed for {criterion.name}. {criterion.way_out}"
        )
    criterion.set_references(references)
    if budget.stopped:
        note(
            f"The search for locally optimal designs was cut short ({budget.stopped}), so the "
            f"{criterion.name} value is too high. Evaluate the design again for the true one."
        )
    else:
        if len(_remembered) >= _MAX_REMEMBERED:
            _remembered.clear()
        _remembered[key] = references


def _single_optimum(problem: Criterion, space: SlotSpace, budget: Budget) -> Reference:
    result = anneal(problem, space, SearchOptions(), budget, _STAGE)
    return Reference(
        polish(problem, space, result, 1.0, budget).score.values, result.history[-1][2]
    )


class _Pool:
    """The best value and design known in each scenario."""

    def __init__(self, problem: Criterion, space: SlotSpace, budget: Budget) -> None:
        self.problem, self.space, self.budget = problem, space, budget
        self.values = np.zeros(len(problem.plan))
        self.holder = np.zeros(len(problem.plan), dtype=np.int64)
        self.designs: list[Ints] = []

    def measure(self, design: Ints, scenarios: Ints) -> tuple[Ints, Ints, Floats]:
        matrices = information(self.problem.plan, self.space.runs(design), self.problem.conditions)
        return design, scenarios, self.problem.plan.values(matrices, scenarios)

    def add(self, design: Ints, scenarios: Ints, values: Floats) -> None:
        better = values > self.values[scenarios]
        self.values[scenarios[better]] = values[better]
        self.holder[scenarios[better]] = len(self.designs)
        self.designs.append(design)

    def optimise(self, job: tuple[int, float, int], seed: int) -> tuple[Ints, Ints, Floats]:
        """Anneal in one scenario from its best design so far, and try the result nearby."""
        (scenario, heat, steps), plan = job, self.problem.plan
        space = self.space.focused(plan.with_scenarios([plan.scenario(scenario)]))
        rng, stop = np.random.default_rng(seed), self.budget.stop
        best = walk = space.walk(self.designs[self.holder[scenario]], WalkSettings(0), stop)
        schedule = np.geomspace(heat, COLD / 2, 12).tolist()
        for acceptance in schedule:
            heat = walk.temperature or START_TEMPERATURE * acceptance / HOT
            settings = WalkSettings(
                steps // len(schedule), acceptance, heat, int(rng.integers(2**31))
            )
            walk = space.walk(walk.design, settings, stop)
            best = max(best, walk, key=lambda walk: walk.best_value)
        design = space.walk(best.best, WalkSettings(steps // 20, seed=seed), stop).best
        distances = self.problem.distances(scenario)
        n_near = min(max(len(plan) // 6, 2000), len(plan))
        return self.measure(design, np.sort(np.argpartition(distances, n_near - 1)[:n_near]))

    def improve(self, jobs: list[tuple[int, float, int]], done: float, share: float) -> None:
        """Run :meth:`optimise` on each job, as this ``share`` of all the work."""
        for first in range(0, len(jobs), _WAVE):
            if self.budget.spent:
                break
            self.budget.report(_STAGE, done + share * first / len(jobs))
            wave, seed = jobs[first : first + _WAVE], len(self.designs)
            for found in self.budget.map(self.optimise, wave, range(seed, seed + len(wave))):
                self.add(*found)

    def decisive(self, n: int, seed: int) -> list[int]:
        """The worst scenarios, no two alike, of a design that is good relative to the pool."""
        relative, plan = copy.copy(self.problem), self.problem.plan
        relative.plan = replace(plan, weight=plan.weight / self.values[:, None])
        options = SearchOptions(effort=0.1, seed=seed)
        values = anneal(relative, self.space, options, self.budget, None).score.values
        return self.problem.worst_apart(values, n, 0.05)


def _spread(problem: Criterion, n: int) -> list[int]:
    """Scenarios that are each as far as can be from those before: the extremes come first."""
    chosen, distances = [0], problem.distances(0)
    while len(chosen) < n:
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, problem.distances(chosen[-1]))
    return chosen


def _local_optima(problem: Criterion, space: SlotSpace, budget: Budget) -> Reference:
    """Optimise at scenarios spread over the grid; each design also serves those around it."""
    plan, rng = problem.plan, np.random.default_rng(0)
    space.focus(plan.with_scenarios([plan.scenario(0)]))
    pool = _Pool(problem, space, budget)
    everywhere = np.arange(len(plan))
    starts = [space.start(rng), *space.rivals(rng)]
    for found in budget.map(lambda design: pool.measure(design, everywhere), starts):
        pool.add(*found)

    q = problem.n_conditions
    # A range of AR coefficients is one more dimension to cover.
    n_extremes = 16 * min(q, 3) * min(len(problem.noises), 2)
    anchors = _spread(problem, min(len(plan), 3 * min(q, 3) * n_extremes))
    extremes = anchors[:n_extremes]
    steps = max(space.steps(plan) // (2 * q), 24)
    # The extremes are searched from scratch; the others start near a good design.
    jobs = [(scenario, HOT, steps) for scenario in extremes]
    jobs += [(scenario, HOT / 4, steps // 3) for scenario in anchors[len(extremes) :]]
    pool.improve(jobs, 0.0, 0.7)
    # A good design is worst in few places, and only there does the reference decide its value.
    n_decisive = min(_WAVE * min(q, 3), len(plan) // 3 + 1)
    for turn in range(_N_TURNS):
        if not budget.spent and pool.values.min() > 0:
            jobs = [(scenario, HOT, 2 * steps) for scenario in pool.decisive(n_decisive, turn)]
            pool.improve(jobs, 0.7 + 0.3 * turn / _N_TURNS, 0.3 / _N_TURNS)
    budget.report(_STAGE, 1.0)
    return Reference(pool.values)
