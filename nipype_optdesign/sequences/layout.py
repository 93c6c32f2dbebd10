"""Where the slots and scans of an experiment lie."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..model import Events
from .criteria.information import RunTiming
from .criteria.scoring import Floats

#: The most slots and scans in all runs together.
MAX_SLOTS = 100_000
MAX_SCANS = 2_000_000


@dataclass(frozen=True)
class SlotLayout:
    """Runs of ``n_slots`` slots, ``isi`` seconds apart, scanned every ``tr`` seconds from 0.

    Parameters
    ----------
    n_runs
        Runs with different sequences, analysed together.
    durations
        Seconds for each condition. Empty means impulses, as in the papers.
    shifts
        If given, one sequence is shown once for each shift, with its onsets that many seconds
        later (Kao et al. 2013, section 3.3).
    lead_in
        Seconds before the first slot.
    n_scans
        Scans in each run. By default they end with the last slot, with no tail.
    """

    n_slots: int
    isi: float
    tr: float
    n_runs: int = 1
    durations: tuple[float, ...] = ()
    shifts: tuple[float, ...] = ()
    lead_in: float = 0.0
    n_scans: int | None = None

    def __post_init__(self) -> None:
        for name in ("durations", "shifts"):
            object.__setattr__(self, name, tuple(map(float, getattr(self, name))))
        if self.shifts:
            if self.n_runs not in (1, len(self.shifts)):
                raise InputError(
                    f"{len(self.shifts)} shifts for {self.n_runs} runs; give one each."
                )
            object.__setattr__(self, "n_runs", len(self.shifts))
        if not all(0 < x < math.inf for x in (self.n_slots, self.n_runs, self.isi, self.tr)):
            raise InputError("The numbers of slots and runs, the ISI and the TR must be above 0.")
        if not all(0 <= x < math.inf for x in (self.lead_in, *self.durations, *self.shifts)):
            raise InputError("The lead-in, durations and shifts must not be negative.")
        slots, scans = self.n_runs * self.n_slots, self.n_runs * self.scans_per_run
        if slots > MAX_SLOTS or scans > MAX_SCANS:
            raise InputError(
                f"{slots:,} slots and {scans:,} scans are past the limits of {MAX_SLOTS:,} and "
                f"{MAX_SCANS:,} in all runs together. Are the ISI and TR in seconds?"
            )

    @property
    def scans_per_run(self) -> int:
        """``n_scans``, or as many as span the slots."""
        return self.n_scans or math.ceil((self.lead_in + self.n_slots * self.isi) / self.tr - 1e-9)

    @property
    def frame_times(self) -> Floats:
        """The times of one run's scans."""
        return np.arange(self.scans_per_run, dtype=np.float64) * self.tr

    @property
    def onsets(self) -> Floats:
        """The time of each slot of each run."""
        shifts = np.array(self.shifts or (0.0,) * self.n_runs)
        return (self.lead_in + shifts[:, None] + np.arange(self.n_slots) * self.isi).round(9)

    def durations_for(self, n_conditions: int) -> Floats:
        """A duration for each condition."""
        if len(self.durations) not in (0, 1, n_conditions):
            raise InputError(f"{len(self.durations)} durations for {n_conditions} conditions.")
        return np.broadcast_to(np.array(self.durations or (0.0,)), n_conditions)

    def runs(self, labels: ArrayLike, conditions: Sequence[str]) -> list[RunTiming]:
        """The runs that show ``labels``: 0 for rest, 1 for the first condition, and so on.

        ``labels`` has a row a run; a single sequence is shown in every run.
        """
        codes = np.asarray(labels)
        if codes.shape not in ((self.n_slots,), (1, self.n_slots), (self.n_runs, self.n_slots)):
            raise InputError(f"Give {self.n_slots} labels for each of {self.n_runs} runs.")
        if codes.dtype.kind not in "iu" or codes.min() < 0 or codes.max() > len(conditions):
            raise InputError(f"Labels must be whole numbers from 0 to {len(conditions)}.")
        names, durations = (
            np.array([*conditions], dtype=object),
            self.durations_for(len(conditions)),
        )
        runs, times = [], self.frame_times
        for row, onsets in zip(np.broadcast_to(codes, self.onsets.shape), self.onsets, strict=True):
            shown = row[row > 0] - 1
            runs.append(RunTiming(Events(onsets[row > 0], durations[shown], names[shown]), times))
        return runs

    @classmethod
    def covering(
        cls, runs: Sequence[RunTiming], conditions: Sequence[str], isi: float | None = None
    ) -> "SlotLayout":
        """Slots that fill the scanning time of ``runs``, with each condition's median duration.

        Without ``isi`` they are as close as the closest onsets, but at least 0.5 s apart.
        """
        tr = round(float(np.median(np.diff(runs[0].frame_times))), 9)
        n_scans = round(float(np.mean([len(run.frame_times) for run in runs])))
        if isi is None:
            gaps = np.concatenate([np.diff(run.events.onset) for run in runs]).round(6)
            isi = max(float(gaps[gaps > 0].min()), 0.5) if (gaps > 0).any() else tr
        names = np.concatenate([run.events.trial_type for run in runs])
        lengths = np.concatenate([run.events.duration for run in runs])
        durations = [np.median(lengths[names == c]) if c in names else 0.0 for c in conditions]
        n_slots = max(math.floor(n_scans * tr / isi + 1e-9), 1)
        return cls(n_slots, isi, tr, len(runs), tuple(durations), n_scans=n_scans)
