"""The counts and gaps of one run or block. What doesn't fit is refused with its numbers."""

import math
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...errors import InputError, listing, note, quoted
from ...model.arrays import BoolArray, FloatArray, IntArray
from ...options.sequences import GenerateOptions, RuleOptions
from ..rules.order import MAX_SLOTS, Rules
from .gaps import SECOND, Jitter, microseconds
from .trials import Trials, one_each
from .variants import ABSENT

#: Seconds of scanning after the last event when nothing else sets a jittered run's end.
DEFAULT_LEAD_OUT = 12.0


class Request(NamedTuple):
    """What is stated of one run or block, in microseconds. None is left to be worked out."""

    #: The codes of the conditions that it holds.
    codes: tuple[int, ...]
    counts: tuple[int, ...] | None
    length: int | None
    slots: int | None = None
    lead_in: int = 0
    lead_out: int | None = None
    noun: str = "run"


@dataclass(frozen=True, eq=False)
class Schedule:
    """The trials of one run or block, and the rest between them, in microseconds."""

    #: The experiment's code for each of the codes of ``rules``.
    codes: IntArray
    rules: Rules
    length: int
    #: For each trial, the lead-in or break before it.
    pauses: IntArray
    #: Which trials follow a jittered gap instead.
    jittered: BoolArray
    #: For each part, the gaps before it; the first part's are those between trials.
    jitters: tuple[Jitter | None, ...]
    #: The values of those gaps.
    pools: tuple[IntArray, ...]
    #: From the start to the end of the last trial or slot.
    busy: int
    #: For each condition, its trials' durations (trials, parts), unless the search counts them.
    variants: dict[int, IntArray]

    def order(self, rng: np.random.Generator) -> IntArray:
        """A random order that obeys the rules."""
        return self.codes[self.rules.random(rng)]

    def allows(self, codes: IntArray) -> bool:
        """Whether an order does."""
        known = np.isin(codes, self.codes).all()
        return bool(known) and self.rules.allows(np.searchsorted(self.codes, codes))


def plan_schedule(options: GenerateOptions, trials: Trials, request: Request) -> Schedule:
    """Resolve counts, gaps and length."""
    planner = _Planner(options, trials, request)
    n_slots, counts, length, jitter = planner.slots() if options.isi else planner.jittered()
    if options.breaks >= n_slots:
        raise InputError(f"{options.breaks} breaks don't fit between {n_slots} trials or slots.")
    if counts and len(counts) == 1 < len(trials.conditions):
        # Rest ends a repeat only in an experiment with a single condition.
        order_rules(options, planner.names, counts[0], counts, trials.conditions)
    for code, count, name in zip(request.codes, counts or (), planner.names, strict=False):
        trials.variation.check_shares(options.parts, code, count, name, request.noun)
    rules = replace(
        order_rules(options, planner.names, n_slots, counts, trials.conditions),
        counterbalance=options.counterbalance,
        counterbalance_weight=options.counterbalance_weight,
    )
    paused = np.arange(options.breaks + 1) * n_slots // (options.breaks + 1)
    pauses = np.zeros(n_slots, dtype=np.int64)
    pauses[paused] = microseconds(options.break_duration)
    pauses[0] = request.lead_in
    jittered = np.full(n_slots, jitter is not None)
    jittered[paused] = False
    between = jitter.values(int(jittered.sum())) if jitter else np.zeros(0, dtype=np.int64)
    within = [j.values(n) for j, n in zip(planner.inner, planner.having(counts), strict=True)]
    busy = int(pauses.sum() + between.sum())
    busy += planner.busy(counts or ()) if jitter else n_slots * microseconds(options.isi or 0)
    codes, jitters = np.array([0, *request.codes]), (jitter, *planner.inner)
    pools, variants = (between, *within), planner.variants(counts or ())
    return Schedule(codes, rules, length, pauses, jittered, jitters, pools, busy, variants)


def order_rules(
    options: RuleOptions,
    conditions: tuple[str, ...],
    n_slots: int,
    counts: Sequence[int] | None,
    known: Sequence[str],
) -> Rules:
    """The hard rules that ``options`` state, for some of the ``known`` conditions."""
    return Rules(
        len(conditions),
        n_slots,
        counts=None if counts is None else tuple(counts),
        max_repeats=options.max_repeats,
        forbidden=forbidden_pairs(options, conditions, known),
        names=conditions,
    )


def forbidden_pairs(
    options: RuleOptions, conditions: Sequence[str], known: Sequence[str]
) -> tuple[tuple[int, int], ...]:
    """The forbidden transitions between ``conditions``, as their codes."""
    pairs = [_transition(text, known) for text in options.forbid]
    code = {name: index for index, name in enumerate(conditions, start=1)}
    return tuple((code[a], code[b]) for a, b in pairs if a in code and b in code)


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


