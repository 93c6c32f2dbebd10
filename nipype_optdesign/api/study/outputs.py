"""A study's results under their BIDS names, with sidecars, provenance and a report."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from ... import __version__
from ...io.bids.derivatives import report_name
from ...io.text import read_json, write_json
from ...options.app import AnalysisOptions
from ...options.base import Options
from .checks import CheckedRun

_LIBRARIES = ("nipype", "nilearn", "nibabel", "numpy", "scipy", "niimath", "mne")


def describe(
    runs: Sequence[CheckedRun],
    prefix: str,
    notes: Sequence[str],
    settings: AnalysisOptions,
    *steps: Options,
) -> dict[str, Any]:
    """A result's names, sources, options and notes, as plain values."""
    steps = (settings.image, *[settings.preprocess] * bool(runs[0].preprocess_gb), *steps)
    options = {name: value for step in steps for name, value in step.to_dict().items()}
    return {
        "prefix": prefix,
        "report": report_name(prefix),
        "sources": [run.uri or run.bold_file.as_uri() for run in runs],
        "options": json.loads(json.dumps(options, default=str)),
        "notes": list(dict.fromkeys([*notes, *(text for run in runs for text in run.notes)])),
    }


def _versions() -> dict[str, str]:
    versions = {"nipype_optdesign": __version__}
    for name in _LIBRARIES:
        with suppress(PackageNotFoundError):
            versions[name] = version(name)
    return versions


@dataclass(frozen=True)
class _Outputs:
    """Files by their place in the derivatives; those made here are written to ``folder``."""

    folder: Path
    about: Mapping[str, Any]
    files: dict[str, str]

    def add(self, ending: str, source: str | Path, **sidecar: Any) -> None:
        name = f"{self.about['prefix']}_{ending}"
        self.files[name] = str(source)
        if sidecar:
            sidecar["Sources"] = self.about["sources"]
            self.add_json(ending.partition(".")[0] + ".json", sidecar)

    def add_json(self, ending: str, content: dict[str, Any]) -> None:
        self.add(ending, write_json(self.folder / ending, content))

    def finish(self, page: Any) -> dict[str, str]:
        provenance = {
            "format_version": 1,
            "finding": page.finding,
            "notes": page.notes,
            "sources": self.about["sources"],
            "options": self.about["options"],
            "software": _versions(),
        }
        self.add_json("provenance.json", provenance)
        self.files[self.about["report"]] = str(page.write(self.folder / "report.html"))
        return self.files


def _notes(about: Mapping[str, Any], *summaries: Mapping[str, Any]) -> list[str]:
    return list(dict.fromkeys(n for source in (about, *summaries) for n in source.get("notes", ())))


def subject_outputs(
    folder: Path,
    about: Mapping[str, Any],
    summary_file: str,
    report_file: str,
    design_files: Sequence[str],
    qc_files: Sequence[str],
) -> dict[str, str]:
    """Name a subject's first-level files. ``about`` holds names, sources, options and notes."""
    from ...reports.study import subject_page  # matplotlib is slow to load

    outputs = _Outputs(folder, about, {})
    summary, source = read_json(summary_file), Path(summary_file).parent
    owners = {name: contrast for contrast in summary["contrasts"] for name in contrast["files"]}
    for name in summary["files"]:
        if (contrast := owners.get(name)) and "_statmap." in name:
            outputs.add(
                name,
                source / name,
                Contrast=contrast["name"],
                DegreesOfFreedom=contrast["dof"],
                NumberOfRuns=contrast["n_runs"],
                Options=about["options"],
            )
        elif name in summary["mask"]:
            ending = name.replace("mask.", "desc-analysed_mask.")
            outputs.add(ending, source / name, Description="What was fitted.", Type="ROI")
        else:
            outputs.add(name, source / name)
    for run, design in zip(about["run_prefixes"], design_files, strict=True):
        outputs.files[f"{run}_design.tsv"] = design
    runs = [Path(prefix).name for prefix in about["run_prefixes"]]
    page = subject_page(
        about["title"],
        summary["finding"],
        _notes(about, summary),
        report_file,
        dict(zip(runs, qc_files, strict=False)),
    )
    return outputs.finish(page)


def group_outputs(
    folder: Path,
    about: Mapping[str, Any],
    finding: str,
    lrmglm_files: Sequence[str],
    second_level_files: Sequence[str],
    qc_files: Sequence[str],
) -> dict[str, str]:
    """Name the LRMGLM's files, and those of a second level for each of ``about["tests"]``."""
    from ...reports.study import group_page

    outputs = _Outputs(folder, about, {})
    paths = {Path(path).name: path for path in lrmglm_files}
    report = paths.pop("report.html")
    for name, path in paths.items():
        outputs.add(name, path)
    tests = {}
    for (contrast, prefix), file in zip(about["tests"], second_level_files, strict=True):
        summary = tests[contrast] = Path(file)
        for name in (summary.name, *read_json(summary)["files"]):
            outputs.files[f"{prefix}_{name}"] = str(summary.with_name(name))
    page = group_page(
        about["title"],
        finding,
        _notes(about, read_json(paths["model.json"]), *map(read_json, tests.values())),
        report,
        tests,
        about["subjects"],
        dict(zip(about["run_names"], qc_files, strict=False)),
    )
    return outputs.finish(page)
