"""One map of any kind, whose space is not known beforehand."""

import os
from collections.abc import Sequence
from typing import Any

import nibabel as nib
import numpy as np

from ...errors import InputError
from ...model.arrays import FloatArray
from ..images import read_volume, reading_image
from ..tables import as_table
from .base import FileSpace
from .formats.cifti import is_cifti, open_cifti
from .formats.gifti import is_gifti, open_hemispheres
from .nirs.channels import Channels
from .nirs.light import CHROMOPHORES
from .parcels import laid_over
from .surfaces.recordings import cifti_frame, gifti_frame
from .volume import Mask


def open_map(
    source: Any,
    name: str,
    surface: Sequence[Any] = (),
    atlas: Any = None,
    atlas_map: str | None = None,
) -> tuple[FloatArray, FileSpace]:
    """The values at all the locations, NaN where there are none, and the space of them all.

    With an atlas they are each parcel's mean, without the zeros that lie outside a map's mask.
    """
    values, space = _opened(source, name, surface)
    if atlas is None:
        return values, space
    parcels = laid_over(atlas, space, name, atlas_map)
    own = values[parcels.base.inside]
    known, size = np.isfinite(own) & (own != 0), len(parcels.index)
    counts = np.bincount(parcels.member[known], minlength=size)
    means = np.bincount(parcels.member[known], own[known], size) / np.where(counts, counts, np.nan)
    return means, parcels.within(np.ones(size, dtype=bool))


def _opened(source: Any, name: str, surface: Sequence[Any]) -> tuple[FloatArray, FileSpace]:
    if is_gifti(source):
        files = open_hemispheres(source, name)
        maps = np.hstack([file.values() for file in files.values()])
        space: FileSpace = gifti_frame(files, surface)
    elif is_cifti(source):
        file = open_cifti(source, name)
        with reading_image(file.name, "CIFTI file"):
            maps, space = np.asarray(file.values), cifti_frame(file, surface)
    elif surface:
        raise InputError(f"--surface is for GIFTI and CIFTI, and {name} is neither.")
    elif hasattr(source, "columns") or (
        isinstance(source, str | os.PathLike) and os.fspath(source).endswith(".tsv")
    ):
        return _channel_map(source, name)
    elif isinstance(source, str | os.PathLike | nib.Nifti1Image):
        values, affine = read_volume(source, name)
        return values, Mask(np.ones(values.shape, dtype=bool), affine)
    else:
        raise InputError(
            f'{name} must be a file or an image, such as a result\'s .image("effect", contrast), '
            f"not {type(source).__name__}."
        )
    if len(maps) != 1:
        raise InputError(f"{name} must hold a single map; it has {len(maps)}.")
    values = np.where(space.inside, maps[0].astype(float), np.nan)
    return values, space.within(np.ones(len(values), dtype=bool))


def _channel_map(source: Any, name: str) -> tuple[FloatArray, FileSpace]:
    table = as_table(source, name)
    rows = list(zip(table.text("chromophore"), table.text("channel"), strict=True))
    montage = tuple(dict.fromkeys(channel for _, channel in rows))
    wanted = [(kind, channel) for kind in CHROMOPHORES for channel in montage]
    if sorted(rows) != sorted(wanted):
        raise InputError(f"{table.path} needs one row of hbo and one of hbr for each channel.")
    values = table.numbers("value", allow_missing=True)[[rows.index(row) for row in wanted]]
    return values, Channels(np.ones(len(rows), dtype=bool), montage, np.zeros((len(montage), 2, 3)))
