"""What nilearn hands over, and what it has left behind in the files: start times and censoring."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, note_on
from ...model.arrays import BoolArray
from ...model.motion import MOTION
from ...model.nuisance import Confounds
from ...options.common import RunOptions
from ..confounds import read_confounds
from ..fmriprep_columns import modern_columns
from ..images import open_series, stored_in
from ..names import modern_name
from ..scans import Scans
from ..spaces.formats.gifti import gifti_image, open_gifti
from ..tables import Table, as_table, column_key
from ..text import StrPath
from .companions import find_confounds
from .fmriprep import unstated_start
from .listing import BidsFile, Dataset
from .sidecars import read_metadata, run_timing

#: Two forms of one measure: a table that has both is fMRIPrep's, and no one's choice from it.
_WHOLE_TABLE = ("dvars", "std_dvars")


def is_surface_image(source: Any) -> bool:
    """Whether it is a `SurfaceImage`, without the time that importing nilearn takes."""
    return hasattr(source, "mesh") and hasattr(getattr(source, "data", None), "parts")


def as_gifti(image: Any) -> dict[str, Any]:
    """A `SurfaceImage`'s values as a GIFTI image for each side."""
    parts = image.data.parts.items()
    return {side: gifti_image(values.reshape(len(values), -1), side) for side, values in parts}


def series_file(image: Any, folder: StrPath | None, subject: str | None) -> Path | None:
    """The file of a run. A `SurfaceImage` does not know it, so it is found by its values."""
    if isinstance(image, str | os.PathLike):
        return Path(image)
    if not is_surface_image(image):
        return stored_in(image)
    if folder is None:
        return None
    side, values = min(image.data.parts.items())
    for path in _surface_files(Path(folder), subject, side):
        file = open_gifti(path, path.name)
        if (file.n_vertices, file.n_maps) == values.shape and np.allclose(file.values().T, values):
            return path
    raise InputError(
        f"No series in {folder} has the values of a surface image of sub-{subject}. "
        "Give the folder that holds the subjects' preprocessed files, and the images unchanged."
    )


def _surface_files(folder: Path, subject: str | None, side: str) -> Iterator[Path]:
    own = folder / f"sub-{subject}" if subject else folder
    yield from sorted(own.rglob(f"*_hemi-{side[0].upper()}_*.func.gii"))


def own_timing(path: Path | None) -> dict[str, Any]:
    """The TR and the start time that a run's sidecars give, under their names there."""
    if path is None:
        return {}
    metadata = read_metadata(path)
    root = next((f for f in path.parents[:4] if (f / "dataset_description.json").exists()), None)
    if root and "StartTime" not in metadata:
        metadata["StartTime"] = unstated_start(root, metadata, modern_name(path.name) != path.name)
    return {key: value for key, value in metadata.items() if value is not None}


def model_scans(
    image: Any, name: str, metadata: dict[str, Any], tr: float | None, start: float | None
) -> Scans:
    """``metadata`` has the run's timing, unless ``tr`` and ``start`` replace it."""
    if is_surface_image(image):
        if len(image.shape) != 2 or image.shape[1] < 2:
            raise InputError(f"{name} is not a time series: it holds a single map.")
        return Scans(name, image.shape[1], *run_timing(name, 0.0, metadata, tr, start))
    series = open_series(image, name)
    files = tuple(path.absolute() for path in filter(None, [stored_in(series)]))
    return Scans(name, series.shape[3], *run_timing(name, series, metadata, tr, start), files)


def model_confounds(
    given: Any, series: Path | None, scans: Scans, options: RunOptions, sample_mask: Any
) -> Confounds:
    """All of a choice of confounds, or our choice from fMRIPrep's whole table; and censoring.

    With a strategy, nilearn drops the volumes to censor, so they are read from the table's file.
    """
    name = f"The confounds of {scans.name}"
    if given is None or isinstance(given, np.ndarray):
        table = None
    else:
        table = modern_columns(as_table(given, name, headless="confound_"))
    named = BidsFile.parse(series or Path())
    file = find_confounds(Dataset(named.path.parent), named) if named.is_preprocessed else None
    stored = modern_columns(as_table(file, name)) if file else None
    choosing = options.confounds or options.confound_strategy != "auto"
    if table and (
        all(map(table.find, _WHOLE_TABLE)) or (stored and table.columns == stored.columns)
    ):
        # The components' sidecar lies beside the file.
        source = file if file and options.confound_strategy == "compcor" else given
        return read_confounds(source, scans.count, options, name, sample_mask)
    if choosing:
        return read_confounds(file or given, scans.count, options, name, sample_mask)
    if stored:
        only_censoring = replace(options, confound_strategy="none")
        keep = read_confounds(file, scans.count, only_censoring, name, sample_mask).keep
        if table and sample_mask is None and not options.fd_threshold:
            _note_scrubbing(table, stored, keep)
        options, sample_mask = replace(options, fd_threshold=None), keep
    if table and table.columns:
        chosen = [c for c in table.columns if not column_key(c).startswith("non_steady_state")]
        options = replace(options, confounds=tuple(chosen))
    elif not isinstance(given, np.ndarray):
        given = None
    return read_confounds(given, scans.count, options, name, sample_mask)


def _note_scrubbing(chosen: Table, stored: Table, keep: BoolArray) -> None:
    """nilearn centres confounds over the volumes that it would keep, which shows if it scrubbed."""
    shared = next((name for name in MOTION if chosen.find(name) and stored.find(name)), None)
    if shared is None or len(chosen) != len(stored):
        return
    raw, centred = (table.numbers(shared, allow_missing=True) for table in (stored, chosen))
    offsets, tolerance = raw - centred, 1e-6 * np.ptp(raw)
    explained = np.abs(offsets[0] - [0, raw.mean(), raw[keep].mean()]).min() <= tolerance
    if np.ptp(offsets) <= tolerance and not explained:
        note_on(
            stored.path,
            ": nilearn has dropped the volumes that it was to scrub, so they are "
            "not censored. Give --confound-strategy scrubbing, --fd-threshold or sample_masks.",
        )
