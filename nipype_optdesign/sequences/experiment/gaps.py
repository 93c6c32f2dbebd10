"""Jittered gaps: a fixed set of values with the requested range, mean and spread.

A search only reorders the set, so no move can break the limits or distort the spread.
Times are whole microseconds, in which sums are exact.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from ...errors import InputError, note
from ...model.arrays import FloatArray, IntArray

SECOND = 1_000_000


def microseconds(seconds: float) -> int:
    """A time in the unit that experiments are planned in."""
    return round(seconds * SECOND)


@dataclass(frozen=True)
class Jitter:
    """Gaps of ``low`` plus a whole number of steps, up to ``high``, in microseconds."""

    low: int
    high: int
    step: int
    mean: float
    spread: str
    #: Which gaps these are, for messages.
    label: str = "gaps"

    @classmethod
    def of(
        cls, gap: tuple[float, ...], mean: float | None, spread: str, step: float, label: str
    ) -> "Jitter":
        """Check a request, in seconds. Without a mean, take the spread's usual one."""
        low, high, tick = microseconds(gap[0]), microseconds(gap[-1]), microseconds(step)
        if low < high < low + tick:
            raise InputError(
                f"The {label} of {gap[0]:g} to {gap[-1]:g} s can't vary in steps of {step:g} s; "
                "give a smaller --time-step."
            )
        high -= (high - low) % tick
        if mean is None:
            usual = low + (high - low) / (3 if spread == "exponential" else 2)
            return cls(low, high, tick, usual, spread, label)
        if not low <= microseconds(mean) <= high:
            raise InputError(
                f"The {label} run from {low / SECOND:g} to {high / SECOND:g} s, so their mean "
                f"can't be {mean:g} s."
            )
        return cls(low, high, tick, microseconds(mean), spread, label)

    @property
    def shape(self) -> str:
        """The spread, with ``auto`` resolved: exponential if the mean is in the lower half."""
        if self.spread != "auto":
            return self.spread
        return "exponential" if 2 * self.mean < self.low + self.high - self.step else "uniform"

    def total(self, count: int) -> int:
        """The sum of ``count`` gaps: the nearest to the mean that the steps allow."""
        return count * self.low + round(count * (self.mean - self.low) / self.step) * self.step

    def values(self, count: int) -> IntArray:
        """``count`` evenly spaced quantiles of the spread, rounded so as to keep their sum."""
        steps = (self.total(count) - count * self.low) // self.step
        most = (self.high - self.low) // self.step
        if steps == 0:
            return np.full(count, self.low, dtype=np.int64)
        quantiles = (np.arange(count) + 0.5) / count
        share = steps / (count * most)
        if self.shape == "exponential":
            exact = self._exponential(quantiles, share)
        else:
            reach = min(share, 1 - share)
            exact = share + reach * (2 * quantiles - 1)
            if self.shape == "uniform" and abs(2 * self.mean - self.low - self.high) > self.step:
                ends = (self.low + (share + np.array([-reach, reach])) * most * self.step) / SECOND
                note(
                    f"Uniform {self.label} with a mean of {self.mean / SECOND:.3g} s run from "
                    f"{ends[0]:.3g} to {ends[1]:.3g} s only."
                )
        whole = np.floor(exact * most + 1e-9).astype(np.int64)
        whole[np.argsort(whole - exact * most, kind="stable")[: steps - whole.sum()]] += 1
        return self.low + whole * self.step

    def _exponential(self, quantiles: FloatArray, share: float) -> FloatArray:
        if 2 * self.mean >= self.low + self.high:
            raise InputError(
                f"Exponential {self.label} of {self.low / SECOND:g} to {self.high / SECOND:g} s "
                f"have a mean below {(self.low + self.high) / 2 / SECOND:g} s, not "
                f"{self.mean / SECOND:.4g} s; raise the longest gap, or use a uniform spread."
            )

        def spread(rate: float) -> FloatArray:
            return -np.log1p(quantiles * np.expm1(-rate)) / rate

        if share >= spread(1e-6).mean():  # rounding can lift the mean of a few gaps this far
            return np.full(len(quantiles), share)
        return spread(brentq(lambda rate: spread(rate).mean() - share, 1e-6, 2 / share))
