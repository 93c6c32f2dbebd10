"""Real data with a known truth: onsets that are written too early, and groups that are made up."""

from dataclasses import replace

import numpy as np
import public
import simulation
from intervals import percent

from nipype_optdesign.lrmglm.fit.summary import summarize
from nipype_optdesign.model import Events
from nipype_optdesign.options.lrmglm import ResponseOptions

SHIFT = 1.5


def _summaries(early=0.0):
    """Of the working-memory study, by load alone, with the 2-back onsets so much too early."""
    found = {}
    for name, run in public.runs("working-memory", ("two", "zero")).items():
        kinds = run.events.trial_type
        events = Events(run.events.onset - early * (kinds == "two"), run.events.duration, kinds)
        found[name] = summarize(replace(run, events=events), ResponseOptions())
    return found


def _measured(summaries, subjects, design=None):
    labels = dict(zip(subjects, simulation.labels(len(subjects)), strict=True))
    names = [name for name in summaries if public.subject(name) in labels]
    runs, units = [summaries[n] for n in names], [labels[public.subject(n)] for n in names]
    return simulation.measured(runs, units, ("two", "zero"), design)


def onsets(pool, quick):
    both = _summaries(), _summaries(SHIFT)
    everyone, rows = sorted({public.subject(name) for name in both[0]}), []
    samples = {"All 40": everyone, "First 20": everyone[:20], "Last 20": everyone[20:]}
    samples["Last 12"] = everyone[-12:]
    for name, subjects in list(samples.items())[-1 if quick else 0 :]:
        before, after = (_measured(own, subjects) for own in both)
        moved = (after.estimate - before.estimate)[:, 0]
        timed = np.isfinite(moved[:, 1])
        strongest = np.argsort(np.nan_to_num(before.error[:, 0, 1], nan=np.inf))[:8]
        lags, best = moved[timed, 1], moved[strongest, 1]
        rows.append(
            [
                *(name, timed.sum(), f"{np.median(lags):.2f}", np.sum(np.abs(lags - SHIFT) <= 0.2)),
                f"{np.nanmin(best):.2f}–{np.nanmax(best):.2f}",
                f"{np.median(np.abs(moved[timed, 0]) / before.error[timed, 0, 0]):.2f}",
            ]
        )
    header = ["Subjects", "Parcels timed", "Median change (s)", "Within 0.2 s"]
    header += ["The 8 best timed (s)", "Median change of height (SEs)"]
    yield f"Onsets written {SHIFT} s too early", header, rows


def made_up_groups(pool, quick):
    summaries, rng, rows = _summaries(), np.random.default_rng(2), []
    everyone = sorted({public.subject(name) for name in summaries})
    for count in (12, 30)[: 2 - quick]:
        design = simulation.two_groups(count)
        found = [
            _measured(summaries, rng.choice(everyone, count, replace=False), design)
            for _ in range(1 if quick else 100)
        ]
        p = np.concatenate([own.p[:, 0, :3] for own in found])
        false = (p <= 0.05).sum(axis=0) / np.maximum(np.isfinite(p).sum(axis=0), 1)
        anywhere = np.mean([(own.corrected() <= 0.05).any() for own in found])
        rows.append([count, *map(percent, false), percent(anywhere)])
    header = ["Subjects", "Height", "Latency", "Width", "Any of the table, corrected"]
    yield "Two groups drawn at random (% false)", header, rows
