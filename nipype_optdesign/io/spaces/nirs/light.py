"""The one form of an fNIRS recording, whether it comes from a SNIRF file or from MNE."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from ....errors import InputError
from ....model.arrays import FloatArray
from .clock import Clock

CHROMOPHORES = ("hbo", "hbr")
INTENSITY, DENSITY = "intensity", "optical density"

_MNE_KINDS = {"hbo": "hbo", "hbr": "hbr", "fnirs_od": DENSITY, "fnirs_cw_amplitude": INTENSITY}


@dataclass(frozen=True, eq=False)
class Optode:
    #: S3 or D3.
    name: str
    #: Three coordinates, in the recording's unit of length; NaN if unknown.
    place: FloatArray
    #: What the file calls it.
    labels: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Series:
    """What was measured between a source and a detector."""

    source: Optode
    detector: Optode
    #: `INTENSITY`, `DENSITY`, or one of `CHROMOPHORES`.
    kind: str
    #: In whole nm; 0 for haemoglobin, or if unknown.
    wavelength: int
    #: As stated, if it is.
    unit: str

    @classmethod
    def of(cls, source: Optode, detector: Optode, kind: str, nm: float, unit: str) -> Self:
        known = kind not in CHROMOPHORES and np.isfinite(nm)
        return cls(source, detector, kind, int(nm) if known else 0, str(unit))

    @property
    def pair(self) -> str:
        return f"{self.source.name}_{self.detector.name}"

    @property
    def name(self) -> str:
        return f"{self.pair} {self.kind if self.kind in CHROMOPHORES else self.wavelength}"


@dataclass(frozen=True)
class Mark:
    """A stimulus or an annotation, in seconds from the first sample."""

    onset: float
    duration: float
    name: str
    #: Its amplitude, and any further columns.
    more: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Light:
    """Series of one kind, none of them twice, on one even clock."""

    series: list[Series]
    #: Gives a new array of them, (series, samples).
    read: Callable[[], FloatArray]
    clock: Clock
    length_unit: str
    marks: list[Mark]
    #: Why some of its stimuli could not be read.
    faults: list[str] = field(default_factory=list)
    #: For each auxiliary series, what gives its times from the first sample, and its values.
    auxiliary: Mapping[str, Callable[[], tuple[FloatArray, ...]]] = field(default_factory=dict)
    #: The pairs that it marks as bad itself.
    bad: frozenset[str] = frozenset()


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


def from_raw(raw: Any, name: str) -> Light:
    """The most processed series of a Raw, which are those that its user has prepared."""
    kinds = [_MNE_KINDS.get(kind) for kind in raw.get_channel_types()]
    wanted = next(
        (k for k in (CHROMOPHORES, (DENSITY,), (INTENSITY,)) if set(k) & set(kinds)), None
    )
    if wanted is None:
        raise InputError(f"{name} holds no fNIRS intensity, optical density or haemoglobin.")
    rows = [row for row, kind in enumerate(kinds) if kind in wanted]
    series = []
    for row in rows:
        pair, _, colour = raw.ch_names[row].partition(" ")
        source, _, detector = pair.partition("_")
        if not detector:
            raise InputError(
                f"{name}: name {pair!r} as MNE does, as in 'S1_D2 760' or 'S1_D2 hbo'."
            )
        place = raw.info["chs"][row]["loc"]
        optodes = Optode(source, place[3:6]), Optode(detector, place[6:9])
        nm = float(colour) if colour.replace(".", "", 1).isdecimal() else place[9]
        series.append(Series.of(*optodes, str(kinds[row]), nm, ""))

    def samples(picks: list[int]) -> FloatArray:
        with quiet_mne():
            return np.asarray(raw.get_data(picks))

    def auxiliary(row: int) -> tuple[FloatArray, FloatArray]:
        return raw.times, samples([row])[0]

    marks = [
        Mark(mark["onset"] - raw.first_time, mark["duration"], mark["description"])
        for mark in raw.annotations
    ]
    others = {raw.ch_names[row]: partial(auxiliary, row) for row, k in enumerate(kinds) if not k}
    clock = Clock(float(raw.info["sfreq"]), int(raw.n_times), raw.times)
    bad = frozenset(channel.partition(" ")[0] for channel in raw.info["bads"])
    return Light(series, partial(samples, rows), clock, "m", marks, [], others, bad)
