"""The grey picture under a volume's maps: the template, the mean image, or else the mask."""

from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from numpy.typing import NDArray

from ...model.arrays import BoolArray, FloatArray, IntArray

#: The first and last voxels, in mm, of the grids that MNI images come on: ICBM 2009c, 2009a,
#: FSL's, SPM's two, and our own preprocessing's.
_MNI_GRIDS = np.array(
    [
        [(-96, -132, -78), (96, 96, 114)],
        [(-98, -134, -72), (98, 98, 116)],
        [(-90, -126, -72), (90, 90, 108)],
        [(-78, -112, -70), (78, 76, 85)],
        [(-78, -112, -50), (78, 76, 85)],
        [(-76, -110, -72), (76, 76, 84)],
    ]
)
_TEMPLATE_FILE = "datasets/data/mni_icbm152_t1_tal_nlin_sym_09a_converted.nii.gz"
_TEMPLATE_BRAIN = np.array([(-76, -110, -74), (76, 78, 86)])


@dataclass(frozen=True, eq=False)
class Backdrop:
    """A grid turned so that its axes run nearest to right, front and top, and what lies under it.

    Positions are in its voxels. Cuts follow these axes, so that an oblique slab stays whole.
    """

    #: Each voxel's place in the list of values, or -1.
    locations: IntArray
    affine: FloatArray
    #: "the MNI152 template", "the mean image" or "the analysed mask".
    name: str
    picture: NDArray[Any]
    #: The picture's values that are drawn black and lightest.
    levels: tuple[float, float]
    #: Along each axis, position times scale plus shift is the picture's index.
    scale: FloatArray
    shift: FloatArray
    #: The corners of what is worth showing, (2, 3).
    box: FloatArray

    @property
    def voxel_sizes(self) -> FloatArray:
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def extent(self) -> FloatArray:
        """The box's edges, in mm."""
        return (self.box[1] - self.box[0]) * self.voxel_sizes

    @property
    def oblique(self) -> bool:
        return bool(np.abs(self.affine[:3, :3] / self.voxel_sizes - np.eye(3)).max() > 0.01)

    def steps(self, axis: int, pixel: float) -> FloatArray:
        """The positions of pixels of about ``pixel`` mm, across the box."""
        low, high = self.box[:, axis]
        edges = np.linspace(low, high, max(round(self.extent[axis] / pixel), 1) + 1)
        return (edges[1:] + edges[:-1]) / 2

    def grey(self, steps: list[FloatArray]) -> FloatArray:
        """The picture on the grid of these positions along each axis, from 0 to 1."""
        picture = self.picture
        for axis in np.argsort([len(step) for step in steps]):
            last = picture.shape[axis] - 1
            where = np.clip(steps[axis] * self.scale[axis] + self.shift[axis], 0, last)
            if self.name == "the analysed mask":
                where = np.round(where)
            below = where.astype(int)
            share = np.expand_dims(np.float32(where - below), [a for a in range(3) if a != axis])
            above = _along(picture, axis, np.minimum(below + 1, last))
            picture = _along(picture, axis, below) * (1 - share) + above * share
        low, high = self.levels
        return 0.8 * np.clip((picture - low) / (high - low), 0, 1)

    def nearest(self, steps: list[FloatArray]) -> IntArray:
        """The location at each point of such a grid, or -1."""
        at = self.locations
        for axis in np.argsort([len(step) for step in steps]):
            index = np.round(steps[axis]).astype(int)
            outside = (index < 0) | (index >= at.shape[axis])
            at = _along(at, axis, np.where(outside, 0, index))
            np.moveaxis(at, axis, 0)[outside] = -1
        return at


def _along(volume: NDArray[Any], axis: int, index: IntArray) -> NDArray[Any]:
    """Unlike ``take``, this does not first copy a whole volume that is in NIfTI's order."""
    return volume[(slice(None),) * axis + (index,)]


