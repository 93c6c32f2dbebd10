"""From a request to an experiment; a request that can't be met is refused with its numbers."""

import math
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, listing, note, quoted
from ...model.arrays import IntArray
from ...model.events import check_conditions
from ...options.sequences import GenerateOptions, RuleOptions
from ..rules.order import MAX_CONDITIONS, MAX_SLOTS, Rules
from .designs import Experiment, Trials
from .gaps import SECOND, Jitter, microseconds

MAX_SCANS = 200_000
#: Slots or trials, times parts, runs and subjects.
MAX_TOTAL_EVENTS = 5_000_000
#: Seconds of scanning after the last event when nothing else sets a jittered run's end.
DEFAULT_LEAD_OUT = 12.0
_LONGEST_USUAL_RUN = 7200


class _Schedule(NamedTuple):
    n_slots: int
    counts: tuple[int, ...] | None
    #: Of the run, in microseconds.
    length: int
    jitter: Jitter | None = None


def plan_experiment(options: GenerateOptions) -> Experiment:
    """Resolve counts, gaps and the run's length."""
    trials = _trials(options)
    inner = [
        Jitter.of(p.gap, p.gap_mean, p.gap_spread, options.time_step, f"gaps before {p.name}")
        for p in options.parts[1:]
    ]
    plan = _slots if options.isi is not None else _jittered
    n_slots, counts, length, jitter = plan(options, trials, inner)
    n_scans = options.n_scans or math.ceil(length / SECOND / options.tr - 1e-9)
    if not 2 <= n_scans <= MAX_SCANS:
        raise InputError(
            f"A run of {length / SECOND:g} s at TR {options.tr:g} s has {n_scans:,} scan(s), but "
            f"needs 2 to {MAX_SCANS:,}. Times are in seconds."
        )
    if length > _LONGEST_USUAL_RUN * SECOND:
        note(f"A run lasts {length / SECOND / 3600:.1f} hours. Are all times in seconds?")
    total = n_slots * (len(inner) + 1) * options.runs * (options.subjects or 1)
    if total > MAX_TOTAL_EVENTS:
        raise InputError(f"{total:,} events in all is past the limit of {MAX_TOTAL_EVENTS:,}.")
    if options.breaks >= n_slots:
        raise InputError(f"{options.breaks} breaks don't fit between {n_slots} trials or slots.")
    rules = replace(
        order_rules(options, trials.conditions, n_slots, counts),
        counterbalance=options.counterbalance,
        counterbalance_weight=options.counterbalance_weight,
    )

    paused = np.arange(options.breaks + 1) * n_slots // (options.breaks + 1)
    pauses = np.zeros(n_slots, dtype=np.int64)
    pauses[paused] = microseconds(options.break_duration)
    pauses[0] = microseconds(options.lead_in)
    jittered = np.full(n_slots, jitter is not None)
    jittered[paused] = False
    between = jitter.values(int(jittered.sum())) if jitter else np.zeros(0, dtype=np.int64)
    within = [j.values(n) for j, n in zip(inner, _inner_counts(trials, counts), strict=True)]
    return Experiment(
        trials=trials,
        rules=rules,
        tr=options.tr,
        n_scans=n_scans,
        n_runs=1 if options.run_shifts else options.runs,
        isi=options.isi,
        pauses=pauses,
        jittered=jittered,
        jitters=(jitter, *inner),
        pools=(between, *within),
        shifts=options.run_shifts,
    )


def order_rules(
    options: RuleOptions,
    conditions: tuple[str, ...],
    n_slots: int,
    counts: Sequence[int] | None,
    known: Sequence[str] = (),
) -> Rules:
    """The hard rules that ``options`` state; they may also name ``known`` conditions not here."""
    pairs = [_transition(text, known or conditions) for text in options.forbid]
    code = {name: index for index, name in enumerate(conditions, start=1)}
    return Rules(
        len(conditions),
        n_slots,
        counts=None if counts is None else tuple(counts),
        max_repeats=options.max_repeats,
        forbidden=tuple((code[a], code[b]) for a, b in pairs if a in code and b in code),
        names=conditions,
    )


def _transition(text: str, conditions: Sequence[str]) -> tuple[str, str]:
    """Read ``A:B``. A name may itself hold a colon, so every split is tried."""
    text = unicodedata.normalize("NFC", text)
    splits = [(text[:at].strip(), text[at + 1 :].strip()) for at, c in enumerate(text) if c == ":"]
    known = [pair for pair in splits if set(pair) <= set(conditions)]
    if len(known) != 1:
        raise InputError(
            f"--forbid {quoted(text)} must name two conditions as BEFORE:AFTER. "
            f"Conditions found: {listing(conditions)}."
        )
    return known[0]


