"""One look for all figures."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure

#: Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
GREY = "#777777"
SEQUENTIAL = "viridis"
DIVERGING = "RdBu_r"

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a $ in a condition's name is text
    "text.usetex": False,
    "font.size": 10,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "image.cmap": SEQUENTIAL,
    "image.interpolation": "nearest",
}


def colour(index: int) -> str:
    """The colour of the condition or curve at ``index``."""
    return COLOURS[index % len(COLOURS)]


@contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class StyledFigure(Figure):
    """A figure that keeps its look whenever it is drawn, and needs no pyplot to be shown."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        # Ticks are made as late as this, and take the settings of the moment.
        with _styled():
            super().savefig(*args, **kwargs)

    def draw(self, renderer: Any) -> None:
        with _styled():
            super().draw(renderer)

    def show(self, warn: bool = True) -> None:
        """Open the figure in a window."""
        from matplotlib import pyplot

        if self.canvas.manager is None:
            window = pyplot.figure(figsize=tuple(self.get_size_inches())).canvas
            window.figure = self
            self.set_canvas(window)
        pyplot.show()

    def _repr_png_(self) -> bytes:
        return as_png(self)


def new_figure(draw: Callable[[Figure], Any], size: tuple[float, float] = (8, 3)) -> Figure:
    """Call ``draw`` on a new figure of ``size`` inches, and return the figure.

    Mathtext is off, so give a logarithmic axis a plain formatter.
    """
    with _styled():
        figure = StyledFigure(figsize=size, layout="constrained")
        draw(figure)
    return figure


def as_png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    # Harder compression doubles the time for a map, and saves a tenth of its size.
    quick = {"compress_level": 3}
    figure.savefig(buffer, format="png", dpi=120, metadata={"Software": None}, pil_kwargs=quick)
    return buffer.getvalue()


def render(draw: Callable[[Figure], Any], size: tuple[float, float] = (8, 3)) -> bytes:
    """:func:`new_figure`, as PNG."""
    return as_png(new_figure(draw, size))


def add_axes(figure: Figure, left: float, top: float, width: float, height: float) -> Axes:
    """Axes placed in inches from the top left, which draws in half the time of a fitted layout."""
    figure.set_layout_engine("none")
    figure.set_layout_engine(None)  # else saving would still draw twice
    across, down = figure.get_size_inches()
    return figure.add_axes(
        (left / across, 1 - (top + height) / down, width / across, height / down)
    )
