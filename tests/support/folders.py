"""Studies made of names alone, since finding runs opens no image."""

import json
from pathlib import Path

from nipype_optdesign.errors import collect_notes
from nipype_optdesign.io.bids.discovery import FoundRuns, find_runs
from nipype_optdesign.options.study import SelectionOptions

RUN = "sub-a/func/sub-a_task-go"
MNI = "space-MNI152NLin2009cAsym"
PREPROC = f"{RUN}_{MNI}_desc-preproc_bold.nii.gz"


def lay(root: Path, *names: str) -> Path:
    """Files that each hold their own name, so that no two are alike."""
    for name in names:
        write(root / name, name)
    return root


def write(path: Path, content) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(content if isinstance(content, str) else json.dumps(content))
    return path


def raw_study(root: Path, *names: str, **sidecar) -> Path:
    write(root / "dataset_description.json", {"Name": "x", "BIDSVersion": "1.10.0"})
    write(root / "task-go_bold.json", {"RepetitionTime": 2, **sidecar})
    return lay(root, "task-go_events.tsv", *(names or [f"{RUN}_bold.nii.gz"]))


def prepared(folder: Path, *names: str, version: str = "24.1.1") -> Path:
    maker = {"Name": "fMRIPrep", "Version": version}
    write(folder / "dataset_description.json", {"GeneratedBy": [maker]})
    return lay(folder, *names)


def find(root: Path, **options) -> tuple[FoundRuns, str]:
    """The study, and all its notes as one text."""
    with collect_notes() as notes:
        return find_runs(root, SelectionOptions.create(**options)), "\n".join(notes)


def names(study: FoundRuns) -> list[str]:
    assert not study.problems
    return [run.bold_file.name for run in study.runs]
