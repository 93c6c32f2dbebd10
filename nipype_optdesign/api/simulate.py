"""Writing a simulated BIDS study."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from .. import __version__
from ..errors import InputError
from ..io.atomic import staged
from ..io.events import read_events, write_events
from ..io.images import Mask, write_image, write_map
from ..io.names import check_label
from ..io.tables import write_table
from ..io.text import StrPath
from ..options.simulate import SimulateOptions
from ..progress import Progress
from ..simulate import Simulation

_TRUTH = Path("derivatives", "truth")
_VOXEL_MM = 3.0
_README = """A simulated fMRI study, made by `optdesign simulate`. No person was scanned.

The responses to two conditions differ only in derivatives/truth/desc-truth_mask.nii.gz.
The settings are in derivatives/truth/simulation.json. The images need no preprocessing.
"""


@dataclass(frozen=True)
class SimulatedStudy:
    """A study on disk. ``bold_files``, ``events_files`` and ``subjects`` have an entry a run."""

    bids_dir: Path
    mask: Path
    truth_mask: Path
    compare: tuple[str, str]
    bold_files: list[Path]
    events_files: list[Path]
    subjects: list[str]


def simulate_study(
    output_dir: StrPath,
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> SimulatedStudy:
    """Write a BIDS study in which two conditions differ in a known region.

    The options are those of ``optdesign simulate``; the defaults give the simulation of
    Zhang et al. (2018).
    """
    settings = SimulateOptions.create(**options)
    task = check_label(settings.task, "--task")
    events = [read_events(path, settings) for path in settings.events]
    for path, run_events in zip(settings.events, events, strict=True):
        run_events.check_timing(settings.tr * settings.n_scans, str(path))
    simulation = Simulation(settings, events)
    folder = Path(output_dir).absolute()
    # Overwriting removes every subject, which must never happen to a real study.
    if any(folder.glob("sub-*/*")) and not (folder / _TRUTH / "simulation.json").exists():
        raise InputError(f"{folder} holds a study that was not simulated. Choose another folder.")
    affine = np.diag([_VOXEL_MM] * 3 + [1.0])
    affine[:3, 3] = -_VOXEL_MM * (np.array(settings.shape) - 1) / 2
    grid = Mask(np.ones(settings.shape, dtype=bool), affine)
    labels = [f"{n + 1:0{max(2, len(str(settings.subjects)))}d}" for n in range(settings.subjects)]
    stems = {
        (subject, run): f"sub-{label}/func/sub-{label}_task-{task}_run-{run + 1:02d}"
        for subject, label in enumerate(labels)
        for run in range(settings.n_runs)
    }
    earlier = ("sub-*/func/*_task-*_run-*_bold.nii.gz", "sub-*/func/*_events.tsv", "task-*.json")
    with staged(folder, overwrite, earlier) as stage:
        _describe(stage, simulation, labels)
        write_map(stage / _TRUTH / "desc-brain_mask.nii.gz", grid)
        write_map(stage / _TRUTH / "desc-truth_mask.nii.gz", grid, simulation.truth.ravel())
        for done, (key, stem) in enumerate(stems.items(), start=1):
            (stage / stem).parent.mkdir(parents=True, exist_ok=True)
            timing = simulation.events(*key).replace(extra={})
            write_events(stage / f"{stem}_events.tsv", timing)
            _write_bold(stage / f"{stem}_bold.nii.gz", simulation.series(*key), grid, settings.tr)
            if progress:
                progress("Simulating", done / len(stems))
    for left in (*folder.glob("sub-*/func"), *folder.glob("sub-*")):
        if left.is_dir() and not any(left.iterdir()):
            left.rmdir()
    return SimulatedStudy(
        bids_dir=folder,
        mask=folder / _TRUTH / "desc-brain_mask.nii.gz",
        truth_mask=folder / _TRUTH / "desc-truth_mask.nii.gz",
        compare=simulation.compare,
        bold_files=[folder / f"{stem}_bold.nii.gz" for stem in stems.values()],
        events_files=[folder / f"{stem}_events.tsv" for stem in stems.values()],
        subjects=[labels[subject] for subject, _ in stems],
    )


def _write_bold(path: Path, series: np.ndarray, grid: Mask, tr: float) -> None:
    fits = series.min() >= -(2**15) and series.max() < 2**15
    volumes = series.astype(np.int16 if fits else np.float32).reshape(-1, *grid.array.shape)
    image = nib.Nifti1Image(np.moveaxis(volumes, 0, -1), grid.affine)
    image.header.set_xyzt_units("mm", "sec")
    image.header.set_zooms((*[_VOXEL_MM] * 3, tr))
    write_image(path, image)


def _describe(folder: Path, simulation: Simulation, labels: list[str]) -> None:
    settings = simulation.options
    about = {
        "BIDSVersion": "1.10.0",
        "GeneratedBy": [{"Name": "nipype_optdesign", "Version": __version__}],
    }
    files = {
        "dataset_description.json": {"Name": "Simulated study", "DatasetType": "raw", **about},
        f"task-{settings.task}_bold.json": {
            "TaskName": settings.task,
            "RepetitionTime": settings.tr,
            "Preprocessed": True,
        },
        f"task-{settings.task}_events.json": {
            "trial_type": {
                "Description": "Condition",
                "Levels": {name: f"Condition {name}" for name in simulation.conditions},
            }
        },
        f"{_TRUTH}/dataset_description.json": {
            "Name": "Truth of a simulated study",
            "DatasetType": "derivative",
            **about,
        },
        f"{_TRUTH}/simulation.json": {
            **settings.to_dict(),
            "events": [path.name for path in settings.events],
            "compare": simulation.compare,
        },
    }
    (folder / _TRUTH).mkdir(parents=True)
    for name, content in files.items():
        (folder / name).write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")
    (folder / "README").write_text(_README, encoding="utf-8")
    write_table(folder / "participants.tsv", {"participant_id": [f"sub-{x}" for x in labels]})
