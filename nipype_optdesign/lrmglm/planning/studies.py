"""Simulated studies with an effect in one region, under the corrected test."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ..selection.engine import PermutationTest
from ..selection.resampling import Hypothesis, Resampling
from .subjects import PilotMaps, population

#: Studies of one size. Few are permuted; the others borrow their thresholds, at far less cost.
STUDIES, _PERMUTATIONS = 120, 256
#: How many are permuted: as many as have this many locations together, within these limits.
_PERMUTED_LOCATIONS, _FEWEST, _MOST = 20_000, 2, 12
#: The others are simulated only round the region: in so many times its size, and at least so many.
_SURROUND, _LEAST_WINDOW, _REACH = 6, 3000, 50.0


class _Borrowing(PermutationTest):
    """A test that takes the permuted maxima of a like study for its own."""

    def __init__(self, lender: PermutationTest, *arguments: Any) -> None:
        self.lender = lender
        super().__init__(*arguments)

    def _resample(self, *arguments: Any, **keywords: Any) -> tuple[np.ndarray, np.ndarray]:
        return self.lender.maxima, np.ones(1)


class Studies:
    """Draws subjects like the pilot's, adds the effect, and tests them."""

    def __init__(self, pilot: PilotMaps, groups: int, alpha: float, seed: int) -> None:
        self.pilot, self.groups, self.alpha = pilot, groups, alpha
        self.rng = np.random.default_rng(seed)
        self.maps = population(pilot, self.rng)
        self.effect = (pilot.region / pilot.scale).astype(np.float32)
        self.window = self._window()
        self.near = pilot.space.narrowed(self.window)
        self.near_maps = np.ascontiguousarray(self.maps[..., self.window])

    def _window(self) -> np.ndarray:
        space, region = self.pilot.space, self.pilot.region
        size = max(_SURROUND * int(region.sum()), _LEAST_WINDOW)
        if size >= space.size or not len(space.pairs):
            return np.ones(space.size, dtype=bool)
        closeness = space.smooth(region.astype(np.float32), _REACH)
        return np.asarray(region | (closeness > np.partition(closeness, -size)[-size]))

    def _hypothesis(self, subjects: int) -> Hypothesis:
        if self.groups == 1:
            return Hypothesis.of(None, np.ones(subjects))
        rows = np.arange(subjects)
        common = np.full((subjects, 1), subjects**-0.5)
        combine = sparse.eye_array(subjects, format="csr", dtype=np.float32)
        return Hypothesis(combine, rows, rows[:, None] % 2 - 0.5, common)

    def _study(
        self, hypothesis: Hypothesis, resampling: Resampling, effect: float, whole: bool
    ) -> tuple[Any, ...]:
        """Return the arguments of a new study's test."""
        pilot, where = self.pilot, slice(None) if whole else self.window
        maps, space = (self.maps, pilot.space) if whole else (self.near_maps, self.near)
        weights = self.rng.standard_normal((len(hypothesis.block), len(maps)), dtype=np.float32)
        values = np.tensordot(weights, maps, 1)
        values[:, 0] += (effect * hypothesis.tested).astype(np.float32) * self.effect[where]
        emphasis = None if pilot.emphasis is None else pilot.emphasis[where]
        residuals = hypothesis.residuals(values)[0]
        return residuals, space, resampling, pilot.pooling, 1, None, emphasis

    def found(self, subjects: int, effect: float) -> np.ndarray:
        """Return, for each of `STUDIES`, the share of the region that is significant."""
        hypothesis, size, shares = self._hypothesis(subjects), len(self.window), []
        count = int(np.clip(_PERMUTED_LOCATIONS // size, _FEWEST, _MOST))
        permutations = max(_PERMUTATIONS, round(10 / self.alpha))
        for some in np.array_split(np.arange(STUDIES), count):
            resampling = hypothesis.resampling(permutations, int(self.rng.integers(2**31)))
            reference = PermutationTest(*self._study(hypothesis, resampling, effect, whole=True))
            null = reference.null_maxima[1:]
            unpermuted = replace(resampling, directions=resampling.directions[:1])
            for _ in some:
                test = _Borrowing(reference, *self._study(hypothesis, unpermuted, effect, False))
                heights = np.zeros((len(test.layers), size), dtype=np.float32)
                heights[:, self.window] = test.heights(test.sums)[0]
                evidence = reference.evidence(heights).max(axis=0)[self.pilot.region]
                higher = len(null) - np.searchsorted(np.sort(null), evidence)
                shares.append(np.mean(higher + 1 <= self.alpha * (len(null) + 1)))
        return np.array(shares)
