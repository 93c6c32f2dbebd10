"""Parts with a range of durations, and partial trials."""

import numpy as np
import pandas as pd
import pytest

from nipype_optdesign import InputError, evaluate, generate

CUE = {"name": "cue", "duration": 1}
DELAY = {"name": "delay", "duration_range": [3, 9]}
PROBE = {"name": "probe", "duration": 1, "gap": [0, 2], "share": 0.75}
BASE = {"conditions": ["A", "B"], "tr": 2, "gap": [2, 6], "random_designs": 0}


def request(rng):
    def maybe():
        return rng.random() < 0.45

    found = BASE | {"counts": [16, 8], "runs": 2, "seed": int(rng.integers(99))}
    last = {"name": "feedback"} | ({"share": 0.5} if maybe() else {})
    found["parts"] = [CUE, DELAY | {"shared": maybe()}, PROBE, last]
    if maybe():
        found |= {"gap": None, "isi": 14}
    if maybe():
        found |= {"blocks": ["task"], "block_count": 2}
    if maybe():
        found["modulators"] = [
            {"name": "load", "values": [1, 2], "part": "delay"},
            {"name": "gain", "values": [1, 2, 3], "part": "probe"},
        ]
    if maybe():
        found |= {"rare": "B", "rare_seconds_apart": 15}
    return found | ({"max_repeats": 4} if maybe() else {})


@pytest.mark.parametrize("seed", range(12))
def test_a_search_keeps_durations_and_shares_balanced(seed):
    asked = request(np.random.default_rng(seed))
    design = generate(**asked, effort=0.02)
    for run in design.events:
        events = run.to_frame().assign(end=run.onset + run.duration)
        blocks, events = events[events.trial_type == "task"], events[events.trial_type != "task"]
        assert (events.onset.to_numpy()[1:] >= events.end.to_numpy()[:-1] - 1e-9).all()
        assert events.end.max() <= 2 * design.n_scans
        for _, block in blocks.iterrows():
            own = events[events.block_number == block.block_number]
            assert block.onset <= own.onset.min() and own.end.max() <= block.end + 1e-9
        names = [part["name"] for part in asked["parts"]]
        assert all(list(own) == names[: len(own)] for _, own in events.groupby("trial").part)
        for name, count in zip("AB", asked["counts"], strict=True):
            own = events[events.condition == name]
            shares = [1, 1, 0.75, asked["parts"][3].get("share", 0.75)]
            assert [(own.part == part).sum() / count for part in names] == shares
            delays = own.duration[own.part == "delay"]
            assert (
                delays.mean() == pytest.approx(6) and 3 <= delays.min() < 4 < 8 < delays.max() <= 9
            )
            if "modulators" in asked:
                assert own.gain.notna().tolist() == (own.part == "probe").tolist()
                assert own.gain.mean() == pytest.approx(2)
        before = events.onset - events.end.shift()
        assert before[events.part == "probe"].mean() == pytest.approx(1)
    columns = [m["name"] for m in asked.get("modulators", ())]
    again = evaluate(design.events, tr=2, n_scans=design.n_scans, modulators=columns,
                     objective="detection", random_designs=2)  # fmt: skip
    assert again.scores["detection"] == pytest.approx(design.value, rel=1e-6)


def test_a_delay_says_nothing_of_whether_its_trial_goes_on():
    design = generate(**BASE, counts=40, parts=[CUE, DELAY, PROBE], sequence="random")
    events = design.events[0].to_frame()
    delays = events[events.part == "delay"]
    whole = delays.trial.isin(events.trial[events.part == "probe"])
    assert abs(np.corrcoef(whole, delays.duration)[0, 1]) < 0.1
    a, b = (sorted(delays.duration[delays.condition == name]) for name in "AB")
    assert a == b


@pytest.mark.parametrize("length", range(150, 400, 37))
def test_as_many_trials_as_fit_do_fit(length):
    parts = [CUE, DELAY, PROBE | {"share": 0.5, "duration": 8}]
    design = generate(**BASE | {"gap": 3}, run_length=length, parts=parts, sequence="random")
    assert length - 55 < (design.events[0].onset + design.events[0].duration).max() <= length


def test_every_export_carries_both(tmp_path):
    design = generate(**BASE, counts=8, parts=[CUE, DELAY, PROBE], effort=0.02, output_dir=tmp_path)
    events = pd.read_csv(design.events_files[0], sep="\t")
    delays = events[events.trial_type == "A_delay"]
    fsl = np.loadtxt(next(p for p in design.fsl_files if "delay" in p.name))
    assert np.allclose(fsl[:, :2], delays[["onset", "duration"]])
    afni = next(p for p in design.afni_files if "delay" in p.name).read_text().split()
    assert np.allclose([float(cell.split(":")[1]) for cell in afni], delays.duration)
    trials = pd.read_csv(design.psychopy_files[0])
    assert np.allclose(trials.delay_duration[trials.trial_type == "A"], delays.duration)
    assert trials.probe_onset.isna().sum() == 4
    assert "Partial trials (25%) stopped before the probe" in design.methods
    assert generate(design.spec_file).events[0].onset.tolist() == design.events[0].onset.tolist()


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([CUE | {"share": 0.5}], "Every trial has the first part"),
        ([CUE, DELAY | {"duration": 2}], "not both"),
        ([CUE, DELAY | {"duration_range": [9, 3]}], "shortest and then the longest"),
        ([CUE, DELAY | {"share": 0.5}, PROBE], "only 0.5 of the trials get that far"),
        ([CUE, PROBE | {"share": 70}], "share must be at most 1"),
        ([CUE, PROBE | {"share": 0.01}], "0 of the 8 trials of 'A' in a run reach 'probe'"),
    ],
)
def test_refusals(parts, message):
    with pytest.raises(InputError, match=message):
        generate(**BASE, counts=8, parts=parts)
