"""The report on a first-level fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..glm.estimates import Fitted
from ..model.arrays import FloatArray, IntArray
from ..model.space import Space
from .maps import Overlay, plot_map
from .matrix.design import add_matrix, add_performance
from .page import Page
from .thresholded import add_thresholded, evidence_overlay
from .words import add_cluster_table, unit_of

_MAX_DRAWN = 8
#: The effect and the delay are drawn for this many contrasts.
_MAX_DETAILED = 2


@dataclass(frozen=True, eq=False)
class MapSummary:
    """One contrast. Arrays have a value for each location."""

    name: str
    #: "t" or "F"
    kind: str
    dof: float
    n_runs: int
    z: FloatArray
    effect: FloatArray | None = None
    detection: FloatArray | None = None
    delay: FloatArray | None = None
    #: The clusters past the threshold, from 1, and their table.
    clusters: IntArray | None = None
    table: Any = None
    threshold: float | None = None
    #: What the threshold controls, as in "a false discovery rate of 0.05".
    control: str = ""
    #: The map that was thresholded: "detection" or "z".
    tested: str = "z"

    @property
    def evidence(self) -> FloatArray:
        return self.z if self.detection is None or self.tested == "z" else self.detection

    @property
    def label(self) -> str:
        return "z" if self.evidence is self.z else "Detection (z)"

    @property
    def passed(self) -> np.ndarray:
        return np.zeros(len(self.z), dtype=bool) if self.clusters is None else self.clusters > 0


def plot_contrast(space: Space, summary: MapSummary) -> Figure:
    """The thresholded map in full colour, over the rest of it in faint."""
    return plot_map(space, _evidence(summary), summary.name)


def _evidence(item: MapSummary) -> Overlay:
    return evidence_overlay(item.evidence, item.label, item.clusters, item.kind == "t")


def _guide(unit: str, shared: bool) -> dict[str, str]:
    where = "Read the detection map: a z that is corrected for the search over HRFs."
    size = f"Read the effect map ({unit}), and take it to a group test."
    if shared:
        where += " The z map says nearly the same, so there is no need to read both."
    else:
        size += (
            " It changes little with the response's timing, at a cost in variance, so its own z "
            "is lower."
        )
    return {"Where is there an effect?": where, "How large is it?": size}


def maps_page(
    finding: str, notes: Sequence[str], fitted: Fitted, maps: Sequence[MapSummary], methods: str
) -> Page:
    page = Page("First-level model", finding, notes)
    space, design, unit = fitted.space, fitted.design, unit_of(fitted.space, fitted.percent)
    if any(item.detection is not None for item in maps):
        page.points(_guide(unit, shared=not design.n_optimised))
    for index, item in enumerate(maps[:_MAX_DRAWN]):
        _add_contrast(page, space, item, unit, detailed=index < _MAX_DETAILED)
    if maps:
        _add_overview(page, space, maps)
    page.section("The first run's design")
    if fitted.mistiming:
        page.warning("The responses lie outside the candidates, for which alone this holds.")
    page.text(design.finding)
    if design.performance:
        add_performance(page, design)
    add_matrix(page, design)
    page.methods(space.preparation, methods)
    return page


def _add_contrast(page: Page, space: Space, item: MapSummary, unit: str, detailed: bool) -> None:
    page.section(item.name)
    add_thresholded(page, space, _evidence(item), item.control)
    if not item.passed.any():
        return
    add_cluster_table(page, item.table, {"effect": f"Effect ({unit})", "delay": "Delay (s)"})
    for values, label, caption in (
        (item.effect, f"Effect ({unit})", "The effect, which is overstated where it was selected."),
        (item.delay, "Delay (s)", "The HRF's peak, in seconds after the canonical one's."),
    ):
        if detailed and values is not None and np.any(values[item.passed]):
            page.image(plot_map(space, Overlay(values, label, item.clusters)), caption)


def _add_overview(page: Page, space: Space, maps: Sequence[MapSummary]) -> None:
    page.section("All contrasts")
    header = ("Contrast", "Test", "Runs", "Degrees of freedom", "Threshold (z)")
    rows = [
        (
            item.name,
            item.kind,
            item.n_runs,
            round(item.dof),
            round(item.threshold, 2) if item.threshold and item.passed.any() else float("nan"),
            np.sum(item.passed & (item.evidence > 0)),
            np.sum(item.passed & (item.evidence < 0)) if item.kind == "t" else float("nan"),
        )
        for item in maps
    ]
    page.table((*header, f"Positive {space.noun}", f"Negative {space.noun}"), rows)
    if len(maps) > _MAX_DRAWN:
        page.text(f"The first {_MAX_DRAWN} are drawn above; all have their maps on disk.")
