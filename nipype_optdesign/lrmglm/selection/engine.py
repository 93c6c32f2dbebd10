"""Corrected p values from a test of each location alone, and tests of the smoothed maps' clusters.

Each test's largest value over the map is found in every resample. Those maxima put the tests on
one scale, and a location's best test is held against each resample's best.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special
from threadpoolctl import threadpool_limits

from ..._cores import available_cores
from ...model.corrections import corrected_p
from ...model.space import Space
from ...model.space.graph import adjacency_matrix
from ...progress import Progress
from .edges import beyond_edge
from .resampling import Resampling
from .statistic import blocks, combined, excess_spread, sample, standardise, statistic, whitened
from .tfce import Enhancer

#: The pooled tests, for focal effects and for wide ones: the FWHM of the smoothing in mm, and the
#: uncorrected p at which TFCE starts.
FWHMS, FLOORS = (10.0, 15.0), (0.002, 0.1)

#: Stepping down sets aside what is significant at these levels, so no p depends on alpha.
_LEVELS = (0.01, 0.05)
#: It may redo a quarter of the resamples or, in a small map, so many of their values.
_REDONE_VALUES = 2**23
_MAX_THREADS = 8
#: Of the histogram of permuted values: bins to a unit of z, and in all.
_BINS_A_UNIT, _BINS = 256, 2**13


@dataclass(frozen=True)
class Outcome:
    """Each location's evidence and corrected p, and the most evidence in each resample."""

    statistic: np.ndarray
    p_values: np.ndarray
    null_maxima: np.ndarray
    #: The family-wise p of the location alone, with no pooling.
    p_alone: np.ndarray
    #: The normal score of the uncorrected p, with the sign of the height.
    z: np.ndarray


class Layer:
    """One test: standardised residuals, perhaps smoothed, and the maps that follow from them."""

    def __init__(
        self,
        residuals: np.ndarray,
        resampling: Resampling,
        smooth: Callable[[np.ndarray], np.ndarray] | None = None,
        clusters: Space | None = None,
        floor_p: float = 1.0,
    ) -> None:
        """Without ``smooth``, ``residuals`` are changed in place."""
        self.directions, self.smooth, self.enhancer = resampling.directions, smooth, None
        #: The height at which clusters start, and the least evidence that one can have.
        self.floor, self.least = np.inf, 0.0
        self.values = residuals if smooth is None else np.empty_like(residuals)
        for row in range(len(residuals) if smooth else 0):
            self.values[row] = smooth(residuals[row].astype(np.float32))  # type: ignore[misc]
        self.excess = np.ones((count := self.directions.shape[1], 1, 1), dtype=np.float32)
        if resampling.against_noise:
            self.excess[:, 0, 0] = excess_spread(self.values[:, 0], count)
            self.values[:count] /= self.excess
        self.whitener, self.bound = standardise(self.values, resampling.dof)
        if clusters is not None:
            seen = statistic(self.directions, self.values[..., sample(clusters.size, 256)])
            # In a small or smooth map, that could leave most resamples with no cluster.
            usual = np.median(np.abs(statistic(self.directions[:32], self.values)).max(axis=1))
            floor = max(float(min(np.quantile(np.abs(seen), 1 - floor_p), usual)), 1e-3)
            self.enhancer = Enhancer(clusters.pairs, clusters.size, floor)
            self.floor = floor
            self.least = np.log(floor**3 / 3)

    def scores(self, sums: np.ndarray, allowance: np.ndarray | None = None) -> np.ndarray:
        """Standardise one map's ``sums``, (degrees of freedom, components, locations).

        First they are moved towards zero by ``allowance``, a bias that no smoothing averages out.
        """
        sums = self.smooth(sums) if self.smooth else sums
        if allowance is not None:
            allowance = self.smooth(allowance) if self.smooth else allowance
            sums = sums - sums.clip(-allowance, allowance)
        return whitened(self.whitener, sums / self.excess)

    def evidence(self, heights: np.ndarray) -> np.ndarray:
        """Return one map's values on the scale of `maxima`; -inf is in no cluster."""
        if self.enhancer is None:
            return np.abs(heights).astype(float)
        return self._log(self.enhancer(heights[None])[0])

    def maxima(self, maps: np.ndarray) -> np.ndarray:
        if self.enhancer is None:
            return np.asarray(np.maximum(maps.max(axis=1), -maps.min(axis=1)))
        return self._log(self.enhancer.maxima(maps))

    def _log(self, enhanced: np.ndarray) -> np.ndarray:
        return np.where(enhanced > 0, np.log(enhanced.clip(1e-30), dtype=float), -np.inf)


