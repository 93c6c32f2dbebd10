"""BIDS events tables."""

import unicodedata
from pathlib import Path

import numpy as np

from ...errors import InputError, listing, note_on
from ...model import Events
from ...model.events import DEFAULT_CONDITION
from ...options.common import EventsOptions
from ..tables import Table, is_missing, write_table
from ..text import StrPath

MAX_EVENTS = 200_000


def table_events(table: Table, options: EventsOptions) -> Events:
    """The events in a table of BIDS's columns, from a file or a DataFrame."""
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
        note_on(
            table.path,
            f": {(~complete).sum()} row(s) with n/a values were left out.",
            kind="incomplete rows",
        )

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
            note_on(
                table.path,
                f" has no trial_type, so all rows are one condition, "
                f"{DEFAULT_CONDITION!r}. --condition-column picks one of {listing(others)}.",
            )
        return table, [DEFAULT_CONDITION] * len(table)
    column = condition_column or "trial_type"
    names = [unicodedata.normalize("NFC", name) for name in table.text(column)]
    keep = [row for row, name in enumerate(names) if not is_missing(name)]
    if len(keep) < len(table):
        note_on(
            table.path,
            f": {len(table) - len(keep)} row(s) whose {column} is n/a were left out.",
            kind=f"rows with no {column}",
        )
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
