"""Writing a simulated raw BIDS study, on which preprocessing can be judged."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from isal import igzip

from .. import __version__
from ..errors import InputError
from ..io.atomic import staged
from ..io.events import write_events
from ..io.images import Mask, write_map
from ..io.tables import write_table
from ..io.text import StrPath, write_json
from ..options.preprocess import PREPROCESS_SPACE, RawStudyOptions
from ..preprocessing.template import common_grid
from ..simulate.raw import RawRun, simulate_raw_run, true_region

__all__ = ["SimulatedRawStudy", "simulate_raw_study"]

_TASK = "sim"
_TRUTH = Path("derivatives", "truth")
_MASK = _TRUTH / f"space-{PREPROCESS_SPACE}_desc-truth_mask.nii.gz"
_SETTINGS = _TRUTH / "raw_simulation.json"
_README = f"""A simulated raw fMRI study, made by nipype_optdesign. No person was scanned.

The heads differ in shape and position, and move. A evokes more than B only in
{_MASK.as_posix()}. The settings are in {_SETTINGS.as_posix()}.
"""


@dataclass(frozen=True)
class SimulatedRawStudy:
    """A study on disk. ``bold_files``, ``events_files`` and ``subjects`` have an entry a run."""

    bids_dir: Path
    truth_mask: Path
    compare: tuple[str, str]
    bold_files: list[Path]
    events_files: list[Path]
    subjects: list[str]


def simulate_raw_study(
    output_dir: StrPath, *, overwrite: bool = False, **options: Any
) -> SimulatedRawStudy:
    """Write a raw study of moving heads, in which A evokes more than B in one ball of brain.

    The options are ``subjects``, ``runs``, ``n_scans``, ``tr``, ``voxel_size``, ``dummy_scans``,
    ``effect``, ``noise``, ``motion``, ``warp``, ``output_voxel_size`` and ``seed``.
    """
    settings = RawStudyOptions.create(**options)
    folder = Path(output_dir).absolute()
    # Overwriting removes every subject, which must never happen to a real study.
    if any(folder.glob("sub-*/*")) and not (folder / _SETTINGS).exists():
        raise InputError(f"{folder} holds another study. Choose another folder.")
    labels = [f"{n + 1:0{max(2, len(str(settings.subjects)))}d}" for n in range(settings.subjects)]
    stems = {
        (subject, run): f"sub-{label}/func/sub-{label}_task-{_TASK}_run-{run + 1:02d}"
        for subject, label in enumerate(labels)
        for run in range(settings.runs)
    }
    with staged(folder, overwrite, [f"sub-*/func/sub-*_task-{_TASK}_run-*"]) as stage:
        for key, stem in stems.items():
            run = simulate_raw_run(settings, *key)
            _write_run(stage / stem, run, settings.tr)
        _describe(stage, settings, labels, run.slice_times)
    for emptied in (*folder.glob("sub-*/func"), *folder.glob("sub-*/")):
        if not any(emptied.iterdir()):
            emptied.rmdir()
    return SimulatedRawStudy(
        bids_dir=folder,
        truth_mask=folder / _MASK,
        compare=("A", "B"),
        bold_files=[folder / f"{stem}_bold.nii.gz" for stem in stems.values()],
        events_files=[folder / f"{stem}_events.tsv" for stem in stems.values()],
        subjects=[labels[subject] for subject, _ in stems],
    )


def _write_run(stem: Path, run: RawRun, tr: float) -> None:
    stem.parent.mkdir(parents=True, exist_ok=True)
    image = nib.Nifti1Image(run.bold, run.affine)
    image.set_sform(run.affine, code="scanner")
    image.set_qform(run.affine, code="scanner")
    image.header.set_xyzt_units("mm", "sec")
    image.header["pixdim"][4] = tr
    packed = igzip.compress(image.to_bytes(), compresslevel=1, mtime=0)
    Path(f"{stem}_bold.nii.gz").write_bytes(packed)
    write_events(f"{stem}_events.tsv", run.events)


def _describe(
    folder: Path, settings: RawStudyOptions, labels: list[str], slice_times: np.ndarray
) -> None:
    (folder / _TRUTH).mkdir(parents=True)
    for place, name, kind in (
        (folder, "Simulated raw study", "raw"),
        (folder / _TRUTH, "Truth of a simulated raw study", "derivative"),
    ):
        maker = {"Name": "nipype_optdesign", "Version": __version__}
        about = {"Name": name, "DatasetType": kind, "BIDSVersion": "1.10.0", "GeneratedBy": [maker]}
        write_json(place / "dataset_description.json", about)
    timing = {"TaskName": _TASK, "RepetitionTime": settings.tr, "SliceTiming": slice_times}
    write_json(folder / f"task-{_TASK}_bold.json", timing)
    write_json(folder / _SETTINGS, settings.to_dict())
    grid = common_grid(settings.output_voxel_size)
    write_map(folder / _MASK, Mask(true_region(grid), grid[1]))
    write_table(folder / "participants.tsv", {"participant_id": [f"sub-{x}" for x in labels]})
    (folder / "README").write_text(_README, encoding="utf-8")
