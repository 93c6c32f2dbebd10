"""NIfTI images: checking them, masks, reading time series and writing maps."""

import os
import zlib
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import nibabel as nib
import numpy as np
from isal import igzip, isal_zlib
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from ..errors import InputError, note
from ..model.arrays import BoolArray, FloatArray
from .text import StrPath, check_file

MAX_VOLUME_VOXELS = 200_000_000

#: The most values of one masked run (8 GB).
MAX_RUN_VALUES = 2_000_000_000

_BATCH_BYTES = 8_000_000
_SECONDS = {"msec": 1e-3, "usec": 1e-6}
_READ_ERRORS: tuple[Any, ...] = (
    OSError,
    EOFError,
    ValueError,
    OverflowError,
    zlib.error,
    isal_zlib.error,
    nib.filebasedimages.ImageFileError,
    nib.spatialimages.HeaderDataError,
)


@dataclass(frozen=True, eq=False)
class Mask:
    """The voxels in use, on a grid. Series and maps list them as ``image[array]`` does."""

    array: BoolArray
    affine: FloatArray

    @property
    def n_voxels(self) -> int:
        return int(self.array.sum())

    def same_grid(self, shape: tuple[int, ...], affine: ArrayLike) -> bool:
        return self.array.shape == tuple(shape[:3]) and np.allclose(self.affine, affine, atol=1e-3)

    def narrowed(self, keep: BoolArray) -> "Mask":
        """The mask of those of its voxels for which ``keep`` is true."""
        array = self.array.copy()
        array[self.array] = keep
        return Mask(array, self.affine)

    def image(self, values: ArrayLike | None = None, fill: float = 0) -> nib.Nifti1Image:
        """An image of ``values`` (voxels, or voxels by volumes), or of the mask itself."""
        values = self.array[self.array] if values is None else np.asarray(values)
        dtype = {"b": np.uint8, "i": np.int32}.get(values.dtype.kind, np.float32)
        data = np.full(self.array.shape + values.shape[1:], fill, dtype=dtype)
        data[self.array] = values
        image = nib.Nifti1Image(data, self.affine)
        image.header.set_xyzt_units("mm", "sec")
        return image


def check_one_grid(images: Iterable[tuple[object, tuple[int, ...], FloatArray]]) -> None:
    """Refuse images, each a name, shape and affine, whose voxels are not the same places."""
    (first, shape, affine), *others = images
    grid = Mask(np.broadcast_to(True, shape[:3]), affine)
    for name, shape, affine in others:
        if not grid.same_grid(shape, affine):
            raise InputError(
                f"{name} is on another grid than {first}. Resample them to one template."
            )


@contextmanager
def _reading(path: StrPath) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _READ_ERRORS as error:
        cause = " ".join(str(error).split())
        raise InputError(f"{path} is truncated or not a NIfTI image ({cause}).") from None


def _open(path: StrPath) -> BinaryIO:
    return (igzip.open if os.fspath(path).lower().endswith(".gz") else open)(path, "rb")


def _stored_bytes(path: Path, expected: int) -> int:
    if path.suffix.lower() != ".gz":
        return path.stat().st_size
    # A whole gzip file ends with its length, so only a suspect one is unpacked.
    with open(path, "rb") as file:
        file.seek(-4, os.SEEK_END)
        if int.from_bytes(file.read(4), "little") == expected % 2**32:
            return expected
    with _open(path) as file:
        return sum(map(len, iter(lambda: file.read(_BATCH_BYTES), b"")))


def open_image(path: StrPath) -> nib.Nifti1Image:
    """An image whose header is sound and whose data are all there. The data are not read."""
    path = check_file(path)
    with _reading(path):
        image = nib.load(path)
        if not isinstance(image, nib.Nifti1Image) or path.suffix.lower() not in (".nii", ".gz"):
            raise InputError(f"{path} is not a NIfTI volume (.nii or .nii.gz).")
        if image.get_data_dtype().kind not in "iuf" or image.ndim < 3 or min(image.shape) < 1:
            raise InputError(f"{path} does not hold volumes of real numbers.")
        if np.prod(image.shape[:3], dtype=float) > MAX_VOLUME_VOXELS:
            raise InputError(f"{path} is past the limit of {MAX_VOLUME_VOXELS:,} voxels a volume.")
        if not np.isfinite(image.affine).all() or np.linalg.matrix_rank(image.affine) < 4:
            raise InputError(f"{path} has no usable orientation (affine) in its header.")
        proxy: Any = image.dataobj
        expected = proxy.offset + int(np.prod(image.shape, dtype=object)) * proxy.dtype.itemsize
        if (stored := _stored_bytes(path, expected)) < expected:
            raise InputError(f"{path} is truncated: {stored:,} of {expected:,} bytes are there.")
    return image


def open_series(path: StrPath) -> nib.Nifti1Image:
    """As :func:`open_image`, for a 4D time series."""
    image = open_image(path)
    if image.ndim != 4 or image.shape[3] < 2:
        raise InputError(f"{path} is not a 4D time series: its shape is {image.shape}.")
    return image


