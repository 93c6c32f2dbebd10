"""A first-level result on disk: maps, a mask, and the summary that ties them together."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from ... import __version__
from ...errors import InputError, quoted
from ...glm.estimates import PERFORMANCE_HEADER, DesignSummary, Estimate, Fitted
from ...model import contrast_labels
from ..spaces import FileSpace
from ..spaces.volume import read_mask
from ..text import StrPath, check_version, read_json, write_json

FORMAT_VERSION = 1
MASK, SUMMARY, REPORT = "mask.nii.gz", "summary.json", "report.html"

_TABLES = ("design.tsv", "contrasts.tsv", "f_contrasts.tsv")

#: All that an earlier result may have left.
OUTPUTS = (
    "contrast-*_statmap.nii.gz",
    "contrast-*_parts.nii.gz",
    MASK,
    SUMMARY,
    REPORT,
    *_TABLES,
    *(f"run-[0-9][0-9]*/{name}" for name in _TABLES),
)


def _write_contrast(
    folder: Path, space: FileSpace, estimate: Estimate, label: str
) -> dict[str, Any]:
    maps = {estimate.kind: estimate.statistic, "z": estimate.z}
    entry: dict[str, Any] = {"name": estimate.name, "label": label}
    entry |= {
        key: getattr(estimate, key)
        for key in ("kind", "dof", "n_runs", "weights", "design_variance")
    }
    # The summary then changes whenever a map does, so a cache can go by it alone.
    entry["checksum"] = hashlib.sha256(
        np.vstack([estimate.effect, estimate.variance]).astype("<f4").tobytes()
    ).hexdigest()
    if estimate.kind == "t":
        maps = {"effect": estimate.effect[0], "variance": estimate.variance, **maps}
    else:
        # Not a map to look at, but what is needed to combine runs.
        parts = np.vstack([estimate.effect, estimate.variance]).T
        entry["parts"] = space.write_map(folder / f"contrast-{label}_parts", parts)[0].name
    entry["maps"] = {
        stat: space.write_map(folder / f"contrast-{label}_stat-{stat}_statmap", values)[0].name
        for stat, values in maps.items()
    }
    return entry


def write_fitted(folder: Path, fitted: Fitted, **details: Any) -> list[dict[str, Any]]:
    """Write the maps and their summary, and return the summary's entry for each contrast."""
    space: Any = fitted.space
    labels = contrast_labels([estimate.name for estimate in fitted.estimates])
    contrasts = [
        _write_contrast(folder, space, estimate, label)
        for estimate, label in zip(fitted.estimates, labels, strict=True)
    ]
    space.write_map(folder / "mask")
    design = fitted.design
    summary = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "source": fitted.source,
        "units": "percent" if fitted.percent else "image",
        "contrasts": contrasts,
        "missing": fitted.missing,
        "methods": fitted.methods,
        # Rounded, since it only draws the report's picture; design.tsv has the values.
        "first_design": vars(design)
        | {"matrix": [" ".join(f"{v:.3g}" for v in row) for row in design.matrix]},
    }
    write_json(folder / SUMMARY, summary | details)
    return contrasts


def _read_estimate(folder: Path, entry: dict[str, Any], space: FileSpace) -> Estimate:
    names = (
        [entry["parts"]]
        if entry["kind"] == "F"
        else [entry["maps"][s] for s in ("effect", "variance")]
    )
    values = np.vstack([space.read_map(folder / name) for name in names])
    dof, design_variance = float(entry["dof"]), float(entry["design_variance"])
    if not (dof > 0 and design_variance > 0 and len(values) == len(entry["weights"]) + 1):
        raise ValueError("contrasts")
    return Estimate(
        str(entry["name"]),
        entry["kind"],
        entry["weights"],
        values[:-1],
        values[-1],
        dof,
        design_variance,
        int(entry["n_runs"]),
    )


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


def read_fitted(path: StrPath) -> tuple[Fitted, int, list[str]]:
    """A result from its summary, with its number of runs and its notes."""
    summary, folder = read_json(path), Path(path).parent
    check_version(summary.get("format_version", FORMAT_VERSION), FORMAT_VERSION, path)
    try:
        entries, mask = summary["contrasts"], read_mask(folder / MASK)
        fitted = Fitted(
            source=str(summary["source"]),
            space=mask,
            percent=summary["units"] == "percent",
            estimates=[_read_estimate(folder, entry, mask) for entry in entries],
            missing=dict(summary["missing"]),
            methods=str(summary["methods"]),
            design=_read_design(summary["first_design"]),
        )
        return fitted, int(summary["n_runs"]), [str(text) for text in summary["notes"]]
    except InputError as error:
        raise InputError(
            f"{error} Keep a result's images beside its summary; in a Nipype workflow, connect "
            "run_files as well."
        ) from None
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{path} is not the summary of a first-level result, or is damaged ({quoted(error)})."
        ) from None
