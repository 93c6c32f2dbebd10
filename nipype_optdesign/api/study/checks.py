"""Checking a study's runs against a request, before any long work."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ...errors import InputError, collect_notes, note
from ...io.bids.discovery import StudyRun
from ...io.bids.sidecars import read_metadata, run_timing
from ...io.matrix_inputs import read_hrf_table
from ...io.runs import inspect_run
from ...io.spaces.volume import VolumeRecording, read_mask
from ...matrix.effects import hypotheses
from ...model.contrasts import difference_expression
from ...model.drift import parse_drift
from ...model.events import check_conditions
from ...model.space import Space, check_one_frame
from ...model.splines import SplineBasis
from ...options.app import AnalysisOptions
from ...options.common import EventsOptions, RunOptions
from ...options.preprocess import PREPROCESS_SPACE
from ..first_level.fitting import effect_names
from ..preprocess.run import check_preprocessing, why_not_registrable

#: The common grid's brain, in cubic mm.
_BRAIN_VOLUME = 2_000_000


@dataclass(frozen=True, kw_only=True, eq=False)
class CheckedRun(StudyRun):
    """A run that can be analysed. ``raw`` now says whether it will be preprocessed."""

    conditions: tuple[str, ...]
    #: The names that contrasts may use.
    effects: tuple[str, ...]
    shape: tuple[int, ...]
    frame: Space
    n_voxels: int
    preprocess_gb: float
    notes: tuple[str, ...]


def check_options(options: AnalysisOptions) -> None:
    """Refuse now what a model would refuse only when it starts."""
    parse_drift(options.first_level.drift_model)
    if options.first_level.hrf_table:
        read_hrf_table(options.first_level.hrf_table)
    if options.image.mask:
        read_mask(options.image.mask)
    if options.comparison:
        SplineBasis(options.summary.hrf_window, options.summary.knot_spacing)


def check_run(run: StudyRun, options: AnalysisOptions) -> CheckedRun:
    """Read all of a run but its voxels."""
    if isinstance(run, CheckedRun):
        return run
    if run.events_file is None:
        raise InputError(f"{run.bold_file} has no events.tsv, beside it or in a folder above.")
    given, own_workflow = options.first_level, options.image.preprocess_workflow
    with collect_notes() as notes:
        recording = VolumeRecording(run.bold_file)
        image = recording.image
        metadata = run.metadata or read_metadata(run.bold_file)
        start = run.start_time if given.start_time is None else given.start_time
        tr, start = run_timing(run.bold_file, image, metadata, given.tr or run.tr, start)
        metadata = {**metadata, "RepetitionTime": tr, "StartTime": start}
        raw = bool(own_workflow) or (run.raw and options.image.preprocess == "auto")
        if raw and not own_workflow and (reason := why_not_registrable(run.bold_file)):
            raw = False
            note(f"Some images are analysed as they are, without preprocessing: {reason}")
        # Preprocessing will bring the confounds.
        reading = {**given.to_dict(EventsOptions if raw else RunOptions), "tr": tr}
        timed = RunOptions(**{**reading, "start_time": start})
        confounds = None if raw else run.confounds_file
        info = inspect_run(recording, run.events_file, None, confounds, timed)
        mask_file = options.image.mask or run.mask_file
        n_voxels, memory = math.prod(image.shape[:3]), 0.0
        if mask_file:
            n_voxels = read_mask(mask_file, None if raw else recording.frame).n_voxels
        if raw and not own_workflow:
            memory = check_preprocessing(run.bold_file, metadata, **options.preprocess.to_dict())
            n_voxels = int(_BRAIN_VOLUME / options.preprocess.output_voxel_size**3)
        effects = tuple(effect_names(info.events, given))
    space = PREPROCESS_SPACE if memory else run.space
    checked = replace(
        run, tr=tr, start_time=start, metadata=metadata, raw=raw, mask_file=mask_file, space=space
    )
    return CheckedRun(
        **vars(checked),
        conditions=info.events.conditions,
        effects=effects,
        shape=image.shape,
        frame=recording.frame,
        n_voxels=n_voxels,
        preprocess_gb=memory,
        notes=tuple(notes),
    )


def check_grids(runs: Sequence[CheckedRun]) -> None:
    """Refuse runs whose voxels will not be the same places."""
    as_given = [run for run in runs if not run.raw]
    if 0 < len(as_given) < len(runs):
        raise InputError(
            f"{as_given[0].bold_file} is used as it is, while other runs would be preprocessed "
            "onto another grid. Leave it out, or give --preprocess none."
        )
    if as_given:
        check_one_frame((run.bold_file, run.frame) for run in runs)


def t_contrasts(runs: Sequence[CheckedRun], options: AnalysisOptions) -> dict[str, str]:
    """Each t contrast's expression by its name, the compared conditions' difference first.

    Raises if these runs lack a condition that the request names.
    """
    effects = sorted({name for run in runs for name in run.effects})
    expressions = list(options.first_level.contrast)
    if options.comparison:
        conditions = tuple(sorted({name for run in runs for name in run.conditions}))
        check_conditions(options.comparison.compare, conditions, "the events")
        expressions.insert(0, difference_expression(*options.comparison.compare, effects))
    found, missing = hypotheses(effects, expressions, options.first_level.f_contrast)
    for cause in missing.values():
        raise InputError(cause)
    return {item.name: item.expression for item in found if expressions and item.kind == "t"}
