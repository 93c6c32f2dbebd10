"""The one place that knows how each kind of space is drawn."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from matplotlib.ticker import MaxNLocator

from ...io.spaces import Channels, Parcels, Surface
from ...model.arrays import IntArray
from ...model.space import Grid, Space
from ..style import GREY, add_axes, new_figure
from .backdrop import Backdrop, backdrop_of
from .montage import Montage
from .overlay import Overlay
from .slices import Slices
from .surface import Cortex, Hemisphere

#: A map's figure is this many inches wide, of which the colour bar takes `_BAR`.
WIDTH, _BAR = 9.0, 1.0
_TALLEST, _LOWEST = 3.4, 1.5
_TITLE = 0.35


class View(Protocol):
    @property
    def aspect(self) -> float: ...

    @property
    def caption(self) -> str: ...

    def draw(self, axis: Axes, overlay: Overlay) -> None: ...


@dataclass(frozen=True)
class Strip:
    """Locations with nothing to say where they are, in their order."""

    noun: str
    aspect = 0.25
    caption = "With no mesh or coordinates to draw on, the values stand in the file's order."

    def draw(self, axis: Axes, overlay: Overlay) -> None:
        axis.set_axis_off()
        panel = axis.inset_axes((0.08, 0.24, 0.9, 0.72))
        at = np.flatnonzero(overlay.opacity >= 0.05)
        colours = overlay.colours(overlay.shares(overlay.values[at]))
        colours[:, 3] = overlay.opacity[at]
        panel.set_facecolor("0.15")
        panel.axhline(0, color=GREY, linewidth=0.5)
        panel.scatter(at + 1, overlay.values[at], 8, colours, linewidths=0)
        panel.set(xlim=(0, len(overlay.values) + 1), xlabel=self.noun.capitalize())


@lru_cache(maxsize=2)
def _views(space: Space) -> list[tuple[View, IntArray | None]]:
    """Each view, and which of the space's locations each of its own shows, if they differ."""
    numbers = np.arange(1.0, space.size + 1)
    if isinstance(space, Parcels):
        parcel = _places(space.paint(numbers))
        return [(view, parcel if at is None else parcel[at]) for view, at in _views(space.base)]
    if isinstance(space, Grid):
        return [(Slices(backdrop_of(space.inside, space.affine, space.background)), None)]
    if isinstance(space, Channels):
        return [(Montage(*space.layout(), space.channel, space.chromophore, space.inside), None)]
    if not isinstance(space, Surface):
        return [(Strip(space.noun), None)]
    views: list[tuple[View, IntArray | None]] = []
    halves = space.hemispheres(numbers)
    meshed = [
        Hemisphere(side, mesh.inflated, mesh.faces, mesh.shading, _places(values))
        for side, mesh, values in halves
        if mesh is not None
    ]
    if meshed:
        views.append((Cortex(meshed), None))
    if bare := [_places(values) for _, mesh, values in halves if mesh is None]:
        at = np.concatenate(bare)
        views.append((Strip("vertices"), at[at >= 0]))
    if (image := space.subcortex(numbers)) is not None:
        at = _places(np.asarray(image.dataobj))
        if (at >= 0).any():
            views.append((Slices(backdrop_of(at >= 0, image.affine, None)), at[at >= 0]))
    return views


def _places(numbers: Any) -> IntArray:
    """From numbers that count from 1, with 0 or NaN for none."""
    return np.nan_to_num(numbers).astype(int) - 1


def _height(view: View) -> float:
    return min(view.aspect * (WIDTH - _BAR), _TALLEST)


def map_height(space: Space) -> float:
    """The inches that `draw_map` takes, in a figure `WIDTH` wide."""
    return max(sum(_height(view) for view, _ in _views(space)), _LOWEST) + 0.2


def map_caption(space: Space) -> str:
    """What lies under the colours, and how to read it."""
    return " ".join(view.caption for view, _ in _views(space))


def volume_of(space: Space) -> tuple[Backdrop, IntArray | None] | None:
    """The part of a space that is voxels, if any, and the location that each voxel shows."""
    found = [(view.backdrop, at) for view, at in _views(space) if isinstance(view, Slices)]
    return found[0] if found else None


def draw_map(figure: Figure, space: Space, overlay: Overlay, top: float = 0) -> None:
    """Draw a map and its colour bar, from ``top`` inches down the figure."""
    height, below, right = map_height(space) - 0.2, top + 0.1, 0.0
    for view, at in _views(space):
        width = _height(view) / view.aspect if isinstance(view, Slices | Cortex) else WIDTH - _BAR
        axis = add_axes(figure, (WIDTH - _BAR - width) / 2, below, width, _height(view))
        view.draw(axis, overlay.on(at))
        below, right = below + _height(view), max(right, (WIDTH - _BAR + width) / 2)
    if overlay.opacity.any():
        length = min(height, 2.2)
        bar = add_axes(figure, right + 0.1, top + 0.1 + (height - length) / 2, 0.13, length)
        _draw_bar(bar, overlay)


def _draw_bar(bar: Axes, overlay: Overlay) -> None:
    ramp = overlay.colours(np.linspace(0, 1, 254))[:, None]
    bar.imshow(ramp, origin="lower", aspect="auto", extent=(0, 1, *overlay.range))
    drawn = overlay.values[overlay.opacity > 0]
    for end, past in enumerate((drawn.min() < overlay.range[0], drawn.max() > overlay.range[1])):
        if past:  # a point at the end says that values go beyond it
            corners = [(0, end), (1, end), (0.5, 1.1 * end - 0.05)]
            point = Polygon(corners, color=ramp[-end, 0], transform=bar.transAxes, clip_on=False)
            bar.add_artist(point)
    bar.set_xticks([])
    bar.yaxis.tick_right()
    bar.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    bar.yaxis.set_major_formatter(lambda value, _: f"{value:.3g}".replace("-", "−"))
    bar.tick_params(labelsize=9, length=2, pad=2)
    bar.yaxis.set_label_position("right")
    bar.set_ylabel(overlay.label, fontsize=9)
    bar.spines[:].set_visible(False)


def plot_map(space: Space, overlay: Overlay, title: str = "") -> Figure:
    """A figure of one map."""
    top = _TITLE * bool(title)

    def draw(figure: Figure) -> None:
        draw_map(figure, space, overlay, top)
        if title:
            figure.suptitle(title[:100], x=(1 - _BAR / WIDTH) / 2, fontsize=11)

    return new_figure(draw, (WIDTH, map_height(space) + top))