def backdrop_of(inside: BoolArray, affine: FloatArray, mean: NDArray[Any] | None) -> Backdrop:
    """Choose what to draw under the voxels ``inside``; ``mean`` is an image on their grid."""
    turn = nib.io_orientation(affine)
    if np.isnan(turn).any():  # an affine that gives an axis no length
        turn, affine = nib.io_orientation(np.eye(4)), np.eye(4)
    locations = np.full(inside.shape, -1, dtype=np.int32)
    locations[inside] = np.arange(inside.sum())
    affine = affine @ nib.orientations.inv_ornt_aff(turn, inside.shape)
    locations = nib.apply_orientation(locations, turn)
    used = np.argwhere(locations >= 0)
    box = np.array([used.min(axis=0) - 0.5, used.max(axis=0) + 0.5])
    if _in_mni_space(used, locations.shape, affine):
        picture, place = _template()
        to_picture = np.linalg.solve(place, affine).astype(float)
        brain = nib.affines.apply_affine(np.linalg.inv(affine), _TEMPLATE_BRAIN)
        box = np.array([np.minimum(box[0], brain[0]), np.maximum(box[1], brain[1])])
        scale, shift = np.diag(to_picture)[:3], to_picture[:3, 3]
        name = "the MNI152 template"
        return Backdrop(locations, affine, name, picture, (70, 250), scale, shift, box)
    name, picture, levels = "the analysed mask", 1.0 * (locations >= 0), (0.0, 2.0)
    box = np.clip(box + [[-2], [2]], -0.5, np.subtract(locations.shape, 0.5))
    if mean is not None:
        turned = np.nan_to_num(nib.apply_orientation(mean, turn), posinf=0, neginf=0)
        # A series that was centred on zero has a mean that shows nothing.
        if np.mean(turned[locations >= 0] > 0) > 0.9:
            bright = float(np.quantile(turned[locations >= 0], 0.99))
            levels = (0.0, 1.15 * bright)
            name, picture = "the mean image", turned
            head = np.argwhere((turned > 0.25 * bright) | (locations >= 0))
            box = np.array([head.min(axis=0) - 0.5, head.max(axis=0) + 0.5])
    return Backdrop(locations, affine, name, picture, levels, np.ones(3), np.zeros(3), box)


def _in_mni_space(used: IntArray, shape: tuple[int, ...], affine: FloatArray) -> bool:
    """Whether the voxels fill the template's brain, or lie in it on one of MNI's usual grids.

    A header can't be trusted to say: few programs set its code for MNI space.
    """
    sizes = np.diag(affine)[:3]
    corners = nib.affines.apply_affine(affine, [(0, 0, 0), np.subtract(shape, 1)])
    usual = (np.abs(_MNI_GRIDS - corners) <= 1 + 1.5 * sizes).all(axis=(1, 2)).any()
    volume = len(used) * sizes.prod()
    if not np.allclose(affine[:3, :3], np.diag(sizes), atol=1e-3) or not (usual or volume > 1e6):
        return False
    picture, place = _template()
    sample = used[:: len(used) // 20_000 + 1]
    index = nib.affines.apply_affine(np.linalg.solve(place, affine), sample).round().astype(int)
    share = np.mean(
        picture.ravel("F")[np.ravel_multi_index(index.T, picture.shape, "clip", "F")] > 0
    )
    dice = 2 * share * volume / (volume + np.count_nonzero(picture))
    return bool(share > 0.6 if usual else dice > 0.9)


@cache
def _template() -> tuple[NDArray[Any], FloatArray]:
    """nilearn's copy of ICBM152 2009a. Its file is read directly, as its loader takes a second."""
    path = Path(str(find_spec("nilearn").origin)).parent / _TEMPLATE_FILE  # type: ignore[union-attr]
    if path.exists():
        image = nib.Nifti1Image.from_filename(path)
        return np.asarray(image.dataobj), image.affine
    from nilearn.datasets import load_mni152_template

    image = load_mni152_template()
    return np.asfortranarray(255 * image.get_fdata()).astype(np.uint8), image.affine
