"""How much memory there is, and a heap that reuses it."""

import ctypes
import math
import os
import platform
from contextlib import suppress
from pathlib import Path
from typing import Any

_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4
_KEPT_BYTES = 2**30
_IDLE_SECONDS = 0.5
#: By controller: versions 2 and 1 of Linux's control groups.
_CGROUP_LIMITS = {"": "memory.max", "memory": "memory.limit_in_bytes"}


def available_gb(root: Path = Path("/")) -> float:
    """The machine's memory, or less in a container or a cluster's job; infinite if unknown."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if name := _CGROUP_LIMITS.get(controllers):
                own = Path(group.lstrip("/"))
                for folder in (own, *own.parents):
                    with suppress(OSError, ValueError):
                        file = root / "sys/fs/cgroup" / controllers / folder / name
                        limits.append(int(file.read_text()))
    return min(limits) / 2**30


class Heap:
    """A worker's next run reuses the memory of its last.

    By default each large array gets fresh pages from the system, which takes about a tenth of the
    App's time on a virtual machine. Only glibc can be told otherwise, and it cannot be told back,
    so this is for a process of our own.
    """

    def __init__(self) -> None:
        self._libc = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
        if self._libc:
            self._libc.mallopt(_M_MMAP_MAX, 0)
            self._libc.mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)

    def release_if_idle(self, pipe: Any) -> None:
        """The scheduler takes a waiting worker to need no memory."""
        if self._libc and not pipe.poll(_IDLE_SECONDS):
            self._libc.malloc_trim(0)