def _proportions(options: GenerateOptions) -> FloatArray:
    given = options.proportions or (1.0,)
    return np.array(one_each(given, len(options.conditions), "--proportions"))


def share_out(options: GenerateOptions, n_trials: int, request: Request) -> tuple[int, ...]:
    """Whole counts nearest to the proportions, by largest remainder."""
    weights = _proportions(options)[np.array(request.codes) - 1]
    exact = weights / weights.sum() * n_trials
    counts = np.floor(exact + 1e-9).astype(np.int64)
    counts[np.argsort(counts - exact, kind="stable")[: n_trials - counts.sum()]] += 1
    if counts.min() < 1:
        name = options.conditions[request.codes[counts.argmin()] - 1]
        raise InputError(
            f"{n_trials} trial(s) in a {request.noun} leave none for {quoted(name)}; add trials "
            f"or lengthen the {request.noun}."
        )
    if not np.allclose(counts, exact):
        note(f"{n_trials} trials don't divide exactly; the counts are {counts.tolist()}.")
    return tuple(counts.tolist())


_Fitted = tuple[int, tuple[int, ...] | None, int, Jitter | None]


class _Planner:
    """Fits a request on slots or with gaps: its trials or slots, counts, length and gaps."""

    def __init__(self, options: GenerateOptions, trials: Trials, request: Request) -> None:
        self.options, self.request, self.variation = options, request, trials.variation
        codes = list(request.codes)
        self.names = tuple(trials.conditions[code - 1] for code in codes)
        self.has_part, self.durations = trials.columns[codes] >= 0, trials.durations[codes]
        self.inner = [
            Jitter.of(p.gap, p.gap_mean, p.gap_spread, options.time_step, f"gaps before {p.name}")
            for p in options.parts[1:]
        ]
        self.pauses = request.lead_in + options.breaks * microseconds(options.break_duration)

    def variants(self, counts: Sequence[int]) -> dict[int, IntArray]:
        """The durations of each condition's trials."""
        pairs = zip(self.request.codes, counts, strict=False)
        return {code: self.variation.variants(code, count) for code, count in pairs}

    def having(self, counts: Sequence[int] | None) -> list[int]:
        """How many trials have each part after the first."""
        if counts is None:
            return []
        return (np.vstack([*self.variants(counts).values()]) != ABSENT).sum(axis=0)[1:].tolist()

    def busy(self, counts: Sequence[int]) -> int:
        """The time within trials."""
        gaps = (j.total(n) for j, n in zip(self.inner, self.having(counts), strict=True))
        return sum(int(rows.clip(0).sum()) for rows in self.variants(counts).values()) + sum(gaps)

    def _trial_lengths(self, longest: bool) -> FloatArray:
        """Each condition's longest trial, or its mean one."""
        codes = list(self.request.codes)
        shares = self.has_part if longest else self.variation.shares[codes]
        gaps = [float(j.high if longest else math.ceil(j.mean)) for j in self.inner]
        return self.variation.lengths(longest)[codes].sum(axis=1) + shares[:, 1:] @ np.array(gaps)

    def slots(self) -> _Fitted:
        options, (codes, counts, length, n_slots, _, lead_out, noun) = self.options, self.request
        isi = microseconds(options.isi or 0)
        longest = int(self._trial_lengths(longest=True).max())
        if longest > isi:
            raise InputError(
                f"A trial lasts up to {longest / SECOND:g} s, but slots are {options.isi:g} s "
                "apart; raise --isi, or use --gap."
            )
        rest = self.pauses + (lead_out or 0)
        # An impulse must start before the run ends.
        last = max(longest, 1) + microseconds(max(options.run_shifts, default=0))
        if n_slots is None and length is not None:
            n_slots = max((length - rest - max(last - isi, 0)) // isi, sum(counts or [1]))
        if n_slots is None:
            if counts is None:
                raise InputError(
                    "Say how long a run is: --slots, --run-length, --n-scans or --counts."
                )
            n_slots = sum(counts)
        needed = rest + (n_slots - 1) * isi + last
        if length is not None and (needed if noun == "run" else n_slots * isi) > length:
            raise InputError(
                f"{n_slots} slots of {options.isi:g} s and {rest / SECOND:g} s of set rest need "
                f"{max(needed, rest + n_slots * isi) / SECOND:g} s, but the {noun} is "
                f"{length / SECOND:g} s; use fewer slots or trials, or a longer {noun}."
            )
        if counts is None and options.proportions:
            filled = min(sum(_proportions(options).tolist()), 1.0)
            counts = share_out(options, round(filled * n_slots), self.request)
        if counts is None and options.rare:
            raise InputError("Say how rare the --rare trials are, with --counts or --proportions.")
        plain = not (
            options.is_structured or options.has_unequal_runs or options.has_many_conditions
        )
        if counts is None and not plain:
            counts = (max(n_slots // (len(codes) + 1), 1),) * len(codes)
            note(
                "Only plain, equal runs of few conditions leave the counts to the search: here "
                f"they are {counts[0]} each in a {noun} of {n_slots} slots, unless --counts is set."
            )
        return n_slots, counts, length or max(needed, rest + n_slots * isi), None

    def jittered(self) -> _Fitted:
        options, (_, stated, length, _, _, lead_out, noun) = self.options, self.request
        spread = (options.gap_mean, options.gap_spread, options.time_step)
        jitter = Jitter.of(options.gap, *spread, "gaps")
        # Without a stated lead-out, the last trial too is followed by a usual gap.
        trailing = lead_out is None
        if lead_out is None:
            usual = microseconds(DEFAULT_LEAD_OUT) if noun == "run" else jitter.total(1)
            lead_out = usual if length is None else 0
        # An impulse must start before the run ends.
        rest = self.pauses + max(lead_out, int((self.durations[self.has_part] == 0).any()))

        counts = stated or self._counts_that_fit(jitter, rest)
        n_trials, busy = sum(counts), self.busy(counts)
        n_gaps = max(n_trials - 1 - options.breaks, 0)
        if length is None:
            return n_trials, counts, rest + busy + jitter.total(n_gaps), jitter

        room = length - rest - busy
        # The one microsecond that follows an impulse is not worth naming.
        resting = f", {rest / SECOND:.5g} s of set rest" if rest > 1 else ""
        facts = f"{n_trials} trials ({busy / SECOND:g} s){resting} and"
        least = n_gaps * jitter.low if options.gap_mean is None else jitter.total(n_gaps)
        if least > room:
            size = "at least" if options.gap_mean is None else "on average"
            raise InputError(
                f"{facts} {n_gaps} gaps of {size} {options.gap_mean or options.gap[0]:g} s need "
                f"{'more than ' if least == room + 1 else ''}{(rest + busy + least) / SECOND:g} s, "
                f"but the {noun} is {length / SECOND:g} s; use fewer trials, shorter gaps or a "
                f"longer {noun}."
            )
        if stated and room > (n_gaps + 1) * jitter.high + microseconds(options.tr):
            filled = rest + busy + n_gaps * jitter.high
            raise InputError(
                f"{facts} {n_gaps} gaps of at most {jitter.high / SECOND:g} s fill only "
                f"{filled / SECOND:g} s of a {length / SECOND:g} s {noun}; add trials, allow "
                f"longer gaps, shorten the {noun}{' or lengthen --lead-out' * (noun == 'run')}."
            )
        if options.gap_mean is None and n_gaps and (stated or jitter.total(n_gaps) > room):
            mean = min(max(room / (n_gaps + trailing), jitter.low), jitter.high)
            steps = int(n_gaps * (mean - jitter.low) + 1e-6) // jitter.step
            jitter = replace(jitter, mean=jitter.low + steps * jitter.step / n_gaps)
        spare = room - jitter.total(n_gaps)
        if spare > jitter.high + microseconds(options.tr):
            end = "lengthens the lead-out" if noun == "run" else "ends each block"
            note(f"The trials and gaps leave {spare / SECOND:g} s spare, which {end}.")
        return n_trials, counts, length, jitter

    def _counts_that_fit(self, jitter: Jitter, rest: int) -> tuple[int, ...]:
        options, length = self.options, self.request.length
        if length is None:
            raise InputError(
                "Say how long a run is: --counts, --trials, --run-length or --n-scans."
            )
        lengths = self._trial_lengths(longest=False)
        weights = _proportions(options)[np.array(self.request.codes) - 1]
        each = weights / weights.sum() @ lengths + jitter.mean
        if each * MAX_SLOTS < length - rest:
            raise InputError(
                f"Such short trials would be more than the limit of {MAX_SLOTS:,} a run."
            )
        # Rounding the counts can lengthen the run by up to one trial of each condition.
        slack = np.ptp(lengths) * len(lengths) if options.proportions else 0
        if self.variation.varies:
            # So can rounding the shares, by up to half of what a partial trial leaves out.
            slack += (self._trial_lengths(longest=True) - self.durations[:, 0]).sum() / 2
        n = max(int((length - rest - slack + options.breaks * jitter.mean) / max(each, 1)), 0)
        return share_out(
            options, n - (0 if options.proportions else n % len(lengths)), self.request
        )
