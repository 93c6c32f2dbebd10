"""What the columns of a run's series are: where they lie, and who neighbours whom."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...errors import InputError
from ..arrays import BoolArray, FloatArray, IntArray
from .graph import adjacency_matrix, neighbour_pairs
from .smoothing import smooth_grid


@dataclass(frozen=True, eq=False)
class Space:
    """Locations with no coordinates. Values are listed as ``whole[inside]`` lists them."""

    noun: ClassVar[str] = "locations"
    singular: ClassVar[str] = "location"
    #: What two spaces must share to be compared.
    frame: ClassVar[str] = "set of locations"
    remedy: ClassVar[str] = "Resample them to one template."
    #: Of the series, where they have a physical one and so are never scaled to percent.
    unit: ClassVar[str] = ""
    #: Whether a study keeps a location that some of its runs lack.
    patchy: ClassVar[bool] = False
    #: Whether the locations are few and named, so that results list them: see `Listed`.
    listed: ClassVar[bool] = False

    #: Which of all the locations are in use.
    inside: BoolArray
    #: A square matrix over all the locations that is non-zero for neighbours.
    adjacency: Any = field(default=None, kw_only=True)

    @cached_property
    def size(self) -> int:
        return int(self.inside.sum())

    @cached_property
    def pairs(self) -> IntArray:
        """Each pair of neighbours once, (pairs, 2)."""
        return neighbour_pairs(self.inside, self.adjacency)

    @property
    def parts(self) -> dict[str, BoolArray]:
        """Sets of the locations in use whose responses have shapes of their own, by name."""
        return {"": np.ones(self.size, dtype=bool)}

    @property
    def preparation(self) -> str:
        """Sentences for a paper on what reading did to the series, beyond scaling."""
        return ""

    @property
    def names(self) -> list[str]:
        """A label for each location in use."""
        return [str(index) for index in np.flatnonzero(self.inside)]

    def identity(self) -> dict[str, Any]:
        """The columns that tell each of all the locations from the others."""
        return {self.singular: np.arange(self.inside.size)}

    def details(self) -> dict[str, Any]:
        """Further columns about each of all the locations."""
        return {}

    def table(self, columns: Mapping[str, ArrayLike]) -> dict[str, Any]:
        """Columns with a row for each of all the locations. Those not in use are 0 or missing."""
        table = {**self.identity(), **self.details()}
        for name, column in columns.items():
            values = np.asarray(column)
            if values.dtype.kind in "bi":
                table[name] = self.spread(values.astype(int)).ravel()
            else:
                values = values if values.dtype.kind == "f" else values.astype(object)
                table[name] = self.spread(values, np.nan).ravel()
        return table

    def same_frame(self, other: "Space") -> bool:
        """Whether the two have the same locations, whichever of them are in use."""
        return self.noun == other.noun and self.inside.shape == other.inside.shape

    def within(self, inside: BoolArray) -> Self:
        """The same locations, with others of them in use."""
        return replace(self, inside=inside)

    def narrowed(self, keep: BoolArray) -> Self:
        """Those of the locations in use for which ``keep`` is true."""
        return self.within(self.spread(keep))

    def shared_with(self, others: Iterable[Self]) -> Self:
        """The locations of a study: those of every run, or where ``patchy`` those of any."""
        join = np.logical_or if self.patchy else np.logical_and
        return self.within(reduce(join, (other.inside for other in others), self.inside))

    def least_units(self, count: int) -> int:
        """Of ``count`` subjects, how many must have a location for a group test to keep it."""
        return 1 if self.patchy else count // 2 + 1

    def spread(self, values: ArrayLike, fill: float = 0) -> NDArray[Any]:
        """Lay values, locations first, out over all the locations."""
        values = np.asarray(values)
        whole = np.full(self.inside.shape + values.shape[1:], fill, dtype=values.dtype)
        whole[self.inside] = values
        return whole

    def smooth(self, values: NDArray[Any], fwhm: float) -> NDArray[Any]:
        """Weighted sums round each location, the last axis. Here a step counts as 3 mm."""
        links = adjacency_matrix(self.pairs, self.size).astype(values.dtype)
        flat = values.reshape(-1, self.size).T
        for _ in range(round((fwhm / 4) ** 2)):
            flat = (flat + links @ flat) / (1 + links.sum(axis=1))[:, None]
        return flat.T.reshape(values.shape)

    def describe(self, sizes: IntArray, peaks: IntArray, members: IntArray) -> dict[str, Any]:
        """A table's columns for the extent and the peak of each cluster in ``members``."""
        return {"size": sizes, "peak": peaks}


@dataclass(frozen=True, eq=False)
class Grid(Space):
    """Voxels. Neighbours share a face."""

    noun, singular = "voxels", "voxel"
    frame = "grid"

    affine: FloatArray
    #: A mean image of the whole grid in 256 greys, to draw maps on.
    background: NDArray[np.uint8] | None = field(default=None, kw_only=True)

    @property
    def voxel_sizes(self) -> FloatArray:
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    def same_frame(self, other: Space) -> bool:
        return isinstance(other, Grid) and self.same_grid(other.inside.shape, other.affine)

    def same_grid(self, shape: tuple[int, ...], affine: ArrayLike) -> bool:
        return self.inside.shape == tuple(shape[:3]) and np.allclose(self.affine, affine, atol=1e-3)

    def smooth(self, values: NDArray[Any], fwhm: float) -> NDArray[Any]:
        shape, places = self._box
        rows, whole = values.reshape(-1, self.size), np.zeros(shape, dtype=values.dtype)
        smooth = np.empty_like(rows)
        for row, result in zip(rows, smooth, strict=True):
            whole.ravel()[places] = row
            result[:] = smooth_grid(whole, fwhm, self.voxel_sizes, "constant").take(places)
        return smooth.reshape(values.shape)

    @cached_property
    def _box(self) -> tuple[tuple[int, ...], IntArray]:
        """The shape of the smallest box round the voxels in use, and their flat places in it."""
        box = self.inside[tuple(slice(at.min(), at.max() + 1) for at in self.inside.nonzero())]
        return box.shape, np.flatnonzero(box)

    def describe(self, sizes: IntArray, peaks: IntArray, members: IntArray) -> dict[str, Any]:
        x, y, z = self.affine[:3, :3] @ np.argwhere(self.inside)[peaks].T + self.affine[:3, 3:]
        return {"voxels": sizes, "mm3": sizes * self.voxel_sizes.prod(), "x": x, "y": y, "z": z}


class Listed(Space):
    """Named locations, such as parcels. With no neighbours, each stands on its own evidence."""

    patchy = True
    listed = True

    def smooth(self, values: NDArray[Any], fwhm: float) -> NDArray[Any]:
        return values

    def describe(self, sizes: IntArray, peaks: IntArray, members: IntArray) -> dict[str, Any]:
        return {name: column[self.inside][peaks] for name, column in self.identity().items()}


def check_one_frame(named: Iterable[tuple[object, Space]]) -> None:
    """Refuse spaces, each with the name of its file, whose locations are not the same places."""
    (first, space), *others = named
    for name, other in others:
        if space.noun != other.noun:
            raise InputError(
                f"{name} holds {other.noun}, but {first} holds {space.noun}. Give data of one kind."
            )
        if not space.same_frame(other):
            raise InputError(f"{name} is on another {space.frame} than {first}. {space.remedy}")
