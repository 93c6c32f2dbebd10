"""A z map with its threshold, as both levels show it."""

import numpy as np

from ..io.results.second_level import StoredSecondLevel
from ..model.arrays import FloatArray, IntArray
from ..model.space import Space
from .maps import Overlay, map_caption, plot_map
from .page import Page
from .words import add_cluster_table, counted


def evidence_overlay(z: FloatArray, label: str, clusters: IntArray | None, signed: bool) -> Overlay:
    """The clusters in full colour and outlined, and the rest faint."""
    outlined = None if clusters is None else clusters > 0
    # A low F is no evidence of anything.
    values = z if signed else np.maximum(z, 0)
    return Overlay(values, label, clusters, context=True, outlined=outlined)


def add_thresholded(page: Page, space: Space, overlay: Overlay, threshold: str) -> None:
    """``threshold`` is in words, such as "a false discovery rate of 0.05"."""
    if count := int(np.count_nonzero(overlay.labels)):
        shown = (
            f"Outlined and in full colour: {counted(count, space.noun)} at {threshold}. The rest "
            "fades towards 0."
        )
    elif overlay.clusters is None:
        shown = "There is no threshold; values fade towards 0."
    else:
        shown = f"Nothing passes at {threshold}, so all is drawn faint."
    page.image(plot_map(space, overlay), f"{shown} {map_caption(space)}")


def second_level_page(name: str, result: StoredSecondLevel) -> Page:
    """The section on a second-level test, which follows the LRMGLM's in the App's report."""
    page = Page(f"Second-level test of {name}", result.finding, result.notes)
    page.section(page.title)
    page.text(
        f"{result.finding} This usual test is of the size of the first-level effect. Unlike the "
        "one above, it does not look for differences in the response's timing or shape."
    )
    overlay = evidence_overlay(result.maps["z"], "z", result.cluster_labels, result.two_sided)
    add_thresholded(page, result.space, overlay, result.criterion)
    add_cluster_table(page, result.clusters)
    page.methods(result.methods)
    return page