def one_each(values: Sequence[float], n: int, what: str, of: str = "conditions") -> list[Any]:
    """``n`` values, from as many or from one for all."""
    if len(values) not in (1, n):
        raise InputError(
            f"{what} has {len(values)} values for {n} {of}; give one for all, or one each."
        )
    return list(values) * (n // len(values))


def _trials(options: GenerateOptions) -> Trials:
    conditions = options.conditions
    shape = (len(conditions) + 1, max(len(options.parts), 1))
    columns, durations = np.full(shape, -1, dtype=np.int64), np.zeros(shape, dtype=np.int64)
    names: list[str] = []
    if not options.parts:
        names = list(conditions)
        columns[1:, 0] = range(len(names))
        durations[1:, 0] = [
            microseconds(d) for d in one_each(options.duration, len(names), "--duration")
        ]
    for index, part in enumerate(options.parts):
        own = part.conditions or conditions
        check_conditions(own, conditions, f"the experiment, for part {quoted(part.name)}")
        if index == 0 and set(own) != set(conditions):
            raise InputError(f"Every condition needs the first part, {quoted(part.name)}.")
        lengths = one_each(part.duration, len(own), f"The duration of part {quoted(part.name)}")
        for condition, length in zip(own, lengths, strict=True):
            if not part.shared or condition == own[0]:
                names.append(part.name if part.shared else f"{condition}_{part.name}")
            code = conditions.index(condition) + 1
            columns[code, index], durations[code, index] = len(names) - 1, microseconds(length)
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"Two parts would both be called {quoted(twice)}; rename one.")
    if len(names) > MAX_CONDITIONS:
        raise InputError(f"{len(names)} kinds of event is past the limit of {MAX_CONDITIONS}.")
    parts = tuple(part.name for part in options.parts)
    return Trials(conditions, parts, tuple(names), columns, durations)


def _shares(options: GenerateOptions) -> np.ndarray:
    weights = np.array(
        one_each(options.proportions or (1.0,), len(options.conditions), "--proportions")
    )
    return weights / weights.sum()


def _share_out(options: GenerateOptions, n_trials: int) -> tuple[int, ...]:
    """Whole counts nearest to the proportions, by largest remainder."""
    exact = _shares(options) * n_trials
    counts = np.floor(exact + 1e-9).astype(np.int64)
    counts[np.argsort(counts - exact, kind="stable")[: n_trials - counts.sum()]] += 1
    if counts.min() < 1:
        raise InputError(
            f"{n_trials} trial(s) in a run leave none for "
            f"{quoted(options.conditions[counts.argmin()])}; add trials or lengthen the run."
        )
    if not np.allclose(counts, exact):
        note(f"{n_trials} trials don't divide exactly; the counts are {counts.tolist()}.")
    return tuple(counts.tolist())


def _stated_counts(options: GenerateOptions) -> tuple[int, ...] | None:
    if not options.counts:
        return _share_out(options, options.trials) if options.trials else None
    counts = tuple(one_each(options.counts, len(options.conditions), "--counts"))
    if options.trials not in (None, sum(counts)):
        raise InputError(f"--counts add up to {sum(counts)}, but --trials is {options.trials}.")
    return counts


def _stated_length(options: GenerateOptions) -> int | None:
    if options.n_scans is not None:
        return microseconds(options.n_scans * options.tr)
    return None if options.run_length is None else microseconds(options.run_length)


def _inner_counts(trials: Trials, counts: Sequence[int] | None) -> list[int]:
    """How many trials have each part after the first."""
    return [] if counts is None else (np.array(counts) @ (trials.columns[1:, 1:] >= 0)).tolist()


def _pauses(options: GenerateOptions) -> int:
    return microseconds(options.lead_in) + options.breaks * microseconds(options.break_duration)


def _trial_lengths(trials: Trials, inner_gaps: Sequence[float]) -> IntArray:
    gaps = (trials.columns[1:, 1:] >= 0) @ np.array(inner_gaps, dtype=np.int64)
    return trials.durations[1:].sum(axis=1) + gaps


