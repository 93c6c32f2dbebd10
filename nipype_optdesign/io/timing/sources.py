"""The one way from a user's events arguments to runs, so that no two commands can disagree."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import InputError, listing, note, note_on, quoted
from ...model import Events
from ...options.common import EventsOptions
from ..tables import as_table, read_table
from ..text import as_list, check_file
from .afni import timing_runs
from .bids import MAX_EVENTS, table_events
from .formats import WHOLE_RUN, TimingFile, open_timing, settle
from .fsl import three_column_events
from .labels import condition_of, exported_label
from .optseq import schedule_events
from .spm import condition_events

MAX_CONDITIONS = 1_000

#: What tells the runs apart in the names of FSL's files: ``run-01_face``, ``face_run2``.
_RUN_MARK = re.compile(r"(?<![A-Za-z])(?:sub|ses|run)[-_]?[0-9]+[-_.]?", re.IGNORECASE)


class NamedEvents(NamedTuple):
    """A run's events, and what messages call them."""

    name: str
    events: Events


def read_runs(
    sources: Any, options: EventsOptions, *, tr: float | None = None, n_runs: int | None = None
) -> list[NamedEvents]:
    """Each run's events, from sources whose formats are told apart by their content.

    A BIDS table, a DataFrame, `Events`, an optseq2 schedule, an SPM conditions file or an inner
    list is a run. FSL's and AFNI's files are a condition each, and together give one run or
    several. With ``n_runs``, that many are returned: one run's events then serve all.
    """
    items = [_opened(source) for source in as_list(sources)]
    if not items:
        raise InputError("No events file was given.")
    _check_request(items, options)
    files = [item for item in items if _is_condition(item, options)]
    if not files:
        runs = [
            _one_run(item, f"The events of run {number}", options, tr)
            for number, item in enumerate(items, start=1)
        ]
    elif len(files) < len(items):
        _refuse_mixture(files[0])
    elif (files := _settled(files, options)) and any(file.format == "afni" for file in files):
        runs = _afni_runs(files, options)
        if n_runs not in (None, len(runs)):
            raise InputError(
                f"{files[0].path} has {len(runs)} row(s), but there are {n_runs} run(s)."
            )
    else:
        runs = _fsl_runs(files, n_runs)
    if n_runs is None or len(runs) == n_runs:
        return runs
    if len(runs) > 1:
        raise InputError(
            f"There are {n_runs} runs but {len(runs)} entries in events_files; "
            "give one for each, or one for all."
        )
    return runs * n_runs


def read_run(source: Any, name: str, options: EventsOptions, tr: float | None) -> NamedEvents:
    """One run's events, from all of ``source``. ``name`` is for those that are in memory."""
    item = _opened(source)
    _check_request([item], options)
    return _one_run(item, name, options, tr)


def _opened(source: Any) -> Any:
    if isinstance(source, str | os.PathLike):
        return open_timing(Path(source))
    if isinstance(source, Events) or hasattr(source, "keys"):
        return source
    if isinstance(source, Sequence) and not isinstance(source, bytes):
        if not source:
            raise InputError("No events file was given.")
        return [item for part in source for item in _flat(_opened(part))]
    raise InputError(f"Events must be a file or a DataFrame, not {type(source).__name__}.")


def _flat(item: Any) -> list[Any]:
    return item if isinstance(item, list) else [item]


def _is_condition(item: Any, options: EventsOptions) -> bool:
    """Whether this is a file of one condition. ``--timing-format`` overrules a guess at optseq2."""
    if not isinstance(item, TimingFile):
        return False
    return item.format not in WHOLE_RUN or (
        item.format == "optseq" and options.timing_format != "auto"
    )


def _check_request(items: list[Any], options: EventsOptions) -> None:
    """Refuse files that are all empty, and let no option for another format pass unnoticed."""
    parts = [part for item in items for part in _flat(item) if not isinstance(part, Events)]
    formats = {part.format if isinstance(part, TimingFile) else "bids" for part in parts}
    if formats == {"empty"}:
        check_file(parts[0].path)
    if options.timing_units == "scans" and formats - {"spm"}:
        raise InputError("--timing-units scans is for SPM's files; all others are in seconds.")
    if options.timing_format != "auto" and formats & {"bids", "spm"}:
        raise InputError(
            f"--timing-format {options.timing_format} is for files of bare numbers, and these "
            "events are a table or SPM's. Leave it out."
        )
    if options.condition_column and formats and "bids" not in formats:
        note("--condition-column has no effect, as the events are not in a table with a header.")


def _refuse_mixture(file: TimingFile) -> None:
    if file.format == "empty":
        raise InputError(f"{file.path} is empty: it holds no events to model.")
    raise InputError(
        f"Give one kind of file: {file.path} holds one condition, as FSL's and AFNI's files do, "
        "and others a whole run. Give a file for each condition, or one for each run; not both."
    )


