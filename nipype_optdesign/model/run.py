"""One run, as every engine sees it, whatever file or array it came from."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .arrays import FloatArray
from .events import Events
from .noise.spectrum import centred
from .nuisance import Confounds
from .space import Space

_SAMPLED_LOCATIONS = 1000


@dataclass(frozen=True, eq=False)
class Run:
    #: What messages call it.
    name: str
    #: Scans by locations, all finite. Censored scans are still there: see ``confounds.keep``.
    data: NDArray[Any]
    space: Space
    frame_times: FloatArray
    events: Events
    confounds: Confounds
    #: Whether ``data`` is the change from each location's mean in percent, or in its own units.
    percent: bool = False

    @cached_property
    def sample(self) -> FloatArray:
        """The centred series of some locations, spread evenly over all."""
        some = self.data[:, :: max(1, self.data.shape[1] // _SAMPLED_LOCATIONS)]
        return centred(some, self.confounds.keep).astype(np.float32).astype(float)

    @property
    def fingerprint(self) -> str:
        """The same for a copy of the run under another name."""
        return fingerprint(self.sample)


def fingerprint(values: NDArray[Any]) -> str:
    """A key for `errors.check_once`. Stored summaries hold it, so it must not change."""
    return hashlib.sha256(values.tobytes()).hexdigest()[:16]


@dataclass(frozen=True)
class RunQuality:
    """What a reviewer asks about a run."""

    #: All that were acquired, and those of them that were censored.
    n_volumes: int
    n_censored: int
    #: In mm; None without a table of motion.
    mean_fd: float | None
    #: The number of events of each condition.
    trials: dict[str, int]
    #: Each condition's median duration, in seconds.
    durations: dict[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, events: Events, confounds: Confounds) -> Self:
        own = {name: events.duration[events.trial_type == name] for name in events.conditions}
        return cls(
            n_volumes=len(confounds.keep),
            n_censored=int((~confounds.keep).sum()),
            mean_fd=confounds.mean_fd,
            trials={name: len(values) for name, values in own.items()},
            durations={name: float(np.median(values)) for name, values in own.items()},
        )


def mean_displacement(runs: Iterable[RunQuality | None]) -> float | None:
    """A subject's mean framewise displacement over all volumes; None if a run lacks it."""
    total = volumes = 0.0
    for run in runs:
        if run is None or run.mean_fd is None:
            return None
        total, volumes = total + run.mean_fd * run.n_volumes, volumes + run.n_volumes
    return total / volumes
