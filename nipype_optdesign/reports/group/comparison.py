"""The report of a comparison."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...io.results.comparison import StoredComparison
from ...lrmglm.regions import ASPECTS
from ...lrmglm.result import RETEST_WARNING, Comparison
from ..maps import WIDTH, Overlay, add_explorer, plot_map
from ..page import Page
from ..style import add_axes, colour
from ..words import add_cluster_table, place, singular
from .figures import comparison_caption, difference_overlay, main_overlay, plot_comparison
from .methods import methods_text
from .quality import add_quality
from .regions import add_regions
from .text import claims, is_response, largest_cluster, measure_heading, order, title

#: The responses of this many clusters or parcels are drawn, and this many rows are listed.
_DRAWN, _LISTED = 8, 32
_FITTED = "The fitted HRF, as a description and with no test"


def comparison_page(result: StoredComparison) -> Page:
    """The finding, the maps, the clusters, the ROIs, the data's quality, and the methods."""
    fit = result.comparison
    page = Page(title(fit), result.finding, result.notes)
    if not fit.errors_controlled:
        page.warning("These maps are exploratory: they do not show that any difference exists.")
    if not fit.converged:
        page.warning("The fit did not converge, so its responses are rough. Raise --max-iter.")
    if not result.n_selected:
        page.text(
            "This is a normal result. An effect may still be there, too small for this study."
        )
    elif text := largest_cluster(result):
        page.text(text)
    figure = plot_comparison(result, _DRAWN)
    page.image(figure, comparison_caption(result))
    if result.n_selected:
        if fit.errors_controlled:
            page.section("What can be claimed")
            page.points(claims(result))
        _add_clusters(page, result)
    add_regions(page, result)
    if result.n_selected:
        _add_maps(page, result)
    add_quality(page, result)
    if fit.group is not None and fit.group.coding:
        page.section("The group model")
        page.code(fit.group.formula)
        page.text(" ".join([*fit.group.coding, fit.group.direction]))
    _add_selection(page, result)
    page.methods(*methods_text(result))
    return page


def _add_clusters(page: Page, result: StoredComparison) -> None:
    fit, space, table = result.comparison, result.space, result.cluster_table()
    page.section(f"Significant {space.noun}" if space.listed else "Clusters")
    headings = {f"{name}_difference": measure_heading(result, name) for name in ASPECTS}
    height = "" if "height_difference" in table else headings["height_difference"]
    headings |= {"difference": "", "amplitude_difference": height, "p_relative_height": ""}
    headings |= {"p_corrected": ""} if fit.p_values is None else {}
    headings |= {f"p_{name}": "" for name in ASPECTS} | {"cluster": "No."}
    # The peaks have a table of their own.
    headings |= {} if space.listed else dict.fromkeys(("x", "y", "z", "mm3", "label"), "")
    last = [
        name for name in ("latency_difference", "width_difference", "differs_in") if name in table
    ]
    table |= {name: table.pop(name) for name in last}
    tested = fit.errors_controlled and "differs_in" in table and not is_response(fit)
    add_cluster_table(page, table, headings | ({} if tested else {"differs_in": ""}), _LISTED)
    aspects = (
        f"“Differs in” names each aspect with p ≤ {fit.alpha:g}, corrected for the choice of the "
        "cluster; one that is not named may still differ. "
    )
    page.text(
        f"{order(fit)} {aspects * tested}Each {singular(fit.unit_kind)}'s values are in "
        f"subjects.tsv. {RETEST_WARNING}".strip()
    )
    if not space.listed:
        hidden = dict.fromkeys(("rank", space.noun, "size", "mm3", "mm2"), "")
        peaks = result.peaks_table()
        hidden |= {name: "" for name in list(peaks)[-4:] if np.isnan(peaks[name]).all()}
        headings = {"effect": measure_heading(result, "height"), "p_corrected": "p, corrected"}
        page.section("Peaks")
        add_cluster_table(page, peaks, headings | hidden, _LISTED)


def _add_maps(page: Page, result: StoredComparison) -> None:
    fit, table = result.comparison, result.cluster_table()
    timing = np.where(fit.latency_difference != 0, fit.latency_difference, np.nan)
    height = Overlay(fit.amplitude_difference, measure_heading(result, "height"), fit.clusters)
    delay = Overlay(timing, measure_heading(result, "latency"), fit.clusters)
    overlays = {"Significant": main_overlay(result), "Height": height, "Timing": delay}
    if fit.core is not None and fit.core.any():
        gap = difference_overlay(result)
        overlays["Voxelwise FWE"] = Overlay(gap.values, gap.label, fit.clusters * fit.core)
    if fit.p_values is not None:
        overlays["Corrected p"] = Overlay(-np.log10(fit.p_values), "−log₁₀ p", fit.clusters)
    peaks = {
        f"{number}: {place(table, number - 1)}": int(peak)
        for number, peak in enumerate(fit.cluster_table()["peak"][:50], 1)
    }
    page.section("Maps")
    add_explorer(page, result.space, overlays, peaks)
    page.image(plot_map(result.space, height), f"{_FITTED}: the height of its peak. {order(fit)}")
    if delay.opacity.any():
        caption = f"{_FITTED}: its time to peak, where it is strong enough. {order(fit)}"
        page.image(plot_map(result.space, delay), caption)


def _add_selection(page: Page, result: StoredComparison) -> None:
    fit, noun = result.comparison, result.space.noun
    page.section("The test and the fit")
    if fit.null_maxima is None:
        draw = partial(_draw_path, fit=fit, noun=noun)
        caption = f"How many {noun} each group penalty would select."
    else:
        draw = partial(_draw_null, fit=fit)
        caption = (
            f"The strongest evidence anywhere, in each of {len(fit.null_maxima):,} permutations "
            "that have no effect, and in the study itself."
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
    axis.set(xlabel="Strongest evidence", ylabel="Permutations")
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
