"""HDF5's values, whatever shape and type the writing program gave them."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .....errors import InputError
from .....model.arrays import FloatArray
from ....text import check_file

MAX_VALUES = 500_000_000


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """The file, whose damage is told apart from its being another kind of file."""
    import h5py

    if not h5py.is_hdf5(check_file(path)):
        raise InputError(f"{path} is not a SNIRF file, as it is not HDF5. Export it as SNIRF.")
    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except (OSError, RuntimeError) as error:
        if "truncated" in str(error):
            raise InputError(f"{path} is truncated. Copy or download it again.") from None
        raise InputError(
            f"{path} cannot be read: it is damaged, is still being written, or is compressed with "
            "a filter that h5py lacks. Export it again."
        ) from None


def where(node: Any, key: str = "") -> str:
    """A field's file and place, for a message."""
    return f"{node.file.filename}: {node.name.rstrip('/')}{'/' * bool(key)}{key}"


def group(parent: Any, key: str) -> Any:
    """A group, or None."""
    found = parent.get(key)
    return found if hasattr(found, "keys") else None


def indexed(parent: Any, name: str, *, repeats: bool = False) -> list[Any]:
    """The groups ``name``, ``name1``, ``name2``..., in order and without empty ones.

    Some programs write each twice, as ``name1`` and ``name01``; ``repeats`` keeps both.
    """
    numbered = sorted(
        (int(found[1] or 1), len(key), key)
        for key in parent
        if (found := re.fullmatch(rf"{name}([0-9]*)", key))
    )
    groups: dict[object, Any] = {}
    for number, _, key in numbered:
        if (member := group(parent, key)) is not None and len(member):
            groups.setdefault(key if repeats else number, member)
    return list(groups.values())


def dataset(parent: Any, key: str) -> Any:
    """A data set that holds something and is not too large, or None."""
    found: Any = None if parent is None else parent.get(key)
    if not getattr(found, "size", None):
        return None
    if found.size > MAX_VALUES:
        raise InputError(f"{where(found)} is past the limit of {MAX_VALUES:,} values.")
    return found


def numbers(parent: Any, key: str) -> FloatArray:
    """A field's numbers, in their stored shape; empty if there are none."""
    if (found := dataset(parent, key)) is None:
        return np.zeros(0)
    try:
        return np.asarray(found[()]).astype(float, casting="unsafe", copy=False)
    except (TypeError, ValueError):
        raise InputError(f"{where(found)} must hold numbers.") from None


def texts(parent: Any, key: str) -> np.ndarray:
    """A field's strings, in their stored shape; empty if there are none."""
    if (found := dataset(parent, key)) is None:
        return np.zeros(0, dtype=object)
    values = np.atleast_1d(found[()])
    if values.dtype.kind in "iu" and values.dtype.itemsize <= 2:  # an array of characters
        rows = values.reshape(1, -1) if values.size in values.shape else values
        values = np.array(["".join(map(chr, abs(row))) for row in rows.reshape(len(rows), -1)])
    return np.array([_decoded(value) for value in values.flat], dtype=object).reshape(values.shape)


def text(parent: Any, key: str) -> str:
    """A field's one string; empty if there is none."""
    parts = texts(parent, key).ravel()
    letters = len(parts) > 1 and all(len(part) <= 1 for part in parts)
    return "".join(part or " " for part in parts).strip() if letters else next(iter(parts), "")


def _decoded(value: Any) -> str:
    if isinstance(value, bytes):
        try:
            value = value.decode()
        except UnicodeDecodeError:
            value = value.decode("latin-1")
    return (f"{value:g}" if isinstance(value, float) else str(value)).strip(" \t\r\n\0")