def _settled(files: list[TimingFile], options: EventsOptions) -> list[TimingFile]:
    paths = Counter(file.path.resolve() for file in files)
    if twice := [file.path for file in files if paths[file.path.resolve()] > 1]:
        raise InputError(f"{twice[0]} is given twice, which would double its events.")
    return settle(files, options.timing_format)


def _one_run(item: Any, name: str, options: EventsOptions, tr: float | None) -> NamedEvents:
    parts = _flat(item)
    if all(isinstance(part, TimingFile) for part in parts):
        name = _name(parts)
    files = [part for part in parts if _is_condition(part, options)]
    found = [_whole(part, name, options, tr) for part in parts if not _is_condition(part, options)]
    files = _settled(files, options)
    if any(file.format == "afni" for file in files):
        rows = timing_runs(files, options.fill_duration)
        if len(rows) > 1:
            raise InputError(
                f"{files[0].path} has {len(rows)} rows, a run each, but there is one run."
            )
        found += rows
    else:
        found += [three_column_events(file, condition_of(file.path)) for file in files]
    return _checked(name, found)


def _whole(source: Any, name: str, options: EventsOptions, tr: float | None) -> Events:
    if isinstance(source, Events):
        return source
    if not isinstance(source, TimingFile):
        return table_events(as_table(source, name), options)
    if source.format == "spm":
        return condition_events(source.path, options.timing_units, tr)
    if source.format == "optseq":
        return schedule_events(source)
    return table_events(read_table(source.path, expect="onset", text=source.text), options)


def _afni_runs(files: list[TimingFile], options: EventsOptions) -> list[NamedEvents]:
    names = Counter(condition_of(file.path) for file in files)
    if repeated := [name for name, count in names.items() if count > 1]:
        raise InputError(
            f"Several of the files hold {quoted(repeated[0])}. Give one subject's files: "
            "one for each condition, with a row for each run."
        )
    runs = timing_runs(files, options.fill_duration)
    return [_checked(f"{files[0].path}, run {k}", [run]) for k, run in enumerate(runs, start=1)]


def _fsl_runs(files: list[TimingFile], n_runs: int | None) -> list[NamedEvents]:
    """One run, unless the same conditions recur under other run numbers or in other folders."""
    groups: dict[Any, list[tuple[TimingFile, str]]] = {}
    for file in files:
        stem = unicodedata.normalize("NFC", file.path.stem)
        name = exported_label(file.path) or _RUN_MARK.sub("", stem).strip("-_.")
        marks = tuple(mark.strip("-_.") for mark in _RUN_MARK.findall(stem))
        groups.setdefault((file.path.absolute().parent, marks), []).append((file, name))
    names = [name for group in groups.values() for name in {name for _, name in group}]
    if len(set(names)) < len(names) and all(names):
        # Runs pair with images in the order given, so they are not sorted.
        runs = list(groups.values())
        starts = ", ".join(str(run[0][0].path) for run in runs[:10])
        note(f"By their names, the three-column files are {len(runs)} runs, those of {starts}.")
    elif n_runs == len(files) > 1:
        note(
            "Each three-column file is taken as one run's only condition. For several conditions, "
            "give a list of files for each run."
        )
        runs = [[(file, condition_of(file.path))] for file in files]
    else:
        runs = [[(file, condition_of(file.path)) for file in files]]
    return [
        _checked(_name([file for file, _ in run]), [three_column_events(*pair) for pair in run])
        for run in runs
    ]


def _name(files: list[TimingFile]) -> str:
    return ", ".join(str(file.path) for file in files)


def _checked(name: str, parts: list[Events]) -> NamedEvents:
    events = parts[0] if len(parts) == 1 else Events.joined(parts)
    if not len(events):
        raise InputError(f"{name} holds no events to model. Conditions found: none.")
    if len(events) > MAX_EVENTS or len(events.conditions) > MAX_CONDITIONS:
        raise InputError(
            f"{name} has {len(events):,} events of {len(events.conditions):,} conditions; the "
            f"limits are {MAX_EVENTS:,} and {MAX_CONDITIONS:,}. Check --condition-column."
        )
    spellings = Counter(map(_loosely, events.conditions))
    if alike := [c for c in events.conditions if spellings[_loosely(c)] > 1]:
        note_on(name, f": these look alike, but are separate conditions: {listing(alike)}.")
    distinct = set(zip(events.onset, events.duration, events.trial_type, strict=True))
    if repeats := len(events) - len(distinct):
        note_on(
            name,
            f": {repeats} row(s) repeat another's timing and condition; they are summed.",
            kind="repeated rows",
        )
    return NamedEvents(name, events)


def _loosely(condition: str) -> str:
    return unicodedata.normalize("NFKC", condition).casefold().rstrip(".")
