"""BIDS events files."""

import os
import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, listing, note
from ...model import Events
from ...model.events import DEFAULT_CONDITION
from ...options.common import EventsOptions
from ..tables import Table, as_table, read_table, write_table
from ..text import StrPath, as_list, read_text
from .fsl import looks_like_three_columns, read_three_columns

MAX_EVENTS = 200_000
MAX_CONDITIONS = 1_000
_MAX_BYTES = 30_000_000


def read_events(
    source: StrPath | Sequence[StrPath], options: EventsOptions | None = None
) -> Events:
    """Read one run's events: a BIDS table, or FSL three-column files named after conditions."""
    paths = [Path(path) for path in as_list(source)]
    if not paths:
        raise InputError("No events file was given.")
    parts = [_from_file(path, options or EventsOptions()) for path in paths]
    return _checked(
        parts[0] if len(parts) == 1 else Events.joined(parts), ", ".join(map(str, paths))
    )


def _from_file(path: Path, options: EventsOptions) -> Events:
    text = read_text(path, _MAX_BYTES)
    if looks_like_three_columns(text):
        return read_three_columns(path)
    return _from_table(read_table(path, expect="onset", text=text), options)


def _checked(events: Events, name: str) -> Events:
    if not len(events):
        raise InputError(f"{name} holds no events to model. Conditions found: none.")
    if len(events) > MAX_EVENTS or len(events.conditions) > MAX_CONDITIONS:
        raise InputError(
            f"{name} has {len(events):,} events of {len(events.conditions):,} conditions; the "
            f"limits are {MAX_EVENTS:,} and {MAX_CONDITIONS:,}. Check --condition-column."
        )
    spellings = Counter(map(_loosely, events.conditions))
    if alike := [c for c in events.conditions if spellings[_loosely(c)] > 1]:
        note(f"{name}: these look alike, but are separate conditions: {listing(alike)}.")
    distinct = set(zip(events.onset, events.duration, events.trial_type, strict=True))
    if repeats := len(events) - len(distinct):
        note(f"{name}: {repeats} row(s) repeat another's timing and condition; they are summed.")
    return events


def is_file(source: object) -> bool:
    """Whether a run's events are given as a file, and not in memory."""
    if not (isinstance(source, str | os.PathLike | Events) or hasattr(source, "to_csv")):
        raise InputError(f"Events must be a file or a DataFrame, not {type(source).__name__}.")
    return isinstance(source, str | os.PathLike)


def as_events(source: Any, name: str, options: EventsOptions) -> Events:
    """A run's events from its files or a DataFrame, which messages call ``name``."""
    if isinstance(source, Events):
        return source
    if isinstance(source, str | os.PathLike | Sequence):
        return read_events(source, options)
    return _checked(_from_table(as_table(source, name), options), name)


def _loosely(condition: str) -> str:
    return unicodedata.normalize("NFKC", condition).casefold().rstrip(".")


def _from_table(table: Table, options: EventsOptions) -> Events:
    if len(table) > MAX_EVENTS:
        raise InputError(f"{table.path} has {len(table):,} rows; the limit is {MAX_EVENTS:,}.")
    table, names = _named_rows(table, options.condition_column)
    values = {"onset": table.numbers("onset", allow_missing=True)}
    if table.find("duration") is None and options.fill_duration is None:
        raise InputError(
            f"{table.path} has no column 'duration'. Add one, or give --fill-duration SECONDS "
            "(0 for impulses)."
        )
    values["duration"] = (
        table.numbers("duration", allow_missing=True)
        if table.find("duration")
        else np.full(len(table), np.nan)
    )
    if options.fill_duration is not None:
        values["duration"][np.isnan(values["duration"])] = options.fill_duration
    if table.find("modulation"):
        values["modulation"] = table.numbers("modulation", allow_missing=True)
    if (negative := values["duration"] < 0).any():
        raise InputError(f"{table.where(int(negative.argmax()))}: the duration is negative.")

    complete = np.ones(len(table), dtype=bool)
    for column, numbers in values.items():
        missing = np.isnan(numbers)
        if missing.any() and not options.drop_missing:
            fill = "--fill-duration SECONDS to fill it in, or " if column == "duration" else ""
            raise InputError(
                f"{table.where(int(missing.argmax()))}: the {column} is n/a. "
                f"Give {fill}--drop-missing to leave such rows out."
            )
        complete &= ~missing
    if not complete.all():
        note(f"{table.path}: {(~complete).sum()} row(s) with n/a values were left out.")

    used = {table.find(name) for name in (*values, "trial_type")}
    extra = {
        name: _numbers_or_text(table, name)[complete]
        for name in table.columns
        if name and name not in used and table.columns.count(name) == 1
    }
    kept = {column: numbers[complete] for column, numbers in values.items()}
    return Events(trial_type=np.array(names, dtype=object)[complete], extra=extra, **kept)


def _named_rows(table: Table, condition_column: str | None) -> tuple[Table, list[str]]:
    """The rows that belong to a condition, and their conditions."""
    if condition_column is None and table.find("trial_type") is None:
        others = [c for c in table.columns if c.casefold() not in ("onset", "duration", "")]
        if others and len(table):
            note(
                f"{table.path} has no trial_type, so all rows are one condition, "
                f"{DEFAULT_CONDITION!r}. --condition-column picks one of {listing(others)}."
            )
        return table, [DEFAULT_CONDITION] * len(table)
    column = condition_column or "trial_type"
    names = [unicodedata.normalize("NFC", name) for name in table.text(column)]
    keep = [row for row, name in enumerate(names) if name.casefold() not in ("", "n/a")]
    if len(keep) < len(table):
        note(f"{table.path}: {len(table) - len(keep)} row(s) whose {column} is n/a were left out.")
    rows, lines = [table.rows[row] for row in keep], [table.lines[row] for row in keep]
    return Table(table.path, table.columns, rows, lines, table.delimiter), [names[r] for r in keep]


def _numbers_or_text(table: Table, name: str) -> np.ndarray:
    try:
        return table.numbers(name, allow_missing=True)
    except InputError:
        return np.array(table.text(name), dtype=object)


def write_events(path: StrPath, events: Events) -> Path:
    """Write a BIDS events table."""
    return write_table(path, events.columns())
