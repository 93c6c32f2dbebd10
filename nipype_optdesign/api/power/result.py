"""What `power` found, and its files."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self

from ...errors import quoted
from ...io.atomic import staged
from ...io.results.designs import stamped
from ...io.results.pilot import Pilot
from ...io.text import StrPath, write_json
from ...lrmglm.planning import MapCurve
from ...options.power import PowerOptions
from ...reports.sequences.findings import overlap_sentence, planned_model
from ...results import Result
from ...sequences.assessment.contrasts import Overlap

_NOTABLE_SHARE = 0.95
NAMES = {"summary": "power.json", "report": "report.html"}


@dataclass(frozen=True)
class MapPower:
    """What the corrected test of the whole map is expected to find."""

    #: "group" or "participant", and the subjects of that pilot.
    pilot_level: str
    pilot_subjects: int
    #: The kind of location; how many the map has, and how many have the effect.
    noun: str
    locations: int
    region_size: int
    pooling: str
    #: The expected share of the region that is significant.
    share_found: float
    #: Of a t test in one of its locations, with no correction.
    uncorrected_power: float
    #: Columns subjects, signal (the effect over its standard error), power and share.
    simulated: dict[str, list[float]]

    @classmethod
    def of(cls, pilot: Pilot, curve: MapCurve, d: float, subjects: int, alone: float) -> Self:
        maps, share = pilot.maps, curve.share_found(d, subjects)
        sizes = maps.space.noun, maps.space.size, int(maps.region.sum())
        pooling = maps.pooling if len(maps.space.pairs) else "none"
        return cls(pilot.level, pilot.subjects, *sizes, pooling, share, alone, curve.points)


@dataclass(frozen=True, eq=False, repr=False)
class PowerAnalysis(Result):
    """The size and power of a study. In its tables, None stands for over a million subjects."""

    #: In all groups together.
    subjects: int
    #: For a whole map, the chance that any of the region is significant.
    power: float
    contrast: str
    runs: int
    minutes: float
    #: Of all of a subject's runs as they will be analysed, in `evaluate`'s units.
    efficiency: float
    #: The SD of one subject's estimate about that subject's true effect.
    within_sd: float
    cohens_d: float
    #: The effect, or for a lag the height, as the peak for one typical event, in percent.
    peak_percent: float
    #: Columns subjects and power.
    by_subjects: dict[str, list[Any]]
    #: Columns runs, minutes, power (of ``subjects``), subjects (needed) and, if asked, cost.
    by_runs: dict[str, list[Any]]
    #: Columns delay, power and subjects, then the last two for the canonical HRF alone.
    by_delay: dict[str, list[Any]]
    #: The cheapest row of ``by_runs``, if costs were given.
    cheapest: dict[str, Any] | None
    #: With the pilot's values filled in, and any smallest effect that was asked for.
    options: PowerOptions
    notes: list[str]
    summary_file: Path | None = None
    report: Path | None = None
    #: The effect that ``subjects`` find with the power that was asked for.
    smallest_effect: float | None = None
    #: The share of ``efficiency`` that is left where the first level must learn a weak response.
    efficiency_kept: float = 1.0
    whole_map: MapPower | None = None
    #: Set if the contrast can hardly be told from its neighbours.
    overlap: Overlap | None = None

    @property
    def finding(self) -> str:
        """The answer in a few sentences."""
        given, half = self.options, self.subjects // 2
        split = f" ({self.subjects - half:,} and {half:,})" if given.groups == 2 else ""
        is_lag, whole = given.measure == "latency", self.whole_map
        what = "a lag" if is_lag else "a difference" if split else "an effect"
        what += f"{' between groups' * bool(split)} of {given.effect:.3g}{' s' * is_lag}"
        level = f"{'family-wise' if whole else 'uncorrected'} two-sided p < {given.alpha:g}"
        text = (
            f"{overlap_sentence(self.overlap)}{self.subjects:,} subjects{split}, scanned for "
            f"{self.minutes:.3g} min each, have {self.power:.1%} power for {what} in "
            f"{quoted(self.contrast)} (d = {self.cohens_d:.2g}; {level})."
        )
        if self.smallest_effect and given.effect == self.smallest_effect:
            text += " No smaller one has such power."
        if whole:
            text += (
                f" The power is the chance that the corrected map of {whole.locations:,} "
                f"{whole.noun} finds any of the region's {whole.region_size:,}; on average it "
                f"finds {whole.share_found:.0%} of them."
            )
        text += (
            f" The analysis has {planned_model(given.to_dict())}, and an efficiency of "
            f"{self.efficiency:.3g}"
        )
        if self.efficiency_kept < _NOTABLE_SHARE:
            text += f", of which it keeps {self.efficiency_kept:.0%} for so weak a response"
        text += "."
        if best := self.cheapest:
            text += (
                f" The cheapest study with {given.power:.0%} power has {best['subjects']:,} "
                f"subjects of {best['minutes']:.3g} min each, and costs {best['cost']:,.0f}."
            )
        return text

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON."""
        values = {k: v for k, v in vars(self).items() if k not in ("summary_file", "report")}
        values |= {k: values[k] and asdict(values[k]) for k in ("whole_map", "overlap")}
        return stamped("power", {**values, "finding": self.finding})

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
