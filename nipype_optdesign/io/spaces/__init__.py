"""The kinds of data. Each is a `Recording` that reads it, and a `Space` that writes its maps."""

import json
import os
import warnings
from contextvars import Context
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from ...errors import InputError, InputNote, note
from ...model.space import Space
from ...options.common import RunOptions
from ..bids.sidecars import inherited
from ..images import open_image
from ..text import StrPath
from .atlas import atlas_files
from .base import FileSpace, Reader, Recording
from .formats.cifti import is_cifti
from .formats.gifti import is_gifti, paired_hemispheres, with_twin
from .maps import open_map
from .nirs.channels import Channels
from .nirs.light import is_nirs
from .parcels import ParcelRecording, Parcels
from .surfaces.recordings import CiftiRecording, GiftiRecording
from .surfaces.space import Grayordinates, Surface, Vertices
from .volume import Mask, VolumeRecording

__all__ = [
    "SUFFIXES",
    "Channels",
    "FileSpace",
    "Grayordinates",
    "Mask",
    "Parcels",
    "Recording",
    "Surface",
    "Vertices",
    "is_volume",
    "open_map",
    "open_recording",
    "paired_hemispheres",
    "restore_space",
    "source_files",
]

#: How the files of a run end, the longest first.
SUFFIXES = (".dtseries.nii", ".func.gii", ".nii.gz", ".snirf", ".nii")

_FOR_NIRS = ("short_distance", "max_distance", "haemoglobin_unit", "length_unit", "time_unit")

_SPACES: dict[str, type[FileSpace]] = {
    kind.noun: kind for kind in (Mask, Vertices, Grayordinates, Parcels, Channels)
}


def is_volume(source: Any) -> bool:
    """Whether a run's file or image is to be read as NIfTI volumes."""
    other = is_gifti(source) or is_cifti(source) or is_nirs(source)
    return not other and isinstance(source, str | os.PathLike | nib.Nifti1Image)


def open_recording(source: Any, name: str, options: RunOptions | None = None) -> Recording:
    """Open a file or an image, which messages call ``name`` if it has no file."""
    if isinstance(source, Recording):
        return source
    options = options or RunOptions()
    recording: Recording
    if is_gifti(source):
        recording = GiftiRecording(source, name, options)
    elif is_cifti(source):
        recording = CiftiRecording(source, name, options)
    elif is_nirs(source):
        from .nirs.recording import NirsRecording  # scipy.signal is slow to import

        recording = NirsRecording(source, name, options)
    elif is_volume(source):
        recording = VolumeRecording(source, name)
    else:
        raise InputError(
            f"{name} must be a file, a nibabel image or a Raw of MNE, not {type(source).__name__}."
        )
    if options.surface and not isinstance(recording.frame, Surface):
        raise InputError(
            f"--surface is for GIFTI and CIFTI, but {recording.name} holds "
            f"{recording.frame.noun}. Choose surface data with --space, or leave it out."
        )
    unused = [] if is_nirs(source) else [n for n in _FOR_NIRS if getattr(options, n) is not None]
    for name in unused:
        flag = name.replace("_", "-")
        note(f"--{flag} is for fNIRS, and has no effect on {recording.frame.noun}.")
    if options.locations_of:
        recording = recording.at(_frame_of(options.locations_of, options))
    return ParcelRecording(recording, options) if options.atlas else recording


def _frame_of(path: Any, options: RunOptions) -> Space:
    source = getattr(path, "image", path)
    if is_volume(source):
        image = open_image(source)
        return Mask(np.broadcast_to(True, image.shape[:3]), image.affine)
    # What there is to note about that file is noted where it is analysed.
    with warnings.catch_warnings(action="ignore", category=InputNote):
        plain = replace(options, locations_of=None, atlas=None, atlas_map=None)
        return Context().run(open_recording, source, "--locations-of", plain).frame


def source_files(path: StrPath, options: RunOptions | None = None) -> list[Path]:
    """Every file that is read for the series of a run, the named one first."""
    path, options = Path(path), options or RunOptions()
    files = with_twin(path) if is_gifti(path) else [path]
    if is_nirs(path):
        files += inherited(path, "channels.tsv")[-1:] + inherited(path, "nirs.json")
    else:
        stems = (path.name.removesuffix(ending) for ending in (*SUFFIXES, ".gii"))
        namesakes = (path.with_name(f"{stem}.json") for stem in stems)
        files += [*inherited(path, "bold.json"), *filter(Path.exists, namesakes)]
    files += atlas_files(options.atlas) if options.atlas else []
    return list(dict.fromkeys([*files, *map(Path, options.surface)]))


def restore_space(read: Reader) -> FileSpace:
    """The inverse of `FileSpace.arrays`, given a function of an array's name and shape."""
    try:
        about = json.loads(read("space", -1).tobytes())
    except (InputError, KeyError):  # version 1 of each format; damage shows in the next array
        about = {"kind": Mask.noun}
    return _SPACES[about["kind"]].restored(about, read)
