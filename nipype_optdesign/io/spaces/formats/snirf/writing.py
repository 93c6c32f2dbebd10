"""Writing light as SNIRF."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .....model.arrays import FloatArray, IntArray
from .....model.events import Events
from ...nirs.light import quiet_mne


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
