"""nilearn's first-level GLM, fed with the optimal design matrix."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ...errors import InputError, InputNote, collect_notes, quoted
from ...glm.estimates import Fitted, combine, note_coverage
from ...io.atomic import check_output, staged
from ...io.results.first_level import MASK, OUTPUTS, REPORT, SUMMARY, read_fitted, write_fitted
from ...io.runs import load_run
from ...io.text import StrPath, as_list
from ...matrix.effects import with_modulators
from ...matrix.run_design import RunDesign
from ...model import Events
from ...model.run import Run
from ...options.matrix import FirstLevelOptions
from ...progress import Progress
from ...reports.matrix.text import design_methods, fit_methods, summarise
from ..inputs import check_distinct, check_inputs_survive, open_runs
from ..matrix.files import NAMES, write_tables
from ..matrix.run import (
    check_missing,
    design_for,
    note_error_rate,
    run_folder,
)

__all__ = [
    "FirstLevelResult",
    "combine_runs",
    "effect_names",
    "first_level",
    "first_level_memory_gb",
]

#: One-sided p < 0.001, uncorrected: for a first look only.
_Z_LEVEL = 3.1


@dataclass(frozen=True)
class FirstLevelResult:
    """The maps of one subject's run or runs."""

    #: By contrast, then by statistic: effect, variance, t and z; or F and z.
    maps: dict[str, dict[str, Path]]
    mask_file: Path
    summary_file: Path
    #: Each run's design.tsv; none from `combine_runs`.
    design_files: tuple[Path, ...]
    report_file: Path | None
    finding: str
    notes: tuple[str, ...]