def header_tr(image: nib.Nifti1Image) -> float:
    """The header's repetition time in seconds."""
    try:
        scale = _SECONDS.get(image.header.get_xyzt_units()[1], 1.0)
    except KeyError:  # a unit code that NIfTI does not define
        scale = 1.0
    # The header holds float32: 2.4 is stored as 2.4000001.
    return float(f"{float(image.header.get_zooms()[3]) * scale:.7g}")


def read_volume(path: StrPath) -> tuple[FloatArray, FloatArray]:
    """The values and affine of a 3D image."""
    image = open_image(path)
    if np.prod(image.shape[3:]) != 1:
        raise InputError(f"{path} must be a single volume; its shape is {image.shape}.")
    with _reading(path):
        return np.asarray(image.dataobj, float).reshape(image.shape[:3]), image.affine


def read_mask(path: StrPath, like: nib.Nifti1Image | None = None) -> Mask:
    """The non-zero voxels of an image, on the grid of ``like``."""
    values, affine = read_volume(path)
    mask = Mask(np.nan_to_num(values) != 0, affine)
    if not mask.n_voxels:
        raise InputError(f"The mask {path} has no non-zero voxel.")
    if like is None or mask.same_grid(like.shape, like.affine):
        return mask
    to_mask = np.linalg.inv(affine) @ like.affine
    array = ndimage.affine_transform(
        mask.array.astype(np.uint8),
        to_mask,
        output_shape=like.shape[:3],
        order=0,
        mode="grid-constant",
    )
    if not array.any():
        raise InputError(f"The mask {path} does not overlap {like.get_filename()}.")
    note(f"The mask {path} is on another grid than the images, and was resampled.")
    return Mask(array.astype(bool), like.affine)


def _batches(path: StrPath, image: nib.Nifti1Image) -> Iterator[NDArray[Any]]:
    """Unscaled volumes, a few at a time, as (volumes, z, y, x)."""
    proxy: Any = image.dataobj
    volume_bytes = int(np.prod(image.shape[:3])) * proxy.dtype.itemsize
    step = max(_BATCH_BYTES // volume_bytes, 1)
    with _reading(path), _open(path) as file:
        file.read(proxy.offset)
        for first in range(0, image.shape[3], step):
            count = min(step, image.shape[3] - first)
            raw = np.frombuffer(file.read(count * volume_bytes), dtype=proxy.dtype)
            yield raw.reshape(count, *image.shape[2::-1])
        file.read(1)  # reaching the end makes gzip verify its checksum


def _scaled(raw: NDArray[Any], image: nib.Nifti1Image) -> NDArray[np.float32]:
    proxy: Any = image.dataobj
    if proxy.slope != 1 or proxy.inter != 0:
        raw = raw * float(proxy.slope) + float(proxy.inter)
    return raw.astype(np.float32, copy=False)


def signal_mask(path: StrPath) -> Mask:
    """Voxels brighter than a tenth of the first volume's bright end; all, for centred data."""
    image = open_series(path)
    with closing(_batches(path, image)) as batches:  # type: ignore[type-var]
        volume = np.nan_to_num(_scaled(next(batches)[0], image).T, posinf=0, neginf=0)
    values = volume[volume != 0]
    if not len(values) or np.percentile(values, 2) < -0.2 * np.percentile(values, 98):
        return Mask(np.ones(volume.shape, dtype=bool), image.affine)
    return Mask(volume > 0.1 * np.percentile(values, 98), image.affine)


def read_series(
    path: StrPath, mask: Mask, smoothing_fwhm: float | None = None
) -> NDArray[np.float32]:
    """The masked series, scans by voxels. The whole image is never in memory."""
    image = open_series(path)
    if not mask.same_grid(image.shape, image.affine):
        raise InputError(f"{path} is on another grid than its mask.")
    if image.shape[3] * mask.n_voxels > MAX_RUN_VALUES:
        raise InputError(f"{path} is past the limit of {MAX_RUN_VALUES:,} values. Give a mask.")
    index = np.ravel_multi_index(np.nonzero(mask.array), mask.array.shape, order="F")
    sigma = (smoothing_fwhm or 0) / np.sqrt(8 * np.log(2)) / nib.affines.voxel_sizes(image.affine)
    series = np.empty((image.shape[3], len(index)), dtype=np.float32)
    first = 0
    for batch in _batches(path, image):
        if smoothing_fwhm:
            finite = np.isfinite(batch)
            clean = np.where(finite, batch, 0).astype(np.float32)
            batch = np.where(finite, ndimage.gaussian_filter(clean, (0, *sigma[::-1])), np.nan)
        series[first : first + len(batch)] = _scaled(
            batch.reshape(len(batch), -1).take(index, axis=1), image
        )
        first += len(batch)
    return series


def write_map(path: StrPath, mask: Mask, values: ArrayLike | None = None, fill: float = 0) -> Path:
    """Write :meth:`Mask.image`."""
    return write_image(path, mask.image(values, fill))


def write_image(path: StrPath, image: nib.Nifti1Image) -> Path:
    """Write a ``.nii.gz`` several times faster than nibabel does, and with no date in it."""
    content = image.to_bytes()
    packed = os.fspath(path).endswith(".gz")
    Path(path).write_bytes(igzip.compress(content, compresslevel=1, mtime=0) if packed else content)
    return Path(path)
