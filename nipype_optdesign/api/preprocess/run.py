"""Standard preprocessing of one raw run."""

import tempfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from isal import igzip
from threadpoolctl import threadpool_limits

from ...errors import InputError, collect_notes, note_on
from ...io.atomic import staged
from ...io.images import stored_in
from ...io.names import run_stem
from ...io.results.quality import Quality, cut_slices, write_quality
from ...io.spaces.volume import Mask, VolumeRecording, write_map
from ...io.tables import write_table
from ...io.text import StrPath, write_json
from ...model.arrays import BoolArray
from ...options.calls import public_call
from ...options.common import RunOptions
from ...options.preprocess import PreprocessOptions
from ...preprocessing.confounds import confounds, motion_parameters
from ...preprocessing.registration import register
from ...preprocessing.resampling import Resampler, series_header
from ...preprocessing.template import Floats, Grid, Volume, common_grid
from ...preprocessing.volumes import brain_mask, count_dummy_scans, typical_volume
from ...progress import Progress
from .checks import RawRunPlan, check_length, plan_run, why_not_registrable
from .result import NAMES, PreprocessedRun, file_patterns

__all__ = ["PreprocessedRun", "check_preprocessing", "preprocess_run", "why_not_registrable"]

#: What the raw sidecar says that still holds of the result.
_KEPT = ("TaskName", "EchoTime", "FlipAngle", "MagneticFieldStrength")


@public_call(PreprocessOptions)
def check_preprocessing(
    bold_file: StrPath | nib.Nifti1Image, metadata: dict[str, Any] | None = None, **options: Any
) -> float:
    """Quickly raise most errors that :func:`preprocess_run` would; return its memory in GB."""
    return plan_run(bold_file, metadata, PreprocessOptions.create(**options)).mem_gb


