"""An experiment with its rules resolved, and the designs that obey them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...model import Events
from ...model.arrays import BoolArray, FloatArray, IntArray
from ..criteria.information import RunTiming
from ..rules.order import Rules
from .gaps import SECOND, Jitter, microseconds

_DRAWS_FOR_A_NEW_RUN = 200


class Design(NamedTuple):
    """One subject's runs."""

    #: (runs, trials): 1 to Q for the conditions, 0 for a slot of rest.
    codes: IntArray
    #: (runs, trials, parts): the microseconds of rest before each part.
    gaps: IntArray

    def key(self) -> frozenset[bytes]:
        """Equal for designs that hold the same runs, in any order; an element a distinct run."""
        return frozenset(c.tobytes() + g.tobytes() for c, g in zip(*self, strict=True))


@dataclass(frozen=True, eq=False)
class Trials:
    """What a trial is made of. Arrays have a row a code (rest first) and a column a part."""

    conditions: tuple[str, ...]
    #: Empty when a trial is a single event.
    parts: tuple[str, ...]
    #: The values of ``trial_type``: one regressor each.
    regressors: tuple[str, ...]
    #: Each part's index in ``regressors``, or -1 where the trial has no such part.
    columns: IntArray
    #: In microseconds.
    durations: IntArray


@dataclass(frozen=True, eq=False)
class Experiment:
    """Everything that the designs of one request have in common.

    With an ``isi``, trials start on a grid of slots; otherwise each follows the last after a gap.
    """

    trials: Trials
    rules: Rules
    tr: float
    n_scans: int
    n_runs: int
    isi: float | None
    #: For each trial, the lead-in or break before it, in microseconds.
    pauses: IntArray
    #: Which trials follow a jittered gap instead.
    jittered: BoolArray
    #: For each part, the gaps before it; the first part's are those between trials.
    jitters: tuple[Jitter | None, ...]
    #: The values of those gaps in one run.
    pools: tuple[IntArray, ...]
    #: Each sequence is presented once at each of these delays, in seconds (Kao 2013, sec. 3.3).
    shifts: tuple[float, ...] = ()

    @property
    def is_bare(self) -> bool:
        """Whether a design is nothing but single events on an unbroken grid of slots."""
        return self.isi is not None and not self.trials.parts and not self.pauses[1:].any()

    @cached_property
    def frame_times(self) -> FloatArray:
        """The time of each scan."""
        return np.arange(self.n_scans, dtype=np.float64) * self.tr

    def timed(self, orders: Sequence[IntArray] | IntArray, rng: np.random.Generator) -> Design:
        """The given order of each run, with the gaps dealt out at random."""
        codes = np.array(orders, dtype=np.int64)
        gaps = np.zeros((*codes.shape, len(self.pools)), dtype=np.int64)
        gaps[:, :, 0] = self.pauses
        for order, own in zip(codes, gaps, strict=True):
            for part, pool in enumerate(self.pools):
                rows = self.trials.columns[order, part] >= 0 if part else self.jittered
                own[rows, part] = rng.permutation(pool)
        return Design(codes, gaps)

    def random(self, rng: np.random.Generator) -> Design:
        """A random design with distinct runs: in their order wherever the rules allow that."""
        orders: dict[bytes, IntArray] = {}
        misses = 0
        while len(orders) < self.n_runs and misses < _DRAWS_FOR_A_NEW_RUN:
            order = self.rules.random(rng)
            misses = misses + 1 if order.tobytes() in orders else 0
            orders[order.tobytes()] = order
        found = list(orders.values())
        design = self.timed([found[run % len(found)] for run in range(self.n_runs)], rng)
        for run in range(len(found), self.n_runs):
            for _ in range(_DRAWS_FOR_A_NEW_RUN):
                if len(Design(design.codes[: run + 1], design.gaps[: run + 1]).key()) > run:
                    break
                other = self.timed([self.rules.random(rng)], rng)
                design.codes[run], design.gaps[run] = other.codes[0], other.gaps[0]
            else:
                raise InputError(
                    f"{self.n_runs} distinct runs were asked for, but these rules gave only "
                    f"{run}; lower --runs, add trials or loosen a rule."
                )
        return design

    def onsets(self, design: Design) -> IntArray:
        """The onset of every part, in microseconds, in the shape of ``design.gaps``."""
        durations = self.trials.durations[design.codes]
        ends = np.cumsum(design.gaps + durations, axis=2)
        if self.isi is None:
            lengths = ends[:, :, -1]
        else:
            lengths = design.gaps[:, :, 0] + microseconds(self.isi)
        return (np.cumsum(lengths, axis=1) - lengths)[:, :, None] + ends - durations

    def runs(self, design: Design) -> list[RunTiming]:
        """The events of each run as presented, with its frame times."""
        trials, runs = self.trials, []
        for codes, onsets in zip(design.codes, self.onsets(design), strict=True):
            trial, part = np.nonzero(trials.columns[codes] >= 0)
            code, extra = codes[trial], {}
            if trials.parts:
                extra = {
                    "trial": np.cumsum(codes > 0)[trial],
                    "condition": np.array(trials.conditions, dtype=object)[code - 1],
                    "part": np.array(trials.parts, dtype=object)[part],
                }
            for shift in self.shifts or (0.0,):
                events = Events(
                    (onsets[trial, part] + microseconds(shift)) / SECOND,
                    trials.durations[code, part] / SECOND,
                    np.array(trials.regressors, dtype=object)[trials.columns[code, part]],
                    extra=extra,
                )
                runs.append(RunTiming(events, self.frame_times))
        return runs
