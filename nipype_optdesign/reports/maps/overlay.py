"""What a map shows, and the colours that it takes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from matplotlib.colors import Colormap, LinearSegmentedColormap, ListedColormap
from numpy.typing import NDArray

from ...model.arrays import BoolArray, FloatArray, IntArray

_STEPS = 127
_CLEAR_Z = 3.0
_WARM = LinearSegmentedColormap.from_list("", ["#B3151B", "#F4630A", "#FFB81F", "#FFFF8C"], _STEPS)
_COOL = LinearSegmentedColormap.from_list("", ["#B8FFFF", "#3CC3FF", "#1778F2", "#2238C8"], _STEPS)


@dataclass(frozen=True, eq=False)
class Overlay:
    """A value for each location of a space; NaN is not drawn."""

    values: FloatArray
    #: The colour bar's label, with the unit.
    label: str
    #: Each location's cluster, from 1, or 0. Only clusters are drawn in full; None draws all.
    clusters: IntArray | None = None
    #: Draw the rest too, the fainter the nearer it is to 0.
    context: bool = False
    #: Locations to draw a line round.
    outlined: BoolArray | None = None
    #: The ends of the colour bar, if not those of the values.
    limits: tuple[float, float] | None = None

    @cached_property
    def labels(self) -> IntArray:
        """The clusters, as integers even when there are none."""
        if self.clusters is None:
            return np.zeros(len(self.values), dtype=int)
        return np.asarray(self.clusters, dtype=int)

    @cached_property
    def opacity(self) -> FloatArray:
        known = np.isfinite(self.values)
        if not self.context:
            return (known if self.clusters is None else known & (self.labels > 0)).astype(float)
        size = np.abs(np.where(known, self.values, 0))
        passed = size[self.labels > 0]
        # With nothing past a threshold, the largest noise must not look like a finding.
        full = passed.min() if passed.size else max(size.max(initial=0), 5.0)
        # Pooling lets a weak location pass, which must not bring all of the noise into view.
        full = max(full, min(size.max(initial=0), _CLEAR_Z))
        return np.where(self.labels > 0, known, 0.6 * np.minimum(size / (full or 1), 1) ** 2)

    @cached_property
    def range(self) -> tuple[float, float]:
        """The colour bar's ends: one of them is 0 if all that is drawn has one sign."""
        if self.limits is not None:
            return self.limits
        drawn = self.values[self.opacity > 0]
        low, high = float(drawn.min(initial=0)), float(drawn.max(initial=0))
        size = max(-low, high) or 1.0
        # A few wild values, as at the brain's edge, would leave one colour for all the others.
        full = np.abs(self.values[self.opacity == 1])
        if len(full) > 100 and 0 < (most := float(np.quantile(full, 0.99))) < size / 1.3:
            size = most
        return (-size if low < 0 else 0.0), (size if high > 0 or low == 0 else 0.0)

    @cached_property
    def colours(self) -> Colormap:
        """Warm above 0 and cool below, and brighter with size, to stand out from grey."""
        low, high = self.range
        halves = [_COOL] * (low < 0) + [_WARM] * (high > 0)
        return ListedColormap(np.vstack([half(np.arange(_STEPS)) for half in halves]))

    def shares(self, values: NDArray[Any]) -> FloatArray:
        """Where values lie on the colour bar, from 0 to 1."""
        low, high = self.range
        return np.clip((np.nan_to_num(values) - low) / (high - low), 0, 1)

    def paint(self, grey: FloatArray, at: IntArray) -> FloatArray:
        """Lay the colours over a grey picture; ``at`` is each pixel's location, or -1."""
        alpha = np.where(at >= 0, self.opacity[at], 0)[..., None]
        rgb = alpha * self.colours(self.shares(self.values[at]))[..., :3]
        rgb += (1 - alpha) * grey[..., None]
        if self.outlined is not None:
            inside = np.pad(self.outlined[at] & (at >= 0), 1)
            near = inside[:-2, 1:-1] | inside[2:, 1:-1] | inside[1:-1, :-2] | inside[1:-1, 2:]
            rgb[near & ~inside[1:-1, 1:-1]] = 0
        return rgb

    def on(self, at: IntArray | None) -> Self:
        """The same colours on other locations, each of which shows one of ours, or -1 for none."""
        if at is None:
            return self
        moved = replace(
            self,
            values=np.where(at >= 0, self.values[at], np.nan),
            clusters=None if self.clusters is None else np.where(at >= 0, self.labels[at], 0),
            outlined=None if self.outlined is None else self.outlined[at] & (at >= 0),
            limits=self.range,
        )
        # The threshold may show in none of these locations, so it can't be found from them.
        vars(moved)["opacity"] = np.where(at >= 0, self.opacity[at], 0)
        return moved
