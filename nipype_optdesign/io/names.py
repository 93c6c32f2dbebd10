"""File names made from users' text."""

import hashlib
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError, quoted
from .text import StrPath

_MAX_LENGTH = 60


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


def run_stem(bold_file: StrPath) -> str:
    """An image's name without ``_bold.nii.gz``, to start the names of what is made from it."""
    return Path(bold_file).name.removesuffix(".gz").removesuffix(".nii").removesuffix("_bold")


def check_label(label: str, option: str) -> str:
    """``label``, if BIDS allows it as the value of an entity."""
    if not re.fullmatch(rf"[A-Za-z0-9][A-Za-z0-9+]{{0,{_MAX_LENGTH - 1}}}", label):
        raise InputError(
            f"{option} {quoted(label)} is no BIDS label: use 1 to {_MAX_LENGTH} letters or digits."
        )
    return label
