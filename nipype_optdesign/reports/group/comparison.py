"""The report of a comparison."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...io.results.comparison import StoredComparison
from ...lrmglm.result import RETEST_WARNING, Comparison
from ..maps import WIDTH, Overlay, add_explorer, plot_map
from ..page import Page
from ..style import add_axes, colour
from ..words import add_cluster_table, place, singular
from .figures import comparison_caption, difference_overlay, plot_comparison
from .methods import methods_text
from .text import (
    between_subjects,
    claims,
    effect_unit,
    is_response,
    largest_cluster,
    per_covariate,
    title,
)

#: The responses of this many clusters are drawn, or of this many parcels or channels.
_DRAWN, _DRAWN_LISTED = 8, 32


def comparison_page(result: StoredComparison) -> Page:
    """The finding, the maps, the clusters' responses, how the fit went, and the methods."""
    fit = result.comparison
    page = Page(title(fit), result.finding, result.notes)
    if not fit.errors_controlled:
        page.warning("These maps are exploratory: they do not show that any difference exists.")
    if not fit.converged:
        page.warning("The fit did not converge, so its responses are rough. Raise --max-iter.")
    page.text(
        largest_cluster(result)
        if result.n_selected
        else "This is a normal result. An effect may still be there, too small for this study."
    )
    figure = plot_comparison(result, _DRAWN_LISTED if result.space.listed else _DRAWN)
    page.image(figure, comparison_caption(result))
    if result.n_selected:
        if fit.errors_controlled:
            page.section("What can be claimed")
            page.points(claims(result))
        _add_clusters(page, result)
        _add_maps(page, result)
    if fit.group is not None and fit.group.coding:
        page.section("The group model")
        page.code(fit.group.formula)
        page.text(" ".join([*fit.group.coding, fit.group.direction]))
    _add_selection(page, result)
    page.methods(*methods_text(result))
    return page


def _labels(result: StoredComparison) -> dict[str, str]:
    """The names, with units, of the three measures of a difference."""
    fit = result.comparison
    change = "" if is_response(fit) else "Δ "
    return {
        "difference": difference_overlay(result).label,
        "amplitude_difference": f"{change}Peak ({effect_unit(result)})",
        "latency_difference": f"{change}Time to peak (s{per_covariate(fit)})",
    }


def _order(fit: Comparison) -> str:
    """Which way round a change is."""
    if group := between_subjects(fit):
        return f"Δ is the effect of {group.term}. {group.direction}"
    return "" if fit.contrast.against_rest else f"Δ is {' minus '.join(fit.contrast.names)}."


def _add_clusters(page: Page, result: StoredComparison) -> None:
    fit, space = result.comparison, result.space
    page.section(f"Selected {space.noun}" if space.listed else "Clusters")
    hidden = {"p_corrected": ""} if fit.p_values is None else {}
    add_cluster_table(page, result.cluster_table(), _labels(result) | hidden, _DRAWN_LISTED)
    page.text(
        f"{_order(fit)} The last three columns describe a cluster, as means over it, and are not "
        f"tested on their own. Each {singular(fit.unit_kind)}'s values are in subjects.tsv. "
        f"{RETEST_WARNING}"
    )


def _add_maps(page: Page, result: StoredComparison) -> None:
    fit, labels, table = result.comparison, _labels(result), result.cluster_table()
    timing = np.where(fit.latency_difference != 0, fit.latency_difference, np.nan)
    height = Overlay(fit.amplitude_difference, labels["amplitude_difference"], fit.clusters)
    delay = Overlay(timing, labels["latency_difference"], fit.clusters)
    overlays = {"Selected": difference_overlay(result), "Height": height, "Timing": delay}
    if fit.core is not None and fit.core.any():
        overlays["Core"] = Overlay(fit.difference, labels["difference"], fit.clusters * fit.core)
    if fit.p_values is not None:
        overlays["Corrected p"] = Overlay(-np.log10(fit.p_values), "−log₁₀ p", fit.clusters)
    peaks = {
        f"{number}: {place(table, number - 1)}": int(peak)
        for number, peak in enumerate(fit.cluster_table()["peak"][:50], 1)
    }
    page.section("Maps")
    add_explorer(page, result.space, overlays, peaks)
    page.image(plot_map(result.space, height), f"The height of the peak. {_order(fit)}")
    if delay.opacity.any():
        caption = f"The time of the peak, where it is strong enough to time. {_order(fit)}"
        page.image(plot_map(result.space, delay), caption)


def _add_selection(page: Page, result: StoredComparison) -> None:
    fit, noun = result.comparison, result.space.noun
    page.section("Selection and fit")
    if fit.null_maxima is None:
        draw = partial(_draw_path, fit=fit, noun=noun)
        caption = f"How many {noun} each group penalty would select."
    else:
        draw = partial(_draw_null, fit=fit)
        caption = (
            f"The strongest evidence anywhere, in each of {len(fit.null_maxima):,} resamples that "
            "have no effect, and in the study itself."
        )
    state = "converged" if fit.converged else "did not converge"
    caption += f" The fit of the responses {state} in {len(fit.objective)} iterations."
    page.figure(draw, caption, (WIDTH, 2.2))


def _draw_null(figure: Figure, fit: Comparison) -> None:
    assert fit.null_maxima is not None and fit.evidence is not None
    axis, maxima = add_axes(figure, 1.8, 0.1, 4.2, 1.6), fit.null_maxima
    axis.stairs(*np.histogram(maxima[np.isfinite(maxima)], 30), fill=True, color="0.7")
    cut = np.quantile(maxima, 1 - fit.alpha, method="higher")
    axis.axvline(cut, color="black", linestyle="--", linewidth=1, label=f"p = {fit.alpha:g}")
    axis.axvline(np.nanmax(fit.evidence), color=colour(1), label="This study")
    axis.set(xlabel="Strongest evidence", ylabel="Resamples")
    axis.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    axis.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _draw_path(figure: Figure, fit: Comparison, noun: str) -> None:
    axis = add_axes(figure, 1.8, 0.1, 4.2, 1.6)
    axis.plot(*fit.penalty_path.T, marker="." if len(fit.penalty_path) < 30 else None)
    if fit.sparsity_weight is not None:
        axis.axvline(fit.sparsity_weight, color=colour(1), linestyle="--", label="Chosen")
        axis.legend(loc="upper left", bbox_to_anchor=(1, 1))
    axis.set(xlabel="Group penalty (noise units)", ylabel=f"{noun.capitalize()} selected")
    axis.yaxis.set_major_locator(MaxNLocator(4, integer=True))
