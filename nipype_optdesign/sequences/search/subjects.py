"""Find each subject's design, by the search that suits the experiment."""

import copy
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError, note
from ...model import HRF
from ...options.sequences import GenerateOptions
from ..criteria import build_criterion
from ..criteria.criterion import Criterion, Score
from ..experiment.classical import classical_design
from ..experiment.designs import Design, Experiment, distinct_runs
from ..experiment.gaps import SECOND
from ..layout import SlotLayout
from ..rules.order import EDGE
from .annealing import anneal
from .budget import Budget
from .references import calibrate
from .slots.search import search_slots
from .timeline.draft import DraftSpace
from .timeline.space import TimelineSpace

_TRIES_FOR_A_NEW_DESIGN = 2000
_NEIGHBOURS = 12


@dataclass(frozen=True, eq=False)
class Outcome:
    """One subject's design."""

    design: Design
    #: Its exact score, and the criterion that gave it.
    score: Score
    criterion: Criterion
    #: Evaluations made, and the best goal by then.
    history: tuple[tuple[int, float], ...] = ()


def find_designs(
    experiment: Experiment, options: GenerateOptions, budget: Budget, table: HRF | None = None
) -> list[Outcome]:
    """A design for each subject, no two alike. The first doesn't depend on how many follow."""
    trials, isi = experiment.trials, experiment.isi if experiment.is_bare else None
    kinds = trials.kinds | trials.part_of
    criterion = build_criterion(
        options,
        trials.regressors,
        tr=experiment.tr,
        isi=isi,
        shifts=experiment.shifts,
        table=table,
        kinds=kinds,
    )
    if reason := criterion.shortage(experiment.frame_times):
        raise InputError(reason)
    n_subjects = options.subjects or 1
    rng = np.random.default_rng([options.seed, 2])
    outcomes: list[Outcome] = []
    taken: set[frozenset[bytes]] = set()
    with budget:
        _calibrate(criterion, experiment, experiment.random(rng), budget)
        for subject in range(n_subjects):
            seed = int(rng.integers(2**31)) if subject else options.seed
            with budget.portion(1 / (n_subjects - subject)):
                outcome = _find(experiment, criterion, replace(options, seed=seed), budget)
            if distinct_runs(outcome.design) in taken:
                outcome = _another(experiment, outcome, taken, options, rng)
            taken.add(distinct_runs(outcome.design))
            outcomes.append(outcome)
        if criterion.relative and not experiment.is_bare and not budget.stopped:
            outcomes = [_rescored(experiment, options, outcome, budget) for outcome in outcomes]
    for outcome in outcomes:
        if outcome.score.reason and options.sequence == "optimal" and not budget.stopped:
            raise InputError(f"No design was found that can be analysed. {outcome.score.reason}")
        if outcome.score.reason:
            note(f"The design scores 0. {outcome.score.reason}")
    if budget.stopped:
        note(
            f"The search was cut short ({budget.stopped}). This is the best design so far, and "
            "the seed alone will not give it again."
        )
    return outcomes


def _calibrate(
    criterion: Criterion, experiment: Experiment, design: Design, budget: Budget
) -> None:
    """Find a relative criterion's references on the slots that ``evaluate`` would use."""
    if criterion.relative:
        layout = SlotLayout.covering(experiment.runs(design), criterion.conditions, criterion.isi)
        calibrate(criterion, _layout(experiment) if experiment.shifts else layout, budget)


def _layout(experiment: Experiment) -> SlotLayout:
    plan = experiment.plans[0]
    return SlotLayout(
        plan.n_entries,
        experiment.isi or 0.0,
        experiment.tr,
        len(experiment.plans),
        tuple(experiment.trials.durations[1:, 0] / SECOND),
        experiment.shifts,
        float(plan.schedules[0].pauses[0] / SECOND),
        plan.n_scans,
    )


