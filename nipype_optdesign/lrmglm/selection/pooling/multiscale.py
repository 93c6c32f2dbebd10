"""One corrected p map from tests of several shapes at several widths.

Each test's largest value over the map is found in every resample. The tests are put on one scale
by those maxima, and a location's best test is held against each resample's best.
"""

from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from ...._cores import available_cores
from ....model.space import Space
from ....model.space.clusters import label_clusters
from ....progress import Progress
from ..scores import UnitScores
from .probes import Battery, Probe, usable_probes
from .resampling import Resampling
from .scales import make_scale

#: From the median to the 95% point of a test's maxima, unpooled and pooled.
_USUAL_SPREAD = {False: 4.0, True: 1.2}
_FEW_UNITS = 8
_BATCH = 8
_MAX_THREADS = 8
#: Stepping down takes at most so many rounds, and redoes so many resamples or a quarter of all.
_ROUNDS, _REDONE = 4, 128


@dataclass(frozen=True)
class PooledTest:
    """Each location's evidence and corrected p value, and the most evidence in each resample.

    ``core`` marks the selected locations that also pass with no pooling.
    """

    statistic: np.ndarray
    p_values: np.ndarray
    null_maxima: np.ndarray
    core: np.ndarray


def pooled_test(
    scores: UnitScores,
    space: Space,
    resampling: Resampling,
    *,
    alpha: float = 0.05,
    pool: bool = True,
    nprocs: int | None = None,
    progress: Progress | None = None,
) -> PooledTest:
    """Test each location alone and, with ``pool`` and neighbours, as part of a cluster."""
    probes = usable_probes(scores.values.shape[1], pool and len(space.pairs) > 0)
    widths = sorted({probe.fwhm for probe in probes})
    threads = nprocs or min(available_cores(), _MAX_THREADS)
    # The batches are the same for any number of threads, and so is their rounding.
    with threadpool_limits(1), ThreadPoolExecutor(threads) as workers:
        made = workers.map(partial(make_scale, scores, space, resampling), widths)
        scales = dict(zip(widths, made, strict=True))
        battery = Battery(probes, scales, space, scores.values.shape[2])
        batches = [slice(start, start + _BATCH) for start in range(0, resampling.count, _BATCH)]
        found = []
        for batch in workers.map(battery.maxima, batches):
            found.append(batch)
            if progress:
                progress("Resampling", len(found) / len(batches))
        return _decide(battery, np.hstack(found), space, alpha, workers)


def _decide(
    battery: Battery, maxima: np.ndarray, space: Space, alpha: float, workers: Executor
) -> PooledTest:
    """Select, and step down (Westfall and Young, 1993): test the rest without what was selected.

    A strong difference shows in the resamples too, above all with few units, and would hide a
    weaker one. Leaving locations out only lowers a maximum, so only the highest are redone.
    """
    slopes, offsets = _common_scale(battery.probes, maxima, battery.n_units)
    maxima, alone = slopes * maxima + offsets, ~battery.pooled
    live, trimmed = np.ones((2, space.size), dtype=bool), battery.trimmed()
    evidence = slopes * battery.observed(live) + offsets
    statistic, highest = np.where(trimmed, -np.inf, evidence).max(axis=0), maxima.max(axis=0)
    p_values = _p_values(statistic, highest)
    unpooled = _p_values(evidence[alone].max(axis=0), maxima[alone].max(axis=0))
    budget, deciding = max(_REDONE, len(highest) // 4), int(alpha * len(highest)) + 1
    for _ in range(_ROUNDS):
        selected = p_values <= alpha
        # What smoothing spread the difference to is left out of the clusters as well.
        spread = _p_values(evidence.max(axis=0), highest) <= alpha
        done = live & np.array([selected, selected | spread])
        if budget <= 0 or not (selected.any() and done.any()):
            break
        live = live & ~done
        stale = np.arange(len(highest)) > 0
        while budget > 0:
            top = 1 + np.argsort(-highest[1:], kind="stable")[:deciding]
            if not len(rows := top[stale[top]]):
                break
            redone = workers.map(partial(battery.maxima, live=live), map(slice, rows, rows + 1))
            highest[rows] = (slopes * np.hstack(list(redone)) + offsets).max(axis=0)
            stale[rows], budget = False, budget - len(rows)
        evidence = slopes * battery.observed(live) + offsets
        again = _p_values(np.where(trimmed, -np.inf, evidence).max(axis=0), highest)
        p_values = np.minimum(p_values, np.maximum(again, p_values[selected].max()))
    p_values = _completed(p_values, unpooled, space.pairs, alpha)
    core = np.maximum(p_values, unpooled) <= alpha
    return PooledTest(statistic, p_values, maxima.max(axis=0), core)


def _completed(
    p_values: np.ndarray, unpooled: np.ndarray, pairs: np.ndarray, alpha: float
) -> np.ndarray:
    """Give a selected cluster the adjoining locations that pass alone. It makes no new cluster."""
    labels = label_clusters(np.minimum(p_values, unpooled) <= alpha, pairs)
    least = np.ones(labels.max() + 1)
    np.minimum.at(least, labels[labels > 0], p_values[labels > 0])
    return np.asarray(np.minimum(p_values, np.maximum(unpooled, least[labels])))


def _common_scale(
    probes: list[Probe], maxima: np.ndarray, n_units: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the lines that take each test near to -log10 of its corrected p value.

    They match a Gumbel law to its maxima. These treat the data like any other resample, so they
    decide the power and not the error rate. A true difference widens its own test's maxima,
    which must not count against it, so a width's tests take the least spread among them.
    """
    low, middle, high, top = np.quantile(maxima, [0.1, 0.5, 0.95, 0.99], axis=1)
    empty = low == maxima.min(axis=1)
    widths, levels = np.array([probe.fwhm for probe in probes]), -np.log10(-np.log([0.5, 0.95]))
    slopes = np.empty(len(probes))
    for width in set(widths):
        spreads, usual = (high - middle)[widths == width], _USUAL_SPREAD[bool(width)]
        # With few units, maxima may crowd at the bound of z; that must not set the others' scale.
        least = usual if n_units < _FEW_UNITS else usual / 4
        if width and empty[widths == width].any():
            # In a small map many resamples have no cluster, and only the tail shows the spread.
            least = max(usual, 0.6 * (top - middle)[widths == width].min())
        slopes[widths == width] = np.ptp(levels) / max(spreads.min(), least)
    shares = np.array([probe.share for probe in probes])
    offsets = levels[0] + np.log10(shares / shares.sum()) - slopes * middle
    return slopes[:, None], offsets[:, None]


def _p_values(evidence: np.ndarray, maxima: np.ndarray) -> np.ndarray:
    """The data always count as one resample, and rounding breaks no tie in their favour."""
    lower = np.searchsorted(np.sort(maxima[1:]), evidence - 1e-4 * (1 + np.abs(evidence)))
    return np.asarray((len(maxima) - lower) / len(maxima))
