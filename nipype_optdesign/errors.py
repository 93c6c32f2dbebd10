"""The one exception for bad input, and notes on what was changed or left out."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

__all__ = ["InputError", "InputNote"]


class InputError(ValueError):
    """A file or option cannot be used. The message names the cause and the way out."""


class InputNote(UserWarning):
    """Input was usable, but something in it was changed, assumed or left out."""


_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())


def note(text: str) -> None:
    """Warn the user, and hand the text to every enclosing :func:`collect_notes`."""
    for notes in _collectors.get():
        if text not in notes:
            notes.append(text)
    warnings.warn(text, InputNote, stacklevel=2)


@contextmanager
def collect_notes() -> Iterator[list[str]]:
    """Gather the notes made inside the block, each once, for a report or a sidecar."""
    notes: list[str] = []
    token = _collectors.set((*_collectors.get(), notes))
    try:
        yield notes
    finally:
        _collectors.reset(token)


def quoted(text: object, limit: int = 60) -> str:
    """Users' text as it may stand in a one-line message."""
    text = str(text)
    return repr(text if len(text) <= limit else text[:limit] + "...")


def listing(names: Iterable[object], limit: int = 20) -> str:
    """Names for a message, quoted, and cut short when there are many."""
    names = list(names)
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return (", ".join(quoted(name) for name in names[:limit]) + more) or "none"


def suggestion(name: str, choices: Iterable[str]) -> str:
    """`` (did you mean 'x'?)`` if one of the choices is close to ``name``, else nothing."""
    by_folded = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(name[:100].casefold(), list(by_folded), n=1)
    return f" (did you mean {quoted(by_folded[close[0]])}?)" if close else ""
