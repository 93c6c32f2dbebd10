"""An fNIRS run, as HbO and HbR in µM at about one scan a second."""

import re
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....errors import InputError, listing, note
from ....model.arrays import BoolArray, FloatArray
from ....model.events import Events
from ....model.nuisance import Confounds
from ....model.space import Space
from ....options.common import RunOptions
from ...bids.sidecars import inherited
from ...confounds import read_confounds
from ...images import reading_image
from ...tables import read_table
from ...timing.events import as_events
from ..base import Recording
from ..formats.snirf import from_raw, quiet_mne, read_snirf
from . import haemoglobin
from .channels import CHROMOPHORES, Channels

#: The seconds between scans, unless --tr says otherwise.
SCAN_INTERVAL = 1.0

#: A channel shorter than this many mm sees the scalp, and hardly the brain.
SHORT = 15.0

#: No light crosses more than the second of these, in mm, and no probe is smaller than the first.
_PLAUSIBLE = (4.0, 100.0)

#: Haemoglobin never varies by this many mol/L, so such values are in µM already.
_MAX_MOLAR = 1e-3

_KINDS = (CHROMOPHORES, ("fnirs_od",), ("fnirs_cw_amplitude",))
_PAIR = re.compile(r"S(\d+)[-_]D(\d+)", re.IGNORECASE)


