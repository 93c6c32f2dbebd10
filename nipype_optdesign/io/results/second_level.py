"""The second level on disk: its maps, its clusters, and a summary that reopens them."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import read_notes, stored_notes
from ...model.space.clusters import cluster_table, signed_clusters
from ..spaces.volume import read_mask
from ..tables import write_table
from ..text import StrPath, check_version, read_json, write_json
from .archives import read_space, reading
from .comparison import keyed

#: Version 1 was a test of the mean on voxels, and stored no space. Version 2 had no maps of n and
#: p, and always a threshold.
FORMAT_VERSION = 3
_KIND = "second-level result"
_SPACE_FILE = "space.npz"

_STEMS = {
    "effect": "stat-effect_statmap",
    "t": "stat-t_statmap",
    "F": "stat-F_statmap",
    "z": "stat-z_statmap",
    "thresholded": "desc-thresholded_stat-z_statmap",
    "p": "stat-p_statmap",
    "n": "stat-n_statmap",
}
#: Globs for the maps of an earlier result.
EARLIER_MAPS = (
    *(f"{side}{stem}.*" for stem in _STEMS.values() for side in ("", "hemi-[LR]_")),
    *("parcelstats.tsv", "channelstats.tsv"),
)


@dataclass(frozen=True, eq=False, repr=False)
class StoredSecondLevel:
    """A test over subjects."""

    #: The corrected cut-off on abs(z). A permutation test has none, but a map of corrected p.
    threshold: float | None
    n_significant: int
    finding: str
    #: A DataFrame with a row a cluster.
    clusters: Any
    #: What was saved, keyed as ``maps``, and clusters and summary.
    files: dict[str, Path]
    space: Any = None
    #: Values by location: effect and t, or F; z; thresholded, which is z where it passes; n, the
    #: number of subjects; and after permutations the corrected p.
    maps: dict[str, np.ndarray] = field(default_factory=dict)
    #: Sentences for a methods section.
    methods: str = ""
    options: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def two_sided(self) -> bool:
        """Whether z has a sign; that of an F test has none."""
        return "F" not in self.maps

    @property
    def criterion(self) -> str:
        """What a location had to pass, in words."""
        if self.threshold is not None:
            return f"{'|z|' if self.two_sided else 'z'} = {self.threshold:.2f}"
        rate, alpha = self.options["error_rate"].upper(), self.options["second_level_alpha"]
        return f"{rate}-corrected p = {alpha:g}"

    @property
    def cluster_labels(self) -> np.ndarray:
        """Each location's cluster, from 1 for the largest; 0 where it does not pass."""
        return signed_clusters(self.space, self.maps["thresholded"])


def outside(name: str) -> float:
    """A map's value where nothing was tested. A p of 0 there would pass any threshold."""
    return float(name == "p")


def clusters_frame(space: Any, thresholded: np.ndarray, p: np.ndarray | None = None) -> Any:
    """Return the table of a thresholded map's clusters, with each one's least corrected ``p``."""
    import pandas as pd

    labels = signed_clusters(space, thresholded)
    frame = pd.DataFrame(cluster_table(space, labels, np.abs(thresholded), peak_z=thresholded))
    volume = ["cluster", "x", "y", "z", "peak_z", "mm3"]
    frame = frame[volume] if space.noun == "voxels" else frame
    if p is None:
        return frame
    return frame.assign(p_corrected=cluster_table(space, labels, -p, least=p)["least"])


def write_second_level(folder: Path, result: StoredSecondLevel) -> dict[str, Path]:
    """Write a result, and return its files."""
    space, files = result.space, dict[str, Path]()
    for name, values in result.maps.items():
        files |= keyed(name, space.write_map(folder / _STEMS[name], values, outside(name)))
    files["clusters"] = write_table(folder / "clusters.tsv", dict(result.clusters.items()))
    if space.listed:
        columns = dict(result.maps)
        columns["selected"] = columns.pop("thresholded") != 0
        # Not parcels.tsv, which is the LRMGLM's, in the same folder of the App.
        files["locations"] = write_table(
            folder / f"{space.singular}stats.tsv", space.table(columns)
        )
    summary = {
        "format_version": FORMAT_VERSION,
        "finding": result.finding,
        "threshold": result.threshold,
        "methods": result.methods,
        "options": result.options,
        **stored_notes(result.notes),
        "maps": list(result.maps),
        "files": [path.name for path in files.values()],
    }
    np.savez(folder / _SPACE_FILE, **space.arrays())
    summary_file = write_json(folder / "summary.json", summary)
    return {**files, "space": folder / _SPACE_FILE, "summary": summary_file}


def read_second_level(summary_file: StrPath) -> StoredSecondLevel:
    """Read a result from its ``summary.json``."""
    summary, folder = read_json(summary_file), Path(summary_file).parent
    check_version(summary.get("format_version"), FORMAT_VERSION, summary_file)
    with reading(summary_file, _KIND):
        if summary["format_version"] == 1:
            space: Any = read_mask(folder / f"{_STEMS['z']}.nii.gz")
        else:
            space = read_space(folder / _SPACE_FILE, _KIND)
        names = summary.get("maps", ["effect", "t", "z", "thresholded"])
        maps = {name: space.read_map(space.files(folder / _STEMS[name])[0])[0] for name in names}
        return StoredSecondLevel(
            threshold=None if summary["threshold"] is None else float(summary["threshold"]),
            n_significant=int(np.count_nonzero(maps["thresholded"])),
            finding=str(summary["finding"]),
            clusters=clusters_frame(space, maps["thresholded"], maps.get("p")),
            files={"summary": Path(summary_file)},
            space=space,
            maps=maps,
            methods=str(summary.get("methods", "")),
            options=dict(summary["options"]),
            notes=read_notes({"notes": (), **summary}),
        )
