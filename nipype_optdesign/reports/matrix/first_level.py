"""The report on a first-level fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...glm.estimates import DesignSummary
from ...model.arrays import FloatArray
from ..maps import draw_slices
from ..page import Page
from .design import add_matrix, add_performance

_MAX_DRAWN = 8


@dataclass(frozen=True, eq=False)
class MapSummary:
    name: str
    kind: str
    dof: float
    n_runs: int
    z: FloatArray


def maps_page(
    finding: str,
    notes: Sequence[str],
    mask: Any,
    maps: Sequence[MapSummary],
    level: float,
    design: DesignSummary,
    methods: str,
) -> Page:
    page = Page("First-level model", finding, notes)
    page.section("Contrasts")
    page.table(
        (
            "Contrast",
            "Test",
            "Runs",
            "Degrees of freedom",
            f"Voxels with z > {level}",
            f"Voxels with z < -{level}",
        ),
        [
            (
                m.name,
                m.kind,
                m.n_runs,
                round(m.dof),
                (m.z > level).sum(),
                (m.z < -level).sum() if m.kind == "t" else None,
            )
            for m in maps
        ],
    )
    for item in maps[:_MAX_DRAWN]:
        volume = mask.spread(item.z, np.nan)
        draw = partial(draw_slices, values=volume, affine=mask.affine, label="z")
        page.figure(draw, f"{item.name}: z, with no threshold. Grey is outside the mask.", (8, 2.2))
    page.section("The first run's design")
    page.text(design.finding)
    add_performance(page, design)
    add_matrix(page, design)
    page.section("Methods")
    page.text(methods)
    return page
