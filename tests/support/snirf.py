"""One small fNIRS recording with a known truth, and the many forms of its SNIRF file."""

import h5py
import numpy as np

RATE, COUNT = 4.0, 320
#: Source, detector and length in mm. The last pair is short.
PAIRS = [(1, 1, 30.0), (2, 1, 34.0), (2, 2, 28.0), (3, 3, 32.0), (3, 4, 8.0)]
SOURCES = np.array([[30.0, 0, 0], [-34, 0, 0], [90, 40, 0]])
DETECTORS = np.array([[0.0, 0, 0], [-34, 28, 0], [90, 72, 0], [98, 40, 0]])
STIMULI = {"go": [6.0, 21, 38.5, 52, 66], "stop": [13.0, 30, 60], "cue": [45.0]}
#: Prahl's extinction of HbO and HbR, per cm and mol/L.
EXTINCTION = {690: (276, 2051.96), 760: (586, 1548.52), 850: (1058, 691.32)}
TIMES = np.arange(COUNT) / RATE


def micromolar(seed=0):
    """(pairs, 2, samples)"""
    return np.random.default_rng(seed).normal(0, 0.4, (len(PAIRS), 2, COUNT))


def content(kind="hb", seed=0, colours=(760, 850)):
    """A plain file's fields by their paths, and for each series its fields and its values."""
    columns = []
    for (source, detector, length), hb in zip(PAIRS, micromolar(seed), strict=True):
        own = {"sourceIndex": source, "detectorIndex": detector, "dataTypeIndex": 1}
        for index, colour in enumerate(colours):
            fields = own | {"wavelengthIndex": index + 1, "dataType": 99999}
            density = 2.303e-7 * 6 * length * np.array(EXTINCTION[colour]) @ hb
            if kind == "hb":
                label = {"dataTypeLabel": ("HbO", "HbR")[index], "dataUnit": "uM"}
                columns.append(fields | label | {"values": hb[index]})
            elif kind == "od":
                columns.append(fields | {"dataTypeLabel": "dOD", "values": density})
            else:
                columns.append(fields | {"dataType": 1, "values": 0.3 * np.exp(-density)})
    fields = {"metaDataTags/TimeUnit": "s", "metaDataTags/LengthUnit": "mm", "time": TIMES}
    fields |= {"probe/wavelengths": np.array(colours, dtype=float)}
    fields |= {"probe/sourcePos3D": SOURCES, "probe/detectorPos3D": DETECTORS}
    for number, (name, onsets) in enumerate(STIMULI.items(), 1):
        fields[f"stim{number}/name"] = name
        fields[f"stim{number}/data"] = np.array([[onset, 2, 1] for onset in onsets])
    return fields, columns


def write(path, fields, columns, **form):
    """``form`` changes how the same content is stored: see `FORMS`."""
    fields, root = dict(fields), form.get("root", "nirs")
    times = fields.pop("time")
    halves = {"channels": [(columns[:3], slice(None)), (columns[3:], slice(None))]}
    halves["time"] = [(columns, slice(100)), (columns, slice(100, None))]
    for n, (own, span) in enumerate(halves.get(form.get("blocks"), [(columns, slice(None))]), 1):
        values = np.array([column["values"][span] for column in own])
        if form.get("offset"):
            fields[f"data{n}/dataOffset"] = values[:, 0]
            values = values - values[:, :1]
        fields[f"data{n}/dataTimeSeries"] = values if form.get("transposed") else values.T
        clock = np.array([times[span][0], times[1] - times[0]]) if form.get("step") else times[span]
        fields[f"data{n}/time"] = clock[:, None] if form.get("boxed") else clock
        for key in {key for column in own for key in column} - {"values"}:
            if form.get("lists"):
                fields[f"data{n}/measurementLists/{key}"] = np.array([c.get(key, "") for c in own])
                continue
            for k, column in enumerate(own, 1):
                if key in column:
                    fields[f"data{n}/measurementList{k}/{key}"] = column[key]
    with h5py.File(path, form.get("mode", "w")) as file:
        for key, value in fields.items():
            file[f"{root}/{key}"] = _stored(value, form)
    return path


