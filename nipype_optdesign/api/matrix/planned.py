"""Runs that are read and checked, and then optimised together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ...io.results.matrix import Acquisition
from ...io.scans import Scans
from ...matrix.effects import with_modulators
from ...matrix.responses import Responses
from ...matrix.run_design import design_run
from ...matrix.run_model import RunModel
from ...model import Events
from ...model.nuisance import Confounds
from ...options.matrix import MatrixOptions
from ...progress import Progress
from .result import DesignMatrices, design_matrices
from .run import model_for, naming, note_error_rate

_STAGE = "Optimising the design matrix"


@dataclass(frozen=True, eq=False)
class PlannedRun:
    #: What messages call it.
    name: str
    model: RunModel
    acquisition: Acquisition


def stated_start(given: Mapping[str, Any], options: MatrixOptions) -> float | None:
    """The start time of a caller who gave either timing option; it replaces the sidecars'."""
    stated = any(given.get(name) is not None for name in ("start_time", "slice_time_ref"))
    return options.start_time if stated else None


def planned_run(
    name: str, source: Events | Responses, scans: Scans, nuisance: Confounds, options: MatrixOptions
) -> PlannedRun:
    events = source if isinstance(source, Events) else None
    if events is not None:
        events.check_timing(scans.start + (scans.count - options.slice_time_ref) * scans.tr, name)
    model = model_for(source, scans.times, nuisance, options, name)
    if events is not None:
        events = with_modulators(events, options.modulators, name)
    return PlannedRun(name, model, Acquisition(scans, events))


def optimised(
    runs: Sequence[PlannedRun],
    options: MatrixOptions,
    notes: list[str],
    progress: Progress | None = None,
) -> DesignMatrices:
    """``notes`` is the list that collects the call's notes."""
    designs = []
    for index, run in enumerate(runs):
        if progress:
            progress(_STAGE, index / len(runs))
        with naming(run.name):
            designs.append(design_run(run.model, options))
    if progress:
        progress(_STAGE, 1.0)
    note_error_rate(designs, options.ar, "fit with first_level or the BIDS App")
    return design_matrices(designs, [run.acquisition for run in runs], options, notes)
