"""Whose a map is and what it holds, by its name, its folders, its header and FEAT's files."""

import os
import re
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from ...errors import InputError, note, quoted
from ..bids.sidecars import entities
from ..fsl import read_vest
from ..images import reading_image
from ..text import check_file

#: What tells the repeats of one measurement apart, in BIDS names and in plain ones.
_REPEAT = re.compile(
    r"(?<![a-z])(?:(?:run|ses|dir|acq)-[a-z0-9]+|(?:run|sess?|session)[_ ]?[0-9]+)", re.IGNORECASE
)
_NUMBERED = re.compile(r"(?<![a-z])(?:cope|pe|zstat|tstat|con_|beta_|spmT_)[0-9]+")
_SPM_CONTRAST = re.compile(r"(?:Contrast|SPM contrast -) [0-9]+: (.+?)(?: - (Session [0-9]+))?")
#: How FEAT, SPM, BIDS and nilearn's headers mark what is not an effect.
_STATISTICS = {
    "z": r"zstat[0-9]|stat-z(?![a-z])|z_score of contrast",
    "t": r"tstat[0-9]|spmT_|stat-t(?![a-z])",
    "F": r"z?fstat[0-9]|spmF_|ess_[0-9]|stat-F(?![a-z])",
    "t or F": r"stat of contrast",
    "variance": r"varcope[0-9]|ResMS|stat-variance|effect_variance of contrast",
    "p": r"stat-p(?![a-z])|p_value of contrast",
    "detection": r"stat-detection",
    "delay": r"stat-delay",
}


@dataclass(frozen=True)
class Origin:
    """What is known of a map besides its values. Text is empty where nothing says."""

    #: For messages.
    name: str
    path: Path | None
    subject: str
    session: str
    task: str
    #: Its name or, failing that, its number.
    contrast: str
    statistic: str
    #: Its marks of run and session, and its file's name without them.
    repeat: tuple[str, ...]
    rest: str

    @property
    def to_standard(self) -> np.ndarray | None:
        """The registration that a map in a first-level FEAT folder has yet to go through."""
        if (feat := _feat_folder(self.path)) is None or self.path is None:
            return None
        file = feat / "reg" / "example_func2standard.mat"
        with suppress(OSError, ValueError):
            return np.loadtxt(file).reshape(4, 4) if self.path.parents[1] == feat else None
        return None


def origins(sources: Sequence[Any]) -> list[Origin]:
    """A folder that all the files lie in says nothing about any one of them."""
    paths = [_path(source) for source in sources]
    shared = Path(os.path.commonpath([path.parent for path in paths if path] or [Path(os.sep)]))
    found = []
    for number, (source, path) in enumerate(zip(sources, paths, strict=True), 1):
        parts = path.relative_to(shared).parts if path else ("",)
        named, header = entities(parts[-1]), _description(source)
        spm = _SPM_CONTRAST.fullmatch(header)
        numbered = _NUMBERED.findall("/".join(path.parts[-3:] if path else ()))
        contrast = named.get("contrast") or (spm and spm[1]) or _feat_contrast(path)
        marked = (
            kind
            for kind, mark in _STATISTICS.items()
            if re.search(rf"(?<![a-z])(?:{mark})", f"{parts[-1]} {header}")
        )
        is_file = isinstance(source, str | os.PathLike)
        origin = Origin(
            name=os.fspath(source) if is_file else str(path or f"Effect map {number}"),
            path=path,
            subject=named.get("sub") or _in_folders("sub", parts[:-1]),
            session=named.get("ses") or _in_folders("ses", parts[:-1]),
            task=named.get("task") or _in_folders("task", parts[:-1]),
            contrast=contrast or "/".join(numbered),
            statistic=next(marked, "effect" if numbered or named.get("stat") == "effect" else ""),
            repeat=tuple(_REPEAT.findall("/".join([*parts, spm[2] or "" if spm else ""]))),
            rest=_NUMBERED.sub("", _REPEAT.sub("", parts[-1].partition(".")[0])),
        )
        found.append(origin)
    return found


