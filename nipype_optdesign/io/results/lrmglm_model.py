"""The fitted LRMGLM as ``model.json`` and ``model.npz``.

Version 1 held a pair of conditions on voxels. Version 2 adds the contrast, the group model, the
kind of test and of space, the core, and each unit's values in every cluster. Version 3 adds the
unthresholded maps, the effects in clusters and ROIs, the runs' quality and the study's HRFs.
"""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ... import __version__
from ...errors import read_notes
from ...lrmglm.contrast import Sides
from ...lrmglm.regions import Effects
from ...lrmglm.result import Comparison, RegionResults, RunRecord
from ...model.groups.question import GroupQuestion
from ...model.hrf_table import ResponseTable
from ...model.run import RunQuality
from ...model.splines import SplineBasis
from ..spaces import FileSpace, restore_space
from ..text import StrPath, read_json, write_json
from .archives import StoredArray, check_format, reading

FORMAT_VERSION = 3
MODEL_FILE = "model.json"
_KIND = "saved LRMGLM"

_SCALARS: dict[str, Callable[[Any], Any]] = {
    "rule": str,
    "caveat": str,
    "alpha": float,
    "roughness_weight": float,
    "smoothness_weight": float,
    "converged": bool,
    "unit_kind": str,
    "n_runs": int,
    "percent": bool,
    "pooling": str,
    "method": str,
    "scope": str,
    "population": bool,
    "units": tuple,
    "conditions": tuple,
    "error_rate": str,
    "methods": tuple,
    "remarks": tuple,
    "duration": float,
}
_BY_LOCATION = (
    *("p_values", "evidence", "core", "n_units", "z", "effect", "standard_error"),
    *("emphasis", "noise"),
)


def _array_shapes(header: Mapping[str, Any], splines: int) -> dict[str, tuple[int, ...]]:
    """Of every array of a `Comparison`. The header lists those that this one has."""
    count, rank, size = header["n_responses"], header["rank"], header["n_voxels"]
    units = len(header["units"])
    return {
        "temporal": (count, splines, rank),
        "spatial": (count, rank, size),
        "clusters": (size,),
        "cluster_responses": (-1, 2, units, splines),
        "cluster_values": (-1, units, 3),
        "penalty_path": (-1, 2),
        "objective": (-1,),
        "null_maxima": (-1,),
        "location_differences": (3, size),
        "mixing": (len(header["conditions"]), count),
        "unit_scores": (-1, -1, size),
        "unit_weights": (units,),
        **dict.fromkeys(_BY_LOCATION, (size,)),
    }


def write_fit(
    folder: Path, fit: Comparison, space: FileSpace, about: Mapping[str, Any]
) -> dict[str, Path]:
    """Write the model. ``about`` has its finding, its options and its notes."""
    header = {
        "format": _KIND,
        "format_version": FORMAT_VERSION,
        "software_version": __version__,
        "finding": about["finding"],
        "n_selected": int(fit.selected.sum()),
        "n_voxels": space.size,
        "errors_controlled": fit.errors_controlled,
        "contrast": asdict(fit.contrast),
        "group": fit.group and asdict(fit.group),
        "hrf_window": fit.basis.window,
        "knot_spacing": fit.basis.knot_spacing,
        "n_responses": len(fit.temporal),
        "rank": fit.temporal.shape[2],
        **{name: getattr(fit, name) for name in (*_SCALARS, "sparsity_weight", "peak_labels")},
        "runs": [asdict(run) for run in fit.runs],
        "regions": fit.regions and fit.regions.names,
        "response_table": fit.response_table and fit.response_table.names,
        **about,
    }
    own = {name: getattr(fit, name) for name in _array_shapes(header, fit.basis.size)}
    if fit.cluster_effects is not None:
        own |= {f"cluster_effects_{k}": values for k, values in vars(fit.cluster_effects).items()}
    if fit.regions is not None:
        own |= {f"region_effects_{k}": values for k, values in vars(fit.regions.effects).items()}
        own |= {"region_index": fit.regions.index, "region_sizes": fit.regions.sizes}
    if table := fit.response_table:
        own |= {"response_times": table.times, "response_values": table.values}
    arrays: dict[str, Any] = {name: values for name, values in own.items() if values is not None}
    # A stored array that is not finite counts as damaged.
    for name, values in list(arrays.items()):
        if values.dtype.kind == "f" and (missing := np.isnan(values)).any():
            arrays |= {name: np.nan_to_num(values), f"{name}_missing": missing}
    path = write_json(folder / MODEL_FILE, {**header, "arrays": list(arrays)})
    np.savez(path.with_suffix(".npz"), allow_pickle=False, **space.arrays(), **arrays)
    return {"model_arrays": path.with_suffix(".npz"), "model_file": path}


