"""When a run's volumes were taken, from the headers and sidecars of its files."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..errors import InputError, quoted
from ..matrix.candidates import check_size
from ..model.arrays import BoolArray, FloatArray
from ..options.common import RunOptions
from .bids.sidecars import read_metadata, run_timing
from .images import is_pair, open_any_image
from .spaces import open_recording
from .spaces.formats.gifti import is_gifti
from .text import StrPath, as_list, name_of, read_text


@dataclass(frozen=True)
class Scans:
    #: What messages call the run.
    name: str
    count: int
    tr: float
    #: The time of the first volume on the events' clock.
    start: float
    #: The image's file or, as SPM may have it, one for each volume. Empty if it is not known.
    files: tuple[Path, ...] = ()

    def __post_init__(self) -> None:
        check_size(self.count, 1)

    @property
    def times(self) -> FloatArray:
        return self.start + self.tr * np.arange(self.count)

    def later(self, seconds: float) -> Self:
        return replace(self, start=self.start + seconds)


def read_scans(source: Any, name: str, tr: float | None, start: float | None) -> Scans:
    """Of a time series or a list of 3D images. ``tr`` and ``start`` replace what the files say."""
    parts = [source] if is_gifti(source) else as_list(source)
    if not parts:
        raise InputError(f"{name} has no image.")
    named = all(isinstance(part, str | os.PathLike) for part in parts)
    files = tuple(Path(part).absolute() for part in parts) if named else ()
    if len(parts) == 1 and not is_pair(parts[0]):
        recording = open_recording(parts[0], name)
        timing = recording.timing(RunOptions(tr=tr, start_time=start))
        return Scans(recording.name, recording.n_scans, *timing, files)
    images, name = [open_any_image(part) for part in parts], name_of(parts[0], name)
    counts = [int(np.prod(image.shape[3:])) for image in images]
    if (max(counts) > 1) == (len(parts) > 1):
        raise InputError(f"{name}: a run is one 4D image, or a list of 3D images.")
    # The header of a single volume says nothing sound of the TR.
    stated = images[0] if len(parts) == 1 else 0.0
    timing = run_timing(name, stated, read_metadata(files[0]) if files else {}, tr, start)
    return Scans(name, sum(counts), *timing, files)


def kept_volumes(outlier_file: StrPath, count: int) -> BoolArray:
    """All but those that a file lists, counting from 0. ArtifactDetect's is empty for none."""
    keep = np.ones(count, dtype=bool)
    cells = read_text(outlier_file, allow_empty=True).split()
    if len(cells) >= count:
        raise InputError(
            f"{outlier_file} has a value for each volume, not the outliers' numbers. "
            "Give it as confounds."
        )
    for cell in cells:
        if not (cell.isascii() and cell.isdecimal() and len(cell) < 10 and int(cell) < count):
            raise InputError(
                f"{outlier_file}: {quoted(cell)} is no volume's number from 0 to {count - 1}."
            )
        keep[int(cell)] = False
    return keep
