"""Numbers, places and tables of clusters as a reader wants them. Nothing here draws."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..model.space import Space

if TYPE_CHECKING:
    from .page import Page

CHROMOPHORES = {"hbo": "HbO", "hbr": "HbR"}
_HEADINGS = {
    "mm3": "Volume (mm³)",
    "mm2": "Area (mm²)",
    "x": "x (mm)",
    "y": "y (mm)",
    "z": "z (mm)",
    "peak_detection": "Peak detection (z)",
    "peak_z": "Peak z",
    "p_corrected": "Peak p, corrected",
}
_WHOLE = ("cluster", "voxels", "vertices", "size", "vertex", "index", "mm3", "mm2", "x", "y", "z")
_MOST_ROWS = 20


def counted(count: int, plural: str) -> str:
    """``1 vertex`` or ``1,200 vertices``."""
    return f"{count:,} {singular(plural) if count == 1 else plural}"


def singular(plural: str) -> str:
    return {"vertices": "vertex"}.get(plural, plural.removesuffix("s"))


def joined(items: Sequence[str]) -> str:
    """``a, b and c``."""
    return " and ".join(filter(None, (", ".join(items[:-1]), *items[-1:])))


def rounded(value: float, digits: int = 2) -> str:
    """To so many significant digits, with no exponent."""
    return np.format_float_positional(value, digits, fractional=False, trim="-").replace("-", "−")


def unit_of(space: Space, percent: bool) -> str:
    """The unit of a response, for an axis or a heading."""
    return "% signal" if percent else space.unit or "image units"


def amount(value: float, unit: str) -> str:
    """A size in running text."""
    return rounded(value) + ("% of the mean signal" if unit == "% signal" else f" {unit}")


def place(table: Mapping[str, Any], row: int) -> str:
    """Where a cluster's peak is, from whichever columns its space gave the table."""
    cells = {key: np.asarray(table[key])[row] for key in table}
    if "channel" in cells:
        return f"{cells['channel']} {CHROMOPHORES.get(cells['chromophore'], cells['chromophore'])}"
    if "name" in cells:
        return str(cells["name"])
    if cells.get("vertex", -1) >= 0:
        return f"{str(cells['structure']).replace('_', ' ')}, vertex {int(cells['vertex'])}"
    if np.isfinite(cells.get("x", np.nan)):
        return "(" + ", ".join(str(round(cells[a])) for a in "xyz").replace("-", "−") + ") mm"
    return f"location {cells.get('peak', row)}"


def add_cluster_table(
    page: "Page", table: Mapping[str, Any], headings: Mapping[str, str] | None = None
) -> None:
    """A table's first rows. ``headings`` name its columns, or leave them out if empty."""
    names = {key: key.replace("_", " ").capitalize() for key in table}
    names |= {key: text for key, text in {**_HEADINGS, **(headings or {})}.items() if key in names}
    columns = {
        text: [_cell(key, value) for value in list(table[key])[:_MOST_ROWS]]
        for key, text in names.items()
        if text
    }
    count = len(table["cluster"])
    if count:
        page.table(list(columns), zip(*columns.values(), strict=True))
    if count > _MOST_ROWS:
        page.text(f"These are the first {_MOST_ROWS}; the table's file has all {count:,}.")


def _cell(key: str, value: Any) -> Any:
    if isinstance(value, str):
        return CHROMOPHORES.get(value, value) if key == "chromophore" else value
    if value is None or not np.isfinite(value):
        return float("nan")
    return round(value) if key in _WHOLE else float(f"{value:.3g}")
