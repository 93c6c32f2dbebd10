"""One subject's first level: each run fitted once, and the runs joined as fixed effects."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from threadpoolctl import threadpool_limits

from ...errors import InputError, check_once, collect_notes, quoted
from ...glm.contrasts import Asked
from ...glm.fit import RunRecord
from ...glm.joining import Sources
from ...io.atomic import check_output
from ...io.results.first_level import OUTPUTS, read_sources
from ...io.runs import load_run
from ...io.text import StrPath, as_list
from ...matrix.effects import with_modulators
from ...model import Events
from ...options.calls import public_call
from ...options.matrix import CombineOptions, FirstLevelOptions, ThresholdOptions
from ...progress import Progress
from ..inputs import check_distinct, check_inputs_survive, open_runs
from ..matrix.run import check_missing, model_for
from .records import joined_maps, note_noise_model, record_model, subject_result
from .result import FirstLevelResult

__all__ = [
    "FirstLevelResult",
    "combine_runs",
    "effect_names",
    "first_level",
    "first_level_memory_gb",
]


def effect_names(events: Events, options: FirstLevelOptions, source: str = "") -> tuple[str, ...]:
    """The names that a contrast may use in this run: its conditions and their modulators."""
    return with_modulators(events, options.modulators, source).conditions


def first_level_memory_gb(n_voxels: int, n_scans: int) -> float:
    """The peak memory of a process that fits a run with this many voxels in its mask."""
    # Loading holds the float32 series, and a second copy if scans or voxels are dropped.
    return 0.35 + (9 * n_scans + 400) * n_voxels / 2**30


def _check_folder(output_dir: StrPath | None, overwrite: bool, inputs: list[Any]) -> None:
    if output_dir is not None:
        check_output(output_dir, overwrite, OUTPUTS)
        check_inputs_survive(output_dir, OUTPUTS, inputs)


@public_call(FirstLevelOptions)
def first_level(
    bold_files: Any,
    events_files: Any = None,
    mask_file: Any = None,
    confounds_files: Any = None,
    *,
    output_dir: StrPath | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> FirstLevelResult:
    """Fit a subject's runs as fixed effects, learning the HRF in each location.

    Parameters
    ----------
    bold_files
        A run, or a list of runs on one grid: files or nibabel images.
    events_files, confounds_files
        Files or DataFrames, one for each run. One table of events may serve all, and a SNIRF
        file needs none.
    mask_file
        The locations to fit, as a file or an image. Default: all that are not dark.
    output_dir, overwrite
        Where to save the result, if anywhere; whether to replace an earlier one.
    progress
        Called with a stage's name and the share of it that is done.

    Returns
    -------
    FirstLevelResult
        The detection map says where there is an effect, and the effect map how large it is.

    Examples
    --------
    >>> study = simulate_study("study", subjects=1, shape=(5, 6, 4), noise_sd=30)
    >>> first = first_level(study.bold_files, study.events_files, contrast="A - B")
    >>> list(first.maps["A - B"])
    ['effect', 'variance', 't', 'z', 'detection', 'delay', 'thresholded']
    >>> first.image("z", "A - B").shape
    (5, 6, 4)
    """
    settings = FirstLevelOptions.create(**options)
    check_distinct(as_list(bold_files))
    given = [*as_list(bold_files), *as_list(events_files), *as_list(confounds_files)]
    _check_folder(output_dir, overwrite, [*given, mask_file, settings.hrf_table])
    tell = progress or (lambda stage, share: None)
    with collect_notes() as notes, threadpool_limits(1):
        infos = open_runs(bold_files, events_files, mask_file, confounds_files, settings)
        models = [
            model_for(info.events, info.frame_times, info.confounds, settings, info.events_name)
            for info in infos
        ]
        if not settings.partial and not any(model.hypotheses for model in models):
            check_missing([model.missing for model in models], [i.events_name for i in infos])
        records: list[RunRecord] = []
        for info, model in zip(infos, models, strict=True):
            tell("Fitting runs", len(records) / len(infos))
            records.append(record_model(model, load_run(info), settings))
            check_once([run.name for run in records], [run.fingerprint for run in records])
        note_noise_model(records, settings)
        result = subject_result(records, settings, notes)
        if output_dir is not None:
            result = result.save(output_dir, overwrite)
    tell("Fitting runs", 1.0)
    return result


@public_call(CombineOptions)
def combine_runs(
    summary_files: StrPath | FirstLevelResult | Sequence[StrPath | FirstLevelResult],
    *,
    output_dir: StrPath | None = None,
    overwrite: bool = False,
    report: bool = True,
    **options: Any,
) -> FirstLevelResult:
    """Combine results of `first_level`, as if their runs had been fitted in one call.

    A result holds its runs' fits, so this also gives new contrasts without fitting again.

    Parameters
    ----------
    summary_files
        The results, or the summary.json of each.
    output_dir, overwrite
        Where to save the result, if anywhere; whether to replace an earlier one.
    report
        Write report.html when saving.

    Returns
    -------
    FirstLevelResult
        Thresholded as the first result was, unless that is asked for anew.

    Examples
    --------
    >>> study = simulate_study("study", subjects=1, runs=2, shape=(5, 6, 4))
    >>> runs = [first_level(*run) for run in zip(study.bold_files, study.events_files)]
    >>> combine_runs(runs, threshold="bonferroni").image("detection", "A").shape
    (5, 6, 4)
    """
    sources = as_list(summary_files)
    if not sources:
        raise InputError("Give at least one first-level result, or its summary.json.")
    given = CombineOptions.create(**options)
    check_distinct(sources)
    _check_folder(output_dir, overwrite, sources)
    opened = list(map(_opened, sources))
    total = sum((own for own, _, _ in opened), Sources())
    if given.contrast or given.f_contrast:
        if total.earlier:
            raise InputError(
                f"The result of {total.earlier[0].source} is from a release that kept only its "
                "own contrasts. Fit it again, or leave out --contrast and --f-contrast."
            )
        total = replace(total, asked=(Asked(given.contrast, given.f_contrast),))
    asked = {key: options[key] for key in ("threshold", "threshold_alpha") if options.get(key)}
    settings = ThresholdOptions.create(**asked if "threshold" in asked else opened[0][2] | asked)
    with collect_notes() as notes:
        maps = joined_maps(total, settings, report=report)
        earlier = [text for _, own, _ in opened for text in own]
        result = maps.result([*dict.fromkeys(earlier + notes)])
        return result if output_dir is None else result.save(output_dir, overwrite)


def _opened(source: Any) -> tuple[Sources, list[str], dict[str, Any]]:
    if isinstance(source, FirstLevelResult):
        subject = source._subject
        return subject.sources, list(source.notes), subject.thresholding.to_dict(ThresholdOptions)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"Give results of first_level or their summary.json, not {quoted(source)}."
        )
    return read_sources(source)
