"""The files that a call reads without being given them. A cache must watch these too."""

import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..io.bids.sidecars import inherited
from ..io.names import run_stem

#: Larger files are images, which are judged by their size and time, as Nipype judges them.
_MAX_HASHED_BYTES = 5_000_000


def companions(given: Mapping[str, Sequence[Any] | None]) -> list[Path]:
    """The existing companions of a call's arguments, each of which is given as a list."""

    def paths(name: str) -> list[Path]:
        return [Path(path) for key in (name, f"{name}s") for path in given.get(key) or ()]

    found = [path.with_suffix(".json") for path in paths("confounds_file")]
    for path in paths("bold_file"):
        found += inherited(path, "bold.json")
        found.append(path.with_name(f"{run_stem(path)}.json"))
    return [path for path in found if path.is_file()]


def fingerprint(path: Path) -> str:
    """Text that changes when the file does."""
    stat = path.stat()
    if stat.st_size > _MAX_HASHED_BYTES:
        return f"{stat.st_size}-{stat.st_mtime_ns}"
    return hashlib.sha256(path.read_bytes()).hexdigest()
