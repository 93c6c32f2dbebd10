"""A grid of small panels: the responses in clusters or ROIs, or effects against a covariate."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from textwrap import fill

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ...io.results.comparison import StoredComparison
from ...lrmglm.regions.bands import Bands, group_curves
from ..maps import WIDTH
from ..style import GREY, add_axes, colour
from ..words import singular, unit_of
from .text import trial

COLUMNS = 4
#: In inches: a row of panels, and a line of the legend.
ROW, _LINE = 2.25, 0.2
#: Letters that fit across the figure, and those that a key's line and its gap take.
_LETTERS, _KEY = 105, 8
_SIDES = ("-", "--")
_MARKERS = "os^Dv"


@dataclass(frozen=True, eq=False)
class Panels:
    result: StoredComparison
    titles: Sequence[str]
    #: (panels, sides, units, splines)
    responses: np.ndarray
    #: (panels, units): what is drawn against a covariate, and its name.
    values: np.ndarray
    value_name: str

    @cached_property
    def _covariate(self) -> str | None:
        term = self.result.comparison.term
        return term.covariate if term else None

    @cached_property
    def _bands(self) -> Bands:
        return group_curves(self.result.comparison, self.responses)

    @cached_property
    def _lines(self) -> dict[str, tuple[int, int]]:
        """Each line's name, and its cell and curve. Many groups get only the difference."""
        fit, cells = self.result.comparison, self._bands.cells
        if self._covariate:
            return {cell: (index, 0) for index, cell in enumerate(cells)}
        if fit.contrast.against_rest or len(cells) > 2:
            return {cell or fit.side_names[0]: (index, -1) for index, cell in enumerate(cells)}
        return {
            ": ".join(filter(None, (cell, side))): (index, curve)
            for index, cell in enumerate(cells)
            for curve, side in enumerate(fit.side_names)
        }

    @cached_property
    def _legend(self) -> tuple[list[str], int]:
        """Its entries, wrapped so that none is cut, and its number of columns."""
        names = [fill(name, _LETTERS - _KEY) for name in self._lines if name]
        longest = max(map(len, names), default=0)
        return names, int(np.clip(_LETTERS // (longest + _KEY), 1, 4))

    @property
    def height(self) -> float:
        """In inches."""
        names, columns = self._legend
        lines = -(-sum(name.count("\n") + 1 for name in names) // columns)
        return -(-len(self.titles) // COLUMNS) * ROW + lines * _LINE

    @property
    def caption(self) -> str:
        fit = self.result.comparison
        if self._covariate:
            return (
                f"each {singular(fit.unit_kind)}'s {self.value_name.lower()} against "
                f"{self._covariate}, with an unadjusted straight line"
            )
        what = "difference between the responses" if self._difference else "response"
        bands = ", with pointwise 95% confidence bands" * (fit.n_independent > 1)
        return f"the mean {what} to {trial(fit)}{bands}"

    @property
    def _difference(self) -> bool:
        return len(self._bands.cells) > 2 and not self.result.comparison.contrast.against_rest

    def draw(self, figure: Figure, top: float) -> None:
        """From ``top`` inches down the figure; the legend takes its lowest part."""
        unit = unit_of(self.result.space, self.result.comparison.percent)
        name = "Difference" if self._difference else "Response"
        columns = min(len(self.titles), COLUMNS)
        step, keys = min((WIDTH - 0.35) / columns, 3.6), []
        for index, title in enumerate(self.titles):
            row, column = divmod(index, COLUMNS)
            left = (WIDTH - 0.35 - step * columns) / 2 + 0.75 + column * step
            axis = add_axes(figure, left, top + 0.42 + row * ROW, step - 0.55, ROW - 0.92)
            keys = (self._scatter if self._covariate else self._curves)(axis, index)
            if not column:
                axis.set_ylabel(f"{self.value_name if self._covariate else name} ({unit})", size=9)
            lines = [short(line, round(12.5 * step)) for line in title.splitlines()]
            # A fixed height spares matplotlib a search for a free place.
            axis.set_title("\n".join(lines), fontsize=9, y=1)
            tidy(axis)
        names, across = self._legend
        if names:
            figure.legend(
                keys, names, loc="lower center", ncols=across, fontsize=9, borderaxespad=0
            )

    def _curves(self, axis: Axes, index: int) -> list[Line2D]:
        bands, keys = self._bands, []
        for cell, curve in self._lines.values():
            mean, margin = bands.mean[index, cell, curve], bands.margin[index, cell, curve]
            side = max(curve, 0)
            shade = colour(cell if bands.cells[cell] else side)
            axis.fill_between(bands.times, mean - margin, mean + margin, fc=shade, alpha=0.18)
            keys += axis.plot(bands.times, mean, color=shade, linestyle=_SIDES[side])
        axis.set_xlabel("Time from onset (s)", fontsize=9)
        axis.set_xlim(bands.times[0], bands.times[-1])
        return keys

    def _scatter(self, axis: Axes, index: int) -> list[Line2D]:
        term, y, keys = self.result.comparison.term, self.values[index], []
        assert term is not None and self._covariate
        x = np.asarray(term.columns[self._covariate], dtype=float)
        for number, cell in enumerate(self._bands.cells):
            rows, shade = (np.array(term.cells()) == cell) & np.isfinite(y), colour(number)
            marker = _MARKERS[number % len(_MARKERS)]
            keys += axis.plot(x[rows], y[rows], marker, color=shade, markersize=3.5, alpha=0.8)
            if len(set(x[rows])) > 1:
                ends = np.array([x[rows].min(), x[rows].max()])
                axis.plot(ends, np.polynomial.Polynomial.fit(x[rows], y[rows], 1)(ends), c=shade)
        axis.set_xlabel(short(self._covariate, 30), fontsize=9)
        return keys


def short(text: str, most: int) -> str:
    """An atlas's names differ at either end, so a long one loses its middle."""
    return text if len(text) <= most else f"{text[: most // 3]}…{text[most // 3 + 1 - most :]}"


def tidy(axis: Axes) -> None:
    axis.axhline(0, color=GREY, linewidth=0.5)
    axis.tick_params(labelsize=8, length=2, pad=2)
    for scale in (axis.xaxis, axis.yaxis):
        scale.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