class PermutationTest:
    """Resamples ``residuals``, (observations, components, locations), which it overwrites."""

    def __init__(
        self,
        residuals: np.ndarray,
        space: Space,
        resampling: Resampling,
        pooling: str = "multiscale",
        nprocs: int | None = None,
        progress: Progress | None = None,
        emphasis: np.ndarray | None = None,
    ) -> None:
        self.size, self.directions = space.size, resampling.directions
        self.threads = nprocs or min(available_cores(), _MAX_THREADS)
        self.pooling = pooling if len(space.pairs) else "none"
        self.sums, self.pairs = self.summed(residuals), space.pairs
        pooled = []
        if self.pooling == "multiscale":
            for fwhm, floor in zip(FWHMS, FLOORS, strict=True):
                smooth = _smoother(partial(space.smooth, fwhm=fwhm), space.size, emphasis)
                pooled.append(Layer(residuals, resampling, smooth, space, floor))
        elif self.pooling == "neighbours":
            pooled.append(Layer(residuals, resampling, _smoother(_adder(space), space.size)))
        self.layers = [Layer(residuals, resampling), *pooled]
        self.maxima, counts = self._resample(np.arange(len(self.directions)), None, progress)
        self.tail = np.cumsum(counts[::-1])[::-1] / counts.sum()
        # The data count like any other resample here, so this decides power and not errors.
        finite = np.maximum(self.maxima, [[layer.least] for layer in self.layers])
        self.centre = np.quantile(finite, 0.95, axis=1)[:, None]
        self.spread = np.maximum(finite.std(axis=1), 1e-3)[:, None]

    def summed(self, residuals: np.ndarray) -> np.ndarray:
        """Return the scores of the data as they are, before they are standardised."""
        pieces = blocks(self.size, residuals[..., 0].size)
        sums = [np.tensordot(self.directions[0], residuals[..., where], 1) for where in pieces]
        return np.concatenate(sums, axis=2)

    def _resample(
        self, rows: np.ndarray, live: np.ndarray | None, progress: Progress | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the maxima, (layers, rows), and with no ``live`` a histogram of all heights."""

        def batch(some: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            maps = [statistic(self.directions[some], layer.values) for layer in self.layers]
            counts = np.zeros(_BINS, dtype=int)
            if live is None:
                best = np.max([np.abs(own[:, sample(self.size, 10_000)]) for own in maps], axis=0)
                counts = np.bincount(_bin(best).ravel(), minlength=_BINS)
            else:
                maps = [own * keep for own, keep in zip(maps, live, strict=True)]
            return np.array([x.maxima(y) for x, y in zip(self.layers, maps, strict=True)]), counts

        # The batches are the same for any number of threads, and so is their rounding.
        step = max(min(self.directions.shape[2], 64), 16, 2**16 // self.size)
        batches, found = [rows[at : at + step] for at in range(0, len(rows), step)], []
        with threadpool_limits(1), ThreadPoolExecutor(self.threads) as workers:
            for result in workers.map(batch, batches):
                found.append(result)
                if progress:
                    progress("Permuting", len(found) / len(batches))
        maxima, counts = zip(*found, strict=True)
        return np.hstack(maxima).astype(float), np.sum(counts, axis=0)

    def heights(
        self, sums: np.ndarray, allowance: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return a map for each layer, the family-wise p with no pooling, and the maps untrimmed.

        Smoothing spreads an effect. So a location that is not significant alone keeps only what
        it would get without those that are, and only within its cluster's edge. Resamples keep
        all, so this only lowers errors.
        """
        first = self.layers[0]
        alone = first.scores(sums, allowance)
        own = combined(alone)
        p_alone = _p_values(np.abs(own), self.maxima[0])
        strong, maps, untrimmed = p_alone <= _LEVELS[-1], [own], [own]
        for layer in self.layers[1:]:
            assert layer.smooth
            untrimmed.append(kept := combined(layer.scores(sums, allowance)))
            if strong.any():
                others, every = layer.smooth(np.array([~strong, np.ones_like(own)]))
                without = np.abs(combined(layer.scores(sums * ~strong, allowance)))
                most = np.where(strong, np.inf, without / np.maximum(others / every, 1e-3))
                # Else those that all but pass alone would be a hole round each peak.
                most = np.maximum(most, np.abs(own) * (np.abs(own) > self.layers[1].floor))
                kept = kept.clip(-most, most)
            if layer.enhancer:
                pooled = whitened(first.whitener, smooth := layer.smooth(sums))
                along = np.sum(pooled * alone, axis=(0, 1)) / (_length(pooled) + 1e-30)
                signs = np.sign(kept) * (np.abs(kept) > layer.floor)
                kept = kept * (strong | ~beyond_edge(signs, self.pairs, _length(smooth), along))
            maps.append(kept)
        return np.array(maps), p_alone, np.array(untrimmed)

    def evidence(self, heights: np.ndarray) -> np.ndarray:
        """Return each layer's evidence, which is 0 where that test alone has a p of 0.05."""
        values = np.array([x.evidence(y) for x, y in zip(self.layers, heights, strict=True)])
        return np.asarray((values - self.centre) / self.spread)

    @property
    def null_maxima(self) -> np.ndarray:
        return self._best(self.maxima)

    def _best(self, maxima: np.ndarray) -> np.ndarray:
        return np.asarray(((maxima - self.centre) / self.spread).max(axis=0))

    def single_step(self, sums: np.ndarray, allowance: np.ndarray | None = None) -> np.ndarray:
        """Return the family-wise p of any scores like the data's, with no stepping down."""
        heights = self.heights(sums, allowance)[0]
        return _p_values(self.evidence(heights).max(axis=0), self.null_maxima)

    def outcome(self, error_rate: str = "fwe", allowance: np.ndarray | None = None) -> Outcome:
        """Test the data, less an ``allowance`` for bias at each location."""
        sums = self.sums
        heights, p_alone, untrimmed = self.heights(sums, allowance)
        evidence = self.evidence(heights).max(axis=0)
        z, best = self._normal_scores(np.abs(untrimmed).max(axis=0)), np.abs(untrimmed).argmax(0)
        if len(sums) == 1:
            signs = np.array([layer.scores(sums)[0, 0] for layer in self.layers])
            z = np.copysign(z, np.take_along_axis(signs, best[None], axis=0)[0])
        if error_rate == "fdr":
            bins = np.minimum(_bin(np.abs(heights).max(axis=0)), np.flatnonzero(self.tail)[-1])
            p_values = corrected_p(self.tail[bins], "fdr")
        else:
            p_values = self._stepped_down(evidence, np.abs(heights) < np.abs(untrimmed) - 1)
            p_alone = p_values if len(self.layers) == 1 else p_alone
        return Outcome(evidence, p_values, self.null_maxima, p_alone, z)

    def _normal_scores(self, height: np.ndarray) -> np.ndarray:
        """Resamples show no very small p, so past 0.01 z grows as a likelihood ratio's does."""
        last, bound = np.count_nonzero(self.tail >= 0.01) - 1, max(x.bound for x in self.layers)
        ends = np.append(height, (last + 1) / _BINS_A_UNIT)
        ratio = np.sqrt(-bound * np.log1p(-np.minimum(ends**2 / bound, 0.99)))
        within = -special.ndtri(self.tail[np.minimum(_bin(height), last)] / 2)
        return np.asarray(within + np.maximum(ratio[:-1] - ratio[-1], 0))

    def _stepped_down(self, evidence: np.ndarray, halos: np.ndarray) -> np.ndarray:
        """Test the rest again without what is significant (Westfall and Young, 1993).

        A strong effect shows in the resamples too, above all with few subjects, and would hide a
        weaker one. Leaving locations out only lowers a maximum, so only the highest are redone.
        """
        highest, count = self.null_maxima, len(self.directions)
        budget = max(count // 4, _REDONE_VALUES // self.size)
        live, p_values = ~halos, _p_values(evidence, highest)
        for level in _LEVELS:
            while budget > 0 and (live[0] & (done := p_values <= level)).any() and not done.all():
                live[:, done], fresh = False, np.arange(count) == 0
                while budget > 0:
                    top = 1 + np.argsort(-highest[1:], kind="stable")[: int(level * count) + 1]
                    if fresh[top].all():
                        break
                    rows = np.argsort(np.where(fresh, np.inf, -highest), kind="stable")
                    rows = rows[: min(max(np.count_nonzero(~fresh[top]), 16), (~fresh).sum())]
                    maxima = self._resample(rows, live)[0]
                    highest[rows] = self._best(maxima)
                    fresh[rows], budget = True, budget - len(rows)
                again = _p_values(evidence, highest)
                p_values = np.minimum(p_values, np.maximum(again, p_values[done].max()))
        return p_values


def _adder(space: Space) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function that adds its neighbours to each location, the last axis."""
    links = adjacency_matrix(space.pairs, space.size).astype(np.float32)
    return lambda values: (
        values + (links @ values.reshape(-1, space.size).T).T.reshape(values.shape)
    )


def _smoother(
    weighted_sums: Callable[[np.ndarray], np.ndarray], size: int, emphasis: np.ndarray | None = None
) -> Callable[[np.ndarray], np.ndarray]:
    """Divide by the root of the weights' sum: at a mask's edge, the noise is then as within it."""
    e = np.ones(size, dtype=np.float32) if emphasis is None else emphasis
    level = np.sqrt(weighted_sums(e * e))
    return lambda values: weighted_sums(values * e) / level


def _length(scores: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.norm(scores, axis=(0, 1)))


def _bin(heights: np.ndarray) -> np.ndarray:
    return np.minimum(heights * _BINS_A_UNIT, _BINS - 1).astype(np.intp)


def _p_values(evidence: np.ndarray, maxima: np.ndarray) -> np.ndarray:
    """The data always count as one resample, and rounding breaks no tie in their favour."""
    lower = np.searchsorted(np.sort(maxima[1:]), evidence - 1e-4 * (1 + np.abs(evidence)))
    return np.asarray((len(maxima) - lower) / len(maxima))
