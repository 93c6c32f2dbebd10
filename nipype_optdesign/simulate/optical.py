"""An fNIRS study: light through a head with a pulse, a scalp, motion and a loose optode."""

from functools import cached_property

import numpy as np

from ..model import HRF, Events, colour, regressors
from ..model.hrf import gamma_density

WAVELENGTHS = (760, 850)
RATE = 7.8125

#: Molar extinction of HbO and HbR at each wavelength, per cm, as in MNE's table.
_EXTINCTION = np.array([[586.0, 1548.52], [1058.0, 691.32]])
_PATHLENGTH_FACTOR = 6.0
_HEAD_MM, _SPACING_MM, _SHORT_MM = 90.0, 30.0, 8.0

#: The peak of HbO after a trial and of HbR, in µM, and their times after an impulse, in seconds.
_PEAKS, _PEAK_TIMES = (0.5, -0.2), (5.0, 7.0)
_TRIAL = 5.0


class OpticalSimulation:
    """Two patches of 2 x 4 optodes over the motor cortex, with two short channels in each.

    Both conditions activate both patches. In the left patch's first four channels, B gives twice
    A's response times ``effect``. Each subject has one long channel that is off the scalp.
    """

    def __init__(self, effect: float = 1.0, duration: float = 400.0, seed: int = 0) -> None:
        self.effect, self.seed = effect, seed
        self.times = np.arange(round(duration * RATE)) / RATE
        sources: list[np.ndarray] = []
        detectors: list[np.ndarray] = []
        pairs, short = [], []
        for side in (-1, 1):
            places = {(row, step): _on_head(side, row, step) for row in (0, 1) for step in range(4)}
            lit = [spot for spot in places if sum(spot) % 2 == 0]
            dark = [spot for spot in places if spot not in lit]
            pairs += [
                (len(sources) + i, len(detectors) + j)
                for i, source in enumerate(lit)
                for j, detector in enumerate(dark)
                if np.abs(np.subtract(source, detector)).sum() == 1
            ]
            short += [len(sources), len(sources) + 3]
            sources += [places[spot] for spot in lit]
            detectors += [places[spot] for spot in dark]
        self.n_long = len(pairs)
        pairs += [(source, len(detectors) + n) for n, source in enumerate(short)]
        detectors += [sources[source] + [0, _SHORT_MM, 0] for source in short]
        #: Places in mm, and each channel's source and detector; the long channels come first.
        self.sources, self.detectors, self.pairs = map(np.array, (sources, detectors, pairs))

    @cached_property
    def truth(self) -> np.ndarray:
        """The long channels in which the conditions differ."""
        return (np.arange(self.n_long) < 4) & (self.effect > 0)

    def loose(self, subject: int) -> int:
        """The channel that this subject lacks."""
        return int(np.random.default_rng([self.seed, 0, subject]).integers(self.n_long))

    def events(self, subject: int, run: int = 0) -> Events:
        rng = np.random.default_rng([self.seed, 1, subject, run])
        onset = np.cumsum(rng.uniform(12, 22, len(self.times))).round(1)
        onset = onset[onset < self.times[-1] - 15]
        return Events(onset, _TRIAL, rng.permutation(np.resize(["A", "B"], len(onset))))

    def responses(self, subject: int, run: int = 0) -> np.ndarray:
        """The evoked µM in the long channels, (samples, chromophores, channels)."""
        rng = np.random.default_rng([self.seed, 2, subject])
        lags = np.arange(0, 32, 0.25)
        shapes = np.array(_PEAK_TIMES) + 1 + rng.normal(0, 0.5)
        curves = np.column_stack([gamma_density(lags, shape, 1) for shape in shapes])
        peaks = [np.convolve(curve, np.full(int(4 * _TRIAL), 0.25)).max() for curve in curves.T]
        hrf = HRF.from_samples(lags, curves * _PEAKS / peaks)
        courses = regressors(self.events(subject, run), self.times, hrf, ["A", "B"])
        heights = rng.lognormal(0, 0.3, self.n_long) * rng.normal(1, 0.15, (2, self.n_long))
        heights[1] += self.effect * self.truth * rng.normal(1, 0.25)
        return np.asarray(np.einsum("tkc,kj->tcj", courses, heights))

    def concentrations(self, subject: int, run: int = 0) -> np.ndarray:
        """µM in every channel, with the scalp's waves and the brain's own fluctuations."""
        rng = np.random.default_rng([self.seed, 3, subject, run])
        count, shape = len(self.times), (len(self.times), 2, len(self.pairs))

        def wave(frequency: float, memory: float, size: tuple[int, ...] = ()) -> np.ndarray:
            pole = np.exp(-1 / (RATE * memory))
            ar = [2 * pole * np.cos(2 * np.pi * frequency / RATE), -(pole**2)]
            values = colour(rng.standard_normal((count, int(np.prod(size)))), ar)
            return np.asarray(values / values.std(axis=0)).reshape(count, *size)

        slow = 0.5 * wave(rng.uniform(0.08, 0.11), 20) + 0.2 * wave(0.25, 10) + 0.5 * wave(0, 25)
        scalp = slow + 0.6 * wave(rng.uniform(0.95, 1.3), 15)
        gains = rng.lognormal(0, 0.3, shape[1:]) * [[1], [0.15]]
        series = scalp[:, None, None] * gains
        own = 0.2 * wave(0, 2, (2, self.n_long)) + 0.2 * wave(0, 15, (2, self.n_long))
        series[..., : self.n_long] += own * [[1], [0.4]] + self.responses(subject, run)
        return np.asarray(series)

    def intensities(self, subject: int, run: int = 0) -> np.ndarray:
        """What the detectors record, (samples, wavelengths, channels)."""
        rng = np.random.default_rng([self.seed, 4, subject, run])
        ends = self.sources[self.pairs[:, 0]] - self.detectors[self.pairs[:, 1]]
        paths = _PATHLENGTH_FACTOR * np.linalg.norm(ends, axis=1) / 10
        density = np.log(10) * 1e-6 * paths * (_EXTINCTION @ self.concentrations(subject, run))
        density += rng.normal(0, 1e-4, density.shape) * paths / _PATHLENGTH_FACTOR * 3
        for moment in rng.choice(self.times, 3):  # a jerk, after which the optodes sit otherwise
            moved = rng.normal(0, 0.03, len(self.pairs)) * (rng.random(len(self.pairs)) < 0.5)
            jerk = np.exp(-(((self.times - moment) / 0.8) ** 2)) + np.tanh(self.times - moment) / 2
            density += jerk[:, None, None] * moved
        density[..., self.loose(subject)] = rng.normal(0, 0.1, density.shape[:2])
        return np.asarray(rng.uniform(0.05, 1, density.shape[1:]) * np.exp(-density))


def _on_head(side: int, row: int, step: int) -> np.ndarray:
    down, forward = np.array([1.5 + row, step - 1.5]) * _SPACING_MM / _HEAD_MM
    across = np.cos(forward) * np.array([side * np.sin(down), 0, np.cos(down)])
    return np.asarray(_HEAD_MM * (across + [0, np.sin(forward), 0]))
