"""Checking a study's runs against a request, before any long work."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...errors import InputError, collect_notes, muted, note, quoted
from ...io.bids.discovery import StudyRun
from ...io.bids.sidecars import read_metadata
from ...io.matrix_inputs import read_hrf_table
from ...io.names import check_label
from ...io.runs import inspect_run
from ...io.spaces import is_volume, open_recording
from ...io.spaces.alignment import reference_run
from ...io.spaces.formats.labels import read_label_map
from ...io.spaces.templates import check_template
from ...io.spaces.volume import read_mask
from ...io.text import check_file
from ...model.drift import parse_drift
from ...model.run import RunQuality
from ...model.space import Space
from ...model.splines import SplineBasis
from ...options.app import AnalysisOptions
from ...options.common import EventsOptions, RunOptions
from ...options.preprocess import PREPROCESS_SPACE
from ..companions import companions, digest
from ..first_level.fitting import effect_names

#: The common grid's brain, in cubic mm.
_BRAIN_VOLUME = 2_000_000


@dataclass(frozen=True, kw_only=True, eq=False)
class CheckedRun(StudyRun):
    """A run that can be analysed. ``raw`` now says whether it will be preprocessed."""

    #: The names that contrasts may use: conditions and their modulators.
    effects: tuple[str, ...]
    #: Those of the notes that are about its modulators, and so say why one is absent.
    effect_notes: tuple[str, ...]
    n_scans: int
    frame: Space
    #: How many locations will be read.
    size: int
    preprocess_gb: float
    quality: RunQuality
    notes: tuple[str, ...]
    #: Of `file_keys`.
    keys: tuple[str, str]
    #: The run onto whose grid or montage it is brought, if its own differs.
    locations_of: Path | None = None


def file_keys(run: StudyRun, options: AnalysisOptions) -> tuple[str, str]:
    """One changes with a run's series, and one with any other file that is read with it."""
    stats = [(path, path.stat()) for path in map(check_file, run.bold_files)]
    given = {"bold_file": run.bold_file, "confounds_file": run.confounds_file}
    given["atlas"] = options.first_level.atlas
    beside = companions({name: [path] for name, path in given.items()})
    tables = run.events_file, options.image.mask or run.mask_file, run.confounds_file
    series = [(str(path), stat.st_size, stat.st_mtime_ns) for path, stat in stats]
    return digest(series, run.metadata), digest(tables, beside)


def check_options(options: AnalysisOptions) -> None:
    """Refuse now what a model would refuse only when it starts."""
    parse_drift(options.first_level.drift_model)
    if options.first_level.hrf_table:
        read_hrf_table(options.first_level.hrf_table)
    if options.first_level.atlas:
        read_label_map(options.first_level.atlas, "The atlas", options.first_level.atlas_map)
    asked = options.comparison.to_dict() if options.comparison else {}
    asked.pop("participants", None)  # which may be a folder
    for path in (options.image.mask, *options.first_level.surface, *asked.values()):
        if isinstance(path, Path):
            check_file(path)
    if options.naming.analysis_label is not None:
        check_label(options.naming.analysis_label, "--analysis-label")
    SplineBasis(options.summary.hrf_window, options.summary.knot_spacing)


def check_or_refuse(run: StudyRun, options: AnalysisOptions) -> CheckedRun | InputError:
    """`check_run`, whose notes stay with the run, and whose error is returned."""
    try:
        with muted():
            return check_run(run, options)
    except InputError as error:
        return error


def check_run(run: StudyRun, options: AnalysisOptions) -> CheckedRun:
    """Read all of a run but its series."""
    keys = file_keys(run, options)
    given, own_workflow = options.first_level, options.image.preprocess_workflow
    volume = is_volume(run.bold_file)
    if run.events_file is None and run.datatype == "func":
        raise InputError(f"{run.bold_file} has no events.tsv, beside it or in a folder above.")
    with collect_notes() as notes:
        raw = bool(own_workflow) or (volume and run.raw and options.image.preprocess == "auto")
        raw = raw and (bool(own_workflow) or _registrable(run))
        # Preprocessing will bring the confounds, and the grid that an atlas or a mask must fit.
        reading = RunOptions(**given.to_dict(EventsOptions if raw else RunOptions))
        start = run.start_time if given.start_time is None else given.start_time
        reading = replace(reading, tr=given.tr or run.tr, start_time=start, surface=given.surface)
        recording = open_recording(run.bold_file, "The run", reading)
        metadata = run.metadata or read_metadata(run.bold_file)
        tr, start = recording.timing(reading, metadata)
        metadata = {**metadata, "RepetitionTime": tr, "StartTime": start}
        mask_file = options.image.mask or run.mask_file
        mask, confounds = (None, None) if raw else (mask_file, run.confounds_file)
        timed = replace(reading, tr=tr, start_time=start)
        info = inspect_run(recording, run.events_file, mask, confounds, timed)
        size, memory, space = recording.n_read(info.mask), 0.0, run.space
        if raw and not own_workflow:
            from ..preprocess.run import check_preprocessing

            memory = check_preprocessing(run.bold_file, metadata, **options.preprocess.to_dict())
            size = int(_BRAIN_VOLUME / options.preprocess.output_voxel_size**3)
            space = PREPROCESS_SPACE
            if mask_file:
                read_mask(mask_file)
            for image in filter(None, (mask_file, given.atlas)):
                check_template(image, run.bold_file, space)
        with collect_notes() as effect_notes:
            effects = tuple(effect_names(info.events, given, recording.name))
    checked = replace(
        run, tr=tr, start_time=start, metadata=metadata, raw=raw, mask_file=mask_file, space=space
    )
    return CheckedRun(
        **vars(checked),
        effects=effects,
        effect_notes=tuple(effect_notes),
        n_scans=recording.n_scans,
        frame=recording.frame,
        size=size,
        preprocess_gb=memory,
        quality=RunQuality.of(info.events, info.confounds),
        notes=tuple(notes),
        keys=keys,
    )


def _registrable(run: StudyRun) -> bool:
    from ..preprocess.checks import why_not_registrable  # most studies are preprocessed already

    if reason := why_not_registrable(run.bold_file):
        note(f"Some images are analysed as they are, without preprocessing: {reason}")
    return not reason


def aligned(runs: Sequence[CheckedRun]) -> list[CheckedRun]:
    """The runs, with those on another grid or montage to be brought to the commonest one."""
    as_given = [run for run in runs if not run.raw]
    if not as_given:
        return list(runs)
    if len(as_given) < len(runs):
        raise InputError(
            f"{as_given[0].bold_file} is used as it is, while other runs would be preprocessed "
            "onto another grid. Leave it out, or give --preprocess none."
        )
    best = runs[reference_run([(run.bold_file, run.frame) for run in runs])]
    moved: dict[str, Any] = {"frame": best.frame, "size": best.size, "locations_of": best.bold_file}
    return [run if run.frame.same_frame(best.frame) else replace(run, **moved) for run in runs]


def check_common_space(runs: Sequence[CheckedRun]) -> None:
    """Refuse to compare subjects, each of whom is in a space of their own."""
    own = [run for run in runs if run.own_space and not run.raw]
    if own and len({run.subject for run in runs}) > 1:
        if own[0].space:
            raise InputError(
                f"{own[0].bold_file} is in its subject's own space, {quoted(own[0].space)}, in "
                "which subjects do not line up. Choose a template with --space, or drop "
                "that and give --ignore-derivatives to preprocess the raw images."
            )
        note(
            "The images have no space- label, which from fMRIPrep means each subject's own space. "
            "The group's result holds only if they line up."
        )
