"""The one exception for bad input, and notes on what was changed or left out."""

import difflib
import re
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

__all__ = ["InputError", "InputNote"]


class InputError(ValueError):
    """A file or option cannot be used. The message names the cause and the way out."""


class InputNote(UserWarning):
    """Input was usable, but something in it was changed, assumed or left out."""


_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())
_spelling: ContextVar[Callable[[str], str] | None] = ContextVar("spelling", default=None)

#: Users' text in a message, as `quoted` writes it.
QUOTED = r"""(?<!\w)(?:'[^']*'|"[^"]*")(?!\w)"""
_SOURCE = re.compile(
    rf"{QUOTED}|(\S*\w\.(?:nii|gii|tsv|csv|txt|json|npz|snirf|mat|par|1D)(?:\.gz)?\b"
    r"|\b[Rr]un [0-9]+\b|\bsub-\w[\w-]*)"
)
_NUMBER = re.compile(rf"{QUOTED}|([0-9][0-9,.]*)")
_MAX_NAMED = 3


class Note(str):
    """A note's text, and the subjects that it is about: none if it is about the whole study."""

    subjects: frozenset[str] = frozenset()


def note(text: str, subjects: Iterable[str] = ()) -> None:
    """Warn the user, and hand the text to every enclosing :func:`collect_notes`."""
    text = Note((_spelling.get() or str)(text))
    text.subjects = frozenset(subjects)
    for notes in _collectors.get():
        if text not in notes:
            notes.append(text)
        elif isinstance(known := notes[notes.index(text)], Note):
            known.subjects |= text.subjects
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


@contextmanager
def muted() -> Iterator[None]:
    """Keep the block's notes from the user, and from any enclosing :func:`collect_notes`."""
    token = _collectors.set(())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputNote)
            yield
    finally:
        _collectors.reset(token)


@contextmanager
def spelling(respell: Callable[[str], str]) -> Iterator[None]:
    """Pass the block's errors and notes through ``respell``, unless an outer block has chosen."""
    respell = _spelling.get() or respell
    token = _spelling.set(respell)
    try:
        yield
    except InputError as error:
        error.args = tuple(respell(text) if isinstance(text, str) else text for text in error.args)
        raise
    finally:
        _spelling.reset(token)


def merged_notes(notes: Iterable[str]) -> list[str]:
    """Each note once, also where it is made about one file, run or subject after another."""

    def without(pattern: re.Pattern[str], text: str) -> str:
        return pattern.sub(lambda found: "" if found[1] else found[0], text)

    groups: dict[str, list[str]] = {}
    for text in dict.fromkeys(notes):
        general = without(_SOURCE, text)
        groups.setdefault(text if general == text else without(_NUMBER, general), []).append(text)
    merged = []
    for first, *others in groups.values():
        if others:
            names = [next(filter(None, _SOURCE.findall(t))).rpartition("/")[2] for t in others]
            which = ", ".join(names) if len(names) <= _MAX_NAMED else f"{len(names)} more"
            same = all(without(_SOURCE, text) == without(_SOURCE, first) for text in others)
            first += f" The same holds{'' if same else ', with other numbers,'} for {which}."
        merged.append(first)
    return merged


def repeats(keys: Iterable[Hashable]) -> Iterator[tuple[int, int]]:
    """For each key that came before, the place of its first and its own."""
    seen: dict[Hashable, int] = {}
    for index, key in enumerate(keys):
        if (first := seen.setdefault(key, index)) != index:
            yield first, index


def check_once(names: Sequence[object], keys: Iterable[Hashable]) -> None:
    """Refuse data that are given twice. A key is a file's path, or a fingerprint of its values."""
    for first, second in repeats(keys):
        one, other = str(names[first]), str(names[second])
        what = f"{one} is given twice" if one == other else f"{one} and {other} hold the same data"
        raise InputError(f"{what}, which would count its evidence twice. Leave one out.")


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
