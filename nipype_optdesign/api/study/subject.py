"""One subject's maps, from the records of their runs, under BIDS names."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ...errors import read_notes
from ...glm.contrasts import Question
from ...io.results.records import read_record
from ...io.text import read_json
from ...options.matrix import FirstLevelOptions
from ...reports.study import subject_page
from ..first_level.records import subject_result
from .outputs import Outputs


def subject_outputs(
    folder: Path,
    about: Mapping[str, Any],
    records: Sequence[str],
    qc_files: Sequence[str],
    options: FirstLevelOptions,
    contrasts: Sequence[Mapping[str, Any]] = (),
) -> tuple[dict[str, str], Path]:
    """Return each file by its place in the derivatives, and the first level's summary."""
    fits = [read_record(path) for path in records]
    known = [Question(**own) for own in contrasts]
    result = subject_result(fits, options, read_notes(about), contrasts=known).save(folder / "maps")
    assert result.summary_file
    outputs = Outputs(folder, about)
    summary, source = read_json(result.summary_file), result.summary_file.parent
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
    for run, design in zip(about["run_prefixes"], result.design_files, strict=True):
        outputs.files[f"{run}_design.tsv"] = str(design)
    runs = [Path(prefix).name for prefix in about["run_prefixes"]]
    page = subject_page(about["title"], result.page(), dict(zip(runs, qc_files, strict=False)))
    return outputs.finish(page), result.summary_file
