"""The common space: nilearn's bundled ICBM152 2009a symmetric template, and grids on it."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..model.space.smoothing import smooth_grid

Floats = NDArray[np.floating]
Grid = tuple[tuple[int, ...], NDArray[Any]]

# The template's brain and a margin, in mm.
_LOW, _HIGH = np.array([-76.0, -110.0, -72.0]), np.array([76.0, 76.0, 84.0])


@dataclass(frozen=True)
class Volume:
    """A 3-D array and its map from voxel indices to mm."""

    data: Floats
    affine: Floats

    @property
    def grid(self) -> Grid:
        """The shape and the affine."""
        return self.data.shape, self.affine

    @property
    def voxel_size(self) -> Floats:
        """The voxel's edges, in mm."""
        return np.asarray(np.linalg.norm(self.affine[:3, :3], axis=0))

    def on(self, grid: Grid, pull: Floats | None = None) -> Floats:
        """Sample linearly on a grid; `pull` maps the grid's mm to this volume's."""
        shape, affine = grid
        matrix = np.linalg.solve(self.affine, affine if pull is None else pull @ affine)
        return np.asarray(ndimage.affine_transform(self.data, matrix, output_shape=shape, order=1))

    def blurred(self, fwhm: float) -> "Volume":
        """Smooth with a Gaussian of this full width at half maximum, in mm."""
        return Volume(smooth_grid(self.data, fwhm, self.voxel_size, "nearest"), self.affine)


def common_grid(resolution: float, margin: float = 0.0) -> Grid:
    """Return the RAS grid that every run lands on. It has a voxel centred on the origin."""
    first = np.ceil((_LOW - margin) / resolution)
    last = np.floor((_HIGH + margin) / resolution)
    affine = np.diag([resolution, resolution, resolution, 1.0])
    affine[:3, 3] = first * resolution
    return tuple(int(n) for n in last - first + 1), affine


def tissue(name: str) -> Volume:
    """Return the share of each 2 mm voxel that is ``brain``, ``grey``, ``white`` or ``csf``."""
    return _tissues()[name]


@cache
def _tissues() -> dict[str, Volume]:
    from nilearn import datasets

    t1 = datasets.load_mni152_template()
    affine = t1.affine @ np.array([[2, 0, 0, 0.5], [0, 2, 0, 0.5], [0, 0, 2, 0.5], [0, 0, 0, 1]])

    def halve(data: Floats) -> Floats:
        x, y, z = (n // 2 * 2 for n in data.shape)
        corners = (data[i:x:2, j:y:2, k:z:2] for i, j, k in np.ndindex(2, 2, 2))
        return np.asarray(sum(corners), dtype=np.float32) / 8

    inside = (np.asarray(t1.dataobj) > 0).astype(np.float32)
    brain = halve(inside)
    grey = halve(inside * np.asarray(datasets.load_mni152_gm_template().dataobj))
    white = halve(inside * np.asarray(datasets.load_mni152_wm_template().dataobj))
    csf = np.maximum(brain - grey - white, 0)
    shares = {"brain": brain, "grey": grey, "white": white, "csf": csf}
    return {name: Volume(data, affine) for name, data in shares.items()}
