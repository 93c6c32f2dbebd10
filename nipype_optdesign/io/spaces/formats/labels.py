"""A number for each vertex or voxel, from an atlas or a mask in any of the image formats."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....errors import InputError, quoted
from ....model.arrays import FloatArray, IntArray
from ...bids.sidecars import entities
from ...images import read_volume, reading_image
from ...tables import read_table
from ...text import name_of
from ..resampling import nearest
from .cifti import is_cifti, open_cifti
from .gifti import is_gifti, open_hemispheres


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


def read_label_map(source: Any, name: str) -> LabelMap:
    """Read a NIfTI, GIFTI or CIFTI file or image of one map."""
    if is_gifti(source):
        files = {f"CORTEX_{s.upper()}": file for s, file in open_hemispheres(source, name).items()}
        name = next(iter(files.values())).name
        surfaces = {key: _only_map(file.values(), file.name) for key, file in files.items()}
        tables = {key: file.load().labeltable.get_labels_as_dict() for key, file in files.items()}
        return LabelMap(name, surfaces, tables=tables)
    if not is_cifti(source):
        volume, affine = read_volume(source, name)
        return LabelMap(name_of(source, name), volume=np.nan_to_num(volume), affine=affine)
    file = open_cifti(source, name)
    with reading_image(file.name, "CIFTI file"):
        values = _only_map(file.values, file.name)
    surfaces, grid = {}, np.zeros(file.shape) if file.shape else None
    for model in file.models:
        own, values = np.split(values, [len(model.indices)])
        if model.n_vertices:
            surfaces[model.name] = np.zeros(model.n_vertices)
            surfaces[model.name][model.indices] = own
        elif grid is not None:
            grid[tuple(model.indices.T)] = own
    return LabelMap(file.name, surfaces, grid, file.affine, {"": file.labels})


def _only_map(values: Any, name: str) -> NDArray[Any]:
    if values.shape[0] != 1:
        raise InputError(f"{name} must hold a single map; it has {values.shape[0]}.")
    return np.nan_to_num(np.asarray(values, dtype=float)[0])


def names_file(atlas: str | os.PathLike[str]) -> Path | None:
    """The table beside an atlas: its namesake, else the closest ``dseg.tsv`` that applies to it."""
    path = Path(atlas)
    stem = path.name.removesuffix(".gz").removesuffix(".nii").removesuffix(".gii")
    stem = stem.removesuffix(".dlabel").removesuffix(".label")
    if (namesake := path.with_name(f"{stem}.tsv")).exists():
        return namesake
    own = entities(path).items()
    applying = [
        file
        for file in sorted(path.parent.glob("*dseg.tsv"))
        if len(entities(file)) == file.name.count("_") and entities(file).items() <= own
    ]
    return max(applying, key=lambda file: len(entities(file)), default=None)


def read_names(path: Path) -> dict[int, str]:
    """The ``index`` and ``name`` columns of a BIDS ``dseg.tsv``."""
    table = read_table(path, expect="index")
    column = "label" if table.find("label") and not table.find("name") else "name"
    if not len(table):
        raise InputError(f"{path} has a header, but no names. Fill it in, or remove it.")
    names: dict[int, str] = {}
    for row, (index, name) in enumerate(
        zip(table.numbers("index"), table.text(column), strict=True)
    ):
        if index != round(index):
            raise InputError(f"{table.where(row)}: index {index:g} is not a whole number.")
        if names.setdefault(int(index), name) != name:
            raise InputError(
                f"{table.where(row)}: index {index:g} is both {quoted(names[int(index)])} and "
                f"{quoted(name)}. Give each index one name."
            )
    return names
