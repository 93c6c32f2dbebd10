"""One run's events to its model: the step that the matrix and the first level share."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ...errors import InputError, note, note_on, quoted
from ...glm.autocorrelation import uncorrected_error_rate
from ...io.matrix_inputs import read_hrf_table
from ...matrix.effects import with_modulators
from ...matrix.responses import Responses, event_responses
from ...matrix.run_design import RunMatrix
from ...matrix.run_model import RunModel, run_model
from ...model import Events
from ...model.arrays import FloatArray
from ...model.nuisance import Confounds
from ...options.matrix import ResponseOptions

_NOTABLE_ERROR_RATE = 0.075


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Say which file an engine's refusal is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def model_for(
    source: Events | Responses,
    frame_times: FloatArray,
    confounds: Confounds,
    options: ResponseOptions,
    name: str,
) -> RunModel:
    """Check what is asked of a run; ``name`` says in an error which run it is."""
    table = read_hrf_table(options.hrf_table) if options.hrf_table else None
    further = getattr(options, "further_contrast", ())
    if isinstance(source, Events):
        source = with_modulators(source, options.modulators, name)
    with naming(name):
        if isinstance(source, Events):
            source = event_responses(source, frame_times, replace(options, modulators=()), table)
        return run_model(source, frame_times, confounds, options, further)


def check_missing(
    missing: list[dict[str, str]], names: list[str], *, partial: bool = False
) -> None:
    """Refuse a contrast that no run has, and note the runs that are left out of the others."""
    for expression, reason in missing[0].items():
        if not partial and all(expression in run for run in missing):
            raise InputError(f"{names[0]}: {reason}")
    for name, run in zip(names, missing, strict=True):
        for expression in run:
            note_on(name, f" lacks a condition of {quoted(expression)}, and is left out of it.")


def run_folder(index: int, count: int) -> str:
    """Where a run's files go within the output folder."""
    return f"run-{index + 1:02}" if count > 1 else ""


def note_error_rate(designs: Sequence[RunMatrix], ar: tuple[float, ...], way_out: str) -> None:
    """Say so if nilearn's own noise estimate would make z much too large with these designs."""
    rates = [
        uncorrected_error_rate(
            design.matrix, np.vstack([design.weights(h) for h in design.hypotheses]), ar
        )
        for design in designs
        if design.hypotheses
    ]
    if rates and np.mean(rates) > _NOTABLE_ERROR_RATE:
        note(
            "With this many columns for its scans, nilearn's AR(1) fit underrates the noise: a 5% "
            f"test would pass about {np.mean(rates):.0%} of null voxels. Effects stay unbiased; "
            f"for valid z, {way_out}."
        )
