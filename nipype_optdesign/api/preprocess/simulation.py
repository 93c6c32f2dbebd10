"""Writing a simulated raw BIDS study, on which preprocessing can be judged."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nib

from ...io.bids.simulated import TRUTH, SimulatedFolder
from ...io.images import write_image
from ...io.spaces.volume import Mask, write_map
from ...io.text import StrPath, write_json
from ...io.timing.events import write_events
from ...options.calls import public_call
from ...options.preprocess import PREPROCESS_SPACE, RawStudyOptions
from ...preprocessing.template import common_grid
from ...results import Result
from ...simulate.raw import RawRun, simulate_raw_run, true_region

__all__ = ["SimulatedRawStudy", "simulate_raw_study"]

_TASK = "sim"
_MASK = TRUTH / f"space-{PREPROCESS_SPACE}_desc-truth_mask.nii.gz"
_README = f"""A simulated raw fMRI study, made by nipype_optdesign.

The heads differ in shape and position, and move. A evokes more than B only in
{_MASK.as_posix()}.
"""


@dataclass(frozen=True, repr=False)
class SimulatedRawStudy(Result):
    """A study on disk. ``bold_files``, ``events_files`` and ``subjects`` have an entry a run."""

    bids_dir: Path
    truth_mask: Path
    compare: tuple[str, str]
    bold_files: list[Path]
    events_files: list[Path]
    subjects: list[str]

    def _facts(self) -> dict[str, Any]:
        size = {"subjects": len(set(self.subjects)), "runs": len(self.bold_files)}
        return {"folder": self.bids_dir, **size, "truth": self.truth_mask.name}


@public_call(RawStudyOptions)
def simulate_raw_study(
    output_dir: StrPath, *, overwrite: bool = False, **options: Any
) -> SimulatedRawStudy:
    """Write a raw study of moving heads, in which A evokes more than B in one ball of brain.

    Returns
    -------
    SimulatedRawStudy

    Examples
    --------
    >>> simulate_raw_study("raw", subjects=1, n_scans=20, voxel_size=8).bids_dir.name
    'raw'
    """
    settings = RawStudyOptions.create(**options)
    folder = SimulatedFolder(Path(output_dir).absolute(), _TASK, settings.subjects, settings.runs)
    with folder.writing(_README, settings.to_dict(), overwrite) as stage:
        for key, stem in folder.stems.items():
            run = simulate_raw_run(settings, *key)
            _write_run(stage / stem, run, settings.tr)
        timing = {"TaskName": _TASK, "RepetitionTime": settings.tr, "SliceTiming": run.slice_times}
        write_json(stage / f"task-{_TASK}_bold.json", timing)
        grid = common_grid(settings.output_voxel_size)
        write_map(stage / _MASK, Mask(true_region(grid), grid[1]))
    return SimulatedRawStudy(truth_mask=folder.path / _MASK, compare=("A", "B"), **folder.listing())


def _write_run(stem: Path, run: RawRun, tr: float) -> None:
    image = nib.Nifti1Image(run.bold, run.affine)
    image.set_sform(run.affine, code="scanner")
    image.set_qform(run.affine, code="scanner")
    image.header.set_xyzt_units("mm", "sec")
    image.header["pixdim"][4] = tr
    write_image(f"{stem}_bold.nii.gz", image)
    write_events(f"{stem}_events.tsv", run.events)
