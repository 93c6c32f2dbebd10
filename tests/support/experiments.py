"""Random requests for `generate`, and a check of the written files that shares no code with it."""

import itertools
import json
from collections import Counter

import numpy as np
import pandas as pd

from nipype_optdesign.reports.page import Page

JITTERED = {"conditions": ["A", "B"], "tr": 2, "counts": 10, "duration": 1, "gap": (2, 6)}
QUICK = {"effort": 0.01, "random_designs": 0, "nprocs": 1}
CLOSE = 1e-6


def skip_figures(monkeypatch):
    """Drawing takes far longer than a tiny search."""
    monkeypatch.setattr(Page, "figure", lambda *_: None)


def read(path):
    text = {"trial_type": str, "condition": str}
    return pd.read_csv(path, sep="\t", dtype=text, keep_default_na=False)


def random_request(rng):
    def maybe(chance=0.4):
        return rng.random() < chance

    def pick(*values):
        return values[rng.integers(len(values))]

    names = list("ABCD"[: rng.integers(2, 5)])
    request = {"conditions": names, "tr": pick(0.735, 1.0, 2.0, 2.5), "runs": pick(1, 2, 3)}
    request["counts"] = rng.integers(4, 10, len(names)).tolist()
    request["seed"] = int(rng.integers(1000))
    if maybe():
        request["parts"] = [
            {"name": "cue", "duration": pick(0, 0.5)},
            {"name": "probe", "duration": rng.integers(1, 5, len(names)) / 4, "gap": [0.5, 2]},
            {"name": "end", "duration": 0.25, "gap": pick(0.5, [1, 2]), "conditions": names[:1]},
        ]
        request["parts"][1]["gap_spread"] = pick("uniform", "exponential", "free")
    else:
        request["duration"] = (rng.integers(0, 5, len(names)) / 2).tolist()
    if maybe(0.3):
        request.update(isi=6.0, slots=sum(request["counts"]) + int(rng.integers(12)))
    else:
        low = pick(0.5, 1, 2)
        request.update(gap=[low, low + pick(3, 6)], time_step=pick(0.1, 0.05, 0.25))
        request["gap_spread"] = pick("auto", "uniform", "exponential", "free")
        if maybe():
            request["gap_mean"] = low + 1.2
    extras = {
        "max_repeats": pick(1, 2, 3),
        "forbid": [":".join(rng.choice(names, 2))],
        "counterbalance": pick(1, 2),
        "lead_in": pick(3, 7.3),
        "lead_out": pick(0, 9.9),
        "breaks": pick(1, 2),
        "subjects": 2,
        pick("run_length", "n_scans"): pick(150, 200, 260),
    }
    return request | {name: value for name, value in extras.items() if maybe()}


def assert_obeys(request, folder):
    summary = json.loads((folder / "design.json").read_text())
    assert summary["n_scans"] == request.get("n_scans", summary["n_scans"])
    end = request.get("run_length", summary["n_scans"] * request["tr"])
    files = sorted(folder.rglob("*_events.tsv"))
    n_runs, texts = request.get("runs", 1), [path.read_text() for path in files]
    assert len(files) == n_runs * request.get("subjects", 1)
    sets = [frozenset(texts[k : k + n_runs]) for k in range(0, len(texts), n_runs)]
    assert all(len(own) == n_runs for own in sets) and len(set(sets)) == len(sets)
    for path in files:
        events = read(path)
        events["end"] = events.onset + events.duration
        assert events.onset.min() >= request.get("lead_in", 0) - CLOSE
        assert events.end.max() <= end - request.get("lead_out", 0) + CLOSE
        assert events.onset.max() < end
        trials = _trials(request, events)
        _assert_order(request, trials.trial_type.tolist())
        _assert_spacing(request, trials)


def _trials(request, events):
    names = request["conditions"]
    if "parts" not in request:
        lengths = np.broadcast_to(request.get("duration", 0), len(names))
        assert np.allclose(events.duration, lengths[events.trial_type.map(names.index)])
        return events
    for _, rows in events.groupby("trial"):
        (name,) = set(rows.condition)
        parts = [part for part in request["parts"] if name in part.get("conditions", names)]
        assert rows.trial_type.tolist() == [f"{name}_{part['name']}" for part in parts]
        gaps = rows.onset - rows.end.shift(fill_value=rows.onset.min())
        for part, duration, gap in zip(parts, rows.duration, gaps, strict=True):
            assert duration == np.broadcast_to(part["duration"], len(names))[names.index(name)]
            assert np.min(part.get("gap", 0)) - CLOSE <= gap <= np.max(part.get("gap", 0)) + CLOSE
    columns = {"onset": ("onset", "min"), "end": ("end", "max")}
    return events.groupby("trial").agg(trial_type=("condition", "first"), **columns)


def _assert_order(request, order):
    names = request["conditions"]
    counts = np.broadcast_to(request["counts"], len(names))
    assert Counter(order) == dict(zip(names, counts, strict=True))
    longest = max(len(list(group)) for _, group in itertools.groupby(order))
    assert longest <= request.get("max_repeats", longest)
    assert not {f"{a}:{b}" for a, b in itertools.pairwise(order)} & set(request.get("forbid", ()))


def _assert_spacing(request, trials):
    onsets, n_breaks = trials.onset.to_numpy(), request.get("breaks", 0)
    gaps = onsets[1:] - trials.end.to_numpy()[:-1]
    assert gaps.min() >= -CLOSE
    if "isi" in request:
        # A slot's number is whole once the breaks before it are taken out.
        slots = (onsets[:, None] - request.get("lead_in", 0) - 20 * np.arange(n_breaks + 1)) / 6.0
        assert (np.abs(slots - slots.round()).min(axis=1) < CLOSE).all()
        return
    breaks = np.isclose(gaps, 20)
    assert breaks.sum() == n_breaks
    (low, high), gaps, step = request["gap"], gaps[~breaks], request.get("time_step", 0.1)
    assert low - CLOSE <= gaps.min() and gaps.max() <= high + CLOSE
    assert np.allclose((gaps - low) / step, np.round((gaps - low) / step), atol=1e-4)
    if "gap_mean" in request:
        assert abs(gaps.mean() - request["gap_mean"]) <= step / (2 * len(gaps)) + CLOSE
