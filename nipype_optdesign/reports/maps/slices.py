"""A row of slices through a volume's clusters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes

from ...model.arrays import FloatArray, IntArray
from .backdrop import Backdrop
from .labels import number_clusters, show_picture, write
from .overlay import Overlay

_MOST = 5
_PIXELS = 220
#: Room above and below the slices for their labels, in pixels.
_MARGIN = 26


@dataclass(frozen=True, eq=False)
class Slices:
    """Axial slices, or those of a slab's own plane, and one across them that shows their places."""

    backdrop: Backdrop

    @cached_property
    def _axis(self) -> int:
        extent = self.backdrop.extent
        return int(extent.argmin()) if extent.min() < 0.3 * np.median(extent) else 2

    @cached_property
    def _voxels(self) -> IntArray:
        """Each location's voxel."""
        used = np.argwhere(self.backdrop.locations >= 0)
        return used[np.argsort(self.backdrop.locations[tuple(used.T)])]

    @cached_property
    def _pixel(self) -> float:
        return float(self.backdrop.extent.max()) / _PIXELS

    @cached_property
    def _count(self) -> int:
        return min(_MOST, len(np.unique(self._voxels[:, self._axis])))

    @property
    def _located(self) -> bool:
        extent = self.backdrop.extent
        return self._axis == 2 and self._count > 1 and bool(extent[2] > 0.3 * extent.max())

    def _steps(self, axis: int, level: float) -> list[FloatArray]:
        steps = [self.backdrop.steps(a, self._pixel) for a in range(3)]
        steps[axis] = np.array([float(level)])
        return steps

    def _size(self, axis: int) -> list[int]:
        """A cut's width and height, in pixels."""
        return [len(step) for a, step in enumerate(self._steps(axis, 0)) if a != axis]

    @property
    def aspect(self) -> float:
        """Height over width."""
        sizes = np.array([self._size(self._axis)] * self._count + [self._size(0)] * self._located)
        return float((sizes[:, 1].max() + 2 * _MARGIN) / (sizes[:, 0] + 6).sum())

    @property
    def caption(self) -> str:
        text = f"The background is {self.backdrop.name}"
        if self._axis != 0:
            text += ", with the subject's left on the left"
        if self.backdrop.oblique:
            return (
                f"{text}; slices follow the tilted grid, and coordinates (mm) are their centres'."
            )
        return f"{text}; coordinates are in mm."

    def _best_level(self, overlay: Overlay, axis: int, cluster: int) -> int:
        """The slice with most of a cluster; failing that the largest value's, or the fullest.

        Values play no part in the first, so that all maps of the same clusters are cut alike.
        """
        level, own = self._voxels[:, axis], overlay.labels == cluster
        if own.any():
            area = np.bincount(level[own])
            widest = np.flatnonzero(area == area.max())
            return int(widest[len(widest) // 2])
        # Where there is a threshold and nothing passes, the largest value is only noise.
        size = np.nan_to_num(np.abs(overlay.values)) * (overlay.clusters is None)
        return int(level[size.argmax()] if size.any() else np.bincount(level).argmax())

    def levels(self, overlay: Overlay) -> list[int]:
        """Slices through the clusters, the first first; then where most is still unseen."""
        level = self._voxels[:, self._axis]
        chosen: list[int] = []
        for cluster in range(1, min(overlay.labels.max(), 50) + 1):
            own = overlay.labels == cluster
            if not own.any():
                continue
            area = np.bincount(level[own], minlength=level.max() + 1)
            if not (area[chosen] >= 0.4 * area.max()).any():
                chosen.append(self._best_level(overlay, self._axis, cluster))
        chosen = chosen or [self._best_level(overlay, self._axis, 1)]
        chosen, present = chosen[: self._count], np.unique(level)
        found = np.bincount(level, overlay.labels > 0)[present]
        # The ends of the mask hold little, so they count as seen.
        margin = 0.1 * np.ptp(present)
        while len(chosen) < self._count:
            seen = [*chosen, present[0] + margin, present[-1] - margin]
            distance = np.abs(present[:, None] - np.array(seen)).min(axis=1) + 1e-6
            worth = distance * (1 + 2 * np.sqrt(found / max(found.max(), 1)))
            chosen.append(int(present[np.where(np.isin(present, chosen), -1, worth).argmax()]))
        return sorted(chosen)

    def coordinate(self, axis: int, level: float) -> str:
        centre = self.backdrop.box.mean(axis=0)
        centre[axis] = level
        place = round(float(self.backdrop.affine[axis] @ [*centre, 1]))
        return f"{'xyz'[axis]} {'≈' if self.backdrop.oblique else '='} {place}".replace("-", "−")

    def draw(self, axis: Axes, overlay: Overlay) -> None:
        levels = self.levels(overlay)
        cuts = [(self._axis, level) for level in levels]
        if self._located:
            cuts.append((0, self._best_level(overlay, 0, 1)))
        height = max(self._size(along)[1] for along, _ in cuts) + 2 * _MARGIN
        tiles, places, left = [], [], 0
        for along, level in cuts:
            steps = self._steps(along, level)
            grey = self.backdrop.grey(steps).squeeze(along).T
            at = self.backdrop.nearest(steps).squeeze(along).T
            rows, width = at.shape
            below = (height - rows) // 2
            pad = ((below, height - rows - below), (3, 3))
            tiles.append(np.pad(overlay.paint(grey, at), (*pad, (0, 0))))
            write(axis, left + 3 + width / 2, _MARGIN / 2, self.coordinate(along, level))
            for share, side in zip((0.1, 0.9), "LR" if along else "PA", strict=True):
                write(axis, left + 3 + share * width, height - _MARGIN * 0.6, side)
            if along == self._axis:
                places.append(np.pad(np.where(at >= 0, overlay.labels[at], 0), pad))
            else:
                heights = below + np.interp(levels, steps[2], np.arange(rows))
                axis.hlines(heights, left + 3, left + 3 + width, "w", linewidth=0.4, alpha=0.6)
            left += width + 6
        show_picture(axis, np.hstack(tiles))
        number_clusters(axis, places)
