"""A custom basis for FEAT, and timing files with which it gives our regressors.

FEAT lays an event on a grid of 0.05 s, and adds the basis once for each step that it covers. Unlike
its own HRFs, a custom basis is not normalised, so it must carry the length of the step itself.
"""

from pathlib import Path

import numpy as np

from ...errors import listing, note
from ...model import Events
from ...model.arrays import FloatArray
from ..names import safe_names
from ..timing.fsl import write_three_columns

#: Seconds between the rows of a custom basis, and between FEAT's samples of an event.
BASIS_STEP = 0.05
#: The steps that FEAT's grid has before the first volume.
_LEAD = 600
#: An error in the effect up to this share changes no scale, and is not worth a note.
_TOLERANCE = 0.1


def _areas(events: Events) -> FloatArray:
    """An impulse weighs as much as a second of stimulus."""
    return np.where(events.duration > 0, events.duration, 1.0)


def _fitting_scale(events: Events) -> float:
    """The scale at which FEAT's regressors of these events give effects in our units."""
    # FEAT works in single precision, which moves some events by a step.
    start = events.onset.astype(np.float32) * np.float32(1 / BASIS_STEP) + np.float32(_LEAD)
    stop = start + events.duration.astype(np.float32) * np.float32(1 / BASIS_STEP)
    stop = np.where(stop - start < 1, start + np.float32(1.1), stop)
    laid = (np.floor(stop) - np.floor(start)) * events.modulation
    return float(laid @ (_areas(events) * events.modulation) / max(laid @ laid, 1e-300))


def write_basis(path: Path, basis: FloatArray, events: Events) -> float:
    """Write the basis so that it suits these events as they are, and return its scale."""
    lasting = events.duration > 0
    scale = BASIS_STEP if lasting.any() else 1.0
    if lasting.any() and not lasting.all():
        note(
            f"{path.name} is scaled for events with a duration. In FEAT, use its own timing files, "
            f"or multiply the height of each event of duration 0 by {1 / BASIS_STEP:g}."
        )
        events = events.select(lasting)
    fitting = {c: _fitting_scale(events.select(events.trial_type == c)) for c in events.conditions}
    scales = np.array(list(fitting.values()))
    if (np.abs(scales / scale - 1) > _TOLERANCE).all() and scales.any():
        scale = float(np.median(scales[scales > 0]))
    if off := [name for name, own in fitting.items() if abs(own / scale - 1) > _TOLERANCE]:
        note(
            f"FEAT's grid of {BASIS_STEP:g} s changes the size of the events of {listing(off)}. "
            f"With {path.name}, use its own timing files and not yours."
        )
    np.savetxt(path, basis * scale, "%.8e")
    return scale


def write_basis_events(folder: Path, events: Events, shift: float, scale: float) -> None:
    """Write each effect's events, ``shift`` seconds later, in whole steps of FEAT's grid."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, stem in zip(events.conditions, safe_names(events.conditions), strict=True):
        own = events.select(events.trial_type == name)
        steps = np.maximum(np.round(own.duration / BASIS_STEP), 1)
        # An event is shared between the two nearest places on the grid, which keeps its time.
        first, late = np.divmod(
            (own.onset + shift + own.duration / 2) / BASIS_STEP - (steps - 1) / 2, 1
        )
        heights = np.ravel(
            np.array([1 - late, late]) * own.modulation * _areas(own) / (steps * scale)
        )
        first, steps = np.concatenate([first, first + 1]), np.tile(steps, 2)
        # FEAT keeps only the later of two events that overlap, so their sum is written.
        edges, place = np.unique(np.concatenate([first, first + steps]), return_inverse=True)
        levels = np.cumsum(np.bincount(place, np.concatenate([heights, -heights])))[:-1]
        on = np.abs(levels) > 1e-9 * np.abs(heights).max()
        # From the middle of a step, no rounding error reaches another.
        onsets, durations = (edges[:-1] + 0.5) * BASIS_STEP, np.diff(edges) * BASIS_STEP
        laid = Events(onsets[on], durations[on], name, levels[on])
        write_three_columns(folder / f"{stem}.txt", laid, name)
