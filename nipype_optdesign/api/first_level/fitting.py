"""One subject's first level: each run with its optimal matrix, joined as fixed effects."""

import hashlib
import os
import warnings
from collections.abc import Sequence
from functools import reduce
from typing import Any

from threadpoolctl import threadpool_limits

from ...errors import InputError, InputNote, collect_notes, note, quoted
from ...glm.estimates import Fitted, combine, note_coverage
from ...io.atomic import check_output
from ...io.results.first_level import OUTPUTS, read_fitted
from ...io.runs import load_run
from ...io.text import StrPath, as_list
from ...matrix.effects import with_modulators
from ...model import Events
from ...model.run import Run
from ...options.calls import public_call
from ...options.matrix import FirstLevelOptions, ThresholdOptions
from ...progress import Progress
from ...reports.matrix.text import design_methods, fit_methods, summarise
from ..inputs import check_distinct, check_inputs_survive, open_runs
from ..matrix.run import check_missing, model_for, note_error_rate
from .effects import fit_named
from .result import FirstLevelResult, Subject

__all__ = [
    "FirstLevelResult",
    "combine_runs",
    "effect_names",
    "first_level",
    "first_level_memory_gb",
]


def effect_names(events: Events, options: FirstLevelOptions) -> tuple[str, ...]:
    """The names that a contrast may use in this run: its conditions and their modulators."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputNote)  # the fit will give them
        return with_modulators(events, options.modulators).conditions


def first_level_memory_gb(n_voxels: int, n_scans: int) -> float:
    """The peak memory of a process that fits a run with this many voxels in its mask."""
    # Loading holds the float32 series, and a second copy if scans or voxels are dropped.
    return 0.35 + (9 * n_scans + 400) * n_voxels / 2**30


def _check_folder(output_dir: StrPath | None, overwrite: bool, inputs: list[Any]) -> None:
    if output_dir is not None:
        check_output(output_dir, overwrite, OUTPUTS)
        check_inputs_survive(output_dir, OUTPUTS, inputs)


def _check_new(run: Run, seen: dict[bytes, str]) -> None:
    """Refuse a copy of an earlier run under another name, and add this one to ``seen``."""
    sample = run.data[:, :: run.data.shape[1] // 256 + 1]
    key = hashlib.sha256(sample.tobytes()).digest()
    if key in seen:
        raise InputError(
            f"{seen[key]} and {run.name} hold the same data, which would count its evidence "
            "twice. Give one of them."
        )
    seen[key] = run.name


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
    """Fit each of a subject's runs with its optimal matrix, and combine them as fixed effects.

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
        names = [info.events_name for info in infos]
        check_missing([model.missing for model in models], names, partial=settings.partial)
        spaces, designs = [], []
        seen: dict[bytes, str] = {}

        def fit(index: int) -> Fitted:
            tell("Fitting runs", index / len(infos))
            run = load_run(infos[index])
            _check_new(run, seen)
            found = fit_named(models[index], run, settings)
            spaces.append(run.space)
            designs.append(design := found.design)
            methods = f"{design_methods(design, settings)} {fit_methods(settings, run)}"
            estimates, summary = found.estimates(), summarise(design)
            return Fitted(
                run.name, run.space, run.percent, estimates, design.missing, methods, summary
            )

        total = reduce(combine, map(fit, range(len(infos))))
        note_coverage(total, spaces)
        if settings.noise_model.startswith("ar"):
            if not settings.ar_correction:
                note_error_rate(designs, settings.nominal_ar, "give --noise-model auto")
        elif settings.ar_correction:
            note(
                "--ar-correction adds nothing here: it corrects ar1 to ar4, while auto has the "
                "correction built in and ols estimates no autocorrelation."
            )
        result = Subject(total, designs, settings, settings.to_dict(), settings.report).result(
            notes
        )
        if output_dir is not None:
            result = result.save(output_dir, overwrite)
    tell("Fitting runs", 1.0)
    return result


@public_call(ThresholdOptions)
def combine_runs(
    summary_files: StrPath | FirstLevelResult | Sequence[StrPath | FirstLevelResult],
    *,
    output_dir: StrPath | None = None,
    overwrite: bool = False,
    report: bool = True,
    **options: Any,
) -> FirstLevelResult:
    """Combine results of `first_level`, as if their runs had been fitted in one call.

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
    ThresholdOptions.create(**options)
    check_distinct(sources)
    _check_folder(output_dir, overwrite, sources)
    with collect_notes() as notes, threadpool_limits(1):
        total, earlier, thresholding = _opened(sources[0])
        spaces = [total.space]
        for source in sources[1:]:
            run, own, _ = _opened(source)
            total, earlier = combine(total, run), earlier + own
            spaces.append(run.space)
        check_missing([total.missing], [total.source])
        note_coverage(total, spaces)
        asked = {name: value for name, value in options.items() if value is not None}
        settings = ThresholdOptions.create(
            **asked if "threshold" in asked else thresholding | asked
        )
        result = Subject(total, [], settings, None, report).result(
            [*dict.fromkeys(earlier + notes)]
        )
        return result if output_dir is None else result.save(output_dir, overwrite)


def _opened(source: Any) -> tuple[Fitted, list[str], dict[str, Any]]:
    if isinstance(source, FirstLevelResult):
        subject = source._subject
        return subject.fitted, list(source.notes), subject.thresholding.to_dict(ThresholdOptions)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"Give results of first_level or their summary.json, not {quoted(source)}."
        )
    return read_fitted(source)
