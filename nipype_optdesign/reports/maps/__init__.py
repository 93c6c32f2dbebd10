"""Maps on anatomy: slices of a volume, views of a surface, or a montage of channels."""

from typing import Any

import numpy as np

from ...model.space import Grid
from .drawing import WIDTH, draw_map, map_caption, map_height, plot_map
from .explorer import add_explorer
from .overlay import Overlay

__all__ = ["WIDTH", "Overlay", "add_explorer", "draw_map", "map_caption", "map_height", "plot_map"]


def draw_slices(figure: Any, values: Any, affine: Any, label: str) -> None:
    space = Grid(np.isfinite(values), affine)
    figure.set_size_inches(WIDTH, map_height(space))
    draw_map(figure, space, Overlay(values[space.inside], label))
