"""The genetic algorithm of Kao, Mandal, Lazar and Stufken (2009), with their settings.

It follows Algorithm 1 of Alghamdi (2019). Where an experiment has hard rules, a child takes each
label from its other parent, or from a mutation, only if the rules still hold.
"""

import numpy as np

from ...options.criteria import SearchOptions
from ..classical.constructions import classical_kinds
from ..criteria.criterion import Criterion
from ..criteria.scoring import Floats, Ints
from .annealing import BestSoFar, SearchResult
from .budget import Budget
from .slots.space import SlotSpace

_POPULATION = 20
_MUTATION = 0.01
_IMMIGRANTS = 4
# The search ends when this many generations gain no more than this share of the first so many.
_WINDOW, _TOLERANCE = 200, 1e-7
_MAX_GENERATIONS = 10_000
# Generations between checks of the leader against all scenarios.
_CHECK = 25


def _crossed(space: SlotSpace, mother: Ints, father: Ints, cut: int) -> Ints:
    free = father[: space.freedom.n_runs, : space.freedom.period].ravel()
    return space.impose(mother, np.arange(cut), free[:cut])


def _immigrant(space: SlotSpace, kind: int, rng: np.random.Generator) -> Ints:
    """A random design, a block design, or a mixture of the two."""
    if kind == 0:
        return space.start(rng)
    blocks = space.nearest(space.blocks(space.layout.isi * int(rng.integers(1, 11))), rng)
    if kind == 1:
        return blocks
    return _crossed(space, space.start(rng), blocks, int(rng.integers(space.n_free)))


def _founders(space: SlotSpace, rng: np.random.Generator) -> list[Ints]:
    designs = [space.nearest(space.blocks(16.0), rng)]
    if "m-sequence" in classical_kinds(space.n_conditions):
        designs.append(space.nearest(space.classical("m-sequence", rng), rng))
        designs.append(_crossed(space, designs[1], designs[0], space.n_free // 2))
    return designs + [_immigrant(space, k % 3, rng) for k in range(_POPULATION - len(designs))]


def _offspring(
    space: SlotSpace, parents: list[Ints], fitness: Floats, rng: np.random.Generator
) -> list[Ints]:
    chances = fitness + 1e-12 * (fitness.max() or 1.0)
    children = []
    for _ in range(_POPULATION // 2):
        a, b = rng.choice(_POPULATION, 2, replace=False, p=chances / chances.sum())
        cut = int(rng.integers(space.n_free))
        for mother, father in ((a, b), (b, a)):
            places = np.flatnonzero(rng.random(space.n_free) < _MUTATION)
            labels = rng.integers(space.n_conditions + 1, size=len(places))
            child = _crossed(space, parents[mother], parents[father], cut)
            children.append(space.impose(child, places, labels))
    return children


def evolve(
    criterion: Criterion, space: SlotSpace, options: SearchOptions, budget: Budget
) -> SearchResult[Ints]:
    """Search ``space`` for the best design. ``options.effort`` scales the stopping window."""
    with budget:
        rng = np.random.default_rng(options.seed)
        record = BestSoFar(criterion, space, options, budget)

        def rate(designs: list[Ints], least: float = 0.0) -> Floats:
            record.evaluations += len(designs)
            size = -(-len(designs) // budget.nprocs)
            shares = [designs[k : k + size] for k in range(0, len(designs), size)]
            return np.concatenate(budget.map(lambda some: space.values(some, least), shares))

        designs = _founders(space, rng)
        fitness = rate(designs)
        window = max(round(_WINDOW * options.effort), 1)
        last = max(round(_MAX_GENERATIONS * options.effort), 1)
        milestones: list[float] = []
        for generation in range(last + 1):
            ending = budget.spent or generation == last
            if ending or generation % _CHECK == 0 or generation % window == 0:
                while record.offer(designs[int(fitness.argmax())], float(fitness.max())):
                    fitness = rate(designs)
                    if budget.spent:
                        break
                # The end isn't known in advance; most searches take a few windows.
                budget.report("Searching", generation / (generation + 3 * window))
            if generation % window == 0:
                milestones.append(record.value)
                gains = np.diff(milestones)
                ending |= len(gains) > 1 and bool(gains[-1] <= _TOLERANCE * gains[0])
            if ending:
                break
            newcomers = _offspring(space, designs, fitness, rng)
            newcomers += [_immigrant(space, int(k), rng) for k in rng.integers(3, size=_IMMIGRANTS)]
            # One that is worse than every parent won't survive, whatever its value.
            fitness = np.r_[fitness, rate(newcomers, float(fitness.min()))]
            designs = designs + newcomers
            survivors = np.argsort(-fitness, kind="stable")[:_POPULATION]
            designs, fitness = [designs[k] for k in survivors], fitness[survivors]
        budget.report("Searching", 1.0)
        return record.result([])
