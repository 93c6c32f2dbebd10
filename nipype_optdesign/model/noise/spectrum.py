"""The spectrum of the noise in each location, from the residuals of a model.

Stationary noise is nearly independent between the cosines of the discrete cosine transform. Its
log power is estimated in bands by restricted likelihood (Patterson and Thompson 1971), which
allows for what the model's columns absorb. The prior has two Gaussian levels: a smooth spectrum
that the locations share, and each one's departure from it, whose covariance is learnt.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft, linalg, special

from ..arrays import BoolArray, FloatArray, IntArray
from ..subspaces import orthonormal, unit_columns

#: Bands are equally wide in log(cosine's number + offset): single cosines at first, then 15%.
_BAND_WIDTH, _OFFSET = 0.14, 4
#: Priors of log power, as sums of Matérn processes: (standard deviation, reach in log frequency).
_SHARED = ((2.0, 3.0), (0.45, 0.25))
_DEPARTURE = ((0.8, 2.0), (0.2, 0.3))
#: The prior of departures counts for this many independent locations.
_PRIOR_LOCATIONS = 8
#: A variance of log power that amounts to no prior at all.
_FLAT = 100.0
#: The locations that the prior is learnt from, the rounds of whitening, and the steps in each.
_SAMPLE, _ROUNDS, _STEPS = 1024, 4, 3
#: The range of power that single precision can whiten.
_LEAST_POWER = 1e-6
#: White power, as a share of that at the responses' frequencies, that is added for the estimate
#: and then taken off. All that a filter leaves in its stop band is the echo of the run's two ends,
#: which varies too wildly over locations for a Gaussian prior.
_FILL = 1e-3
_BATCH_VALUES = 250_000


def cosines(series: NDArray[Any]) -> NDArray[Any]:
    """The orthonormal cosine transform along the first axis."""
    return fft.dct(series, axis=0, norm="ortho")


def centred(data: NDArray[Any], keep: BoolArray) -> NDArray[Any]:
    """Series less their first scan in use, and 0 where censored, to spare single precision."""
    changes = data - data[keep.argmax()]
    changes[~keep] = 0
    return changes


def ar_coefficients(spectrum: FloatArray, order: int) -> FloatArray:
    """The stationary AR process that has this spectrum's first autocovariances."""
    lags = fft.irfft(np.r_[spectrum, spectrum[-1]])[: order + 1]
    return linalg.solve_toeplitz(lags[:-1], lags[1:])


@dataclass(frozen=True, eq=False)
class Spectra:
    """A location's power at a cosine is ``typical`` there, times its level in that band."""

    typical: FloatArray
    #: Each band's first cosine.
    starts: IntArray
    #: Bands by locations.
    levels: NDArray[np.float32]
    #: The covariance of the error in a location's log levels has three parts: from sampling its
    #: own noise, from sampling the shared spectrum, and from the pull of the prior.
    own_error: FloatArray
    shared_error: FloatArray
    pull_error: FloatArray
    #: How far the prior held each location back at the responses' frequencies. Its covariance
    #: between two runs estimates the share of ``pull_error`` that they have in common.
    pulled: FloatArray
    #: How many independent locations these are worth, or the sample of them.
    n_independent: float

    def spectrum(self, log_levels: FloatArray) -> FloatArray:
        """The power at each cosine for these levels, smooth from band to band."""
        return self.typical * _interpolated(log_levels, self.starts, len(self.typical))


def _positions(n_scans: int) -> FloatArray:
    return np.log(np.arange(n_scans) + _OFFSET)


def _band_starts(n_scans: int) -> IntArray:
    positions = _positions(n_scans)
    count = int(np.ceil(np.ptp(positions) / _BAND_WIDTH))
    edges = np.linspace(positions[0], positions[-1], count, endpoint=False)
    return np.unique(np.searchsorted(positions, edges))


def _band_centres(starts: IntArray, n_scans: int) -> FloatArray:
    return np.add.reduceat(_positions(n_scans), starts) / np.diff(starts, append=n_scans)


def _interpolated(log_levels: FloatArray, starts: IntArray, n_scans: int) -> FloatArray:
    return np.exp(np.interp(_positions(n_scans), _band_centres(starts, n_scans), log_levels))


def _matern(positions: FloatArray, terms: tuple[tuple[float, float], ...]) -> FloatArray:
    apart = np.sqrt(3) * np.abs(positions[:, None] - positions)
    return np.sum([sd**2 * (1 + apart / reach) * np.exp(-apart / reach) for sd, reach in terms], 0)


