"""Responses learned from half of a study, used for the other half's design and first level."""

import tempfile
from itertools import combinations
from pathlib import Path

import numpy as np
import public
import studies
from support.learning import ar_noise, as_run, jittered_events
from support.power import first_level_maps

from nipype_optdesign import evaluate, generate
from nipype_optdesign.io.tables import write_table
from nipype_optdesign.lrmglm.hrf_table import study_responses
from nipype_optdesign.model import double_gamma, regressors


def _learned(runs, path):
    """Write the table that the group level writes; None if nothing clearly responds."""
    summaries = [studies.summary_of(run) for run in runs]
    units = [public.subject(run.name) for run in runs]
    table = study_responses(summaries, units, runs[0].space.inside)
    return table and write_table(path, table.columns())


def _infant(rng, events, name, size):
    """Late, wide responses with a deep undershoot, which vary over locations and infants."""
    peak = np.linspace(8, 11, size) + rng.normal(0, 0.7)
    hrfs = double_gamma(peak, peak + 10, dispersion=1.4, ratio=0.5)
    heights = rng.normal([[0.9], [0.5]], 0.15, (2, size))
    series = (regressors(events, 2.0 * np.arange(180), hrfs) * heights).sum(axis=1)
    return as_run(series + 1.5 * ar_noise(rng, series.shape), 2.0, events, name)


def infants(quick):
    asked = {"conditions": ["A", "B"], "tr": 2, "n_scans": 180, "duration": 1, "gap": (2, 8)}
    asked |= {"contrast": "A - B", "drift": "cosine:128", "random_designs": 0, "effort": 0.2}
    found = []
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(1 if quick else 8):
            rng = np.random.default_rng(seed)
            earlier = [_infant(rng, jittered_events(rng), f"sub-{k}", 200) for k in range(10)]
            tables = None, _learned(earlier, Path(folder, f"{seed}.tsv"))
            found.append([])
            for table in tables:
                events = generate(**asked, hrf_table=table, seed=seed).events[0]
                runs = [_infant(rng, events, str(k), 200) for k in range(2 if quick else 10)]
                for own in tables:
                    maps = [first_level_maps([run], "A - B", hrf_table=own) for run in runs]
                    found[-1].append([np.mean([m[key] for m in maps]) for key in ("z", "effect")])
    (z, effect), errors = np.mean(found, axis=0).T, np.std(found, axis=0)[:, 0] / len(found) ** 0.5
    kinds = [(a, b) for a in ("Default", "Learned") for b in ("Default", "Learned")]
    rows = [
        (*kind, f"{z[k]:.2f} ± {errors[k]:.2f}", f"{effect[k]:.2f}") for k, kind in enumerate(kinds)
    ]
    return "Simulated infants", ("Design", "First level", "Mean z", "Effect (true: 0.40)"), rows


def mice(quick):
    """Ten ways to halve the eight mice with the opsin, each used in both directions."""
    runs = list(public.runs("mice-opsin").values())
    names = sorted({public.subject(run.name) for run in runs})
    own = {name: [run for run in runs if public.subject(run.name) == name] for name in names}
    usual = {name: first_level_maps(own[name], "light")["z"] for name in names}
    asked = {
        "conditions": ["light"],
        "tr": 1,
        "n_scans": 600,
        "duration": 2,
        "isi": 4,
        "slots": 140,
    }
    model = {"drift": "cosine:128", "random_designs": 0}
    plain, sizes, counts, gains = generate(**asked, **model, effort=0.1).events, [], [], []
    with tempfile.TemporaryDirectory() as folder:
        halves = list(combinations(names, 4))
        chosen = np.random.default_rng(0).choice(len(halves) // 2, 10, replace=False)
        halves = [halves[k] for k in (*chosen, *(-1 - chosen))]
        tables = {
            half: _learned([run for name in half for run in own[name]], Path(folder, f"{k}.tsv"))
            for k, half in enumerate(halves)
        }
        for half in halves[: 1 if quick else None]:
            others = tuple(name for name in names if name not in half)
            learned = [
                first_level_maps(own[n], "light", hrf_table=tables[half])["z"] for n in others
            ]
            both = np.abs([[usual[name] for name in others], learned])
            sizes.append(both.mean(axis=(1, 2)))
            counts.append(np.mean(both > 3.1, axis=(1, 2)))
            made = generate(**asked, **model, effort=0.1, hrf_table=tables[half]).events
            scans = {"tr": 1, "n_scans": 600, "objective": "detection", "hrf_table": tables[others]}
            gains.append([evaluate(x, **scans, **model).scores["detection"] for x in (plain, made)])
    rows = [
        (name, *(f"{x:.3g}" for x in np.mean(values, axis=0)), f"{np.sum(np.diff(values) > 0)}")
        for name, values in (
            ("First level: mean size of z", sizes),
            ("First level: share of regions past a z of 3.1", counts),
            ("Design: efficiency for the other half's response", gains),
        )
    ]
    header = "In the other half", "Default", "Learned", f"Better, of {len(gains)} splits"
    return "Mice with the opsin", header, rows
