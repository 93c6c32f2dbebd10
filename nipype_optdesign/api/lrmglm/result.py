"""What :func:`compare_conditions` returns."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from ...errors import InputError, listing, quoted, suggestion
from ...io.atomic import staged
from ...io.results.comparison import EARLIER_FILES, REPORT, StoredComparison, write_result
from ...io.text import StrPath
from ...options.calls import as_keywords
from ...results import Result

if TYPE_CHECKING:
    from ...reports.page import Page


@dataclass(frozen=True, eq=False, repr=False)
class ComparisonResult(Result, StoredComparison):
    """A fitted comparison, with its maps, its tables and its report."""

    def image(self, name: str = "selected") -> Any:
        """Return a map, as an image of the kind that the runs were; for fNIRS, a DataFrame.

        Parameters
        ----------
        name
            ``selected`` (significant), ``core`` (voxelwise FWE), ``analysed``, ``clusters``, ``p``,
            ``evidence``, the unthresholded ``z``, ``effect`` and ``standard_error``, ``n``
            (subjects), ``difference``, ``amplitude``, ``latency``, or ``hrf:CONDITION``.
        """
        names = [*self.maps, *(f"hrf:{condition}" for condition in self.comparison.conditions)]
        if name not in names:
            raise InputError(
                f"There is no map {quoted(name)}{suggestion(str(name), names)}. "
                f"Maps: {listing(names)}."
            )
        if name.startswith("hrf:"):
            return self.hrf_image(name.removeprefix("hrf:"))
        return self.space.image(self.maps[name], fill=int(name == "p"))

    @property
    def clusters(self) -> Any:
        """The table of clusters, as a DataFrame."""
        return _frame(self.cluster_table())

    @property
    def peaks(self) -> Any:
        """Each cluster's peak and sub-peaks, as a DataFrame."""
        return self.table("peaks")

    @property
    def regions(self) -> Any:
        """Each ROI's differences in height, latency and width; None if there are no ROIs."""
        return self.table("regions") if "regions" in self.tables else None

    @property
    def quality(self) -> Any:
        """Each subject's motion, trials, coverage, weight and influence, as a DataFrame."""
        return self.table("quality")

    def table(self, name: str) -> Any:
        """Return one of the tables that are saved, as a DataFrame.

        Parameters
        ----------
        name
            ``clusters``, ``peaks``, ``subjects``, ``quality`` or ``hrftable``. With ROIs, also
            ``regions``, ``region_values``, ``region_runs``, ``region_curves`` and, for a group
            term, ``relative``.
        """
        if name not in (tables := self.tables):
            raise InputError(
                f"This result has no table {quoted(name)}{suggestion(str(name), tables)}. "
                f"Tables: {listing(tables)}."
            )
        return _frame(tables[name]())

    @property
    def subjects(self) -> Any:
        """Each subject's values in each cluster, as a DataFrame. Don't test them again."""
        return _frame(self.subjects_table())

    @property
    def locations(self) -> Any:
        """A DataFrame with a row for each parcel, channel or other location."""
        return _frame(self.locations_table())

    def plot(self) -> Any:
        """Draw the map and the clusters' responses, and return the Matplotlib figure."""
        from ...reports.group.figures import plot_comparison

        return plot_comparison(self)

    def plot_regions(self) -> Any:
        """Draw each ROI's estimates and responses, and return the Matplotlib figure."""
        from ...reports.group.regions import plot_regions

        if self.comparison.regions is None:
            raise InputError("This result has no ROIs. Give regions, or an atlas.")
        return plot_regions(self)

    def page(self) -> "Page":
        """Return the report, which ``.write(path)`` saves."""
        from ...reports.group.comparison import comparison_page

        return comparison_page(self)

    def write(self, folder: Path) -> dict[str, Path]:
        """Write every file but the report into a folder that exists, and return them by key."""
        return write_result(folder, self)

    def save(self, output_dir: StrPath, overwrite: bool = False) -> Self:
        """Write the maps, tables, model and report; return the result with its ``files``."""
        with (
            as_keywords(),
            staged(output_dir, overwrite, EARLIER_FILES) as stage,
            ThreadPoolExecutor(1) as beside,
        ):
            # Compressing the maps releases the GIL, so it passes while the report is drawn.
            writing = beside.submit(copy_context().run, self.write, stage)
            self.page().write(stage / REPORT)
            written = writing.result()
        folder = Path(output_dir).absolute()
        files = {key: folder / path.name for key, path in written.items()}
        return replace(self, files={**files, "report": folder / REPORT})

    def _facts(self) -> Mapping[str, Any]:
        fit = self.comparison
        return {
            "contrast": fit.contrast.text,
            "group model": fit.group and fit.group.formula,
            "pooling": fit.pooling if fit.rule == "permutation" else None,
            "images": ", ".join(self.maps),
            "saved in": self.files["model_file"].parent if self.files else None,
        }

    def _table(self) -> Any:
        return self.cluster_table()


def _frame(columns: Mapping[str, Any]) -> Any:
    import pandas as pd

    return pd.DataFrame(columns)
