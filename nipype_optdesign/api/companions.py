"""The files that a call reads without being given them. A cache must watch these too."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .. import __version__
from ..io.participants import participant_files
from ..io.spaces import source_files
from ..io.spaces.atlas import atlas_files
from ..options.common import RunOptions

#: Series are judged by their size and time, as Nipype judges files; all else by its content.
_SERIES = ("_bold.nii", "_bold.nii.gz", ".dtseries.nii", "_bold.func.gii", ".snirf")
_MAX_HASHED_BYTES = 20_000_000


def companions(given: Mapping[str, Sequence[Any] | None]) -> list[Path]:
    """The existing companions of a call's arguments, each of which is given as a list."""

    def paths(name: str) -> list[Path]:
        return [Path(path) for key in (name, f"{name}s") for path in given.get(key) or () if path]

    options = RunOptions(atlas=next(iter(paths("atlas")), None))
    found = [path.with_suffix(".json") for path in paths("confounds_file")]
    series = [*paths("bold_file"), *paths("functional_run")]
    found += [file for path in series for file in source_files(path, options)[1:]]
    found += [file for path in paths("participant") for file in participant_files(path)]
    for path in (*paths("region"), *paths("label_atlas")):
        found += atlas_files(path)[1:]
    return [path for path in dict.fromkeys(found) if path.is_file()]


def fingerprint(path: Path) -> str:
    """Text that changes when the file does."""
    stat = path.stat()
    if path.name.endswith(_SERIES) or stat.st_size > _MAX_HASHED_BYTES:
        return f"{stat.st_size}-{stat.st_mtime_ns}"
    return hashlib.sha256(path.read_bytes()).hexdigest()


def digest(*parts: Any) -> str:
    """A short name for ``parts`` and our version, in which a path stands for its fingerprint."""

    def content(path: Path) -> str | None:
        return fingerprint(path) if path.is_file() else None

    text = json.dumps([__version__, *parts], sort_keys=True, default=content)
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def plain(values: Mapping[str, Any]) -> dict[str, Any]:
    """Options as JSON would hold them: paths as text, and tuples as lists."""
    return dict(json.loads(json.dumps(values, default=str)))
