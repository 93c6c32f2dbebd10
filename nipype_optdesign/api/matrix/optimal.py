"""The optimal design matrix of one run or several, for nilearn, FSL and SPM."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import pandas as pd
from threadpoolctl import threadpool_limits

from ...errors import InputError, collect_notes
from ...io.atomic import check_output
from ...io.confounds import read_confounds
from ...io.matrix_inputs import read_problem, read_regressor_table
from ...io.names import note_mismatch
from ...io.results.matrix import OUTPUTS
from ...io.scans import Scans, kept_volumes, read_scans
from ...io.spaces import paired_hemispheres
from ...io.text import StrPath, as_list
from ...io.timing.sources import read_runs
from ...matrix.responses import table_responses
from ...matrix.stated import design_stated
from ...model import Events
from ...options.calls import public_call
from ...options.common import RunOptions
from ...options.matrix import MatrixOptions
from ...progress import Progress
from ..inputs import check_inputs_survive, per_run
from .planned import PlannedRun, optimised, planned_run, stated_start
from .result import DesignMatrices, DesignMatrix, design_matrices
from .run import check_missing, naming

__all__ = ["DesignMatrices", "DesignMatrix", "optimal_matrix"]

EventsSource: TypeAlias = StrPath | pd.DataFrame | Events


@public_call(MatrixOptions)
def optimal_matrix(
    events: EventsSource | Sequence[EventsSource] | None = None,
    *,
    confounds_file: Any = None,
    functional_runs: Any = None,
    outlier_files: Any = None,
    output_dir: StrPath | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> DesignMatrix | DesignMatrices:
    """Find the design matrix whose estimates hold up over a range of responses.

    Parameters
    ----------
    events
        Each run's BIDS events (a file or a DataFrame), optseq2 or SPM file; or FSL's or AFNI's
        files, one for each condition. Several runs give `DesignMatrices`.
    confounds_file
        A file or a DataFrame for each run.
    functional_runs
        Each run's image, or its list of 3D images. Headers and sidecars then give the number of
        volumes, the TR and the start time, and ``design.fsf`` and ``session_info`` name the images.
    outlier_files
        For each run, a file of the volumes to censor, counted from 0, as ArtifactDetect writes it.
    output_dir
        Where to write the files for nilearn and FSL, and the report. Several runs
        get a folder each, ``run-01`` and on.
    overwrite
        Replace an earlier result there.
    progress
        Called with a stage's name and the share of it that is done.

    Returns
    -------
    DesignMatrix or DesignMatrices

    Examples
    --------
    >>> from nipype_optdesign.model import Events
    >>> len(optimal_matrix(Events([10, 40, 75], 1, "tone"), tr=2, n_scans=60).design)
    60
    """
    settings = MatrixOptions.create(**options)
    sources, confounds = as_list(events), as_list(confounds_file)
    images, outliers = paired_hemispheres(as_list(functional_runs)), as_list(outlier_files)
    if sum(map(bool, (sources, settings.regressor_table, settings.problem))) != 1:
        raise InputError("Give one of: events, --regressor-table, --problem.")
    if output_dir is not None:
        check_output(output_dir, overwrite, OUTPUTS)
        tables = [settings.hrf_table, settings.regressor_table, settings.problem]
        check_inputs_survive(output_dir, OUTPUTS, [*sources, *confounds, *outliers, *tables])
    with collect_notes() as notes, threadpool_limits(1):
        if settings.problem:
            if confounds or outliers:
                raise InputError("A --problem file takes no confounds; fix them as columns in it.")
            if images:
                raise InputError("A --problem file has no times, so it takes no functional_runs.")
            stated = read_problem(settings.problem)
            with naming(settings.problem):
                design = design_stated(stated, settings)
            found = design_matrices([design], [None], settings, notes)
        else:
            scans = [
                read_scans(image, f"Run {number}", settings.tr, stated_start(options, settings))
                for number, image in enumerate(images, 1)
            ]
            runs = _planned(sources, scans, confounds, outliers, settings)
            check_missing([run.model.missing for run in runs], [run.name for run in runs])
            found = optimised(runs, settings, notes, progress)
        result = found if len(found.runs) > 1 else found.runs[0]
        return result if output_dir is None else result.save(output_dir, overwrite)


def _planned(
    sources: list[Any],
    scans: list[Scans],
    confounds: list[Any],
    outliers: list[Any],
    options: MatrixOptions,
) -> list[PlannedRun]:
    """Every run, read and checked before the first is optimised."""
    tr = options.tr or (scans[0].tr if scans else None)
    if tr is None or not (options.n_scans or scans or options.regressor_table):
        flag = "--tr" if tr is None else "--n-scans"
        raise InputError(f"{flag} is required, unless --functional-runs gives the images.")
    if options.timing_units == "scans" and any(run.tr != tr for run in scans):
        raise InputError("--timing-units scans needs one TR for all the runs.")
    named: list[Any]
    if options.regressor_table:
        effects, table = read_regressor_table(options.regressor_table)
        named = [(str(options.regressor_table), None)] * (len(scans) or 1)
    else:
        named = read_runs(sources, options, tr=tr, n_runs=len(scans) or None)
    count = len(named)
    if len(options.n_scans) not in (0, 1, count):
        raise InputError(f"--n-scans needs one value, or one for each of {count} run(s).")
    if len(confounds) not in (0, count):
        raise InputError(
            f"Give a confounds table for each of {count} run(s), not {len(confounds)}."
        )
    lengths = per_run(options.n_scans, count, "--n-scans", shared=True)
    outliers = per_run(outliers, count, "outlier_files")
    reading = RunOptions(**options.to_dict(RunOptions))
    runs = []
    for index, (name, source) in enumerate(named):
        own = (
            scans[index]
            if scans
            else Scans(name, lengths[index] or len(table), tr, options.start_time)
        )
        if lengths[index] not in (None, own.count):
            raise InputError(f"{own.name} has {own.count} volumes, not --n-scans {lengths[index]}.")
        own = own.later(options.slice_time_ref * own.tr)
        if source is None:
            if len(table) != max(own.count, 3):
                raise InputError(f"{name} has {len(table)} rows; it needs one for each scan.")
            source = table_responses(effects, table, own.times, options)
        confounds_table = confounds[index] if confounds else None
        for other in (sources[index] if len(sources) == count else None, confounds_table):
            note_mismatch(next(iter(own.files), None), other)
        kept = None if outliers[index] is None else kept_volumes(outliers[index], own.count)
        nuisance = read_confounds(confounds_table, own.count, reading, sample_mask=kept)
        runs.append(planned_run(name, source, own, nuisance, options))
    return runs
