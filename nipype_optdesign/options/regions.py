"""Options that say where a group's result is measured, and what its places are called."""

from dataclasses import dataclass
from pathlib import Path

from .base import Options, option


@dataclass(frozen=True, kw_only=True)
class RegionOptions(Options):
    """Neither changes the whole-brain test."""

    regions: Path | None = option(
        None,
        "ROIs chosen beforehand, as a mask or a label image; for fNIRS, a table with the columns "
        "name and channel. Each gets its difference in height, latency and width, with confidence "
        "intervals. Default with --atlas: every parcel.",
        metavar="FILE",
    )
    label_atlas: Path | None = option(
        None,
        "Name the peaks from this label image and the dseg.tsv beside it.",
        metavar="FILE",
    )
