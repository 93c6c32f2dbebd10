"""Rare trials: refuse rules that can't be met, and find a first run that meets them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import InputError, quoted
from ...model.events import check_conditions
from ...options.sequences import GenerateOptions
from .designs import Experiment, RunPlan, RunSequence
from .gaps import SECOND, microseconds
from .moves import Extras
from .schedules import Schedule
from .trials import Trials

_UNLIMITED = 2**50
#: Moves, and sweeps at the least, that the search for a first run may take.
_MOST_MOVES, _FEWEST_SWEEPS = 3_000_000, 2000
_SWEEPS_A_ROUND = 100


def plan_extras(options: GenerateOptions, trials: Trials, schedules: Sequence[Schedule]) -> Extras:
    """The blocks, values, spacing and counterbalancing that moves must know of."""
    check_conditions(options.rare, trials.conditions, "the experiment, for --rare")
    counts, times = options.rare_trials_apart or (0,), options.rare_seconds_apart or (0,)
    return Extras(
        n_kinds=len(trials.blocks),
        modulated=bool(trials.scalings),
        rare=np.array([False, *(name in options.rare for name in trials.conditions)]),
        spaced=bool(options.rare),
        not_first=options.rare_not_first,
        trials_apart=(counts[0], (*counts, _UNLIMITED)[1]),
        time_apart=(microseconds(times[0]), (*map(microseconds, times), _UNLIMITED)[1]),
        usual_step=max(schedules[0].busy / schedules[0].rules.n_slots, 1.0),
        balancing=schedules[0].rules.balancing,
    )


def with_examples(experiment: Experiment, options: GenerateOptions) -> Experiment:
    """The experiment with a run for each plan that keeps every rule."""
    rng, runs = np.random.default_rng(0), list[RunSequence]()
    for number, plan in enumerate(experiment.plans, start=1):
        where = f"Run {number}: " * (not experiment.is_uniform)
        for schedule in plan.schedules:
            noun = "block" if plan.edges else "run"
            if conflict := _conflict(experiment, schedule, noun):
                raise InputError(f"{where}{conflict}.")
        if (run := _search(experiment, plan, rng)) is None:
            rare = np.array(plan.counts) @ experiment.extras.rare[1:]
            raise InputError(
                f"{where}No order of {rare} rare trials among {sum(plan.counts or ())} was found "
                f"with {_stated(options)}; loosen one of these or change the counts."
            )
        runs.append(run)
    return replace(experiment, examples=tuple(runs))


def _stated(options: GenerateOptions) -> str:
    names = ("rare_trials_apart", "rare_seconds_apart", "rare_not_first", "max_repeats", "forbid")
    given = {name: np.ravel(getattr(options, name)) for name in names if getattr(options, name)}
    return ", ".join(
        " ".join(["--" + name.replace("_", "-"), *map(str, values)])
        for name, values in given.items()
    )


def _conflict(experiment: Experiment, schedule: Schedule, noun: str) -> str | None:
    """The numbers that rule out every order, where plain sums show that."""
    extras, counts = experiment.extras, np.array(schedule.rules.counts)
    k = int(counts @ extras.rare[schedule.codes[1:]])
    others, first = int(counts.sum()) - k, extras.not_first
    fewest, most = extras.trials_apart
    if k == 0:
        return None
    rare, after = (
        f"{k} rare trial(s) in a {noun}",
        f" and none among the first {first}" * (first > 0),
    )
    if (needed := first + (k - 1) * fewest) > others:
        return (
            f"{rare}, with at least {fewest} other trials between them{after}, need {needed} other "
            f"trials, but there are {others}; lower --rare-trials-apart or change the counts"
        )
    if (room := first + (k + 1) * most) < others:
        return (
            f"{rare}, with at most {most} other trials between, before and after them{after}, "
            f"leave room for {room} other trials, but there are {others}; raise "
            "--rare-trials-apart or change the counts"
        )
    common = schedule.codes[1:][~extras.rare[schedule.codes[1:]]]
    limit, row = experiment.timing.rules[common, 0], max(first, fewest * (k > 1))
    if len(common) == 1 and limit[0] < row:
        return (
            f"{rare} need {row} trials of {quoted(experiment.trials.conditions[common[0] - 1])} in "
            f"a row before or between them, but --max-repeats or --forbid allows {limit[0]}"
        )
    return _conflict_in_time(experiment, schedule, k, rare, after)


def _conflict_in_time(
    experiment: Experiment, schedule: Schedule, k: int, rare: str, after: str
) -> str | None:
    """The same for the seconds between ``k`` rare trials, with the words that describe those."""
    extras, first = experiment.extras, experiment.extras.not_first
    (fewest, most), (shortest, longest) = extras.trials_apart, extras.time_apart
    # The least and the most time from one trial's onset to the next, and from first to last.
    isi, limits = experiment.timing.isi, [(j.low, j.high) for j in schedule.jitters if j]
    lengths = np.vstack([*schedule.variants.values()]).clip(0).sum(axis=1)
    pause = int(schedule.pauses[1:].max(initial=0))
    whole = schedule.busy - int(schedule.pauses[0])
    if isi:
        empty = schedule.rules.n_slots - sum(schedule.rules.counts or ())
        step, stride, span = (
            isi,
            isi * (1 + empty) + pause,
            (whole - isi * (1 + empty), whole - isi),
        )
    else:
        inner = sum(high for _, high in limits[1:])
        step = int(lengths.min()) + limits[0][0]
        stride = int(lengths.max()) + inner + max(limits[0][1], pause)
        span = (whole - int(lengths.max()) - inner, whole - int(lengths.min()))
    low, high = f"{shortest / SECOND:g} s", f"{longest / SECOND:g} s"
    if (needed := first * step + (k - 1) * shortest) > span[1]:
        return (
            f"{rare}, at least {low} apart{after}, need {needed / SECOND:g} s, but the trials span "
            f"{span[1] / SECOND:g} s; lower --rare-seconds-apart or change the counts"
        )
    if (room := max(first - 1, 0) * stride + (k + 1) * longest) < span[0]:
        return (
            f"{rare}, at most {high} from each other and from the ends, cover {room / SECOND:g} s, "
            f"but the trials span {span[0] / SECOND:g} s; raise --rare-seconds-apart or add some"
        )
    if k > 1 and (fewest + 1) * step > longest:
        return (
            f"With {fewest} trials between them, rare trials are at least "
            f"{(fewest + 1) * step / SECOND:g} s apart, but --rare-seconds-apart allows {high}"
        )
    if k > 1 and (most + 1) * stride < shortest:
        return (
            f"With {most} trials between them, rare trials are at most "
            f"{(most + 1) * stride / SECOND:g} s apart, but --rare-seconds-apart asks for {low}"
        )
    steps = [time for j in schedule.jitters if j for time in (j.low, j.step * (j.low < j.high))]
    grid = math.gcd(pause, *([isi] if isi else [*steps, *lengths.tolist()])) or 1
    if k > 1 and longest // grid * grid < shortest:
        return f"Trials start on a grid of {grid / SECOND:g} s, so no two are {low} to {high} apart"
    return None


def _search(experiment: Experiment, plan: RunPlan, rng: np.random.Generator) -> RunSequence | None:
    """Stir a run that keeps the order rules until it is spaced too, at times letting it slip."""
    order = plan.order(rng)
    if not experiment.timing.rules[0, 0]:
        for _, span in plan.stretches(order):
            order[span] = _evenly(order[span], experiment.extras)
    run = experiment.timed(plan, order, rng)
    for turn in range(max(_MOST_MOVES // len(order), _FEWEST_SWEEPS) // _SWEEPS_A_ROUND):
        if experiment.misspacing(run) == 0:
            return run
        if turn % 4 == 3:
            run = experiment.stirred(run, _SWEEPS_A_ROUND // 10, 0.3, rng)
        run = experiment.stirred(run, _SWEEPS_A_ROUND, 0.0, rng)
    return None


def _evenly(codes: np.ndarray, extras: Extras) -> np.ndarray:
    """The same codes with the rare trials spread as evenly as the rules on trials allow."""
    trials = codes[codes > 0]
    rare, others = trials[extras.rare[trials]], trials[~extras.rare[trials]]
    if len(rare):
        free, (fewest, most) = len(others) - extras.not_first, extras.trials_apart
        n = len(rare) - 1
        inner = max(min(max(free * n // (n + 1), fewest * n), most * n), free - 2 * most)
        before = extras.not_first + (free - inner) // 2 + np.linspace(0, inner, len(rare)).round()
        codes[codes > 0] = np.insert(others, before.astype(np.int64), rare)
    return codes
