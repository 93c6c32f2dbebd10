"""What can be known of a raw run before it is preprocessed."""

import zlib
from dataclasses import dataclass
from typing import Any

import nibabel as nib
import numpy as np

from ...errors import InputError, listing, note_on, quoted
from ...io.bids.sidecars import read_metadata, run_timing, sidecar_field
from ...io.images import open_series, stored_in
from ...io.text import StrPath
from ...model.arrays import FloatArray
from ...options.preprocess import MAX_SERIES_VALUES, PreprocessOptions
from ...preprocessing.resampling import MIN_VOLUMES, find_niimath
from ...preprocessing.template import common_grid

_MM = {1: 1000.0, 3: 0.001}  # NIfTI's codes for metres and microns
_DIRECTIONS = ("i", "j", "k", "i-", "j-", "k-")
_MIN_SLICES, _MIN_THICKNESS, _MAX_WIDTH = 8, 40.0, 700.0
#: About a fifth of an adult's brain, in mm³.
_MIN_TISSUE = 250_000.0
_MAX_VOLUMES = 10_000
_PAST_DUMMIES = 8


@dataclass(frozen=True, eq=False)
class RawRunPlan:
    """A checked run. ``slice_times`` is None where there is nothing to correct."""

    name: str
    image: nib.Nifti1Image
    affine: FloatArray
    metadata: dict[str, Any]
    tr: float
    start_time: float
    slice_axis: int
    slice_times: FloatArray | None
    mem_gb: float


def _affine_in_mm(image: nib.Nifti1Image) -> FloatArray:
    scale = _MM.get(int(image.header["xyzt_units"]) % 8, 1.0)
    return np.diag([scale, scale, scale, 1.0]) @ image.affine


def why_not_registrable(bold_file: StrPath | nib.Nifti1Image) -> str | None:
    """Why a series can't be matched to a brain, as a clause with a full stop, or None.

    Only the header and one early volume are looked at.
    """
    image = open_series(bold_file)
    sizes = nib.affines.voxel_sizes(_affine_in_mm(image))
    widths = sizes * image.shape[:3]
    if (slices := min(image.shape[:3])) < _MIN_SLICES:
        return f"the image has only {slices} slice{'s' * (slices > 1)}."
    if widths.min() < _MIN_THICKNESS:
        return f"the image is only {widths.min():.3g} mm thick."
    if widths.max() > _MAX_WIDTH:
        return f"the header says that the image is {widths.max():,.0f} mm wide."
    try:
        volume = np.asarray(image.dataobj[..., min(_PAST_DUMMIES, image.shape[3] - 1)])
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise InputError(f"{stored_in(image)} is damaged ({quoted(error)}).") from None
    values = volume[np.isfinite(volume) & (volume != 0)]
    low, high = np.percentile(values, [2, 98]) if len(values) else (0, 0)
    if low == high or low < -0.2 * high:
        return "the image shows no anatomy, being flat or centred on zero."
    if (tissue := (values > 0.1 * high).sum() * sizes.prod()) < _MIN_TISSUE:
        return f"the image has signal in only {tissue / 1000:.0f} ml, a small part of a brain."
    return None


