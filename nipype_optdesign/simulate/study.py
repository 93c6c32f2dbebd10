"""The simulation of Zhang et al. (2018, Table 2), and variants of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, listing
from ..model import HRF, Events, colour, drift_basis, regressors
from ..model.events import check_conditions
from ..model.hrf import gamma_density
from ..model.space import Grid, Space
from ..options.simulate import SimulateOptions
from .designs import epoch_design, trial_design

AR = (0.37, 0.14, 0.05, 0.02)
BASELINE = 10_000.0

#: Responses are interpolated between delays this far apart, to within 0.2% of their peak.
_DELAY_STEP = 0.25


@dataclass(frozen=True)
class Response:
    """A response's mean and spread over subjects. ``delay`` is the paper's -D."""

    height: float = 300.0
    delay: float = 0.0
    width: float = 1.0
    height_sd: float = 50.0
    delay_sd: float = 0.5
    #: Of neighbouring voxels' heights, and of their delays.
    correlation: float = 0.9


def smooth_fields(
    shape: Sequence[int],
    correlation: float,
    rng: np.random.Generator,
    count: int,
    ar: Sequence[float] = (),
) -> np.ndarray:
    """Gaussian fields, (count, voxels), correlated as ``correlation ** distance**2`` in space.

    That covariance is a product over the axes, each of low rank where the fields are smooth.
    """
    roots = [_axis_root(size, correlation) for size in shape]
    fields = rng.standard_normal((count, *(root.shape[1] for root in roots)), dtype=np.float32)
    if len(ar):
        fields = colour(fields, ar).astype(np.float32)
    for root in roots:
        fields = np.tensordot(fields, root, axes=(1, 1))
    return fields.reshape(count, -1)


@lru_cache(maxsize=32)
def _axis_root(size: int, correlation: float) -> np.ndarray:
    steps = np.arange(size)
    levels, axes = np.linalg.eigh(correlation ** (steps[:, None] - steps) ** 2.0)
    keep = levels > 1e-8
    if keep.all():  # the symmetric root is unique, where near-equal levels leave the axes free
        return ((axes * np.sqrt(levels)) @ axes.T).astype(np.float32)
    return (axes * np.sign(axes[0]))[:, keep].astype(np.float32) * np.sqrt(levels[keep], dtype="f")


def double_gamma(times: np.ndarray, delay: ArrayLike, width: ArrayLike) -> np.ndarray:
    """The paper's response, delayed, and widened about its peak at 5 s."""
    lags = 5 + (times - np.asarray(delay) - 5) / np.asarray(width)
    return np.asarray(gamma_density(lags, 6, 1) - gamma_density(lags, 16, 1) / 6)


@lru_cache(maxsize=64)
def _delayed(first: int, last: int, width: float) -> HRF:
    """The response at each step of delay."""
    delays = _DELAY_STEP * np.arange(first, last + 1)
    times = np.arange(min(delays[0] + 5 - 5 * width, 0), delays[-1] + 5 + 27 * width, 0.25)
    return HRF.from_samples(times, double_gamma(times[:, None], delays, width))


