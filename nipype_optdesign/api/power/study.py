"""A planned study under one analysis, for any number of subjects and of runs."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, cycle, islice
from typing import Any

import numpy as np
from scipy import optimize

from ...model.arrays import FloatArray
from ...sequences.assessment.power import (
    GroupTest,
    Information,
    smallest_d,
    standardised,
    subjects_needed,
    within_variance,
)
from ...sequences.criteria.information import RunTiming
from .learning import Learning

#: Longer sessions are not considered, unless one is asked for.
_MOST_MINUTES, _MOST_RUNS = 120, 200


def common_height(options: Any, effect: float) -> float:
    """Unless it is given, the conditions are taken to respond by as much as they differ."""
    return abs(effect) if options.height is None else float(options.height)


@dataclass(frozen=True, eq=False)
class PlannedStudy:
    """A ``delay`` is a place among `information.DELAYS`."""

    options: Any
    given: list[RunTiming]
    information: list[Information]
    test: GroupTest
    #: Where the effect comes from a first level that learns the HRF.
    learning: Learning | None = None

    @property
    def runs(self) -> int:
        return int(self.options.runs or len(self.given))

    def minutes(self, runs: int) -> float:
        scans = sum(len(run.frame_times) for run in islice(cycle(self.given), runs))
        return float(scans * self.options.tr / 60)

    @cached_property
    def counts(self) -> list[int]:
        """The numbers of runs that are considered."""
        counts = range(1, _MOST_RUNS + 1)
        return [k for k in counts if k <= self.runs or self.minutes(k) <= _MOST_MINUTES]

    @cached_property
    def _solved(self) -> list[tuple[FloatArray, FloatArray]]:
        runs = islice(cycle(self.information), max(len(self.counts), len(self.given)))
        return [total.solved() for total in accumulate(runs)]

    def efficiency(self, runs: int, delay: int = 0) -> float:
        return max(float(self._solved[runs - 1][0][delay]), 1e-100)

    @cached_property
    def _simulated(self) -> dict[tuple[int, int, float], FloatArray]:
        return {}

    def _learned(self, doublings: int, delay: int, effect: float) -> FloatArray:
        """The gain, and the variance over a clear response's, with more or less scanning."""
        if (key := (doublings, delay, effect)) not in self._simulated:
            assert self.learning is not None
            given, efficiency = self.options, self.efficiency(self.runs) * 2.0**doublings
            clear = within_variance(given.noise, efficiency, given.ar)
            sd = np.sqrt(clear * self.efficiency(len(self.given)))
            truth = effect, given.between_sd, common_height(given, effect)
            gain, variance = self.learning.estimated(*truth, sd, delay)
            self._simulated[key] = np.array([gain, variance / clear])
        return self._simulated[key]

    def estimate(
        self, runs: int, delay: int = 0, effect: float | None = None
    ) -> tuple[float, float]:
        """The share of the effect that is estimated, and the variance that noise adds."""
        given, effect = self.options, self.options.effect if effect is None else effect
        # A lag changes the series in proportion to the response's height.
        noise = given.noise / abs(given.height) if given.measure == "latency" else given.noise
        least = min(self.efficiency(runs), self.efficiency(self.runs))
        if not (self.learning and noise and effect and least > 1e-9):
            within = within_variance(noise, self.efficiency(runs, delay), given.ar)
            return float(self._solved[runs - 1][1][delay]), within
        step, rest = divmod(np.log2(self.efficiency(runs) / self.efficiency(self.runs)), 1)
        nodes = ((int(step), 1 - rest), (int(step) + 1, rest))
        gain, ratio = np.sum([w * self._learned(k, delay, effect) for k, w in nodes if w], axis=0)
        return float(gain), float(ratio) * within_variance(noise, self.efficiency(runs), given.ar)

    def d(self, runs: int, delay: int = 0, effect: float | None = None) -> float:
        gain, within = self.estimate(runs, delay, effect)
        effect = self.options.effect if effect is None else effect
        return standardised(effect, self.options.between_sd, within, gain)

    def power(self, subjects: int, runs: int, delay: int = 0) -> float:
        return self.test.power(self.d(runs, delay), subjects)

    def needed(self, runs: int, delay: int = 0) -> int | None:
        return subjects_needed(self.test, self.d(runs, delay), self.options.power)

    def smallest_effect(self, subjects: int) -> float | None:
        """The least that has the power which was asked for."""
        wanted = smallest_d(self.test, subjects, self.options.power)
        gain, within = self.estimate(self.runs, effect=0)
        unit = standardised(1, self.options.between_sd, within, gain)
        if not wanted or unit < 1e-30:
            return None

        def excess(factor: float) -> float:
            return self.d(self.runs, effect=factor * wanted / unit) - wanted

        if not excess(0.25) < 0 < excess(16):
            return None
        return float(optimize.brentq(excess, 0.25, 16, xtol=1e-5)) * wanted / unit
