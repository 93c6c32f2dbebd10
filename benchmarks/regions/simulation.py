"""Studies whose responses are measured HRFs, with a known difference between A and B."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import public
from scipy import sparse
from scipy.linalg import toeplitz

from nipype_optdesign.lrmglm.fit.study import assemble_study, average_runs
from nipype_optdesign.lrmglm.fit.summary import summarize
from nipype_optdesign.lrmglm.regions import measure_regions
from nipype_optdesign.lrmglm.selection.choice import run_test
from nipype_optdesign.lrmglm.selection.estimates import weighed
from nipype_optdesign.model import Events, colour
from nipype_optdesign.model.groups.design import group_design
from nipype_optdesign.model.groups.formula import parse_formula
from nipype_optdesign.model.groups.question import GroupQuestion
from nipype_optdesign.model.nuisance import Confounds
from nipype_optdesign.model.run import Run
from nipype_optdesign.options.lrmglm import ComparisonOptions, ResponseOptions

STEP, TR, LENGTH = 0.1, 2.0, 400
LAGS = np.arange(0, 36, STEP)
DURATIONS = {
    "events": 0.0,
    "unequal events": 0.0,
    "blocks": 20.0,
    "weak blocks": 20.0,
    "three-part": 4.0,
}
#: The HRF's peak. At a quarter, the response to a block is no higher than that to an event.
SCALES = {
    "events": 1.0,
    "unequal events": 0.75,
    "blocks": 1.0,
    "weak blocks": 0.25,
    "three-part": 0.3,
}
#: The noise's SD beside a response of 1. With 16 subjects and events, aligning their mean spline
#: curves then has an SD of 0.14 s.
NOISE = 0.84
#: Between subjects: the SD of the HRF's delay, and of the log of the gain and of the noise.
DELAY_SD, GAIN_SD, NOISE_SD = 0.5, 0.25, 0.25
#: The same for each condition on its own.
OWN_DELAY_SD, OWN_GAIN_SD = 0.1, 0.1


@dataclass(frozen=True)
class Truth:
    """A's response, beside B's. Both are scaled by ``size``."""

    gain: float = 1.0
    lag: float = 0.0
    stretch: float = 1.0
    size: float = 1.0


def events_of(design, rng):
    if design.endswith("events"):
        onset = np.cumsum(rng.uniform(3, 9, LENGTH // 3)).round(1)
        onset = onset[onset < LENGTH - 10]
    elif design.endswith("blocks"):
        onset = (8 + 39 * np.arange(10) + rng.uniform(0, 4, 10)).round(1)
    else:
        onset = (4 + 19.5 * np.arange(20) + rng.uniform(0, 3, 20)).round(1)
    names = rng.permutation(np.resize(["A", "B"], len(onset)))
    if design != "three-part":
        return Events(onset, DURATIONS[design], names)
    probes = (onset + 6 + rng.uniform(0, 6, len(onset))).round(1)
    others = [f"{part}_{name}" for part in ("cue", "probe") for name in names]
    spans = np.repeat([4.0, 2.0, 2.0], len(onset))
    return Events(np.r_[onset + 2, onset, probes], spans, [*names, *others])


def curve(shape, lags, lag=0.0, stretch=1.0):
    """A measured HRF, delayed, and stretched about its peak."""
    values = _measured()[:, shape]
    peak = LAGS[values.argmax()]
    return np.interp(peak + (lags - lag - peak) / stretch, LAGS, values, 0, 0)


@cache
def _measured():
    return public.measured_hrfs()(LAGS)


def _trial(values, duration):
    count = round(duration / STEP)
    return np.convolve(values, np.full(count, STEP)) if count else values


@cache
def true_values(design, shape, truth):
    """The differences in height, latency and width between the population's mean responses."""
    offsets = np.linspace(-3, 3, 31)
    shares = np.exp(-(offsets**2) / 2) / np.exp(-(offsets**2) / 2).sum()
    lags, marks = np.arange(-5, 36, STEP / 5), []
    for gain, lag, stretch in ((truth.gain, truth.lag, truth.stretch), (1, 0, 1)):
        delays = lag + offsets * np.hypot(DELAY_SD, OWN_DELAY_SD)
        mean = shares @ curve(shape, lags, delays[:, None], stretch)
        height = gain * truth.size * SCALES[design] * _trial(mean[::5], DURATIONS[design]).max()
        marks.append([height, lag, np.sum(mean > mean.max() / 2) * STEP / 5])
    return np.subtract(*marks)


