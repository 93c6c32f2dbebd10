"""File names: those made from users' text, and what a run's name says."""

import hashlib
import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError, note, quoted
from .text import StrPath

_MAX_LENGTH = 60

_ENDING = re.compile(r"(_bold|_nirs)?((\.dtseries)?\.nii|(\.func)?\.gii|\.snirf)?(\.gz)?$")
_RUN_ENTITY = re.compile(r"(?:^|_)(sub|ses|task|acq|dir|run)-([A-Za-z0-9+]+)")
_EARLY_NAMES = (
    (re.compile(r"_bold((?:_space-[^_]+)?)_preproc(?=\.nii)"), r"\1_desc-preproc_bold"),
    (re.compile(r"_bold((?:_space-[^_]+)?)_brainmask(?=\.nii)"), r"\1_desc-brain_mask"),
    (re.compile(r"_bold_confounds(?=\.tsv)"), "_desc-confounds_regressors"),
    (re.compile(r"(_space-[^_]+_hemi-[LR])(?=\.func\.gii)"), r"\1_bold"),
)


def _with_digest(name: str) -> str:
    plain = re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-")[: _MAX_LENGTH - 7]
    return f"{plain or 'x'}-{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:6]}"


def safe_name(name: str) -> str:
    """``name`` if it is safe in any file name or script, else a safe form that is its alone."""
    safe = re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]*", name) and len(name) <= _MAX_LENGTH
    return name if safe else _with_digest(name)


def safe_names(names: Sequence[str]) -> list[str]:
    """Safe names that stay distinct where the file system ignores case."""
    uses = Counter(name.casefold() for name in set(names))
    return [safe_name(n) if uses[n.casefold()] == 1 else _with_digest(n) for n in names]


def modern_name(name: str) -> str:
    """The name that today's fMRIPrep gives to a file of an early version. Others stay."""
    for old, new in _EARLY_NAMES:
        name = old.sub(new, name)
    return name


def run_stem(bold_file: StrPath) -> str:
    """A series' name without ``_bold.nii.gz``, to start the names of what is made from it.

    The two hemispheres of a run have one stem.
    """
    name = modern_name(Path(bold_file).name)
    if name.endswith(".gii"):
        name = re.sub(r"_hemi-[LR](?=[_.])", "", name)
    return _ENDING.sub("", name, count=1)


def note_mismatch(series: object, other: object) -> None:
    """Say so if a run's events or confounds are named after another run. Only paths have names."""
    if not (isinstance(series, str | os.PathLike) and isinstance(other, str | os.PathLike)):
        return
    ours, theirs = (dict(_RUN_ENTITY.findall(Path(path).name)) for path in (series, other))
    differing = [
        f"{key}-{theirs[key]} is not {key}-{value}"
        for key, value in ours.items()
        if key in theirs and theirs[key].lstrip("0") != value.lstrip("0")
    ]
    if differing:
        note(
            f"The names of {other} and {series} disagree: {', '.join(differing)}. "
            "Check that they belong together, and that files are given in the same order."
        )


def check_label(label: str, option: str) -> str:
    """``label``, if BIDS allows it as the value of an entity."""
    if not re.fullmatch(rf"[A-Za-z0-9][A-Za-z0-9+]{{0,{_MAX_LENGTH - 1}}}", label):
        raise InputError(
            f"{option} {quoted(label)} is no BIDS label: use 1 to {_MAX_LENGTH} letters or digits."
        )
    return label
