"""Detection with separate HRFs: a t contrast's best evidence, corrected for the search.

Under each candidate the contrast has a score, whose ratio to its standard deviation is a t
statistic. Whatever the contrast ignores may respond in any candidate's way, so that a late
response which two conditions share is not taken for a difference between them. Scores add up
over runs, and only then is the best one taken.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special

from ..model.arrays import FloatArray
from ..model.subspaces import svd, unit_columns
from .precision import LEAST_P, Precision, z_of_t
from .variances import ByCandidate

_DRAWS = 4096
#: The values of one candidate's z at which the price of the search is worked out.
_KNOTS = np.r_[0:3:0.25, 3:6:0.5, 6, 7, 8, 10, 13, 18, 26, 37]
_BATCH_VALUES = 250_000


@dataclass(frozen=True, eq=False)
class CandidateScores:
    """One contrast's evidence under every candidate."""

    #: The candidates in words.
    candidates: str
    #: The seconds by which each candidate follows the canonical response.
    delays: FloatArray
    #: In typical noise the maps are independent and of one size, so that the loadings give the
    #: correlation between candidates.
    scores: ByCandidate
    variances: ByCandidate
    precision: Precision

    def joins(self, other: Self) -> bool:
        same = self.candidates == other.candidates and self.delays.shape == other.delays.shape
        return same and np.allclose(self.delays, other.delays)

    def moved(self, move: Callable[[Any], Any]) -> Self:
        """With ``move`` applied to every array whose last axis is the locations."""
        scores, variances = (replace(p, maps=move(p.maps)) for p in (self.scores, self.variances))
        precision = self.precision.moved(move)
        return replace(self, scores=scores, variances=variances, precision=precision)

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.candidates,
            self.delays,
            self.scores + other.scores,
            self.variances + other.variances,
            self.precision + other.precision,
        )

    @cached_property
    def _best(self) -> tuple[FloatArray, FloatArray]:
        """The t of the largest size, and its candidate's delay."""
        size, step = self.scores.maps.shape[1], _BATCH_VALUES // len(self.delays) + 1
        t, delay = np.empty(size), np.empty(size)
        for first in range(0, size, step):
            batch = slice(first, first + step)
            scores, variances = (
                part.maps[:, batch].T @ part.loadings.T for part in (self.scores, self.variances)
            )
            variances[variances <= 0] = np.inf
            best = np.argmax(scores**2 / variances, axis=1)
            chosen = np.arange(len(best)), best
            t[batch], delay[batch] = scores[chosen] / np.sqrt(variances[chosen]), self.delays[best]
        return t, delay

    @property
    def delay(self) -> FloatArray:
        return self._best[1]

    @cached_property
    def z(self) -> FloatArray:
        """Signed, and standard normal where the contrast is zero."""
        dof = self.precision.dof
        single = z_of_t(self._best[0], dof)
        price = search_price(self.scores.loadings, self.precision.typical_dof, _KNOTS)
        tail = special.ndtr(-np.abs(single)) * np.interp(np.abs(single), _KNOTS, price)
        return -np.sign(single) * special.ndtri(np.clip(tail, LEAST_P, 0.5))


def search_price(loadings: FloatArray, dof: float, levels: Any) -> FloatArray:
    """How many times as often the best candidate's |z| passes each level as a single one's does.

    Noise is drawn given that one candidate passes. The chance that any does is then the sum of
    their chances, times the mean inverse of the number that pass. Unlike a plain simulation,
    this is as accurate far out in the tail, and unlike a tube formula it suits any family.
    """
    paths = unit_columns(loadings[loadings.any(axis=1)].T).T
    if len(paths) < 2:
        return np.ones(len(levels))
    rng, rows = np.random.default_rng(0), np.arange(_DRAWS)
    given = rows * len(paths) // _DRAWS
    # Drawn by candidate, so that the result does not depend on how the loadings are rotated.
    left, _, right = svd(paths)
    noise = rng.standard_normal((_DRAWS, len(paths))) @ left @ right
    noise -= paths[given] * np.sum(noise * paths[given], axis=1, keepdims=True)
    others = noise @ paths.T / np.sqrt(rng.chisquare(dof + 1, (_DRAWS, 1)))
    correlation = paths[given] @ paths.T
    # The golden ratio spreads each candidate's draws evenly over the tail.
    strata = (64 * (rows * 0.6180339887 % 1)).astype(int)
    prices = []
    for tail in special.ndtr(-np.asarray(levels)):
        quantiles = np.maximum(tail * np.r_[(np.arange(64) + 0.5) / 64, 1], LEAST_P)
        t = np.minimum(np.abs(special.stdtrit(dof, quantiles)), 1e100)
        drawn = t[strata, None]
        passing = np.abs(correlation * drawn + others * np.sqrt(dof + drawn**2)) >= t[-1]
        prices.append(len(paths) * np.mean(1 / np.maximum(passing.sum(axis=1), 1)))
    return np.maximum(prices, 1)
