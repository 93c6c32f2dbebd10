"""The low-rank multivariate GLM on files: a summary of each run, then the group's comparison."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from ..errors import InputError, collect_notes, listing, note
from ..io.atomic import staged
from ..io.bids.sidecars import entities
from ..io.names import run_stem
from ..io.results.comparison import (
    FILE_NAMES,
    HRF_NAME,
    ComparisonResult,
    file_names,
    read_model,
    write_result,
)
from ..io.results.summaries import StoredSummary, read_summary, write_summary
from ..io.runs import RunInfo, inspect_run, load_run
from ..io.spaces.volume import read_mask
from ..io.text import StrPath, as_list
from ..lrmglm.fit.study import check_compared, subject_labels
from ..lrmglm.fit.summary import summarize
from ..model.space import check_one_frame
from ..model.splines import SplineBasis
from ..options.lrmglm import ComparisonOptions, LRMGLMOptions, SummaryOptions
from ..progress import Progress
from .inputs import open_runs

__all__ = [
    "ComparisonResult",
    "compare_conditions",
    "group_memory_gb",
    "load_comparison",
    "summarize_run",
    "summary_memory_gb",
]

_Files = StrPath | Sequence[StrPath]
_EARLIER = (*FILE_NAMES.values(), HRF_NAME.format("*"))


def summarize_run(
    bold_file: StrPath,
    events_file: StrPath,
    mask_file: StrPath | None = None,
    confounds_file: StrPath | None = None,
    *,
    output_dir: StrPath,
    overwrite: bool = False,
    **options: Any,
) -> Path:
    """Reduce a run to one file, ``<run>_summary.npz``, and return its path.

    The file is all that :func:`compare_conditions` needs of the run, for any two conditions.

    Returns
    -------
    Path

    Examples
    --------
    >>> study = simulate_study("study", subjects=1, shape=(5, 6, 4), noise_sd=30)
    >>> summarize_run(study.bold_files[0], study.events_files[0], output_dir="out").suffix
    '.npz'
    """
    settings = SummaryOptions.create(**options)
    name = f"{run_stem(bold_file)}_summary.npz"
    with staged(output_dir, overwrite) as stage, collect_notes() as notes:
        info = inspect_run(bold_file, events_file, mask_file, confounds_file, settings)
        _summarize(info, settings, stage / name, notes)
    return Path(output_dir).absolute() / name


def compare_conditions(
    bold_files: _Files | None = None,
    events_files: _Files | None = None,
    mask_file: StrPath | None = None,
    *,
    summary_files: _Files | None = None,
    subjects: Sequence[str] | None = None,
    confounds_files: StrPath | Sequence[StrPath | None] | None = None,
    output_dir: StrPath,
    overwrite: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> ComparisonResult:
    """Find where two conditions evoke different responses, and write maps and a report.

    Parameters
    ----------
    bold_files, events_files, confounds_files
        A file a run. One events file may serve all runs.
    mask_file
        The voxels to analyse. By default, those that carry a signal in every run.
    summary_files
        The files of :func:`summarize_run`, in place of the runs.
    subjects
        A label a run. By default the ``sub-`` of each file's name, or else one subject a run.
    **options
        Those of ``optdesign-bids ... group``, with underscores; ``compare`` is required.

    Returns
    -------
    ComparisonResult

    Examples
    --------
    >>> study = simulate_study("study", subjects=8, shape=(5, 6, 4), noise_sd=30)
    >>> runs = study.bold_files, study.events_files
    >>> compare_conditions(*runs, compare=("A", "B"), output_dir="out").n_selected > 0
    True
    """
    from ..reports.group.comparison import write_report

    settings = LRMGLMOptions.create(**options)
    if (bold_files is None) == (summary_files is None):
        raise InputError("Give either bold_files with events_files, or summary_files.")
    with staged(output_dir, overwrite, _EARLIER) as stage, collect_notes() as notes:
        # Not in the system's temporary folder, which is often held in memory.
        with tempfile.TemporaryDirectory(dir=stage) as scratch:
            if summary_files is None:
                runs = open_runs(bold_files, events_files, mask_file, confounds_files, settings)
                subject_labels(subjects, len(runs))
                check_compared(settings.compare, [run.events.conditions for run in runs])
                paths = [Path(scratch, f"{index}.npz") for index in range(len(runs))]
                for done, run in enumerate(runs):
                    if progress:
                        progress("Summarizing the runs", done / len(runs))
                    _summarize(run, settings, paths[done], notes)
                stored = [read_summary(path) for path in paths]
                mask_file = None
            elif events_files is not None or confounds_files is not None:
                raise InputError("Summaries hold their events and confounds; give neither again.")
            else:
                stored = [read_summary(path) for path in as_list(summary_files)]
                _check_summaries(stored, settings, options)
            result = _compare(stored, subjects, mask_file, settings, progress)
        earlier = [text for summary in stored for text in summary.notes]
        result = replace(result, notes=list(dict.fromkeys([*notes, *earlier])))
        write_result(stage, result)
        write_report(stage / FILE_NAMES["report"], result)
    folder = Path(output_dir).absolute()
    return replace(result, files={k: folder / n for k, n in file_names(result.comparison).items()})


def load_comparison(path: StrPath) -> ComparisonResult:
    """Open a saved model: the folder that :func:`compare_conditions` wrote, or its model.json.

    Returns
    -------
    ComparisonResult

    Examples
    --------
    >>> study = simulate_study("study", subjects=6, shape=(5, 6, 4), noise_sd=30)
    >>> runs = study.bold_files, study.events_files
    >>> saved = compare_conditions(*runs, compare=("A", "B"), output_dir="out")
    >>> load_comparison("out").finding == saved.finding
    True
    """
    return read_model(path)


def summary_memory_gb(n_voxels: int, n_scans: int, n_conditions: int) -> float:
    """Estimate the peak memory of :func:`summarize_run` with the default splines."""
    rows = min(n_scans, n_conditions * SplineBasis().size)
    return 0.3 + 4e-9 * n_voxels * (2 * n_scans + rows + 60)


def group_memory_gb(n_voxels: int, n_runs: int, n_conditions: int) -> float:
    """Estimate the peak memory of :func:`compare_conditions` on summaries."""
    return 0.5 + 1e-9 * n_voxels * (16 * n_conditions * SplineBasis().size + 70 * n_runs)


def _summarize(info: RunInfo, settings: SummaryOptions, target: Path, notes: list[str]) -> None:
    subject = entities(info.recording.name).get("sub")
    with threadpool_limits(1):
        run = load_run(info)
        summary = summarize(replace(run, name=Path(run.name).name) if subject else run, settings)
    options, confounds = settings.to_dict(SummaryOptions), list(run.confounds.names)
    write_summary(target, StoredSummary(summary, subject, options, confounds, notes))


def _check_summaries(
    stored: Sequence[StoredSummary], settings: SummaryOptions, asked: dict[str, Any]
) -> None:
    """An option of the summaries can't be changed afterwards, and must not seem to be."""
    subject_labels(None, len(stored))
    check_one_frame((run.summary.name, run.summary.space) for run in stored)
    made = [SummaryOptions.create(**run.options).to_dict() for run in stored]
    for name, value in settings.to_dict(SummaryOptions).items():
        for run, own in zip(stored, made, strict=True):
            if asked.get(name) is not None and own.get(name) != value:
                raise InputError(
                    f"{run.summary.name} was summarized with another --{name.replace('_', '-')}. "
                    "Leave that option out, or summarize the run again with it."
                )
    names = {name for own in made for name in own} - {"tr", "start_time"}
    if mixed := [name for name in sorted(names) if len({own.get(name) for own in made}) > 1]:
        note(f"The runs were summarized with different values of {listing(mixed)}.")


def _compare(
    stored: Sequence[StoredSummary],
    subjects: Sequence[str] | None,
    mask_file: StrPath | None,
    settings: LRMGLMOptions,
    progress: Progress | None,
) -> ComparisonResult:
    from ..lrmglm.comparison import compare_summaries

    first = stored[0]
    space: Any = first.summary.space
    named = [run.subject for run in stored if run.subject]
    if subjects is None and len(named) == len(stored):
        subjects = named
    elif subjects is None and len(stored) > 1:
        note(f"No subjects were given, so each of the {len(stored)} runs counts as a subject.")
    within = None if mask_file is None else read_mask(mask_file, space).inside
    runs = [run.summary for run in stored]
    fit = compare_summaries(runs, subjects, settings, within=within, progress=progress)
    options = {**first.options, **settings.to_dict(ComparisonOptions)}
    options["modelled_confounds"] = sorted({name for run in stored for name in run.confounds})
    return ComparisonResult(fit, space.within(fit.inside), options, [])
