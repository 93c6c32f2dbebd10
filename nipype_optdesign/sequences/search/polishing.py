"""The end of a search that ran on a surrogate: the exact criterion has the last word."""

import numpy as np

from ..criteria.criterion import Criterion, Score
from ..criteria.scoring import Ints
from .annealing import SearchResult
from .budget import Budget
from .slots.space import SlotSpace

# Operations that scoring on the exact criterion may take at effort 1.
_POLISH_WORK = 3e10
# So many exact scores tell how far the surrogate can be off.
_MIN_POLISH = 16
_POLISH_VALUES = 8_000_000


def polish(
    criterion: Criterion,
    space: SlotSpace,
    result: SearchResult[Ints],
    effort: float,
    budget: Budget,
) -> SearchResult[Ints]:
    """Let the exact criterion choose among the designs that the surrogate can't tell apart."""
    design, score = result.design, result.score
    if criterion.surrogate() is None or min(result.value, result.history[-1][2]) <= 0:
        return result

    def goal(design: Ints, score: Score) -> float:
        return float(np.mean([space.rules.goal(score.value, row) for row in design]))

    # Until now the history is on the surrogate's scale.
    ratios = [goal(design, score) / result.history[-1][2]]
    history = [(seconds, n, value * ratios[0]) for seconds, n, value in result.history]
    distinct = {walk.best.tobytes(): walk for walk in result.finalists if walk.best_value > 0}
    distinct.pop(design.tobytes(), None)
    affordable = _POLISH_WORK * effort / (len(criterion.plan) * criterion.plan.width**3)
    waiting = sorted(distinct.values(), key=lambda walk: -walk.best_value)[: int(affordable)]
    # Large matrices are scored few at a time, to bound the memory.
    together = min(max(_POLISH_VALUES // (len(criterion.plan) * criterion.plan.width**2), 1), 8)
    for first in range(0, len(waiting), together):
        some = waiting[first : first + together]
        hope = some[0].best_value * (np.mean(ratios) + 3 * np.std(ratios))
        if budget.spent or (len(ratios) > _MIN_POLISH and hope < goal(design, score)):
            break
        budget.report("Polishing", first / len(waiting))
        scores = budget.map(lambda walk: criterion.score(space.runs(walk.best)), some)
        for walk, its_score in zip(some, scores, strict=True):
            ratios.append(goal(walk.best, its_score) / walk.best_value)
            if goal(walk.best, its_score) > goal(design, score):
                design, score = walk.best, its_score
    if len(ratios) > 1:
        budget.report("Polishing", 1.0)
    evaluations = result.evaluations + len(ratios) - 1
    history.append((budget.elapsed, evaluations, goal(design, score)))
    score.details["subsampled"] = True
    return SearchResult(design, score, history, evaluations, budget.stopped)
