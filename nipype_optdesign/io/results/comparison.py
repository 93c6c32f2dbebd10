"""A fitted comparison on disk: its maps and tables, beside the model itself."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from ...lrmglm.result import RETEST_WARNING, Comparison
from ..images import write_image
from ..names import safe_names
from ..tables import write_table
from ..text import StrPath, write_json
from .lrmglm_model import MODEL_FILE, read_fit, write_fit

REPORT = "report.html"

#: For each map: its key among a result's files, and its file's name less the suffixes.
MAP_FILES = {
    "selected": ("selection_mask", "desc-selected_mask"),
    "core": ("core_mask", "desc-core_mask"),
    "analysed": ("analysed_mask", "desc-analysed_mask"),
    "clusters": ("cluster_map", "desc-clusters_dseg"),
    "difference": ("difference_map", "stat-difference_statmap"),
    "amplitude": ("amplitude_map", "stat-amplitude_statmap"),
    "latency": ("latency_map", "stat-latency_statmap"),
    "p": ("p_map", "stat-p_statmap"),
    "evidence": ("evidence_map", "stat-evidence_statmap"),
}
_HRF_STEM = "condition-{}_hrf"
_STEMS = (*(stem for _, stem in MAP_FILES.values()), _HRF_STEM.format("*"))

#: Globs for whatever an earlier comparison may have left in a folder.
EARLIER_FILES = (
    *(f"{stem}{suffix}" for stem in _STEMS for suffix in (".nii.gz", ".dscalar.nii", ".tsv")),
    *(f"hemi-[LR]_{stem}.func.gii" for stem in _STEMS),
    *(f"{name}.tsv" for name in ("clusters", "subjects", "parcels", "channels", "hrfs")),
    *("subjects.json", "model.npz", MODEL_FILE, REPORT),
)

_VALUES = {
    "effect": "The height of the contrast's response along the curve that was found in the "
    "cluster, whether that is a difference in height, timing or shape.",
    "amplitude_difference": "The peak of the response to the contrast's first side, less that of "
    "its second; against rest, the peak.",
    "latency_difference": "The same for the time to peak, in seconds; n/a where the peaks have "
    "opposite signs or one is under a quarter of the other.",
}


@dataclass(frozen=True, eq=False, repr=False)
class StoredComparison:
    """A comparison on its space. ``space.image(values)`` turns any of its arrays into an image."""

    comparison: Comparison
    #: The `Space` of the analysed locations.
    mask: Any
    options: dict[str, Any]
    notes: list[str]
    #: What was saved. ``hrf:NAME`` is a condition's response; ``KEY:right`` a second hemisphere.
    files: dict[str, Path] = field(default_factory=dict)

    @property
    def space(self) -> Any:
        return self.mask

    @property
    def finding(self) -> str:
        """The result in a sentence or two."""
        return self.comparison.finding(self.space.noun)

    @property
    def n_selected(self) -> int:
        """The number of locations in which the responses differ."""
        return int(self.comparison.selected.sum())

    @property
    def maps(self) -> dict[str, np.ndarray]:
        """Each map's values by location. Only a test gives ``core``, ``p`` and ``evidence``."""
        fit = self.comparison
        maps = {
            "selected": fit.selected,
            "core": fit.core,
            "analysed": np.ones_like(fit.selected),
            "clusters": fit.clusters,
            "difference": fit.difference,
            "amplitude": fit.amplitude_difference,
            "latency": fit.latency_difference,
            "p": None if fit.p_values is None else _rounded_down(fit.p_values),
            "evidence": fit.evidence,
        }
        return {name: values for name, values in maps.items() if values is not None}

    def hrf_image(self, condition: str) -> Any:
        """Return a condition's response as an image, with a volume for each knot."""
        times = self.comparison.basis.knots
        image = self.space.image(self.comparison.hrf(condition, times))
        if isinstance(image, nib.Nifti1Image):
            image.header.set_zooms((*image.header.get_zooms()[:3], times[1] - times[0]))
            image.header["toffset"] = times[0]
        return image

    def cluster_table(self) -> dict[str, np.ndarray]:
        """Return columns with a row a cluster; x, y and z are its peak, in mm."""
        return self.comparison.cluster_table(self.mask)

    def subjects_table(self) -> dict[str, Any]:
        """Return columns with a row for each subject (or session, or run) in each cluster."""
        fit = self.comparison
        if fit.group:
            rows = fit.group.table()
        elif fit.unit_kind == "runs":
            rows = {"run": list(fit.units)}
        else:
            rows = {"participant_id": [f"sub-{unit.removeprefix('sub-')}" for unit in fit.units]}
        count, units, _ = fit.cluster_values.shape
        results = {"cluster": np.repeat(np.arange(1, count + 1), units)}
        if self.space.listed:
            peaks = fit.cluster_table()["peak"][:count]
            results["location"] = np.repeat(np.array(self.space.names)[peaks], units)
        results.update(zip(_VALUES, fit.cluster_values.reshape(-1, 3).T, strict=True))
        # A user's column may bear the name of one of ours.
        own = {name + "_" * (name in results): values * count for name, values in rows.items()}
        return {**own, **results}

    def locations_table(self) -> dict[str, Any]:
        """Return columns with a row for each location, also for those that were left out."""
        fit = self.comparison
        untested = np.full(self.space.size, np.nan)
        columns = {
            "selected": fit.selected,
            "p": untested if fit.p_values is None else fit.p_values,
            "evidence": untested if fit.evidence is None else fit.evidence,
            "cluster": fit.clusters,
            "difference": fit.difference,
            "amplitude_difference": fit.amplitude_difference,
            "latency_difference": fit.latency_difference,
        }
        if fit.n_units is not None:
            columns[f"n_{fit.unit_kind}"] = fit.n_units
        return dict(self.space.table(columns))

    def hrf_table(self) -> dict[str, Any]:
        """Return each condition's response at each selected location, twice for each knot."""
        fit = self.comparison
        times = np.linspace(*fit.basis.window, 2 * fit.basis.size - 1)
        curves = np.stack([fit.hrf(name, times)[fit.selected] for name in fit.conditions], axis=1)
        location, condition, time = np.indices(curves.shape).reshape(3, -1)
        chosen = np.flatnonzero(self.space.inside)[fit.selected][location]
        return {
            **{name: np.asarray(own)[chosen] for name, own in self.space.identity().items()},
            "condition": np.array(fit.conditions)[condition],
            "time": times[time],
            "response": curves.ravel(),
        }


