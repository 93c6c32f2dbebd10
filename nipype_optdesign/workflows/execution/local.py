"""Nipype's MultiProc, with workers that behave alike under fork, spawn and forkserver.

A process pool would not do: one killed worker breaks it for all, and its workers outlive a
killed parent.
"""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing import connection, resource_tracker
from pathlib import Path
from traceback import format_exc
from types import ModuleType
from typing import Any

from nipype.pipeline.plugins.multiproc import MultiProcPlugin

from ...errors import InputNote
from .memory import Heap
from .quiet import log_to, one_thread

_KILLED = "OSError: Its process was killed, perhaps for lack of memory. Lower --nprocs.\n"
_HAS_SIGNAL_MASK = hasattr(signal, "pthread_sigmask")


def _end_with_parent() -> None:
    """An orphan would go on writing into the folder that a rerun is using."""
    parent, starter = multiprocessing.parent_process(), os.getppid()
    while parent and parent.is_alive() and os.getppid() == starter:
        parent.join(0.1)
    os._exit(1)


def _work(pipe: Any, log: Path) -> None:
    """Run each node that arrives, and answer with its traceback, if any."""
    threading.Thread(target=_end_with_parent, daemon=True).start()
    # The parent owns the terminal: it shows the notes, and answers Ctrl-C. Unlike an ignored
    # signal, a handled one still ends the programs that a node starts.
    sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__
    warnings.simplefilter("ignore", InputNote)
    signal.signal(signal.SIGINT, lambda *_: None)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if _HAS_SIGNAL_MASK:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    heap = Heap()
    with suppress(EOFError, ConnectionError), log_to(log), one_thread():
        while True:
            try:
                pipe.recv().run()
            except Exception:
                pipe.send([format_exc()])
            else:
                pipe.send(None)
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


class LocalPlugin(MultiProcPlugin):
    """A killed worker fails its own node and no other. Nothing is polled."""

    def __init__(self, plugin_args: dict[str, Any], log: Path) -> None:
        super().__init__(plugin_args)
        self.pool.shutdown()
        self._context: Any = multiprocessing.get_context(plugin_args.get("mp_context"))
        self._log = log
        #: Each worker's process, by our end of its pipe.
        self._workers: dict[Any, Any] = {}
        #: The pipe of each task that is running.
        self._busy: dict[int, Any] = {}

    def stop(self) -> None:
        """End the workers now: after Ctrl-C, a rerun redoes what they were doing."""
        for pipe in list(self._workers):
            self._dismiss(pipe)

    def _dismiss(self, pipe: Any) -> None:
        process = self._workers.pop(pipe)
        process.kill()
        process.join()
        pipe.close()

    def _free_worker(self) -> Any:
        for pipe in [pipe for pipe in self._workers if pipe not in self._busy.values()]:
            if self._workers[pipe].is_alive():
                return pipe
            self._dismiss(pipe)
        ours, theirs = self._context.Pipe()
        process = self._context.Process(target=_work, args=(theirs, self._log))
        with theirs, _starting(self._context.get_start_method()):
            process.start()
            self._workers[ours] = process
        return ours

    def _submit_job(self, node: Any, updatehash: bool = False) -> int:
        self._taskid += 1
        pipe = self._busy[self._taskid] = self._free_worker()
        with suppress(ConnectionError):  # _get_result will find that it has died
            pipe.send(node)
        return self._taskid

    def _get_result(self, taskid: int) -> dict[str, Any] | None:
        pipe = self._busy[taskid]
        try:
            if not pipe.poll():
                return None
            traceback = pipe.recv()
        except (EOFError, OSError):
            traceback = [_KILLED]
            self._dismiss(pipe)
        return {"result": None, "traceback": traceback}

    def _clear_task(self, taskid: int) -> None:
        del self._busy[taskid]

    def _sort_jobs(self, jobids: Any, scheduler: str = "tsort") -> list[int]:
        ordered = super()._sort_jobs(jobids, scheduler)
        # Those that only pass files on go alone, as what follows them may be more urgent.
        return [job for job in ordered if self.procs[job].run_without_submitting] or ordered

    def _send_procs_to_workers(self, updatehash: bool = False, graph: Any = None) -> None:
        before = self.proc_done.sum()
        super()._send_procs_to_workers(updatehash, graph)
        if self._busy and self.proc_done.sum() == before:
            connection.wait(list(self._busy.values()), timeout=5)
