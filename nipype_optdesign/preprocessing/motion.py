"""Rigid motion of a head that moves partly out of view.

niimath counts tissue that has left the field of view as misfit, and stops short: in a thin slab
it can miss most of a movement. This fit goes on from niimath's, with only what is still in view.
"""

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from .template import Floats, Volume

_MAX_POINTS, _MAX_STEPS = 15_000, 40
#: The fit ends when a step moves the head by less than this many mm.
_SETTLED = 0.005


class InViewFit:
    """Gauss-Newton on the reference's gradients. A move maps its mm to another volume's."""

    def __init__(self, reference: Volume) -> None:
        self._affine, self._last = reference.affine, np.array(reference.data.shape) - 1
        index = np.argwhere(reference.data > reference.data.mean())
        index = index[np.sort(np.random.default_rng(0).permutation(len(index))[:_MAX_POINTS])]
        self._index = index.astype(float)
        self._values = reference.data[tuple(index.T)]
        spline = ndimage.spline_filter(reference.data)
        slopes = [
            _sample(spline, self._index + half) - _sample(spline, self._index - half)
            for half in np.eye(3) / 2
        ]
        gradient = np.column_stack(slopes) @ np.linalg.inv(self._affine[:3, :3])
        points = self._index @ self._affine[:3, :3].T + self._affine[:3, 3]
        self._slopes = np.column_stack([gradient, np.cross(points, gradient), self._values])
        self._radius = np.linalg.norm(points, axis=1).max()

    def _moved(self, move: Floats) -> Floats:
        matrix = np.linalg.solve(self._affine, move @ self._affine)
        return self._index @ matrix[:3, :3].T + matrix[:3, 3]

    def _depth(self, index: Floats) -> Floats:
        """How many voxels inside the outermost voxels' centres each point is."""
        return np.minimum(index, self._last - index).min(axis=1)

    def leaves_view(self, move: Floats) -> bool:
        """Whether more than a stray voxel of the head moves out of the field of view."""
        return bool((self._depth(self._moved(move)) < -0.5).mean() > 0.002)

    def refine(self, volume: Floats, move: Floats) -> Floats:
        """Improve a volume's move. A change of overall brightness is fitted beside it."""
        spline, inner = ndimage.spline_filter(volume), self._depth(self._index) > 0
        for _ in range(_MAX_STEPS):
            index = self._moved(move)
            weighted = self._slopes.T * (np.clip(self._depth(index), 0, 1) * inner)
            step = np.linalg.lstsq(
                weighted @ self._slopes, weighted @ _sample(spline, index), rcond=1e-14
            )[0]
            if step[6] <= 0:  # nothing is left in view
                break
            shift, turn = np.split(step[:6] / step[6], 2)
            change = np.eye(4)
            change[:3, :3], change[:3, 3] = Rotation.from_rotvec(turn).as_matrix(), shift
            move = move @ np.linalg.inv(change)
            if np.linalg.norm(shift) + self._radius * np.linalg.norm(turn) < _SETTLED:
                break
        return move


def _sample(spline: Floats, index: Floats) -> Floats:
    return ndimage.map_coordinates(spline, index.T, mode="mirror", prefilter=False)
