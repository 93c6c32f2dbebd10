"""The ROIs of ``--regions``, and the names of ``--label-atlas``."""

import os
from dataclasses import dataclass, replace
from typing import Any, Self

from ...io.regions import read_regions
from ...lrmglm.regions import Regions
from ...lrmglm.result import Comparison
from ...model.space import Space
from ...options.lrmglm import RegionOptions


@dataclass(frozen=True)
class Places:
    """Both are read before the test, so that a fault in either costs no time."""

    regions: Regions | None
    labels: Regions | None
    #: What the stored options call each that was given.
    sources: dict[str, str]

    @classmethod
    def read(cls, regions: Any, label_atlas: Any, frame: Space, data: str) -> Self:
        """Each is a file, an image, a table, an array or None. ``data`` names a run."""
        found, sources = {}, {}
        for name, source in (("regions", regions), ("label_atlas", label_atlas)):
            if hasattr(source, "to_filename"):
                source = getattr(RegionOptions.create(**{name: source}), name)
            if source is not None:
                found[name] = read_regions(source, frame, data, "--" + name.replace("_", "-"))
                on_disk = isinstance(source, str | os.PathLike)
                sources[name] = os.fspath(source) if on_disk else f"<{name}>"
        return cls(found.get("regions"), found.get("label_atlas"), sources)

    def named(self, fit: Comparison) -> Comparison:
        """The fit, with a name for each peak that lies in a labelled region."""
        if self.labels is None:
            return fit
        region, peak = self.labels.within(fit.space)[:, fit.peaks].nonzero()
        names = {int(fit.peaks[k]): self.labels.names[r] for r, k in zip(region, peak, strict=True)}
        return replace(fit, peak_labels=names)
