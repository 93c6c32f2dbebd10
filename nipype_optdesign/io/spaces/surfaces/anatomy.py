"""The structures that a surface file's columns belong to, and their meshes."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from typing import Any

import nibabel as nib
import numpy as np
from numpy.typing import NDArray

from ....errors import InputError, note_on
from ....model.arrays import BoolArray, FloatArray, IntArray
from ....model.space.graph import neighbour_pairs
from ....model.space.smoothing import smooth_grid
from ...images import reading_image
from ...text import check_file
from ..formats.cifti import BrainModel, models_xml
from ..formats.gifti import SIDES, is_gifti, named_side, open_gifti
from .mesh import Mesh

CORTEX = {"CORTEX_LEFT": "left", "CORTEX_RIGHT": "right"}

Smoother = Callable[[NDArray[Any]], NDArray[Any]]


@dataclass(frozen=True, eq=False)
class Anatomy:
    """What all the columns are, whichever of them are in use."""

    models: tuple[BrainModel, ...]
    #: By structure; one that has none has no neighbours.
    meshes: dict[str, Mesh]
    shape: tuple[int, ...] = ()
    affine: FloatArray = field(default_factory=lambda: np.eye(4))
    #: The file name's space- label, if it has one.
    template: str = ""

    def __iter__(self) -> Iterator[tuple[BrainModel, slice]]:
        """Each structure, with its columns."""
        start = 0
        for model in self.models:
            yield model, slice(start, start := start + len(model.indices))

    def __len__(self) -> int:
        return sum(len(model.indices) for model in self.models)

    def matches(self, other: "Anatomy") -> bool:
        outlines = [
            ([(m.name, m.n_vertices) for m in one.models], sorted(one.meshes), one.shape)
            for one in (self, other)
        ]
        return (
            outlines[0] == outlines[1]
            and len({self.template, other.template} - {""}) < 2
            and np.allclose(self.affine, other.affine, atol=1e-3)
            and all(
                np.array_equal(ours.indices, theirs.indices)
                for ours, theirs in zip(self.models, other.models, strict=True)
            )
            and all(mesh.matches(other.meshes[name]) for name, mesh in self.meshes.items())
        )

    @cached_property
    def xml(self) -> bytes:
        return models_xml(self.models, self.shape, self.affine)

    @cached_property
    def pairs(self) -> IntArray:
        """Columns that share an edge of a mesh, or a face within one structure."""
        return _pairs(tuple((model, self.meshes.get(model.name), own.start) for model, own in self))

    def per_column(self, of: Callable[[BrainModel, Mesh | None], Any], *shape: int) -> NDArray[Any]:
        """Join what ``of`` gives for each structure; a single value stands for all its columns."""
        parts = [
            np.broadcast_to(of(model, self.meshes.get(model.name)), (len(model.indices), *shape))
            for model in self.models
        ]
        return np.concatenate(parts)

    def positions(self) -> FloatArray:
        """Each column's place in mm; NaN for a vertex with no mesh."""

        def place(model: BrainModel, mesh: Mesh | None) -> Any:
            if model.n_vertices:
                return mesh.coordinates[model.indices] if mesh else np.nan
            return nib.affines.apply_affine(self.affine, model.indices)

        return self.per_column(place, 3)

    def smoothers(self, inside: BoolArray, fwhm: float) -> list[tuple[slice, Smoother]]:
        """For each structure that can be smoothed, its stretch of the columns in use, and how."""
        found: list[tuple[slice, Smoother]] = []
        start, sizes = 0, nib.affines.voxel_sizes(self.affine)
        for model, columns in self:
            used = model.indices[inside[columns]]
            own = slice(start, start := start + len(used))
            if len(used) and model.name in self.meshes:
                found.append((own, self.meshes[model.name].smoother(used, fwhm)))
            elif len(used) and not model.n_vertices:
                found.append((own, partial(_smooth_voxels, used, fwhm, sizes)))
        return found


@lru_cache(maxsize=2)  # a study's runs have the same structures
def _pairs(structures: tuple[tuple[BrainModel, Mesh | None, int], ...]) -> IntArray:
    found = [np.empty((0, 2), dtype=np.int32)]
    for model, mesh, start in structures:
        own = np.arange(start, start + len(model.indices), dtype=np.int32)
        if mesh:
            column = np.full(len(mesh), -1, dtype=np.int32)
            column[model.indices] = own
            ends = column[mesh.edges]
            found.append(ends[(ends >= 0).all(axis=1)])
        elif not model.n_vertices:
            box, where = _boxed(model.indices)
            order = np.argsort(np.ravel_multi_index(where, box.shape))
            found.append(own[order][neighbour_pairs(box)])
    return np.concatenate(found)


