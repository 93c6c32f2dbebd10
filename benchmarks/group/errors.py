"""How often a study with no difference selects anything, and what few subjects can find."""

from dataclasses import replace

import numpy as np
import studies

SMALL = {"variant": "null", "shape": (12, 12, 6), "n_scans": 120}


def _runs(chosen, **options):
    made = studies.simulation(**SMALL | options)
    return [studies.simulated_run(made, subject) for subject in chosen]


def _summaries(chosen, **options):
    return list(map(studies.summary_of, _runs(chosen, **options)))


def _outlier(seed):
    """A subject with four times the noise, and responses three times as strong."""
    return _summaries([23], seed=seed, subjects=24, activation=3, noise_sd=800)


#: Strong responses to unequal numbers of trials, in one order, are what could leak.
_ONE_SEQUENCE = {"subjects": 12, "activation": 5, "trial_ratio": 3}


def _enough(seed):
    own = _summaries(range(24), seed=seed, subjects=24, vary_design=True)
    runs = _runs(range(12), seed=seed, **_ONE_SEQUENCE)
    smoothed = [replace(run, data=run.space.smooth(run.data, 8)) for run in runs[:8]]
    return {
        "24 subjects": own,
        "8 subjects": own[8:16],
        "8 subjects, one of them outlying": own[16:23] + _outlier(seed),
        "12 subjects, one sequence": list(map(studies.summary_of, runs)),
        "8 subjects, one sequence, smoothed by 8 mm": list(map(studies.summary_of, smoothed)),
    }


def _too_few(seed):
    own = _summaries([*range(7), 12, 13, 14], seed=seed, subjects=24, vary_design=True)
    # A test for the scanned subjects only is right to find each one's own difference.
    silent = _summaries(range(2), seed=seed, subjects=2, activation=0)
    made = studies.simulation(layout="box", variant="null", shape=(9, 9, 9), subjects=4, seed=seed)
    box = [studies.summary_of(studies.simulated_run(made, subject)) for subject in range(4)]
    return {
        "4 subjects": own[:4],
        "4 subjects of the paper's simulation": box,
        "3 subjects": own[4:7],
        "4 subjects, one of them outlying": own[7:] + _outlier(seed),
        "4 subjects, one sequence": _summaries(range(8, 12), seed=seed, **_ONE_SEQUENCE),
        "2 subjects, no response": silent,
        "1 run, no response": silent[:1],
    }


def _one_seed(seed):
    cases = _enough(seed) | _too_few(seed)
    found = {name: studies.selection(summaries).any() for name, summaries in cases.items()}
    asked = studies.selection(cases["4 subjects"], units="subjects").any()
    return found | {"4 subjects, `--units subjects`": asked}


def null(pool, quick):
    results = list(pool.map(_one_seed, range(1000, 1002 if quick else 1200)))
    rows = [[name, sum(result[name] for result in results)] for name in results[0]]
    yield (
        f"Studies with no difference that select anything, of {len(results)}",
        ["Study", "Count"],
        rows,
    )


def _one_pilot(seed):
    made = studies.simulation(variant="height", effect=3, shape=(30, 30, 10), subjects=6, seed=seed)
    summaries = [studies.summary_of(studies.simulated_run(made, index)) for index in range(6)]
    truth = made.truth[made.space.inside]
    return [
        [studies.selection(summaries[:count], units=units)[truth].mean() for count in range(1, 7)]
        for units in ("auto", "subjects")
    ]


def few(pool, quick):
    found = np.mean(list(pool.map(_one_pilot, range(1 if quick else 10))), axis=0)
    names = ("Default", "`--units subjects`")
    rows = [[name, *(f"{x:.2f}" for x in own)] for name, own in zip(names, found, strict=True)]
    yield "Few subjects, and one response twice the other", ["Subjects", *"123456"], rows
