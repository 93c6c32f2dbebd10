"""Pictures on black, and the lettering on them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from ...model.arrays import FloatArray, IntArray

_NUMBERED = 9


def show_picture(axis: Axes, rgb: FloatArray) -> None:
    """Fill the axes with a picture whose first row is its lowest."""
    axis.imshow((255 * rgb).astype(np.uint8), origin="lower", interpolation="auto")
    axis.set_axis_off()


def write(axis: Axes, x: float, y: float, text: str, **style: Any) -> None:
    axis.text(x, y, text, color="white", fontsize=9, ha="center", va="center", **style)


def number_clusters(axis: Axes, tiles: Sequence[IntArray]) -> None:
    """Put the first clusters' numbers above them, each in the tile of the row that shows most."""
    lefts = np.cumsum([0, *(tile.shape[1] for tile in tiles)])
    letter = (
        0.15 * lefts[-1] / (axis.get_position().width * axis.figure.bbox.width / axis.figure.dpi)
    )
    taken: list[tuple[float, float]] = []
    for cluster in range(1, _NUMBERED + 1):
        areas = [np.count_nonzero(tile == cluster) for tile in tiles]
        if not any(areas):
            continue
        best = int(np.argmax(areas))
        rows, columns = np.nonzero(tiles[best] == cluster)
        # Below the cluster, if a larger one's number is in the way above.
        for row, step in ((rows.max(), 0.65), (rows.min(), -0.75)):
            x, y = lefts[best] + columns[rows == row].mean(), row + step * letter
            if all(max(abs(x - u), abs(y - v)) > 0.9 * letter for u, v in taken):
                taken.append((x, y))
                edge = [withStroke(linewidth=2, foreground="black")]
                write(axis, x, y, str(cluster), fontweight="bold", path_effects=edge)
                break
