"""The optimal design matrix of one run or several, for nilearn and FSL."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ...errors import InputError, collect_notes
from ...io.atomic import check_output
from ...io.confounds import read_confounds
from ...io.matrix_inputs import read_problem, read_regressor_table
from ...io.text import StrPath, as_list
from ...io.timing.sources import read_runs
from ...matrix.candidates import check_size
from ...matrix.responses import Responses, table_responses
from ...matrix.run_design import RunDesign, design_run
from ...matrix.stated import design_stated
from ...model import Events
from ...options.calls import public_call
from ...options.common import RunOptions
from ...options.matrix import MatrixOptions
from ...progress import Progress
from ..inputs import check_inputs_survive
from .files import OUTPUTS
from .result import DesignMatrices, DesignMatrix, design_matrix
from .run import (
    check_missing,
    model_for,
    naming,
    note_error_rate,
)

__all__ = ["DesignMatrices", "DesignMatrix", "optimal_matrix"]

EventsSource: TypeAlias = StrPath | pd.DataFrame | Events


@public_call(MatrixOptions)
def optimal_matrix(
    events: EventsSource | Sequence[EventsSource] | None = None,
    *,
    confounds_file: Any = None,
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
    if sum(map(bool, (sources, settings.regressor_table, settings.problem))) != 1:
        raise InputError("Give one of: events, --regressor-table, --problem.")
    if output_dir is not None:
        check_output(output_dir, overwrite, OUTPUTS)
        tables = [settings.hrf_table, settings.regressor_table, settings.problem]
        check_inputs_survive(output_dir, OUTPUTS, [*sources, *confounds, *tables])
    with collect_notes() as notes, threadpool_limits(1):
        if settings.problem:
            if confounds:
                raise InputError("A --problem file takes no confounds; fix them as columns in it.")
            stated = read_problem(settings.problem)
            with naming(settings.problem):
                designs = [design_stated(stated, settings)]
        else:
            designs = _designs(sources, confounds, settings, progress)
        runs = tuple(design_matrix(design, settings, notes) for design in designs)
        result = runs[0] if len(runs) == 1 else DesignMatrices(runs)
        return result if output_dir is None else result.save(output_dir, overwrite)


def _designs(
    sources: list[Any], confounds: list[Any], options: MatrixOptions, progress: Progress | None
) -> list[RunDesign]:
    if options.tr is None or not (options.n_scans or options.regressor_table):
        raise InputError(f"{'--tr' if options.tr is None else '--n-scans'} is required.")
    runs: list[Any] = read_runs(sources, options, tr=options.tr) if sources else [None]
    if len(options.n_scans) not in (0, 1, len(runs)):
        raise InputError(f"--n-scans needs one value, or one for each of {len(runs)} run(s).")
    if len(confounds) not in (0, len(runs)):
        raise InputError(
            f"Give a confounds table for each of {len(runs)} run(s), not {len(confounds)}."
        )
    reading = RunOptions(**options.to_dict(RunOptions))
    start = options.start_time + options.slice_time_ref * options.tr
    ready = []
    for index, run in enumerate(runs):
        source: Events | Responses
        n_scans = options.n_scans[index % len(options.n_scans)] if options.n_scans else 0
        check_size(n_scans, 1)
        if options.regressor_table:
            name = str(options.regressor_table)
            effects, table = read_regressor_table(options.regressor_table)
            if len(table) != (n_scans or max(len(table), 3)):
                raise InputError(f"{name} has {len(table)} rows; it needs one for each scan.")
            times = start + options.tr * np.arange(len(table))
            source = table_responses(effects, table, times, options)
        else:
            (name, source), times = run, start + options.tr * np.arange(n_scans)
            source.check_timing(options.start_time + n_scans * options.tr, name)
        nuisance = read_confounds(confounds[index] if confounds else None, len(times), reading)
        ready.append((model_for(source, times, nuisance, options, name), name))
    check_missing([model.missing for model, _ in ready], [name for _, name in ready])
    designs = []
    for index, (model, name) in enumerate(ready):
        if progress:
            progress("Optimising the design matrix", index / len(ready))
        with naming(name):
            designs.append(design_run(model, options))
    if progress:
        progress("Optimising the design matrix", 1.0)
    note_error_rate(designs, options.ar, "fit with first_level or the BIDS App")
    return designs
