"""Designs in which conditions follow each other, with responses that were measured in people."""

from functools import partial

import models
import numpy as np
import public
import rivals
import studies

from nipype_optdesign.model import Events, colour, regressors
from nipype_optdesign.model.space import Space

SPACE = Space(np.ones(40, dtype=bool))
#: The locations that have an effect, if there is one. The last ten do not respond at all.
EFFECT, RESPONDS = np.arange(40) < 10, np.arange(40) < 30
TIMES = 2.0 * np.arange(200)
DELAY = ("delay_high", "delay_low")


def three_parts(rng):
    """A cue of 2 s, a delay of 4 s and, 0 to 6 s later, a probe of 2 s; two loads."""
    gaps = rng.uniform(0, 6, 22)
    starts = 4 + np.cumsum(np.r_[0, 8 + gaps[:-1] + rng.uniform(3, 9, 21)])
    loads = rng.permutation(["high", "low"] * 11)
    parts = {"cue": (0, 2), "delay": (2, 4), "probe": (6 + gaps, 2)}
    names = {part: [f"{part}_{load}" for load in loads] for part in parts}
    return Events.joined([Events(starts + at, span, names[x]) for x, (at, span) in parts.items()])


def one_order(rng):
    """Blocks of 20 s with little rest, in the same order for everyone."""
    return Events(10 + 24 * np.arange(15) + 8 * (np.arange(15) // 3), 20, list("CAB" * 5))


def brief(rng):
    onsets = np.cumsum(rng.uniform(3, 9, 60))
    return Events(onsets, 0, rng.permutation(list("ABC" * 20)))


def subjects(rng, count, design, shapes, level, extra, twins=False):
    """Return runs whose conditions have the height ``level``, and ``extra`` more where `EFFECT`.

    ``shapes`` picks each location's measured HRF. A subject's is up to 1 s earlier or later, its
    responses vary by 30%, each condition's by 10% more, and its noise by 25%. Twins share the
    conditions' own part.
    """
    runs, knowing = [], []
    for index in range(count):
        events, hrfs = design(rng), public.measured_hrfs().shifted(rng.uniform(-1, 1))
        names = events.conditions
        series = regressors(events, TIMES, hrfs, names)[:, :, shapes]
        if not (twins and index % 2):
            quirks = rng.standard_normal((len(names), SPACE.size))
        heights = level * RESPONDS * (rng.normal(1, 0.3, SPACE.size) + 0.1 * quirks)
        heights += np.outer([extra.get(name, 0) for name in names], EFFECT)
        noise = colour(rng.standard_normal((len(TIMES), SPACE.size + 1)), [0.3, 0.1])
        noise = (noise[:, 1:] + 0.5 * noise[:, :1]) * rng.lognormal(0, 0.25)
        data = np.einsum("tkj,kj->tj", series, heights) + noise
        runs.append(studies.unscaled_run(data, SPACE, TIMES, events, str(index)))
        knowing.append(hrfs)
    return runs, knowing


def _canonical(runs, summaries, compare):
    weights = dict(zip(compare, (1, -1), strict=True))
    pairs = zip(runs, summaries, strict=True)
    return np.array([rivals.differences(run, own.ar, weights) for run, own in pairs])


def _one_hrf(task):
    shape, seed = task
    rng, shapes = np.random.default_rng(task), np.full(SPACE.size, shape)
    runs, hrfs = subjects(rng, 20, three_parts, shapes, 0.4, {DELAY[0]: 0.17})
    summaries = [studies.summary_of(run) for run in runs]
    weights, known = dict(zip(DELAY, (1, -1), strict=True)), []
    for run, own, hrf in zip(runs, summaries, hrfs, strict=True):
        true = type(hrf).from_samples(lags := np.arange(-2, 50, 0.1), hrf(lags)[:, shape])
        known.append(rivals.contrast(run, own.ar, weights, true) @ run.data)
    found = [
        studies.selection(summaries, compare=DELAY),
        rivals.stepped_down(np.array(known)),
        rivals.stepped_down(_canonical(runs, summaries, DELAY)[:, :1]),
    ]
    return [own[EFFECT].mean() for own in found]


def power(pool, quick):
    shapes, seeds = range(1 if quick else 20), range(1 if quick else 12)
    found = list(pool.map(_one_hrf, [(shape, seed) for shape in shapes for seed in seeds]))
    found = np.reshape(found, (len(shapes), len(seeds), -1)).mean(axis=1)
    lags = np.arange(0, 12, 0.1)
    peaks = lags[public.measured_hrfs()(lags).argmax(axis=0)]
    rows = [
        [shape + 1, f"{peaks[shape]:.1f}", *(f"{x:.2f}" for x in (*own, own[0] / own[1]))]
        for shape, own in zip(shapes, found, strict=True)
    ]
    header = ["HRF", "Peak, s", "Default", "t, true HRF", "t, canonical", "Ratio to the true HRF's"]
    yield f"Share of a delay effect found, {len(seeds)} studies of 20 each", header, rows


def _one_null(seed):
    rng, found = np.random.default_rng(seed), {}
    shapes = rng.integers(0, 20, SPACE.size)
    for name, design, level, extra, compare in (
        ("An effect on the cue alone", three_parts, 0.4, {"cue_high": 0.4}, DELAY),
        ("One block order, a strong shared response", one_order, 0.5, {}, studies.COMPARE),
    ):
        runs, _ = subjects(rng, 20, design, shapes, level, extra)
        summaries = [studies.summary_of(run) for run in runs]
        values = _canonical(runs, summaries, compare)
        for chosen in (slice(20), slice(8), slice(8, 14)):
            found[f"{name}; {len(runs[chosen])} subjects"] = (
                studies.selection(summaries[chosen], compare=compare).any(),
                rivals.stepped_down(values[chosen, :1]).any(),
            )
    runs, _ = subjects(rng, 20, brief, shapes, 4, {}, twins=True)
    summaries, families = list(map(studies.summary_of, runs)), {"family": np.arange(20) // 2}
    theirs = rivals.stepped_down(_canonical(runs, summaries, studies.COMPARE)[:, :1]).any()
    ours = models.selection(summaries, families, exchangeability_blocks="family").any()
    found["10 pairs of twins, `--exchangeability-blocks`"] = ours, theirs
    found["The same, with the blocks left out"] = studies.selection(summaries).any(), theirs
    return found


def null(pool, quick, count=200):
    results = list(pool.map(_one_null, range(1000, 1001 if quick else 1000 + count)))
    rows = [[name, *np.sum([own[name] for own in results], axis=0)] for name in results[0]]
    title = f"Studies with no such effect that select anything, of {len(results)}"
    yield title, ["Study", "Default", "t, canonical"], rows


def _one_large(level, count):
    rng = np.random.default_rng(0)
    shapes, runs = rng.integers(0, 20, SPACE.size), []
    for run in subjects(rng, count, brief, shapes, 0, {"A": 0.2})[0]:
        third = regressors(run.events, TIMES, public.measured_hrfs(), ["C"])[:, 0, shapes]
        run.data[:] += level * rng.normal(1, 0.3, SPACE.size) * third
        runs.append(studies.summary_of(run))
    found = studies.selection(runs)
    return [level, found[EFFECT].sum(), found[~EFFECT].sum()]


def large(pool, quick):
    count = 20 if quick else 300
    rows = list(pool.map(partial(_one_large, count=count), (0, 5, 20)))
    header = ["Height of C, in SDs of the noise", "Found, of 10", "False, of 30"]
    yield f"A − B of 0.2 beside a third condition, {count} subjects", header, rows
