"""The kinds of data. Each is a `Recording` that reads it, and a `Space` that writes its maps."""

import os
from collections.abc import Callable
from typing import Any

import nibabel as nib

from ...errors import InputError
from .base import FileSpace, Recording
from .volume import Mask, VolumeRecording


def open_recording(source: Any, name: str) -> Recording:
    """Open a file or an image, which messages call ``name`` if it has no file."""
    if isinstance(source, Recording):
        return source
    if isinstance(source, str | os.PathLike | nib.Nifti1Image):
        return VolumeRecording(source, name)
    raise InputError(f"{name} must be a file or a nibabel image, not {type(source).__name__}.")


def restore_space(read: Callable[..., Any]) -> FileSpace:
    """The inverse of `FileSpace.arrays`, given a function of an array's name and shape."""
    return Mask(read("inside", -1, -1, -1).astype(bool), read("affine", 4, 4))
