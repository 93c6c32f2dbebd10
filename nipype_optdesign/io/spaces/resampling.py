"""Voxels of one grid, at the voxels of another."""

from itertools import product
from typing import Any

import numpy as np
from nibabel.affines import apply_affine
from numpy.typing import NDArray
from scipy import sparse

from ...model.arrays import BoolArray, FloatArray, IntArray
from ...model.space import Grid

#: Headers hold affines in single precision, so places this near a voxel's centre are on it.
_SNAP = 1e-3


def _places(voxels: IntArray, affine: FloatArray, source: FloatArray) -> FloatArray:
    places = apply_affine(np.linalg.solve(source, affine), voxels)
    return np.where(np.abs(places - np.rint(places)) < _SNAP, np.rint(places), places)


def _looked_up(volume: NDArray[Any], voxels: IntArray) -> NDArray[Any]:
    within = ((voxels >= 0) & (voxels < volume.shape)).all(axis=1)
    values = np.zeros(len(voxels), dtype=volume.dtype)
    values[within] = volume[tuple(voxels[within].T)]
    return values


def nearest(
    volume: NDArray[Any], own: FloatArray, voxels: IntArray, affine: FloatArray
) -> NDArray[Any]:
    """The nearest value to each of another grid's ``voxels``, (voxels, 3); 0 beyond the edge."""
    # A centre on a border goes the same way, whatever the rounding of the affines.
    return _looked_up(volume, np.floor(_places(voxels, affine, own) + 0.5001).astype(int))


def nearest_volume(volume: NDArray[Any], own: FloatArray, target: Grid) -> NDArray[Any]:
    """`nearest`, at all the voxels of ``target``."""
    shape = target.inside.shape
    return nearest(volume, own, np.indices(shape).reshape(3, -1).T, target.affine).reshape(shape)


def overlap(grid: Grid, other: Grid) -> float:
    """The share of one grid's box that lies within the other's."""
    points = (np.indices((10, 10, 10)).reshape(3, -1).T + 0.5) / 10 * grid.inside.shape - 0.5
    box = np.broadcast_to(True, other.inside.shape)
    return float(nearest(box, other.affine, points, grid.affine).mean())


def same_lattice(grid: Grid, other: Grid) -> bool:
    """Whether they differ only by flips, the order of the axes, or cropping."""
    steps = np.linalg.solve(grid.affine, other.affine)
    whole = np.allclose(steps, np.rint(steps), 0, _SNAP)
    return bool(whole and np.abs(np.rint(steps[:3, :3])).sum() == 3)


def interpolation(source: Grid, target: Grid) -> tuple[BoolArray, Any]:
    """The voxels of ``target`` whose nearest of ``source`` is in use, and trilinear weights.

    The weights, (those voxels, source's in use), leave out what is not in use and sum to 1, so
    nothing from outside the brain is mixed in.
    """
    inside = nearest_volume(source.inside, source.affine, target)
    places = _places(np.argwhere(inside), target.affine, source.affine)
    low = np.floor(places).astype(int)
    numbers = source.spread(np.arange(1, source.size + 1))
    entries = []
    for corner in product((0, 1), repeat=3):
        weight = np.where(corner, places - low, 1 - places + low).prod(axis=1)
        column = _looked_up(numbers, low + corner)
        row = np.flatnonzero((column > 0) & (weight > 0))
        entries.append((weight[row], row, column[row] - 1))
    weight, row, column = map(np.concatenate, zip(*entries, strict=True))
    weight = (weight / np.bincount(row, weight)[row]).astype(np.float32)
    return inside, sparse.csr_array((weight, (row, column)), (len(places), source.size))
