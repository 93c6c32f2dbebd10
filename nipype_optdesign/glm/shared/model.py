"""Runs as one regression for each candidate HRF, the same in every location."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ...matrix.candidates import thinned
from ...matrix.layouts.free import columns_to_fit
from ...model.arrays import FloatArray, IntArray
from ...model.subspaces import span, svd

Single = NDArray[np.float32]

#: The share of a candidate's energy that may be lost when runs' functions are merged.
_MISFIT = 5e-4
#: With many conditions the candidates are thinned, to keep a location's products within this.
_MOST_PRODUCTS, _LEAST_CANDIDATES = 3_000_000, 24
#: So many candidates are enough to tell whether a location responds at all.
_SCREENING = 12
#: A way of differing that is this small a part of the response changes no result.
_LEAST_DEPARTURE = 0.005
#: The prior's share, nearest to the mean response, that counts as typical.
_TYPICAL_SHARE = 0.25
#: A candidate under which an effect is this many times as uncertain as usual has missed the run.
_MISSED = 30.0


@dataclass(frozen=True, eq=False)
class Projected:
    """A run's regression, whitened and free of its nuisance, in any orthonormal rows."""

    effects: tuple[str, ...]
    #: Rows by effects by functions, and each candidate as a mixture of the functions.
    design: FloatArray
    mixing: FloatArray
    #: Rows by locations, and the variance of the noise in a row.
    projections: NDArray[Any]
    noise_variance: NDArray[Any]


def _energy(values: Single, axes: Single) -> Single:
    parts = (values @ axes.reshape(len(axes), -1)).reshape(len(values), *axes.shape[1:])
    return np.einsum("vec,vec->vc", parts, parts)


