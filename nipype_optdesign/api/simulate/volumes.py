"""Simulated studies, in memory or as BIDS folders."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from ...errors import InputError
from ...io.bids.simulated import TRUTH, SimulatedFolder
from ...io.images import write_image
from ...io.names import check_label
from ...io.spaces.volume import Mask
from ...io.text import StrPath, as_list, name_of, write_json
from ...io.timing.events import read_events, write_events
from ...model import Events
from ...model.space import Grid
from ...options.calls import public_call
from ...options.simulate import SimulateOptions
from ...progress import Progress
from ...results import Result
from ...simulate import BrainSimulation, Simulation

_MASKS = {
    "mask": TRUTH / "desc-brain_mask.nii.gz",
    "truth_mask": TRUTH / "desc-truth_mask.nii.gz",
    "far_mask": TRUTH / "desc-far_mask.nii.gz",
}
_MAX_MEMORY = 4 * 2**30
_README = f"""A simulated fMRI study, made by `optdesign simulate`. It needs no preprocessing.

The responses to two conditions differ in {_MASKS["truth_mask"].as_posix()},
and on average do not in {_MASKS["far_mask"].as_posix()}.
"""


@dataclass(frozen=True, repr=False)
class SimulatedStudy(Result):
    """A study with a known truth. ``bold_files``, ``events_files`` and ``subjects`` go by run.

    Masks and runs are paths; with no ``bids_dir``, they are images and DataFrames. Soft blobs
    have no edge, so only what is found in ``far_mask`` is plainly false.
    """

    bids_dir: Any
    mask: Any
    truth_mask: Any
    compare: tuple[str, str]
    bold_files: list[Any]
    events_files: list[Any]
    subjects: list[str]
    far_mask: Any = None
    _simulation: Any = field(default=None, compare=False)

    @property
    def participants(self) -> Any:
        """The table of subjects, as a DataFrame."""
        import pandas as pd

        labels = [f"sub-{label}" for label in dict.fromkeys(self.subjects)]
        return pd.DataFrame({"participant_id": labels, **self._simulation.traits})

    def save(self, output_dir: StrPath, overwrite: bool = False) -> "SimulatedStudy":
        """Write the study as a BIDS folder, and return that one."""
        return _write(self._simulation, output_dir, overwrite, None)

    def plot(self) -> Any:
        """Return a figure of where the conditions differ."""
        from ...reports.maps.drawing import plot_map
        from ...reports.maps.overlay import Overlay

        space = self._simulation.space
        truth = self._simulation.truth[space.inside].astype(float)
        return plot_map(space, Overlay(truth, "True difference"))

    def _facts(self) -> dict[str, Any]:
        facts = {
            "subjects": len(set(self.subjects)),
            "runs": len(self.bold_files),
            "compare": " and ".join(self.compare),
            "folder": self.bids_dir,
        }
        if simulation := self._simulation:
            facts["voxels"] = f"{simulation.space.size:,}, {simulation.truth.sum():,} of them true"
        return facts


@public_call(SimulateOptions)
def simulate_study(
    output_dir: StrPath | None = None,
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> SimulatedStudy:
    """Simulate a study in which two conditions differ in known places.

    The defaults give the simulation of Zhang et al. (2018); ``layout="brain"`` is more lifelike.
    ``events`` may be files or DataFrames.

    Parameters
    ----------
    output_dir : path, optional
        The BIDS folder to write. Without it, the study is made in memory.
    overwrite : bool
        Replace an earlier simulated study there.
    progress : callable, optional
        Called with a stage's name and the fraction of it that is done.

    Returns
    -------
    SimulatedStudy

    Examples
    --------
    >>> simulate_study(subjects=2, shape=(5, 6, 4)).bold_files[0].shape
    (5, 6, 4, 205)
    """
    sources = as_list(options.pop("events", None))
    names = [name_of(source, f"events {n}") for n, source in enumerate(sources, 1)]
    settings = SimulateOptions.create(**options, events=names)
    check_label(settings.task, "--task")
    events = [read_events(source, settings, settings.tr) for source in sources]
    for path, run_events in zip(settings.events, events, strict=True):
        run_events.check_timing(settings.tr * settings.n_scans, str(path))
    simulation = (BrainSimulation if settings.layout == "brain" else Simulation)(settings, events)
    if output_dir is None:
        return _in_memory(simulation, progress)
    return _write(simulation, output_dir, overwrite, progress)


def _folder(simulation: Simulation, path: StrPath) -> SimulatedFolder:
    settings = simulation.options
    return SimulatedFolder(
        Path(path).absolute(), settings.task, settings.n_subjects, settings.n_runs
    )


def _in_memory(simulation: Simulation, progress: Progress | None) -> SimulatedStudy:
    folder = _folder(simulation, "")
    size = 2 * len(folder.stems) * simulation.space.inside.size * len(simulation.frame_times)
    if size > _MAX_MEMORY:
        raise InputError(
            f"The study would take {size / 2**30:.1f} GB of memory; give output_dir, or make it "
            "smaller with --subjects or --voxel-size."
        )
    runs = list(_runs(simulation, folder, progress))
    return SimulatedStudy(
        bids_dir=None,
        compare=simulation.compare,
        bold_files=[image for _, _, image in runs],
        events_files=[events.to_frame() for _, events, _ in runs],
        subjects=folder.listing()["subjects"],
        _simulation=simulation,
        **_masks(simulation),
    )


def _write(
    simulation: Simulation, output_dir: StrPath, overwrite: bool, progress: Progress | None
) -> SimulatedStudy:
    settings, folder = simulation.options, _folder(simulation, output_dir)
    task = settings.task
    used = {"events": [path.name for path in settings.events], "compare": simulation.compare}
    with folder.writing(_README, settings.to_dict() | used, overwrite, simulation.traits) as stage:
        timing = {"TaskName": task, "RepetitionTime": settings.tr, "Preprocessed": True}
        write_json(stage / f"task-{task}_bold.json", timing)
        levels = {name: f"Condition {name}" for name in simulation.conditions}
        column = {"Description": "Condition", "Levels": levels}
        write_json(stage / f"task-{task}_events.json", {"trial_type": column})
        for name, image in _masks(simulation).items():
            write_image(stage / _MASKS[name], image)
        for stem, events, image in _runs(simulation, folder, progress):
            write_events(stage / f"{stem}_events.tsv", events)
            write_image(stage / f"{stem}_bold.nii.gz", image)
    files: dict[str, Any] = {name: folder.path / path for name, path in _MASKS.items()}
    return SimulatedStudy(
        compare=simulation.compare, _simulation=simulation, **files, **folder.listing()
    )


def _grid(simulation: Simulation) -> Mask:
    assert isinstance(simulation.space, Grid)
    return Mask(simulation.space.inside, simulation.space.affine)


def _masks(simulation: Simulation) -> dict[str, nib.Nifti1Image]:
    grid = _grid(simulation)
    volumes = zip(_MASKS, (grid.inside, simulation.truth, simulation.far), strict=True)
    return {name: grid.image(volume[grid.inside]) for name, volume in volumes}


def _runs(
    simulation: Simulation, folder: SimulatedFolder, progress: Progress | None
) -> Iterator[tuple[str, Events, nib.Nifti1Image]]:
    grid = _grid(simulation)
    for done, (key, stem) in enumerate(folder.stems.items(), start=1):
        series = simulation.series(*key)
        fits = series.min() >= -(2**15) and series.max() < 2**15
        # NIfTI's own order, so that writing needs no transposed copy.
        volumes = np.zeros((len(series), grid.inside.size), np.int16 if fits else np.float32)
        places = np.ravel_multi_index(np.nonzero(grid.inside), grid.inside.shape, order="F")
        for volume, values in zip(volumes, series, strict=True):
            volume[places] = values
        image = nib.Nifti1Image(volumes.reshape(-1, *grid.inside.shape[::-1]).T, grid.affine)
        image.header.set_xyzt_units("mm", "sec")
        image.header.set_zooms((*grid.voxel_sizes, simulation.options.tr))
        yield stem, simulation.events(*key).replace(extra={}), image
        if progress:
            progress("Simulating", done / len(folder.stems))
