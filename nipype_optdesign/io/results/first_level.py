"""A first-level result on disk: maps and tables for users, and what is needed to combine runs.

Version 3 keeps each run's fit in one archive beside the summary. `.estimates` reads the versions
before it.
"""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ... import __version__
from ...errors import InputError, quoted, read_notes
from ...glm.contrasts import Asked, Question
from ...glm.estimates import Estimate, Fitted
from ...glm.joining import Sources
from ...glm.threshold import Thresholded
from ...model import contrast_labels
from ..spaces import FileSpace
from ..tables import write_table
from ..text import StrPath, check_version, read_json, write_json
from .archives import read_header, write_archive
from .estimates import KIND, fitted_arrays, fitted_entry, fitted_from_archive, fitted_from_maps
from .records import in_memory, record_parts, stored_record

FORMAT_VERSION = 3
SUMMARY, ESTIMATES, REPORT = "summary.json", "estimates.npz", "report.html"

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
        "label": label,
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
    folder: Path,
    fitted: Fitted,
    passed: Sequence[Thresholded],
    sources: Sources | None,
    **details: Any,
) -> dict[str, Any]:
    """Write the maps, the tables, any ``sources`` and the summary, and return the summary."""
    space: Any = fitted.space
    summary = {"format_version": FORMAT_VERSION, "version": __version__, **fitted_entry(fitted)}
    contrasts = summary["contrasts"]
    labels = contrast_labels([estimate.name for estimate in fitted.estimates])
    for entry, estimate, own, label in zip(
        contrasts, fitted.estimates, passed, labels, strict=True
    ):
        entry |= _write_contrast(folder, space, estimate, own, label)
    mask = [path.name for path in space.write_map(folder / "mask")]
    files = [*(name for entry in contrasts for name in entry["files"]), *mask]
    if space.listed and contrasts:
        files.append(write_table(folder / f"{space.noun}.tsv", _listing(fitted, passed)).name)
    summary |= {"mask": mask, "files": files, **details}
    summary["mistiming"] = fitted.mistiming and vars(fitted.mistiming)
    if sources:
        summary["runs"] = [record.fingerprint for record in sources.records]
        _write_sources(folder / ESTIMATES, sources, summary)
    write_json(folder / SUMMARY, summary)
    return summary


def _identity(summary: dict[str, Any]) -> list[str]:
    """What ties an archive to its summary."""
    return [*summary.get("runs", ()), *(entry["checksum"] for entry in summary["contrasts"])]


def _write_sources(path: Path, sources: Sources, summary: dict[str, Any]) -> None:
    runs, arrays = [], dict[str, Any]()
    for index, record in enumerate(sources.records):
        header, own = record_parts(record, f"run{index}_")
        runs.append(header)
        arrays |= own
    for index, result in enumerate(sources.earlier):
        arrays |= fitted_arrays(result, f"earlier{index}_")
    header = {"format": KIND, "format_version": FORMAT_VERSION, "identity": _identity(summary)}
    header |= {"runs": runs, "asked": list(map(asdict, sources.asked))}
    write_archive(path, header | {"earlier": list(map(fitted_entry, sources.earlier))}, **arrays)


def _asked(entry: dict[str, Any]) -> Asked:
    known = tuple(Question(**own) for own in entry.get("known", ()))
    return Asked(tuple(entry["t"]), tuple(entry["f"]), known)


def _read_sources(path: Path, summary: dict[str, Any]) -> Sources:
    header = read_header(path, KIND, FORMAT_VERSION)
    if header["identity"] != _identity(summary):
        raise InputError(f"{path} belongs to another result than the summary beside it.")
    return Sources(
        tuple(
            in_memory(stored_record(path, KIND, entry, f"run{index}_"))
            for index, entry in enumerate(header["runs"])
        ),
        tuple(map(_asked, header["asked"])),
        tuple(
            fitted_from_archive(path, entry, f"earlier{index}_")
            for index, entry in enumerate(header["earlier"])
        ),
    )


def read_sources(path: StrPath) -> tuple[Sources, list[str], dict[str, Any]]:
    """What a summary's result follows from, its notes, and the options it was thresholded by."""
    summary, archive = read_json(path), Path(path).with_name(ESTIMATES)
    version = summary.get("format_version", 1)
    check_version(version, FORMAT_VERSION, path)
    try:
        if version == 1:
            sources = Sources(earlier=(fitted_from_maps(archive.parent, summary),))
        elif not archive.is_file():
            raise InputError(f"{archive} does not exist.")
        elif version == 2:
            sources = Sources(earlier=(fitted_from_archive(archive, summary),))
        else:
            sources = _read_sources(archive, summary)
        return sources, read_notes(summary), dict(summary.get("thresholding", {}))
    except InputError as error:
        raise InputError(
            f"{error} Keep a result's files beside its summary; in a Nipype workflow, connect "
            "run_files as well."
        ) from None
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{path} is not the summary of a first-level result, or is damaged ({quoted(error)})."
        ) from None
