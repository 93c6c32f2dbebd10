"""The files of a BIDS folder, known by their names. Only the part below its top is looked at."""

import os
import re
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

from ...errors import InputError, note_on, quoted
from ..names import modern_name
from ..text import read_text

#: Files that differ in one of these were acquired apart. Any other entity only multiplies files.
ACQUISITION = ("sub", "ses", "task", "acq", "dir", "run")
#: The versions that a scanner gives of one acquisition.
VERSIONS = ("ce", "rec", "echo", "part", "chunk")
RAW = (*ACQUISITION, *VERSIONS)
#: Where a preprocessed image lies.
GRID = ("space", "cohort", "res", "den")
DERIVED = (*GRID, "hemi", "desc")

#: Each kind of series by its extension, in the order of preference.
KINDS = {
    ".nii.gz": "volume",
    ".nii": "volume",
    ".dtseries.nii": "cifti",
    ".func.gii": "gifti",
    ".snirf": "nirs",
}

_SETTLED_SECONDS = 5
_LABEL = re.compile(r"[A-Za-z0-9][A-Za-z0-9+]*")

#: fMRIPrep's own .bidsignore hides these results from the validator, not from their users.
_HIDDEN_RESULTS = ("*_bold.func.gii", "*.func.gii", "*.dtseries.nii", "*_bold.dtseries.nii")


def plain_value(key: str, value: str) -> str:
    """``run-01`` and ``run-1`` are the same."""
    numbered = key in ("run", "echo", "chunk", "res") and value.isdecimal()
    return (value.lstrip("0") or "0") if numbered else value


@dataclass(frozen=True, eq=False)
class BidsFile:
    """A file's path, and the parts of its name."""

    path: Path
    entities: dict[str, str]
    suffix: str
    extension: str
    #: Whether all before the suffix is ``key-value`` pairs, each key once.
    regular: bool

    @classmethod
    def parse(cls, path: Path) -> "BidsFile":
        stem, dot, extension = modern_name(path.name).partition(".")
        *parts, suffix = stem.split("_")
        pairs = [part.split("-", 1) for part in parts if "-" in part]
        entities = {key: plain_value(key, value) for key, value in pairs}
        regular = len(entities) == len(parts)
        return cls(path, entities, suffix, dot + extension, regular)

    def get(self, key: str) -> str:
        """An entity's value; empty if the name has none."""
        return self.entities.get(key, "")

    @cached_property
    def acquisition(self) -> tuple[str, ...]:
        return tuple(map(self.get, ACQUISITION))

    @property
    def kind(self) -> str:
        return KINDS.get(self.extension, "")

    @property
    def has_labels(self) -> bool:
        """Whether each entity's value is letters and digits."""
        return all(map(_LABEL.fullmatch, self.entities.values()))

    @property
    def is_series(self) -> bool:
        suffix = "nirs" if self.kind == "nirs" else "bold"
        named = self.path.name.startswith("sub-") and bool(self.get("sub"))
        return named and bool(self.kind) and self.suffix == suffix

    @property
    def is_preprocessed(self) -> bool:
        """fMRIPrep gives its surfaces no ``desc``."""
        described = ("preproc", "") if self.kind in ("gifti", "cifti") else ("preproc",)
        return self.is_series and self.kind != "nirs" and self.get("desc") in described


def entries(folder: Path) -> list[str]:
    """The names in a folder, sorted, without hidden ones."""
    try:
        return sorted(name for name in os.listdir(folder) if not name.startswith("."))
    except PermissionError:
        raise InputError(f"{folder} cannot be read: permission denied.") from None
    except OSError:
        return []


def _file_names(folder: Path) -> Sequence[str]:
    """Each run's sidecars are looked for in the study's top folder, among all its subjects."""
    try:
        stat = os.stat(folder)
    except OSError:
        return _dotted(folder)
    # File systems round their times, so a folder that has only just changed may change unseen.
    if time.time() - max(stat.st_mtime, stat.st_ctime) < _SETTLED_SECONDS:
        return _dotted(folder)
    return _remembered(folder, stat.st_ino, stat.st_mtime_ns, stat.st_ctime_ns)


