"""A region's HRF on a fine grid of times: where it starts from, and how it is moved and read."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ...model.families import BROAD_PEAKS, broad_family
from ...model.regressors import event_response
from ...model.splines import SplineBasis

_POINTS = 301
_CANDIDATES = 128
#: The latest peak of a candidate, in seconds: HbR and some patients are later than most BOLD.
_LATEST_PEAK = 10.0
#: An HRF departs from its start by this many bumps. The first and the last have these SDs, as
#: shares of the peak: a tail that followed the noise would pass for a change of width.
N_BUMPS, _BUMP_SDS = 10, (0.2, 0.04)
#: A stretch fades this many widths from the peak, and so measures the main lobe.
_REACH = 2.0


@dataclass(frozen=True)
class Curves:
    """The curves of one window. An HRF is its values at ``times``, along the last axis."""

    basis: SplineBasis

    @cached_property
    def times(self) -> np.ndarray:
        return np.linspace(*self.basis.window, _POINTS)

    @cached_property
    def candidates(self) -> tuple[np.ndarray, np.ndarray]:
        """HRFs to start from, and the logarithms of their prior weights."""
        start, stop = self.basis.window
        earliest = min(start + BROAD_PEAKS[0], (start + stop) / 2)
        latest = max(min(_LATEST_PEAK, stop - BROAD_PEAKS[0]), earliest)
        family = broad_family(_CANDIDATES, (earliest, latest))
        return family.hrfs(self.times).T, np.log(family.weights)

    @cached_property
    def bumps(self) -> np.ndarray:
        """Smooth departures, closest together early on, where an HRF changes fastest."""
        start, stop = self.basis.window
        edges = start + (stop - start) * np.linspace(0, 1, N_BUMPS + 2)[1:] ** 1.5
        distance = (self.times - edges[:-1, None]) / np.diff(edges)[:, None]
        sizes = np.geomspace(*_BUMP_SDS, N_BUMPS)[:, None]
        return np.asarray(sizes * np.exp(-0.5 * distance**2))

    @cached_property
    def _samples(self) -> tuple[np.ndarray, np.ndarray]:
        """Times that determine the splines, and the least-squares weights on values there."""
        times = np.linspace(*self.basis.window, 2 * self.basis.size + 1)[1:-1]
        return times, np.linalg.pinv(self.basis(times))

    def splines(self, hrfs: np.ndarray) -> np.ndarray:
        """The spline coefficients of HRFs."""
        times, weights = self._samples
        below, share = self._between(times)
        return np.asarray(
            (hrfs[..., below] * (1 - share) + hrfs[..., below + 1] * share) @ weights.T
        )

    def _between(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        place = np.clip((times - self.times[0]) / (self.times[1] - self.times[0]), 0, _POINTS - 1)
        below = np.minimum(place.astype(int), _POINTS - 2)
        return below, place - below

    def slopes(self, hrfs: np.ndarray) -> np.ndarray:
        return np.asarray(np.gradient(hrfs, self.times[1] - self.times[0], axis=-1))

    def warped(self, hrfs: np.ndarray, shift: np.ndarray, stretch: np.ndarray) -> np.ndarray:
        """Delay each region's HRF by ``shift``, and widen it by exp(``stretch``) about its peak.

        Those two are (regions, cells, sets). Returns, after these axes, (splines, 3 + bumps): the
        curve, and its derivatives with respect to the shift, the stretch and each bump.
        """
        times, weights = self._samples
        peak, width = self.landmarks(hrfs)[..., None, None, None]
        narrowing, since = np.exp(-stretch)[..., None], times - peak - shift[..., None]
        near = np.tanh(since / (_REACH * width))
        lever = _REACH * width * near
        below, share = self._between(peak + since + (narrowing - 1) * lever)
        region = np.arange(len(hrfs))[:, None, None, None]
        value, slope = (
            own[region, below] * (1 - share) + own[region, below + 1] * share
            for own in (hrfs, self.slopes(hrfs))
        )
        later = -slope * (1 + (narrowing - 1) * (1 - near**2))
        timing = np.stack([value, later, -value / 2 - narrowing * lever * slope], axis=-1)
        bumps = self.bumps.T[below + (share > 0.5)]
        # Keeping the curve's energy keeps a change of width apart from one of height.
        return np.asarray(
            weights @ np.concatenate([timing, bumps], axis=-1) * np.sqrt(narrowing)[..., None]
        )

    def landmarks(self, hrfs: np.ndarray) -> np.ndarray:
        """The time to peak and the full width at half maximum, along a new first axis."""

        def at(index: np.ndarray) -> np.ndarray:
            return np.take_along_axis(hrfs, index[..., None], axis=-1)[..., 0]

        def crossing(index: np.ndarray) -> np.ndarray:
            step = at(index + 1) - at(index)
            return index + np.clip((half - at(index)) / np.where(step == 0, 1, step), 0, 1)

        top, points = np.clip(hrfs.argmax(axis=-1), 1, _POINTS - 2), np.arange(_POINTS)
        left, middle, right = at(top - 1), at(top), at(top + 1)
        peak = top + np.clip(
            (left - right) / 2 / np.minimum(left - 2 * middle + right, -1e-12), -1, 1
        )
        half = middle / 2
        low = hrfs < half[..., None]
        rise = np.where(low & (points < top[..., None]), points, 0).max(axis=-1)
        fall = np.where(low & (points > top[..., None]), points, _POINTS - 1).min(axis=-1)
        step = self.times[1] - self.times[0]
        # A curve that peaks at the window's edge has no lobe.
        width = np.maximum(crossing(fall - 1) - crossing(rise), 1)
        return np.array([self.times[0] + step * peak, step * width])


@lru_cache(maxsize=8)
def curves_of(basis: SplineBasis) -> Curves:
    return Curves(basis)


def trial_response(
    basis: SplineBasis, duration: float, points: int
) -> tuple[np.ndarray, np.ndarray]:
    """Times from the onset of one trial, and each spline's response to it: (times, splines)."""
    times = np.linspace(basis.window[0], basis.window[1] + duration, points)
    return times, event_response(basis.hrf, times, duration)
