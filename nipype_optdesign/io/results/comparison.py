"""A fitted comparison on disk: its maps and tables, beside the model itself."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from ...errors import stored_notes
from ...lrmglm.result import RETEST_WARNING, Comparison
from ..images import write_image
from ..names import safe_names
from ..tables import write_table
from ..text import StrPath, write_json
from .group import regions, subjects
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
    "z": ("z_map", "stat-z_statmap"),
    "effect": ("effect_map", "stat-effect_statmap"),
    "standard_error": ("standard_error_map", "stat-stderr_statmap"),
    "n": ("n_map", "stat-n_statmap"),
}
#: For each table: its key among a result's files, and its file's name less the suffix.
TABLE_FILES = {
    "clusters": ("cluster_table", "clusters"),
    "peaks": ("peaks_table", "peaks"),
    "subjects": ("subjects_table", "subjects"),
    "quality": ("quality_table", "quality"),
    "regions": ("regions_table", "regions"),
    "relative": ("relative_table", "relative"),
    "region_values": ("region_values_table", "regionvalues"),
    "region_runs": ("region_runs_table", "regionruns"),
    "region_curves": ("region_curves_table", "regioncurves"),
    "hrftable": ("hrftable", "hrftable"),
}
_UNTHRESHOLDED = ("z", "effect", "standard_error")
_HRF_STEM = "condition-{}_hrf"
_STEMS = (*(stem for _, stem in MAP_FILES.values()), _HRF_STEM.format("*"))

#: Globs for whatever an earlier comparison may have left in a folder.
EARLIER_FILES = (
    *(f"{stem}{suffix}" for stem in _STEMS for suffix in (".nii.gz", ".dscalar.nii", ".tsv")),
    *(f"hemi-[LR]_{stem}.func.gii" for stem in _STEMS),
    *(f"{stem}.tsv" for _, stem in TABLE_FILES.values()),
    *("parcels.tsv", "channels.tsv", "hrfs.tsv", "subjects.json", "regions.json"),
    *("model.npz", MODEL_FILE, REPORT),
)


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
        """Each map's values by location. The last six come only from a test."""
        fit = self.comparison
        maps = {
            "selected": fit.selected,
            "analysed": np.ones_like(fit.selected),
            "clusters": fit.clusters,
            "difference": fit.difference,
            "amplitude": fit.amplitude_difference,
            "latency": fit.latency_difference,
            "n": fit.n_units,
            "core": fit.core,
            "p": None if fit.p_values is None else _rounded_down(fit.p_values),
            "evidence": fit.evidence,
            "z": fit.z,
            "effect": fit.effect,
            "standard_error": fit.standard_error,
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
        fit = self.comparison
        return fit.cluster_table(self.mask) | self._labels(fit.cluster_table()["peak"])

    def peaks_table(self) -> dict[str, Any]:
        """Return columns with a row for each cluster's peak, and for each of its sub-peaks."""
        fit = self.comparison
        peaks, cluster = fit.peaks, fit.clusters[fit.peaks]
        maps = {"z": fit.z, "p_corrected": fit.p_values, "effect": fit.effect}
        maps["standard_error"] = fit.standard_error
        return {
            "cluster": cluster,
            "rank": np.arange(len(peaks)) - np.searchsorted(cluster, cluster) + 1,
            **self.space.describe(np.bincount(fit.clusters)[cluster], peaks, fit.clusters),
            **self._labels(peaks),
            # The column z is a coordinate.
            **{"peak_z" if k == "z" else k: self._known(own)[peaks] for k, own in maps.items()},
        }

    def _labels(self, peaks: np.ndarray) -> dict[str, np.ndarray]:
        if (labels := self.comparison.peak_labels) is None:
            return {}
        return {"label": np.array([labels.get(peak) for peak in peaks.tolist()], dtype=object)}

    def _known(self, values: np.ndarray | None) -> np.ndarray:
        return np.full(self.space.size, np.nan) if values is None else values

    def subjects_table(self) -> dict[str, Any]:
        """Return columns with a row for each subject (or session, or run) in each cluster."""
        return subjects.cluster_values_table(self.comparison)

    def locations_table(self) -> dict[str, Any]:
        """Return columns with a row for each location, also for those that were left out."""
        fit = self.comparison
        differences = fit.location_differences if self.space.listed else None
        if differences is None or fit.cluster_effects is None:
            maps = np.array([fit.difference, fit.amplitude_difference, fit.latency_difference])
            differences = np.where(maps != 0, maps, np.nan)
        columns = {
            "selected": fit.selected.astype(float),
            "p": self._known(fit.p_values),
            "evidence": self._known(fit.evidence),
            "cluster": fit.clusters.astype(float),
            "difference": differences[0],
            "amplitude_difference": differences[1],
            "latency_difference": differences[2],
        }
        if fit.n_units is not None:
            columns[f"n_{fit.unit_kind}"] = fit.n_units
        columns |= {name: self._known(getattr(fit, name)) for name in _UNTHRESHOLDED}
        if fit.z is not None:
            for name in ("selected", "p", "evidence", "cluster"):
                columns[name] = np.where(np.isnan(fit.z), np.nan, columns[name])
        return dict(self.space.table(columns))

    @property
    def tables(self) -> dict[str, Callable[[], dict[str, Any]]]:
        """What makes each of the `TABLE_FILES` that this result has."""
        fit = self.comparison
        tables: dict[str, Any] = {"clusters": self.cluster_table, "peaks": self.peaks_table}
        tables["subjects"] = self.subjects_table
        makers: dict[str, Callable[[Comparison], dict[str, Any]]] = {}
        if fit.runs:
            makers["quality"] = subjects.quality_table
        if fit.regions is not None:
            makers["regions"] = regions.estimates_table
            makers["region_values"], makers["region_runs"] = (
                regions.values_table,
                regions.runs_table,
            )
            makers["region_curves"] = regions.curves_table
            if fit.term and not fit.contrast.against_rest:
                makers["relative"] = regions.relative_table
        if fit.response_table is not None:
            tables["hrftable"] = fit.response_table.columns
        return tables | {name: partial(make, fit) for name, make in makers.items()}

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
    for name, make in result.tables.items():
        key, stem = TABLE_FILES[name]
        files[key] = write_table(folder / f"{stem}.tsv", make())
    if fit.regions is not None:
        files["regions_sidecar"] = write_json(folder / "regions.json", _regions_sidecar(fit))
    files["subjects_sidecar"] = write_json(folder / "subjects.json", _subjects_sidecar(fit))
    if space.listed:
        name = f"{space.noun}.tsv"
        files["locations_table"] = write_table(folder / name, result.locations_table())
        files["hrf_table"] = write_table(folder / "hrfs.tsv", result.hrf_table())
    about = {"finding": result.finding, "options": result.options, **stored_notes(result.notes)}
    return files | write_fit(folder, fit, space, about)


def read_model(path: StrPath) -> StoredComparison:
    """Read a model from its folder, or from either of its two files."""
    fit, options, notes = read_fit(path)
    return StoredComparison(fit, fit.space, options, notes)


def _subjects_sidecar(fit: Comparison) -> dict[str, Any]:
    unit = regions.measure_unit(fit, "height")
    columns = {
        name: {"Description": text, "Units": "s" if name.startswith("latency") else unit}
        for name, text in subjects.COLUMNS.items()
    }
    return {"Warning": RETEST_WARNING, **columns}


def _regions_sidecar(fit: Comparison) -> dict[str, Any]:
    columns = {name: {"Description": text} for name, text in regions.COLUMNS.items()}
    measure = {"Description": "What is compared.", "Levels": regions.LEVELS}
    return {
        "Contrast": fit.contrast.text,
        "TrialDuration": fit.duration,
        "measure": measure,
        **columns,
    }


def _rounded_down(p_values: np.ndarray) -> np.ndarray:
    """In single precision 0.05 is above 0.05, and thresholding the map would lose voxels."""
    single = p_values.astype(np.float32)
    return np.where(single > p_values, np.nextafter(single, np.float32(0)), single)
