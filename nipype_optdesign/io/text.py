"""Text and JSON files, however an editor or a spreadsheet encoded them."""

import codecs
import json
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, note_on

StrPath = str | os.PathLike[str]

MAX_TEXT_BYTES = 100_000_000

_LATIN_IN_UTF8 = re.compile(rb"[\xc2\xc3][\x80-\xbf]")
_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_file(path: StrPath, *, allow_empty: bool = False) -> Path:
    """``path``, if it is a file with something in it."""
    path = Path(path)
    if path.is_symlink() and not path.exists():
        raise InputError(
            f"{path} is a link to a file that is not there. "
            "If the data are annexed, fetch them first (datalad get)."
        )
    if not path.is_file():
        raise InputError(f"{path} is not a file." if path.exists() else f"{path} does not exist.")
    if not os.access(path, os.R_OK):
        raise InputError(f"{path} cannot be read: permission denied.")
    if path.stat().st_size == 0 and not allow_empty:
        raise InputError(f"{path} is empty (0 bytes).")
    return path


def _encoding(raw: bytes) -> str:
    for mark, encoding in _BOMS:
        if raw.startswith(mark):
            return encoding
    if len(raw) >= 4 and 0 in raw[:2] and 0 in raw[2:4]:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return "utf-8"


def read_text(path: StrPath, max_bytes: int = MAX_TEXT_BYTES, *, allow_empty: bool = False) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252, with plain newlines and no byte-order mark."""
    path = check_file(path, allow_empty=allow_empty)
    if path.stat().st_size > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes / 1e6:g} MB.")
    raw = path.read_bytes()
    encoding = _encoding(raw)
    not_text = InputError(f"{path} is not a text file. Save or export it as UTF-8 text.")
    if raw.startswith((b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf")):
        raise not_text
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8" or b"\0" in raw:
            raise not_text from None
        if _LATIN_IN_UTF8.search(raw):
            line = raw.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{path}, line {line}: UTF-8 is mixed with another encoding. Retype its accents."
            ) from None
        try:
            text = raw.removeprefix(codecs.BOM_UTF8).decode("cp1252")
        except UnicodeDecodeError:
            raise not_text from None
        note_on(path, " is not UTF-8, and was read as Windows-1252. Check names with accents.")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise not_text
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_json(path: StrPath) -> dict[str, Any]:
    """The object in a JSON file."""
    text = read_text(path)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold a JSON object, in curly brackets.")
    return content


def check_version(version: Any, newest: int, path: StrPath) -> None:
    """Refuse a stored file whose ``format_version`` this release does not know."""
    if type(version) is not int or version < 1:
        raise InputError(f"{path} needs a format_version such as 1, without quotes.")
    if version > newest:
        raise InputError(
            f"{path} has format_version {version}, but this release reads up to {newest}. "
            "Upgrade nipype_optdesign."
        )


def as_list(value: Any) -> list[Any]:
    """Nothing, one input or several, as a list."""
    if value is None:
        return []
    several = isinstance(value, Sequence | Iterator | np.ndarray) and not isinstance(value, str)
    # A pandas column of paths is a list of them; one of numbers is a single confound.
    column = getattr(value, "ndim", 0) == 1 and hasattr(value, "iloc") and value.dtype.kind == "O"
    return list(value) if several or column else [value]


def name_of(source: Any, otherwise: str) -> str:
    """What a message calls a file, or what is held in memory."""
    return os.fspath(source) if isinstance(source, str | os.PathLike) else otherwise


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else os.fspath(value)


def write_json(path: StrPath, content: dict[str, Any]) -> Path:
    """Write indented JSON; arrays become lists and paths text."""
    text = json.dumps(content, indent=2, ensure_ascii=False, default=_plain)
    Path(path).write_text(text + "\n", encoding="utf-8")
    return Path(path)
