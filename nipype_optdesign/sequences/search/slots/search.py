"""The search for the best sequence on slots."""

from ....errors import InputError
from ....options.criteria import SearchOptions
from ....progress import Progress
from ...criteria.criterion import Criterion
from ...criteria.scoring import Ints
from ...layout import SlotLayout
from ...rules.order import Rules
from ..annealing import SearchResult, anneal
from ..budget import Budget
from ..genetic import evolve
from ..polishing import polish
from ..references import calibrate
from .space import SlotSpace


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
        search = evolve if options.search == "genetic" else anneal
        result = search(criterion, space, options, budget)
        return polish(criterion, space, result, options.effort, budget)