def _posterior(prior: FloatArray, information: FloatArray) -> FloatArray:
    """The covariance, with no inverse of either matrix: both are close to singular."""
    return np.asarray(np.linalg.solve(np.eye(len(prior)) + prior @ information, prior))


class _Bands:
    """The power of residuals in bands, once the noise is whitened by a ``typical`` spectrum."""

    def __init__(
        self, design: FloatArray, typical: FloatArray, starts: IntArray, signal: FloatArray
    ) -> None:
        self.typical, weights = typical, typical[:, None] ** -0.5
        axes = np.linalg.qr(design * weights)[0]
        bands = np.split(axes, starts[1:])
        products = np.array([(band.T @ band).ravel() for band in bands])
        own = [len(band) - 2 * np.sum(band**2) + 1e-6 for band in bands]
        #: Expected powers are ``mixing @ levels``; half of it is the information on log levels.
        self.mixing = products @ products.T + np.diag(own)
        self.dof = self.mixing.sum(axis=1)
        self.axes, self.weights = axes.astype(np.float32), weights.astype(np.float32)
        member = np.searchsorted(starts, np.arange(len(axes)), "right") - 1
        sums = np.eye(len(starts))[:, member]
        #: The levels that are added for a power of 1 at the responses' frequencies.
        self.fill = (_FILL * sums @ weights**2 / sums.sum(axis=1)[:, None]).astype(np.float32)
        sums += self.mixing @ self.fill * (signal * typical)
        self._sums = np.vstack([sums, signal * typical]).astype(np.float32)

    def residuals(self, series: NDArray[np.float32]) -> NDArray[np.float32]:
        white = series * self.weights
        white -= self.axes @ (self.axes.T @ white)
        return white

    def powers(
        self, series: NDArray[np.float32]
    ) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        """Each band's filled power over the mean of all; that mean; and the responses' power."""
        white = self.residuals(series)
        powers = self._sums @ np.square(white, out=white)
        scale = powers[:-1].sum(axis=0) / np.float32(self.dof.sum())
        return powers[:-1] / np.where(scale > 0, scale, 1), scale, powers[-1]

    def departures(
        self, powers: NDArray[Any], shared: FloatArray, error: FloatArray
    ) -> NDArray[np.float32]:
        """The most probable log levels less ``shared``, by Fisher scoring from the log powers."""
        half = np.maximum(self.dof**2 / np.diag(self.mixing), 1) / 2
        expected_log = np.log(self.dof / half) + special.digamma(half) + shared
        mixing, gain, pull, offset, floor = (
            np.asarray(array, np.float32)
            for array in (
                self.mixing * np.exp(shared),
                error @ self.mixing / 2,
                error * self.dof / 2,
                expected_log[:, None],
                1e-4 * self.dof[:, None],
            )
        )
        found = gain @ (np.log(powers + floor) - offset)
        for _ in range(_STEPS):
            step = pull @ (powers / (mixing @ np.exp(found)) - 1) + gain @ found - found
            found += step / np.maximum(np.abs(step).max(axis=0), 1)
        return found

    def independent_locations(self, series: NDArray[np.float32]) -> float:
        """How many independent locations these are worth, by the correlation of their noise.

        Slow noise is the most widely shared, and the least count over several ranges holds.
        """
        residuals, counts = self.residuals(series).astype(float), []
        dof = np.cumsum(1 - np.sum(self.axes**2, axis=1))
        for end in np.searchsorted(dof, (24, 48, 96)) + 1:
            slow, axes = unit_columns(residuals[:end]), self.axes[:end]
            left = np.eye(len(axes)) - axes @ axes.T
            size, by_chance = slow.shape[1], np.sum(left**2) / np.trace(left) ** 2
            overlap = np.sum((slow @ slow.T) ** 2) - size * (size - 1) * by_chance
            counts.append(size**2 / max(overlap, size))
        return float(min(counts))


