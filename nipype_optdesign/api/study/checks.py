"""Checking a study's runs against a request, before any long work."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...errors import InputError, collect_notes, note, quoted
from ...io.bids.discovery import StudyRun
from ...io.bids.sidecars import read_metadata
from ...io.matrix_inputs import read_hrf_table
from ...io.runs import inspect_run
from ...io.spaces import is_volume, open_recording
from ...io.spaces.formats.labels import read_label_map
from ...io.spaces.volume import read_mask
from ...io.text import check_file
from ...matrix.effects import hypotheses
from ...model.contrasts import difference_expression
from ...model.drift import parse_drift
from ...model.events import check_conditions
from ...model.space import Space, check_one_frame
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
    n_scans: int
    frame: Space
    #: How many locations will be read.
    size: int
    preprocess_gb: float
    notes: tuple[str, ...]


def series_key(run: StudyRun) -> str:
    """Changes with a run's series or its sidecars."""
    stats = [(path, path.stat()) for path in map(check_file, run.bold_files)]
    return digest([(str(path), s.st_size, s.st_mtime_ns) for path, s in stats], run.metadata)


def tables_key(run: StudyRun, options: AnalysisOptions) -> str:
    """Changes with any other file that a model of the run reads."""
    given = {"bold_file": run.bold_file, "confounds_file": run.confounds_file}
    given["atlas"] = options.first_level.atlas
    beside = companions({name: [path] for name, path in given.items()})
    return digest(run.events_file, run.mask_file, run.confounds_file, beside)


def check_options(options: AnalysisOptions) -> None:
    """Refuse now what a model would refuse only when it starts."""
    parse_drift(options.first_level.drift_model)
    if options.first_level.hrf_table:
        read_hrf_table(options.first_level.hrf_table)
    if options.first_level.atlas:
        read_label_map(options.first_level.atlas, "The atlas")
    for path in (options.image.mask, *options.first_level.surface):
        if path:
            check_file(path)
    if options.comparison:
        SplineBasis(options.summary.hrf_window, options.summary.knot_spacing)


def check_run(run: StudyRun, options: AnalysisOptions) -> CheckedRun:
    """Read all of a run but its series."""
    if isinstance(run, CheckedRun):
        return run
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
        effects = tuple(effect_names(info.events, given))
    checked = replace(
        run, tr=tr, start_time=start, metadata=metadata, raw=raw, mask_file=mask_file, space=space
    )
    return CheckedRun(
        **vars(checked),
        effects=effects,
        n_scans=recording.n_scans,
        frame=recording.frame,
        size=size,
        preprocess_gb=memory,
        notes=tuple(notes),
    )


def _registrable(run: StudyRun) -> bool:
    from ..preprocess.checks import why_not_registrable  # most studies are preprocessed already

    if reason := why_not_registrable(run.bold_file):
        note(f"Some images are analysed as they are, without preprocessing: {reason}")
    return not reason


def check_frames(runs: Sequence[CheckedRun]) -> None:
    """Refuse runs whose locations will not be the same places."""
    as_given = [run for run in runs if not run.raw]
    if 0 < len(as_given) < len(runs):
        raise InputError(
            f"{as_given[0].bold_file} is used as it is, while other runs would be preprocessed "
            "onto another grid. Leave it out, or give --preprocess none."
        )
    if as_given:
        check_one_frame((run.bold_file, run.frame) for run in runs)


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
    check_frames(runs)


def t_contrasts(runs: Sequence[CheckedRun], options: AnalysisOptions) -> dict[str, str]:
    """Each t contrast's expression by its name, that of ``--compare`` first.

    Raises if these runs lack a condition that the request names.
    """
    effects = tuple(sorted({name for run in runs for name in run.effects}))
    expressions = list(options.first_level.contrast)
    if options.comparison and len(compare := options.comparison.compare) == 2:
        check_conditions(compare, effects, "the events")
        expressions.insert(0, difference_expression(compare[0], compare[1], effects))
    elif options.comparison:
        expressions.insert(0, options.comparison.compare[0])
    found, missing = hypotheses(effects, expressions, options.first_level.f_contrast)
    for cause in missing.values():
        raise InputError(cause)
    return {item.name: item.expression for item in found if expressions and item.kind == "t"}
