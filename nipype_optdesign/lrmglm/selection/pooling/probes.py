"""The tests that are combined, and their maps in the data and in each resample."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ....model.space import Space
from .scales import Scale, local_peak
from .tfce import Enhancer


@dataclass(frozen=True)
class Probe:
    """One test: of the z of a shape, or of several together, at a width in mm."""

    fwhm: float
    shapes: tuple[int, ...]
    #: Its share of the error rate, roughly.
    share: float


PROBES = (
    Probe(0, (0,), 0.06),
    Probe(0, (0, 1, 2), 0.06),
    Probe(5, (0,), 0.1),
    Probe(5, (0, 1, 2), 0.05),
    Probe(10, (0,), 0.25),
    Probe(10, (1,), 0.35),
    Probe(10, (0, 1, 2), 0.15),
)
#: The widths at which scores are smoothed, in mm.
WIDTHS = tuple(sorted({probe.fwhm for probe in PROBES if probe.fwhm}))
#: A z under the floor joins no cluster. It rises with the number of locations, as the height of
#: noise does: wide, low clusters of noise would otherwise set the bar.
_SIZES, _FLOORS = (2_000, 15_000), (2.5, 3.0)

#: Pooled evidence counts for a location whose own t is within ``_DROP`` of the peak beside it,
#: or is at least half of what that peak has over ``_NOISE``, or reaches ``_CLEAR``.
_DROP, _NOISE, _CLEAR = 3.5, 3.0, 4.5


def usable_probes(n_shapes: int, pool: bool) -> list[Probe]:
    """Return the tests that there are shapes for."""
    cut = (Probe(p.fwhm, tuple(s for s in p.shapes if s < n_shapes), p.share) for p in PROBES)
    return [probe for probe in cut if probe.shapes and (pool or not probe.fwhm)]


class Battery:
    """The probes' values, as z squared or the logarithm of TFCE, which have exponential tails.

    ``live`` is (2, locations): those in use unpooled, and pooled.
    """

    def __init__(
        self, probes: list[Probe], scales: dict[float, Scale], space: Space, n_units: int
    ) -> None:
        self.probes, self._scales, self._space = probes, scales, space
        self.n_units = n_units
        self.pooled = np.array([probe.fwhm > 0 for probe in probes])
        floor = float(np.interp(np.log(space.size), np.log(_SIZES), _FLOORS))
        # A z from n units stays near sqrt(n), however strong the difference.
        floor = min(floor, 0.75 * np.sqrt(n_units))
        self._enhancer = Enhancer(space.pairs, space.size, floor)
        # A map with no cluster counts as having the least one, and so has a logarithm.
        self._least = floor**3 / 3

    def maxima(self, rows: slice, live: np.ndarray | None = None) -> np.ndarray:
        """Return the largest value of each map, (probes, resamples)."""
        found = []
        for fwhm, scale in self._scales.items():
            maps = [resample(rows) for resample in scale.resamples]
            for probe in (probe for probe in self.probes if probe.fwhm == fwhm):
                z = _joined([maps[shape] for shape in probe.shapes])
                z = z if live is None else z * live[int(fwhm > 0)]
                found.append(
                    self._enhancer.maxima(z) if fwhm else np.maximum(z.max(axis=1), -z.min(axis=1))
                )
        return self._linearised(np.array(found, dtype=float))

    def observed(self, live: np.ndarray) -> np.ndarray:
        """Return the data's own maps, (probes, locations); -inf is in no cluster."""
        maps = []
        for probe in self.probes:
            z = _joined(list(self._scales[probe.fwhm].observed[list(probe.shapes)]))
            z = z * live[int(probe.fwhm > 0)]
            maps.append(self._enhancer(z[None])[0] if probe.fwhm else np.abs(z))
        values = np.array(maps, dtype=float)
        lost = self.pooled[:, None] & (values <= self._least)
        return np.where(lost, -np.inf, self._linearised(values))

    def _linearised(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.pooled[:, None], np.log(np.maximum(values, self._least)), values**2)

    def trimmed(self) -> np.ndarray:
        """Return (probes, locations): where the evidence is that of a much stronger neighbour.

        Resamples are not trimmed, so trimming can only lower the error rate.
        """
        own = self._scales[0].t
        weak = np.zeros((len(self.probes), own.shape[1]), dtype=bool)
        if self.pooled.any():
            peak = local_peak(self._space, np.maximum(_joined(list(own)), np.abs(own).max(axis=0)))
            bar = np.minimum(np.minimum(peak - _DROP, (peak - _NOISE) / 2), _CLEAR)
            for index in np.flatnonzero(self.pooled):
                shapes = list(self.probes[index].shapes)
                smoothed = self._scales[self.probes[index].fwhm].observed[shapes]
                along = np.sum(own[shapes] * smoothed, axis=0)
                weak[index] = along < bar * np.linalg.norm(smoothed, axis=0)
        return weak


def _joined(maps: Sequence[np.ndarray]) -> np.ndarray:
    """Return one z as it is; of several, their length, moved so that its tail is that of one."""
    if len(maps) == 1:
        return maps[0]
    total = np.square(maps[0])
    for z in maps[1:]:
        total += np.square(z)
    np.sqrt(total, out=total)
    total -= np.float32(0.42 * (len(maps) - 1))
    return np.asarray(total)
