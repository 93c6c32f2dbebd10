"""A z map with its threshold, as both levels show it."""

import numpy as np

from ..model.arrays import FloatArray, IntArray
from ..model.space import Space
from .maps import Overlay, map_caption, plot_map
from .page import Page
from .words import counted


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
