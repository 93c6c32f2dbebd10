"""What a process that runs nodes changes about itself, and changes back."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from threadpoolctl import threadpool_limits

_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@contextmanager
def log_to(path: Path) -> Iterator[None]:
    """Send Nipype's log to a file, in place of the terminal."""
    logger = logging.getLogger("nipype")
    before = logger.handlers, logger.propagate, logging.raiseExceptions
    handler = logging.FileHandler(path, encoding="utf-8")
    logger.handlers, logger.propagate, logging.raiseExceptions = [handler], False, False
    try:
        yield
    finally:
        logger.handlers, logger.propagate, logging.raiseExceptions = before
        with suppress(OSError):
            handler.close()


@contextmanager
def one_thread() -> Iterator[None]:
    """Threads would fight for the cores, and their number would change the last digits."""
    before = {name: os.environ.get(name) for name in _THREAD_COUNTS}
    os.environ.update(dict.fromkeys(_THREAD_COUNTS, "1"))
    try:
        with threadpool_limits(1):
            yield
    finally:
        for name, value in before.items():
            del os.environ[name]
            os.environ.update({name: value} if value else {})
