"""Built-in timings for simulated studies."""

import numpy as np

from ..errors import InputError
from ..model import Events


def _labels(count: int, ratio: float, rng: np.random.Generator) -> np.ndarray:
    if count < 2:
        raise InputError("The run is too short for two trials; raise --n-scans or --tr.")
    first = int(np.clip(round(count * ratio / (1 + ratio)), 1, count - 1))
    return rng.permutation(["A"] * first + ["B"] * (count - first))


def epoch_design(length: float, ratio: float, rng: np.random.Generator) -> Events:
    """Cues (A, B), rest between them (C) and one brief shock (D).

    Zhang et al. (2018) give only each one's share of the time: 27.9, 21.0, 50.8 and 0.2%.
    """
    spans = rng.uniform(4, 10, (int(length / 14), 2))
    names = _labels(len(spans), ratio, rng)
    spans *= length * np.array([0.49, 0.51]) / spans.sum(axis=0)
    ends = np.round(np.cumsum(spans), 1)
    onset, duration = np.r_[0, ends[:-1]], np.diff(ends, prepend=0)
    labels = np.column_stack([names, ["C"] * len(names)]).ravel()
    # The shock takes the first second of a rest near the middle.
    rest = 2 * (len(names) // 2) - 1
    shock = onset[rest]
    onset[rest] += 1
    duration[rest] -= 1
    return Events(np.r_[onset, shock], np.r_[duration, 1].round(1), np.r_[labels, ["D"]])


def trial_design(length: float, ratio: float, rng: np.random.Generator) -> Events:
    """Trials of 1 s, 3 to 9 s apart, in random order."""
    onset = np.cumsum(rng.uniform(3, 9, int(length / 3))).round(1)
    onset = onset[onset < length - 10]
    return Events(onset, 1.0, _labels(len(onset), ratio, rng))
