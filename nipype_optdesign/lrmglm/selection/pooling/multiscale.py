"""One corrected p map from tests of several shapes at several widths.

Each test's largest value over the map is found in every resample. The tests are put on one scale
by those maxima, and a location's best test is held against each resample's best.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from ...._cores import available_cores
from ....model.space import Space
from ....progress import Progress
from ..scores import UnitScores
from .resampling import Resampling
from .scales import Scale, Surroundings, make_scale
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
#: A z under this joins no cluster.
FLOOR = 2.5

#: A location is trimmed if its own t is under ``_CLEAR``, and this far under the peak beside it.
_DROP, _CLEAR = 3.5, 3.0
_BATCH = 8
_MAX_THREADS = 8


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
    pool = pool and len(space.pairs) > 0
    probes = _probes(scores.values.shape[1], pool)
    widths = sorted({probe.fwhm for probe in probes})
    around = Surroundings(space)
    # A z from n units stays near sqrt(n), however strong the difference.
    floor = min(FLOOR, 0.75 * np.sqrt(scores.values.shape[2]))
    enhancer = Enhancer(space.pairs, space.size, floor)
    threads = nprocs or min(available_cores(), _MAX_THREADS)
    # The batches are the same for any number of threads, and so is their rounding.
    with threadpool_limits(1), ThreadPoolExecutor(threads) as workers:
        made = workers.map(partial(make_scale, scores, around, resampling), widths)
        scales = dict(zip(widths, made, strict=True))
        starts, found = range(0, resampling.count, _BATCH), []
        for batch in workers.map(partial(_maxima, probes, scales, enhancer), starts):
            found.append(batch)
            if progress:
                progress("Resampling", len(found) / len(starts))
        observed = np.array([_observed(probe, scales, enhancer, around) for probe in probes])
    # A map with no cluster counts as having the least one, and so has a logarithm.
    least = np.array([[floor**3 / 3 if probe.fwhm else 1e-3] for probe in probes])
    maxima, observed = (np.log(np.maximum(x, least)) for x in (np.hstack(found), observed))
    slopes, offsets = _common_scale(probes, maxima)
    maxima, evidence = slopes * maxima + offsets, slopes * observed + offsets
    alone = np.array([not probe.fwhm for probe in probes])
    evidence[~alone[:, None] & (observed <= np.log(least))] = -np.inf
    p_values = _p_values(evidence, maxima)
    core = (p_values <= alpha) & (_p_values(evidence[alone], maxima[alone]) <= alpha)
    return PooledTest(evidence.max(axis=0), p_values, maxima.max(axis=0), core)


def _probes(n_shapes: int, pool: bool) -> list[Probe]:
    """Return the tests that there are shapes for."""
    cut = (Probe(p.fwhm, tuple(s for s in p.shapes if s < n_shapes), p.share) for p in PROBES)
    return [probe for probe in cut if probe.shapes and (pool or not probe.fwhm)]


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


def _maxima(
    probes: list[Probe], scales: dict[float, Scale], enhancer: Enhancer, start: int
) -> np.ndarray:
    """Return (probes, resamples) for one batch."""
    found = {}
    for fwhm, scale in scales.items():
        maps = [resample(slice(start, start + _BATCH)) for resample in scale.resamples]
        for probe in (probe for probe in probes if probe.fwhm == fwhm):
            z = _joined([maps[shape] for shape in probe.shapes])
            found[probe] = enhancer.maxima(z) if fwhm else np.maximum(z.max(axis=1), -z.min(axis=1))
    return np.array([found[probe] for probe in probes], dtype=float)


def _observed(
    probe: Probe, scales: dict[float, Scale], enhancer: Enhancer, around: Surroundings
) -> np.ndarray:
    """Return a test's map, less the locations that owe their evidence to a stronger neighbour.

    Resamples are not trimmed, so trimming can only lower the error rate.
    """
    smoothed, own = scales[probe.fwhm].observed[list(probe.shapes)], scales[0].t[list(probe.shapes)]
    z = _joined(list(smoothed))
    if not probe.fwhm:
        return np.abs(z)
    along = np.sum(own * smoothed, axis=0) / (np.linalg.norm(smoothed, axis=0) + 1e-20)
    peak = around.peak(np.linalg.norm(own, axis=0))
    bar = np.minimum(np.minimum(peak - _DROP, (peak - _CLEAR) / 2), _CLEAR)
    return np.where(along < bar, 0, enhancer(z[None])[0])


def _common_scale(probes: list[Probe], maxima: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the lines that take each test near to -log10 of its corrected p value.

    They match a Gumbel law to its maxima. These treat the data like any other resample, so they
    decide the power and not the error rate. A true difference widens its own test's maxima,
    which must not count against it, so a width's tests take the least spread among them.
    """
    middle, high = np.quantile(maxima, [0.5, 0.95], axis=1)
    widths = np.array([probe.fwhm for probe in probes])
    spread = np.array([(high - middle)[widths == width].min() for width in widths])
    levels = -np.log10(-np.log([0.5, 0.95]))
    slopes = np.diff(levels) / np.maximum(spread, np.where(widths > 0, 0.3, 0.05))
    shares = np.array([probe.share for probe in probes])
    offsets = levels[0] + np.log10(shares / shares.sum()) - slopes * middle
    return slopes[:, None], offsets[:, None]


def _p_values(evidence: np.ndarray, maxima: np.ndarray) -> np.ndarray:
    """The data always count as one resample, and rounding breaks no tie in their favour."""
    best, others = evidence.max(axis=0), np.sort(maxima.max(axis=0)[1:])
    lower = np.searchsorted(others, best - 1e-4 * (1 + np.abs(best)))
    return np.asarray(1 - lower / maxima.shape[1])
