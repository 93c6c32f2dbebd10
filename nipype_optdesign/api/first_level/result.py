"""One subject's result: its maps and tables, in memory and on disk."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ...errors import InputError, listing, quoted, stored_notes, suggestion
from ...glm.contrasts import Question
from ...glm.estimates import Estimate, Fitted
from ...glm.joining import Sources
from ...glm.threshold import Thresholded, threshold
from ...io.atomic import staged
from ...io.results.first_level import ESTIMATES, OUTPUTS, REPORT, SUMMARY, write_fitted
from ...io.results.matrix import NAMES, write_tables
from ...io.text import StrPath
from ...matrix.run_design import RunMatrix
from ...model.space import Space
from ...options.calls import as_keywords
from ...options.matrix import ThresholdOptions
from ...reports.matrix.fit_text import control_words, fit_finding, inference_methods
from ...results import Result
from ..matrix.run import run_folder

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from ...reports.page import Page


class _Images(Mapping[str, Any]):
    """A contrast's images by statistic, each made when it is asked for."""

    def __init__(self, stats: list[str], make: Callable[[str], Any]) -> None:
        self._stats, self._make = stats, make

    def __getitem__(self, stat: str) -> Any:
        if stat not in self._stats:
            raise KeyError(stat)
        return self._make(stat)

    def __iter__(self) -> Iterator[str]:
        return iter(self._stats)

    def __len__(self) -> int:
        return len(self._stats)

    def __repr__(self) -> str:
        return f"<images: {', '.join(self)}>"


def _chosen(name: str, choices: Mapping[str, Any], what: str) -> Any:
    if name not in choices:
        raise InputError(
            f"There is no {what} {quoted(name)}{suggestion(str(name), choices)}. "
            f"Choose from: {listing(choices)}."
        )
    return choices[name]


@dataclass(frozen=True, eq=False)
class SubjectMaps:
    """All that a `FirstLevelResult` is made from."""

    fitted: Fitted
    sources: Sources
    thresholding: ThresholdOptions
    #: Those of `first_level`; None from `combine_runs`, whose runs already have their tables.
    options: dict[str, Any] | None = None
    report: bool = True
    #: Whether ``sources`` are saved too.
    combinable: bool = True

    @property
    def space(self) -> Space:
        return self.fitted.space

    @cached_property
    def contrasts(self) -> dict[str, tuple[Estimate, Thresholded]]:
        estimates = self.fitted.estimates
        return {e.name: (e, threshold(e, self.space, self.thresholding)) for e in estimates}

    @property
    def methods(self) -> str:
        return f"{self.fitted.methods} {inference_methods(self.fitted, self.thresholding)}".strip()

    @cached_property
    def designs(self) -> list[RunMatrix]:
        """Each run's matrix, with the contrasts that it has."""
        asked = [Question(e.name, e.name, e.kind, e.weights) for e in self.fitted.estimates]
        return [
            replace(
                run.fit.matrix,
                hypotheses=[q.hypothesis(run.effects) for q in asked if q.fits(run.effects)],
            )
            for run in (self.sources.records if self.options else ())
        ]

    def contrast(self, name: str | None) -> tuple[Estimate, Thresholded]:
        if name is None and self.contrasts:
            name = next(iter(self.contrasts))
        return _chosen(str(name), self.contrasts, "contrast")

    def values(self, name: str | None) -> dict[str, Any]:
        estimate, passed = self.contrast(name)
        return estimate.maps | {"thresholded": passed.values}

    def image(self, stat: str, contrast: str | None = None) -> Any:
        space: Any = self.space
        return space.image(None if stat == "mask" else _chosen(stat, self.values(contrast), "map"))

    def drawn(self, name: str | None) -> Any:
        from ...reports.first_level import MapSummary

        estimate, passed = self.contrast(name)
        return MapSummary(
            estimate.name,
            estimate.kind,
            estimate.dof,
            estimate.n_runs,
            **{stat: estimate.maps.get(stat) for stat in ("effect", "detection", "delay")},
            z=estimate.maps["z"],
            clusters=passed.clusters,
            table=passed.table,
            threshold=passed.level,
            control=control_words(self.thresholding),
            tested=passed.tested,
        )

    def result(self, notes: list[str]) -> "FirstLevelResult":
        finding = "None of the contrasts can be estimated from these events."
        if self.contrasts:
            finding = fit_finding(self.fitted, *self.contrast(None), self.thresholding)
        maps = {
            name: _Images(list(self.values(name)), partial(self.image, contrast=name))
            for name in self.contrasts
        }
        return FirstLevelResult(maps, None, None, (), None, finding, tuple(notes), _subject=self)

    def page(self, finding: str, notes: tuple[str, ...]) -> "Page":
        from ...reports.first_level import maps_page

        maps = list(map(self.drawn, self.contrasts))
        return maps_page(finding, notes, self.fitted, maps, self.methods)


