"""The search for the best sequence on slots."""

from __future__ import annotations

from nipype_optdesign.errors import InputError
from nipype_optdesign.options.criteria import SearchOptions
from nipype_optdesign.progress import Progress
from nipype_optdesign.sequences.annealing import SearchResult, anneal
from nipype_optdesign.sequences.budget import Budget
from nipype_optdesign.sequences.criterion import Criterion
from nipype_optdesign.sequences.genetic import evolve
from nipype_optdesign.sequences.layout import SlotLayout
from nipype_optdesign.sequences.polishing import polish
from nipype_optdesign.sequences.references import calibrate
from nipype_optdesign.sequences.rules import Rules
from nipype_optdesign.sequences.scoring import Ints
from nipype_optdesign.sequences.slot_space import SlotSpace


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
