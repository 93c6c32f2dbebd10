"""Small studies whose responses are known, as arrays."""

import numpy as np
from scipy import signal

from nipype_optdesign.model import Events, regressors
from nipype_optdesign.model.nuisance import Confounds
from nipype_optdesign.model.run import Run
from nipype_optdesign.model.space import Space


def as_run(series, tr, events, name):
    count, size = series.shape
    none = Confounds((), np.zeros((count, 0)), np.ones(count, dtype=bool))
    return Run(name, series, Space(np.ones(size, bool)), tr * np.arange(count), events, none, True)


def ar_noise(rng, shape, ar=0.3):
    """Of variance 1, scans first."""
    white = rng.normal(0, np.sqrt(1 - ar**2), (shape[0] + 50, *shape[1:]))
    return signal.lfilter([1], [1, -ar], white, axis=0)[50:]


def jittered_events(rng, seconds=360):
    onset = np.cumsum(rng.uniform(3, 10, int(seconds / 7)))
    return Events(onset.round(1), 1.0, rng.permutation(np.resize(["A", "B"], len(onset))))


def responding_run(rng, hrfs, heights, name, n_scans=180, tr=2.0):
    """``hrfs`` has a function for each location, and ``heights`` is (conditions, locations)."""
    events = jittered_events(rng, n_scans * tr)
    series = np.einsum("tql,ql->tl", regressors(events, tr * np.arange(n_scans), hrfs), heights)
    shared = ar_noise(rng, (n_scans, 1), 0.6)
    return as_run(series + 0.9 * ar_noise(rng, series.shape) + 0.4 * shared, tr, events, name)
