"""Reading our own ``.npz`` files, which hold plain arrays and never a pickle."""

import io
import os
import struct
import tokenize
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from isal import isal_zlib

from ...errors import InputError
from ..spaces import FileSpace, restore_space
from ..text import StrPath, check_file, check_version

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
    struct.error,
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
    if header.get("format") != kind:
        raise InputError(f"{path} is not a {kind}.")
    check_version(header.get("format_version"), newest, path)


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
        with reading(self.path, self.kind):
            values = _read_member(self.path, f"{self.name}.npy")
            sizes = zip(self.shape, values.shape, strict=True)
            if any(want not in (-1, got) for want, got in sizes) or not np.isfinite(values).all():
                raise ValueError(self.name)
            return np.asarray(values, dtype=dtype)


def read_space(path: StrPath, kind: str = "stored result") -> FileSpace:
    """The space of an archive that holds its `FileSpace.arrays`."""
    file = check_file(path)
    with reading(path, kind):
        return restore_space(lambda name, *shape: np.asarray(StoredArray(file, kind, name, shape)))


def _read_member(path: Path, name: str) -> np.ndarray:
    """``numpy.load(path)[name]`` for an uncompressed file, in one read and a faster checksum."""
    with open(path, "rb") as file, zipfile.ZipFile(file) as archive:
        member = archive.getinfo(name)
        if member.compress_type != zipfile.ZIP_STORED:
            raise ValueError(name)
        # The member follows a 30-byte header, which ends with the lengths of two more fields.
        file.seek(member.header_offset + 26)
        file.seek(sum(struct.unpack("<HH", file.read(4))), os.SEEK_CUR)
        raw = np.fromfile(file, np.uint8, min(member.file_size, path.stat().st_size))
    if isal_zlib.crc32(raw.data) != member.CRC:
        raise ValueError(name)
    header = io.BytesIO(raw[:4096].tobytes())
    np.lib.format.read_magic(header)
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(header)
    return raw[header.tell() :].view(dtype).reshape(shape, order="F" if fortran else "C")
