"""GIFTI files, which hold one hemisphere each."""

import gzip
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import nibabel as nib
import numpy as np
from numpy.typing import NDArray

from ....errors import InputError
from ...images import reading_image
from ...text import check_file

SIDES = ("left", "right")

#: How BIDS, the HCP, FreeSurfer and nilearn mark the two sides in a file's name.
_MARKS = (("hemi-L", "hemi-R"), ("lh", "rh"), ("left", "right"), ("L", "R"))
_TAG = "AnatomicalStructurePrimary"


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def is_gifti(source: Any) -> bool:
    """Whether it is a GIFTI file or image, or a pair of them."""
    if _is_path(source):
        return os.fspath(source).lower().endswith((".gii", ".gii.gz"))
    if isinstance(source, Mapping | Sequence):
        parts = source.values() if isinstance(source, Mapping) else source
        return 0 < len(source) <= 2 and all(map(is_gifti, parts))
    return isinstance(source, nib.GiftiImage)


def named_side(path: Any) -> tuple[str, Path] | None:
    """The side that a file's name gives, and the name that the other side would have."""
    path = Path(path)
    for marks in _MARKS:
        for side, mark, other in zip(SIDES, marks, marks[::-1], strict=True):
            name, count = re.subn(rf"(?<![^._]){mark}(?=[._])", other, path.name, count=1)
            if count:
                return side, path.with_name(name)
    return None


def with_twin(path: Any) -> list[Path]:
    """A file, and the other hemisphere's if it lies beside it."""
    named = named_side(path)
    return [Path(path), *([named[1]] if named and os.path.lexists(named[1]) else [])]


@dataclass(frozen=True, eq=False)
class GiftiFile:
    """A checked file or image, whose values are decoded only when asked for."""

    source: Any
    name: str
    #: The shape of each data array.
    shapes: list[tuple[int, ...]]
    #: That of the file and of its first array.
    metadata: dict[str, str]

    @property
    def side(self) -> str | None:
        """By its name, else by its tag. The two must agree."""
        tagged = {"CortexLeft": "left", "CortexRight": "right"}.get(self.metadata.get(_TAG, ""))
        named = (named_side(self.name) or [None])[0]
        if tagged and named and tagged != named:
            raise InputError(
                f"{self.name} is named as the {named} hemisphere but tagged as the {tagged}. "
                f"Correct its name, or its {_TAG}."
            )
        return named or tagged

    @property
    def n_vertices(self) -> int:
        return self.shapes[0][0]

    @property
    def n_maps(self) -> int:
        return sum(int(np.prod(shape[1:])) for shape in self.shapes)

    def load(self) -> nib.GiftiImage:
        with reading_image(self.name, "GIFTI file"):
            return (
                nib.GiftiImage.from_filename(self.source) if _is_path(self.source) else self.source
            )

    def values(self) -> NDArray[np.float32]:
        """Maps by vertices, from an array for each map or from one array with a column for each."""
        arrays = self.load().darrays
        with reading_image(self.name, "GIFTI file"):
            maps = [array.data.reshape(self.n_vertices, -1).T for array in arrays]
            return np.concatenate(maps, dtype=np.float32)


def open_gifti(source: Any, name: str) -> GiftiFile:
    if isinstance(source, nib.GiftiImage):
        name, shapes = source.get_filename() or name, [a.data.shape for a in source.darrays]
        metadata = {**(source.darrays[0].meta if shapes else {}), **source.meta}
    else:
        name = str(check_file(source))
        with reading_image(name, "GIFTI file"):
            shapes, metadata = _outline(name)
    if not shapes or not all(shapes):
        raise InputError(f"{name} holds no data.")
    return GiftiFile(source, name, shapes, metadata)


def _outline(path: str) -> tuple[list[tuple[int, ...]], dict[str, str]]:
    shapes: list[tuple[int, ...]] = []
    metadata: dict[str, str] = {}
    with (gzip.open if path.lower().endswith(".gz") else open)(path, "rb") as file:
        for _, element in ElementTree.iterparse(file):
            if element.tag == "MD" and not shapes:
                key, value = ((element.findtext(tag) or "").strip() for tag in ("Name", "Value"))
                metadata.setdefault(key, value)
            elif element.tag == "DataArray":
                axes = range(int(element.attrib["Dimensionality"]))
                shapes.append(tuple(int(element.attrib[f"Dim{axis}"]) for axis in axes))
                element.clear()
    return shapes, metadata


def open_hemispheres(source: Any, name: str) -> dict[str, GiftiFile]:
    """The files of values of each side, left first. A path brings its twin along."""
    if isinstance(source, Mapping):
        if not set(source) <= set(SIDES):
            raise InputError(f"{name} must have the keys 'left' and 'right'.")
        given: list[tuple[str | None, Any]] = list(source.items())
    elif _is_path(source):
        given = [(None, path) for path in with_twin(source)]
    else:
        parts = source if isinstance(source, Sequence) else [source]
        given = list(zip(SIDES if len(parts) == 2 else [None], parts, strict=True))
    found = {}
    for wanted, part in given:
        file = open_gifti(part, name)
        if any(shape[0] != file.n_vertices for shape in file.shapes):
            raise InputError(f"{file.name} is a mesh, not values on one. Give it as --surface.")
        side = file.side or wanted
        if side is None:
            raise InputError(
                f"{file.name} does not say which hemisphere it is. Put hemi-L or hemi-R in its "
                f"name, set its {_TAG}, or in Python give {{'left': ..., 'right': ...}}."
            )
        if wanted not in (None, side):
            raise InputError(f"{file.name} is the {side} hemisphere, but is given as the {wanted}.")
        found[side] = file
    return dict(sorted(found.items()))


def paired_hemispheres(sources: Sequence[Any]) -> list[Any]:
    """Runs, from a list in which the two hemispheres of a run may stand apart."""
    runs: list[Any] = []
    for source in sources:
        if _is_path(source) and is_gifti(source):
            twins = with_twin(source)[1:]
            if any(_is_path(run) and Path(run) in twins for run in runs):
                continue
        elif runs and [_image_side(image) for image in (runs[-1], source)] == list(SIDES):
            source = (runs.pop(), source)
        runs.append(source)
    return runs


def _image_side(source: Any) -> str | None:
    return open_gifti(source, "A run").side if isinstance(source, nib.GiftiImage) else None


def gifti_image(values: NDArray[Any], side: str, tr: float | None = None) -> nib.GiftiImage:
    """An image of ``values``, (vertices, maps), with the tag by which Workbench places it."""
    intent, meta = ("time series", {"TimeStep": f"{1000 * tr:g}"}) if tr else ("none", {})
    encoding = "B64BIN" if tr else "B64GZ"  # noise does not pack
    arrays = [
        nib.gifti.GiftiDataArray(column, intent, encoding=encoding, meta=meta)
        for column in np.ascontiguousarray(values.T, dtype=np.float32)
    ]
    tag = nib.gifti.GiftiMetaData({_TAG: f"Cortex{side.title()}"})
    return nib.GiftiImage(darrays=arrays, meta=tag)
