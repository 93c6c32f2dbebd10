"""What `second_level` returns."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from ...errors import InputError, listing, quoted, suggestion
from ...io.atomic import staged
from ...io.results.second_level import EARLIER_MAPS, StoredSecondLevel, outside, write_second_level
from ...io.text import StrPath
from ...options.calls import as_keywords
from ...results import Result


@dataclass(frozen=True, eq=False, repr=False)
class SecondLevelResult(Result, StoredSecondLevel):
    """A test over subjects. ``threshold`` is the cut-off on abs(z); a permutation test has none."""

    def image(self, name: str = "z") -> Any:
        """Return a map: ``effect`` and ``t``, or ``F``; ``z``; ``thresholded``; ``n``; ``p``."""
        if name not in self.maps:
            raise InputError(
                f"There is no map {quoted(name)}{suggestion(str(name), self.maps)}. "
                f"Maps: {listing(self.maps)}."
            )
        return self.space.image(self.maps[name], outside(name))

    def plot(self) -> Any:
        """Draw the thresholded map, and return the Matplotlib figure."""
        from ...reports.maps import Overlay, plot_map

        overlay = Overlay(self.maps["thresholded"], "z", clusters=self.cluster_labels)
        return plot_map(self.space, overlay, "Second level")

    def save(self, output_dir: StrPath, overwrite: bool = False) -> Self:
        """Write the maps, the clusters and a summary; return the result with its ``files``."""
        with as_keywords(), staged(output_dir, overwrite, EARLIER_MAPS) as stage:
            written = write_second_level(stage, self)
        return replace(self, files={k: Path(output_dir) / p.name for k, p in written.items()})

    def _facts(self) -> Mapping[str, Any]:
        folder = self.files["summary"].parent if self.files else None
        return {"images": ", ".join(self.maps), "saved in": folder}

    def _table(self) -> Any:
        return self.clusters
