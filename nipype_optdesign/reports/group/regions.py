"""The ROIs' estimates, as a figure and as tables."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...io.results.comparison import StoredComparison
from ...io.results.group.regions import REASONS, estimates_table
from ...lrmglm.regions import ASPECTS, Timing
from ...lrmglm.regions.effects import MEASURES, RELATIVE
from ...lrmglm.result import Comparison
from ..maps import WIDTH
from ..page import Page
from ..style import GREY, add_axes, colour, new_figure
from ..words import singular
from .panels import Panels, short
from .text import interval, measure_heading, order, p_value

#: Rows of estimates, and panels of responses.
_MOST_ROWS, _MOST_PANELS = 24, 8
#: In inches: a row, a letter of its name, and the axis under the last.
_STEP, _LETTER, _AXIS = 0.3, 0.075, 0.65


def add_regions(page: Page, result: StoredComparison) -> None:
    """The figure, the table and, for a group term, what blood vessels can't explain."""
    fit = result.comparison
    if fit.regions is None:
        return
    shown, count = _shown(fit), len(fit.regions.names)
    given = not fit.every_location_is_a_region
    page.section("Regions of interest" if given else f"Every {result.space.singular}")
    if len(shown) < count:
        page.text(f"These are the {len(shown)} with the smallest p; regions.tsv has all {count:,}.")
    # The main figure has the curves of significant parcels.
    curves = given or not result.n_selected
    caption = (
        f"Estimates with 95% confidence intervals; filled where Holm-corrected p ≤ {fit.alpha:g}. "
        + f"Grey dots are {fit.unit_kind}. " * (fit.term is None)
        + order(fit)
    )
    caption += f" Below: {_panels(result).caption}." * curves
    page.image(plot_regions(result, curves), caption)
    _add_table(page, result, shown, ASPECTS)
    page.text(
        f"Intervals are not corrected; p is corrected over all of regions.tsv. Where nothing is "
        "significant, the interval says how large an effect the data still allow. Each "
        f"{singular(fit.unit_kind)}'s values are in regionvalues.tsv, and the curves in "
        "regioncurves.tsv."
    )
    if fit.term and not fit.contrast.against_rest:
        page.section("Vessels or neurons")
        page.text(
            "Blood vessels scale or delay the responses to all conditions alike. That changes the "
            "common height and latency, and also the difference in height above. It leaves the "
            "relative height (the two heights' difference over their mean) and the difference in "
            f"latency as they are. Each value is the effect of {fit.term.term}."
        )
        _add_table(page, result, shown, RELATIVE)


def plot_regions(result: StoredComparison, curves: bool = True) -> Figure:
    """A row for each ROI and a column for each aspect, over the ROIs' responses."""
    fit, panels = result.comparison, _panels(result)
    assert fit.regions is not None
    rows = [(region, k) for region in _shown(fit) for k in range(len(fit.comparisons))]
    names = [short(_row_name(fit, *row), 40) for row in rows]
    left, height = 0.3 + _LETTER * max(map(len, names)), _STEP * (len(rows) + 0.5)
    step, top = (WIDTH - left) / len(ASPECTS), 0.1 + height + _AXIS
    curves = curves and bool(panels.titles)

    def draw(figure: Figure) -> None:
        for index, aspect in enumerate(ASPECTS):
            axis = add_axes(figure, left + index * step, 0.1, step - 0.3, height)
            _draw_estimates(axis, fit, rows, index)
            axis.set_yticks(*((range(len(rows)), names) if index == 0 else ([], [])), fontsize=9)
            axis.set_xlabel(measure_heading(result, aspect).replace(" per ", "\nper "), fontsize=9)
        if curves:
            panels.draw(figure, top)

    return new_figure(draw, (WIDTH, top + (panels.height if curves else 0)))


def _shown(fit: Comparison) -> np.ndarray:
    """All regions in their own order or, of many, those with the smallest p."""
    assert fit.regions is not None
    p = np.nan_to_num(fit.regions.effects.p[..., : len(ASPECTS)], nan=2).min(axis=(1, 2))
    most = max(_MOST_ROWS // len(fit.comparisons), 1)
    return np.arange(len(p)) if len(p) <= most else np.argsort(p, kind="stable")[: -(-most // 2)]


def _row_name(fit: Comparison, region: int, comparison: int) -> str:
    assert fit.regions is not None
    several = len(fit.comparisons) > 1
    return fit.regions.names[region] + f": {fit.comparisons[comparison]}" * several


def _panels(result: StoredComparison) -> Panels:
    regions, shown = result.comparison.regions, _shown(result.comparison)
    assert regions is not None
    effects = regions.effects
    shown = shown[effects.timing[shown] != Timing.UNCOVERED][:_MOST_PANELS]
    titles = [regions.names[region] for region in shown]
    return Panels(
        result, titles, effects.responses[shown], effects.unit_values[shown, :, 0], "Height"
    )


def _draw_estimates(axis: Axes, fit: Comparison, rows: list[tuple[int, int]], aspect: int) -> None:
    assert fit.regions is not None
    effects, (region, comparison) = fit.regions.effects, np.transpose(rows)
    cells, y = (region, comparison, MEASURES.index(ASPECTS[aspect])), np.arange(len(rows))
    estimate, margin = effects.estimate[cells], effects.margin[cells]
    if fit.term is None:
        own = effects.unit_values[region, :, aspect]
        spread = y[:, None] + np.linspace(-0.25, 0.25, own.shape[1])
        axis.plot(own.ravel(), spread.ravel(), ".", color="0.72", markersize=3.5)
    axis.hlines(y, estimate - margin, estimate + margin, color=colour(0), linewidth=1.8, zorder=3)
    faces = np.where(effects.corrected()[cells] <= fit.alpha, colour(0), "white")
    axis.scatter(estimate, y, 30, faces, edgecolors=colour(0), zorder=4)
    for row in np.flatnonzero(np.isnan(estimate)).tolist():
        reason = REASONS.get(Timing(effects.timing[region[row]]), "too few subjects")
        place: Any = {"transform": axis.get_yaxis_transform(), "ha": "center", "va": "center"}
        axis.text(0.5, row, reason, color=GREY, fontsize=8, backgroundcolor="white", **place)
    if np.isfinite(effects.p[cells]).any():
        axis.axvline(0, color=GREY, linewidth=0.5, zorder=0)
    axis.set_ylim(len(rows) - 0.25, -0.75)
    axis.tick_params(labelsize=8, length=2, pad=2)
    axis.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axis.spines["left"].set_visible(False)
    if np.isnan(estimate).all():
        axis.set_xticks([])


def _add_table(page: Page, result: StoredComparison, shown: np.ndarray, measures: Any) -> None:
    """A row for each region, as a paper has it."""
    fit = result.comparison
    shape = (-1, len(fit.comparisons), len(measures))
    table = {name: np.reshape(own, shape) for name, own in estimates_table(fit, measures).items()}
    header, rows = ["Region", "n"], []
    for name in measures:
        header += [measure_heading(result, name), "p"]
    for region in shown:
        for k in range(len(fit.comparisons)):
            row: list[Any] = [_row_name(fit, region, k), table["n"][region, k, 0]]
            columns = (table[name][region, k] for name in ("estimate", "ci_high", "p_corrected"))
            for estimate, high, p in zip(*columns, strict=True):
                row += [interval(estimate, high - estimate), p_value(p)]
            rows.append(row)
    page.table(header, rows)
