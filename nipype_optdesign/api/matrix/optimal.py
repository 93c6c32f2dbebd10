"""The optimal design matrix of one run or several, for nilearn and FSL."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ...errors import InputError, collect_notes
from ...io.atomic import check_output, staged
from ...io.confounds import read_confounds
from ...io.matrix_inputs import read_problem, read_regressor_table
from ...io.text import StrPath, as_list, read_text
from ...io.timing.events import as_events, is_file
from ...io.timing.fsl import looks_like_three_columns
from ...matrix.candidates import check_size
from ...matrix.responses import Responses, table_responses
from ...matrix.run_design import RunDesign
from ...matrix.stated import design_stated
from ...model import Events
from ...model.arrays import FloatArray
from ...options.common import RunOptions
from ...options.matrix import MatrixOptions
from ...progress import Progress
from ...reports.matrix.text import design_finding
from ..inputs import check_inputs_survive
from .files import OUTPUTS, basis_table, diagnostics_table, roc_table, write_design
from .run import (
    check_missing,
    design_for,
    naming,
    note_error_rate,
    run_folder,
)

__all__ = ["DesignMatrices", "DesignMatrix", "optimal_matrix"]

EventsSource: TypeAlias = StrPath | pd.DataFrame | Events


@dataclass(frozen=True, eq=False)
class DesignMatrix:
    """One run's optimised matrix, ready for nilearn's ``FirstLevelModel``."""

    #: Scans by columns, for ``fit(design_matrices=)``.
    design: pd.DataFrame
    #: Each t contrast's weights, for ``compute_contrast``.
    contrasts: dict[str, FloatArray]
    #: Each F contrast's rows of weights.
    f_contrasts: dict[str, FloatArray]
    #: The response functions by time in seconds. The first alone carries the effect.
    #: None where the columns are not events convolved with one basis.
    basis: pd.DataFrame | None
    #: A row for each contrast, model and candidate: C_b, V_b, CV_Δ and the bound on E(T).
    diagnostics: pd.DataFrame
    #: True- against false-positive rates, for each contrast and model.
    roc: pd.DataFrame
    objective: float
    #: No design for these candidates has an objective below this.
    bound: float
    finding: str
    notes: tuple[str, ...]
    #: What was written, by kind.
    files: dict[str, Path] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class DesignMatrices:
    """Several runs' matrices, as the lists that nilearn takes for several runs."""

    runs: tuple[DesignMatrix, ...]

    @property
    def design(self) -> list[pd.DataFrame]:
        return [run.design for run in self.runs]

    @property
    def contrasts(self) -> dict[str, list[FloatArray]]:
        """Each run's weights; zeros, which nilearn skips, where it lacks a condition."""
        return self._by_name([run.contrasts for run in self.runs])

    @property
    def f_contrasts(self) -> dict[str, list[FloatArray]]:
        return self._by_name([run.f_contrasts for run in self.runs])

    @property
    def basis(self) -> list[pd.DataFrame | None]:
        return [run.basis for run in self.runs]

    @property
    def files(self) -> list[dict[str, Path]]:
        return [run.files for run in self.runs]

    @property
    def finding(self) -> str:
        return "\n".join(f"Run {n}: {run.finding}" for n, run in enumerate(self.runs, 1))

    def _by_name(self, weights: list[dict[str, FloatArray]]) -> dict[str, list[FloatArray]]:
        rows = {name: values.shape[:-1] for run in weights for name, values in run.items()}
        return {
            name: [
                own.get(name, np.zeros((*shape, design.shape[1])))
                for own, design in zip(weights, self.design, strict=True)
            ]
            for name, shape in rows.items()
        }


