"""Studies in which each column is a region with a known difference between A and B."""

import numpy as np
from scipy import stats

from nipype_optdesign.model import colour
from nipype_optdesign.model.groups.design import group_design
from nipype_optdesign.model.groups.formula import parse_formula
from nipype_optdesign.model.groups.question import GroupQuestion

from .lrmglm_studies import trials

TIMES = 2.0 * np.arange(200)


def labels(count):
    return [f"{index:02}" for index in range(count)]


def design_of(term, **columns):
    levels = {k: sorted(set(own)) for k, own in columns.items() if isinstance(own[0], str)}
    subjects = tuple(labels(len(columns[term])))
    question = GroupQuestion(term, (term,), subjects, (), columns, levels, {})
    return group_design(parse_formula(term, term), question)


def hrf(lags):
    """A gamma density that peaks at 1 after 4.5 s; none of the package's own."""
    return stats.gamma.pdf(lags, 6, scale=0.9) / stats.gamma.pdf(4.5, 6, scale=0.9)


def subject_run(rng, gain=1.0, lag=0.0, size=1.0, delay=0.0, noise=0.6, columns=None):
    """A is ``gain`` times B and ``lag`` later. Both are scaled by ``size``, and ``delay`` late."""
    gain, lag, size, _ = np.broadcast_arrays(gain, lag, size, np.zeros(columns or 1))
    events, data = trials(rng, TIMES[-1]), noise * colour(rng.normal(size=(200, len(gain))), [0.3])
    delay, size = delay + rng.normal(0, 0.3, len(gain)), size * rng.normal(1, 0.15, len(gain))
    grid = np.arange(-10, 40, 0.05)
    for name, height, shift in (("A", gain, lag), ("B", np.ones(len(gain)), 0 * lag)):
        since = TIMES[:, None] - events.onset[events.trial_type == name]
        scan, event = np.nonzero((since > -10) & (since < 40))
        values = np.interp(since[scan, event, None] - delay - shift, grid, hrf(grid))
        np.add.at(data, scan, values * height * size)
    return data, events