def effect_names(events: Events, options: FirstLevelOptions) -> tuple[str, ...]:
    """The names that a contrast may use in this run: its conditions and their modulators."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputNote)  # the fit will give them
        return with_modulators(events, options.modulators).conditions


def first_level_memory_gb(n_voxels: int, n_scans: int) -> float:
    """The peak memory of a process that fits a run with this many voxels in its mask."""
    # Loading holds the float32 series, and a second copy if scans or voxels are dropped.
    return 0.35 + (9 * n_scans + 400) * n_voxels / 2**30


def first_level(
    bold_files: StrPath | Sequence[StrPath],
    events_files: StrPath | Sequence[StrPath],
    mask_file: StrPath | None = None,
    confounds_files: StrPath | Sequence[StrPath | None] | None = None,
    *,
    output_dir: StrPath,
    overwrite: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> FirstLevelResult:
    """Fit each of a subject's runs with its optimal matrix, and combine them as fixed effects.

    Parameters
    ----------
    bold_files, events_files, confounds_files
        A 4D image and its tables for each run, all on one grid. One events table may serve all.
    mask_file
        The voxels to fit. Default: all that are not dark.
    output_dir, overwrite
        Where the maps, designs, summary and report go; whether to replace an earlier result.
    progress
        Called with a stage's name and the share of it that is done.
    **options
        The fields of `FirstLevelOptions`.

    Returns
    -------
    FirstLevelResult

    Examples
    --------
    >>> study = simulate_study("study", subjects=1, shape=(5, 6, 4), noise_sd=30)
    >>> first = first_level(study.bold_files, study.events_files, contrast="A - B", output_dir="o")
    >>> list(first.maps)
    ['A - B']
    """
    settings = FirstLevelOptions.create(**options)
    check_distinct(as_list(bold_files))
    check_output(output_dir, overwrite, OUTPUTS)
    given = [*as_list(bold_files), *as_list(events_files), *as_list(confounds_files)]
    check_inputs_survive(output_dir, OUTPUTS, [*given, mask_file, settings.hrf_table])
    tell = progress or (lambda stage, share: None)
    with collect_notes() as notes, threadpool_limits(1):
        infos = open_runs(bold_files, events_files, mask_file, confounds_files, settings)
        names, designs = [info.events_name for info in infos], []
        for index, (info, name) in enumerate(zip(infos, names, strict=True)):
            tell("Optimising design matrices", index / len(infos))
            designs.append(
                design_for(info.events, info.frame_times, info.confounds, settings, name)
            )
        check_missing([d.missing for d in designs], names, partial=settings.partial)

        if settings.noise_model != "ols" and not settings.ar_correction:
            note_error_rate(designs, settings, "give --ar-correction")
        spaces = []

        def fit(index: int) -> Fitted:
            tell("Fitting runs", index / len(designs))
            run = _fit(designs[index], load_run(infos[index]), settings)
            spaces.append(run.space)
            return run

        total = reduce(combine, map(fit, range(len(designs))))
        note_coverage(total, len(infos), spaces)
        result = _publish(
            total,
            len(infos),
            designs,
            notes,
            output_dir,
            overwrite,
            settings.report,
            settings.to_dict(),
        )
    tell("Fitting runs", 1.0)
    return result


def _fit(design: RunDesign, run: Run, options: FirstLevelOptions) -> Fitted:
    from ...glm.fit import fit_run  # nilearn takes a while to load

    methods = f"{design_methods(design, options)} {fit_methods(options, run.percent)}"
    estimates = fit_run(design, run.data, options)
    return Fitted(
        run.name, run.space, run.percent, estimates, design.missing, methods, summarise(design)
    )


def combine_runs(
    summary_files: StrPath | Sequence[StrPath],
    *,
    output_dir: StrPath,
    overwrite: bool = False,
    report: bool = True,
) -> FirstLevelResult:
    """Combine results of `first_level`, by their summary.json, as if fitted in one call.

    Returns
    -------
    FirstLevelResult

    Examples
    --------
    >>> study = simulate_study("study", subjects=1, shape=(5, 6, 4), noise_sd=30)
    >>> first = first_level(study.bold_files, study.events_files, output_dir="run")
    >>> list(combine_runs([first.summary_file], output_dir="all").maps)
    ['A', 'B', 'C', 'D']
    """
    paths = as_list(summary_files)
    if not paths:
        raise InputError("Give at least one first-level summary.json.")
    check_distinct(paths)
    check_output(output_dir, overwrite, OUTPUTS)
    check_inputs_survive(output_dir, OUTPUTS, paths)
    total, n_runs, earlier = read_fitted(paths[0])
    spaces = [total.space]
    for path in paths[1:]:
        run, count, own = read_fitted(path)
        total, n_runs, earlier = combine(total, run), n_runs + count, earlier + own
        spaces.append(run.space)
    check_missing([total.missing], [total.source])
    with collect_notes() as notes:
        note_coverage(total, n_runs, spaces)
    return _publish(
        total, n_runs, [], list(dict.fromkeys(earlier + notes)), output_dir, overwrite, report, None
    )


def _finding(fitted: Fitted, n_runs: int) -> str:
    if not fitted.estimates:
        return "None of the contrasts can be estimated from these events."
    first = fitted.estimates[0]
    size, sign = (np.abs(first.z), "|z|") if first.kind == "t" else (first.z, "z")
    return (
        f"{quoted(first.name)}: {(size > _Z_LEVEL).sum():,} of {len(size):,} "
        f"{fitted.space.noun} pass {sign} = {_Z_LEVEL} (uncorrected) in {first.n_runs} of "
        f"{n_runs} run(s); z is from {first.z.min():.1f} to {first.z.max():.1f}."
    )


def _publish(
    fitted: Fitted,
    n_runs: int,
    designs: list[RunDesign],
    notes: list[str],
    output_dir: StrPath,
    overwrite: bool,
    report: bool,
    options: dict[str, Any] | None,
) -> FirstLevelResult:
    folder, finding = Path(output_dir), _finding(fitted, n_runs)
    places = [run_folder(index, len(designs)) for index in range(len(designs))]
    with staged(folder, overwrite, OUTPUTS) as stage:
        entries = write_fitted(
            stage, fitted, n_runs=n_runs, finding=finding, notes=notes, options=options
        )
        for place, design in zip(places, designs, strict=True):
            write_tables(stage / place, design)
        if report:
            from ...reports.matrix.first_level import MapSummary, maps_page

            maps = [MapSummary(e.name, e.kind, e.dof, e.n_runs, e.z) for e in fitted.estimates]
            page = maps_page(
                finding, notes, fitted.space, maps, _Z_LEVEL, fitted.design, fitted.methods
            )
            page.write(stage / REPORT)
    return FirstLevelResult(
        maps={
            e["name"]: {stat: folder / name for stat, name in e["maps"].items()} for e in entries
        },
        mask_file=folder / MASK,
        summary_file=folder / SUMMARY,
        design_files=tuple(folder / place / NAMES["design"] for place in places),
        report_file=folder / REPORT if report else None,
        finding=finding,
        notes=tuple(notes),
    )
