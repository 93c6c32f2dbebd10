"""Worker processes that behave alike under fork, spawn and forkserver.

A process pool would not do: one killed worker breaks it for all, and its workers outlive a
killed parent.
"""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from multiprocessing import connection, resource_tracker
from pathlib import Path
from traceback import format_exc
from types import ModuleType
from typing import Any

from ...errors import InputNote, warned_note
from .memory import Heap
from .quiet import log_to, one_thread

_KILLED = "OSError: Its process was killed, perhaps for lack of memory. Lower --nprocs.\n"
#: Enough short calls to be worth a message, and a process.
_BATCH = 32
_HAS_SIGNAL_MASK = hasattr(signal, "pthread_sigmask")


def _end_with_parent() -> None:
    """An orphan would go on writing into the folder that a rerun is using."""
    parent, starter = multiprocessing.parent_process(), os.getppid()
    while parent and parent.is_alive() and os.getppid() == starter:
        parent.join(0.1)
    os._exit(1)


@dataclass(frozen=True)
class Outcome:
    value: Any = None
    #: Of the exception that ended the call, if one did.
    traceback: str | None = None
    #: The notes that it would have shown.
    notes: tuple[str, ...] = ()


def _outcome(call: Callable[[], Any]) -> Outcome:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputNote)
        try:
            value, traceback = call(), None
        except Exception:
            value, traceback = None, format_exc()
    for warning in caught:
        if warning.category is not InputNote:
            logging.getLogger("nipype").warning("%s", warning.message)
    return Outcome(
        value, traceback, tuple(warned_note(w.message) for w in caught if w.category is InputNote)
    )


def _work(pipe: Any, log: Path) -> None:
    """Make each call that arrives, and answer with its outcome."""
    threading.Thread(target=_end_with_parent, daemon=True).start()
    # The parent owns the terminal: it shows the notes, and answers Ctrl-C. Unlike an ignored
    # signal, a handled one still ends the programs that a node starts.
    sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__
    signal.signal(signal.SIGINT, lambda *_: None)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if _HAS_SIGNAL_MASK:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    heap = Heap()
    with suppress(EOFError, ConnectionError), log_to(log), one_thread():
        while True:
            pipe.send(_outcome(pipe.recv()))
            heap.release_if_idle(pipe)


@contextmanager
def _starting(method: str) -> Iterator[None]:
    """A new interpreter must not run the user's script again, nor hear Ctrl-C as it loads."""
    main = sys.modules["__main__"]
    if _HAS_SIGNAL_MASK:
        if method != "fork":
            resource_tracker.ensure_running()  # it would lift the block when it starts
        before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        if method != "fork":
            sys.modules["__main__"] = ModuleType("__main__")
        yield
    finally:
        sys.modules["__main__"] = main
        if _HAS_SIGNAL_MASK:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


class Workers:
    """Each is started when it is first needed. A killed one fails its own call and no other."""

    def __init__(self, start_method: str | None = None, log: Path = Path(os.devnull)) -> None:
        self._context: Any = multiprocessing.get_context(start_method)
        self._log = log
        #: Each worker's process, by our end of its pipe.
        self._processes: dict[Any, Any] = {}
        self._idle: list[Any] = []
        #: The task of each worker that has one, by its pipe.
        self._busy: dict[Any, Any] = {}

    def __len__(self) -> int:
        """The number of calls under way."""
        return len(self._busy)

    def submit(self, task: Any, call: Callable[[], Any]) -> None:
        pipe = self._free()
        self._busy[pipe] = task
        with suppress(ConnectionError):  # `finished` will find that it has died
            pipe.send(call)

    def finished(self) -> list[tuple[Any, Outcome]]:
        """Wait until a call ends, and return the task and the outcome of each that has."""
        done = []
        pipe: Any
        for pipe in connection.wait(list(self._busy)):
            try:
                outcome = pipe.recv()
                self._idle.append(pipe)
            except (EOFError, OSError):
                outcome = Outcome(traceback=_KILLED)
                self._dismiss(pipe)
            done.append((self._busy.pop(pipe), outcome))
        return done

    def stop(self) -> None:
        """End the workers now: after Ctrl-C, a rerun redoes what they were doing."""
        for pipe in list(self._processes):
            self._dismiss(pipe)

    def _dismiss(self, pipe: Any) -> None:
        process = self._processes.pop(pipe)
        process.kill()
        process.join()
        pipe.close()

    def _free(self) -> Any:
        while self._idle:
            if self._processes[pipe := self._idle.pop()].is_alive():
                return pipe
            self._dismiss(pipe)
        ours, theirs = self._context.Pipe()
        process = self._context.Process(target=_work, args=(theirs, self._log))
        with theirs, _starting(self._context.get_start_method()):
            process.start()
            self._processes[ours] = process
        return ours


def _each(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    return [function(item) for item in items]


def spread(
    count: int, start_method: str | None, function: Callable[[Any], Any], items: Sequence[Any]
) -> Iterator[Any]:
    """`map` on ``count`` processes, for many short calls. What fails there is tried again here."""
    if count == 1 or len(items) <= _BATCH:
        yield from _each(function, items)
        return
    batches = [items[first : first + _BATCH] for first in range(0, len(items), _BATCH)]
    workers, done, sent = Workers(start_method), dict[int, Outcome](), 0
    try:
        for index, batch in enumerate(batches):
            while index not in done:
                while sent < len(batches) and len(workers) < count:
                    workers.submit(sent, partial(_each, function, batches[sent]))
                    sent += 1
                done.update(workers.finished())
            outcome = done.pop(index)
            yield from _each(function, batch) if outcome.traceback else outcome.value
    finally:
        workers.stop()
