"""The fitted LRMGLM as ``model.json`` and ``model.npz``.

Version 1 held a pair of conditions on voxels. Version 2 adds the contrast, the group model, the
kind of test and of space, the core, and each unit's values in every cluster.
"""

from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ... import __version__
from ...lrmglm.contrast import Sides
from ...lrmglm.result import Comparison
from ...model.groups.question import GroupQuestion
from ...model.splines import SplineBasis
from ..spaces import FileSpace, restore_space
from ..text import StrPath, read_json, write_json
from .archives import StoredArray, check_format, reading

FORMAT_VERSION = 2
MODEL_FILE = "model.json"
_KIND = "saved LRMGLM"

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
    "pooling": str,
    "method": str,
    "scope": str,
    "population": bool,
}
#: The arrays that a model may lack.
_OPTIONAL = ("core", "term_differences", "n_units", "mixing", "cluster_values")


def _array_shapes(header: Mapping[str, Any], splines: int) -> dict[str, tuple[int, ...]]:
    count, rank, size = header["n_responses"], header["rank"], header["n_voxels"]
    units = len(header["units"])
    tested = {"p_values": (size,), "evidence": (size,), "null_maxima": (-1,)}
    optional = [(size,), (3, size), (size,), (len(header["conditions"]), count), (-1, units, 3)]
    return {
        "temporal": (count, splines, rank),
        "spatial": (count, rank, size),
        "clusters": (size,),
        "cluster_responses": (-1, 2, units, splines),
        "penalty_path": (-1, 2),
        "objective": (-1,),
        **(tested if header["rule"] == "permutation" else {}),
        **{n: shape for n, shape in zip(_OPTIONAL, optional, strict=True) if n in header["arrays"]},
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
        "conditions": fit.conditions,
        "contrast": asdict(fit.contrast),
        "group": fit.group and asdict(fit.group),
        "hrf_window": fit.basis.window,
        "knot_spacing": fit.basis.knot_spacing,
        "n_responses": len(fit.temporal),
        "rank": fit.temporal.shape[2],
        **{name: getattr(fit, name) for name in (*_SCALARS, "sparsity_weight", "units")},
        **{name: getattr(fit, name) for name in ("error_rate", "methods", "remarks")},
        "arrays": [name for name in _OPTIONAL if getattr(fit, name) is not None],
        **about,
    }
    arrays: dict[str, Any] = dict(space.arrays())
    arrays |= {name: getattr(fit, name) for name in _array_shapes(header, fit.basis.size)}
    # A stored array that is not finite counts as damaged.
    arrays["cluster_values_missing"] = np.isnan(fit.cluster_values)
    arrays["cluster_values"] = np.nan_to_num(fit.cluster_values)
    path = write_json(folder / MODEL_FILE, header)
    np.savez(path.with_suffix(".npz"), **arrays)
    return {"model_arrays": path.with_suffix(".npz"), "model_file": path}


def read_fit(path: StrPath) -> tuple[Comparison, dict[str, Any], list[str]]:
    """Return a model of either version, its options and its notes."""
    path = Path(path)
    path = path / MODEL_FILE if path.is_dir() else path.with_suffix(".json")
    header = read_json(path)
    check_format(header, path, _KIND, FORMAT_VERSION)

    def read(name: str, *shape: int) -> np.ndarray:
        return np.asarray(StoredArray(path.with_suffix(".npz"), _KIND, name, shape))

    with reading(path, _KIND):
        header = _from_version_1(header) if header["format_version"] == 1 else header
        basis = SplineBasis(tuple(header["hrf_window"]), header["knot_spacing"])
        space = restore_space(read)
        fields: dict[str, Any] = dict.fromkeys(("p_values", "evidence", "null_maxima"))
        for name, shape in _array_shapes(header, basis.size).items():
            fields[name] = read(name, *shape)
        if (values := fields.get("cluster_values")) is not None:
            missing = read("cluster_values_missing", *values.shape)
            fields["cluster_values"] = np.where(missing, np.nan, values)
        if group := header["group"]:
            labels = {name: tuple(own) for name, own in group.items() if isinstance(own, list)}
            fields["group"] = GroupQuestion(**{**group, **labels})
        fit = Comparison(
            conditions=tuple(header["conditions"]),
            basis=basis,
            inside=space.inside,
            space=space,
            units=tuple(header["units"]),
            sparsity_weight=header["sparsity_weight"],
            contrast=Sides(**header["contrast"]),
            error_rate=header.get("error_rate", "fwe"),
            methods=tuple(header.get("methods", ())),
            remarks=tuple(header.get("remarks", ())),
            **{name: kind(header[name]) for name, kind in _SCALARS.items()},
            **fields,
        )
        return fit, dict(header["options"]), list(header["notes"])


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
