"""A first-level result on disk: maps and tables for users, and what is needed to combine runs.

Version 2 keeps the estimates in one archive beside the summary. Version 1 kept them in its
NIfTI maps, and had no detection.
"""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import __version__
from ...errors import InputError, quoted
from ...glm.detection import ByCandidate, Detection
from ...glm.estimates import PERFORMANCE_HEADER, DesignSummary, Estimate, Fitted
from ...glm.precision import Precision
from ...glm.threshold import Thresholded
from ...model import contrast_labels
from ..spaces import FileSpace
from ..spaces.volume import read_mask
from ..tables import write_table
from ..text import StrPath, check_version, read_json, write_json
from .archives import StoredArray, read_space

FORMAT_VERSION = 2
SUMMARY, ESTIMATES, REPORT = "summary.json", "estimates.npz", "report.html"

_KIND = "first-level result"
_TABLES = ("design.tsv", "contrasts.tsv", "f_contrasts.tsv")

#: All that an earlier result may have left.
OUTPUTS = (
    *(f"{side}contrast-*_statmap.*" for side in ("", "hemi-[LR]_")),
    "contrast-*_clusters.tsv",
    "contrast-*_parts.nii.gz",
    "mask.nii.gz",
    "mask.[dp]scalar.nii",
    "mask.tsv",
    "hemi-[LR]_mask.func.gii",
    "parcels.tsv",
    "channels.tsv",
    SUMMARY,
    ESTIMATES,
    REPORT,
    *_TABLES,
    *(f"run-[0-9][0-9]*/{name}" for name in _TABLES),
)


def _arrays(estimate: Estimate) -> dict[str, NDArray[Any]]:
    def stacked(precision: Precision) -> NDArray[Any]:
        rows = precision.weight, precision.sampling, precision.pulls, precision.products
        return np.vstack(rows, dtype=np.float32)

    arrays = {
        "values": np.vstack([estimate.effect, estimate.variance]).astype(np.float32),
        "precision": stacked(estimate.precision),
    }
    if found := estimate.detection:
        arrays |= {"delays": found.delays, "detection_precision": stacked(found.precision)}
        for name, part in (("scores", found.scores), ("variances", found.variances)):
            arrays |= {f"{name}_loadings": part.loadings, f"{name}_maps": part.maps}
    return arrays


def _write_contrast(
    folder: Path, space: FileSpace, estimate: Estimate, passed: Thresholded, label: str
) -> dict[str, Any]:
    maps = {stat: (f"stat-{stat}", values) for stat, values in estimate.maps.items()}
    maps["thresholded"] = f"desc-thresholded_stat-{passed.tested}", passed.values
    files = {
        stat: [p.name for p in space.write_map(folder / f"contrast-{label}_{stem}_statmap", values)]
        for stat, (stem, values) in maps.items()
    }
    clusters = write_table(folder / f"contrast-{label}_clusters.tsv", passed.table).name
    return {
        "name": estimate.name,
        "label": label,
        **{
            k: getattr(estimate, k) for k in ("kind", "dof", "n_runs", "weights", "design_variance")
        },
        "candidates": estimate.detection and estimate.detection.candidates,
        "threshold": passed.level,
        "n_passing": int(np.count_nonzero(passed.values)),
        "maps": {stat: names[0] for stat, names in files.items()},
        "clusters": clusters,
        "files": [*(name for names in files.values() for name in names), clusters],
    }


def _listing(fitted: Fitted, passed: Sequence[Thresholded]) -> dict[str, Any]:
    """A row for each contrast and named location."""
    stats = list(dict.fromkeys(stat for estimate in fitted.estimates for stat in estimate.maps))
    tables, missing = [], np.full(fitted.space.size, np.nan)
    for estimate, own in zip(fitted.estimates, passed, strict=True):
        values = {stat: estimate.maps.get(stat, missing) for stat in stats}
        table = fitted.space.table({"selected": own.values != 0, **values})
        tables.append({"contrast": [estimate.name] * len(table["selected"]), **table})
    return {name: [cell for table in tables for cell in table[name]] for name in tables[0]}