class Simulation:
    """Makes any run of a study on demand; each depends only on the seed and its own numbers.

    ``events`` are the user's, one for each run or one for all.
    """

    def __init__(self, options: SimulateOptions, events: Sequence[Events] = ()) -> None:
        self.options, self._events = options, tuple(events)
        self.frame_times = options.tr * np.arange(options.n_scans)
        found = {name for run in range(options.n_runs) for name in self.events(0, run).conditions}
        self.conditions = tuple(sorted(found))
        if len(found) < 2:
            raise InputError(f"A simulation needs two conditions; found: {listing(found)}.")
        self.compare = options.compare or (self.conditions[0], self.conditions[1])
        check_conditions(self.compare, self.conditions, "the events")

    @cached_property
    def space(self) -> Space:
        """The voxels, centred on the origin."""
        shape, size = self.options.grid_shape, self.options.voxel_size
        affine = np.diag([size] * 3 + [1.0])
        affine[:3, 3] = -size * (np.array(shape) - 1) / 2
        return Grid(np.ones(shape, dtype=bool), affine)

    @cached_property
    def truth(self) -> np.ndarray:
        """Where the compared responses differ: a central box, 7 of every 15 voxels a side.

        Two clusters are boxes of 6 and 4, towards opposite corners.
        """
        options, shape = self.options, np.array(self.options.grid_shape)
        truth = np.zeros(shape, dtype=bool)
        for side, place in ((7, 0.5),) if options.layout == "box" else ((6, 0.15), (4, 0.95)):
            sides = np.maximum(1, np.round(side * shape / 15)).astype(int)
            starts = (place * (shape - sides)).astype(int)
            truth[tuple(map(slice, starts, starts + sides))] = True
        return truth & (options.variant != "null" and options.effect * options.activation > 0)

    @cached_property
    def far(self) -> np.ndarray:
        """Where nothing should be found."""
        return ~self.truth

    @cached_property
    def traits(self) -> dict[str, list[Any]]:
        """Columns of the table of subjects. Age has no effect."""
        if not self.options.groups:
            return {}
        count = self.options.n_subjects
        return {
            "diagnosis": ["patient" if self.differs(i) else "control" for i in range(count)],
            "age": np.random.default_rng([self.options.seed, 8]).integers(20, 70, count).tolist(),
        }

    def differs(self, subject: int) -> bool:
        """Whether a subject has the variant's difference."""
        return not self.options.groups or subject % 2 == 1

    def events(self, subject: int, run: int = 0) -> Events:
        """The events of a run; subjects and runs count from 0."""
        options = self.options
        if self._events:
            return self._events[run % len(self._events)]
        rng = np.random.default_rng([options.seed, 1, subject * options.vary_design, run])
        length = options.tr * options.n_scans
        if options.design == "paper":
            return epoch_design(length, options.trial_ratio or 27.9 / 21, rng)
        return trial_design(length, options.trial_ratio or 1.0, rng)

    def response(self, condition: str, in_box: bool = False) -> Response:
        """The law of a condition's response, inside or outside the box."""
        variant, size = self.options.variant, self.options.effect
        if condition not in self.compare:
            others = [name for name in self.conditions if name not in self.compare]
            fourth = others.index(condition) == 1
            return Response(600, 0, 1, 100, 0.3, 0.5) if fourth else Response()
        usual = Response(delay=4.0, width=1.4) if variant == "noncanonical" else Response(delay=1.0)
        if condition == self.compare[0] or not in_box or variant == "null":
            return usual
        if variant == "paper":
            return replace(usual, height=300 + 50 * size, delay=1 + 3 * size)
        if variant == "latency":
            return replace(usual, delay=1 + 1.5 * size)
        if variant == "width":
            return replace(usual, width=1 + 0.4 * size)
        return replace(usual, height=300 + 100 * size)

    def signal(self, subject: int, run: int = 0) -> np.ndarray:
        """The evoked part of a run, (scans, voxels). A subject's responses last over runs."""
        options, events, box = self.options, self.events(subject, run), self.truth.ravel()
        rng = np.random.default_rng([options.seed, 2, subject])
        columns, loadings = [], []
        for condition in self.conditions:
            outside, inside = (
                self.response(condition),
                self.response(condition, self.differs(subject)),
            )
            draws = smooth_fields(options.grid_shape, outside.correlation, rng, 2)
            parts = [(outside, ~box), (inside, box)]
            for law, where in [(outside, box | ~box)] if inside == outside else parts:
                voxels = np.flatnonzero(where)
                if not len(voxels):
                    continue
                height = options.activation * (law.height + law.height_sd * draws[0, voxels])
                step = (law.delay + law.delay_sd * draws[1, voxels]) / _DELAY_STEP
                below = np.floor(step).astype(int)
                first, last = 4 * (below.min() // 4), 4 * (below.max() // 4) + 4
                hrf = _delayed(int(first), int(last), law.width)
                loading = np.zeros((hrf.n_functions, box.size), dtype=np.float32)
                loading[below - first, voxels] = height * (below + 1 - step)
                loading[below - first + 1, voxels] = height * (step - below)
                columns.append(regressors(events, self.frame_times, hrf, [condition])[:, 0])
                loadings.append(loading)
        return np.hstack(columns).astype(np.float32) @ np.vstack(loadings)

    def noise(self, subject: int, run: int = 0) -> np.ndarray:
        """The AR(4) noise of a run, (scans, voxels)."""
        options = self.options
        rng = np.random.default_rng([options.seed, 3, subject, run])
        noise = smooth_fields(
            options.grid_shape, options.neighbour_correlation, rng, options.n_scans, AR
        )
        level = np.random.default_rng([options.seed, 4]).uniform(-0.5, 0.5, noise.shape[1])
        noise *= (options.noise_sd * options.noise_ratio**level).astype(np.float32)
        return noise

    def background(self, subject: int, run: int = 0) -> np.ndarray:
        """A run's baseline and drift."""
        rng = np.random.default_rng([self.options.seed, 5, subject, run])
        slow = drift_basis("cosine:128", self.frame_times)[:, 1:4].astype(np.float32)
        fields = smooth_fields(self.options.grid_shape, 0.9, rng, 3)
        return np.asarray(BASELINE + slow @ (50 * fields[: slow.shape[1]]))

    def series(self, subject: int, run: int = 0) -> np.ndarray:
        """A run's baseline, drift, signal and noise in whole numbers, (scans, voxels)."""
        series = self.signal(subject, run)
        series += self.noise(subject, run)
        series += self.background(subject, run)
        return np.rint(series, out=series)
