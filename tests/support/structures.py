"""Random requests with blocks, unequal runs, rare trials and modulators, and a plain check."""

import itertools
from collections import Counter

import numpy as np

CLOSE = 1e-6


def structured_request(rng):
    def maybe(chance=0.45):
        return rng.random() < chance

    def pick(*values):
        return values[rng.integers(len(values))]

    request = {"conditions": ["A", "B", "odd"], "tr": pick(0.8, 2), "seed": int(rng.integers(99))}
    request |= {
        "runs": 2,
        "counts": pick([12, 16, 4], [12, 16, 4, 16, 24, 8]),
        "lead_in": pick(0, 7),
    }
    if maybe(0.3):
        request["parts"] = [{"name": "cue"}, {"name": "probe", "gap": [0.5, 1], "duration": 0.5}]
    else:
        request["duration"] = pick(0, 1, [0.5, 1, 1.5])
    request |= {"isi": 3} if maybe(0.3) else {"gap": [1, 4], "gap_spread": pick("auto", "free")}
    if maybe():
        request["blocks"] = pick(["task"], ["task", "other"], ["task=A,odd", "other=B"])
        request |= {"block_count": 2, "block_rest": pick(0, 12.5)}
    elif "isi" in request:
        request["slots"] = [40, 55]
    if maybe():
        request["rare"] = ["odd"]
        rules = {
            "rare_trials_apart": pick([1], [1, 9]),
            "rare_seconds_apart": pick([7], [6, 35]),
            "rare_not_first": 2,
        }
        request |= {name: value for name, value in rules.items() if maybe(0.7)}
    if maybe():
        part = {"part": "probe"} if "parts" in request else {}
        request["modulators"] = [
            {"name": "gain", "values": [10, 20, 40, 80], "conditions": ["A"], **part},
            {"name": "loss", "values": [-1, 0], "conditions": pick(["A"], ["A", "B"]), **part},
        ]
    if maybe(0.3):
        request["max_repeats"] = 4
    if maybe(0.2):
        request["counterbalance"] = 1
    return request


def assert_structure(request, design):
    """Check the rules on the events alone."""
    counts = np.resize(request["counts"], (2, 3))
    for run, n_scans, own in zip(design.events, np.resize(design.n_scans, 2), counts, strict=True):
        events = run.to_frame().assign(end=run.onset + run.duration)
        assert events.onset.min() >= request["lead_in"] - CLOSE
        assert events.end.max() <= n_scans * request["tr"] + CLOSE
        kinds = [text.partition("=")[0] for text in request.get("blocks", ())]
        blocks, events = (events[events.trial_type.isin(kinds) == is_block] for is_block in (1, 0))
        _assert_values(request, events)
        if "parts" in request:
            columns = {"onset": ("onset", "min"), "end": ("end", "max")}
            events = events.groupby("trial").agg(trial_type=("condition", "first"), **columns)
        assert Counter(events.trial_type) == dict(zip(request["conditions"], own, strict=True))
        for trials in _in_blocks(request, kinds, blocks, events) if kinds else [events]:
            _assert_stretch(request, trials)


def _assert_values(request, events):
    for modulator in request.get("modulators", ()):
        suffix = f"_{modulator['part']}" if "part" in modulator else ""
        scaled = [name + suffix for name in modulator["conditions"]]
        values = events[modulator["name"]]
        assert values[~events.trial_type.isin(scaled)].isna().all()
        for name in scaled:
            found = values[events.trial_type == name]
            assert sorted(found) == sorted(np.resize(modulator["values"], len(found)))
        # Two modulators' values stay paired as they were listed.
        assert set(events[events.gain.isin([10, 40])].loss) == {-1}


def _in_blocks(request, kinds, blocks, trials):
    cycles = blocks.trial_type.to_numpy().reshape(request["block_count"], len(kinds))
    assert all(sorted(cycle) == sorted(kinds) for cycle in cycles)
    assert np.allclose(blocks.onset[1:], blocks.end[:-1] + request["block_rest"])
    assert blocks.onset.min() == request["lead_in"]
    number = np.searchsorted(blocks.onset, trials.onset + CLOSE / 10) - 1
    assert (trials.end <= blocks.end.to_numpy()[number] + CLOSE).all()
    stretches = [trials[number == k] for k in range(len(blocks))]
    for text, kind in zip(request["blocks"], kinds, strict=True):
        own = [s for s, name in zip(stretches, blocks.trial_type, strict=True) if name == kind]
        assert len({tuple(sorted(stretch.trial_type)) for stretch in own}) == 1
        allowed = text.partition("=")[2].split(",") if "=" in text else request["conditions"]
        assert set(own[0].trial_type) == set(allowed)
        assert blocks[blocks.trial_type == kind].duration.nunique() == 1
    return stretches


def _assert_stretch(request, trials):
    order, onsets = trials.trial_type.tolist(), trials.onset.to_numpy()
    longest = max(len(list(group)) for _, group in itertools.groupby(order))
    assert longest <= request.get("max_repeats", longest)
    if "isi" in request:
        assert np.allclose((np.diff(onsets) + 1) % request["isi"], 1)
    else:
        gaps = onsets[1:] - trials.end.to_numpy()[:-1]
        assert request["gap"][0] - CLOSE <= gaps.min() and gaps.max() <= request["gap"][1] + CLOSE
    assert is_spaced(request, order, onsets)


def is_spaced(request, order, onsets):
    rare = np.flatnonzero(np.isin(order, request.get("rare", ())))
    if not len(rare):
        return True
    first, times = request.get("rare_not_first", 0), np.diff(onsets[rare])
    fewest, most, *_ = *request.get("rare_trials_apart", [0]), np.inf
    least, longest, *_ = *request.get("rare_seconds_apart", [0]), np.inf
    between = np.diff(rare) - 1
    ends = onsets[rare[0]] - onsets[max(first - 1, 0)], onsets[-1] - onsets[rare[-1]]
    return (
        rare[0] >= first
        and (between >= fewest).all()
        and max(*between, rare[0] - first, len(order) - 1 - rare[-1]) <= most
        and (times >= least - CLOSE).all()
        and max(*times, *ends) <= longest + CLOSE
    )