def stimulus(events, condition):
    """(scans, lags): what multiplies an HRF."""
    train = np.zeros(round(LENGTH / STEP))
    own = np.array(events.trial_type) == condition
    for onset, duration in zip(events.onset[own], events.duration[own], strict=True):
        first = round(onset / STEP)
        train[first : first + max(round(duration / STEP), 1)] += STEP if duration else 1
    return toeplitz(train, np.zeros(len(LAGS)))[:: round(TR / STEP)]


def signal(design, events, shapes, truths, rng, vessels=None):
    """One subject's series without noise: a column for each of the ``shapes`` and ``truths``."""
    count = len(shapes)

    def gains(spread):
        return np.exp(spread * rng.standard_normal(count) - spread**2 / 2)

    delay, gain = DELAY_SD * rng.standard_normal(count), gains(GAIN_SD) * SCALES[design]
    if vessels:
        delay, gain = delay + vessels.lag, gain * vessels.gain
    series = 0.0
    for condition in events.conditions:
        own = [t if condition == "A" else Truth(size=t.size) for t in truths]
        lags = delay + OWN_DELAY_SD * rng.standard_normal(count)
        curves = [
            t.gain * t.size * curve(shape, LAGS, t.lag + lag, t.stretch)
            for shape, t, lag in zip(shapes, own, lags, strict=True)
        ]
        # The cue of A is twice that of B, which must not pass for a difference in the delay.
        twice = condition == "cue_A" or (condition, design) == ("A", "unequal events")
        height = gain * gains(OWN_GAIN_SD) * (1 + twice)
        series = series + stimulus(events, condition) @ (np.transpose(curves) * height)
    return series


def noise(shape, rng):
    """AR(1) and a slow drift, at a level that differs between subjects."""
    level = NOISE * np.exp(NOISE_SD * rng.standard_normal() - NOISE_SD**2)
    values = colour(rng.standard_normal(shape), [0.3])
    drift = np.linspace(-1, 1, shape[0])[:, None] * rng.standard_normal(shape[1])
    return level * (values / values.std() + drift)


def summary(series, events, space, name):
    none = Confounds((), np.zeros((len(series), 0)), np.ones(len(series), dtype=bool))
    run = Run(name, series.astype(np.float32), space, TR * np.arange(len(series)), events, none)
    return summarize(run, ResponseOptions())


def measured(runs, subjects, compare=("A", "B"), design=None):
    """Each location as an ROI, with the weights that the whole-map test gives the subjects."""
    study = weighed(assemble_study(runs, subjects, compare))
    options = ComparisonOptions(compare=compare, n_permutations=20)
    weights = run_test(study, [average_runs(study)], design, options, 1).weights
    members = sparse.eye_array(study.size, format="csr")
    return measure_regions(study, members, design, weights=weights, by_run=False)


def labels(count):
    return [f"{index:03}" for index in range(count)]


def is_patient(count):
    return np.arange(count) % 2 == 1


def two_groups(count):
    """The design that tests patients less controls."""
    columns = {"group": ["patient" if own else "control" for own in is_patient(count)]}
    levels = {"group": ["control", "patient"]}
    question = GroupQuestion("group", ("group",), tuple(labels(count)), (), columns, levels, {})
    return group_design(parse_formula("group", "group"), question)
