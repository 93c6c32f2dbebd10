"""Numbers, places and tables of clusters as a reader wants them. Nothing here draws."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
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
_WHOLE = (
    "cluster",
    "voxels",
    "vertices",
    "grayordinates",
    "size",
    "vertex",
    "index",
    "mm3",
    "mm2",
    "x",
    "y",
    "z",
)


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
        structure = " ".join(str(cells["structure"]).split("_")[::-1])
        return f"vertex {int(cells['vertex'])} of the {structure}"
    if np.isfinite(cells.get("x", np.nan)):
        return "(" + ", ".join(str(round(cells[a])) for a in "xyz").replace("-", "−") + ") mm"
    return f"location {cells.get('peak', row)}"


def add_cluster_table(
    page: "Page",
    table: Mapping[str, Any],
    headings: Mapping[str, str] | None = None,
    rows: int = 10,
) -> None:
    """A table's first rows. ``headings`` name its columns, or leave them out if empty."""
    names = {key: key.replace("_", " ").capitalize() for key in table}
    names |= {key: text for key, text in {**_HEADINGS, **(headings or {})}.items() if key in names}
    columns = {text: _cells(key, list(table[key])[:rows]) for key, text in names.items() if text}
    count = len(table["cluster"])
    if count:
        page.table(list(columns), zip(*columns.values(), strict=True))
    if count > rows:
        page.text(f"These are the first {rows}; the table's file has all {count:,}.")


def _cells(key: str, values: list[Any]) -> list[Any]:
    """A column, whose numbers all have the same decimals."""
    if all(isinstance(value, str | None) for value in values):
        if key == "structure":
            return [value.replace("_", " ") for value in values]
        return [CHROMOPHORES.get(v, v) for v in values] if key == "chromophore" else values
    numbers = np.array(values, dtype=float)
    known = np.isfinite(numbers)
    if key in _WHOLE:
        return [round(value) if ok else np.nan for value, ok in zip(numbers, known, strict=True)]
    if key.startswith("p_"):
        return [float(f"{value:.2g}") for value in numbers]
    largest = np.abs(numbers[known]).max(initial=0) or 1
    decimals = max(0, (1 if largest < 1 else 2) - int(np.floor(np.log10(largest))))
    return [
        Decimal(f"{round(value, decimals) + 0:.{decimals}f}") if ok else np.nan
        for value, ok in zip(numbers, known, strict=True)
    ]