def plan_run(
    source: StrPath | nib.Nifti1Image, metadata: dict[str, Any] | None, options: PreprocessOptions
) -> RawRunPlan:
    """Check a run's header, timing and size."""
    image = open_series(source)
    path = stored_in(image)
    name = str(path or "The image")
    n_volumes = image.shape[3]
    before = n_volumes * int(np.prod(image.shape[:3]))
    after = n_volumes * int(np.prod(common_grid(options.output_voxel_size)[0]))
    if before > MAX_SERIES_VALUES or n_volumes > _MAX_VOLUMES:
        raise InputError(
            f"{name} is past the limit for preprocessing of {MAX_SERIES_VALUES:,} values or "
            f"{_MAX_VOLUMES:,} volumes. Split it, or use fMRIPrep."
        )
    if after > MAX_SERIES_VALUES:
        raise InputError(
            f"{name} would be past the limit of {MAX_SERIES_VALUES:,} values. "
            "Raise --output-voxel-size."
        )
    if reason := why_not_registrable(image):
        raise InputError(
            f"{name} cannot be registered to the template: {reason} "
            "Analyse it as it is (--preprocess none), or use fMRIPrep."
        )
    find_niimath()
    check_length(name, n_volumes, options.dummy_scans or 0)
    if not image.header["sform_code"] and not image.header["qform_code"]:
        note_on(name, " states no orientation. LAS is assumed: left and right may be swapped.")
    metadata = read_metadata(path) if metadata is None and path else dict(metadata or {})
    tr, start_time = run_timing(name, image, metadata)
    axis, times = 2, None
    if not options.ignore_slice_timing:
        axis, times = _slice_timing(name, image, metadata, tr)
    # Python and the template, beside the larger of niimath's two stages; then CompCor.
    padded = n_volumes * int(np.prod(np.add(image.shape[:3], 2)))
    memory = 0.6e9 + 4 * (padded + max(padded, after)) + 40 * n_volumes**2
    affine = _affine_in_mm(image)
    return RawRunPlan(name, image, affine, metadata, tr, start_time, axis, times, memory / 2**30)


def check_length(bold_file: StrPath, n_volumes: int, n_dummies: int) -> None:
    """Refuse a run of which too little is left."""
    if n_volumes - n_dummies < MIN_VOLUMES:
        dropped = f", of which {n_dummies} are dummy scans (--dummy-scans)" if n_dummies else ""
        raise InputError(
            f"{bold_file} has {n_volumes} volumes{dropped}. Preprocessing needs {MIN_VOLUMES}."
        )


def _slice_timing(
    path: StrPath, image: nib.Nifti1Image, metadata: dict[str, Any], tr: float
) -> tuple[int, FloatArray | None]:
    """The axis of the slices, and their times in the order in which they are stored."""

    def refusal(key: str, cause: str) -> InputError:
        return InputError(
            f"{key} in the sidecar of {path} {cause}. Correct it, or give --ignore-slice-timing."
        )

    corrected = sidecar_field(path, metadata, "SliceTimingCorrected")
    if corrected is not None and not isinstance(corrected, bool):
        raise refusal("SliceTimingCorrected", f"must be true or false, not {quoted(corrected)}")
    if corrected:
        return 2, None
    stated = sidecar_field(path, metadata, "SliceTiming")
    if stated is None:
        note_on(path, " has no SliceTiming in its sidecar, so slice timing is not corrected.")
        return 2, None
    if isinstance(stated, np.ndarray):
        stated = stated.tolist()
    if not isinstance(stated, list | tuple) or not all(
        isinstance(time, int | float) and not isinstance(time, bool) and abs(time) < 1e9
        for time in stated
    ):
        raise refusal("SliceTiming", f"must be a list of numbers, not {quoted(stated)}")
    direction = sidecar_field(path, metadata, "SliceEncodingDirection")
    if direction is None:
        in_header = image.header.get_dim_info()[2]
        direction = _DIRECTIONS[2 if in_header is None else in_header]
    if direction not in _DIRECTIONS:
        raise refusal(
            "SliceEncodingDirection",
            f"must be one of {listing(_DIRECTIONS)}, not {quoted(direction)}",
        )
    axis, times = _DIRECTIONS.index(direction[0]), np.array(stated, dtype=float)
    if len(times) != image.shape[axis]:
        raise refusal(
            "SliceTiming",
            f"has {len(times)} values for {image.shape[axis]} slices along axis {direction[0]}",
        )
    if times.min() < 0 or times.max() >= tr:
        raise refusal(
            "SliceTiming",
            f"runs from {times.min():g} to {times.max():g}, but must be in seconds (not "
            f"milliseconds or slice numbers), from 0 to below the TR of {tr:g}",
        )
    return axis, times[::-1] if direction.endswith("-") else times
