"""An fNIRS run, as HbO and HbR in µM at about one scan a second."""

import fnmatch
import math
from copy import copy
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....errors import InputError, Topic, listing, note, note_on, quoted, suggestion
from ....model.arrays import BoolArray, FloatArray
from ....model.events import Events
from ....model.nuisance import Confounds
from ....model.space import Space
from ....options.common import RunOptions
from ...bids.sidecars import read_metadata
from ...confounds import read_confounds
from ...timing.events import as_events
from ..base import Recording
from ..formats.snirf import read_snirf
from . import haemoglobin
from .artefacts import is_listed_bad, is_marked_bad
from .channels import Channels
from .concentration import to_micromolar
from .light import CHROMOPHORES, INTENSITY, from_raw
from .listed import read_listed
from .montage import Montage

#: The seconds between scans, unless --tr says otherwise.
SCAN_INTERVAL = 1.0

#: A pair within this factor of --short-distance may be short on one head and long on another.
_NEAR = 1.5


class NirsRecording(Recording):
    """A SNIRF file, or a Raw of MNE, which is never changed."""

    frame: Channels

    def __init__(self, source: Any, name: str, options: RunOptions) -> None:
        self.path = None if hasattr(source, "info") else Path(source)
        self.name, self.unit = str(self.path or name), options.haemoglobin_unit
        if options.smoothing_fwhm:
            raise InputError(f"--smoothing-fwhm does not apply to the channels of {self.name}.")
        self.light = read_snirf(self.path, options) if self.path else from_raw(source, self.name)
        self.clock, self.kind = self.light.clock, self.light.series[0].kind
        if options.haemoglobin_unit and self.kind not in CHROMOPHORES:
            note(
                f"--haemoglobin-unit has no effect on {self.name}, which holds {self.kind}.",
                topic=Topic(self.name, f"no haemoglobin in {self.kind}"),
            )
        if options.time_unit and not self.path:
            note(
                f"--time-unit has no effect on {self.name}, which has its own rate.",
                topic=Topic(self.name, "has its own rate"),
            )
        self.listed = read_listed(self.path, self.light)
        self.montage = own = Montage.of(self.light, self.listed.short, options, self.name)
        self.frame = Channels(
            np.ones(len(CHROMOPHORES) * own.long.sum(), dtype=bool),
            tuple(own.pairs[own.long].tolist()),
            np.nan_to_num(own.optodes[own.long]),
            self.kind not in CHROMOPHORES,
            own.limits,
        )
        self._check_left(self._unusable())
        self.step = max(round((options.tr or SCAN_INTERVAL) * self.clock.rate), 1)
        self.n_scans = -(-self.clock.count // self.step)

    def at(self, frame: Space) -> Recording:
        """A pair near a limit of length is then long, or not, in all the runs alike."""
        near = isinstance(frame, Channels) and self.frame.resembles(frame)
        if not near or self.frame.same_frame(frame):
            return super().at(frame)
        assert isinstance(frame, Channels)
        own, least = self.montage, self.montage.limits[0]
        long = np.isin(own.pairs, frame.montage) & (own.long | (own.lengths * _NEAR > least))
        short = own.short | (own.long & (own.lengths < least * _NEAR))
        other = copy(self)
        other.montage = replace(own, long=long, short=short & ~long)
        other.frame = replace(frame, from_light=self.frame.from_light)
        vars(other).pop("_converted", None)
        return other

    def timing(self, options: RunOptions, metadata: Any = None) -> tuple[float, float]:
        rate, tr = self.clock.rate, self.step / self.clock.rate
        if metadata is None:
            metadata = read_metadata(self.path) if self.path else {}
        stated = metadata.get("SamplingFrequency")
        if isinstance(stated, int | float) and not math.isclose(stated, rate, rel_tol=0.01):
            note_on(
                self.name,
                f": the sidecar gives {stated:g} samples a second; using {rate:.4g} "
                "from the file's own times.",
                kind="stated rate",
            )
        if options.tr and abs(tr / options.tr - 1) > 1e-3:
            note_on(
                self.name,
                f": the nearest to --tr that its rate allows is {tr:.4g} s.",
                kind="nearest TR",
            )
        return tr, options.start_time or 0.0

    def events(self, options: RunOptions) -> Events:
        for fault in self.light.faults:
            raise InputError(fault)
        marks = [mark for mark in self.light.marks if not is_marked_bad(mark.name)]
        if not marks:
            raise InputError(f"{self.name} holds no stimuli. Give it an events.tsv.")
        if options.condition_column:
            raise InputError(f"--condition-column needs an events.tsv, and {self.name} has none.")
        heights: dict[str, set[float]] = {}
        for mark in marks:
            heights.setdefault(mark.name, set()).add(mark.more.get("amplitude", 1.0))
        if varied := [name for name, own in heights.items() if len(own) > 1]:
            note_on(
                self.name,
                f": the amplitudes of {listing(varied)} vary. They scale no event, "
                "but can be given as --modulators 'amplitude'.",
            )
        columns = dict.fromkeys(column for mark in marks for column in mark.more)
        table: dict[str, Any] = {c: [mark.more.get(c) for mark in marks] for c in columns}
        table["onset"] = [mark.onset + (options.start_time or 0.0) for mark in marks]
        table["duration"] = [mark.duration for mark in marks]
        table["trial_type"] = [mark.name for mark in marks]
        return as_events(table, f"The stimuli of {self.name}", options)

    def modelled(self, events: Events) -> Events:
        return events.select([not is_listed_bad(name) for name in events.trial_type])

    def confounds(
        self, source: Any, events: Events, options: RunOptions, name: str, sample_mask: Any
    ) -> Confounds:
        """A table has a row for each stored sample. Auxiliary and short channels join it."""
        auxiliary, for_table = self._auxiliary(source is not None, options)
        stored = self.clock.stored
        given = read_confounds(source, len(stored), for_table, name, sample_mask)
        left_out = self.clock.sampled(stored, (~given.keep[None]).astype(float), name)[0] > 0
        keep = self._kept(left_out | self.clock.in_gaps, events, options.start_time or 0.0)
        columns = {key: self._auxiliary_values(key) for key in auxiliary}
        if flat := [key for key, values in columns.items() if not np.ptp(values)]:
            note_on(self.name, f": left out, as constant: {listing(flat)}.")
        columns = {key: values for key, values in columns.items() if key not in flat}
        for key, values in given.columns.items():
            columns[key] = self.clock.sampled(stored, values[None], name)[0]
        columns = {key: haemoglobin.decimated(values, self.step) for key, values in columns.items()}
        if options.confound_strategy != "none" and self.montage.short.any():
            series, faults = self._converted
            if (short := self.montage.short & (faults == "")).any():
                scalp = series[..., short].reshape(self.n_scans, -1)
                for n, values in enumerate(haemoglobin.scalp_regressors(scalp, keep).T, 1):
                    columns[f"short_channels_{n}"] = values
        values = np.array(list(columns.values())).reshape(len(columns), self.n_scans).T
        return Confounds(tuple(columns), values - values[keep].mean(axis=0), keep)

    def _auxiliary(self, has_table: bool, options: RunOptions) -> tuple[list[str], RunOptions]:
        """The auxiliary series that --confounds names, and the options for the table."""
        known = {name.casefold(): name for name in self.light.auxiliary}
        names, others = [], []
        for pattern in options.confounds:
            key = pattern.casefold()
            found = [key] if key in known else fnmatch.filter(known, key)
            if not found and not has_table:
                raise InputError(
                    f"--confounds: {self.name} has no confounds table, and no auxiliary channel "
                    f"{quoted(pattern)}{suggestion(pattern, known.values())}. Its auxiliary "
                    f"channels: {listing(known.values())}."
                )
            names += [known[own] for own in found]
            others += [pattern] * (not found or (has_table and "*" in pattern))
        if bad := [name for name in names if name in self.listed.bad_auxiliary]:
            note_on(self.name, f": not used as confounds, as marked bad: {listing(bad)}.")
        only = names and options.confound_strategy == "auto"
        strategy = "none" if only else options.confound_strategy
        for_table = replace(options, confounds=tuple(others), confound_strategy=strategy)
        return [name for name in names if name not in bad], for_table

    def _auxiliary_values(self, name: str) -> FloatArray:
        times, values = self.light.auxiliary[name]()
        called = f"{self.name}: the auxiliary channel {quoted(name)}"
        usable, filled = haemoglobin.fill_dropouts(values[None], intensity=False)
        if not np.isfinite(values).all():
            raise InputError(f"{called} has too many NaN. Leave it out of --confounds.")
        if filled.any():
            topic = Topic(self.name, f"NaN in auxiliary {name}", str(filled.sum()))
            note(
                f"{called} has {filled.sum():,} NaN sample(s), which were interpolated.",
                topic=topic,
            )
        return self.clock.sampled(times, values[None], called)[0] if usable else np.zeros(1)

    def _kept(self, bad: BoolArray, events: Events, start: float) -> BoolArray:
        """The scans in which no sample is bad, by ``bad`` or by a mark or an event."""
        conditions = self.modelled(events).conditions
        spans = [
            (mark.onset, mark.duration, mark.name)
            for mark in self.light.marks
            if is_marked_bad(mark.name, conditions) and np.isfinite(mark.onset + mark.duration)
        ]
        rows = zip(events.onset - start, events.duration, events.trial_type, strict=True)
        spans += [row for row in rows if row[2] not in conditions]
        for onset, duration, _ in spans:
            first, last = np.rint(self.clock.rate * np.array([onset, onset + duration]))
            bad[max(int(first), 0) : max(int(last) + 1, 0)] = True
        edges = np.maximum(self.step * np.arange(self.n_scans) - self.step // 2, 0)
        keep = np.logical_and.reduceat(~bad, edges)
        if keep.sum() < 2:
            raise InputError(f"{self.name}: all but {keep.sum()} scans are marked as bad.")
        if spans:
            marks = listing(dict.fromkeys(name for *_, name in spans))
            note_on(
                self.name,
                f": {(~keep).sum()} of {len(keep)} scans are marked bad, and censored: {marks}.",
                kind=f"censored {marks}",
            )
        if doubtful := [name for name in conditions if is_marked_bad(name)]:
            note_on(
                self.name,
                f": {listing(doubtful)} in its events table is taken as a condition. "
                "To censor such stretches, start their name with BAD_.",
            )
        return keep

    def read(self, space: Space | None, options: RunOptions) -> tuple[NDArray[Any], Space]:
        series, faults = self._converted
        pairs = self.montage.pairs
        for fault in sorted(set(faults) - {""}):
            note_on(
                self.name, f": left out, as {fault}: {listing(pairs[faults == fault].tolist())}."
            )
        good = self.montage.long & (faults == "")
        inside = np.tile(np.isin(self.frame.montage, pairs[good]), len(CHROMOPHORES))
        data = series.compress(good, axis=-1).reshape(self.n_scans, -1)
        return data, replace(self.frame, inside=inside)

    def _unusable(self) -> NDArray[Any]:
        """For each pair that would be used, why it cannot be, as far as no sample is needed."""
        montage = self.montage
        faults = np.full(len(montage.pairs), "", dtype=object)
        if self.kind in CHROMOPHORES:
            faults[[len(rows) < 2 for rows in montage.rows]] = "without both HbO and HbR"
        else:
            faults[~(montage.lengths > 0)] = "without positions"
            few = [len(rows) < 2 for rows in self._rows]
            faults[few] = "without two wavelengths of {} to {} nm".format(*haemoglobin.WAVELENGTHS)
        faults[np.isin(montage.pairs, [*self.light.bad, *self.listed.bad])] = "marked bad"
        return np.where(montage.long | montage.short, faults, "")

    @cached_property
    def _rows(self) -> list[list[int]]:
        """Each pair's series that say something of haemoglobin."""
        if self.kind in CHROMOPHORES:
            return self.montage.rows
        (least, most), series = haemoglobin.WAVELENGTHS, self.light.series
        return [
            [row for row in rows if least <= series[row].wavelength <= most]
            for rows in self.montage.rows
        ]

    @cached_property
    def _converted(self) -> tuple[FloatArray, NDArray[Any]]:
        """µM as (scans, chromophores, pairs), and for each pair why it is bad, if it is."""
        montage, data, faults = self.montage, self.light.read(), self._unusable()
        usable, filled = haemoglobin.fill_dropouts(data, self.kind == INTENSITY)
        wanted = (montage.long | montage.short) & (faults == "")
        faults[wanted & [not usable[rows].all() for rows in self._rows]] = "flat, dark or NaN"
        self._check_left(faults)
        good = np.flatnonzero(wanted & (faults == ""))
        rows = [self._rows[pair] for pair in good]
        if count := sum(filled[own].sum() for own in rows):
            note_on(
                self.name,
                f": {count:,} dark or NaN sample(s) were interpolated.",
                kind="dark samples",
            )
        series = [[self.light.series[row] for row in own] for own in rows]
        lengths = montage.lengths[good]
        if self.kind in CHROMOPHORES:
            values = data[np.array(rows)]
            stated = self.listed.units if self.path else None
            values *= to_micromolar(values, series, lengths, stated, self.unit, self.name)[
                ..., None
            ]
        else:
            light = [data[own] for own in rows]
            values, coupled = haemoglobin.from_light(
                light, series, lengths, self.clock.rate, self.name
            )
            faults[good[~coupled]] = "poorly coupled to the scalp"
            self._check_left(faults)
        scans = np.zeros((self.n_scans, len(CHROMOPHORES), len(montage.pairs)))
        scans[..., good] = haemoglobin.decimated(values.T, self.step)
        return scans, faults

    def _check_left(self, faults: NDArray[Any]) -> None:
        if not (faults[self.montage.long] == "").any():
            causes = " or ".join(sorted(set(faults[self.montage.long])))
            raise InputError(f"Every long channel of {self.name} is {causes}. Leave the run out.")
