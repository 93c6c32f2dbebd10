"""Images and tables that a Python caller holds in memory, as files for other processes."""

import shutil
from pathlib import Path
from typing import Any

from ...io.atomic import staged
from ...io.images import stored_in
from ...io.participants import write_participants
from ..companions import digest

#: By an image's class and the option: how its file ends. Any other option takes labels.
_ENDINGS = {
    "Cifti2Image": {"": ".dlabel.nii", "mask": ".dscalar.nii"},
    "GiftiImage": {"": ".label.gii", "mask": ".func.gii", "surface": ".surf.gii"},
}


def as_files(options: dict[str, Any], folder: Path) -> dict[str, Any]:
    """``options``, with a path for each. The same content gets the same path, and so is cached."""
    return {name: _as_file(name, value, folder) for name, value in options.items()}


def _as_file(name: str, value: Any, folder: Path) -> Any:
    if name == "surface" and isinstance(value, list | tuple):
        return [_as_file(name, mesh, folder) for mesh in value]
    table = name == "participants" and hasattr(value, "keys")
    endings = _ENDINGS.get(type(value).__name__, {"": ".nii"})
    if path := stored_in(value):  # its names are beside it
        return path
    if not table and not hasattr(value, "to_filename"):
        return value
    file = name + (".tsv" if table else endings.get(name, endings[""]))
    folder.mkdir(parents=True, exist_ok=True)
    with staged(folder, overwrite=True) as stage:
        (own := stage / "new").mkdir()
        if table:
            write_participants(value, own / file)
        else:
            (own / file).write_bytes(value.to_bytes())
        key = digest(sorted(own.iterdir()))
        # A new copy would have a new time, which Nipype would take for a change.
        if digest([folder / key / path.name for path in sorted(own.iterdir())]) == key:
            shutil.rmtree(own)
        else:
            own.rename(stage / key)
    return folder / key / file
