"""The spaces of GIFTI and CIFTI files."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import nibabel as nib
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ....errors import InputError, note
from ....model.arrays import FloatArray, IntArray
from ....model.space import Space
from ..base import FileSpace, Reader, described
from ..formats.cifti import BrainModel, cifti_bytes, open_cifti
from ..formats.gifti import gifti_image, open_hemispheres
from ..formats.labels import LabelMap, read_label_map
from .anatomy import CORTEX, Anatomy, Smoother
from .mesh import Mesh, fsaverage5


@dataclass(frozen=True, eq=False)
class Surface(FileSpace):
    """Vertices of each hemisphere, and any voxels beneath. Nothing crosses between structures."""

    anatomy: Anatomy

    @cached_property
    def pairs(self) -> IntArray:
        if self.inside.all():
            return self.anatomy.pairs
        pairs = self.spread(np.arange(self.size, dtype=np.int32), -1)[self.anatomy.pairs]
        return pairs[(pairs[:, 0] >= 0) & (pairs[:, 1] >= 0)]

    def same_frame(self, other: Space) -> bool:
        return (
            isinstance(other, Surface)
            and self.noun == other.noun
            and (self.anatomy is other.anatomy or self.anatomy.matches(other.anatomy))
        )

    @cached_property
    def _smoothers(self) -> dict[float, list[tuple[slice, Smoother]]]:
        return {}

    def smooth(self, values: NDArray[Any], fwhm: float) -> NDArray[Any]:
        """Gaussian means by the distance along the mesh. A vertex with no mesh keeps its value."""
        if not fwhm:
            return values
        if fwhm not in self._smoothers:
            self._smoothers[fwhm] = self.anatomy.smoothers(self.inside, fwhm)
        flat = values.reshape(-1, self.size).astype(np.result_type(values, np.float32))
        for columns, smoother in self._smoothers[fwhm]:
            for first in range(0, len(flat), 64):  # a batch stays in the cache
                batch = flat[first : first + 64, columns]
                batch[...] = smoother(np.ascontiguousarray(batch.T)).T
        return flat.reshape(values.shape)

    def describe(self, sizes: IntArray, peaks: IntArray, members: IntArray) -> dict[str, Any]:
        each, columns = self.anatomy.per_column, np.flatnonzero(self.inside)[peaks]
        areas = each(lambda model, mesh: mesh.areas[model.indices] if mesh else np.nan)[self.inside]
        vertices = each(lambda model, _: model.indices if model.n_vertices else np.nan)
        x, y, z = self.anatomy.positions()[columns].T
        return {
            "structure": each(lambda model, _: model.name.lower())[columns],
            self.noun: sizes,
            "mm2": np.bincount(members, areas)[members[peaks]],
            "vertex": vertices[columns].astype(float),
            **{"x": x, "y": y, "z": z},
        }

    def sample(self, labels: LabelMap) -> NDArray[Any]:
        """An atlas's or a mask's value at each of all the locations."""
        return self.anatomy.per_column(
            lambda model, _: (
                labels.on_mesh(model.name, model.n_vertices)[model.indices]
                if model.n_vertices
                else labels.at_voxels(model.indices, self.anatomy.affine)
            )
        )

    def masked(self, mask: Any) -> Self:
        labels = read_label_map(mask, "The mask")
        if not (inside := self.inside & (self.sample(labels) != 0)).any():
            raise InputError(
                f"The mask {labels.name} selects none of the {self.noun}. Give a GIFTI or CIFTI "
                "mask on the data's mesh, or none."
            )
        if not labels.surfaces:
            note(f"The mask {labels.name} is a volume, so the cortical surface is left out.")
        return self.within(inside)

    def hemispheres(self, values: ArrayLike) -> list[tuple[str, Mesh | None, FloatArray]]:
        """Each side, its mesh, and a value for each vertex of the mesh: NaN where there is none."""
        whole, found = self.spread(np.asarray(values, dtype=float), np.nan), []
        for model, columns in self.anatomy:
            if model.name in CORTEX and model.n_vertices:
                own = np.full((model.n_vertices, *whole.shape[1:]), np.nan)
                own[model.indices] = whole[columns]
                found.append((CORTEX[model.name], self.anatomy.meshes.get(model.name), own))
        return found

    def subcortex(self, values: ArrayLike) -> nib.Nifti1Image | None:
        """An image of the values at voxels, with NaN elsewhere; None if there are no voxels."""
        if all(model.n_vertices for model in self.anatomy.models):
            return None
        whole = self.spread(np.asarray(values, dtype=np.float32), np.nan)
        volume = np.full(self.anatomy.shape, np.nan, dtype=np.float32)
        for model, columns in self.anatomy:
            if not model.n_vertices:
                volume[tuple(model.indices.T)] = whole[columns]
        return nib.Nifti1Image(volume, self.anatomy.affine)

    def _columns(self, values: ArrayLike | None, fill: float) -> NDArray[np.float32]:
        """All the locations by maps."""
        values = np.ones(self.size) if values is None else values
        return self.spread(np.asarray(values, dtype=np.float32).reshape(self.size, -1), fill)

    def arrays(self) -> dict[str, NDArray[Any]]:
        anatomy = self.anatomy
        arrays = described(
            self,
            models=[(model.name, model.n_vertices) for model in anatomy.models],
            meshes={name: mesh.bundled for name, mesh in anatomy.meshes.items()},
            shape=anatomy.shape,
            affine=anatomy.affine.tolist(),
            template=anatomy.template,
        )
        for number, model in enumerate(anatomy.models):
            arrays[f"space_indices{number}"] = model.indices.astype(np.int32).ravel()
        for name, mesh in anatomy.meshes.items():
            if not mesh.bundled:
                arrays[f"space_points_{name}"] = mesh.coordinates.astype(np.float32)
                arrays[f"space_faces_{name}"] = mesh.faces
        return arrays

    @classmethod
    def restored(cls, about: dict[str, Any], read: Reader) -> Self:
        models = []
        for number, (name, n_vertices) in enumerate(about["models"]):
            indices = read(f"space_indices{number}", -1)
            models.append(
                BrainModel(name, indices if n_vertices else indices.reshape(-1, 3), n_vertices)
            )
        meshes = {
            name: fsaverage5(side)
            if side
            else Mesh(
                read(f"space_points_{name}", -1, 3).astype(float),
                read(f"space_faces_{name}", -1, 3),
            )
            for name, side in about["meshes"].items()
        }
        shape, affine = tuple(about["shape"]), np.array(about["affine"])
        anatomy = Anatomy(tuple(models), meshes, shape, affine, about["template"])
        return cls(read("inside", len(anatomy)).astype(bool), anatomy)


class Vertices(Surface):
    """A GIFTI file for each hemisphere."""

    noun, singular = "vertices", "vertex"
    frame = "mesh"

    def image(self, values: ArrayLike | None = None, fill: float = 0) -> dict[str, nib.GiftiImage]:
        whole = self._columns(values, fill)
        sides = {CORTEX[model.name]: whole[columns] for model, columns in self.anatomy}
        return {side: gifti_image(own, side) for side, own in sides.items()}

    def files(self, stem: Path) -> list[Path]:
        marks = [CORTEX[model.name][0].upper() for model in self.anatomy.models]
        return [stem.with_name(f"hemi-{mark}_{stem.name}.func.gii") for mark in marks]

    def write_map(self, stem: Path, values: ArrayLike | None = None, fill: float = 0) -> list[Path]:
        for path, image in zip(self.files(stem), self.image(values, fill).values(), strict=True):
            path.write_bytes(image.to_bytes())
        return self.files(stem)

    def read_map(self, path: Path) -> FloatArray:
        files = open_hemispheres(path, str(path)).values()
        if [file.n_vertices for file in files] != [m.n_vertices for m in self.anatomy.models]:
            raise InputError(f"{path} is on another mesh than its mask, or lacks a hemisphere.")
        return np.hstack([file.values() for file in files])[:, self.inside].astype(float)


class Grayordinates(Surface):
    """The columns of a dense CIFTI file."""

    noun, singular = "grayordinates", "grayordinate"
    frame = "mesh or set of brain models"

    def _bytes(self, values: ArrayLike | None, fill: float, name: str) -> bytes:
        whole = self._columns(values, fill)
        names = (
            [name] if whole.shape[1] == 1 else [f"{name} {n + 1}" for n in range(whole.shape[1])]
        )
        return cifti_bytes(whole, self.anatomy.xml, names)

    def image(self, values: ArrayLike | None = None, fill: float = 0) -> nib.Cifti2Image:
        return nib.Cifti2Image.from_bytes(self._bytes(values, fill, "map"))

    def files(self, stem: Path) -> list[Path]:
        return [Path(f"{stem}.dscalar.nii")]

    def write_map(self, stem: Path, values: ArrayLike | None = None, fill: float = 0) -> list[Path]:
        self.files(stem)[0].write_bytes(self._bytes(values, fill, stem.name))
        return self.files(stem)

    def read_map(self, path: Path) -> FloatArray:
        file = open_cifti(path, str(path))
        if file.values.shape[1] != len(self.inside):
            raise InputError(f"{path} has other brain models than its mask.")
        return np.asarray(file.values, dtype=float)[:, self.inside]
