"""Fit a run once; ask for contrasts afterwards."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from threadpoolctl import threadpool_limits

from ...errors import InputError, collect_notes, note, note_on, quoted
from ...glm.contrasts import Asked, Question
from ...glm.fit import RunRecord, fit_run
from ...glm.joining import Sources, join, note_coverage
from ...matrix.run_design import RunDesign
from ...matrix.run_model import RunModel
from ...model.run import Run
from ...options.matrix import FirstLevelOptions, ThresholdOptions
from ...reports.matrix.fit_text import fit_methods, shared_methods, shared_summary
from ...reports.matrix.text import design_methods, summarise
from ..matrix.run import model_for, naming, note_error_rate
from .result import FirstLevelResult, SubjectMaps


def record_model(model: RunModel, run: Run, options: FirstLevelOptions) -> RunRecord:
    """As `record_run`, for a model that is already checked."""
    with collect_notes() as notes, threadpool_limits(1), naming(run.name):
        fit = fit_run(model, run, options)
    if isinstance(design := fit.matrix, RunDesign):
        summary, methods = summarise(design), design_methods(design, options)
    else:
        summary, methods = shared_summary(fit), shared_methods(fit, options)
    methods = f"{methods} {fit_methods(options, run)}"
    return RunRecord(
        run.name, run.space, run.percent, run.fingerprint, tuple(notes), methods, summary, fit
    )


def record_run(run: Run, options: FirstLevelOptions, notes: Sequence[str] = ()) -> RunRecord:
    """Fit a run. The record keeps ``notes``, such as those from reading it, with its own."""
    with collect_notes() as own, threadpool_limits(1):
        model = model_for(run.events, run.frame_times, run.confounds, options, run.name)
        record = record_model(model, run, options)
        note_noise_model([record], options)
    return replace(record, notes=tuple(dict.fromkeys([*notes, *own])))


def note_noise_model(records: Sequence[RunRecord], options: FirstLevelOptions) -> None:
    if options.noise_model.startswith("ar"):
        if not options.ar_correction:
            designs = [record.fit.matrix for record in records]
            note_error_rate(designs, options.nominal_ar, "give --noise-model auto")
    elif options.ar_correction:
        note(
            "--ar-correction adds nothing here: it corrects ar1 to ar4, while auto has the "
            "correction built in and ols estimates no autocorrelation."
        )


def asked_by(options: FirstLevelOptions) -> Asked:
    return Asked((*options.further_contrast, *options.contrast), options.f_contrast)


def joined_maps(
    sources: Sources, thresholding: ThresholdOptions, partial: bool = False, **details: Any
) -> SubjectMaps:
    """A contrast that no run has costs only itself, unless there is no other."""
    with threadpool_limits(1):
        total = join(sources)
    if total.missing and not total.estimates and not partial:
        raise InputError(f"{total.source}: {next(iter(total.missing.values()))}")
    for expression, reason in total.missing.items():
        note_on(total.source, f": there is no map of {quoted(expression)}. {reason}")
    note_coverage(total, sources)
    return SubjectMaps(total, sources, thresholding, **details)


def subject_result(
    records: Sequence[RunRecord],
    options: FirstLevelOptions,
    notes: Sequence[str] = (),
    *,
    combinable: bool = True,
    contrasts: Sequence[Question] = (),
) -> FirstLevelResult:
    """One subject's maps of the contrasts in ``options``, each from the runs that have it.

    Unless it is ``combinable`` the result is saved without the records, which are then kept
    elsewhere. ``contrasts`` are those of ``options``, if they have been read already.
    """
    asked = Asked(known=tuple(contrasts)) if contrasts else asked_by(options)
    with collect_notes() as own:
        maps = joined_maps(
            Sources(tuple(records), (asked,)),
            options,
            options.partial,
            options=options.to_dict(),
            report=options.report,
            combinable=combinable,
        )
    earlier = [text for record in records for text in record.notes]
    return maps.result([*dict.fromkeys([*notes, *earlier, *own])])
