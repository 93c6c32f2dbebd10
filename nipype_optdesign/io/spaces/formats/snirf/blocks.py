"""A file's blocks of data: when each was sampled, and what its columns are."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .....errors import InputError, note_on, quoted
from .....model.arrays import FloatArray
from ...nirs import units
from ...nirs.light import DENSITY, INTENSITY
from . import hdf

_CONTINUOUS_WAVE, _PROCESSED = 1, 99999
_LABELS = {"dod": DENSITY, "od": DENSITY, "hbo": "hbo", "hbo2": "hbo", "o2hb": "hbo"}
_LABELS |= {"hbr": "hbr", "hhb": "hbr"}
_DOMAINS = ("continuous-wave fluorescence", "frequency-domain", "time-domain", "time-domain")
_TEXTS = ("dataTypeLabel", "dataUnit")
_NUMBERS = ("sourceIndex", "detectorIndex", "dataType", "wavelengthIndex", "wavelengthActual")
_MODULES = ("moduleIndex", "sourceModuleIndex", "detectorModuleIndex")

#: No instrument's samples are nearer together or further apart, in seconds.
_STEPS = (5e-4, 10.0)


@dataclass(frozen=True, eq=False)
class Block:
    """One ``data`` group, checked but for its values."""

    #: Its place in the file.
    name: str
    #: Each sample's time, in the file's unit.
    times: FloatArray
    #: Each field of the measurement list, with a value a column: NaN or "" where there is none.
    fields: dict[str, Any]
    offset: FloatArray
    transposed: bool

    def kinds(self) -> list[str]:
        """What each column measures: a kind of `Series`, or else a name for a message."""
        return list(map(_kind, self.fields["dataType"], self.fields["dataTypeLabel"]))

    def values(self, file: Any) -> FloatArray:
        """(columns, samples), with their offsets added."""
        stored = hdf.numbers(file[self.name], "dataTimeSeries")
        rows = stored if self.transposed else stored.reshape(len(self.times), -1).T
        return rows + self.offset[:, None]


def _kind(code: float, label: str) -> str:
    if label.casefold() in _LABELS and (code in (_CONTINUOUS_WAVE, _PROCESSED) or np.isnan(code)):
        return _LABELS[label.casefold()]
    if code == _CONTINUOUS_WAVE:
        return INTENSITY
    if 0 < code <= 100 * len(_DOMAINS):
        return _DOMAINS[int(code - 1) // 100]
    return label or f"dataType {code:g}"


def read_block(data: Any) -> Block:
    stored = hdf.dataset(data, "dataTimeSeries")
    fields = _fields(data)
    count = len(fields["dataType"])
    shape = (*stored.shape, 1)[:2] if stored.ndim in (1, 2) else ()
    if count not in shape:
        raise InputError(
            f"{hdf.where(stored)} has the shape {stored.shape}, but its measurement list "
            f"describes {count} series. Export the file again."
        )
    transposed = shape[1] != count
    offset = hdf.numbers(data, "dataOffset").ravel()
    if len(offset) not in (0, 1, count) or not np.isfinite(offset).all():
        raise InputError(
            f"{hdf.where(data, 'dataOffset')} needs a number for each of {count} series."
        )
    offset = np.broadcast_to(offset if len(offset) else 0.0, count)
    return Block(data.name, read_times(data, shape[transposed]), fields, offset, transposed)


def _fields(data: Any) -> dict[str, Any]:
    """A group for each series, or since SNIRF 1.1 an array for each field."""
    fields: dict[str, Any] = {}
    if members := hdf.indexed(data, "measurementList"):
        present = [set(member) for member in members]
        for key in (*_NUMBERS, *_MODULES, *_TEXTS):
            read, empty = (hdf.text, "") if key in _TEXTS else (_first_number, np.nan)
            own = zip(members, present, strict=True)
            fields[key] = np.array([read(one, key) if key in has else empty for one, has in own])
        return fields
    if (lists := hdf.group(data, "measurementLists")) is None:
        raise InputError(f"{hdf.where(data)} has no measurementList to say what its series are.")
    count = hdf.numbers(lists, "sourceIndex").size
    for key in (*_NUMBERS, *_MODULES, *_TEXTS):
        values = (hdf.texts if key in _TEXTS else hdf.numbers)(lists, key).ravel()
        if len(values) not in (0, 1, count):
            raise InputError(
                f"{hdf.where(lists, key)} has {len(values)} values for {count} series."
            )
        nothing: Any = "" if key in _TEXTS else np.nan
        fields[key] = np.broadcast_to(values if len(values) else nothing, count)
    return fields


def _first_number(member: Any, key: str) -> float:
    return float(next(iter(hdf.numbers(member, key).flat), np.nan))


def read_times(parent: Any, count: int) -> FloatArray:
    """The time of each of ``count`` samples, from all of them or from the start and the step."""
    times = hdf.numbers(parent, "time").ravel()
    if len(times) == 2:
        times = times[0] + times[1] * np.arange(count)
    if len(times) != count or count < 3:
        raise InputError(f"{hdf.where(parent)} has {count} samples and {len(times)} times.")
    back = ~(np.diff(times) >= 0)
    if back.any() or not 0 < times[-1] - times[0] < np.inf:
        raise InputError(
            f"{hdf.where(parent, 'time')} does not rise after sample {back.argmax() + 1}. If "
            "recordings were joined, save each to a file of its own."
        )
    return times


def seconds_per_unit(times: FloatArray, stated: str, given: str | None, path: object) -> float:
    """By --time-unit, else by TimeUnit, else by what gives a possible rate."""
    step = (times[-1] - times[0]) / (len(times) - 1)
    fitting = [
        unit for unit in ("s", "ms", "us") if _STEPS[0] <= step * units.seconds(unit) < _STEPS[1]
    ]
    if scale := units.seconds(given or stated):
        if not _STEPS[0] <= step * scale <= _STEPS[1]:
            source = "--time-unit" if given else "its TimeUnit"
            raise InputError(
                f"{path}: by {source}, {quoted(given or stated)}, samples are {step * scale:g} s "
                f"apart. Give the true unit, as in --time-unit {next(iter(fitting), 's')}."
            )
        return scale
    said = f"has the unknown TimeUnit {quoted(stated)}" if stated else "gives no TimeUnit"
    if not fitting:
        raise InputError(f"{path} {said}, and its samples are {step:g} apart. Give --time-unit.")
    scale = units.seconds(fitting[0])
    note_on(
        path,
        f" {said}. It is taken to be {fitting[0]}, for {1 / (step * scale):.4g} samples a "
        "second; --time-unit overrules that.",
        kind=f"{said}, so {fitting[0]}",
    )
    return scale