def _boxed(voxels: IntArray) -> tuple[BoolArray, tuple[IntArray, ...]]:
    where = tuple((voxels - voxels.min(axis=0)).T)
    box = np.zeros(np.ptp(voxels, axis=0) + 1, dtype=bool)
    box[where] = True
    return box, where


def _smooth_voxels(
    voxels: IntArray, fwhm: float, sizes: FloatArray, values: NDArray[Any]
) -> NDArray[Any]:
    box, where = _boxed(voxels)
    whole: Any = np.zeros((values.shape[1] + 1, *box.shape), dtype=values.dtype)
    whole[0], whole[1:, *where] = box, values.T
    whole = smooth_grid(whole, fwhm, sizes, "constant")
    sums = whole[:, *where]
    return np.asarray((sums[1:] / sums[0]).T)


def read_meshes(sources: Sequence[Any], models: Sequence[BrainModel], run: str) -> dict[str, Mesh]:
    """The meshes of ``--surface``, checked against the hemispheres of a run."""
    wanted = {CORTEX[m.name]: m for m in models if m.name in CORTEX and m.n_vertices}
    if not wanted:
        raise InputError(f"--surface gives meshes, but {run} holds no cortical surface.")
    sides = SIDES if len(sources) == 2 else list(wanted)
    if len(sources) != len(sides):
        raise InputError(f"--surface takes two meshes for {run}: the left, then the right.")
    meshes = {}
    for side, source in zip(sides, sources, strict=True):
        name, source = str(source), getattr(source, "image", source)
        if isinstance(source, str | os.PathLike):
            mesh, stated, kind = _stored_mesh(check_file(source), os.stat(source).st_mtime_ns)
        else:
            mesh, stated, kind = _read_mesh(source, name)
        if stated not in (None, side):
            raise InputError(
                f"{name} is the {stated} hemisphere, but stands as the {side} in --surface. "
                "Give the left mesh, then the right."
            )
        if side not in wanted:
            continue
        if len(mesh) != wanted[side].n_vertices:
            raise InputError(
                f"{name} has {len(mesh):,} vertices, but the {side} hemisphere of {run} has "
                f"{wanted[side].n_vertices:,}. Give --surface the mesh of the data's own space."
            )
        if kind in ("Spherical", "Inflated", "VeryInflated", "Flat"):
            note_on(
                name, f" is a {kind} mesh, whose distances are not the cortex's. Use midthickness."
            )
        meshes[wanted[side].name] = mesh
    return meshes


@lru_cache(maxsize=4)
def _stored_mesh(path: Any, modified: int) -> tuple[Mesh, str | None, str]:
    return _read_mesh(path, str(path))


def _read_mesh(source: Any, name: str) -> tuple[Mesh, str | None, str]:
    """A mesh, the side that it says it is, and its GIFTI GeometricType."""
    if is_gifti(source):
        file = open_gifti(source, name)
        side, kind = file.side, file.metadata.get("GeometricType", "")
        coordinates, faces = file.load().agg_data(("pointset", "triangle"))
    else:
        side, kind = (named_side(name) or [None])[0], ""
        with reading_image(name, "GIFTI or FreeSurfer mesh"):
            coordinates, faces = nib.freesurfer.read_geometry(source)
    coordinates, faces = np.asarray(coordinates, dtype=float), np.asarray(faces, dtype=np.int32)
    if coordinates.shape[1:] != (3,) or faces.shape[1:] != (3,) or not len(faces):
        raise InputError(f"{name} holds no mesh. Give --surface a midthickness .surf.gii.")
    if not np.isfinite(coordinates).all() or not 0 <= faces.min() <= faces.max() < len(coordinates):
        raise InputError(f"{name} is damaged: its triangles or coordinates are out of range.")
    mesh = Mesh(coordinates, faces)
    if mesh.areas.mean() < 0.01:
        raise InputError(f"{name} is too small to be in millimetres. Scale its coordinates.")
    return mesh, side, kind
