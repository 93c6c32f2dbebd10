"""SNIRF files, through MNE, with what its reader leaves out or refuses."""

import re
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ....errors import InputError, note
from ....model.arrays import FloatArray, IntArray
from ....model.events import Events
from ...images import reading_image
from ...text import check_file

MAX_VALUES = 500_000_000

#: A sample may lie this many seconds from where an even rate puts it.
_MAX_JITTER = 0.25
_READ_LABELS = ("hbo", "hbr", "dod")
_PROCESSED = 99999


@dataclass(frozen=True, eq=False)
class Light:
    """A recording as MNE holds it, with its rate and its marks."""

    raw: Any
    #: Samples a second.
    rate: float
    #: Each mark's onset from the first sample, its duration and its name.
    marks: list[tuple[float, float, str]]


def is_nirs(source: Any) -> bool:
    """Whether it is a SNIRF file, or a Raw of MNE."""
    if isinstance(source, str | Path) or hasattr(source, "__fspath__"):
        return Path(source).suffix.lower() == ".snirf"
    return any(kind.__name__ == "BaseRaw" for kind in type(source).__mro__)


@contextmanager
def quiet_mne() -> Iterator[Any]:
    """MNE without its log. What its warnings tell of is checked here, and said in our own notes."""
    try:
        import h5py  # noqa: F401
        import mne
    except ImportError:
        raise InputError("Reading fNIRS needs MNE: pip install 'nipype_optdesign[nirs]'") from None

    with mne.use_log_level("ERROR"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        yield mne


def from_raw(raw: Any) -> Light:
    marks = [
        (m["onset"] - raw.first_time, m["duration"], m["description"]) for m in raw.annotations
    ]
    return Light(raw, float(raw.info["sfreq"]), marks)


def read_snirf(path: Path) -> Light:
    """Open a file. Its samples stay on disk, unless MNE had to be given a tidier copy."""
    check_file(path)
    with quiet_mne() as mne, reading_image(path, "SNIRF file that MNE reads"):
        import h5py

        with h5py.File(path, "r") as file:
            blocks = [name for name in file if re.fullmatch(r"nirs\d*", name)]
            if len(blocks) > 1 or "data2" in file[blocks[0]]:
                raise InputError(
                    f"{path} holds several recordings. Save each to a file of its own."
                )
            block = file[blocks[0]]
            if block["data1/dataTimeSeries"].size > MAX_VALUES:
                raise InputError(f"{path} is past the limit of {MAX_VALUES:,} values.")
            start, rate, per_second = _clock(block, path)
            end = start + len(block["data1/dataTimeSeries"]) / rate
            marks = _marks(block, start, end, per_second, path)
            columns = _columns(block["data1"])
            wanted = [index for index, column in enumerate(columns) if _is_read(column)]
            if not wanted:
                raise InputError(
                    f"{path} holds no continuous-wave intensity, optical density, or HbO and HbR."
                )
            if (
                blocks == ["nirs"]
                and "measurementList1" in block["data1"]
                and wanted == [*range(len(columns))]
            ):
                return Light(mne.io.read_raw_snirf(path), rate, marks)
            if len(wanted) < len(columns):
                note(f"{path}: {len(columns) - len(wanted)} series such as HbT were left out.")
            with tempfile.TemporaryDirectory() as folder:
                copy = _tidy_copy(block, columns, wanted, Path(folder, "tidy.snirf"))
                return Light(mne.io.read_raw_snirf(copy, preload=True), rate, marks)


def _text(value: Any) -> str:
    value = np.ravel(value[()] if hasattr(value, "shape") else value)[0]
    return (value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)).strip()


def _clock(block: Any, path: Path) -> tuple[float, float, float]:
    """The first sample's time in seconds, the rate, and the file's units in a second."""
    per_second = 1000.0 if _text(block["metaDataTags"].get("TimeUnit", "s")) == "ms" else 1.0
    times = np.ravel(block["data1/time"]) / per_second
    count = len(block["data1/dataTimeSeries"])
    if len(times) == 2:  # the start, and the step
        times = times[0] + times[1] * np.arange(count)
    if len(times) != count or count < 3 or not times[-1] > times[0]:
        raise InputError(f"{path} has {count} samples, but no increasing time for each.")
    if not np.abs(times - np.linspace(times[0], times[-1], count)).max() <= _MAX_JITTER:
        raise InputError(
            f"{path} is not evenly sampled: its longest step is {np.diff(times).max():g} s, at "
            f"{times[np.diff(times).argmax()]:g} s. Split it at its gaps, or resample it."
        )
    return float(times[0]), float((count - 1) / (times[-1] - times[0])), per_second