@dataclass(frozen=True, eq=False)
class SharedModel:
    """With y the joined rows of a location, y = design · heights · HRF + noise."""

    effects: tuple[str, ...]
    #: Rows by effects by functions. Effects are multiplied by ``units`` to be of like size.
    design: FloatArray
    units: FloatArray
    #: The candidates in use, as mixtures of the functions; their places among all; their prior.
    mixing: FloatArray
    chosen: IntArray
    prior: FloatArray
    #: For each run, its rows by the joined rows; and its share of the information.
    frames: list[FloatArray]
    shares: FloatArray

    @classmethod
    def of(cls, runs: Sequence[Projected], prior: FloatArray) -> Self:
        effects = tuple(sorted({name for run in runs for name in run.effects}))
        places = [[effects.index(name) for name in run.effects] for run in runs]
        energy = np.zeros((len(runs), len(effects)))
        for own, run, place in zip(energy, runs, places, strict=True):
            moment = run.mixing.T * prior @ run.mixing
            own[place] = np.sum(run.design @ moment * run.design, axis=(0, 2))
        units = np.sqrt(energy.sum(axis=0))
        scaled = [run.design / units[place, None] for run, place in zip(runs, places, strict=True)]
        stacked = np.vstack(
            [
                np.linalg.qr(design.reshape(-1, design.shape[2]), mode="r") @ run.mixing.T
                for design, run in zip(scaled, runs, strict=True)
            ]
        )
        mixing = svd(stacked)[2][: max(columns_to_fit(stacked, _MISFIT), 1)].T
        cuts = np.cumsum([len(design) for design in scaled])
        whole = np.zeros((cuts[-1], len(effects), mixing.shape[1]))
        for block, design, run, place in zip(
            np.split(whole, cuts[:-1]), scaled, runs, places, strict=True
        ):
            block[:, place] = design @ (run.mixing.T @ mixing)
        frame = span(whole.reshape(len(whole), -1), 1e-7)
        design = np.tensordot(frame.T, whole, axes=1)
        room = max(_MOST_PRODUCTS // (len(design) * len(effects)), _LEAST_CANDIDATES)
        chosen, prior = thinned(prior, room)
        shares = np.mean(energy / units**2, axis=1)
        frames = np.split(frame, cuts[:-1])
        return cls(effects, design, units, mixing[chosen], chosen, prior, frames, shares)

    def among(self, some: IntArray) -> Self:
        """With only these candidates."""
        if len(some) == len(self.prior):
            return self
        return replace(
            self, mixing=self.mixing[some], chosen=self.chosen[some], prior=self.prior[some]
        )

    @cached_property
    def _factors(self) -> tuple[Single, FloatArray]:
        """Each candidate's X = QR, as Q (rows by effects by candidates) and the inverse of R."""
        columns = np.moveaxis(self.design @ self.mixing.T, 2, 0)
        # The floor gives a huge, finite variance to what a candidate cannot tell apart.
        gram = columns.mT @ columns + 1e-10 * np.eye(len(self.effects))
        inverse = np.linalg.inv(np.linalg.cholesky(gram)).mT
        return np.ascontiguousarray(np.moveaxis(columns @ inverse, 0, 2), np.float32), inverse

    @cached_property
    def usable_prior(self) -> FloatArray:
        errors = np.linalg.norm(self._factors[1], axis=2)
        usable = np.all(errors < _MISSED * np.quantile(errors, 0.25, axis=0), axis=1)
        prior = self.prior * usable if usable.any() else self.prior
        return prior / prior.sum()

    @cached_property
    def departures(self) -> FloatArray:
        """The principal ways in which candidates of size 1 differ: effects by ways by rows."""
        flat, prior = self.design.reshape(-1, self.design.shape[2]), self.usable_prior
        root: Any = np.linalg.qr(flat, mode="r")
        sizes = np.linalg.norm(self.mixing @ root.T, axis=1, keepdims=True)
        shapes = self.mixing / np.maximum(sizes, 1e-300)
        spread = np.sqrt(prior)[:, None] * (shapes - prior @ shapes)
        left, values, _ = svd(spread @ root.T)
        ways = spread.T @ left[:, values > _LEAST_DEPARTURE]
        return np.ascontiguousarray(np.moveaxis(self.design @ ways, 0, 2))

    def estimators(self, rows: FloatArray) -> FloatArray:
        """For contrasts, the same or a set for each candidate: contrasts by candidates by rows."""
        axes, inverse = self._factors
        return np.moveaxis(rows / self.units @ inverse @ axes.T, 0, 1)

    def typical_gain(self, weights: FloatArray) -> float:
        """The share of a height that the mean over candidates keeps, if a typical one is true.

        Candidates count as typical by how little they differ from the mean response.
        """
        estimators = weights @ self.estimators(np.diag(self.units))
        gains = self.mixing @ np.einsum("er,ref->f", estimators, self.design) / len(self.effects)
        departures = (
            self.design.reshape(-1, self.design.shape[2]) @ (self.mixing - weights @ self.mixing).T
        )
        order = np.argsort(np.sum(departures**2, axis=0))
        nearest = order[: np.searchsorted(np.cumsum(weights[order]), _TYPICAL_SHARE) + 1]
        return float(np.average(gains[nearest], weights=weights[nearest] + 1e-300))

    def explained(self, values: Single) -> Single:
        """The sum of squares that each candidate explains: locations by candidates."""
        return _energy(values, self._factors[0])

    @cached_property
    def _screen(self) -> Single:
        # Rare candidates count as much as likely ones: these must reach any response.
        return self._factors[0][:, :, thinned(np.sqrt(self.usable_prior), _SCREENING)[0]].copy()

    def strength(self, values: Single) -> Single:
        """Roughly the most that a candidate explains, at a small part of the cost."""
        return _energy(values, self._screen).max(axis=1)

    def joined(self, runs: Sequence[Projected]) -> tuple[Single, FloatArray]:
        """Locations by rows, in units of the noise; and the noise's standard deviation."""
        noise = np.sqrt(self.shares @ np.array([run.noise_variance for run in runs], dtype=float))
        values = np.zeros((len(noise), len(self.design)), np.float32)
        for run, frame in zip(runs, self.frames, strict=True):
            values += run.projections.T @ frame.astype(np.float32)
        values /= np.where(noise > 0, noise, np.inf).astype(np.float32)[:, None]
        return values, noise

    @property
    def batch_width(self) -> int:
        """Values that a location takes while it is weighed."""
        return len(self.prior) * max(len(self.effects) // 4, 1)
