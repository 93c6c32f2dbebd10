"""Our own ``.npz`` files, which hold plain arrays and never a pickle."""

import json
import math
import os
import struct
import tokenize
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from isal import isal_zlib

from ...errors import InputError
from ..spaces import FileSpace, restore_space
from ..text import StrPath, check_file, check_version

#: Small enough to stay in the processor's cache between reading and summing.
_PIECE_BYTES = 2**18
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
    """An array that is read at each use, whole or in part. No file stays open between uses.

    A length of -1 in ``shape`` allows any.
    """

    path: Path
    kind: str
    name: str
    shape: tuple[int, ...]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[...], dtype=dtype)

    def __getitem__(self, index: Any) -> np.ndarray:
        with reading(self.path, self.kind):
            layout = self._layout
            if 0 in layout["shape"]:  # which cannot be mapped
                return np.empty(layout["shape"], layout["dtype"])[index]
            values = np.array(np.memmap(self.path, mode="r", **layout)[index])
            if values.dtype.kind not in "biu" and not np.isfinite(values).all():
                raise ValueError(self.name)
            return values

    @cached_property
    def _layout(self) -> dict[str, Any]:
        """Where the values lie in the file. Their checksum is verified this once."""
        with open(self.path, "rb") as file, zipfile.ZipFile(file) as archive:
            member = archive.getinfo(f"{self.name}.npy")
            # The member follows a 30-byte header, which ends with the lengths of two more fields.
            file.seek(member.header_offset + 26)
            start = file.seek(sum(struct.unpack("<HH", file.read(4))), os.SEEK_CUR)
            packed = member.compress_type != zipfile.ZIP_STORED
            if packed or checksum(file, member.file_size) != member.CRC:
                raise ValueError(self.name)
            file.seek(start)
            np.lib.format.read_magic(file)
            shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
            offset = file.tell()
        sizes = zip(self.shape, shape, strict=True)
        whole = offset + math.prod(shape) * dtype.itemsize == start + member.file_size
        if dtype.hasobject or not whole or any(want not in (-1, got) for want, got in sizes):
            raise ValueError(self.name)
        return {"offset": offset, "shape": shape, "dtype": dtype, "order": "CF"[fortran]}


def checksum(file: BinaryIO, size: int) -> int:
    """The CRC-32 of a file's next ``size`` bytes, or of as many as it has."""
    total = 0
    while size > 0 and (piece := file.read(min(size, _PIECE_BYTES))):
        total, size = isal_zlib.crc32(piece, total), size - len(piece)
    return total


def write_archive(path: StrPath, header: Mapping[str, Any], **arrays: Any) -> Path:
    """Write arrays, with a JSON header among them. Uncompressed, they can be read in parts."""
    text = json.dumps(header, default=os.fspath).encode()
    with open(path, "wb") as file:
        np.savez(file, allow_pickle=False, header=np.frombuffer(text, dtype=np.uint8), **arrays)
    return Path(path)


def read_header(path: Path, kind: str, newest: int) -> dict[str, Any]:
    """The header of `write_archive`, if its ``format`` and ``format_version`` are known."""
    with reading(path, kind):
        header = json.loads(np.asarray(StoredArray(path, kind, "header", (-1,))).tobytes())
        check_format(header, path, kind, newest)
        return dict(header)


def read_space(path: StrPath, kind: str = "stored result") -> FileSpace:
    """The space of an archive that holds its `FileSpace.arrays`."""
    file = check_file(path)
    with reading(path, kind):
        return restore_space(lambda name, *shape: np.asarray(StoredArray(file, kind, name, shape)))
