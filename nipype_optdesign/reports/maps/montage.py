"""fNIRS channels as lines from source to detector, in a panel for each chromophore."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from numpy.typing import NDArray

from ...model.arrays import BoolArray, FloatArray
from ..words import CHROMOPHORES
from .overlay import Overlay

_MOST_NAMED = 40


@dataclass(frozen=True, eq=False)
class Montage:
    """Arrays list all channels, whether in use or not."""

    #: (channels, 2), in mm.
    sources: FloatArray
    detectors: FloatArray
    channels: NDArray[Any]
    chromophores: NDArray[Any]
    inside: BoolArray

    aspect = 0.42
    caption = (
        "Each line is a channel from a source (S, filled) to a detector (D, open), on the "
        "flattened montage; dotted ones were left out."
    )

    def draw(self, axis: Axes, overlay: Overlay) -> None:
        axis.set_axis_off()
        colours = np.tile(to_rgba("0.85"), (len(self.inside), 1))
        alpha = overlay.opacity[:, None]
        own = overlay.colours(overlay.shares(overlay.values))
        colours[self.inside] = alpha * own + (1 - alpha) * colours[self.inside]
        marked = np.zeros(len(self.inside), dtype=bool)
        marked[self.inside] = overlay.labels > 0
        lines = np.stack([self.sources, self.detectors], axis=1)
        kinds = list(dict.fromkeys(self.chromophores))
        for index, kind in enumerate(kinds):
            panel = axis.inset_axes((index / len(kinds), 0, 0.97 / len(kinds), 0.9))
            own = self.chromophores == kind
            used = own & self.inside
            panel.add_collection(LineCollection(lines[own & ~used], colors="0.6", linestyles=":"))
            panel.add_collection(LineCollection(lines[own & marked], colors="k", linewidths=8))
            panel.add_collection(LineCollection(lines[used], colors=colours[used], linewidths=6))
            self._draw_optodes(panel, own)
            panel.set_title(CHROMOPHORES.get(kind, kind), fontsize=10)
            panel.margins(0.13)
            panel.set_aspect("equal", adjustable="datalim")
            panel.set(xticks=[], yticks=[])
            panel.spines[:].set(visible=True, color="0.8")

    def _draw_optodes(self, panel: Axes, own: BoolArray) -> None:
        ends = [str(name).partition("_")[::2] for name in self.channels[own]]
        named = len({name for pair in ends for name in pair}) <= _MOST_NAMED
        for end, (places, face, ink) in enumerate(
            ((self.sources, "0.2", "white"), (self.detectors, "white", "black"))
        ):
            optodes = {pair[end]: place for pair, place in zip(ends, places[own], strict=True)}
            x, y = np.array(list(optodes.values())).T
            panel.scatter(x, y, 230 if named else 25, face, edgecolors="0.2", zorder=3)
            for name, (left, up) in optodes.items() if named else ():
                panel.text(left, up, name[:4], color=ink, fontsize=6, ha="center", va="center")