class NirsRecording(Recording):
    """A SNIRF file, or a Raw of MNE, which is never changed."""

    frame: Channels

    def __init__(self, source: Any, name: str, options: RunOptions) -> None:
        self.path = None if hasattr(source, "info") else Path(source)
        self.name = str(self.path or name)
        if options.smoothing_fwhm:
            raise InputError(f"--smoothing-fwhm does not apply to the channels of {self.name}.")
        self.light = read_snirf(self.path) if self.path else from_raw(source)
        self.kind, self.pairs, self.rows = self._channels()
        places = np.array([self.light.raw.info["chs"][row]["loc"][3:9] for row in self.rows[:, 0]])
        optodes = 1000 * np.nan_to_num(places).reshape(-1, 2, 3)
        self.long = self._long(np.linalg.norm(optodes[:, 0] - optodes[:, 1], axis=1))
        inside = np.ones(len(CHROMOPHORES) * self.long.sum(), dtype=bool)
        montage = tuple(self.pairs[self.long].tolist())
        self.frame = Channels(inside, montage, optodes[self.long], self.kind != "hbo")
        self.step = max(round((options.tr or SCAN_INTERVAL) * self.light.rate), 1)
        self.n_scans = -(-int(self.light.raw.n_times) // self.step)

    def _channels(self) -> tuple[str, NDArray[Any], NDArray[Any]]:
        """What is measured, each pair's name, and its rows of the Raw, (pairs, series)."""
        raw = self.light.raw
        types = raw.get_channel_types()
        kind = next((kind for kind in _KINDS if set(kind) & set(types)), None)
        if kind is None:
            raise InputError(
                f"{self.name} holds no fNIRS intensity, optical density or haemoglobin."
            )
        found: dict[str, list[int]] = {}
        for row in sorted(range(len(types)), key=lambda row: raw.ch_names[row]):
            if types[row] in kind:
                found.setdefault(raw.ch_names[row].split()[0], []).append(row)
        pairs = sorted(found, key=lambda pair: [int(n) for n in re.findall(r"\d+", pair)])
        most = max(2, *map(len, found.values()))
        if lacking := [pair for pair in pairs if len(found[pair]) < most]:
            raise InputError(
                f"{self.name} lacks a wavelength or a chromophore in {listing(lacking)}. "
                "Each channel needs all the wavelengths, or both HbO and HbR."
            )
        return kind[0], np.array(pairs), np.array([found[pair] for pair in pairs])

    def _long(self, lengths: FloatArray) -> BoolArray:
        if not _PLAUSIBLE[0] <= np.median(lengths) <= _PLAUSIBLE[1]:
            facts = f"{self.name}: sources lie {np.median(lengths):.3g} mm from their detectors"
            if self.kind != "hbo":
                raise InputError(f"{facts}. Check the positions of the optodes, and LengthUnit.")
            note(f"{facts}, so short channels cannot be told, and all are analysed.")
        elif (lengths >= SHORT).any():
            return lengths >= SHORT
        return np.ones(len(lengths), dtype=bool)

    def timing(self, options: RunOptions, metadata: Any = None) -> tuple[float, float]:
        tr = self.step / self.light.rate
        if options.tr and abs(tr / options.tr - 1) > 1e-3:
            note(f"{self.name}: the nearest to --tr that its rate allows is {tr:.4g} s.")
        return tr, options.start_time or 0.0

    def events(self, options: RunOptions) -> Events:
        marks = [mark for mark in self.light.marks if not _is_artefact(mark[2])]
        if not marks:
            raise InputError(f"{self.name} holds no stimuli. Give it an events.tsv.")
        if options.condition_column:
            raise InputError(f"--condition-column needs an events.tsv, and {self.name} has none.")
        onset, duration, names = zip(*marks, strict=True)
        start = options.start_time or 0.0
        table = {"onset": np.add(onset, start), "duration": duration, "trial_type": names}
        return as_events(table, f"The stimuli of {self.name}", options)

    def confounds(self, source: Any, options: RunOptions, name: str, sample_mask: Any) -> Confounds:
        """A table has a row for each of the file's samples. The short channels join it."""
        given = read_confounds(source, self.light.raw.n_times, options, name, sample_mask)
        good = given.keep.copy()
        for onset, duration, mark in self.light.marks:
            if _is_artefact(mark) and np.isfinite(onset + duration):
                first, last = np.rint(self.light.rate * np.array([onset, onset + duration]))
                good[max(int(first), 0) : max(int(last) + 1, 0)] = False
        edges = np.maximum(self.step * np.arange(self.n_scans) - self.step // 2, 0)
        keep = np.logical_and.reduceat(good, edges)
        if keep.sum() < 2:
            raise InputError(f"{self.name}: all but {keep.sum()} scans are marked as bad.")
        if (good != given.keep).any():
            note(f"{self.name}: {(~keep).sum()} of {len(keep)} scans are marked bad, and censored.")
        values = np.zeros((self.n_scans, 0))
        if given.names:
            values = haemoglobin.decimated(given.values, self.step)
        names = list(given.names)
        if options.confound_strategy != "none" and not self.long.all():
            series, faults = self._converted
            if (short := ~self.long & (faults == "")).any():
                scalp = haemoglobin.scalp_regressors(
                    series[..., short].reshape(self.n_scans, -1), keep
                )
                names += [f"short_channels_{n + 1}" for n in range(scalp.shape[1])]
                values = np.hstack([values, scalp])
        return Confounds(tuple(names), values - values[keep].mean(axis=0), keep)

    def read(self, space: Space | None, options: RunOptions) -> tuple[NDArray[Any], Space]:
        series, faults = self._converted
        for fault in sorted(set(faults) - {""}):
            note(f"{self.name}: left out, as {fault}: {listing(self.pairs[faults == fault])}.")
        inside = np.tile(faults[self.long] == "", len(CHROMOPHORES))
        data = series[..., self.long].reshape(self.n_scans, -1)
        return data.compress(inside, axis=1), replace(self.frame, inside=inside)

    @cached_property
    def _converted(self) -> tuple[FloatArray, NDArray[Any]]:
        """µM as (scans, chromophores, pairs), and for each pair why it is bad, if it is."""
        with quiet_mne() as mne:
            with reading_image(self.name, "SNIRF file"):
                data = self.light.raw.get_data(self.rows.ravel()).reshape(*self.rows.shape, -1)
            faults = np.full(len(self.pairs), "", dtype=object)
            usable, filled = haemoglobin.fill_dropouts(data, self.kind == "fnirs_cw_amplitude")
            faults[~usable] = "flat, dark or NaN"
            faults[np.isin(self.pairs, self._marked_bad())] = "marked bad"
            if filled:
                note(f"{self.name}: {filled:,} dark or NaN sample(s) were interpolated.")
            good = self._check_left(faults)
            if self.kind == "hbo":
                values = data[good]
                if np.median(values.std(axis=-1)) < _MAX_MOLAR:
                    values *= 1e6
                else:
                    note(f"{self.name}: its values are too large for mol/L, and are taken as µM.")
            else:
                info = mne.pick_info(self.light.raw.info, self.rows[good].ravel())
                info["bads"] = []
                raw = mne.io.RawArray(np.concatenate(data[good]), info)
                with reading_image(self.name, "recording that MNE can convert to haemoglobin"):
                    values, coupled = haemoglobin.from_light(raw, self.name)
                faults[np.flatnonzero(good)[~coupled]] = "poorly coupled to the scalp"
                self._check_left(faults)
        series = np.zeros((self.n_scans, len(CHROMOPHORES), len(self.pairs)))
        series[..., good] = haemoglobin.decimated(values.T, self.step)
        return series, faults

    def _check_left(self, faults: NDArray[Any]) -> BoolArray:
        if not (faults[self.long] == "").any():
            causes = " or ".join(sorted(set(faults[self.long])))
            raise InputError(f"Every long channel of {self.name} is {causes}. Leave the run out.")
        return np.asarray(faults == "")

    def _marked_bad(self) -> list[str]:
        names = list(self.light.raw.info["bads"])
        for file in inherited(self.path, "channels.tsv")[-1:] if self.path else ():
            table = read_table(file, expect="name")
            if table.find("status"):
                rows = zip(table.text("name"), table.text("status"), strict=True)
                bad = [name for name, status in rows if status.casefold() == "bad"]
                if unknown := [name for name in bad if _pair_of(name) not in self.pairs]:
                    raise InputError(
                        f"{file} marks {listing(unknown)} as bad, but {self.name} has no such "
                        "channel. Name channels by their optodes' numbers, as in 'S1_D2 760'."
                    )
                names += bad
        return [_pair_of(name) for name in names]


def _pair_of(name: str) -> str:
    found = _PAIR.match(name)
    return f"S{int(found[1])}_D{int(found[2])}" if found else name.partition(" ")[0]


def _is_artefact(mark: str) -> bool:
    """MNE's names for stretches that are not to be used."""
    return re.match(r"BAD[_ ]|EDGE boundary", mark) is not None