def optimal_matrix(
    events: EventsSource | Sequence[EventsSource] | None = None,
    *,
    confounds_file: StrPath | Sequence[StrPath] | None = None,
    output_dir: StrPath | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    **options: Any,
) -> DesignMatrix | DesignMatrices:
    """Find the design matrix whose estimates hold up over a range of responses.

    Parameters
    ----------
    events
        A run's BIDS events (a file or DataFrame) or its FSL three-column files. Several
        BIDS tables are several runs, and give `DesignMatrices`.
    confounds_file
        A confounds table for each run.
    output_dir
        Where to write the files for nilearn and FSL, and the report. Several runs
        get a folder each, ``run-01`` and on.
    overwrite
        Replace an earlier result there.
    progress
        Called with a stage's name and the share of it that is done.
    **options
        Those of ``optdesign matrix``, with underscores.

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
    runs = _runs(sources)
    if sum(map(bool, (runs, settings.regressor_table, settings.problem))) != 1:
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
            designs = _designs(runs or [None], confounds, settings, progress)
        results = [_result(design, notes) for design in designs]
        if output_dir is not None:
            with staged(output_dir, overwrite, OUTPUTS) as stage:
                for index, (design, result) in enumerate(zip(designs, results, strict=True)):
                    folder = run_folder(index, len(designs))
                    names = write_design(stage / folder, design, settings, notes)
                    result.files.update({k: Path(output_dir, folder, v) for k, v in names.items()})
    results = [replace(result, notes=tuple(notes)) for result in results]
    return results[0] if len(results) == 1 else DesignMatrices(tuple(results))


def _runs(sources: list[Any]) -> list[Any]:
    """Each run's source; three-column files together are one run."""
    three = [is_file(source) and looks_like_three_columns(read_text(source)) for source in sources]
    if any(three) and not all(three):
        raise InputError(
            "Give one run's three-column files, or a BIDS table for each run; not both."
        )
    return [sources] if any(three) else sources


def _designs(
    runs: list[Any], confounds: list[Any], options: MatrixOptions, progress: Progress | None
) -> list[RunDesign]:
    if options.tr is None or not (options.n_scans or options.regressor_table):
        raise InputError(f"{'--tr' if options.tr is None else '--n-scans'} is required.")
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
            effects, table = read_regressor_table(name)
            if len(table) != (n_scans or max(len(table), 3)):
                raise InputError(f"{name} has {len(table)} rows; it needs one for each scan.")
            times = start + options.tr * np.arange(len(table))
            source = table_responses(effects, table, times, options)
        else:
            in_memory = isinstance(run, pd.DataFrame | Events)
            name = (
                f"The events of run {index + 1}" if in_memory else ", ".join(map(str, as_list(run)))
            )
            source, times = as_events(run, name, options), start + options.tr * np.arange(n_scans)
            source.check_timing(options.start_time + n_scans * options.tr, name)
        nuisance = read_confounds(confounds[index] if confounds else None, len(times), reading)
        ready.append((source, times, nuisance, options, name))
    designs = []
    for index, arguments in enumerate(ready):
        if progress:
            progress("Optimising the design matrix", index / len(ready))
        designs.append(design_for(*arguments))
    if progress:
        progress("Optimising the design matrix", 1.0)
    check_missing([design.missing for design in designs], [item[-1] for item in ready])
    note_error_rate(designs, options, "fit with first_level(..., ar_correction=True)")
    return designs


def _result(design: RunDesign, notes: list[str]) -> DesignMatrix:
    basis = basis_table(design)
    return DesignMatrix(
        design=pd.DataFrame(design.matrix, columns=design.names),
        contrasts={h.name: design.weights(h)[0] for h in design.hypotheses if h.kind == "t"},
        f_contrasts={h.name: design.weights(h) for h in design.hypotheses if h.kind == "F"},
        basis=pd.DataFrame(basis).set_index("time") if basis else None,
        diagnostics=pd.DataFrame(diagnostics_table(design)),
        roc=pd.DataFrame(roc_table(design)),
        objective=design.columns.objective,
        bound=design.columns.bound,
        finding=design_finding(design),
        notes=tuple(notes),
    )
