"""Groups of locations with like noise, which share weights. Each has a variance of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from ..model.arrays import BoolArray, FloatArray, IntArray
from ..model.noise.scans import ScanWeights, scan_weights
from ..model.noise.spectrum import Spectra, ar_coefficients, cosines, estimate_spectra
from ..model.subspaces import remove, unit_columns
from .autocorrelation import noise_groups, residual_autocorrelation

_BATCH_VALUES = 250_000
_NONE = np.zeros(0)
#: No frequency is weighted as if its noise were below this share of that at the responses'. In
#: data that were filtered, the response is gone from wherever the noise is.
_WHITE_FLOOR = 0.05
#: Below this, noise falls towards the slowest cosines only if a filter took the response too.
_SLOW_HZ = 0.02
#: Groups differ by this much in log power, which costs about 2% in variance.
_GROUP_STEP, _MOST_STEPS = 0.5, 3
#: The AR process that stands for a spectrum reaches this far back, in seconds and at most in lags.
_MEMORY, _MOST_LAGS = 10.0, 50


@dataclass(frozen=True, eq=False)
class Whitening:
    """Weights on the scans and then on their cosines; or, with none, an AR filter."""

    by_scan: FloatArray
    by_cosine: FloatArray
    ar: FloatArray

    def __call__(self, series: FloatArray) -> FloatArray:
        if len(self.by_cosine):
            return cosines(series * self.by_scan[:, None]) * self.by_cosine[:, None]
        # As in nilearn, the scans before the first are taken to be zero.
        white = series.copy()
        for lag, coefficient in enumerate(self.ar, start=1):
            white[lag:] -= coefficient * series[:-lag]
        return white

    def transposed(self, white: FloatArray) -> FloatArray:
        if not len(self.by_cosine):
            return self(white[::-1])[::-1]
        series = fft.idct(white * self.by_cosine[:, None], axis=0, norm="ortho")
        return series * self.by_scan[:, None]


@dataclass(frozen=True, eq=False)
class NoiseGroup:
    """Whitened, a member's noise is independent, of variance ``power`` times its band's level."""

    members: IntArray
    whiten: Whitening
    power: FloatArray
    #: Each band's first row.
    starts: IntArray
    #: Bands by members, and those of a typical member.
    levels: NDArray[Any]
    typical: FloatArray
    #: The covariance of log levels' errors: all of it, the part that the prior causes, and the
    #: part that the group's weights have too.
    sampling: FloatArray
    pull: FloatArray
    in_weights: FloatArray
    #: The members' `Spectra.pulled`.
    pulled: FloatArray

    def covariance(self, estimators: FloatArray) -> FloatArray:
        """That of whitened estimators (rows) in a typical member's noise, scaled to size 1."""
        noise = self.power * np.repeat(self.typical, np.diff(self.starts, append=len(self.power)))
        return (estimators * noise / noise.mean()) @ estimators.T

    def variances(self, estimators: FloatArray) -> tuple[FloatArray, float, float]:
        """Weights on the levels that give each estimator's variance, and that variance's error.

        The error is the variance of its logarithm, and the part of that from the prior.
        """
        weights = np.add.reduceat(estimators**2 * self.power, self.starts, axis=1)
        shares = weights * self.typical
        shares = shares[shares.any(axis=1)]
        shares /= shares.sum(axis=1, keepdims=True)
        sampling, pull, together = (
            float(np.sum(shares @ part * shares)) / len(shares)
            for part in (self.sampling, self.pull, self.in_weights)
        )
        # Weights lean towards the bands whose noise came out low by chance.
        leaning = shares.mean(axis=0) @ np.diag(self.in_weights) - together
        return weights * np.exp(min(leaning, 1)), sampling, pull


@dataclass(frozen=True, eq=False)
class RunNoise:
    """A run's groups as plain arrays, which may be read from a file only when they are needed."""

    #: The locations, group after group, and each group's number of them.
    members: ArrayLike
    sizes: ArrayLike
    #: In that order of locations.
    levels: ArrayLike
    pulled: ArrayLike
    starts: ArrayLike
    #: A row for each group.
    by_scan: ArrayLike
    by_cosine: ArrayLike
    ar: ArrayLike
    power: ArrayLike
    typical: ArrayLike
    errors: ArrayLike

    @classmethod
    def of(cls, groups: Sequence[NoiseGroup]) -> Self:
        return cls(
            members=np.concatenate([group.members for group in groups], dtype=np.int32),
            sizes=np.array([len(group.members) for group in groups]),
            levels=np.hstack([group.levels for group in groups], dtype=np.float32),
            pulled=np.concatenate([group.pulled for group in groups], dtype=np.float32),
            starts=groups[0].starts,
            by_scan=np.array([group.whiten.by_scan for group in groups]),
            by_cosine=np.array([group.whiten.by_cosine for group in groups]),
            ar=np.array([group.whiten.ar for group in groups]),
            power=np.array([group.power for group in groups]),
            typical=np.array([group.typical for group in groups]),
            errors=np.array([(g.sampling, g.pull, g.in_weights) for g in groups]),
        )

    def groups(self) -> list[NoiseGroup]:
        cuts, starts = np.cumsum(np.asarray(self.sizes))[:-1], np.asarray(self.starts)
        members, levels, pulled = (
            np.split(np.asarray(values), cuts, axis=-1)
            for values in (self.members, self.levels, self.pulled)
        )
        by_scan, by_cosine, ar, power, typical, errors = map(
            np.asarray,
            (self.by_scan, self.by_cosine, self.ar, self.power, self.typical, self.errors),
        )
        return [
            NoiseGroup(
                members[i],
                Whitening(by_scan[i], by_cosine[i], ar[i]),
                power[i],
                starts,
                levels[i],
                typical[i],
                errors[i, 0],
                errors[i, 1],
                errors[i, 2],
                pulled[i],
            )
            for i in range(len(members))
        ]


