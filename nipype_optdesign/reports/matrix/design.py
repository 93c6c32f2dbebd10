"""The report on a design matrix: what it gains, and what that costs."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from ...glm.estimates import PERFORMANCE_HEADER, DesignSummary
from ...matrix.performance import ROC_T, Performance
from ...matrix.run_design import RunDesign
from ...model.arrays import FloatArray
from ..page import Page
from ..style import DIVERGING, GREY, colour, new_figure
from .text import summarise

_MAX_DRAWN = 2
_MAX_LABELS = 45
_LINES, _MARKERS = ("-", "--", ":"), ("o", "s", "^")


def _draw_performance(figure: Figure, design: RunDesign, models: dict[str, Performance]) -> None:
    positions = design.responses.positions
    # Only a single swept parameter makes a curve.
    steps = np.diff(positions)
    swept = (
        "number" not in design.responses.axis and len(steps) > 0 and np.ptp(steps) < 1e-6 < steps[0]
    )
    figure.set_layout_engine("none")  # fixed margins halve the time to draw
    margins = {
        "left": 0.09,
        "right": 0.98,
        "bottom": 0.09,
        "top": 0.92,
        "wspace": 0.25,
        "hspace": 0.3,
    }
    (bias, variance), (kept, roc) = figure.subplots(2, 2, gridspec_kw=margins)
    for index, (model, found) in enumerate(models.items()):
        style = {"color": colour(index), "linestyle": _LINES[index], "label": model}
        points = (
            style
            if swept
            else {**style, "linestyle": "", "marker": _MARKERS[index], "markersize": 3}
        )
        active = found.ideal_t != 0
        bias.plot(positions[active], 100 * found.bias[active], **points)
        variance.plot(positions, found.variance_ratio, **points)
        kept.plot(positions[active], 100 * found.t_kept, **points)
        roc.plot(*found.roc, **style)
    bias.axhline(0, color=GREY, linewidth=0.6)
    bias.set(xlabel=design.responses.axis, ylabel="Bias (% of the true effect)")
    variance.set(xlabel=design.responses.axis, ylabel="Variance / true model's")
    variance.set_ylim(bottom=0)
    kept.set(xlabel=design.responses.axis, ylabel="Mean t (% of true model's)")
    roc.set(xscale="log", xlim=(1e-4, 1), ylim=(0, 1.02))
    roc.set(xlabel="False-positive rate", ylabel="True-positive rate")
    roc.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    roc.minorticks_off()
    figure.legend(*bias.get_legend_handles_labels(), loc="upper center", ncols=3)


def plot_performance(design: RunDesign, contrast: str) -> Figure:
    models = design.performance[contrast]
    return new_figure(partial(_draw_performance, design=design, models=models), (8, 5.2))


def _draw_matrix(figure: Figure, design: DesignSummary) -> None:
    axis = figure.subplots()
    scaled = design.matrix / np.abs(design.matrix).max(axis=0)
    shown = axis.imshow(scaled, aspect="auto", cmap=DIVERGING, vmin=-1, vmax=1)
    ticks = range(0, len(design.names), len(design.names) // _MAX_LABELS + 1)
    axis.set_xticks(ticks, [design.names[i][:24] for i in ticks], rotation=90, fontsize=8)
    axis.set(xlabel="Column", ylabel="Scan")
    figure.colorbar(shown, label="Value / column's largest")


def _draw_basis(figure: Figure, basis: Mapping[str, FloatArray]) -> None:
    axis = figure.subplots()
    for index, name in enumerate(list(basis)[1:]):
        axis.plot(basis["time"], basis[name], label=name, linewidth=1 if index else 2.5)
    axis.set(xlabel="Time since the event (s)", ylabel="Response to an effect of 1")
    axis.legend(ncols=3, fontsize=8)


def add_performance(page: Page, design: DesignSummary) -> None:
    """The table that sets the design beside the usual models."""
    page.table(PERFORMANCE_HEADER, design.performance)
    page.text(
        "The true model is the one that knows the candidate response. The variance ratio (a "
        "median) and t are relative to it. Leak is the most that responses of size 1 move an "
        "estimate that should be zero, such as A - B when both respond equally late."
    )


def _add_curves(page: Page, design: RunDesign) -> None:
    for name in list(design.performance)[:_MAX_DRAWN]:
        page.image(
            plot_performance(design, name),
            f"{name}: bias, estimated variance and t under each candidate. The ROC curve is for "
            f"each model's hardest candidate, at a size that gives the true model t = {ROC_T:g}.",
        )
    if len(design.performance) > _MAX_DRAWN:
        page.text("The other contrasts' curves are in diagnostics.tsv and roc.tsv.")


def add_matrix(page: Page, design: DesignSummary) -> None:
    n_scans, n_columns = design.matrix.shape
    optimised = f", the first {design.n_optimised} optimised" * bool(design.n_optimised)
    caption = f"{n_scans:,} scans by {n_columns} columns{optimised}."
    page.figure(partial(_draw_matrix, design=design), caption, (8, 5))


def design_page(
    design: RunDesign, basis: Mapping[str, FloatArray], methods: str, notes: Sequence[str]
) -> Page:
    summary = summarise(design)
    page = Page("Optimal design matrix", summary.finding, notes)
    page.section("Bias and variance")
    add_performance(page, summary)
    _add_curves(page, design)
    page.section("The matrix")
    add_matrix(page, summary)
    if basis:
        page.figure(
            partial(_draw_basis, basis=basis),
            "The response basis. Contrasts read the first function; the others absorb "
            "differences in shape and timing.",
        )
    page.section("Optimisation")
    columns = design.columns
    page.text(
        f"The objective is {columns.objective:.6g}, {columns.gap:.2%} above the bound of "
        f"{columns.bound:.6g} that no design can pass."
        + (
            " A shared basis stays above it, since it keeps effects in exact units."
            if columns.mixing is not None
            else ""
        )
    )
    if len(columns.tried) > 1:
        page.table(("Optimised columns", "Objective"), columns.tried.items())
    page.methods(methods)
    return page