def _dotted(folder: Path) -> tuple[str, ...]:
    return tuple(name for name in entries(folder) if "." in name)


@lru_cache(maxsize=16)
def _remembered(folder: Path, *state: int) -> tuple[str, ...]:
    return _dotted(folder)


class Dataset:
    """A raw or derived data set. Each folder is listed once, and only when it is needed."""

    def __init__(self, root: Path, *, bidsignore: bool = True) -> None:
        self.root = root
        self.has_bidsignore = bidsignore and os.path.isfile(root / ".bidsignore")
        self._listed: dict[Path, list[BidsFile]] = {}

    @cached_property
    def subjects(self) -> list[str]:
        """The labels of the subjects' folders."""
        names = (name for name in entries(self.root) if name.startswith("sub-"))
        return [name[4:] for name in names if self._is_listed_folder(self.root / name)]

    def _is_listed_folder(self, path: Path) -> bool:
        return path.is_dir() and not self._ignores(f"{path.name}/")

    def files_in(self, folder: Path) -> list[BidsFile]:
        if folder not in self._listed:
            names = _file_names(folder)
            self._listed[folder] = [BidsFile.parse(folder / name) for name in names]
        return self._listed[folder]

    def files(self, datatype: str, subjects: Sequence[str] = ()) -> Iterator[BidsFile]:
        """All in the subjects' ``func`` or ``nirs`` folders, but for series in .bidsignore."""
        for subject in self.subjects:
            if subjects and subject not in subjects:
                continue
            top = self.root / f"sub-{subject}"
            sessions = (top / name for name in entries(top) if name.startswith("ses-"))
            for folder in (top, *sessions):
                found = self.files_in(folder / datatype)
                yield from (file for file in found if not (file.kind and self.ignores(file)))

    def inside(self, file: BidsFile) -> Path:
        return Path(*file.path.parts[len(self.root.parts) :])

    def ignores(self, file: BidsFile) -> bool:
        return self.has_bidsignore and self._ignores(self.inside(file).as_posix())

    @cached_property
    def _ignores(self) -> Callable[[str], bool]:
        if not self.has_bidsignore:
            return lambda name: False
        from pathspec import GitIgnoreSpec

        path = self.root / ".bidsignore"
        spec = GitIgnoreSpec([])
        for line in map(str.strip, read_text(path, allow_empty=True).split("\n")):
            try:
                spec += GitIgnoreSpec.from_lines([] if line in _HIDDEN_RESULTS else [line])
            except (ValueError, re.error):
                note_on(path, f": {quoted(line)} is no pattern, and lists nothing.")
        return spec.match_file

    def is_well_named(self, file: BidsFile, keys: Sequence[str]) -> bool:
        """Whether a series has a task, no entity but ``keys``, and lies in its own folder."""
        folders = [f"{key}-{file.get(key)}" for key in ("sub", "ses") if file.get(key)]
        return (
            file.regular
            and "task" in file.entities
            and file.has_labels
            and all(key in keys for key in file.entities)
            and all(file.entities.get(key, "1").isdecimal() for key in ("run", "echo"))
            and list(self.inside(file).parts[:-2]) == folders
        )

    def above(self, inside: Path, suffix: str, extension: str) -> list[tuple[int, BidsFile]]:
        """Files of a type in the folders that lead to ``inside``, each with its folder's depth."""
        return [
            (depth, file)
            for depth, folder in enumerate(reversed(inside.parents))
            for file in self.files_in(self.root / folder)
            if file.suffix == suffix and file.extension == extension and file.regular
        ]

    def inherited(self, inside: Path, file: BidsFile, suffix: str, extension: str) -> list[Path]:
        """Those of them that apply to ``file``, nearest last."""
        found = [
            (depth, len(other.entities), other.path)
            for depth, other in self.above(inside, suffix, extension)
            if other.entities.items() <= file.entities.items()
        ]
        return [path for *_, path in sorted(found)]
