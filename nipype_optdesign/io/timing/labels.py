"""The names of conditions whose files, one each, can carry only a simplified one."""

import unicodedata
from collections.abc import Mapping
from pathlib import Path

from ..text import StrPath, check_version, read_json, write_json

FORMAT_VERSION = 1

_ENDING = "_conditions.json"
_KEY = "condition_of_file"


def write_labels(folder: StrPath, stem: str, conditions: Mapping[str, str]) -> Path:
    """Note the condition of each timing file in ``folder``, whose name starts with ``stem``."""
    content = {"format_version": FORMAT_VERSION, _KEY: dict(conditions)}
    return write_json(Path(folder, stem + _ENDING), content)


def exported_label(path: Path) -> str | None:
    """The condition of a timing file that we wrote, if the note of it still lies beside it."""
    parts = path.name.split("_")
    for count in range(1, min(len(parts), 4)):
        if (sidecar := path.with_name("_".join(parts[:count]) + _ENDING)).is_file():
            content = read_json(sidecar)
            if isinstance(names := content.get(_KEY), dict):
                check_version(content.get("format_version"), FORMAT_VERSION, sidecar)
                if isinstance(name := names.get(path.name), str):
                    return name
    return None


def condition_of(path: Path) -> str:
    """The condition of a file that holds one: as exported, else the file's name."""
    return exported_label(path) or unicodedata.normalize("NFC", path.stem)
