"""The search for the best sequence on slots."""

from __future__ import annotations

import numpy as np

from nipype_optdesign.errors import InputError
from nipype_optdesign.options.criteria import SearchOptions
from nipype_optdesign.progress import Progress
from nipype_optdesign.sequences.annealing import Leg, SearchResult, anneal
from nipype_optdesign.sequences.budget import Budget
from nipype_optdesign.sequences.criterion import Criterion, Score
from nipype_optdesign.sequences.genetic import evolve
from nipype_optdesign.sequences.layout import SlotLayout
from nipype_optdesign.sequences.references import calibrate
from nipype_optdesign.sequences.rules import Rules
from nipype_optdesign.sequences.scoring import Ints
from nipype_optdesign.sequences.slot_space import SlotSpace

# Operations, and evaluations, that polishing on the exact criterion may take at effort 1.
_POLISH_WORK, _MAX_POLISH = 3e10, 200
_POLISH_WAVE = 4


def search_slots(
    criterion: Criterion,
    layout: SlotLayout,
    options: SearchOptions | None = None,
    *,
    rules: Rules | None = None,
    progress: Progress | None = None,
    budget: Budget | None = None,
) -> SearchResult[Ints]:
    """Find labels (runs, slots) for ``layout`` with the best value under ``criterion``.

    Label 0 is rest, and 1 is the criterion's first condition. Every run obeys ``rules`` and
    holds each condition. A time limit or Ctrl-C returns the best design so far.
    """
    options = options or SearchOptions()
    space = SlotSpace(layout, criterion.conditions, rules, options.cyclic)
    if reason := criterion.shortage([layout.frame_times] * layout.n_runs):
        raise InputError(reason)
    with budget or Budget(options.nprocs, options.time_limit, progress) as budget:
        calibrate(criterion, layout, budget)
        result = (evolve if options.search == "genetic" else anneal)(
            criterion, space, options, budget
        )
        if criterion.surrogate() is not None and result.value > 0:
            result = _polish(criterion, space, result, options, budget)
    return result


def _polish(
    criterion: Criterion,
    space: SlotSpace,
    result: SearchResult[Ints],
    options: SearchOptions,
    budget: Budget,
) -> SearchResult[Ints]:
    """Let the surrogate suggest designs as good as the best, and the exact criterion choose."""
    rng = np.random.default_rng([options.seed, 1])
    design, score = result.design, result.score

    def goal(design: Ints, score: Score) -> float:
        return float(np.mean([space.rules.goal(score.value, row) for row in design]))

    def nearby(seed: int) -> Ints:
        sweep = space.n_free * space.n_conditions
        shaken = space.walk(design, Leg(sweep // 4, 2 / sweep, 0.1 / sweep, seed), budget.stop)
        return shaken.design

    # The history is on the surrogate's scale until now.
    scale = goal(design, score) / (result.history[-1][2] or 1.0)
    history = [(seconds, n, value * scale) for seconds, n, value in result.history]
    affordable = _POLISH_WORK / (len(criterion.plan) * criterion.plan.width**3)
    n_waves = int(min(affordable, _MAX_POLISH, space.n_free) * options.effort / _POLISH_WAVE) + 1
    seen, waiting = {design.tobytes()}, [walk.best for walk in result.finalists]
    # Large matrices are scored two at a time, to bound the memory.
    together = 2 if criterion.plan.width > 1000 else _POLISH_WAVE
    for wave in range(n_waves if result.finalists else 0):
        if budget.spent:
            break
        budget.report("Polishing", wave / n_waves)
        waiting += budget.map(nearby, rng.integers(2**31, size=_POLISH_WAVE).tolist())
        fresh = {new.tobytes(): new for new in waiting if new.tobytes() not in seen}
        candidates, waiting = list(fresh.values()), []
        seen.update(fresh)
        for first in range(0, len(candidates), together):
            some = [] if budget.spent else candidates[first : first + together]
            scores = budget.map(lambda new: criterion.score(space.runs(new)), some)
            for new, its_score in zip(some, scores, strict=True):
                if goal(new, its_score) > goal(design, score):
                    design, score = new, its_score
    evaluations = result.evaluations + len(seen) - 1
    history.append((budget.elapsed, evaluations, goal(design, score)))
    if result.finalists:
        budget.report("Polishing", 1.0)
    score.details["subsampled"] = True
    return SearchResult(design, score, history, evaluations, budget.stopped)
