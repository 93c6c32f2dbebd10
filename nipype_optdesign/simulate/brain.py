"""A study shaped like a real one: soft blobs that differ from subject to subject, in a brain."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..model import HRF, Events, colour, drift_basis, regressors
from ..model.space import Grid, Space
from ..options.simulate import SimulateOptions
from ..preprocessing.template import common_grid, tissue
from .study import AR, BASELINE, Simulation, double_gamma

#: Full widths at half maximum, in mm, of the blobs that differ and of those that only respond.
BLOB_WIDTHS = (12.0, 18.0, 8.0, 24.0, 10.0, 15.0)
_SHARED_WIDTHS = (30.0, 15.0, 25.0, 20.0, 35.0, 12.0)
_HEIGHT = 1000.0
_NETWORKS = 6


@dataclass(frozen=True)
class Blobs:
    """Centres, (blobs, 3), and widths, in mm. The first ``n_differing`` hold the difference."""

    centres: np.ndarray
    widths: np.ndarray
    n_differing: int


class BrainSimulation(Simulation):
    """Makes any run on demand, as (scans, locations of ``space``).

    ``space`` and ``positions`` (mm) replace the template's voxels. ``effects`` multiplies each
    subject's difference in height, ``delays`` adds seconds to its second condition in the blobs,
    and ``noise_levels`` multiplies its noise. ``jitter`` is the SD of a blob's place, in mm.
    ``shared`` multiplies the response that the conditions share there, and ``networks`` the
    widespread noise.
    """

    def __init__(
        self,
        options: SimulateOptions,
        events: Sequence[Events] = (),
        *,
        space: Space | None = None,
        positions: ArrayLike | None = None,
        effects: ArrayLike | None = None,
        delays: ArrayLike | None = None,
        noise_levels: ArrayLike | None = None,
        blob_widths: Sequence[float] = BLOB_WIDTHS,
        jitter: float = 2.5,
        shared: float = 1.0,
        networks: float = 1.0,
    ) -> None:
        super().__init__(options, events)
        if space is None:
            space, self._grey = _template(options)
        else:
            self._grey = np.ones(space.size, dtype=np.float32)
        if positions is None:
            if not isinstance(space, Grid):
                raise InputError("A space that is no grid needs the positions of its locations.")
            positions = np.argwhere(space.inside) @ space.affine[:3, :3].T + space.affine[:3, 3]
        self.space = space
        self.positions = np.asarray(positions, dtype=np.float32)
        self._effects, self._delays, self._levels = (
            np.broadcast_to(usual if given is None else given, options.n_subjects)
            for given, usual in ((effects, 1.0), (delays, 0.0), (noise_levels, 1.0))
        )
        self._jitter, self._shared, self._networks = jitter, shared, networks
        self.blobs = self._place(blob_widths)

    def _place(self, wanted: Sequence[float]) -> Blobs:
        """Put blobs in grey matter, well apart, for as long as there is room."""
        rng = np.random.default_rng([self.options.seed, 6])
        centres, widths = [], []
        room = np.full(self.space.size, np.inf)
        for width in wanted:
            chance = self._grey**4 * (room > width + 6)
            if chance.any():
                centres.append(self.positions[rng.choice(len(room), p=chance / chance.sum())])
                widths.append(width)
                room = np.minimum(room, self._distances(centres[-1]) - width)
        count = len(centres)
        # Both conditions activate more than the place where they differ, and other places too.
        others = self.positions[rng.choice(len(room), len(_SHARED_WIDTHS))]
        return Blobs(
            np.vstack([centres, centres, others]),
            np.r_[widths, np.add(widths, 10), _SHARED_WIDTHS],
            count,
        )

    def _distances(self, centre: np.ndarray) -> np.ndarray:
        return np.asarray(np.linalg.norm(self.positions - centre.astype(np.float32), axis=1))

    def _profiles(self, centres: np.ndarray, widths: np.ndarray) -> np.ndarray:
        """Return Gaussians of height 1, (blobs, locations)."""
        distances = np.array([self._distances(centre) for centre in centres])
        return np.asarray(np.exp2(-np.minimum((2 * distances / widths[:, None]) ** 2, 40)), "f")

    @cached_property
    def _share(self) -> np.ndarray:
        """The mean difference over subjects, as a share of its blob's peak."""
        count, options = self.blobs.n_differing, self.options
        widths = np.hypot(self.blobs.widths[:count], np.sqrt(8 * np.log(2)) * self._jitter)
        share = self._profiles(self.blobs.centres[:count], widths).max(axis=0)
        differs = options.variant != "null" and options.effect * options.activation > 0
        return np.asarray(share * (differs or self._delays.any()))

    @cached_property
    def truth(self) -> np.ndarray:
        """The blobs' cores, where the mean difference is at least half of that at their peaks."""
        return self.space.spread(self._share >= 0.5)

    @cached_property
    def far(self) -> np.ndarray:
        """Where the mean difference is under 1% of any blob's peak."""
        return self.space.spread(self._share < 0.01)

    def signal(self, subject: int, run: int = 0) -> np.ndarray:
        """The evoked part of a run. Even with no mean difference, each subject has its own."""
        options, blobs = self.options, self.blobs
        rng = np.random.default_rng([options.seed, 2, subject])
        count, differing = len(blobs.widths), np.arange(len(blobs.widths)) < blobs.n_differing
        centres = blobs.centres + rng.normal(0, self._jitter, (count, 3))
        late = options.variant == "noncanonical"
        delay = 2.5 * late + rng.normal(0, 0.7) + rng.normal(0, 0.4, count)
        width = (1 + 0.2 * late) * rng.lognormal(0, 0.1, count)
        kinds = np.minimum(np.arange(count) // blobs.n_differing, 2)  # blobs, surrounds, others
        height = _HEIGHT * np.array([1, 0.3, 1])[kinds] * rng.lognormal(0, 0.25, count)
        shared = np.where(kinds < 2, self._shared, 1)
        size = options.effect * self.differs(subject) * differing * rng.normal(1, 0.4, count)
        higher, later, wider = {
            "null": (0, 0, 0),
            "paper": (1 / 6, 3, 0),
            "latency": (0, 1.5, 0),
            "width": (0, 0, 0.4),
        }.get(options.variant, (1 / 3, 0, 0))
        events, columns = self.events(subject, run), np.zeros((options.n_scans, count))
        times = np.arange(-10, 60, 0.25)
        for condition in self.conditions:
            second = condition == self.compare[1]
            own = height * (
                shared * rng.normal(1, 0.1, count) + second * higher * size * self._effects[subject]
            )
            curves = own * double_gamma(
                times[:, None],
                delay + second * (later * size + differing * self._delays[subject]),
                width * np.maximum(1 + second * wider * size, 0.3),
            )
            hrf = HRF.from_samples(times, curves)
            columns += regressors(events, self.frame_times, hrf, [condition])[:, 0]
        return (options.activation * columns).astype("f") @ self._profiles(centres, blobs.widths)

    @cached_property
    def _unevenness(self) -> np.ndarray:
        """Each location's noise level: it is higher in grey matter, and in a few wide patches."""
        rng = np.random.default_rng([self.options.seed, 4])
        patches = self._profiles(rng.choice(self.positions, 8), rng.uniform(15, 50, 8)).max(axis=0)
        level = patches + 0.5 * self._grey + 0.25 * rng.random(self.space.size)
        level = (level - np.median(level)) / max(np.ptp(level), 1e-9)
        return np.asarray(self.options.noise_ratio**level, dtype=np.float32)

    def noise(self, subject: int, run: int = 0) -> np.ndarray:
        """Smooth noise, with more memory in grey matter, and slow networks of the subject's own."""
        options = self.options
        rng = np.random.default_rng([options.seed, 3, subject, run])
        noise = rng.standard_normal((options.n_scans, self.space.size), dtype=np.float32)
        if options.neighbour_correlation > 0:
            fwhm = 3 * np.sqrt(2 * np.log(2) / -np.log(options.neighbour_correlation))
            for start in range(0, len(noise), 16):
                noise[start : start + 16] = self.space.smooth(noise[start : start + 16], fwhm)
            noise /= np.sqrt(np.einsum("tj,tj->j", noise, noise) / len(noise))
        memory = 0.5 + 0.5 * self._grey
        noise = (1 - memory) * noise + memory * colour(noise, AR).astype(np.float32)
        own = np.random.default_rng([options.seed, 7, subject])
        networks = self._profiles(
            own.choice(self.positions, _NETWORKS), own.uniform(20, 60, _NETWORKS)
        )
        courses = (
            0.25
            * self._networks
            * colour(rng.standard_normal((options.n_scans, _NETWORKS)), [np.exp(-options.tr / 6)])
        )
        noise += courses.astype(np.float32) @ networks
        level = options.noise_sd * own.lognormal(0, 0.2) * self._levels[subject]
        noise *= np.float32(level) * self._unevenness
        return noise

    def background(self, subject: int, run: int = 0) -> np.ndarray:
        """A run's baseline and drift."""
        rng = np.random.default_rng([self.options.seed, 5, subject, run])
        slow = drift_basis("cosine:128", self.frame_times)[:, 1:4].astype(np.float32)
        count = slow.shape[1]
        wide = self._profiles(rng.choice(self.positions, 3), np.full(3, 80.0))[:count]
        return np.asarray(BASELINE + 50 * slow @ wide)


def _template(options: SimulateOptions) -> tuple[Grid, np.ndarray]:
    """Return the brain's voxels, or those of a central box, and each one's share of grey matter."""
    shape, affine = common_grid(options.voxel_size)
    if options.shape is not None:
        affine[:3, 3] += options.voxel_size * ((np.array(shape) - options.shape) // 2)
        shape = options.shape
    inside = tissue("brain").on((shape, affine)) > 0.5
    grey = np.clip(tissue("grey").on((shape, affine))[inside], 0.01, 1)
    return Grid(inside, affine), grey.astype(np.float32)
