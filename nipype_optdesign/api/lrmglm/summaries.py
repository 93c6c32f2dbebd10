"""Each run, reduced once to all that any question needs of it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from glob import escape
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from ...errors import InputError, collect_notes, listing, note
from ...io.atomic import check_output, staged
from ...io.bids.sidecars import entities
from ...io.names import run_stem
from ...io.results.summaries import StoredSummary, write_summary
from ...io.runs import UNNAMED, RunInfo, inspect_run, load_run
from ...io.text import StrPath, as_list
from ...lrmglm.fit.summary import summarize
from ...matrix.effects import with_modulators
from ...model.run import Run
from ...model.space import check_one_frame
from ...model.splines import SplineBasis
from ...options.calls import public_call
from ...options.lrmglm import SummaryOptions
from ...results import Result


class SummaryResult(StoredSummary, Result):
    """A run's summary in memory. ``summary_files`` takes it in place of a file."""

    __repr__ = Result.__repr__

    def _facts(self) -> Mapping[str, Any]:
        run = self.summary
        return {
            "run": run.name,
            "conditions": ", ".join(run.conditions),
            "scans": run.n_scans,
            run.space.noun: f"{run.space.size:,}",
        }

    def save(self, output_dir: StrPath, overwrite: bool = False) -> Path:
        """Write ``<run>_summary.npz``, and return its path."""
        name = summary_name(self.summary.name)
        with staged(output_dir, overwrite) as stage:
            write_summary(stage / name, self)
        return Path(output_dir).absolute() / name


@public_call(SummaryOptions)
def summarize_run(
    bold_file: Any,
    events_file: Any = None,
    mask_file: Any = None,
    confounds_file: Any = None,
    *,
    output_dir: StrPath | None = None,
    overwrite: bool = False,
    **options: Any,
) -> Any:
    """Reduce a run to all that :func:`compare_conditions` needs of it, for any question.

    Parameters
    ----------
    bold_file, events_file, mask_file, confounds_file
        Files, or nibabel images and DataFrames. A SNIRF file may bring its own events.
    output_dir
        Where to write ``<run>_summary.npz``.

    Returns
    -------
    Path or SummaryResult
        The file or, with no ``output_dir``, the summary itself, which has ``.save(output_dir)``.

    Examples
    --------
    >>> study = simulate_study("study", subjects=1, shape=(5, 6, 4), noise_sd=30)
    >>> summarize_run(study.bold_files[0], study.events_files[0], output_dir="out").suffix
    '.npz'
    """
    settings = SummaryOptions.create(**options)
    with collect_notes() as notes:
        info = modulated(inspect_run(bold_file, events_file, mask_file, confounds_file, settings))
        if output_dir is not None:
            check_output(output_dir, overwrite, [escape(summary_name(info.recording.name))])
        result = summary_of(info, settings, notes)
    return result if output_dir is None else result.save(output_dir, overwrite)


def summary_memory_gb(n_voxels: int, n_scans: int, n_conditions: int) -> float:
    """Estimate the peak memory of :func:`summarize_run` with the default splines."""
    rows = min(n_scans, n_conditions * SplineBasis().size)
    return 0.3 + 4e-9 * n_voxels * (2 * n_scans + rows + 60)


def summary_name(run: str) -> str:
    return f"{'run' if run == UNNAMED else run_stem(run)}_summary.npz"


def modulated(info: RunInfo) -> RunInfo:
    """Give a run's events the effects of ``--modulators``."""
    columns = getattr(info.options, "modulators", ())
    if not columns:
        return info
    return replace(info, events=with_modulators(info.events, columns, info.recording.name))


def summary_of(info: RunInfo, settings: SummaryOptions, notes: list[str]) -> SummaryResult:
    """Read a run's series, and summarize them."""
    with threadpool_limits(1):
        return summary_of_run(load_run(info), settings, notes)


def summary_of_run(run: Run, settings: SummaryOptions, notes: list[str]) -> SummaryResult:
    subject = entities(run.name).get("sub")
    with threadpool_limits(1):
        summary = summarize(replace(run, name=Path(run.name).name) if subject else run, settings)
    options, confounds = settings.to_dict(SummaryOptions), list(run.confounds.names)
    return SummaryResult(summary, subject, options, confounds, notes)


def _comparable(settings: SummaryOptions) -> dict[str, Any]:
    """A file is the same one whether it was given by a relative path or as a loaded image."""
    values = settings.to_dict(SummaryOptions)
    for name in {"atlas", "surface"} & values.keys():
        values[name] = tuple(os.path.abspath(file) for file in as_list(values[name]))
    return values


def check_summaries(
    stored: Sequence[StoredSummary], settings: SummaryOptions, asked: dict[str, Any]
) -> None:
    """An option of the summaries can't be changed afterwards, and must not seem to be."""
    check_one_frame((run.summary.name, run.summary.space) for run in stored)
    made = [_comparable(SummaryOptions.create(**run.options)) for run in stored]
    for name, value in _comparable(settings).items():
        for run, own in zip(stored, made, strict=True):
            if asked.get(name) is not None and own.get(name) != value:
                raise InputError(
                    f"{run.summary.name} was summarized with another --{name.replace('_', '-')}. "
                    "Leave that option out, or summarize the run again with it."
                )
    names = {name for own in made for name in own} - {"tr", "start_time", "locations_of"}
    if mixed := [name for name in sorted(names) if len({own.get(name) for own in made}) > 1]:
        note(f"The runs were summarized with different values of {listing(mixed)}.")