def _find(
    experiment: Experiment, criterion: Criterion, options: GenerateOptions, budget: Budget
) -> Outcome:
    rng, plans = np.random.default_rng(options.seed), experiment.plans
    if options.sequence != "optimal":
        design = classical_design(experiment, options.sequence, rng, options.block_length)
        if not experiment.allows(design):
            raise InputError(
                f"The {options.sequence} sequence of {plans[0].n_entries} slots or trials lacks a "
                "condition, or breaks a rule on order or spacing. Lengthen it, drop those rules, "
                "or use --sequence random or optimal."
            )
        if (distinct := len(distinct_runs(design))) < len(plans):
            raise InputError(
                f"{len(plans)} runs were asked for, but only {distinct} of their "
                f"{options.sequence} sequences differ. Lower --runs, or try another --seed."
            )
        return Outcome(design, criterion.score(experiment.runs(design)), criterion)
    if experiment.is_bare and not (options.draft or options.has_many_conditions):
        layout, rules = _layout(experiment), plans[0].schedules[0].rules
        slots = search_slots(criterion, layout, options, rules=rules, budget=budget)
        design = tuple(experiment.timed(plans[0], row, rng) for row in slots.design[: len(plans)])
        score, history = slots.score, slots.history
    else:
        space = DraftSpace(experiment) if options.draft else TimelineSpace(experiment)
        chains = min(options.chains, space.most_chains(criterion.plan, options.effort))
        timeline = anneal(criterion, space, replace(options, chains=chains), budget)
        design, score, history = timeline.design, timeline.score, timeline.history
    return Outcome(design, score, criterion, tuple((n, value) for _, n, value in history))


def _another(
    experiment: Experiment,
    outcome: Outcome,
    taken: set[frozenset[bytes]],
    options: GenerateOptions,
    rng: np.random.Generator,
) -> Outcome:
    """The best of some designs near one that an earlier subject already has."""
    plans, found = experiment.plans, list[Outcome]()
    for attempt in range(_TRIES_FOR_A_NEW_DESIGN):
        if options.sequence != "optimal":
            design = classical_design(experiment, options.sequence, rng, options.block_length)
            relabel = np.r_[0, 1 + rng.permutation(len(experiment.trials.conditions))]
            if experiment.is_bare:
                design = tuple(experiment.timed(plans[0], relabel[r.codes], rng) for r in design)
        elif 2 * attempt < _TRIES_FOR_A_NEW_DESIGN:
            design = _with_a_swap(outcome.design, rng)
        else:
            design = experiment.random(rng)
        key = distinct_runs(design)
        if key not in taken and len(key) == len(plans):
            if experiment.allows(design):
                score = outcome.criterion.score(experiment.runs(design))
                found.append(replace(outcome, design=design, score=score))
            if len(found) == _NEIGHBOURS:
                break
    if not found:
        raise InputError(
            f"{options.subjects} subjects were asked for, but these rules gave only {len(taken)} "
            "distinct set(s) of runs; lower --subjects, add trials or loosen a rule."
        )
    weight = experiment.extras.balancing[1]

    def goal(one: Outcome) -> float:
        balances = (experiment.balance((run,)) ** weight for run in one.design)
        return sum(one.score.value ** (1 - weight) * balance for balance in balances)

    return max(found, key=goal)


def _with_a_swap(design: Design, rng: np.random.Generator) -> Design:
    """Two trials of one run, and of one block, change places."""
    k = int(rng.integers(len(design)))
    run = copy.deepcopy(design[k])
    pair = rng.integers(len(run.codes), size=2)
    if EDGE not in run.codes[pair.min() : pair.max() + 1]:
        for rows in (run.codes, run.entries, run.gaps[:, 1:]):
            rows[pair] = rows[pair[::-1]]
    return (*design[:k], run, *design[k + 1 :])


def _rescored(
    experiment: Experiment, options: GenerateOptions, outcome: Outcome, budget: Budget
) -> Outcome:
    """Score against the references that these very events are given when they are evaluated."""
    criterion = outcome.criterion.related(type(outcome.criterion), options)
    _calibrate(criterion, experiment, outcome.design, budget)
    score = criterion.score(experiment.runs(outcome.design))
    return replace(outcome, score=score, criterion=criterion)