@public_call(PreprocessOptions)
def preprocess_run(
    bold_file: StrPath | nib.Nifti1Image,
    metadata: dict[str, Any] | None = None,
    *,
    output_dir: StrPath | None = None,
    report: bool = True,
    overwrite: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> PreprocessedRun:
    """Drop dummy scans, correct slice timing and motion, and resample to the common space.

    Parameters
    ----------
    bold_file
        A raw run, as a file or a nibabel image.
    metadata
        Stands in for the run's sidecars, such as ``{"RepetitionTime": 2, "SliceTiming": [...]}``.
    output_dir
        Where the files go. Without it the result is held in memory, and can be saved later.
    report
        Whether an HTML report is among the files.

    Returns
    -------
    PreprocessedRun
        With ``image()``, ``image("mask")``, ``confounds``, ``plot()`` and ``save()``.

    Examples
    --------
    >>> study = simulate_raw_study("raw", subjects=1, n_scans=20, voxel_size=8)
    >>> run = preprocess_run(study.bold_files[0], output_voxel_size=8, report=False)
    >>> run.image().shape[3] == len(run.confounds)
    True
    """
    settings = PreprocessOptions.create(**options)
    with collect_notes() as notes, ExitStack() as stack:
        plan = plan_run(bold_file, metadata, settings)
        stem = run_stem(stored_in(plan.image) or "run")
        stage: Any = stack.enter_context(
            tempfile.TemporaryDirectory()
            if output_dir is None
            else staged(output_dir, overwrite, file_patterns(stem))
        )
        files = {key: Path(stage, f"{stem}_{name}") for key, name in NAMES.items()}
        # One thread, so that sums come out the same on any machine size.
        with tempfile.TemporaryDirectory(dir=stage) as scratch, threadpool_limits(1):
            quality = _preprocess(
                plan.name, plan, settings, Path(scratch), files, progress or (lambda *_: None)
            )
        for cause, doubt in quality.doubts().items():
            # A run that is turned round has other words than one that is poorly registered.
            note_on(
                plan.name, f": {doubt}", kind=f"doubtful {cause}, turned: {quality.misoriented}"
            )
        quality = replace(quality, notes=notes)
        write_quality(files["qc_file"], quality)
        if report:
            from ...reports.preprocess import run_report  # matplotlib takes a second to load

            run_report(files["qc_file"], stem).write(files["report_file"])
        paths: dict[str, Any] = dict.fromkeys(NAMES)
        made, held = {key: path for key, path in files.items() if path.exists()}, {}
        if output_dir is None:
            held = {key: path.read_bytes() for key, path in made.items()}
        else:
            paths |= {key: Path(output_dir, path.name).absolute() for key, path in made.items()}
    return PreprocessedRun(
        **paths, start_time=quality.start_time, stem=stem, quality=quality, held=held
    )


def _preprocess(
    path: StrPath,
    plan: RawRunPlan,
    settings: PreprocessOptions,
    scratch: Path,
    files: dict[str, Path],
    progress: Progress,
) -> Quality:
    progress("Preprocessing", 0.0)
    series, n_dummies = _steady_volumes(path, plan, settings.dummy_scans)
    n_volumes, index = len(series), typical_volume(series)
    order = [axis for axis in range(3) if axis != plan.slice_axis] + [plan.slice_axis]
    series = series.transpose(0, *np.add(order, 1))
    reference = Volume(series[index].copy(), plan.affine[:, [*order, 3]])
    resampler = Resampler(scratch, series, reference.affine, plan.tr)
    del series
    try:
        moves = resampler.estimate_motion(index)
    except InputError as error:
        raise InputError(f"{path} cannot be preprocessed: {error}.") from None
    progress("Preprocessing", 0.3)
    fit = register(reference)
    progress("Preprocessing", 0.4)

    grid, times = common_grid(settings.output_voxel_size), plan.slice_times
    middle = 0.0 if times is None else float(times.min() + times.max()) / 2
    resampler.resample(grid, fit.to_scanner, times, middle)
    progress("Preprocessing", 0.85)
    seen, total = np.ones(grid[0], dtype=bool, order="F"), np.zeros(grid[0], order="F")
    for volume in resampler.volumes():
        seen &= volume != 0
        total += volume
    mask, coverage = brain_mask(total * seen, grid)
    if not mask.any():
        raise InputError(
            f"{path} cannot be preprocessed: no part of the brain is in view in all its volumes. "
            "Check that it is a magnitude image of a head, with a true orientation in its header."
        )
    inside = _write_bold(
        files["bold_file"],
        resampler,
        grid,
        n_volumes,
        plan.tr,
        seen,
        mask,
        settings.preprocess_fwhm,
    )
    write_map(files["mask_file"], Mask(mask, grid[1]))

    motion = motion_parameters(moves, fit.brain_centre)
    columns, about_columns = confounds(inside, mask, grid, motion, plan.tr)
    write_table(files["confounds_file"], columns)
    write_json(files["confounds_sidecar"], about_columns)
    start_time = round(plan.start_time + n_dummies * plan.tr + middle, 9)
    corrected = times is not None or plan.metadata.get("SliceTimingCorrected") is True
    sidecar = {
        **{key: plan.metadata[key] for key in _KEPT if key in plan.metadata},
        "RepetitionTime": plan.tr,
        "StartTime": start_time,
        "SliceTimingCorrected": corrected,
        "SkullStripped": False,
        "Preprocessed": True,
        "DummyScansDropped": n_dummies,
        "SmoothingFWHM": settings.preprocess_fwhm,
    }
    write_json(files["bold_sidecar"], sidecar)
    progress("Preprocessing", 1.0)
    return Quality(
        tr=plan.tr,
        start_time=start_time,
        dummy_scans=n_dummies,
        reference_volume=n_dummies + index,
        slice_timing_corrected=times is not None,
        voxel_size=settings.output_voxel_size,
        smoothing_fwhm=settings.preprocess_fwhm,
        template_to_scanner=fit.to_scanner,
        template_correlation=fit.correlation,
        misoriented=fit.misoriented,
        coverage=coverage,
        motion=motion,
        framewise_displacement=columns["framewise_displacement"][1:],
        std_dvars=columns["std_dvars"][1:],
        slices=cut_slices(reference, fit.to_scanner, Volume(mask.astype(np.float32), grid[1])),
    )


def _steady_volumes(path: StrPath, plan: RawRunPlan, asked: int | None) -> tuple[Floats, int]:
    """The finite series, time first, without its dummy scans; and how many those were."""
    shape = plan.image.shape
    recording = VolumeRecording(plan.image)
    series, _ = recording.read(recording.frame, RunOptions())
    broken = np.zeros(series.shape[1], dtype=bool)
    for index in range(asked or 0, len(series)):
        finite = np.isfinite(series[index])
        values = series[index, finite]
        if not len(values) or values.max() <= max(values.min(), 0):
            raise InputError(
                f"{path}: volume {index} (counting from 0) is blank. "
                "Convert the run again, or cut it short."
            )
        broken |= ~finite
    if broken.any():
        series[:, broken] = 0
        note_on(
            path,
            f": {broken.sum():,} voxels hold NaN or infinity, and were set to 0 throughout.",
            kind="not finite",
        )
    found = count_dummy_scans(series)
    n_dummies = found if asked is None else asked
    if found > n_dummies:
        note_on(
            path,
            f": the first {found} volumes are too bright, but --dummy-scans is {asked}.",
            kind="bright volumes",
        )
    check_length(path, len(series), n_dummies)
    return series[n_dummies:].reshape(-1, *shape[:3]), n_dummies


def _write_bold(
    path: Path,
    resampler: Resampler,
    grid: Grid,
    n_volumes: int,
    tr: float,
    seen: BoolArray,
    mask: BoolArray,
    fwhm: float,
) -> Floats:
    """Write the series a volume at a time; return it unsmoothed, as scans by the mask's voxels."""
    header = series_header(grid, n_volumes, tr)
    header.set_sform(grid[1], code="mni")
    header.set_qform(grid[1], code="mni")
    inside = np.empty((n_volumes, mask.sum()), dtype=np.float32)
    # Dividing by the smoothed field of view keeps its edge as bright as it was.
    weight = Volume(seen.astype(np.float32), grid[1]).blurred(fwhm).data
    with igzip.IGzipFile(path, "wb", compresslevel=1, mtime=0) as file:
        file.write(header.binaryblock + bytes(4))
        for row, volume in zip(inside, resampler.volumes(), strict=True):
            row[:] = volume[mask]
            volume[~seen] = 0
            if fwhm:
                np.divide(Volume(volume, grid[1]).blurred(fwhm).data, weight, volume, where=seen)
            file.write(volume.tobytes(order="F"))
    return inside
