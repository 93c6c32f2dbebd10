"""Each hemisphere from the side and from the middle.

Triangles are turned into pixels here, once for all of a report's maps: matplotlib's 3-D axes
take seconds for each view.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes

from ...model.arrays import FloatArray, IntArray
from .labels import number_clusters, show_picture, write
from .overlay import Overlay

_WIDTH = 280
_MARGIN = 20
_BATCH = 2_000_000


@dataclass(frozen=True, eq=False)
class Hemisphere:
    side: str
    #: (vertices, 3): right, front and top.
    coordinates: FloatArray
    faces: IntArray
    #: Positive in the sulci.
    depth: FloatArray | None
    #: Each vertex's place in the list of values, or -1.
    locations: IntArray


@dataclass(frozen=True, eq=False)
class Cortex:
    hemispheres: Sequence[Hemisphere]

    caption = "Each hemisphere is seen from the side and from the middle."

    @cached_property
    def _views(self) -> list[tuple[str, FloatArray, IntArray]]:
        """Each view's name, its grey picture, and the location at each pixel."""
        spans = np.max([np.ptp(half.coordinates, axis=0) for half in self.hemispheres], axis=0)
        scale = (_WIDTH - 12) / max(spans[1], spans[2], 1e-9)
        shape = (int(spans[2] * scale) + 2 * _MARGIN + 12, _WIDTH)
        views = []
        for half in self.hemispheres:
            centred = half.coordinates - (half.coordinates.min(0) + half.coordinates.max(0)) / 2
            for eye in (-1, 1):
                seen = centred[:, [1, 2, 0]] * (eye, 1, eye) * scale
                seen[:, :2] += (shape[1] / 2, shape[0] / 2 + 2)
                vertex = nearest_vertices(seen, half.faces, shape)
                grey = 0.62 if half.depth is None else np.where(half.depth > 0, 0.48, 0.7)
                light = grey * (0.35 + 0.65 * _facing(seen, half.faces))
                lateral = (eye < 0) == (half.side == "left")
                name = f"{half.side.capitalize()}, {'lateral' if lateral else 'medial'}"
                at = np.where(vertex >= 0, half.locations[vertex], -1)
                views.append((name, np.where(vertex >= 0, light[vertex], 0), at))
        return views

    @property
    def aspect(self) -> float:
        return len(self._views[0][1]) / (_WIDTH * len(self._views))

    def draw(self, axis: Axes, overlay: Overlay) -> None:
        show_picture(axis, np.hstack([overlay.paint(grey, at) for _, grey, at in self._views]))
        for index, (name, *_) in enumerate(self._views):
            write(axis, (index + 0.5) * _WIDTH, _MARGIN * 0.7, name)
        places = [np.where(at >= 0, overlay.labels[at], 0) for *_, at in self._views]
        number_clusters(axis, places)


def _facing(points: FloatArray, faces: IntArray) -> FloatArray:
    """How squarely each vertex faces along the third axis, from 0 to 1."""
    a, b, c = points[faces.T]
    normals = np.repeat(np.cross(b - a, c - a), 3, axis=0)
    summed = np.array([np.bincount(faces.ravel(), n, len(points)) for n in normals.T])
    return np.abs(summed[2]) / np.maximum(np.linalg.norm(summed, axis=0), 1e-12)


def nearest_vertices(points: FloatArray, faces: IntArray, shape: tuple[int, int]) -> IntArray:
    """The vertex seen at each pixel, or -1. Points are column, row, and nearness to the eye."""
    corners = points[faces]
    low = np.maximum(np.ceil(corners[:, :, :2].min(axis=1)), 0).astype(int)
    high = np.minimum(np.floor(corners[:, :, :2].max(axis=1)), (shape[1] - 1, shape[0] - 1))
    size = np.maximum(high.astype(int) - low + 1, 0)
    counts = size.prod(axis=1)
    nearness, vertex = np.full(shape, -np.inf), np.full(shape, -1)
    for batch in np.array_split(np.arange(len(faces)), counts.sum() // _BATCH + 1):
        # Every pixel of each triangle's bounding box, and its weights on the three corners.
        face = np.repeat(batch, counts[batch])
        rank = np.arange(len(face)) - np.repeat(
            counts[batch].cumsum() - counts[batch], counts[batch]
        )
        column, row = low[face, 0] + rank % size[face, 0], low[face, 1] + rank // size[face, 0]
        x, y = corners[face, :, 0] - column[:, None], corners[face, :, 1] - row[:, None]
        weights = x[:, [1, 2, 0]] * y[:, [2, 0, 1]] - x[:, [2, 0, 1]] * y[:, [1, 2, 0]]
        with np.errstate(divide="ignore", invalid="ignore"):
            weights /= weights.sum(axis=1, keepdims=True)
            within = (weights >= -1e-9).all(axis=1)
        face, row, column, weights = face[within], row[within], column[within], weights[within]
        near = (weights * corners[face, :, 2]).sum(axis=1)
        np.maximum.at(nearness, (row, column), near)
        front = near == nearness[row, column]
        vertex[row[front], column[front]] = faces[face, weights.argmax(axis=1)][front]
    return vertex
