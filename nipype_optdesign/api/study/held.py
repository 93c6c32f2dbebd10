"""Images and tables that a Python caller holds in memory, as files for other processes."""

import shutil
from pathlib import Path
from typing import Any

from ...io.atomic import staged
from ...io.images import stored_in
from ...io.participants import write_participants
from ..companions import digest

_ENDINGS = {
    "Cifti2Image": {"atlas": ".dlabel.nii", "mask": ".dscalar.nii"},
    "GiftiImage": {"atlas": ".label.gii", "mask": ".func.gii", "surface": ".surf.gii"},
}


def as_files(options: dict[str, Any], folder: Path) -> dict[str, Any]:
    """``options``, with a path for each. The same content gets the same path, and so is cached."""
    names = options.keys() & {"mask", "atlas", "surface", "participants"}
    return options | {name: _as_file(name, options[name], folder) for name in names}


def _as_file(name: str, value: Any, folder: Path) -> Any:
    if name == "surface" and isinstance(value, list | tuple):
        return [_as_file(name, mesh, folder) for mesh in value]
    table = name == "participants" and hasattr(value, "keys")
    if path := stored_in(value):  # its names are beside it
        return path
    if not table and not hasattr(value, "to_filename"):
        return value
    file = name + (".tsv" if table else _ENDINGS.get(type(value).__name__, {}).get(name, ".nii"))
    folder.mkdir(parents=True, exist_ok=True)
    with staged(folder, overwrite=True) as stage:
        (own := stage / "new").mkdir()
        if table:
            write_participants(value, own / file)
        else:
            (own / file).write_bytes(value.to_bytes())
        key = digest(sorted(own.iterdir()))
        # A new copy would have a new time, which Nipype would take for a change.
        if (folder / key).exists():
            shutil.rmtree(own)
        else:
            own.rename(stage / key)
    return folder / key / file