def write_fitted(
    folder: Path, fitted: Fitted, passed: Sequence[Thresholded], **details: Any
) -> dict[str, Any]:
    """Write the maps, the tables and their summary, and return the summary."""
    space: Any = fitted.space
    labels = contrast_labels([estimate.name for estimate in fitted.estimates])
    contrasts, arrays = [], space.arrays()
    for index, (estimate, own) in enumerate(zip(fitted.estimates, passed, strict=True)):
        contrasts.append(_write_contrast(folder, space, estimate, own, labels[index]))
        stored = _arrays(estimate)
        arrays |= {f"contrast{index}_{name}": values for name, values in stored.items()}
        # The summary then changes whenever a map does, so a cache can go by it alone.
        contrasts[-1]["checksum"] = hashlib.sha256(stored["values"].tobytes()).hexdigest()
    np.savez(folder / ESTIMATES, **arrays)
    mask = [path.name for path in space.write_map(folder / "mask")]
    files = [*(name for entry in contrasts for name in entry["files"]), *mask]
    if space.listed and contrasts:
        files.append(write_table(folder / f"{space.noun}.tsv", _listing(fitted, passed)).name)
    design = fitted.design
    summary = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "source": fitted.source,
        "units": "percent" if fitted.percent else space.unit or "image",
        "n_runs": fitted.n_runs,
        "contrasts": contrasts,
        "mask": mask,
        "files": files,
        "missing": fitted.missing,
        "fit_methods": fitted.methods,
        # Rounded, since it only draws the report's picture; design.tsv has the values.
        "first_design": vars(design)
        | {"matrix": [" ".join(f"{v:.3g}" for v in row) for row in design.matrix.tolist()]},
        **details,
    }
    write_json(folder / SUMMARY, summary)
    return summary


def _estimate(entry: dict[str, Any], values: Any, precision: Precision, **more: Any) -> Estimate:
    if entry["kind"] not in ("t", "F") or len(values) != len(entry["weights"]) + 1:
        raise ValueError("contrasts")
    name, n_runs = str(entry["name"]), int(entry["n_runs"])
    return Estimate(
        name, entry["kind"], entry["weights"], values[:-1], values[-1], precision, n_runs, **more
    )


def _read_estimate_1(folder: Path, entry: dict[str, Any], space: FileSpace) -> Estimate:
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


def _read_estimate(path: Path, index: int, entry: dict[str, Any], size: int) -> Estimate:
    def read(name: str, *shape: int, dtype: Any = float) -> NDArray[Any]:
        return np.asarray(StoredArray(path, _KIND, f"contrast{index}_{name}", shape), dtype)

    def by_candidate(name: str, count: int) -> ByCandidate:
        maps = read(f"{name}_maps", -1, size, dtype=np.float32)
        return ByCandidate(read(f"{name}_loadings", count, len(maps)), maps)

    def precision(name: str) -> Precision:
        rows = read(name, 6, size)
        return Precision(rows[0], rows[1], rows[2:4], rows[4:])

    values, detection = read("values", -1, size), None
    if hashlib.sha256(values.astype(np.float32).tobytes()).hexdigest() != entry["checksum"]:
        raise InputError(f"{path} belongs to another result than the summary beside it.")
    if entry["candidates"]:
        delays = read("delays", -1)
        detection = Detection(
            str(entry["candidates"]),
            delays,
            by_candidate("scores", len(delays)),
            by_candidate("variances", len(delays)),
            precision("detection_precision"),
        )
    return _estimate(entry, values, precision("precision"), detection=detection)


def _read_design(entry: dict[str, Any]) -> DesignSummary:
    names, rows = (
        [str(name) for name in entry["names"]],
        [list(row) for row in entry["performance"]],
    )
    matrix = np.array([str(row).split() for row in entry["matrix"]], dtype=float)
    if matrix.shape[1:] != (len(names),) or any(
        len(row) != len(PERFORMANCE_HEADER) for row in rows
    ):
        raise ValueError("first_design")
    return DesignSummary(str(entry["finding"]), names, matrix, int(entry["n_optimised"]), rows)


def read_fitted(path: StrPath) -> tuple[Fitted, list[str], dict[str, Any]]:
    """A result from its summary, with its notes and the options that it was thresholded by."""
    summary, folder = read_json(path), Path(path).parent
    version = summary.get("format_version", 1)
    check_version(version, FORMAT_VERSION, path)
    try:
        entries = summary["contrasts"]
        if version == 1:
            space: FileSpace = read_mask(folder / "mask.nii.gz")
            estimates = [_read_estimate_1(folder, entry, space) for entry in entries]
        else:
            archive = folder / ESTIMATES
            if not archive.is_file():
                raise InputError(f"{archive} does not exist.")
            space = read_space(archive)
            estimates = [_read_estimate(archive, *pair, space.size) for pair in enumerate(entries)]
        fitted = Fitted(
            source=str(summary["source"]),
            space=space,
            percent=summary["units"] == "percent",
            estimates=estimates,
            missing=dict(summary["missing"]),
            methods=str(summary["methods" if version == 1 else "fit_methods"]),
            design=_read_design(summary["first_design"]),
            n_runs=int(summary["n_runs"]),
        )
        return (
            fitted,
            [str(text) for text in summary["notes"]],
            dict(summary.get("thresholding", {})),
        )
    except InputError as error:
        raise InputError(
            f"{error} Keep a result's files beside its summary; in a Nipype workflow, connect "
            "run_files as well."
        ) from None
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{path} is not the summary of a first-level result, or is damaged ({quoted(error)})."
        ) from None