def keyed(key: str, paths: list[Path]) -> dict[str, Path]:
    """Return a map's file by its key, and any second hemisphere's by ``KEY:right``."""
    return dict(zip((key, f"{key}:right"), paths, strict=False))


def write_result(folder: Path, result: StoredComparison) -> dict[str, Path]:
    """Write all but the report, and return the files."""
    fit, space, files = result.comparison, result.space, dict[str, Path]()
    for name, values in result.maps.items():
        key, stem = MAP_FILES[name]
        files |= keyed(key, space.write_map(folder / stem, values, fill=int(name == "p")))
    for condition, safe in zip(fit.conditions, safe_names(fit.conditions), strict=True):
        path = folder / _HRF_STEM.format(safe)
        if (first := space.files(path)[0]).name.endswith(".nii.gz"):
            paths = [write_image(first, result.hrf_image(condition))]
        else:
            paths = space.write_map(path, fit.hrf(condition, fit.basis.knots))
        files |= keyed(f"hrf:{condition}", paths)
    files["cluster_table"] = write_table(folder / "clusters.tsv", result.cluster_table())
    files["subjects_table"] = write_table(folder / "subjects.tsv", result.subjects_table())
    files["subjects_sidecar"] = write_json(folder / "subjects.json", _subjects_sidecar(result))
    if space.listed:
        name = f"{space.noun}.tsv"
        files["locations_table"] = write_table(folder / name, result.locations_table())
        files["hrf_table"] = write_table(folder / "hrfs.tsv", result.hrf_table())
    about = {"finding": result.finding, "options": result.options, "notes": result.notes}
    return files | write_fit(folder, fit, space, about)


def read_model(path: StrPath) -> StoredComparison:
    """Read a model from its folder, or from either of its two files."""
    fit, options, notes = read_fit(path)
    return StoredComparison(fit, fit.space, options, notes)


def _subjects_sidecar(result: StoredComparison) -> dict[str, Any]:
    unit = "%" if result.comparison.percent else result.space.unit or "arbitrary"
    columns = {
        name: {"Description": text, "Units": "s" if name.startswith("latency") else unit}
        for name, text in _VALUES.items()
    }
    return {"Warning": RETEST_WARNING, **columns}


def _rounded_down(p_values: np.ndarray) -> np.ndarray:
    """In single precision 0.05 is above 0.05, and thresholding the map would lose voxels."""
    single = p_values.astype(np.float32)
    return np.where(single > p_values, np.nextafter(single, np.float32(0)), single)