def _marks(
    block: Any, start: float, end: float, per_second: float, path: Path
) -> list[tuple[float, float, str]]:
    """MNE takes the first sample to be at 0 s, and drops the stimuli that then seem too late."""
    rows: list[FloatArray] = []
    names: list[str] = []
    for key, group in block.items():
        if key.startswith("stim") and np.size(data := group.get("data", [])) >= 2:
            data = np.atleast_2d(np.asarray(data, dtype=float))
            rows += list(data[:, :2])
            names += [_text(group["name"])] * len(data)
            if data.shape[1] > 2 and np.ptp(data[:, 2]) > 0:
                note(
                    f"{path}: the amplitudes of stimulus {names[-1]!r} vary, and are not modelled."
                )
    timing = np.reshape(rows, (-1, 2))
    # In a file in milliseconds, some programs still give the stimuli in seconds.
    if len(timing) and timing[:, 0].max() > 2 * end:
        timing = timing / per_second
    return [(t - start, span, name) for (t, span), name in zip(timing.tolist(), names, strict=True)]


def _columns(data: Any) -> list[dict[str, Any]]:
    """What each series is: a group for each, or since SNIRF 1.1 an array for each field."""
    count = data["dataTimeSeries"].shape[1]
    if "measurementList1" in data:
        return [data[f"measurementList{index + 1}"] for index in range(count)]
    fields = {key: np.ravel(values) for key, values in data["measurementLists"].items()}
    return [{key: values[index] for key, values in fields.items()} for index in range(count)]


def _is_read(column: Any) -> bool:
    kind = int(np.ravel(column["dataType"])[0])
    return kind == 1 or (
        kind == _PROCESSED and _text(column["dataTypeLabel"]).lower() in _READ_LABELS
    )


def _tidy_copy(block: Any, columns: list[dict[str, Any]], wanted: list[int], path: Path) -> Path:
    import h5py

    with h5py.File(path, "w") as file:
        tidy = file.create_group("nirs")
        for name in ("metaDataTags", "probe"):
            block.copy(name, tidy)
        tidy["data1/time"] = block["data1/time"][()]
        tidy["data1/dataTimeSeries"] = block["data1/dataTimeSeries"][()][:, wanted]
        for number, index in enumerate(wanted, 1):
            for key, value in columns[index].items():
                stored = value[()] if isinstance(value, h5py.Dataset) else value
                tidy[f"data1/measurementList{number}/{key}"] = stored
    return path


def write_snirf(
    path: Path,
    intensities: FloatArray,
    times: FloatArray,
    probe: Mapping[str, Any],
    pairs: IntArray,
    events: Events,
) -> None:
    """Write (samples, wavelengths, channels) of light. ``pairs`` index the probe's optodes from 0.

    ``probe`` holds wavelengths, sourcePos3D and detectorPos3D, in nm and mm.
    """
    with quiet_mne():
        import h5py

    tags = {"SubjectID": path.name.partition("_")[0], "LengthUnit": "mm", "TimeUnit": "s"}
    tags |= {"FrequencyUnit": "Hz", "MeasurementDate": "2000-01-01", "MeasurementTime": "00:00:00Z"}
    content: dict[str, Any] = {f"metaDataTags/{name}": value for name, value in tags.items()}
    content |= {f"probe/{name}": np.asarray(value, dtype=float) for name, value in probe.items()}
    content |= {"data1/time": times, "data1/dataTimeSeries": intensities.reshape(len(times), -1)}
    for number, (colour, pair) in enumerate(np.ndindex(intensities.shape[1:]), 1):
        source, detector = pairs[pair] + 1
        fields = {"sourceIndex": source, "detectorIndex": detector, "wavelengthIndex": colour + 1}
        for name, value in {**fields, "dataType": 1, "dataTypeIndex": 1}.items():
            content[f"data1/measurementList{number}/{name}"] = np.int32(value)
    rows = np.column_stack([events.onset, events.duration, events.modulation])
    for number, condition in enumerate(events.conditions, 1):
        content[f"stim{number}/name"] = condition
        content[f"stim{number}/data"] = rows[events.trial_type == condition]
    with h5py.File(path, "w") as file:
        file["formatVersion"] = "1.1"
        for name, value in content.items():
            file[f"nirs/{name}"] = value
