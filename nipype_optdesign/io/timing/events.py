"""One run's events, in any format."""

from typing import Any

from ...model import Events
from ...options.common import EventsOptions
from .bids import write_events
from .sources import read_run

__all__ = ["as_events", "read_events", "write_events"]


def read_events(
    source: Any, options: EventsOptions | None = None, tr: float | None = None
) -> Events:
    """Read one run's events, from a file or from one for each condition."""
    return as_events(source, "The events", options or EventsOptions(), tr)


def as_events(source: Any, name: str, options: EventsOptions, tr: float | None = None) -> Events:
    """A run's events from its files or a DataFrame, which messages call ``name``."""
    return source if isinstance(source, Events) else read_run(source, name, options, tr).events
