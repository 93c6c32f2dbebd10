"""Small studies for the LRMGLM's tests, made without the package's own simulation."""

import numpy as np

from nipype_optdesign.lrmglm.fit.summary import summarize
from nipype_optdesign.model import Events, colour, regressors, spm_hrf
from nipype_optdesign.model.nuisance import Confounds
from nipype_optdesign.model.run import Run
from nipype_optdesign.model.space import Space
from nipype_optdesign.options.lrmglm import ResponseOptions

TINY = ResponseOptions(hrf_window=(0, 24), knot_spacing=3, drift="poly:1", ar_order=1)
DIFFERING = np.arange(24) < 6


def trials(rng, length, names="AB", shares=None):
    onset = np.cumsum(rng.uniform(3, 9, int(length / 3)))
    onset = onset[onset < length - 10]
    labels = rng.choice(list(names), len(onset), p=shares)
    labels[: len(names)] = list(names)
    return Events(onset, 0.0, labels)


def response(events, times, condition, delay=0.0):
    return regressors(events, times, spm_hrf().shifted(delay), [condition])[:, 0]


def channel_run(rng, n_scans=150, tr=2.0, start=0.0, height=2.0, delay=0.0, noise=0.5, names="AB"):
    """24 channels that respond with height 1, but to B in the first six with these values."""
    times = start + tr * np.arange(n_scans)
    events = trials(rng, n_scans * tr, names)
    data = noise * colour(rng.standard_normal((n_scans, 24)), [0.3])
    for name in names:
        usual = response(events, times, name)
        own = height * response(events, times, name, delay) if name == "B" else usual
        data += np.where(DIFFERING, own, usual)
    return data + 100, events


def channel_study(seed=0, subjects=8, **settings):
    rng = np.random.default_rng(seed)
    runs, events = zip(*(channel_run(rng, **settings) for _ in range(subjects)), strict=True)
    return list(runs), list(events)


def as_run(data, events, shape=(4, 6), confounds=None, name="The run"):
    none = Confounds((), np.zeros((len(data), 0)), np.ones(len(data), dtype=bool))
    space = Space(np.ones(shape, dtype=bool))
    return Run(name, data, space, 2.0 * np.arange(len(data)), events, confounds or none)


def summaries(runs, events, shape=(4, 6), options=TINY):
    return [
        summarize(as_run(data, table, shape, name=f"Run {index}"), options)
        for index, (data, table) in enumerate(zip(runs, events, strict=True))
    ]
