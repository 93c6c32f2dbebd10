"""A study's results under their BIDS names, with sidecars, provenance and a report."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ...errors import InputError, note, stored_notes
from ...io.bids.derivatives import INDEX, group_results, publish, report_name
from ...io.results.provenance import write_provenance
from ...io.text import write_json
from ...options.app import AnalysisOptions
from ...options.base import Options
from ...reports.page import Page
from ...reports.study import index_page
from ..companions import plain
from .checks import CheckedRun


def describe(
    runs: Sequence[CheckedRun],
    prefix: str,
    notes: Sequence[str],
    settings: AnalysisOptions,
    *steps: Options,
) -> dict[str, Any]:
    """A result's names, sources, options and notes, as plain values."""
    steps = (settings.image, *[settings.preprocess] * bool(runs[0].preprocess_gb), *steps)
    return {
        "prefix": prefix,
        "report": report_name(prefix),
        "subjects": sorted({run.subject for run in runs}),
        "sources": [run.uri or run.bold_file.as_uri() for run in runs],
        "options": {name: value for step in steps for name, value in plain(step.to_dict()).items()},
        **stored_notes(dict.fromkeys([*notes, *(text for run in runs for text in run.notes)])),
    }


class Outputs:
    """Files by their place in the derivatives; those made here are written to ``folder``."""

    def __init__(self, folder: Path, about: Mapping[str, Any]) -> None:
        self.folder, self.about = folder, about
        self.files: dict[str, str] = {}

    def add(self, ending: str, source: str | Path, **sidecar: Any) -> None:
        self.files[f"{self.about['prefix']}_{ending}"] = str(source)
        if sidecar:
            name = ending.partition(".")[0] + ".json"
            self.add(
                name, write_json(self.folder / name, sidecar | {"Sources": self.about["sources"]})
            )

    def finish(self, page: Page) -> dict[str, str]:
        path = write_provenance(self.folder, self.about, page.finding, page.notes)
        self.add(path.name, path)
        self.files[self.about["report"]] = str(page.write(self.folder / "report.html"))
        return self.files


def write_index(output_dir: Path, overwrite: bool) -> None:
    """One page that links the report of every group result in the folder."""
    with TemporaryDirectory() as folder:
        page = index_page(group_results(output_dir)).write(Path(folder) / INDEX)
        try:
            publish(output_dir, "index", {INDEX: page}, overwrite=overwrite)
        except InputError as error:  # the results themselves are in place
            note(f"The reports are not listed on one page. {error}")
