"""An even clock for samples that may have been taken unevenly."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ....errors import InputError, Topic, note
from ....model.arrays import BoolArray, FloatArray

#: Times that stray by no more than this many seconds, or half a step, are only stamped unevenly.
_MAX_JITTER = 0.05
#: Without a sample for this many seconds, or three steps, there is a gap.
_GAP = 1.0
#: Motion repair and the filters would take longer gaps for part of the signal.
_MAX_GAP_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Clock:
    #: Samples a second.
    rate: float
    count: int
    #: The times of the samples as they are stored, in seconds from the first.
    stored: FloatArray

    @classmethod
    def of(cls, times: FloatArray, name: object) -> Self:
        clock = cls(float((len(times) - 1) / times[-1]), len(times), times)
        if clock._fits(times):
            return clock
        steps = np.diff(times)
        usual = steps[steps < max(_GAP, 3 * np.median(steps))]
        lost = times[-1] - usual.sum()
        facts = (
            f"{name} is not evenly sampled: its longest step is {steps.max():.3g} s, at "
            f"{times[steps.argmax()]:g} s."
        )
        if lost > _MAX_GAP_SHARE * times[-1]:
            raise InputError(f"{facts} Gaps take {lost:.0f} s in all, so split it into runs there.")
        count = round(times[-1] / usual.mean()) + 1
        topic = Topic(str(name), "uneven clock", f"{steps.max():.3g} {times[steps.argmax()]:g}")
        note(
            f"{facts} It was interpolated to an even rate, and any gaps are censored.", topic=topic
        )
        return cls(float((count - 1) / times[-1]), count, times)

    @property
    def times(self) -> FloatArray:
        return np.arange(self.count) / self.rate

    @property
    def in_gaps(self) -> BoolArray:
        """The samples that lie far from any that was stored."""
        steps = np.diff(self.stored)
        step = np.searchsorted(self.stored, self.times, "right").clip(1, len(steps)) - 1
        return np.asarray(steps[step] >= max(_GAP, 3 * np.median(steps)))

    def _fits(self, times: FloatArray) -> bool:
        allowed = max(_MAX_JITTER, 0.5 / self.rate)
        return len(times) == self.count and np.abs(times - self.times).max() <= allowed

    def sampled(self, times: FloatArray, values: FloatArray, name: str) -> FloatArray:
        """``values``, (series, times), on this clock. Faster ones are averaged, lest they alias."""
        if self._fits(times):
            return values
        slack, end = max(_GAP, 2 * np.median(np.diff(times))), self.stored[-1]
        if times[0] > slack or times[-1] < end - slack:
            raise InputError(
                f"{name} lasts from {times[0]:g} to {times[-1]:g} s, but the recording from 0 to "
                f"{end:g} s."
            )
        if (width := int(1 / self.rate / np.mean(np.diff(times))) // 2 * 2 + 1) > 1:
            from scipy.ndimage import uniform_filter1d

            values = uniform_filter1d(values, width, axis=1)
        return np.array([np.interp(self.times, times, row) for row in values])
