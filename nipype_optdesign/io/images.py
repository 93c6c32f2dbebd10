"""NIfTI files and images: checking them, reading them in parts, and writing them."""

import os
import struct
import zlib
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO
from xml.parsers.expat import ExpatError

import nibabel as nib
import numpy as np
from isal import igzip, isal_zlib
from numpy.typing import NDArray

from ..errors import InputError, note
from ..model.arrays import FloatArray
from .text import StrPath, check_file, name_of

MAX_VOLUME_VOXELS = 200_000_000

#: Small enough that volumes are still in the processor's cache when their voxels are picked.
_BATCH_BYTES = 1_000_000
_SECONDS = {"msec": 1e-3, "usec": 1e-6}
_READ_ERRORS: tuple[Any, ...] = (
    OSError,
    AttributeError,
    LookupError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ExpatError,
    struct.error,
    EOFError,
    ValueError,
    OverflowError,
    zlib.error,
    isal_zlib.error,
    nib.filebasedimages.ImageFileError,
    nib.spatialimages.HeaderDataError,
    nib.wrapstruct.WrapStructError,
)


@contextmanager
def reading_image(path: object, kind: str = "NIfTI image") -> Iterator[None]:
    """Turn what a library raises for a damaged file into one message about it."""
    try:
        yield
    except InputError:
        raise
    except _READ_ERRORS as error:
        cause = " ".join(str(error).split())
        raise InputError(f"{path} is truncated or not a {kind} ({cause}).") from None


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


def open_image(source: Any, name: object = "The image") -> nib.Nifti1Image:
    """A file or an image whose header is sound and whose data are all there, but not read."""
    in_memory = isinstance(source, nib.Nifti1Image)
    name = name if in_memory else check_file(source)
    with reading_image(name):
        image = source if in_memory else nib.load(source)
        path = stored_in(image)
        if not isinstance(image, nib.Nifti1Image) or not (in_memory or path):
            raise InputError(f"{name} is not a NIfTI volume (.nii or .nii.gz).")
        if image.get_data_dtype().kind not in "iuf" or image.ndim < 3 or min(image.shape) < 1:
            raise InputError(f"{name} does not hold volumes of real numbers.")
        if np.prod(image.shape[:3], dtype=float) > MAX_VOLUME_VOXELS:
            raise InputError(f"{name} is past the limit of {MAX_VOLUME_VOXELS:,} voxels a volume.")
        affine = image.affine
        if affine is None or not np.isfinite(affine).all() or np.linalg.matrix_rank(affine) < 4:
            raise InputError(f"{name} has no usable orientation (affine) in its header.")
        if path:
            proxy: Any = image.dataobj
            expected = proxy.offset + int(np.prod(image.shape, dtype=object)) * proxy.dtype.itemsize
            if (stored := _stored_bytes(path, expected)) < expected:
                raise InputError(
                    f"{path} is truncated: {stored:,} of {expected:,} bytes are there."
                )
    return image


def is_pair(source: Any) -> bool:
    """Whether it is an Analyze or NIfTI image of two files, `.img` and `.hdr`."""
    if isinstance(source, str | os.PathLike):
        return os.fspath(source).lower().removesuffix(".gz").endswith((".img", ".hdr"))
    return isinstance(source, nib.AnalyzeImage) and not isinstance(source, nib.Nifti1Image)


def open_any_image(source: Any, name: object = "The image") -> nib.Nifti1Image:
    """As :func:`open_image`, and also a pair, whose values are then read as if from memory."""
    if not is_pair(source):
        return open_image(source, name)
    name, pair = name_of(source, str(name)), source
    with reading_image(name, "pair of .img and .hdr"):
        if not isinstance(source, nib.AnalyzeImage):
            for part in nib.Nifti1Pair.filespec_to_file_map(source).values():
                check_file(str(part.filename))
            pair = nib.load(source)
        image = nib.Nifti1Image(pair.dataobj, pair.affine, pair.header)
    if not isinstance(pair, nib.Nifti1Pair):
        matrix = pair.file_map.get("mat")
        if not (matrix and matrix.filename and os.path.exists(matrix.filename)):
            note(
                "Analyze files do not say which side is left. They were read as SPM reads them, "
                "with the first voxel on the right."
            )
    return open_image(image, name)


def stored_in(image: Any) -> Path | None:
    """The file that holds an image's values, unless they are in memory."""
    file = getattr(getattr(image, "dataobj", None), "file_like", None)
    return Path(file) if isinstance(file, str) and file.lower().endswith((".nii", ".gz")) else None


def open_series(source: Any, name: object = "The image") -> nib.Nifti1Image:
    """As :func:`open_image`, for a 4D time series."""
    image = open_image(source, name)
    if image.ndim != 4 or image.shape[3] < 2:
        raise InputError(
            f"{name_of(source, str(name))} is not a 4D time series: its shape is {image.shape}."
        )
    return image


def header_tr(image: nib.Nifti1Image) -> float:
    """The header's repetition time in seconds."""
    try:
        scale = _SECONDS.get(image.header.get_xyzt_units()[1], 1.0)
    except KeyError:  # a unit code that NIfTI does not define
        scale = 1.0
    # The header holds float32: 2.4 is stored as 2.4000001.
    return float(f"{float(image.header.get_zooms()[3]) * scale:.7g}")


def read_volume(source: Any, name: str = "The image") -> tuple[FloatArray, FloatArray]:
    """The values and affine of a 3D image."""
    image, name = open_any_image(source, name), name_of(source, name)
    if np.prod(image.shape[3:]) != 1:
        raise InputError(f"{name} must be a single volume; its shape is {image.shape}.")
    with reading_image(name):
        return np.asarray(image.dataobj, float).reshape(image.shape[:3]), image.affine


def volume_batches(image: nib.Nifti1Image) -> Generator[NDArray[Any], None, None]:
    """Unscaled volumes, a few at a time, as (volumes, z, y, x)."""
    proxy: Any = image.dataobj
    volume_bytes = int(np.prod(image.shape[:3])) * proxy.dtype.itemsize
    step = max(_BATCH_BYTES // volume_bytes, 1)
    firsts = range(0, image.shape[3], step)
    if (path := stored_in(image)) is None:
        values = proxy.get_unscaled() if nib.is_proxy(proxy) else proxy
        yield from (values[..., first : first + step].T for first in firsts)
        return
    with reading_image(path), _open(path) as file:
        file.read(proxy.offset)
        for first in firsts:
            count = min(step, image.shape[3] - first)
            raw = np.frombuffer(file.read(count * volume_bytes), dtype=proxy.dtype)
            yield raw.reshape(count, *image.shape[2::-1])
        file.read(1)  # reaching the end makes gzip verify its checksum


def scaled(raw: NDArray[Any], image: nib.Nifti1Image) -> NDArray[np.float32]:
    """Values of `volume_batches` in the image's units."""
    slope, inter = getattr(image.dataobj, "slope", 1), getattr(image.dataobj, "inter", 0)
    if slope != 1 or inter != 0:
        raw = raw * float(slope) + float(inter)
    return raw.astype(np.float32, copy=False)


def write_image(path: StrPath, image: nib.Nifti1Image) -> Path:
    """Write a ``.nii.gz`` several times faster than nibabel does, and with no date in it."""
    content = image.to_bytes()
    packed = os.fspath(path).endswith(".gz")
    Path(path).write_bytes(igzip.compress(content, compresslevel=1, mtime=0) if packed else content)
    return Path(path)
