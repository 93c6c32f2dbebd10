"""A fitted comparison on disk: its maps, its cluster table, and the model itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ... import __version__
from ...lrmglm.result import Comparison
from ...model.splines import SplineBasis
from ..images import write_image
from ..names import safe_names
from ..spaces import restore_space
from ..tables import write_table
from ..text import StrPath, read_json, write_json
from .archives import StoredArray, check_format, reading

FORMAT_VERSION = 1
_KIND = "saved LRMGLM"

FILE_NAMES = {
    "selection_mask": "desc-selected_mask.nii.gz",
    "analysed_mask": "desc-analysed_mask.nii.gz",
    "cluster_map": "desc-clusters_dseg.nii.gz",
    "difference_map": "stat-difference_statmap.nii.gz",
    "amplitude_map": "stat-amplitude_statmap.nii.gz",
    "latency_map": "stat-latency_statmap.nii.gz",
    "p_map": "stat-p_statmap.nii.gz",
    "evidence_map": "stat-evidence_statmap.nii.gz",
    "cluster_table": "clusters.tsv",
    "model_arrays": "model.npz",
    "model_file": "model.json",
    "report": "report.html",
}
HRF_NAME = "condition-{}_hrf.nii.gz"

_SCALARS = {
    "rule": str,
    "caveat": str,
    "alpha": float,
    "roughness_weight": float,
    "smoothness_weight": float,
    "converged": bool,
    "unit_kind": str,
    "n_runs": int,
    "percent": bool,
}


@dataclass(frozen=True, eq=False)
class ComparisonResult:
    """A comparison of images. ``mask.image(values)`` puts any of its arrays on their grid."""

    comparison: Comparison
    #: The `Space` of the analysed locations.
    mask: Any
    options: dict[str, Any]
    notes: list[str]
    #: Keyed as ``FILE_NAMES``, and ``hrf:NAME`` for each condition.
    files: dict[str, Path] = field(default_factory=dict)

    @property
    def finding(self) -> str:
        """The result in a sentence or two."""
        return self.comparison.finding()

    @property
    def n_selected(self) -> int:
        """The number of voxels in which the responses differ."""
        return int(self.comparison.selected.sum())

    def cluster_table(self) -> dict[str, np.ndarray]:
        """Return columns with a row a cluster; x, y and z are its peak, in mm."""
        return self.comparison.cluster_table(self.mask)


def file_names(fit: Comparison) -> dict[str, str]:
    """Return the name of each file of a result. Only the swap test gives p and evidence maps."""
    absent = ("p_map", "evidence_map") if fit.p_values is None else ()
    names = {key: name for key, name in FILE_NAMES.items() if key not in absent}
    for condition, safe in zip(fit.conditions, safe_names(fit.conditions), strict=True):
        names[f"hrf:{condition}"] = HRF_NAME.format(safe)
    return names


def write_result(folder: Path, result: ComparisonResult) -> None:
    """Write all but the report."""
    fit, names = result.comparison, file_names(result.comparison)
    maps = {
        "selection_mask": fit.selected,
        "analysed_mask": np.ones_like(fit.selected),
        "cluster_map": fit.clusters,
        "difference_map": fit.difference,
        "amplitude_map": fit.amplitude_difference,
        "latency_map": fit.latency_difference,
        "p_map": None if fit.p_values is None else _rounded_down(fit.p_values),
        "evidence_map": fit.evidence,
    }
    for key, values in maps.items():
        if values is not None:
            write_image(folder / names[key], result.mask.image(values, fill=int(key == "p_map")))
    times = fit.basis.knots
    for condition in fit.conditions:
        image = result.mask.image(fit.hrf(condition, times))
        image.header.set_zooms((*image.header.get_zooms()[:3], times[1] - times[0]))
        image.header["toffset"] = times[0]
        write_image(folder / names[f"hrf:{condition}"], image)
    write_table(folder / names["cluster_table"], result.cluster_table())
    _write_model(folder / names["model_file"], result)


def _rounded_down(p_values: np.ndarray) -> np.ndarray:
    """In single precision 0.05 is above 0.05, and thresholding the map would lose voxels."""
    single = p_values.astype(np.float32)
    return np.where(single > p_values, np.nextafter(single, np.float32(0)), single)


def _array_shapes(header: Mapping[str, Any], splines: int) -> dict[str, tuple[int, ...]]:
    count, rank, size = len(header["conditions"]), header["rank"], header["n_voxels"]
    tested = {"p_values": (size,), "evidence": (size,), "null_maxima": (-1,)}
    return {
        "temporal": (count, splines, rank),
        "spatial": (count, rank, size),
        "clusters": (size,),
        "cluster_responses": (-1, 2, len(header["units"]), splines),
        "penalty_path": (-1, 2),
        "objective": (-1,),
        **(tested if header["rule"] == "permutation" else {}),
    }


def _write_model(path: Path, result: ComparisonResult) -> None:
    fit = result.comparison
    header = {
        "format": _KIND,
        "format_version": FORMAT_VERSION,
        "software_version": __version__,
        "finding": result.finding,
        "n_selected": result.n_selected,
        "n_voxels": result.mask.n_voxels,
        "errors_controlled": fit.errors_controlled,
        "conditions": fit.conditions,
        "hrf_window": fit.basis.window,
        "knot_spacing": fit.basis.knot_spacing,
        "rank": fit.temporal.shape[2],
        **{name: getattr(fit, name) for name in (*_SCALARS, "sparsity_weight", "units")},
        "options": result.options,
        "notes": result.notes,
    }
    write_json(path, header)
    arrays = {name: getattr(fit, name) for name in _array_shapes(header, fit.basis.size)}
    np.savez(path.with_suffix(".npz"), **result.mask.arrays(), **arrays)


def read_model(path: StrPath) -> ComparisonResult:
    """Read a model from its folder, or from either of its two files."""
    path = Path(path)
    path = path / FILE_NAMES["model_file"] if path.is_dir() else path.with_suffix(".json")
    header = read_json(path)
    check_format(header, path, _KIND, FORMAT_VERSION)

    def read(name: str, *shape: int) -> np.ndarray:
        return np.asarray(StoredArray(path.with_suffix(".npz"), _KIND, name, shape))

    with reading(path, _KIND):
        basis = SplineBasis(tuple(header["hrf_window"]), header["knot_spacing"])
        mask = restore_space(read)
        fields: dict[str, Any] = dict.fromkeys(("p_values", "evidence", "null_maxima"))
        for name, shape in _array_shapes(header, basis.size).items():
            fields[name] = read(name, *shape)
        fit = Comparison(
            conditions=tuple(header["conditions"]),
            basis=basis,
            inside=mask.inside,
            units=tuple(header["units"]),
            sparsity_weight=header["sparsity_weight"],
            **{name: kind(header[name]) for name, kind in _SCALARS.items()},
            **fields,
        )
        return ComparisonResult(fit, mask, dict(header["options"]), list(header["notes"]))
