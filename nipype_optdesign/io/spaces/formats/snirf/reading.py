"""From a file's groups to one evenly sampled recording."""

from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .....errors import InputError, listing, note_on, quoted
from .....model.arrays import FloatArray, IntArray
from .....options.common import RunOptions
from ....bids.sidecars import entities
from ...nirs.clock import Clock
from ...nirs.light import CHROMOPHORES, DENSITY, INTENSITY, Light, Series, quiet_mne
from . import hdf
from .blocks import Block, read_block, read_times, seconds_per_unit
from .probe import read_probe
from .stimuli import read_marks

#: Blocks that hold the same series one after another, each with the columns of these.
_Track = list[tuple[Block, IntArray]]


def read_snirf(path: Path, options: RunOptions) -> Light:
    """Check all of a file but its samples, which stay on disk."""
    with quiet_mne(), hdf.opened(path) as file:
        nirs = _recording(file, path)
        blocks = [read_block(data) for data in _with_samples(nirs)]
        series, tracks = _tracks(nirs, _chosen(blocks, options, path))
        tags, stored = hdf.group(nirs, "metaDataTags"), _times(tracks[0])
        unit = seconds_per_unit(stored, hdf.text(tags, "TimeUnit"), options.time_unit, path)
        start, clock = unit * stored[0], Clock.of(unit * (stored - stored[0]), path)
        marks, faults = read_marks(nirs, start, unit * stored[-1], unit)
        auxiliary = {
            name: partial(_read_auxiliary, path, place, column, unit, start)
            for name, place, column in _auxiliary(nirs)
        }
        length_unit = hdf.text(tags, "LengthUnit")

    def read() -> FloatArray:
        parts = []
        with hdf.opened(path) as file:
            for track in tracks:
                values = np.hstack([block.values(file)[columns] for block, columns in track])
                name = f"{path}: {track[0][0].name}"
                parts.append(clock.sampled(unit * _times(track) - start, values, name))
        return np.vstack(parts)

    return Light(series, read, clock, length_unit, marks, faults, auxiliary)


def _with_samples(nirs: Any) -> list[Any]:
    groups = hdf.indexed(nirs, "data")
    return [data for data in groups if hdf.dataset(data, "dataTimeSeries") is not None]


def _recording(file: Any, path: Path) -> Any:
    """The only one, or of several people's the one whose subject the file is named for."""
    found = [nirs for nirs in hdf.indexed(file, "nirs") if _with_samples(nirs)]
    if not found:
        raise InputError(f"{path} is HDF5, but has no samples in /nirs/data1/dataTimeSeries.")
    if len(found) == 1:
        return found[0]
    people = [hdf.text(hdf.group(nirs, "metaDataTags"), "SubjectID") for nirs in found]
    labels, subject = [name.removeprefix("sub-") for name in people], entities(path).get("sub", "")
    if not subject or labels.count(subject) != 1:
        raise InputError(
            f"{path} holds several recordings, of the SubjectIDs {listing(people)}. Save each to "
            "a file of its own, or name the file for one of them, as in sub-<SubjectID>_nirs.snirf."
        )
    note_on(path, f" holds {len(found)} recordings. That of {quoted(subject)} is used.")
    return found[labels.index(subject)]


def _chosen(blocks: list[Block], options: RunOptions, path: Path) -> _Track:
    """The least processed kind of series, since a low-pass filter would spoil the noise model."""
    counts = Counter(kind for block in blocks for kind in block.kinds())
    order = [(INTENSITY,), (DENSITY,), CHROMOPHORES]
    order = order[::-1] if options.haemoglobin_unit else order
    wanted = next((kinds for kinds in order if counts.keys() & kinds), None)
    if wanted is None:
        raise InputError(
            f"{path} holds {listing(counts)} series, but no continuous-wave intensity, optical "
            "density, or HbO and HbR. Export one of those."
        )
    if others := [kind for kind in counts if kind not in wanted]:
        how = " --haemoglobin-unit chooses its own HbO and HbR." * ("hbo" in others)
        note_on(
            path, f": its {' and '.join(wanted)} series are used, not its {listing(others)}.{how}"
        )
    columns = [np.flatnonzero(np.isin(block.kinds(), wanted)) for block in blocks]
    return [(block, own) for block, own in zip(blocks, columns, strict=True) if len(own)]


def _tracks(nirs: Any, chosen: _Track) -> tuple[list[Series], list[_Track]]:
    """The series, and where each run of them is stored. Blocks may split channels or time."""
    keys = chosen[0][0].fields
    fields = {key: np.concatenate([b.fields[key][own] for b, own in chosen]) for key in keys}
    probe = read_probe(nirs, fields)
    kinds = np.concatenate([np.array(block.kinds())[own] for block, own in chosen]).tolist()
    about = zip(probe.sources, probe.detectors, kinds, probe.wavelengths, strict=True)
    listed = [Series.of(*own, unit) for own, unit in zip(about, fields["dataUnit"], strict=True)]
    series: list[Series] = []
    tracks: dict[tuple[tuple[str, str], ...], _Track] = {}
    for block, columns in chosen:
        own, listed = listed[: len(columns)], listed[len(columns) :]
        track = tracks.setdefault(tuple((one.name, one.unit) for one in own), [])
        if not track or block.times[0] <= track[-1][0].times[-1]:
            series += own
        track.append((block, columns))
    if twice := [name for name, count in Counter(one.name for one in series).items() if count > 1]:
        raise InputError(
            f"{hdf.where(nirs)} holds more than one series for {listing(twice, 4)}. Save each "
            "recording, or each step of processing, to a file of its own."
        )
    return series, list(tracks.values())


def _times(track: _Track) -> FloatArray:
    return np.concatenate([block.times for block, _ in track])


def _auxiliary(nirs: Any) -> list[tuple[str, str, int]]:
    """Each auxiliary series' name, group and column. Those of one name are numbered."""
    found = []
    for aux in hdf.indexed(nirs, "aux"):
        if (stored := hdf.dataset(aux, "dataTimeSeries")) is not None:
            name = hdf.text(aux, "name") or aux.name.rpartition("/")[2]
            width = min(stored.shape) if stored.ndim == 2 else 1
            found += [(name, aux.name, column) for column in range(width)]
    counts, seen = Counter(name for name, *_ in found), Counter[str]()
    for index, (name, place, column) in enumerate(found):
        seen[name] += 1
        found[index] = (f"{name}_{seen[name]}" if counts[name] > 1 else name, place, column)
    return found


def _read_auxiliary(
    path: Path, place: str, column: int, unit: float, start: float
) -> tuple[FloatArray, FloatArray]:
    with hdf.opened(path) as file:
        values = np.atleast_2d(hdf.numbers(file[place], "dataTimeSeries"))
        values = (values.T if len(values) > values.shape[1] else values)[column].ravel()
        return unit * read_times(file[place], len(values)) - start, values
