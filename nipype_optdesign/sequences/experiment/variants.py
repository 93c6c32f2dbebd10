"""Trials of one condition that differ: in how long a part lasts, or in where they stop.

Each condition gets the same spread of durations and the same share of partial trials, so neither
is a mark of it. A search only reorders these variants.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...errors import InputError, note, quoted
from ...model.arrays import BoolArray, FloatArray, IntArray
from ...options.trials import Part
from .gaps import Jitter

#: In place of the duration of a part that a trial lacks.
ABSENT = -1
#: Multiples of each of these fall evenly over 0 to 1, and independently of the others'.
_STEPS = np.sqrt([2, 1.25, 3, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41])


def _scattered(count: int, which: int) -> IntArray:
    """The numbers below ``count``, in an order of which every stretch spans them evenly."""
    return np.argsort(np.argsort((np.arange(count) + 0.5) * _STEPS[which] % 1))


@dataclass(frozen=True, eq=False)
class Variation:
    """How trials vary. Arrays have a row a code (rest first) and a column a part."""

    #: In microseconds; for a part with a range, its shortest.
    durations: IntArray
    #: Of each condition's trials, those that have the part.
    shares: FloatArray
    #: For each part, its range of durations if it has one.
    ranges: tuple[Jitter | None, ...]

    @classmethod
    def of(
        cls, parts: Sequence[Part], has_part: BoolArray, durations: IntArray, step: float
    ) -> "Variation":
        shares, durations = has_part.astype(float), durations.copy()
        left = np.ones(len(shares))
        ranges: list[Jitter | None] = [None] * shares.shape[1]
        for index, part in enumerate(parts):
            own = has_part[:, index]
            if part.share is not None:
                if part.share > left[own].min():
                    raise InputError(
                        f"Part {quoted(part.name)} has a share of {part.share:g}, but only "
                        f"{left[own].min():g} of the trials get that far. A share is of all trials."
                    )
                left[own] = part.share
            shares[:, index] *= left
            if part.duration_range:
                # A duration of 0 would be an impulse, which weighs as much as a second.
                low, high = part.duration_range[0] or step, part.duration_range[1]
                label = f"{part.name} durations"
                ranges[index] = jitter = Jitter.of(
                    (min(low, high), high), None, "uniform", step, label
                )
                durations[own, index] = jitter.low
        return cls(durations, shares, tuple(ranges))

    @property
    def varies(self) -> bool:
        """Whether any two trials of one condition differ."""
        return any(self.ranges) or bool((self.shares % 1).any())

    def lengths(self, longest: bool) -> FloatArray:
        """Each part's longest duration, or its mean over all of a condition's trials."""
        more = [(j.high if longest else j.mean) - j.low if j else 0 for j in self.ranges]
        return (self.durations + more) * (self.shares > 0 if longest else self.shares)

    def having(self, code: int, count: int) -> IntArray:
        """How many of a condition's ``count`` trials have each part."""
        return np.floor(self.shares[code] * count + 0.5 + 1e-9).astype(np.int64)

    def variants(self, code: int, count: int) -> IntArray:
        """(trials, parts): the durations in ``count`` trials of a condition."""
        rows = np.full((count, len(self.ranges)), ABSENT, dtype=np.int64)
        for part, (n, jitter) in enumerate(zip(self.having(code, count), self.ranges, strict=True)):
            fixed = self.durations[code, part]
            rows[:n, part] = jitter.values(n)[_scattered(n, part + 1)] if jitter and n else fixed
        # Modulators' values are dealt out in this order, and must not follow the variants.
        return rows[_scattered(count, 0)]

    def check_shares(
        self, parts: Sequence[Part], code: int, count: int, condition: str, noun: str
    ) -> None:
        """Refuse a share that leaves a part no trial, and note one that has been rounded."""
        for part, share, n in zip(parts, self.shares[code], self.having(code, count), strict=False):
            if part.share is None or abs(share * count - n) < 0.01 * count * share:
                continue
            text = (
                f"With a share of {share:g}, {n} of the {count} trials of {quoted(condition)} in a "
                f"{noun} reach {quoted(part.name)}"
            )
            if n == 0:
                raise InputError(f"{text}; raise the share, or add trials.")
            note(f"{text}.")
