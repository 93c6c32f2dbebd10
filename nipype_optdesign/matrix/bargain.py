"""Whether a matrix is worth its price: its mean squared error, beside the canonical model's.

Where conditions follow each other at a fixed lag, one's shape columns are nearly another's
response. No fixed matrix is then right for every candidate, and one that tries is both biased and
noisy. The best single candidate does better.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..model.arrays import FloatArray
from .candidates import thinned
from .layouts.whitened import WhitenedRun

#: The most candidates that the error is averaged over, and that are tried alone.
_MOST_TRUE, _MOST_TRIED = 64, 17
#: Errors within this ratio are no reason to choose one model over another.
_ALIKE = 1.02


@dataclass(frozen=True, eq=False)
class _Error:
    """By contrast."""

    #: A row for each pattern of heights: unrelated, all alike, and the contrast's alone.
    squared_bias: FloatArray
    variance: FloatArray

    @property
    def by_pattern(self) -> FloatArray:
        return self.squared_bias + self.variance

    @property
    def mean(self) -> FloatArray:
        return self.by_pattern.mean(axis=0)


@dataclass(frozen=True, eq=False)
class Bargain:
    """All conditions respond as one candidate does, at about `WhitenedRun.amplitudes`."""

    run: WhitenedRun
    #: Contrasts by effects.
    rows: FloatArray

    @cached_property
    def _truths(self) -> tuple[FloatArray, FloatArray]:
        chosen, weights = thinned(self.run.responses.weights, _MOST_TRUE)
        return self.run.signals[:, :, chosen], weights

    def _error(self, columns: FloatArray, readout: FloatArray | None = None) -> _Error:
        (signals, weights), rows = self._truths, self.rows
        estimators = (rows if readout is None else rows @ readout) @ np.linalg.pinv(columns)
        bias = np.tensordot(estimators, signals, axes=1) - rows[:, :, None]
        bias *= self.run.amplitudes[:, None]
        own = np.einsum("kec,ke->kc", bias, np.sign(rows))
        squared = np.array([np.sum(bias**2, axis=1), bias.sum(axis=1) ** 2, own**2])
        return _Error(squared @ weights, np.sum(estimators**2, axis=1))

    @cached_property
    def _canonical(self) -> _Error:
        return self._error(self.run.canonical[:, :, 0])

    def ratios(self, columns: FloatArray, readout: FloatArray) -> FloatArray:
        """Each contrast's error with these whitened columns, over the canonical model's."""
        return self._error(columns, readout).mean / self._canonical.mean

    def better_candidate(self, columns: FloatArray, readout: FloatArray) -> int | None:
        """The one response to use in their place, if any; -1 is the canonical one.

        It is used if the columns serve a contrast worse than the canonical model does, or if it
        has both less bias and less variance than they have.
        """
        usual = self._canonical
        singles, ours = {-1: usual}, self._error(columns, readout)
        for index in thinned(self.run.responses.weights, _MOST_TRIED)[0].tolist():
            error = self._error(self.run.signals[:, :, index])
            gains = (error.mean < usual.mean / _ALIKE).any()
            if gains and np.all(error.by_pattern < _ALIKE * usual.by_pattern):
                singles[index] = error
        best = min(singles, key=lambda index: np.mean(singles[index].mean / usual.mean))
        steadier = singles[best].squared_bias.mean(axis=0) * _ALIKE < ours.squared_bias.mean(axis=0)
        beaten = np.all(steadier & (singles[best].variance < ours.variance))
        return best if beaten or np.any(ours.mean > (1 + 1e-6) * usual.mean) else None
