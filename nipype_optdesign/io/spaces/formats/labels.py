"""A number for each vertex or voxel, from an atlas or a mask in any of the image formats."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.freesurfer import read_annot
from numpy.typing import NDArray

from ....errors import InputError, listing, quoted
from ....model.arrays import FloatArray, IntArray
from ...images import read_volume, reading_image
from ...text import check_file, name_of
from ..resampling import nearest
from .cifti import is_cifti, open_cifti
from .gifti import is_gifti, named_side, open_hemispheres, with_twin


@dataclass(frozen=True, eq=False)
class LabelMap:
    """Values that are 0 wherever the file has none."""

    name: str
    #: A value for each vertex of the whole mesh, by structure: CORTEX_LEFT.
    surfaces: dict[str, NDArray[Any]] = field(default_factory=dict)
    volume: NDArray[Any] | None = None
    affine: FloatArray = field(default_factory=lambda: np.eye(4))
    #: The file's own names of its values; by structure where each has its own file, else under "".
    tables: dict[str, dict[int, str]] = field(default_factory=dict)

    def on_mesh(self, structure: str, n_vertices: int) -> NDArray[Any]:
        values = self.surfaces.get(structure, np.zeros(n_vertices))
        if len(values) != n_vertices:
            raise InputError(
                f"{self.name} has {len(values):,} vertices a hemisphere, but the data have "
                f"{n_vertices:,}. Give one on the data's mesh."
            )
        return values

    def at_voxels(self, voxels: IntArray, affine: FloatArray) -> NDArray[Any]:
        """The nearest value to each of another grid's ``voxels``, (voxels, 3)."""
        if self.volume is None:
            return np.zeros(len(voxels))
        return nearest(self.volume, self.affine, voxels, affine)


def is_annot(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and os.fspath(source).lower().endswith(".annot")


def read_label_map(source: Any, name: str, which: str | None = None) -> LabelMap:
    """Read a NIfTI, GIFTI, CIFTI or FreeSurfer file or image.

    ``which`` is the name or the number, from 1, of one of its several maps.
    """
    if is_gifti(source):
        return _gifti_labels(source, name, which)
    if is_cifti(source):
        return _cifti_labels(source, name, which)
    _chosen([""], which, name_of(source, name))
    if is_annot(source):
        return _annot_labels(Path(source))
    if name_of(source, "").lower().endswith((".mgz", ".mgh", ".label")):
        raise InputError(
            f"{source} is in a format of FreeSurfer's that is not read. Convert a volume to NIfTI "
            "with mri_convert, and labels to .annot with mris_label2annot."
        )
    volume, affine = read_volume(source, name)
    return LabelMap(name_of(source, name), volume=np.nan_to_num(volume), affine=affine)


def _chosen(maps: list[str], which: str | None, name: str) -> int:
    if which is None and len(maps) == 1:
        return 0
    if which in maps and maps.count(which) == 1:
        return maps.index(which)
    if which and which.isdecimal() and 1 <= int(which) <= len(maps):
        return int(which) - 1
    fault = "must hold a single map" if which is None else f"has no one map {quoted(which)}"
    raise InputError(
        f"{name} {fault}; it has {len(maps)}{f': {listing(maps)}' * any(maps)}. Choose an atlas's "
        "with --atlas-map, by name or number, or take one out with wb_command."
    )


def _gifti_labels(source: Any, name: str, which: str | None) -> LabelMap:
    files = open_hemispheres(source, name)
    surfaces, tables = {}, {}
    for side, file in files.items():
        image, key = file.load(), f"CORTEX_{side.upper()}"
        maps = [array.meta.get("Name", "") for array in image.darrays]
        index = _chosen(maps if len(maps) == file.n_maps else [""] * file.n_maps, which, file.name)
        surfaces[key] = np.nan_to_num(file.values()[index].astype(float))
        tables[key] = {one.key: getattr(one, "label", "") for one in image.labeltable.labels}
    return LabelMap(next(iter(files.values())).name, surfaces, tables=tables)


def _cifti_labels(source: Any, name: str, which: str | None) -> LabelMap:
    file = open_cifti(source, name)
    maps = file.maps or (("", {}),) * file.values.shape[0]
    index = _chosen([own for own, _ in maps], which, file.name)
    with reading_image(file.name, "CIFTI file"):
        values = np.nan_to_num(np.asarray(file.values[index], dtype=float))
    surfaces, grid = {}, np.zeros(file.shape) if file.shape else None
    for model in file.models:
        own, values = np.split(values, [len(model.indices)])
        if model.n_vertices:
            surfaces[model.name] = np.zeros(model.n_vertices)
            surfaces[model.name][model.indices] = own
        elif grid is not None:
            grid[tuple(model.indices.T)] = own
    return LabelMap(file.name, surfaces, grid, file.affine, {"": maps[index][1]})


def _annot_labels(path: Path) -> LabelMap:
    """A parcel's number is its place in the colour table, where 0 is usually the medial wall."""
    surfaces, tables = {}, {}
    for file in sorted(with_twin(path)):
        if (named := named_side(file)) is None:
            raise InputError(
                f"{file} does not say which hemisphere it is. Start it with lh. or rh."
            )
        try:
            with reading_image(file, "FreeSurfer annotation"):
                numbers, _, names = read_annot(check_file(file))
        except InputError:
            raise
        except Exception:  # nibabel raises a bare one for a missing colour table
            raise InputError(f"{file} is no FreeSurfer annotation with a colour table.") from None
        names = [own.decode(errors="replace") for own in names]
        first = int(bool(names) and not is_background(names[0]))
        key = f"CORTEX_{named[0].upper()}"
        surfaces[key] = np.where(numbers < 0, 0, numbers + first)
        tables[key] = dict(enumerate(names, first))
    return LabelMap(str(path), surfaces, tables=tables)


def is_background(name: str | None) -> bool:
    """Whether it is what atlases of the surface call the part that is no parcel."""
    plain = (name or "").casefold().replace("_", "").replace(" ", "")
    return plain in ("???", "unknown", "background") or plain.endswith("medialwall")
