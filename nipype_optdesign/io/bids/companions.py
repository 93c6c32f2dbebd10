"""The files that go with a series: its events, sidecars, brain mask and confounds."""

import filecmp
import re
from pathlib import Path
from typing import Any

from ...errors import InputError, Topic, note, note_on
from ..text import read_json
from .listing import ACQUISITION, GRID, VERSIONS, BidsFile, Dataset

_EXTENSION = re.compile(r"((\.dtseries)?\.nii|(\.func)?\.gii|\.snirf)(\.gz)?$")


def same_content(first: Path, second: Path) -> bool:
    try:
        return filecmp.cmp(first, second, shallow=False)
    except OSError:
        return False


def sidecar_metadata(dataset: Dataset, inside: Path, series: BidsFile) -> dict[str, Any]:
    """The sidecars that a series at ``inside`` inherits, merged, the nearest winning."""
    suffix = "nirs" if series.kind == "nirs" else "bold"
    paths = dataset.inherited(inside, series, suffix, ".json")
    if series.kind == "cifti":
        paths += dataset.inherited(inside, series, suffix, ".dtseries.json")
    namesake = dataset.root / inside.with_name(_EXTENSION.sub("", inside.name) + ".json")
    if namesake not in paths and namesake.exists():
        paths.append(namesake)
    metadata: dict[str, Any] = {}
    for path in paths:
        metadata.update(read_json(path))
    return metadata


def find_events(datasets: list[Dataset], inside: Path, series: BidsFile) -> Path | None:
    """The nearest events of the series' acquisition, in the first data set that has any."""
    found = [path for dataset in datasets if (path := _events_in(dataset, inside, series))]
    if len(found) > 1 and not same_content(*found):
        note(
            f"{found[1]} differs from the raw study's {found[0].name}, which is used.",
            [series.get("sub")],
            Topic(str(found[1]), "other events than the raw study's"),
        )
    return found[0] if found else None


def _events_in(dataset: Dataset, inside: Path, series: BidsFile) -> Path | None:
    def applies(key: str, value: str) -> bool:
        # Every echo and reconstruction of an acquisition saw the same events.
        return series.get(key) == value or (key in (*VERSIONS, *GRID) and key != "ce")

    ranked: dict[tuple[int, ...], list[Path]] = {}
    for depth, file in dataset.above(inside, "events", ".tsv"):
        if all(applies(*pair) for pair in file.entities.items()):
            rank = (
                not dataset.ignores(file),
                depth,
                sum(key in ACQUISITION for key in file.entities),
                -len(file.entities.items() - series.entities.items()),
                len(file.entities),
            )
            ranked.setdefault(rank, []).append(file.path)
    if not ranked:
        return None
    first, *others = ranked[best := max(ranked)]
    for other in others:
        if not same_content(first, other):
            raise InputError(
                f"{first} and {other.name} both apply to {series.path.name}, and differ. "
                "Remove one, or list it in .bidsignore."
            )
    if not best[0]:
        note_on(
            first,
            " is listed in .bidsignore, but is used: its run has no other events.",
            [series.get("sub")],
        )
    return first


def find_mask(dataset: Dataset, series: BidsFile) -> Path | None:
    """fMRIPrep's brain mask on the series' own grid."""
    masks = [
        file
        for file in dataset.files_in(series.path.parent)
        if (file.get("desc"), file.suffix, file.kind) == ("brain", "mask", "volume")
        and all(file.get(key) == series.get(key) for key in GRID)
    ]
    return _closest(masks, series, "brain mask")


def find_confounds(dataset: Dataset, series: BidsFile) -> Path | None:
    """fMRIPrep's confounds table, under today's name or an earlier one."""
    tables = [
        file
        for suffix in ("timeseries", "regressors")
        for file in dataset.files_in(series.path.parent)
        if (file.get("desc"), file.suffix, file.extension) == ("confounds", suffix, ".tsv")
    ]
    return _closest(tables, series, "confounds table")


def _closest(files: list[BidsFile], series: BidsFile, what: str) -> Path | None:
    own = series.entities.items()
    fitting = [
        file
        for file in files
        if file.acquisition == series.acquisition
        and file.regular >= series.regular
        and all(key in ("desc", "echo", "part") for key, _ in file.entities.items() - own)
    ]
    if not fitting:
        note_on(series.path, f" has no {what} beside it.", [series.get("sub")])
        return None
    return max(fitting, key=lambda f: (len(f.entities.items() & own), -len(f.entities))).path
