"""A few response curves that stand for many: what ``--hrf-table`` reads, and a study writes."""

from dataclasses import dataclass

import numpy as np

from .arrays import FloatArray
from .hrf import HRF

#: The share of the curves, at each end of an axis of variation, whose mean stands for that end.
_OUTER = 0.2
#: Curves that correlate this well differ by less than a delay of about 0.3 s.
_ALIKE = 0.995


@dataclass(frozen=True, eq=False)
class ResponseTable:
    """Responses to an impulse, each with a peak of 1. The first is the usual one."""

    names: tuple[str, ...]
    #: Seconds since the event.
    times: FloatArray
    #: (times, curves)
    values: FloatArray

    @property
    def hrf(self) -> HRF:
        return HRF.from_samples(self.times, self.values)

    def columns(self) -> dict[str, FloatArray]:
        """The table as it is written."""
        return {"time": self.times, **dict(zip(self.names, self.values.T, strict=True))}

    @classmethod
    def spanning(
        cls, times: FloatArray, typical: FloatArray, curves: FloatArray, weights: FloatArray
    ) -> "ResponseTable":
        """``typical``, and both ends of the two main ways in which ``curves`` differ from it.

        ``curves`` is (times, curves), with any signs and sizes. Each end is a mean of many, so it
        has little of their noise.
        """
        kept = [typical / np.linalg.norm(typical)]
        curves = curves / np.linalg.norm(curves, axis=0) * np.where(kept[0] @ curves < 0, -1, 1)
        weights = weights / weights.sum()
        deviations = curves - np.outer(kept[0], kept[0] @ curves)
        for axis in np.linalg.svd(deviations * np.sqrt(weights), full_matrices=False)[0].T[:2]:
            for side in (1, -1):
                order = np.argsort(side * axis @ deviations)
                outer = order[np.cumsum(weights[order]) - weights[order] < _OUTER]
                end = curves[:, outer] @ weights[outer]
                if np.max(kept @ end) < _ALIKE * np.linalg.norm(end):
                    kept.append(end / np.linalg.norm(end))
        values = with_unit_peaks(np.transpose(kept))
        by_peak = 1 + np.argsort(values[:, 1:].argmax(axis=0), kind="stable")
        names = ("typical", *(f"variant{number}" for number in range(1, len(kept))))
        return cls(names, times, values[:, [0, *by_peak]])


def with_unit_peaks(curves: FloatArray) -> FloatArray:
    """Each column over its value that is furthest from 0."""
    return curves / curves[np.abs(curves).argmax(axis=0), np.arange(curves.shape[1])]
