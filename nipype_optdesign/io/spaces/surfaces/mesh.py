"""A hemisphere's triangles: where they come from, and smoothing along them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property
from importlib import resources
from typing import Any

import nibabel as nib
import numpy as np
from numpy.typing import NDArray

from ....model.arrays import BoolArray, FloatArray, IntArray
from ....model.space.smoothing import FWHM_PER_SIGMA

FSAVERAGE5_VERTICES = 10_242

#: A wider Gaussian is made of several passes, so that memory does not grow with the width.
_KERNEL_VERTICES = 80


@dataclass(frozen=True, eq=False)
class Mesh:
    """Vertices in mm, and the triangles between them."""

    coordinates: FloatArray
    faces: IntArray
    #: "left" or "right" for a hemisphere of fsaverage5, which nilearn bundles; else empty.
    bundled: str = field(default="", kw_only=True)

    def __len__(self) -> int:
        return len(self.coordinates)

    def matches(self, other: "Mesh") -> bool:
        return self is other or (
            len(self) == len(other)
            and np.array_equal(self.faces, other.faces)
            and np.abs(self.coordinates - other.coordinates).max() < 1e-2
        )

    @property
    def inflated(self) -> FloatArray:
        """The coordinates to draw."""
        return _bundled("infl", self.bundled)[0] if self.bundled else self.coordinates

    @property
    def shading(self) -> FloatArray | None:
        """Each vertex's sulcal depth, if it is known."""
        return _bundled("sulc", self.bundled) if self.bundled else None

    @cached_property
    def cortex(self) -> BoolArray:
        """False on the medial wall, as far as the mesh tells: fsaverage has no thickness there."""
        if not self.bundled:
            return np.ones(len(self), dtype=bool)
        flattened = np.isin(np.arange(len(self)), _bundled("flat", self.bundled)[1])
        return flattened | (_bundled("thick", self.bundled) > 0.5)

    @cached_property
    def edges(self) -> IntArray:
        """Each side of a triangle once, (edges, 2)."""
        sides = np.sort(self.faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1).astype(np.int64)
        keys = np.sort(sides[:, 0] * len(self) + sides[:, 1])
        return np.column_stack(np.divmod(keys[np.diff(keys, prepend=-1) > 0], len(self)))

    @cached_property
    def areas(self) -> FloatArray:
        """Each vertex's share of the surface, in mm²."""
        a, b, c = self.coordinates[self.faces.T]
        triangles = np.linalg.norm(np.cross(b - a, c - a), axis=1) / 2
        shares = np.repeat(triangles / 3, 3)
        return np.asarray(np.bincount(self.faces.ravel(), shares, len(self)), dtype=float)

    @cached_property
    def _paths(self) -> Any:
        from .geodesic import path_lengths

        return path_lengths(self.coordinates, self.faces)

    def smoother(self, vertices: IntArray, fwhm: float) -> Callable[[NDArray[Any]], NDArray[Any]]:
        """A function that averages values, (``vertices``, maps), along the surface."""
        from .geodesic import REACH, gaussian_weights

        sigma = fwhm / FWHM_PER_SIGMA
        reached = math.pi * (REACH * sigma) ** 2 / max(self.areas[vertices].mean(), 1e-2)
        passes = math.ceil(reached / _KERNEL_VERTICES)
        weights = gaussian_weights(self._paths, self.areas, vertices, sigma / math.sqrt(passes))

        def smooth(values: NDArray[Any]) -> NDArray[Any]:
            for _ in range(passes):
                values = weights @ values
            return values

        return smooth


@cache
def _bundled(name: str, side: str) -> Any:
    # Importing nilearn.datasets to ask for the path would take a second.
    folder = resources.files("nilearn") / "datasets" / "data" / "fsaverage5"
    return nib.GiftiImage.from_filename(str(folder / f"{name}_{side}.gii.gz")).agg_data()


@cache
def fsaverage5(side: str) -> Mesh:
    """A hemisphere of nilearn's fsaverage5, midway between its white and pial surfaces."""
    (white, faces), (pial, _) = _bundled("white", side), _bundled("pial", side)
    return Mesh((white.astype(float) + pial) / 2, faces, bundled=side)
