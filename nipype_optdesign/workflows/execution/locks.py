"""Keeping two commands off the same intermediate files."""

import hashlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ...errors import InputError


@contextmanager
def claim(work_dir: Path, subjects: Iterable[str]) -> Iterator[None]:
    """Hold these subjects, where the system has locks. A killed command holds nothing."""
    work_dir.mkdir(parents=True, exist_ok=True)
    # A byte a subject: a file each would pass the limit on open files in a large study.
    with open(work_dir / "subjects.lock", "ab") as file:
        for subject in sorted(subjects):
            place = int.from_bytes(hashlib.sha256(subject.encode()).digest()[:6])
            if not _lock(file.fileno(), place):
                raise InputError(
                    f"Another command is working on sub-{subject} in {work_dir}. "
                    "Wait for it, or give another --work-dir."
                )
        yield


def _lock(descriptor: int, place: int) -> bool:
    try:
        import fcntl

        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, place)
    except (BlockingIOError, PermissionError):
        return False
    except (ImportError, OSError):  # Windows, and some cluster file systems
        pass
    return True