def _path(source: Any) -> Path | None:
    file = source if isinstance(source, str | os.PathLike) else None
    if isinstance(source, nib.filebasedimages.FileBasedImage):
        file = source.get_filename()
    return Path(os.path.abspath(file)) if file else None


def _in_folders(key: str, folders: Sequence[str]) -> str:
    labels = re.findall(rf"(?<![A-Za-z0-9]){key}-([A-Za-z0-9]+)", "/".join(folders))
    return str(labels[-1]) if labels else ""


def _description(source: Any) -> str:
    """SPM writes a contrast's name in the header, and nilearn the kind of map."""
    if isinstance(source, str | os.PathLike):
        file = check_file(source)
        # What is wrong with a file is said where its values are read.
        with suppress(InputError), reading_image(file):
            source = nib.load(file) if re.search(r"\.(nii|img|hdr)(\.gz)?$", file.name) else None
    if not isinstance(source, nib.AnalyzeImage):
        return ""
    return str(source.header["descrip"].item().partition(b"\0")[0].decode("latin-1").strip())


def _feat_folder(path: Path | None) -> Path | None:
    if path is None or path.parent.name != "stats":
        return None
    return path.parents[2] if path.parents[1].name == "reg_standard" else path.parents[1]


def _feat_contrast(path: Path | None) -> str:
    """A COPE's name in its ``design.con``, since its number may differ between runs."""
    feat, number = _feat_folder(path), path and re.match(r"cope([0-9]+)\.", path.name)
    # In a higher level's cope3.feat, design.con has that level's contrasts, such as "mean".
    if feat is None or not number or _NUMBERED.match(feat.name):
        return ""
    with suppress(InputError):
        return read_vest(feat / "design.con").header.get(f"ContrastName{number[1]}", "").strip('"')
    return ""


def check_contrasts(
    maps: Sequence[Origin], rows: Sequence[Hashable], sessions: Sequence[str | None], stated: bool
) -> None:
    """Refuse to mix statistics, or to average what is not one contrast.

    The maps of one of ``rows`` are averaged. Unless the user has ``stated`` whose they are, their
    names must show them to be repeats.
    """
    kinds = {own.statistic: own for own in reversed(maps) if own.statistic}
    if len(kinds) > 1:
        one, other, *_ = kinds.values()
        raise InputError(
            f"The maps are of different statistics: {one.statistic} in {one.name}, and "
            f"{other.statistic} in {other.name}. Give only the effects (cope, con or stat-effect)."
        )
    if other_than_effects := set(kinds) - {"effect", "delay"}:
        note(
            f"These are {other_than_effects.pop()} maps, so the result is not in the effect's "
            'units. The usual input is cope, con, or nilearn\'s output_type="effect_size".'
        )
    members: dict[Hashable, list[Origin]] = {}
    for own, row in zip(maps, rows, strict=True):
        for earlier in members.get(row, ()) if row is not None else ():
            _check_repeats(earlier, own, stated)
        members.setdefault(row, []).append(own)
    first: dict[str | None, Origin] = {}
    for own, session in zip(maps, sessions, strict=True):
        if difference := _difference(earlier := first.setdefault(session, own), own):
            note(
                f"{earlier.name} and {own.name} are of different {difference}. They are tested "
                "together, which is right only if both mean the same."
            )
            break


def _difference(one: Origin, other: Origin) -> str:
    pairs = {"contrasts": (one.contrast, other.contrast), "tasks": (one.task, other.task)}
    for kind, (ours, theirs) in pairs.items():
        if ours and theirs and ours != theirs:
            return f"{kind}, {quoted(ours)} and {quoted(theirs)}"
    return ""


def _check_repeats(one: Origin, other: Origin, stated: bool) -> None:
    both = f"{one.name} and {other.name} are one subject's maps"
    if difference := _difference(one, other):
        raise InputError(
            f"{both} of different {difference}, and would be averaged. Give the maps of one. To "
            "compare the two, label them in sessions, and give --group-test 'session'."
        )
    if not stated and (one.repeat == other.repeat or one.rest != other.rest):
        raise InputError(
            f"{both}, but not by their names two runs or sessions of one contrast. Leave one out, "
            "or give subjects, a label a map: those with the same label are averaged."
        )