def _slots(options: GenerateOptions, trials: Trials, inner: list[Jitter]) -> _Schedule:
    isi, length = microseconds(options.isi or 0), _stated_length(options)
    longest = int(_trial_lengths(trials, [jitter.high for jitter in inner]).max())
    if longest > isi:
        raise InputError(
            f"A trial lasts up to {longest / SECOND:g} s, but slots are {options.isi:g} s apart; "
            "raise --isi, or use --gap."
        )
    rest = _pauses(options) + microseconds(options.lead_out or 0)
    # An impulse must start before the run ends.
    last = max(longest, 1) + microseconds(max(options.run_shifts, default=0))
    counts, n_slots = _stated_counts(options), options.slots
    if n_slots is None and length is not None:
        n_slots = max((length - rest - max(last - isi, 0)) // isi, sum(counts or [1]))
    if n_slots is None:
        if counts is None:
            raise InputError("Say how long a run is: --slots, --run-length, --n-scans or --counts.")
        n_slots = sum(counts)
    needed = rest + (n_slots - 1) * isi + last
    if length is not None and needed > length:
        raise InputError(
            f"{n_slots} slots of {options.isi:g} s and {rest / SECOND:g} s of set rest need "
            f"{max(needed, rest + n_slots * isi) / SECOND:g} s, but the run is "
            f"{length / SECOND:g} s; use fewer slots or trials, or a longer run."
        )
    if counts is None and options.proportions:
        filled = min(
            sum(one_each(options.proportions, len(trials.conditions), "--proportions")), 1.0
        )
        counts = _share_out(options, round(filled * n_slots))
    if counts is None and (options.parts or options.breaks):
        q = len(trials.conditions)
        counts = (max(n_slots // (q + 1), 1),) * q
        note(
            f"With parts or breaks the counts are fixed: {counts[0]} each, unless --counts is set."
        )
    return _Schedule(n_slots, counts, length or max(needed, rest + n_slots * isi))


def _jittered(options: GenerateOptions, trials: Trials, inner: list[Jitter]) -> _Schedule:
    jitter = Jitter.of(options.gap, options.gap_mean, options.gap_spread, options.time_step, "gaps")
    length, stated = _stated_length(options), _stated_counts(options)
    lead_out = options.lead_out
    if lead_out is None:
        lead_out = DEFAULT_LEAD_OUT if length is None else 0.0
    # An impulse must start before the run ends.
    ends_on_impulse = (trials.durations[trials.columns >= 0] == 0).any()
    rest = _pauses(options) + max(microseconds(lead_out), int(ends_on_impulse))

    counts = stated or _counts_that_fit(options, trials, inner, jitter, rest)
    n_trials = sum(counts)
    n_gaps = max(n_trials - 1 - options.breaks, 0)
    busy = int(np.array(counts) @ trials.durations[1:].sum(axis=1)) + sum(
        j.total(n) for j, n in zip(inner, _inner_counts(trials, counts), strict=True)
    )
    if length is None:
        return _Schedule(n_trials, counts, rest + busy + jitter.total(n_gaps), jitter)

    room = length - rest - busy
    facts = f"{n_trials} trials ({busy / SECOND:g} s), {rest / SECOND:.5g} s of set rest and"
    facts = facts.replace(", 1e-06 s of set rest", "").replace(", 0 s of set rest", "")
    least = n_gaps * jitter.low if options.gap_mean is None else jitter.total(n_gaps)
    if least > room:
        size = "at least" if options.gap_mean is None else "on average"
        raise InputError(
            f"{facts} {n_gaps} gaps of {size} {options.gap_mean or options.gap[0]:g} s need "
            f"{'more than ' if least == room + 1 else ''}{(rest + busy + least) / SECOND:g} s, but "
            f"the run is {length / SECOND:g} s; use fewer trials, shorter gaps or a longer run."
        )
    if stated and room > (n_gaps + 1) * jitter.high + microseconds(options.tr):
        filled = rest + busy + n_gaps * jitter.high
        raise InputError(
            f"{facts} {n_gaps} gaps of at most {jitter.high / SECOND:g} s fill only "
            f"{filled / SECOND:g} s of a {length / SECOND:g} s run; add trials, allow longer "
            "gaps, shorten the run or lengthen --lead-out."
        )
    if options.gap_mean is None and n_gaps and (stated or jitter.total(n_gaps) > room):
        # Without a stated lead-out, the last trial too is followed by a usual gap.
        mean = min(max(room / (n_gaps + (options.lead_out is None)), jitter.low), jitter.high)
        steps = int(n_gaps * (mean - jitter.low) + 1e-6) // jitter.step
        jitter = replace(jitter, mean=jitter.low + steps * jitter.step / n_gaps)
    spare = room - jitter.total(n_gaps)
    if spare > jitter.high + microseconds(options.tr):
        note(f"The trials and gaps leave {spare / SECOND:g} s spare, which lengthens the lead-out.")
    return _Schedule(n_trials, counts, length, jitter)


def _counts_that_fit(
    options: GenerateOptions, trials: Trials, inner: list[Jitter], jitter: Jitter, rest: int
) -> tuple[int, ...]:
    length = _stated_length(options)
    if length is None:
        raise InputError("Say how long a run is: --counts, --trials, --run-length or --n-scans.")
    lengths = _trial_lengths(trials, [math.ceil(j.mean) for j in inner])
    each = _shares(options) @ lengths + jitter.mean
    if each * MAX_SLOTS < length - rest:
        raise InputError(f"Such short trials would be more than the limit of {MAX_SLOTS:,} a run.")
    # Rounding the counts can lengthen the run by up to one trial of each condition.
    slack = np.ptp(lengths) * len(lengths) if options.proportions else 0
    n_trials = max(int((length - rest - slack + options.breaks * jitter.mean) / max(each, 1)), 0)
    return _share_out(options, n_trials - (0 if options.proportions else n_trials % len(lengths)))
