"""Voxels: NIfTI runs, their masks and their maps."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import nibabel as nib
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...errors import InputError, note_on
from ...model.arrays import BoolArray, FloatArray
from ...model.space import Grid, Space
from ...model.space.smoothing import smooth_grid
from ...options.common import RunOptions
from ..bids.sidecars import read_metadata, run_timing
from ..images import (
    open_image,
    open_series,
    read_volume,
    scaled,
    stored_in,
    volume_batches,
    write_image,
)
from ..text import StrPath, name_of
from .base import FileSpace, Reader, Recording, described
from .resampling import interpolation, nearest_volume

#: The mean image that maps are drawn on is of at most so many scans, spread over the run.
_BACKGROUND_SCANS = 8


class Mask(Grid, FileSpace):
    """The voxels in use. Series and maps list them as ``image[array]`` does."""

    remedy = "If they are in one template, fit them with the same --locations-of."

    @property
    def array(self) -> BoolArray:
        return self.inside

    @property
    def n_voxels(self) -> int:
        return self.size

    def image(self, values: ArrayLike | None = None, fill: float = 0) -> nib.Nifti1Image:
        values = np.ones(self.size, dtype=bool) if values is None else np.asarray(values)
        dtype = {"b": np.uint8, "i": np.int32}.get(values.dtype.kind, np.float32)
        image = nib.Nifti1Image(self.spread(values.astype(dtype), fill), self.affine)
        image.header.set_xyzt_units("mm", "sec")
        return image

    def files(self, stem: Path) -> list[Path]:
        return [Path(f"{stem}.nii.gz")]

    def write_map(self, stem: Path, values: ArrayLike | None = None, fill: float = 0) -> list[Path]:
        return [write_image(self.files(stem)[0], self.image(values, fill))]

    def read_map(self, path: Path) -> FloatArray:
        image = open_image(path)
        if not self.same_grid(image.shape, image.affine):
            raise InputError(f"{path} is on another grid than its mask.")
        return np.asarray(image.dataobj)[self.inside].astype(float).reshape(self.size, -1).T

    def arrays(self) -> dict[str, NDArray[Any]]:
        drawn = {} if self.background is None else {"background": self.background}
        return {**described(self, background=bool(drawn)), "affine": self.affine, **drawn}

    @classmethod
    def restored(cls, about: dict[str, Any], read: Reader) -> Self:
        inside = read("inside", -1, -1, -1).astype(bool)
        background = read("background", *inside.shape) if about.get("background") else None
        return cls(inside, read("affine", 4, 4), background=background)

    def masked(self, mask: Any) -> Self:
        return self.within(read_mask(mask, self).inside)


def write_map(path: StrPath, mask: Mask, values: ArrayLike | None = None, fill: float = 0) -> Path:
    """Write :meth:`Mask.image` under a given name."""
    return write_image(path, mask.image(values, fill))


def read_mask(source: Any, like: Grid | None = None) -> Mask:
    """The non-zero voxels of a file or an image, on the grid of ``like``."""
    name = f"The mask {name_of(source, 'image')}"
    values, affine = read_volume(source, name)
    mask = Mask(np.nan_to_num(values) != 0, affine)
    if not mask.size:
        raise InputError(f"{name} has no non-zero voxel.")
    if like is None or mask.same_frame(like):
        return mask
    inside = nearest_volume(mask.inside, affine, like)
    if not inside.any():
        raise InputError(f"{name} does not overlap the images.")
    note_on(name, " is on another grid than the images, and was resampled.")
    return Mask(inside, like.affine)


class VolumeRecording(Recording):
    """A 4D file or image. The whole of a file is never in memory."""

    frame: Mask

    def __init__(self, source: Any, name: str = "The image") -> None:
        self.image = open_series(source, name)
        self.path, self.n_scans = stored_in(self.image), self.image.shape[3]
        self.name = str(self.path or name)
        self.frame = Mask(np.broadcast_to(True, self.image.shape[:3]), self.image.affine)

    def timing(self, options: RunOptions, metadata: Any = None) -> tuple[float, float]:
        if metadata is None:
            metadata = (
                read_metadata(self.path) if self.path else self.image.extra.get("metadata", {})
            )
        return run_timing(self.name, self.image, metadata, options.tr, options.start_time)

    def at(self, frame: Space) -> Recording:
        if not isinstance(frame, Mask) or self.frame.same_frame(frame):
            return super().at(frame)
        return ResampledRecording(self, frame)

    def with_signal(self) -> Mask:
        """Voxels brighter than a tenth of the first volume's bright end; all, for centred data."""
        with closing(volume_batches(self.image)) as batches:
            volume = np.nan_to_num(scaled(next(batches)[0], self.image).T, posinf=0, neginf=0)
        values = volume[volume != 0]
        if not len(values) or np.percentile(values, 2) < -0.2 * np.percentile(values, 98):
            return self.frame.within(np.ones(volume.shape, dtype=bool))
        return self.frame.within(volume > 0.1 * np.percentile(values, 98))

    def read(self, space: Space | None, options: RunOptions) -> tuple[NDArray[Any], Space]:
        space = space or self.with_signal()
        self.check_size(space)
        index = np.ravel_multi_index(np.nonzero(space.inside), space.inside.shape, order="F")
        series, first = np.empty((self.n_scans, len(index)), dtype=np.float32), 0
        total, count = np.zeros(space.inside.shape[::-1], dtype=np.float32), 0
        for batch in volume_batches(self.image):
            if first >= count * self.n_scans / _BACKGROUND_SCANS:
                total += np.nan_to_num(scaled(batch[-1], self.image), posinf=0, neginf=0)
                count += 1
            if fwhm := options.smoothing_fwhm:
                finite = np.isfinite(batch)
                clean = np.where(finite, batch, 0).astype(np.float32)
                batch = np.where(
                    finite, smooth_grid(clean, fwhm, self.frame.voxel_sizes[::-1]), np.nan
                )
            values = batch.reshape(len(batch), -1).take(index, axis=1)
            series[first : first + len(batch)] = scaled(values, self.image)
            first += len(batch)
        white = np.percentile(total[total > 0][::7], 99.5) if (total > 0).any() else 1.0
        greys = np.ascontiguousarray(np.clip(total.T * (255 / white), 0, 255), dtype=np.uint8)
        return series, replace(self.frame, inside=space.inside, background=greys)


