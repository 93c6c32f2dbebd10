"""A file's stimuli, as marks in seconds from its first sample."""

from dataclasses import replace
from typing import Any

import numpy as np

from .....errors import InputError, Topic, listing, note, note_on, quoted
from .....model.arrays import FloatArray
from ...nirs.light import Mark
from . import hdf


def read_marks(nirs: Any, start: float, end: float, unit: float) -> tuple[list[Mark], list[str]]:
    """The marks, and why any others cannot be read.

    The recording lasts from ``start`` to ``end`` s, and ``unit`` is its TimeUnit in seconds.
    """
    marks: list[Mark] = []
    faults: list[str] = []
    repeated: dict[str, None] = {}
    for stim in hdf.indexed(nirs, "stim", repeats=True):
        name = hdf.text(stim, "name") or stim.name.rpartition("/")[2]
        try:
            own = _marks(stim, name)
        except InputError as error:  # it matters only to a run without an events table
            faults.append(str(error))
            continue
        earlier = {np.float32(mark.onset) for mark in marks if mark.name == name}
        new = [mark for mark in own if np.float32(mark.onset) not in earlier]
        repeated |= {name: None} if len(new) < len(own) else {}
        marks += new
    path = nirs.file.filename
    if repeated:
        note_on(path, f" stores the stimuli {listing(repeated)} twice. Each event counts once.")
    scale, origin = _clock(np.array([mark.onset for mark in marks]), start, end, unit, path)
    timed = (replace(m, onset=m.onset * scale - origin, duration=m.duration * scale) for m in marks)
    return list(timed), faults


def _marks(stim: Any, name: str) -> list[Mark]:
    table, labels = np.atleast_2d(hdf.numbers(stim, "data")), hdf.texts(stim, "dataLabels").ravel()
    if not table.any():
        return []
    facts = f"{hdf.where(stim, 'data')}, of the stimulus {quoted(name)},"
    if table.ndim == 2 and _is_transposed(table, len(labels)):
        note(
            f"{facts} has a column for each event, and was transposed.",
            topic=Topic(stim.file.filename, f"transposed {name}"),
        )
        table = table.T
    # A long rising row is rather a list of onsets than one event with further columns.
    onsets = len(table) == 1 and 3 < table.size != len(labels) and (np.diff(table) > 0).all()
    if table.ndim > 2 or table.shape[1] < 2 or onsets:
        raise InputError(
            f"{facts} has the shape {table.shape}, which is not a row of onset, duration and "
            "amplitude for each event. Give the run an events.tsv."
        )
    columns = ["amplitude", *(labels[3:] if len(labels) == table.shape[1] else ())]
    rows = table.tolist()
    return [Mark(row[0], row[1], name, dict(zip(columns, row[2:], strict=False))) for row in rows]


def _is_transposed(table: FloatArray, n_labels: int) -> bool:
    """By its labels, else by which reading has rising onsets and like durations and heights."""
    rows, columns = table.shape
    if rows != columns and n_labels in table.shape:
        return bool(n_labels == rows)
    if rows == 1 or (columns == 3 != rows) or rows > max(columns, 3):
        return False

    def tidiness(own: FloatArray) -> int:
        rising = (np.diff(own[:, 0]) > 0).all()
        return int(rising + (np.ptp(own[:, 1:3], axis=0) == 0).sum())

    if columns == 1:
        return rows == 3 and not tidiness(table)
    # One sign alone can be chance, unless the shape speaks for it too.
    return tidiness(table.T) > max(tidiness(table), 0 if rows == 3 != columns else 1)


def _clock(
    onsets: FloatArray, start: float, end: float, unit: float, path: str
) -> tuple[float, float]:
    """Seconds in the stimuli's unit, and the time of the first sample on their clock.

    SNIRF asks for seconds on the samples' clock. Another reading is taken only if most events
    would otherwise fall outside the recording.
    """

    def within(reading: tuple[float, float]) -> float:
        times = onsets * reading[0] - reading[1]
        return float(np.mean((times >= 0) & (times <= end - start)))

    readings = [(1.0, start), (unit, start)]
    if not len(onsets):
        return readings[0]
    if not any(map(within, readings)):  # a cropped recording holds at least some of its events
        readings += [(1.0, 0.0), (unit, 0.0)]
    scale, origin = next((own for own in readings if within(own) > 0.5), readings[0])
    if scale != 1:
        note_on(path, ": the stimuli do not fit in seconds, and are taken to be in its TimeUnit.")
    if origin != start:
        note_on(path, ": the stimuli do not fit its clock, and are counted from the first sample.")
    return scale, origin
