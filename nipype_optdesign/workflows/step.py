"""A node that is made again when its files are gone or damaged, as on a purged scratch disk.

Nipype takes a node for done if its hash and its result are there, whatever became of its outputs.
"""

import json
from pathlib import Path
from typing import Any

from nipype.pipeline import Node

from ..io.results.archives import checksum

_INVENTORY = "_inventory.json"
#: What Nipype keeps about a node, and does without or checks itself.
_SPARE = ("_0x", "_inputs.pklz", "_node.pklz", "_report", _INVENTORY)


def _checksum(path: Path) -> int:
    with open(path, "rb") as file:
        return checksum(file, path.stat().st_size)


def is_whole(folder: Path) -> bool:
    """Whether all that a `Step` wrote is as it left it. Only a file with a new time is read."""
    try:
        inventory = json.loads((folder / _INVENTORY).read_bytes())
        for name, (size, time, crc) in inventory.items():
            stat = (folder / name).stat()
            if crc is not None and (
                stat.st_size != size or stat.st_mtime_ns != time and _checksum(folder / name) != crc
            ):
                return False
    except (OSError, ValueError, TypeError, AttributeError):
        return False
    return True


class Step(Node):
    def is_cached(self, rm_outdated: bool = False) -> tuple[bool, bool]:
        cached, updated = super().is_cached(rm_outdated)
        whole = cached and is_whole(Path(self.output_dir()))
        return whole, whole and updated

    def _run_interface(self, execute: bool = True, updatehash: bool = False) -> Any:
        result = super()._run_interface(execute, updatehash)
        if execute:
            folder, inventory = Path(self.output_dir()), {}
            for path in folder.rglob("*"):
                name = path.relative_to(folder).as_posix()
                if path.exists() and not name.startswith(_SPARE):
                    stat, crc = path.stat(), _checksum(path) if path.is_file() else None
                    inventory[name] = stat.st_size, stat.st_mtime_ns, crc
            (folder / _INVENTORY).write_text(json.dumps(inventory))
        return result
