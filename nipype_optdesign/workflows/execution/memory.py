"""A worker's next run reuses the memory of its last.

By default each large array gets fresh pages from the system, which takes about a tenth of the
App's time on a virtual machine. Only glibc can be told otherwise.
"""

import ctypes
import platform
from typing import Any

_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4
_KEPT_BYTES = 2**30
_IDLE_SECONDS = 0.5


class Heap:
    """For a process of our own, since the settings cannot be taken back."""

    def __init__(self) -> None:
        self._libc = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
        if self._libc:
            self._libc.mallopt(_M_MMAP_MAX, 0)
            self._libc.mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)

    def release_if_idle(self, pipe: Any) -> None:
        """The scheduler takes a waiting worker to need no memory."""
        if self._libc and not pipe.poll(_IDLE_SECONDS):
            self._libc.malloc_trim(0)