class ResampledRecording(Recording):
    """A run's volumes, on another grid in the same space."""

    frame: Mask

    def __init__(self, whole: VolumeRecording, frame: Mask) -> None:
        self.whole, self.frame = (
            whole,
            Mask(np.broadcast_to(True, frame.inside.shape), frame.affine),
        )
        self.name, self.path, self.n_scans = whole.name, whole.path, whole.n_scans

    def timing(self, options: RunOptions, metadata: Any = None) -> tuple[float, float]:
        return self.whole.timing(options, metadata)

    def n_read(self, mask: Space | None = None) -> int:
        ratio = self.frame.voxel_sizes.prod() / self.whole.frame.voxel_sizes.prod()
        return int(super().n_read(mask) * (1 + ratio))

    def with_signal(self) -> Mask:
        own = self.whole.with_signal()
        return self.frame.within(nearest_volume(own.inside, own.affine, self.frame))

    def read(self, space: Space | None, options: RunOptions) -> tuple[NDArray[Any], Space]:
        source = self.whole.frame if space else self.whole.with_signal()
        wanted = (space or self.frame).inside
        covered, weights = interpolation(source, self.frame)
        needed = weights[wanted[covered]].sum(axis=0) > 0
        if not needed.any():
            raise InputError(f"{self.name} has no signal on the grid that it is resampled to.")
        data, read = self.whole.read(source.narrowed(needed), options)
        varies = np.fmax.reduce(data) > np.fmin.reduce(data)
        covered, weights = interpolation(source.within(read.spread(varies)), self.frame)
        weights = weights[wanted[covered]]
        series = np.empty((self.n_scans, weights.shape[0]), dtype=np.float32)
        for scan, result in zip(data, series, strict=True):
            result[:] = weights @ scan[varies]
        assert isinstance(read, Mask) and read.background is not None
        greys = nearest_volume(read.background, read.affine, self.frame)
        return series, replace(self.frame, inside=covered & wanted, background=greys)
