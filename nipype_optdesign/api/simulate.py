"""Writing a simulated BIDS study."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from ..io.bids.simulated import TRUTH, SimulatedFolder
from ..io.images import write_image
from ..io.names import check_label
from ..io.spaces.volume import Mask, write_map
from ..io.text import StrPath, write_json
from ..io.timing.events import read_events, write_events
from ..options.simulate import SimulateOptions
from ..progress import Progress
from ..simulate import Simulation

_MASK, _TRUTH_MASK = (TRUTH / f"desc-{name}_mask.nii.gz" for name in ("brain", "truth"))
_VOXEL_MM = 3.0
_README = f"""A simulated fMRI study, made by `optdesign simulate`. It needs no preprocessing.

The responses to two conditions differ only in {_TRUTH_MASK.as_posix()}.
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

    Returns
    -------
    SimulatedStudy

    Examples
    --------
    >>> len(simulate_study("study", subjects=2, shape=(5, 6, 4)).bold_files)
    2
    """
    settings = SimulateOptions.create(**options)
    task = check_label(settings.task, "--task")
    events = [read_events(path, settings) for path in settings.events]
    for path, run_events in zip(settings.events, events, strict=True):
        run_events.check_timing(settings.tr * settings.n_scans, str(path))
    simulation = Simulation(settings, events)
    folder = SimulatedFolder(Path(output_dir).absolute(), task, settings.subjects, settings.n_runs)
    affine = np.diag([_VOXEL_MM] * 3 + [1.0])
    affine[:3, 3] = -_VOXEL_MM * (np.array(settings.shape) - 1) / 2
    grid = Mask(np.ones(settings.shape, dtype=bool), affine)
    used = {"events": [path.name for path in settings.events], "compare": simulation.compare}
    with folder.writing(_README, settings.to_dict() | used, overwrite) as stage:
        timing = {"TaskName": task, "RepetitionTime": settings.tr, "Preprocessed": True}
        write_json(stage / f"task-{task}_bold.json", timing)
        levels = {name: f"Condition {name}" for name in simulation.conditions}
        column = {"Description": "Condition", "Levels": levels}
        write_json(stage / f"task-{task}_events.json", {"trial_type": column})
        write_map(stage / _MASK, grid)
        write_map(stage / _TRUTH_MASK, grid, simulation.truth.ravel())
        for done, (key, stem) in enumerate(folder.stems.items(), start=1):
            write_events(stage / f"{stem}_events.tsv", simulation.events(*key).replace(extra={}))
            _write_bold(stage / f"{stem}_bold.nii.gz", simulation.series(*key), grid, settings.tr)
            if progress:
                progress("Simulating", done / len(folder.stems))
    return SimulatedStudy(
        mask=folder.path / _MASK,
        truth_mask=folder.path / _TRUTH_MASK,
        compare=simulation.compare,
        **folder.listing(),
    )


def _write_bold(path: Path, series: np.ndarray, grid: Mask, tr: float) -> None:
    fits = series.min() >= -(2**15) and series.max() < 2**15
    volumes = series.astype(np.int16 if fits else np.float32).reshape(-1, *grid.array.shape)
    image = nib.Nifti1Image(np.moveaxis(volumes, 0, -1), grid.affine)
    image.header.set_xyzt_units("mm", "sec")
    image.header.set_zooms((*[_VOXEL_MM] * 3, tr))
    write_image(path, image)
