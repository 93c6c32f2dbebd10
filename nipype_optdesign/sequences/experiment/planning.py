"""From a request to an experiment; a request that can't be met is refused with its numbers."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError, note, quoted
from ...options.sequences import GenerateOptions
from ..rules.order import rule_table
from .designs import Experiment, RunPlan
from .gaps import SECOND, microseconds
from .moves import Timing
from .schedules import DEFAULT_LEAD_OUT, Request, forbidden_pairs, plan_schedule, share_out
from .spacing import plan_extras, with_examples
from .trials import EntryTable, Trials, one_each, plan_trials

MAX_SCANS = 200_000
#: Slots or trials, times parts, runs and subjects.
MAX_TOTAL_EVENTS = 5_000_000
_LONGEST_USUAL_RUN = 7200


def plan_experiment(options: GenerateOptions) -> Experiment:
    """Resolve each run's counts, gaps and length."""
    trials = plan_trials(options)
    table, requests = EntryTable(trials), _requests(options)
    planned: dict[tuple[Request, int | None], RunPlan] = {}
    for number, request in enumerate(requests, start=1):
        try:
            if request not in planned:
                planned[request] = _plan_run(options, trials, table, *request)
        except InputError as error:
            raise InputError(f"Run {number}: " * (len(set(requests)) > 1) + str(error)) from None
    plans = [planned[request] for request in requests]
    total = sum(plan.n_entries for plan in plans) * trials.columns.shape[1]
    if (
        total := total * max(len(options.run_shifts), 1) * (options.subjects or 1)
    ) > MAX_TOTAL_EVENTS:
        raise InputError(f"{total:,} events in all is past the limit of {MAX_TOTAL_EVENTS:,}.")
    if trials.scalings or trials.variation.varies:
        valued = table.valued([plan.variants() for plan in plans])
        plans = [replace(plan, valued=own) for plan, own in zip(plans, valued, strict=True)]

    entries, schedules = table.finished(), [s for plan in plans for s in plan.schedules]
    varied = {
        (part, j.low, j.high, j.step * (j.spread == "free"))
        for schedule in schedules
        for part, j in enumerate(schedule.jitters)
        if j and j.low < j.high and len(schedule.pools[part]) > 1
    }
    names, longest = trials.conditions, max(schedule.rules.n_slots for schedule in schedules)
    alike = np.ptp(trials.durations[1:].sum(axis=1)) == 0 and not trials.parts
    timing = Timing(
        entries.has_part,
        entries.durations,
        np.array(sorted(varied), dtype=np.int64).reshape(-1, 4),
        microseconds(options.isi or 0),
        bool(options.isi or alike),
        rule_table(
            len(names), longest, options.max_repeats, forbidden_pairs(options, names, names)
        ),
    )
    experiment = Experiment(
        trials=trials,
        entries=entries,
        plans=tuple(plans),
        tr=options.tr,
        isi=options.isi,
        is_uniform=len(planned) == 1,
        timing=timing,
        extras=plan_extras(options, trials, schedules),
        shifts=options.run_shifts,
    )
    return with_examples(experiment, options) if options.rare else experiment


def _requests(options: GenerateOptions) -> list[tuple[Request, int | None]]:
    """What is stated of each run, and its blocks of each kind."""
    q, n_runs = len(options.conditions), len(options.run_shifts) or options.runs

    def by_run(values: Sequence[Any], flag: str) -> list[Any]:
        return one_each(values or [None], n_runs, flag, "run(s)")

    lengths = by_run(options.run_length, "--run-length")
    if options.n_scans:
        lengths = [n * options.tr for n in by_run(options.n_scans, "--n-scans")]
    stated: list[Any] = [None] * n_runs
    if n_runs > 1 and len(options.counts) == n_runs * q:
        stated = [options.counts[k : k + q] for k in range(0, n_runs * q, q)]
    elif options.counts:
        what = "conditions" + f" (or {n_runs * q}, run by run)" * (n_runs > 1)
        stated = [tuple(one_each(options.counts, q, "--counts", what))] * n_runs
    base = Request(
        tuple(range(1, q + 1)),
        None,
        None,
        lead_in=microseconds(options.lead_in),
        lead_out=None if options.lead_out is None else microseconds(options.lead_out),
    )
    requests = []
    totals, slots = by_run(options.trials, "--trials"), by_run(options.slots, "--slots")
    for counts, total, length, n_slots in zip(stated, totals, lengths, slots, strict=True):
        if counts and total not in (None, sum(counts)):
            raise InputError(f"--counts add up to {sum(counts)}, but --trials is {total}.")
        counts = counts or (total and share_out(options, total, base))
        length = length and microseconds(length)
        requests.append(base._replace(counts=counts, length=length, slots=n_slots))
    pairs = list(zip(requests, by_run(options.block_count, "--block-count"), strict=True))
    return pairs[:1] if options.run_shifts else pairs