def read_fit(path: StrPath) -> tuple[Comparison, dict[str, Any], list[str]]:
    """Return a model of any version, its options and its notes."""
    path = Path(path)
    path = path / MODEL_FILE if path.is_dir() else path.with_suffix(".json")
    header = read_json(path)
    check_format(header, path, _KIND, FORMAT_VERSION)

    def stored(name: str, *shape: int) -> np.ndarray:
        return np.asarray(StoredArray(path.with_suffix(".npz"), _KIND, name, shape))

    def read(name: str, *shape: int) -> np.ndarray:
        values = stored(header.get("renamed", {}).get(name, name), *shape)
        if f"{name}_missing" in header["arrays"]:
            return np.where(stored(f"{name}_missing", *values.shape), np.nan, values)
        return values

    with reading(path, _KIND):
        for upgrade in (_from_version_1, _from_version_2)[header["format_version"] - 1 :]:
            header = upgrade(header)
        basis = SplineBasis(tuple(header["hrf_window"]), header["knot_spacing"])
        space = restore_space(stored)
        fields: dict[str, Any] = {
            name: read(name, *shape) if name in header["arrays"] else None
            for name, shape in _array_shapes(header, basis.size).items()
        }
        if group := header["group"]:
            labels = {name: tuple(own) for name, own in group.items() if isinstance(own, list)}
            fields["group"] = GroupQuestion(**{**group, **labels})
        fit = Comparison(
            basis=basis,
            inside=space.inside,
            space=space,
            sparsity_weight=header["sparsity_weight"],
            contrast=Sides(**header["contrast"]),
            **{name: kind(header[name]) for name, kind in _SCALARS.items()},
            **fields,
            **(_descriptions(header, read, basis.size) if header["runs"] else {}),
        )
        return fit, dict(header["options"]), read_notes(header)


def _descriptions(
    header: Mapping[str, Any], read: Callable[..., np.ndarray], splines: int
) -> dict[str, Any]:
    """The fields that are more than one array."""

    def effects(kind: str) -> Effects:
        shapes = Effects.shapes(-1, len(header["units"]), -1, splines)
        return Effects(**{k: read(f"{kind}_effects_{k}", -1, *own) for k, own in shapes.items()})

    fields: dict[str, Any] = {"cluster_effects": effects("cluster")}
    fields["runs"] = tuple(
        RunRecord(**{**run, "quality": run["quality"] and RunQuality(**run["quality"])})
        for run in header["runs"]
    )
    if (labels := header["peak_labels"]) is not None:
        fields["peak_labels"] = {int(peak): str(name) for peak, name in labels.items()}
    if names := header["regions"]:
        index, sizes = (read(f"region_{name}", len(names)) for name in ("index", "sizes"))
        fields["regions"] = RegionResults(index, tuple(names), sizes, effects("region"))
    if names := header["response_table"]:
        times = read("response_times", -1)
        values = read("response_values", len(times), len(names))
        fields["response_table"] = ResponseTable(tuple(names), times, values)
    return fields


def _from_version_1(header: dict[str, Any]) -> dict[str, Any]:
    swapped = header["rule"] == "permutation"
    pooled = swapped and header["options"].get("pool_neighbours", True)
    return {
        **header,
        "contrast": asdict(Sides.pair(*header["conditions"][:2])),
        "group": None,
        "n_responses": len(header["conditions"]),
        "arrays": [],
        "pooling": "neighbours" if pooled else "none",
        "method": "swaps" * swapped,
        "scope": "",
        "population": header["unit_kind"] == "subjects",
    }


def _from_version_2(header: dict[str, Any]) -> dict[str, Any]:
    arrays = ["temporal", "spatial", "clusters", "cluster_responses", "penalty_path", "objective"]
    arrays += ["p_values", "evidence", "null_maxima"] * (header["rule"] == "permutation")
    arrays += ["cluster_values_missing"] * ("cluster_values" in header["arrays"])
    arrays += ["location_differences"] * ("term_differences" in header["arrays"])
    return {
        **header,
        "arrays": [*arrays, *header["arrays"]],
        "renamed": {"location_differences": "term_differences"},
        "error_rate": "fwe",
        "duration": 0.0,
        **dict.fromkeys(("methods", "remarks", "runs"), ()),
    }
