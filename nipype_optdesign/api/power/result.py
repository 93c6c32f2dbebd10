"""What `power` found, and its files."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from ... import __version__
from ...errors import quoted
from ...io.atomic import staged
from ...io.text import StrPath, write_json
from ...options.power import PowerOptions
from ...results import Result

FORMAT_VERSION = 1
NAMES = {"summary": "power.json", "report": "report.html"}


@dataclass(frozen=True, eq=False, repr=False)
class PowerAnalysis(Result):
    """The size and power of a study. In its tables, None stands for over a million subjects."""

    #: In all groups together.
    subjects: int
    power: float
    contrast: str
    runs: int
    minutes: float
    #: Of all of a subject's runs under the first level's matrix, in `evaluate`'s units.
    efficiency: float
    #: The SD of one subject's estimate about that subject's true effect.
    within_sd: float
    cohens_d: float
    #: The effect as the peak of the response to one typical event, in percent.
    peak_percent: float
    #: Columns subjects and power.
    by_subjects: dict[str, list[Any]]
    #: Columns runs, minutes, power (of ``subjects``), subjects (needed) and, if asked, cost.
    by_runs: dict[str, list[Any]]
    #: Columns delay, power and subjects, then the last two for the canonical HRF alone.
    by_delay: dict[str, list[Any]]
    #: The cheapest row of ``by_runs``, if costs were given.
    cheapest: dict[str, Any] | None
    #: With the pilot's values filled in.
    options: PowerOptions
    notes: list[str]
    summary_file: Path | None = None
    report: Path | None = None

    @property
    def finding(self) -> str:
        """The answer in a few sentences."""
        given, half = self.options, self.subjects // 2
        split = f" ({self.subjects - half:,} and {half:,})" if given.groups == 2 else ""
        what = "a difference between groups" if split else "an effect"
        text = (
            f"{self.subjects:,} subjects{split}, scanned for {self.minutes:.3g} min each, have "
            f"{self.power:.1%} power for {what} of {given.effect:.3g} in {quoted(self.contrast)} "
            f"(d = {self.cohens_d:.2g}; two-sided p < {given.alpha:g})."
        )
        if best := self.cheapest:
            text += (
                f" The cheapest study with {given.power:.0%} power has {best['subjects']:,} "
                f"subjects of {best['minutes']:.3g} min each, and costs {best['cost']:,.0f}."
            )
        return text

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON."""
        values = {k: v for k, v in vars(self).items() if k not in ("summary_file", "report")}
        options = self.options.to_dict().items()
        values["options"] = {k: str(v) if isinstance(v, Path) else v for k, v in options}
        about = {"format_version": FORMAT_VERSION, "software_version": __version__}
        return {**values, "finding": self.finding, **about}

    def plot(self) -> Any:
        """Return a figure of power against subjects, minutes a subject and the HRF's delay."""
        from ...reports.sequences.power import power_figure

        return power_figure(self.to_dict())

    def save(self, output_dir: StrPath, overwrite: bool = False) -> Self:
        """Write the figures as JSON and a report; return the result with their paths."""
        from ...reports.sequences.power import power_page

        with staged(output_dir, overwrite, list(NAMES.values())) as stage:
            write_json(stage / NAMES["summary"], self.to_dict())
            power_page(self.to_dict()).write(stage / NAMES["report"])
        paths = {key: Path(output_dir).absolute() / name for key, name in NAMES.items()}
        return replace(self, summary_file=paths["summary"], report=paths["report"])

    def _table(self) -> dict[str, list[Any]]:
        return self.by_runs