class _Prior:
    """What a sample of locations, given as cosines, says about any one of them."""

    def __init__(
        self, sample: NDArray[np.float32], design: FloatArray, starts: IntArray, signal: FloatArray
    ) -> None:
        centres = _band_centres(starts, len(sample))
        self._shared_prior = _matern(centres, _SHARED) + _FLAT
        self._usual = self._varying = _matern(centres, _DEPARTURE)
        self._whitened_by = self.shared = np.zeros(len(starts))
        for _ in range(_ROUNDS):
            spectrum = self._whitened_by + self.shared
            self._whitened_by = np.maximum(spectrum - spectrum.max(), np.log(_LEAST_POWER))
            typical = _interpolated(self._whitened_by, starts, len(sample))
            self.bands, self.shared = _Bands(design, typical, starts, signal), np.zeros(len(starts))
            powers = self.bands.powers(sample)[0]
            self.count = self.bands.independent_locations(sample)
            for _ in range(_STEPS):
                self._learn(powers, self.count)

    @property
    def error(self) -> FloatArray:
        """The covariance of a location's log levels, were the shared ones known."""
        return _posterior(self._varying + _FLAT, self.bands.mixing / 2)

    @property
    def follows(self) -> FloatArray:
        """How a location's estimate moves with the shared log levels."""
        return np.eye(len(self.shared)) - self.error @ self.bands.mixing / 2

    def _learn(self, powers: NDArray[Any], count: float) -> None:
        """A Newton step for the shared log levels, and an EM step for departures' covariance."""
        error, dof = self.error, self.bands.dof
        found = self.bands.departures(powers, self.shared, error)
        mean, now = found.mean(axis=1, dtype=float), self._whitened_by + self.shared
        information = count * self.bands.mixing / 2 @ self.follows
        score = count * np.linalg.solve(self._varying + _FLAT, mean)
        self.shared_error = _posterior(self._shared_prior, information)
        self.shared += np.clip(self.shared_error @ (score + information @ now) - now, -2, 2)

        spread = found - mean[:, None]
        # The mean took one independent location's worth of the spread with it.
        seen = spread @ spread.T / spread.shape[1] + error + (self._varying - error) / count
        shape = np.eye(len(dof)) - dof / dof.sum()  # each location's overall size is free
        learnt = (count - 1) / (count - 1 + _PRIOR_LOCATIONS)
        self._varying = learnt * shape @ seen @ shape.T + (1 - learnt) * self._usual


def estimate_spectra(
    data: NDArray[Any],
    design: FloatArray,
    keep: BoolArray,
    signal: FloatArray,
    by_scan: ArrayLike = 1.0,
) -> Spectra:
    """Estimate the noise in ``data``, scans by locations.

    ``design`` holds all that is not noise, with a constant, and a column for each scan that
    ``keep`` censors. ``signal`` is each cosine's share of the responses' power. The spectra are
    those of the scans once multiplied by ``by_scan``.
    """
    (n_scans, n_locations), starts = data.shape, _band_starts(len(data))
    every = -(-n_locations // _SAMPLE)
    unit = float(np.abs(centred(data[:, ::every], keep)).mean(dtype=float)) or 1.0
    factors = np.reshape(by_scan, (-1, 1))

    def transformed(series: NDArray[Any]) -> NDArray[np.float32]:
        changes = centred(series, keep)
        changes *= (factors / unit).astype(changes.dtype)
        return cosines(changes.astype(np.float32, copy=False))

    axes = cosines(orthonormal(design * factors))
    prior = _Prior(transformed(data[:, ::every]), axes, starts, signal)
    bands, error, follows = prior.bands, prior.error, prior.follows
    levels = np.empty((len(starts), n_locations), dtype=np.float32)
    shared_levels = np.exp(prior.shared).astype(np.float32)[:, None]
    pull, shared = follows @ error, follows @ prior.shared_error @ follows.T
    shares, pulled = np.add.reduceat(signal, starts), np.empty(n_locations)
    # An estimate shows only the part of a departure that the prior let through.
    shown = shares - shares @ follows
    gauge = shares @ follows / np.sqrt(np.maximum(shown @ pull @ shown, 1e-12))
    step = max(_BATCH_VALUES // n_scans, 1)
    for first in range(0, n_locations, step):
        powers, scale, at_responses = bands.powers(transformed(data[:, first : first + step]))
        departures = bands.departures(powers, prior.shared, error)
        pulled[first : first + step] = gauge @ departures
        filled = np.exp(departures) * scale * shared_levels
        levels[:, first : first + step] = np.maximum(
            filled - bands.fill * at_responses, filled / 20
        )
    errors = error - pull, shared, pull
    pulled -= pulled.mean()
    return Spectra(bands.typical * unit**2, starts, levels, *errors, pulled, prior.count)
