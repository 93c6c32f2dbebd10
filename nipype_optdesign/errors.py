"""The one exception for bad input, and notes on what was changed or left out."""

import difflib
import os
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

__all__ = ["InputError", "InputNote"]


class InputError(ValueError):
    """A file or option cannot be used. The message names the cause and the way out."""


class InputNote(UserWarning):
    """Input was usable, but something in it was changed, assumed or left out."""


_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())
_spelling: ContextVar[Callable[[str], str] | None] = ContextVar("spelling", default=None)

_MAX_NAMED = 3


class Topic(NamedTuple):
    """What a note on one file, run or subject says, by which like notes are merged."""

    source: str
    #: The same for notes that say the same of their sources, but for the numbers.
    kind: str
    #: Differs between notes of one kind where their numbers do.
    numbers: str = ""


class Note(str):
    """A note's text, its topic, and its subjects: none if it is about the whole study."""

    subjects: frozenset[str] = frozenset()
    topic: Topic | None = None

    @classmethod
    def of(cls, text: str, subjects: Iterable[str] = (), topic: Topic | None = None) -> "Note":
        made = cls(text)
        made.subjects, made.topic = frozenset(subjects), topic
        return made


def _topic(text: str) -> Topic | None:
    return text.topic if isinstance(text, Note) else None


def note(text: str, subjects: Iterable[str] = (), topic: Topic | None = None) -> None:
    """Warn the user, and hand the text to every enclosing :func:`collect_notes`."""
    _give(text, subjects, topic or _topic(text))


def note_on(source: object, said: str, subjects: Iterable[str] = (), *, kind: str = "") -> None:
    """A note that starts with a file or run, and merges with those that say the same of others.

    Give a ``kind`` if it should also merge with those in which ``said`` has other numbers.
    """
    topic = Topic(str(source), kind, said) if kind else Topic(str(source), said)
    _give(f"{source}{said}", subjects, topic)


def _give(text: str, subjects: Iterable[str], topic: Topic | None) -> None:
    made = Note.of((_spelling.get() or str)(text), subjects, topic)
    for notes in _collectors.get():
        if made not in notes:
            notes.append(made)
        elif isinstance(known := notes[notes.index(made)], Note):
            known.subjects |= made.subjects
    warnings.warn(made, InputNote, stacklevel=3)


def warned_note(warning: Warning | str) -> str:
    """The note that an `InputNote` carries, with its topic."""
    given = warning.args if isinstance(warning, Warning) else ()
    return given[0] if given and isinstance(given[0], Note) else str(warning)


def stored_notes(notes: Iterable[str], key: str = "notes") -> dict[str, list[Any]]:
    """Entries for JSON: the texts under ``key`` and, if any has one, each one's topic."""
    notes = list(notes)
    topics = [(topic := _topic(text)) and list(topic) for text in notes]
    return {key: list(map(str, notes))} | ({f"{key}_topics": topics} if any(topics) else {})


def read_notes(stored: Mapping[str, Any], key: str = "notes") -> list[str]:
    """The inverse of :func:`stored_notes`. Notes whose list was edited lose their topics."""
    texts, topics = list(map(str, stored[key])), stored.get(f"{key}_topics", ())
    if len(topics) != len(texts):
        return texts
    return [
        Note.of(text, topic=Topic(*map(str, topic))) if topic else text
        for text, topic in zip(texts, topics, strict=True)
    ]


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
    groups: dict[Hashable, list[tuple[str, Topic]]] = {}
    for text in dict.fromkeys(notes):
        topic = _topic(text)
        groups.setdefault((topic.kind,) if topic else text, []).append(
            (text, topic or Topic("", ""))
        )
    merged = []
    for (text, first), *others in groups.values():
        if others:
            names = _short_names([first.source, *(topic.source for _, topic in others)])[1:]
            which = ", ".join(names) if len(names) <= _MAX_NAMED else f"{len(names)} more"
            same = all(topic.numbers == first.numbers for _, topic in others)
            text += f" The same holds{'' if same else ', with other numbers,'} for {which}."
        merged.append(text)
    return merged


def _short_names(sources: Sequence[str]) -> list[str]:
    """Files without their folders, unless only those tell them apart."""
    names = [os.path.basename(source) for source in sources]
    return names if len(set(names)) == len(set(sources)) else list(sources)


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
