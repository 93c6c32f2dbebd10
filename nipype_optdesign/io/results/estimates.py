"""Estimates that a release stored in place of its runs' fits: first-level versions 1 and 2.

Version 1 kept them in its NIfTI maps, and had no detection. Version 2 kept them in an archive,
and a later result that has joined such a one carries them along in that form.
"""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...glm.detection import CandidateScores
from ...glm.estimates import Estimate, Fitted
from ...glm.precision import Precision
from ...glm.variances import ByCandidate
from ..spaces import FileSpace
from ..spaces.volume import read_mask
from .archives import StoredArray
from .records import design_summary, space_parts, stored_space

KIND = "first-level result"


def _values(estimate: Estimate) -> NDArray[np.float32]:
    return np.vstack([estimate.effect, estimate.variance], dtype=np.float32)


def estimate_entry(estimate: Estimate) -> dict[str, Any]:
    keys = ("name", "kind", "dof", "n_runs", "weights", "design_variance")
    return {
        **{key: getattr(estimate, key) for key in keys},
        "candidates": estimate.scores and estimate.scores.candidates,
        # A summary then changes whenever a map does, so a cache can go by it alone.
        "checksum": hashlib.sha256(_values(estimate).tobytes()).hexdigest(),
    }


def fitted_entry(fitted: Fitted) -> dict[str, Any]:
    design = fitted.design
    return {
        "source": fitted.source,
        "units": "percent" if fitted.percent else fitted.space.unit or "image",
        "n_runs": fitted.n_runs,
        "contrasts": list(map(estimate_entry, fitted.estimates)),
        "missing": fitted.missing,
        "fit_methods": fitted.methods,
        # Rounded, since it only draws the report's picture; design.tsv has the values.
        "first_design": vars(design)
        | {"matrix": [" ".join(f"{v:.3g}" for v in row) for row in design.matrix.tolist()]},
    }


def _arrays(estimate: Estimate) -> dict[str, NDArray[Any]]:
    def stacked(precision: Precision) -> NDArray[Any]:
        rows = precision.weight, precision.sampling, precision.pulls, precision.products
        return np.vstack(rows, dtype=np.float32)

    arrays = {"values": _values(estimate), "precision": stacked(estimate.precision)}
    if found := estimate.scores:
        arrays |= {"delays": found.delays, "detection_precision": stacked(found.precision)}
        for name, part in (("scores", found.scores), ("variances", found.variances)):
            arrays |= {f"{name}_loadings": part.loadings, f"{name}_maps": part.maps}
    return arrays


def fitted_arrays(fitted: Fitted, prefix: str) -> dict[str, Any]:
    return space_parts(fitted.space, prefix) | {
        f"{prefix}contrast{index}_{name}": values
        for index, estimate in enumerate(fitted.estimates)
        for name, values in _arrays(estimate).items()
    }


def _estimate(entry: dict[str, Any], values: Any, precision: Precision, **more: Any) -> Estimate:
    if entry["kind"] not in ("t", "F") or len(values) != len(entry["weights"]) + 1:
        raise ValueError("contrasts")
    name, n_runs = str(entry["name"]), int(entry["n_runs"])
    return Estimate(
        name, entry["kind"], entry["weights"], values[:-1], values[-1], precision, n_runs, **more
    )


def _from_maps(folder: Path, entry: dict[str, Any], space: FileSpace) -> Estimate:
    names = (
        [entry["parts"]]
        if entry["kind"] == "F"
        else [entry["maps"][s] for s in ("effect", "variance")]
    )
    values = np.vstack([space.read_map(folder / name) for name in names])
    dof, design_variance = float(entry["dof"]), float(entry["design_variance"])
    if not (dof > 0 and design_variance > 0):
        raise ValueError("contrasts")
    precision = Precision.of_run(1 / design_variance, 2 / dof, 0.0, np.zeros(space.size))
    return _estimate(entry, values, precision)


def _from_archive(path: Path, prefix: str, entry: dict[str, Any], size: int) -> Estimate:
    def read(name: str, *shape: int, dtype: Any = float) -> NDArray[Any]:
        return np.asarray(StoredArray(path, KIND, prefix + name, shape), dtype)

    def by_candidate(name: str, count: int) -> ByCandidate:
        maps = read(f"{name}_maps", -1, size, dtype=np.float32)
        return ByCandidate(read(f"{name}_loadings", count, len(maps)), maps)

    def precision(name: str) -> Precision:
        rows = read(name, 6, size)
        return Precision(rows[0], rows[1], rows[2:4], rows[4:])

    values, scores = read("values", -1, size), None
    if hashlib.sha256(values.astype(np.float32).tobytes()).hexdigest() != entry["checksum"]:
        raise InputError(f"{path} belongs to another result than the summary beside it.")
    if entry["candidates"]:
        delays = read("delays", -1)
        scores = CandidateScores(
            str(entry["candidates"]),
            delays,
            by_candidate("scores", len(delays)),
            by_candidate("variances", len(delays)),
            precision("detection_precision"),
        )
    return _estimate(entry, values, precision("precision"), scores=scores)


def _fitted(
    summary: Mapping[str, Any], space: FileSpace, estimates: list[Estimate], methods: str
) -> Fitted:
    design, n_runs = summary["first_design"], int(summary["n_runs"])
    matrix = np.array([str(row).split() for row in design["matrix"]], dtype=float)
    return Fitted(
        source=str(summary["source"]),
        space=space,
        percent=summary["units"] == "percent",
        estimates=estimates,
        missing=dict(summary["missing"]),
        methods=str(methods),
        design=design_summary(design, matrix),
        n_runs=n_runs,
        tells_joining=n_runs > 1,
    )


def fitted_from_maps(folder: Path, summary: Mapping[str, Any]) -> Fitted:
    space = read_mask(folder / "mask.nii.gz")
    estimates = [_from_maps(folder, entry, space) for entry in summary["contrasts"]]
    return _fitted(summary, space, estimates, summary["methods"])


def fitted_from_archive(path: Path, summary: Mapping[str, Any], prefix: str = "") -> Fitted:
    space = stored_space(path, KIND, prefix)
    estimates = [
        _from_archive(path, f"{prefix}contrast{index}_", entry, space.size)
        for index, entry in enumerate(summary["contrasts"])
    ]
    return _fitted(summary, space, estimates, summary["fit_methods"])
