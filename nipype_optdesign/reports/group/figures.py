"""A comparison's map, and the responses in its clusters."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ...io.results.comparison import StoredComparison
from ...lrmglm.result import Comparison
from ..maps import WIDTH, Overlay, draw_map, map_caption, map_height
from ..style import GREY, add_axes, colour, new_figure
from ..words import counted, place, singular, unit_of
from .text import between_subjects, effect_unit, is_response

_COLUMNS = 4
#: In inches: a row of panels, and the legend under the last.
_ROW, _LEGEND = 2.25, 0.2
_SIDES = ("-", "--")
_MARKERS = "os^Dv"


def plot_comparison(result: StoredComparison, clusters: int | None = None) -> Figure:
    """The selected map, over the responses in so many of the largest clusters.

    With nothing selected, it is the anatomy and the fitted response.
    """
    clusters = clusters or _COLUMNS * (1 + result.space.listed)
    sizes = np.bincount(result.comparison.clusters)[1:]
    # Beside a large cluster, the curves of a stray voxel or two are only noise.
    worth = int(np.sum(sizes >= min(5, sizes.max(initial=0) / 20)))
    count = min(len(result.comparison.cluster_responses), clusters, worth)
    top = map_height(result.space)

    def draw(figure: Figure) -> None:
        draw_map(figure, result.space, difference_overlay(result))
        if count:
            _draw_panels(figure, result, count, top)
        else:
            _draw_shared_response(add_axes(figure, 2.4, top + 0.3, 3.6, _ROW - 0.8), result)

    rows = -(-count // _COLUMNS)
    return new_figure(draw, (WIDTH, top + (rows * _ROW + _LEGEND if count else _ROW)))


def comparison_caption(result: StoredComparison) -> str:
    """The caption of `plot_comparison`."""
    fit, noun = result.comparison, result.space.noun
    if not result.n_selected:
        return (
            f"Top: nothing was selected. {map_caption(result.space)} Bottom: the fitted response "
            f"to {fit.conditions[0]!r}, in the twentieth of the {noun} where it is strongest. If "
            "it is cut off at either end, widen --hrf-window."
        )
    group, each = between_subjects(fit), singular(fit.unit_kind)
    if group and group.covariate:
        panels = f"each {each}'s effect against {group.covariate}, with an unadjusted straight line"
    else:
        panels = "the response to an impulse, or to one second of stimulus"
        if len(_cells(fit)) > 2:
            panels = f"{fit.contrast.text!r} over time in each group"
        panels += (
            f"; bands are one standard {'error' if group else 'deviation'} over {fit.unit_kind}"
        )
    core = ", with the core outlined" if difference_overlay(result).outlined is not None else ""
    shown = "peak of the response" if is_response(fit) else "widest gap between the responses"
    which = f"the first {noun} of the table" if result.space.listed else "the largest clusters"
    return (
        f"Top: the {shown} in the selected {noun}{core}. {map_caption(result.space)} "
        f"Bottom, for {which}: {panels}. "
        f"The {noun} were chosen for this effect, so its size is overstated."
    )


def difference_overlay(result: StoredComparison) -> Overlay:
    fit = result.comparison
    core = fit.core is not None and fit.core.any() and (fit.core != fit.selected).any()
    name = "Response" if is_response(fit) else "Difference"
    label = f"{name} ({effect_unit(result)})"
    return Overlay(fit.difference, label, fit.clusters, outlined=fit.core if core else None)


def _draw_panels(figure: Figure, result: StoredComparison, count: int, top: float) -> None:
    fit, table = result.comparison, result.cluster_table()
    group, unit = between_subjects(fit), unit_of(result.space, fit.percent)
    columns = min(count, _COLUMNS)
    step = min((WIDTH - 0.35) / columns, 3.6)
    keys: dict[str, Line2D] = {}
    for index in range(count):
        row, column = divmod(index, _COLUMNS)
        left = (WIDTH - 0.35 - step * columns) / 2 + 0.75 + column * step
        axis = add_axes(figure, left, top + 0.42 + row * _ROW, step - 0.55, _ROW - 0.92)
        if group and group.covariate:
            keys = _draw_scatter(axis, fit, index)
            axis.set_xlabel(group.covariate[:30], fontsize=9)
        else:
            keys = _draw_curves(axis, fit, index)
        if not column:
            name = "Difference" if _one_curve(fit) and not fit.contrast.against_rest else "Response"
            name = "Effect" if group and group.covariate else name
            axis.set_ylabel(f"{name} ({unit})", fontsize=9)
        size = counted(int(np.sum(fit.clusters == index + 1)), result.space.noun)
        title = f"{index + 1}: " if result.space.listed else f"Cluster {index + 1}: {size}\n"
        # A fixed height spares matplotlib a search for a free place.
        axis.set_title(title + place(table, index)[:32], fontsize=9, y=1)
        _tidy(axis)
    if keys:
        names = [name[:40] for name in keys]
        figure.legend(
            keys.values(), names, loc="lower center", ncols=4, fontsize=9, borderaxespad=0
        )


def _tidy(axis: Axes) -> None:
    axis.axhline(0, color=GREY, linewidth=0.5)
    axis.tick_params(labelsize=8, length=2, pad=2)
    for scale in (axis.xaxis, axis.yaxis):
        scale.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))


def _cells(fit: Comparison) -> dict[str, np.ndarray]:
    """The rows of each group, or of everyone under the name ""."""
    group = between_subjects(fit)
    labels = np.array(group.cells() if group else [""] * len(fit.units))
    return {str(label): labels == label for label in sorted(set(labels))}


def _one_curve(fit: Comparison) -> bool:
    """Whether a group has a curve for the contrast, in place of one for each of its sides."""
    return fit.contrast.against_rest or len(_cells(fit)) > 2


def _draw_curves(axis: Axes, fit: Comparison, cluster: int) -> dict[str, Line2D]:
    times = np.linspace(*fit.basis.window, 120)
    curves = fit.cluster_responses[cluster] @ fit.basis(times).T
    sides, cells = list(zip(fit.contrast.names, curves, strict=True)), _cells(fit)
    if _one_curve(fit):
        sides = [("" if len(cells) > 1 else fit.contrast.text, curves[0] - curves[1])]
    keys = {}
    for c, (cell, rows) in enumerate(cells.items()):
        for s, (side, each) in enumerate(sides):
            own, shade = each[rows], colour(c if cell else s)
            mean, band = own.mean(axis=0), own.std(axis=0, ddof=int(len(own) > 1))
            band /= np.sqrt(len(own)) if between_subjects(fit) else 1
            axis.fill_between(times, mean - band, mean + band, color=shade, alpha=0.18, lw=0)
            name = ": ".join(filter(None, (cell, side)))
            (keys[name],) = axis.plot(times, mean, color=shade, linestyle=_SIDES[s])
    axis.set_xlabel("Time from onset (s)", fontsize=9)
    axis.set_xlim(times[0], times[-1])
    return keys


def _draw_scatter(axis: Axes, fit: Comparison, cluster: int) -> dict[str, Line2D]:
    group: Any = fit.group
    x, y = (
        np.asarray(group.columns[group.covariate], dtype=float),
        fit.cluster_values[cluster, :, 0],
    )
    keys = {}
    for c, (cell, rows) in enumerate(_cells(fit).items()):
        rows = rows & np.isfinite(y)
        marker = _MARKERS[c % len(_MARKERS)]
        (points,) = axis.plot(x[rows], y[rows], marker, color=colour(c), markersize=3.5, alpha=0.8)
        if len(set(x[rows])) > 1:
            ends = np.array([x[rows].min(), x[rows].max()])
            axis.plot(
                ends, np.polynomial.Polynomial.fit(x[rows], y[rows], 1)(ends), color=colour(c)
            )
        if cell:
            keys[cell] = points
    return keys


def _draw_shared_response(axis: Axes, result: StoredComparison) -> None:
    fit = result.comparison
    times = np.linspace(*fit.basis.window, 120)
    weights = fit.spatial[0]
    leading = np.linalg.eigh(weights @ weights.T)[1][:, -1] @ weights
    leading *= np.sign(np.sum(leading**3))
    strongest = weights[:, leading >= np.quantile(leading, 0.95)].mean(axis=1)
    axis.plot(times, fit.basis(times) @ fit.temporal[0] @ strongest)
    axis.set_xlabel("Time from onset (s)", fontsize=9)
    axis.set_ylabel(f"Response ({unit_of(result.space, fit.percent)})", fontsize=9)
    _tidy(axis)
