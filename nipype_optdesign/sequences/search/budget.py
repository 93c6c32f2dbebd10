"""The threads, the clock and the stop signal that a search runs under."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from typing import Any, Self, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from ..._cores import available_cores
from ...progress import Progress

Result = TypeVar("Result")


class Budget:
    """Runs a search's work on threads until it ends, time is up, or the user presses Ctrl-C.

    Use it as a context manager; entering it again, inside, changes nothing. The first Ctrl-C
    sets ``stop[0]``, which the kernels poll, and ``stopped`` then says why. A second one raises
    ``KeyboardInterrupt`` as usual.
    """

    def __init__(
        self,
        nprocs: int | None = None,
        time_limit: float | None = None,
        progress: Progress | None = None,
    ) -> None:
        self.nprocs = nprocs or available_cores()
        self.stop = np.zeros(1, dtype=np.int64)
        self.stopped: str | None = None
        self._time_limit = math.inf if time_limit is None else time_limit
        self._progress = progress
        self._began = time.monotonic()
        self._depth = 0
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        self._depth += 1
        if self._depth == 1:
            # One BLAS thread: the sums then don't depend on the number of cores.
            self._stack.enter_context(threadpool_limits(1))
            self._pool = self._stack.enter_context(ThreadPoolExecutor(self.nprocs))
            usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
            if usual and threading.current_thread() is threading.main_thread():
                signal.signal(signal.SIGINT, lambda *_: self._interrupt())
                self._stack.callback(signal.signal, signal.SIGINT, signal.default_int_handler)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._depth -= 1
        if self._depth == 0:
            if kind is not None:
                self.stop[0] = 1
            self._stack.close()

    def _interrupt(self) -> None:
        if self.stopped == "interrupt":
            raise KeyboardInterrupt
        self.stopped, self.stop[0] = "interrupt", 1

    @property
    def elapsed(self) -> float:
        """Seconds since the budget was made."""
        return time.monotonic() - self._began

    @property
    def remaining(self) -> float:
        """Seconds until the time limit; infinite without one."""
        return self._time_limit - self.elapsed

    @property
    def spent(self) -> bool:
        """Whether the search must end now."""
        if self.remaining <= 0:
            self.hurry()
            self.stop[0] = 1
        return bool(self.stop[0])

    @contextmanager
    def portion(self, share: float) -> Iterator[None]:
        """Inside, the time limit comes after only this share of the time that is left."""
        whole = self._time_limit
        self._time_limit = self.elapsed + share * self.remaining
        try:
            yield
        finally:
            self._time_limit = whole
        self.stop[0] = self.stopped == "interrupt"

    def hurry(self) -> None:
        """Record that the time limit has cut the work short."""
        self.stopped = self.stopped or "time limit"

    def report(self, stage: str | None, fraction: float) -> None:
        """Pass progress on. A callback may raise ``KeyboardInterrupt`` to end the search."""
        if self._progress is not None and stage is not None:
            try:
                self._progress(stage, fraction)
            except KeyboardInterrupt:
                self.stopped, self.stop[0] = "interrupt", 1

    def map(self, function: Callable[..., Result], *items: Iterable[Any]) -> list[Result]:
        """Apply ``function`` on the threads, keeping the order, while watching the clock."""
        futures = [self._pool.submit(function, *item) for item in zip(*items, strict=True)]
        while not self.spent and wait(futures, timeout=0.05).not_done:
            pass
        return [future.result() for future in futures]
