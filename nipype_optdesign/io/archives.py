"""Reading our own ``.npz`` files, which hold plain arrays and never a pickle."""

import tokenize
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .text import StrPath

#: What numpy and zipfile raise for a damaged file, and our own code for missing or odd fields.
_DAMAGE = (
    ArithmeticError,
    AttributeError,
    EOFError,
    LookupError,
    MemoryError,
    OSError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
    tokenize.TokenError,
    zipfile.BadZipFile,
    zlib.error,
)


@contextmanager
def reading(path: StrPath, kind: str) -> Iterator[None]:
    """Turn whatever goes wrong in the block into one message about the file."""
    try:
        yield
    except InputError:
        raise
    except _DAMAGE:
        raise InputError(f"{path} is damaged or is not a {kind}; make it again.") from None


def check_format(header: Mapping[str, Any], path: StrPath, kind: str, newest: int) -> None:
    """Refuse a file of another kind, or from a later release."""
    if header.get("format") != kind or type(header.get("format_version")) is not int:
        raise InputError(f"{path} is not a {kind}.")
    if header["format_version"] > newest:
        raise InputError(
            f"{path} has format_version {header['format_version']}, but this release reads up "
            f"to {newest}. Upgrade nipype_optdesign."
        )


@dataclass(frozen=True)
class StoredArray:
    """An array that is read at each use, so that a study of any size holds one run at a time.

    A length of -1 in ``shape`` allows any.
    """

    path: Path
    kind: str
    name: str
    shape: tuple[int, ...]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        with (
            reading(self.path, self.kind),
            open(self.path, "rb") as file,
            np.load(file) as archive,
        ):
            values = archive[self.name]
            sizes = zip(self.shape, values.shape, strict=True)
            if any(want not in (-1, got) for want, got in sizes) or not np.isfinite(values).all():
                raise ValueError(self.name)
            return np.asarray(values, dtype=dtype)