def batches(locations: IntArray, n_scans: int) -> list[IntArray]:
    step = max(_BATCH_VALUES // n_scans, 1)
    return [locations[first : first + step] for first in range(0, len(locations), step)]


def autoregressive_groups(
    data: NDArray[Any], design: FloatArray, order: int, correct: bool
) -> list[NoiseGroup]:
    """The noise as nilearn models it: white for order 0."""
    (n_scans, size), design = data.shape, unit_columns(design)
    labels, coefficients = np.zeros(size, dtype=np.int64), np.zeros((1, 0))
    if order := min(order, n_scans - 2):
        axes = np.linalg.qr(design)[0]
        observed = [
            residual_autocorrelation(axes, data[:, batch].astype(float), order)
            for batch in batches(np.arange(size), n_scans)
        ]
        labels, coefficients = noise_groups(np.vstack(observed), axes, correct)
    groups, dof = [], n_scans - design.shape[1]
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        whiten = Whitening(_NONE, _NONE, coefficients[label])
        axes = np.linalg.qr(whiten(design))[0]
        squares = [
            np.sum(remove(axes, whiten(data[:, batch].astype(float))) ** 2, axis=0)
            for batch in batches(members, n_scans)
        ]
        groups.append(
            NoiseGroup(
                members,
                whiten,
                power=np.ones(n_scans),
                starts=np.zeros(1, dtype=np.int64),
                levels=np.concatenate(squares)[None] / dof,
                typical=np.ones(1),
                sampling=np.array([[2 / dof]]),
                pull=np.zeros((1, 1)),
                in_weights=np.zeros((1, 1)),
                pulled=np.zeros(len(members)),
            )
        )
    return groups


def _labels(log_levels: NDArray[Any], shares: FloatArray) -> IntArray:
    """Cut the two main ways in which spectra differ, where responses have power, into steps."""
    shape = np.sqrt(shares)[:, None] * (np.eye(len(shares)) - shares)
    sample = shape @ log_levels[:, :: log_levels.shape[1] // 2048 + 1]
    centre = sample.mean(axis=1, keepdims=True)
    axes = np.linalg.eigh((sample - centre) @ (sample - centre).T)[1][:, -2:].T
    scores = (axes @ shape).astype(np.float32) @ log_levels - axes @ centre
    steps = np.clip(np.rint(scores / _GROUP_STEP), -_MOST_STEPS, _MOST_STEPS).astype(np.int64)
    return steps[0] * (2 * _MOST_STEPS + 1) + steps[-1]


def _floored(spectrum: FloatArray, signal: FloatArray, n_slow: int) -> FloatArray:
    """The spectrum to weight by, in units of the noise at the responses' frequencies."""
    spectrum = np.r_[np.maximum.accumulate(spectrum[n_slow::-1])[::-1], spectrum[n_slow + 1 :]]
    return spectrum / (signal @ spectrum) + _WHITE_FLOOR


def _spectral_groups(
    spectra: Spectra, scans: ScanWeights, locations: IntArray, signal: FloatArray, tr: float
) -> tuple[list[NoiseGroup], FloatArray]:
    """The groups, and the spectrum that a typical location is weighted by."""
    n_slow = min(int(2 * len(signal) * tr * _SLOW_HZ), len(signal) - 1)
    log_levels = np.log(np.maximum(spectra.levels, 1e-30))
    usual = _floored(spectra.spectrum(log_levels.mean(axis=1, dtype=float)), signal, n_slow)
    shares = np.add.reduceat(signal / usual, spectra.starts)
    labels, groups = _labels(log_levels, shares / shares.sum()), []
    own, shared, pull = spectra.own_error, spectra.shared_error, spectra.pull_error
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        mean = log_levels.take(members[:: len(members) // 2048 + 1], 1).mean(axis=1, dtype=float)
        weights = _floored(spectra.spectrum(mean), signal, n_slow) ** -0.5
        groups.append(
            NoiseGroup(
                locations[members],
                Whitening(scans.factors, weights, _NONE),
                power=scans.allowance * spectra.typical * weights**2,
                starts=spectra.starts,
                levels=spectra.levels.take(members, axis=1),
                typical=np.exp(mean),
                sampling=own + shared + pull,
                pull=pull,
                in_weights=own / min(len(members), spectra.n_independent) + shared,
                pulled=spectra.pulled[members],
            )
        )
    return groups, usual


def spectral_groups(
    data: NDArray[Any],
    parts: Sequence[BoolArray],
    responses: FloatArray,
    nuisance: FloatArray,
    keep: BoolArray,
    tr: float,
) -> tuple[list[NoiseGroup], tuple[float, ...]]:
    """The noise by its spectrum, and the AR coefficients of a typical location's.

    Each of ``parts`` is a set of locations with a prior of its own. ``responses`` are columns
    that span any response, free of ``nuisance``.
    """
    signal = np.sum(cosines(responses) ** 2, axis=1)
    signal /= signal.sum()
    design, usual = np.hstack([responses, nuisance]), np.zeros(len(data))
    groups: list[NoiseGroup] = []
    for part in filter(np.any, parts):
        series = data if part.all() else data[:, part]
        scans = scan_weights(series, design, keep)
        spectra = estimate_spectra(series, design, keep, signal, scans.factors)
        own, spectrum = _spectral_groups(spectra, scans, np.flatnonzero(part), signal, tr)
        groups, usual = groups + own, usual + part.mean() * spectrum
    order = max(min(int(np.ceil(_MEMORY / tr)), _MOST_LAGS, len(data) // 4), 1)
    return groups, tuple(ar_coefficients(usual, order).tolist())
