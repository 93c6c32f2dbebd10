"""Maps on anatomy: slices of a volume, views of a surface, or a montage of channels."""

from .drawing import WIDTH, draw_map, map_caption, map_height, plot_map
from .explorer import add_explorer
from .overlay import Overlay

__all__ = ["WIDTH", "Overlay", "add_explorer", "draw_map", "map_caption", "map_height", "plot_map"]