@dataclass(frozen=True, repr=False)
class FirstLevelResult(Result):
    """The maps of one subject's run or runs. Paths are None or empty until it is saved."""

    #: By contrast, then by statistic: effect, variance, t, z, detection, delay and thresholded;
    #: or F, z and thresholded. Each is a path, or an image where nothing was saved.
    maps: Mapping[str, Mapping[str, Any]]
    mask_file: Path | None
    summary_file: Path | None
    #: Each run's design.tsv; none from `combine_runs`.
    design_files: tuple[Path, ...]
    report_file: Path | None
    finding: str
    notes: tuple[str, ...]
    #: Each contrast's table of clusters.
    cluster_files: Mapping[str, Path] = field(default_factory=dict)
    #: Every map and table, and the mask.
    files: tuple[Path, ...] = ()
    #: What `combine_runs` reads beside the summary.
    run_files: tuple[Path, ...] = ()
    _subject: SubjectMaps = field(default=None, compare=False)  # type: ignore[assignment]

    @property
    def methods(self) -> str:
        """A paragraph for a paper."""
        return self._subject.methods

    @property
    def designs(self) -> "list[pd.DataFrame]":
        """Each run's design matrix; none from `combine_runs`."""
        import pandas as pd

        return [pd.DataFrame(one.matrix, columns=one.names) for one in self._subject.designs]

    def image(self, stat: str, contrast: str | None = None) -> Any:
        """The image of a statistic in `maps`, or of "mask". Default: the first contrast."""
        return self._subject.image(stat, contrast)

    def clusters(self, contrast: str | None = None) -> "pd.DataFrame":
        """A row for each cluster of the thresholded map, largest first."""
        import pandas as pd

        return pd.DataFrame(self._subject.contrast(contrast)[1].table)

    def table(self, contrast: str | None = None) -> "pd.DataFrame":
        """A row for each location, with every statistic: for parcels and channels."""
        import pandas as pd

        return pd.DataFrame(self._subject.space.table(self._subject.values(contrast)))

    def plot(self, contrast: str | None = None) -> "Figure":
        """Draw a contrast's thresholded map, and return the figure."""
        from ...reports.first_level import plot_contrast

        return plot_contrast(self._subject.space, self._subject.drawn(contrast))

    def page(self) -> "Page":
        """The report, to write or to place within another."""
        return self._subject.page(self.finding, self.notes)

    def save(self, output_dir: StrPath, overwrite: bool = False) -> Self:
        """Write the maps, tables, summary and report, and return the result with their paths."""
        subject, folder = self._subject, Path(output_dir)
        places = [run_folder(index, len(subject.designs)) for index in range(len(subject.designs))]
        with as_keywords(), staged(folder, overwrite, OUTPUTS) as stage:
            summary = write_fitted(
                stage,
                subject.fitted,
                [passed for _, passed in subject.contrasts.values()],
                subject.sources if subject.combinable else None,
                finding=self.finding,
                methods=subject.methods,
                **stored_notes(self.notes),
                options=subject.options,
                thresholding=subject.thresholding.to_dict(ThresholdOptions),
            )
            for place, design in zip(places, subject.designs, strict=True):
                write_tables(stage / place, design)
            if subject.report:
                self.page().write(stage / REPORT)
        entries = {entry["name"]: entry for entry in summary["contrasts"]}
        return replace(
            self,
            maps={
                name: {stat: folder / file for stat, file in entry["maps"].items()}
                for name, entry in entries.items()
            },
            mask_file=folder / summary["mask"][0],
            summary_file=folder / SUMMARY,
            design_files=tuple(folder / place / NAMES["design"] for place in places),
            report_file=folder / REPORT if subject.report else None,
            cluster_files={name: folder / entry["clusters"] for name, entry in entries.items()},
            files=tuple(folder / name for name in summary["files"]),
            run_files=(folder / ESTIMATES,) if subject.combinable else (),
        )

    def _facts(self) -> dict[str, Any]:
        fitted = self._subject.fitted
        return {
            "contrasts": listing(self.maps, 6),
            "maps": ", ".join(dict.fromkeys(stat for own in self.maps.values() for stat in own)),
            fitted.space.noun: f"{fitted.space.size:,}",
            "runs": fitted.n_runs,
            "saved in": self.summary_file and self.summary_file.parent,
        }

    def _table(self) -> Any:
        table = self._subject.contrast(None)[1].table if self.maps else {}
        return {name: np.asarray(column).tolist() for name, column in table.items()}
