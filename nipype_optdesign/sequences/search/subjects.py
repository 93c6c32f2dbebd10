"""Find each subject's design, by the search that suits the experiment."""

from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError, note
from ...options.sequences import GenerateOptions
from ..criteria import build_criterion
from ..criteria.criterion import Criterion, Score
from ..experiment.classical import classical_design
from ..experiment.designs import Design, Experiment
from ..experiment.gaps import SECOND
from ..layout import SlotLayout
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


def find_designs(experiment: Experiment, options: GenerateOptions, budget: Budget) -> list[Outcome]:
    """A design for each subject, no two alike. The first doesn't depend on how many follow."""
    criterion = _criterion(experiment, options)
    n_runs = len(experiment.shifts) or experiment.n_runs
    if reason := criterion.shortage([experiment.frame_times] * n_runs):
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
            if outcome.design.key() in taken:
                outcome = _another(experiment, outcome, taken, options, rng)
            taken.add(outcome.design.key())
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


def _criterion(experiment: Experiment, options: GenerateOptions) -> Criterion:
    isi = experiment.isi if experiment.is_bare else None
    names = experiment.trials.regressors
    return build_criterion(options, names, tr=experiment.tr, isi=isi, shifts=experiment.shifts)


def _calibrate(
    criterion: Criterion, experiment: Experiment, design: Design, budget: Budget
) -> None:
    """Find a relative criterion's references on the slots that ``evaluate`` would use."""
    if criterion.relative:
        layout = SlotLayout.covering(experiment.runs(design), criterion.conditions, criterion.isi)
        calibrate(criterion, _layout(experiment) if experiment.shifts else layout, budget)


def _layout(experiment: Experiment) -> SlotLayout:
    return SlotLayout(
        experiment.rules.n_slots,
        experiment.isi or 0.0,
        experiment.tr,
        experiment.n_runs,
        tuple(experiment.trials.durations[1:, 0] / SECOND),
        experiment.shifts,
        float(experiment.pauses[0] / SECOND),
        experiment.n_scans,
    )


def _find(
    experiment: Experiment, criterion: Criterion, options: GenerateOptions, budget: Budget
) -> Outcome:
    rng = np.random.default_rng(options.seed)
    if options.sequence != "optimal":
        design = classical_design(experiment, options.sequence, rng, options.block_length)
        if not all(map(experiment.rules.allows, design.codes)):
            raise InputError(
                f"The {options.sequence} sequence of {experiment.rules.n_slots} slots or trials "
                "lacks a condition, or breaks --max-repeats or --forbid. Lengthen it, drop those "
                "rules, or use --sequence random or optimal."
            )
        if (distinct := len(design.key())) < experiment.n_runs:
            raise InputError(
                f"{experiment.n_runs} runs were asked for, but only {distinct} of their "
                f"{options.sequence} sequences differ. Lower --runs, or try another --seed."
            )
        return Outcome(design, criterion.score(experiment.runs(design)), criterion)
    if experiment.is_bare and not options.draft:
        layout = _layout(experiment)
        slots = search_slots(criterion, layout, options, rules=experiment.rules, budget=budget)
        design = experiment.timed(slots.design[: experiment.n_runs], rng)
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
    rules, found = experiment.rules, list[Outcome]()
    for attempt in range(_TRIES_FOR_A_NEW_DESIGN):
        design = Design(outcome.design.codes.copy(), outcome.design.gaps.copy())
        if options.sequence != "optimal":
            design = classical_design(experiment, options.sequence, rng, options.block_length)
            relabel = np.r_[0, 1 + rng.permutation(rules.n_conditions)]
            design = experiment.timed(relabel[design.codes], rng) if experiment.is_bare else design
        elif 2 * attempt < _TRIES_FOR_A_NEW_DESIGN:
            run, pair = rng.integers(experiment.n_runs), rng.integers(rules.n_slots, size=2)
            design.codes[run, pair] = design.codes[run, pair[::-1]]
            design.gaps[run, pair, 1:] = design.gaps[run, pair[::-1], 1:]
        else:
            design = experiment.random(rng)
        key = design.key()
        if key not in taken and len(key) == experiment.n_runs:
            if all(map(rules.allows, design.codes)):
                score = outcome.criterion.score(experiment.runs(design))
                found.append(replace(outcome, design=design, score=score))
            if len(found) == _NEIGHBOURS:
                break
    if not found:
        raise InputError(
            f"{options.subjects} subjects were asked for, but these rules gave only {len(taken)} "
            "distinct set(s) of runs; lower --subjects, add trials or loosen a rule."
        )
    return max(found, key=lambda o: sum(rules.goal(o.score.value, c) for c in o.design.codes))


def _rescored(
    experiment: Experiment, options: GenerateOptions, outcome: Outcome, budget: Budget
) -> Outcome:
    """Score against the references that these very events are given when they are evaluated."""
    criterion = _criterion(experiment, options)
    _calibrate(criterion, experiment, outcome.design, budget)
    score = criterion.score(experiment.runs(outcome.design))
    return replace(outcome, score=score, criterion=criterion)