def _stored(value, form):
    if isinstance(value, str):
        return {
            "variable": value,
            "fixed": np.array([value.encode()], "S12"),
            "characters": np.frombuffer(value.encode("utf-16-le"), "<u2"),
        }[form.get("strings", "variable")]
    if isinstance(value, int):
        return np.array([[float(value)]]) if form.get("boxed") else np.int32(value)
    return np.char.encode(value) if value.dtype.kind == "U" else value


def _times_in(unit, factor, stimuli=1):
    def change(fields, columns):
        fields |= {"metaDataTags/TimeUnit": unit, "time": fields["time"] * factor}
        _stimuli(fields, lambda rows: rows * [stimuli, stimuli, 1])

    return change


def _lengths_in(unit, factor):
    def change(fields, columns):
        fields |= {key: value * factor for key, value in fields.items() if "Pos" in key}
        fields["metaDataTags/LengthUnit"] = unit

    return change


def _stimuli(fields, change):
    fields |= {key: change(value) for key, value in fields.items() if key.endswith("/data")}


def _late_start(fields, columns):
    fields["time"] = fields["time"] + 7000
    _stimuli(fields, lambda rows: rows + [7000, 0, 0])


def _own_units(fields, columns):
    units = [("Mole", 1e-6), ("mmol/L", 1e-3), ("µM", 1), ("nM", 1e3), ("M", 1e-6)]
    for index, column in enumerate(columns):
        unit, factor = units[index % 5] if "dataUnit" in column else ("mW", 1)
        column |= {"dataUnit": unit, "values": column["values"] * factor}


def _flat_layout(fields, columns):
    for kind in ("source", "detector"):
        fields[f"probe/{kind}Pos2D"] = fields[f"probe/{kind}Pos3D"][:, :2]
        fields[f"probe/{kind}Pos3D"] = 0 * fields[f"probe/{kind}Pos3D"]


def _turned_probe(fields, columns):
    fields |= {key: value.T for key, value in fields.items() if "Pos" in key}


def _labels(fields, columns):
    fields["probe/sourceLabels"] = np.array(
        [[f"S{n}-{nm}" for nm in (760, 850)] for n in (1, 2, 3)]
    )
    fields["probe/detectorLabels"] = np.array(["Rx a", "Rx b", "Rx c", "Rx d"])


def _unused_fields(fields, columns):
    fields |= {"probe/landmarkPos3D": np.ones((4, 2)), "probe/landmarkLabels": np.zeros(0)}
    fields |= {"metaDataTags/MeasurementDate": "unknown", "aux1/name": "lost"}
    fields |= {"stim9/name": "never", "stim9/data": np.zeros((0, 3)), "data7/time": np.zeros(0)}


def _other_series(fields, columns):
    total = {"dataType": 99999, "dataTypeLabel": "HbT", "values": np.ones(COUNT)}
    columns += [columns[0] | total, columns[0] | {"dataType": 102, "dataTypeLabel": ""}]


def _stimuli_twice(fields, columns):
    fields |= {key.replace("stim", "stim0"): own for key, own in fields.items() if "stim" in key}


def _from_zero(fields, columns):
    for column in columns:
        column |= {key: column[key] - 1 for key in ("sourceIndex", "wavelengthIndex")}


def _further_columns(fields, columns):
    _stimuli(fields, lambda rows: np.column_stack([rows, np.arange(len(rows)) % 2]))


#: Each entry's choices exclude one another, and the entries apply in this order.
CHANGES = [
    [_late_start],
    [_times_in("ms", 1e3), _times_in("ms", 1e3, 1e3), _times_in("us", 1e6), _times_in("", 1)],
    [_lengths_in("m", 1e-3), _lengths_in("cm", 0.1), _lengths_in("um", 1e3), _lengths_in("", 0.1)],
    [_own_units],
    [_flat_layout],
    [_turned_probe],
    [_labels],
    [_further_columns, lambda fields, _: _stimuli(fields, np.transpose)],
    [_stimuli_twice],
    [_from_zero],
    [_other_series],
    [lambda _, columns: columns.reverse()],
    [_unused_fields],
]
FORMS = {
    "root": ["nirs1"],
    "blocks": ["channels", "time"],
    "strings": ["fixed", "characters"],
    **{name: [True] for name in ("offset", "transposed", "step", "boxed", "lists")},
}