def _plan_run(
    options: GenerateOptions,
    trials: Trials,
    table: EntryTable,
    request: Request,
    n_cycles: int | None,
) -> RunPlan:
    if trials.blocks:
        plan, length = _plan_blocks(options, trials, table, request, n_cycles)
    else:
        schedule = plan_schedule(options, trials, request)
        plan, length = RunPlan(0, (schedule,), schedule.rules.counts, (), 1, 0, {}), schedule.length
    # A stated number of scans has been rounded to microseconds.
    exact = length / SECOND / options.tr
    n_scans = round(exact) if options.n_scans else math.ceil(exact - 1e-9)
    if not 2 <= n_scans <= MAX_SCANS:
        raise InputError(
            f"A run of {length / SECOND:g} s at TR {options.tr:g} s has {n_scans:,} scan(s), but "
            f"needs 2 to {MAX_SCANS:,}. Times are in seconds."
        )
    if length > _LONGEST_USUAL_RUN * SECOND:
        note(f"A run lasts {length / SECOND / 3600:.1f} hours. Are all times in seconds?")
    return replace(plan, n_scans=n_scans)


def _plan_blocks(
    options: GenerateOptions,
    trials: Trials,
    table: EntryTable,
    request: Request,
    n_cycles: int | None,
) -> tuple[RunPlan, int]:
    """A run of blocks, but for its scans, and its length. Blocks of a kind have equal counts."""
    n_kinds, length = len(trials.blocks), request.length
    rest = microseconds(options.rest_between_blocks)
    each = None if options.block_duration is None else microseconds(options.block_duration)
    usual = microseconds(DEFAULT_LEAD_OUT) if length is None else 0
    ends = request.lead_in + (usual if request.lead_out is None else request.lead_out)
    if n_cycles is None:
        if each is None or length is None:
            raise InputError("Give --block-count, or --block-duration and the run's length.")
        n_cycles = max((length - ends + rest) // (n_kinds * (each + rest)), 1)
    if request.counts is None and each is None:
        raise InputError("Say how long a block is: --block-duration, --counts or --trials.")

    holders = n_cycles * np.bincount(np.concatenate(list(trials.blocks.values())))[1:]
    for name, count, n in zip(trials.conditions, request.counts or (), holders, strict=False):
        if count % n:
            nearest = " or ".join(str(k * n) for k in (count // n, count // n + 1) if k)
            raise InputError(
                f"{count} trials of {quoted(name)} in a run can't be shared equally among the "
                f"{n} blocks that hold it; give {nearest}, or another --block-count."
            )
    schedules, totals = [], np.zeros(len(holders) + 1, dtype=np.int64)
    for name, codes in trials.blocks.items():
        counts = request.counts and tuple(
            int(request.counts[c - 1] // holders[c - 1]) for c in codes
        )
        try:
            schedules.append(
                plan_schedule(options, trials, Request(codes, counts, each, noun="block"))
            )
        except InputError as error:
            raise InputError(f"Block {quoted(name)}: {error}") from None
        totals[list(codes)] += n_cycles * np.array(schedules[-1].rules.counts)

    inside = n_cycles * sum(schedule.length for schedule in schedules)
    needed = ends + inside + (n_cycles * n_kinds - 1) * rest
    if length is not None and needed > length:
        raise InputError(
            f"{n_cycles * n_kinds} block(s) ({inside / SECOND:g} s), {rest / SECOND:g} s between "
            f"each two and {ends / SECOND:g} s at the ends need {needed / SECOND:g} s, but the run "
            f"is {length / SECOND:g} s; use fewer or shorter blocks, less rest or a longer run."
        )
    if length is not None and length - needed > max(rest, microseconds(DEFAULT_LEAD_OUT)):
        note(f"Blocks leave {(length - needed) / SECOND:g} s spare, which lengthens the lead-out.")
    edges = tuple(
        table.edges(name, own.length, own.length - own.busy + rest)
        for name, own in zip(trials.blocks, schedules, strict=True)
    )
    counted = tuple(totals[1:].tolist())
    plan = RunPlan(0, tuple(schedules), counted, edges, n_cycles, request.lead_in, {})
    return plan, length or needed
