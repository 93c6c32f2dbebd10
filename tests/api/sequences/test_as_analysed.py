"""Pairs, latency, users' own responses, and what the default analysis makes of a design."""

import json
import shutil
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import linalg
from support.dense_criteria import hrf

from nipype_optdesign import InputError, evaluate, generate
from nipype_optdesign.cli.main import main
from nipype_optdesign.model import Events

N_SCANS, TIMES = 150, 2.0 * np.arange(150)
SCANS = {"tr": 2, "n_scans": N_SCANS, "random_designs": 0}
QUADRATIC = np.vander(np.linspace(-1, 1, N_SCANS), 3)
COSINES = np.cos(np.pi * np.outer(np.arange(N_SCANS) + 0.5, np.arange(5)) / N_SCANS)


def impulses(names="ABCD", seed=0):
    rng = np.random.default_rng(seed)
    onset = np.cumsum(rng.uniform(2, 9, 48)).round(1)
    return Events(onset, 0.0, rng.permutation(np.resize(list(names), 48)))


def columns(events, response=hrf):
    lags = TIMES[:, None] - events.onset
    return np.column_stack(
        [response(lags)[:, events.trial_type == name].sum(axis=1) for name in events.conditions]
    )


def later(t):
    return (hrf(t - 1e-4) - hrf(t + 1e-4)) / 2e-4 * (t < 31.99)


def wider(t):
    return later(t) * (t - 5)


def covariance(*parts, drift=QUADRATIC):
    x = np.column_stack([*parts, drift])
    noise = linalg.toeplitz(0.3 ** np.arange(N_SCANS)) / (1 - 0.3**2)
    return np.linalg.inv(x.T @ np.linalg.solve(noise, x))


@pytest.mark.parametrize("chosen", ["ABCD", "ACD"])
def test_pairwise_is_the_inverse_mean_variance_of_all_differences(chosen):
    v, places = covariance(columns(impulses())), ["ABCD".index(name) for name in chosen]
    pairs = {(a, b): v[a, a] + v[b, b] - 2 * v[a, b] for a, b in combinations(places, 2)}
    contrast = list(chosen) if len(chosen) < 4 else ()
    found = evaluate(impulses(), **SCANS, objective="pairwise", contrast=contrast)
    assert found.scores["pairwise"] == pytest.approx(1 / np.mean([*pairs.values()]), rel=1e-5)
    assert found.details["pairwise"]["weakest_pair"] == [
        "ABCD"[k] for k in max(pairs, key=pairs.get)
    ]


def test_pairs_are_of_the_same_part():
    parts = [{"name": "image"}, {"name": "answer", "gap": [1, 4], "shared": True}]
    asked = {"conditions": list("ABC"), "tr": 2, "counts": 6, "gap": (2, 5), "random_designs": 0}
    design = generate(**asked, parts=parts, objective="pairwise", sequence="random")
    scans = {**SCANS, "n_scans": design.n_scans}
    listed = [f"{a}_image - {b}_image" for a, b in combinations("ABC", 2)]
    assert design.value == pytest.approx(
        evaluate(design.events, **scans, contrast=listed).scores["detection"]
    )
    assert design.value == pytest.approx(
        evaluate(design.events, **scans, objective="pairwise").scores["pairwise"]
    )
    with pytest.raises(InputError, match="at least two conditions"):
        generate(**asked, objective="pairwise", contrast="A - B")


@pytest.mark.parametrize("timing", [{"gap": (2, 4)}, {"isi": 3}])
def test_two_hundred_stimuli_are_taken(timing):
    names = [f"image{k}" for k in range(200)]
    design = generate(
        conditions=names,
        tr=2,
        counts=1,
        **timing,
        objective="pairwise",
        effort=0.002,
        random_designs=1,
    )
    assert sorted(design.events[0].trial_type) == sorted(names) and design.value > 0
    assert "19,900 pairs" in design.finding


def test_latency_is_the_inverse_variance_of_the_difference_of_derivatives():
    h, d, w = (columns(impulses(), f) for f in (hrf, later, wider))
    v = covariance(d[:, :2], w[:, :2], h, d[:, 2:].sum(axis=1), w[:, 2:].sum(axis=1))
    found = evaluate(impulses(), **SCANS, objective="latency", contrast="A - B")
    assert found.scores["latency"] == pytest.approx(1 / (v[0, 0] + v[1, 1] - 2 * v[0, 1]), rel=1e-3)


@pytest.mark.parametrize("timing", [{"gap": (1, 7), "counts": 25}, {"isi": 3, "slots": 80}])
def test_a_design_for_timing_times_better_than_one_for_detection(timing):
    asked = {"conditions": ["A", "B"], "tr": 2, "contrast": "A - B", "effort": 0.05, **timing}
    timed, usual = (
        generate(**asked, objective=o, random_designs=9) for o in ("latency", "detection")
    )
    other = evaluate(
        usual.events, **SCANS | {"n_scans": usual.n_scans}, contrast="A - B", objective="latency"
    )
    assert timed.value > 1.3 * other.scores["latency"] and "beats 100%" in timed.finding


def test_as_analysed_is_under_the_filter_with_one_unknown_response():
    h, d, w = (columns(impulses(), f) for f in (hrf, later, wider))
    v = covariance(h, d.sum(axis=1), w.sum(axis=1), drift=COSINES)
    found = evaluate(impulses(), **SCANS)
    analysed = [contrast.analysed_efficiency for contrast in found.contrasts[:4]]
    assert analysed == pytest.approx(1 / np.diag(v)[:4], rel=1e-3)
    assert found.finding.startswith("Scores") and "128 s high-pass" in found.finding
    assert f"efficiency of {min(analysed):.3g}" in found.finding


def three_parts(**delay):
    parts = [
        {"name": "cue", "duration": 1},
        {"name": "delay", **delay},
        {"name": "probe", "duration": 1},
    ]
    asked = {"conditions": ["A", "B"], "tr": 2, "counts": 20, "gap": (2, 8), "sequence": "random"}
    return generate(**asked, parts=parts, contrast="A_delay - B_delay", random_designs=0)


def test_overlap_leads_the_finding_and_its_remedy_gains_what_it_says():
    fixed = three_parts(duration=2)
    overlap = evaluate(
        fixed.events, **SCANS | {"n_scans": fixed.n_scans}, contrast="A_delay - B_delay"
    ).to_dict()["overlap"]
    first, remedy = fixed.finding.split(". ")[0], overlap["remedy"]
    assert first.startswith("'A_delay - B_delay' can hardly be told from")
    assert "duration_range" in first and f"{remedy['gain']:.1f} times" in first
    varied = three_parts(duration_range=remedy["values"])
    old, new = (d.contrasts[0].analysed_efficiency / d.n_scans for d in (fixed, varied))
    assert new / old == pytest.approx(remedy["gain"], rel=0.25)


def test_parts_are_recognised_in_plain_events():
    design = three_parts(duration=2)
    plain = design.events[0].replace(extra={})
    found = evaluate(plain, **SCANS | {"n_scans": design.n_scans}, contrast="A_delay - B_delay")
    assert found.to_dict()["overlap"]["remedy"]["part"] == "A_delay/B_delay"


def test_conditions_that_always_come_together_cannot_be_told_apart():
    onset = impulses().onset
    events = Events(np.r_[onset, onset], 0.0, ["A"] * 48 + ["B"] * 48)
    assert evaluate(events, **SCANS, contrast="A").finding.startswith("'A' can't be told from 'B'")


@pytest.fixture
def table(tmp_path):
    times = np.arange(-2, 32.01, 0.25)
    curves = {"time": times, "late": hrf(times, 9.0), "early": hrf(times, 4.0)}
    pd.DataFrame(curves).to_csv(tmp_path / "own.csv", index=False)
    return tmp_path / "own.csv"


def test_a_tables_first_curve_is_the_usual_one_and_maximin_takes_the_worst(table):
    events = impulses("A")
    found = evaluate(events, **SCANS, hrf_table=table, objective=["detection", "maximin"])
    each = [1 / covariance(columns(events, lambda t, p=p: hrf(t, p)))[0, 0] for p in (9.0, 4.0)]
    assert found.scores["detection"] == pytest.approx(each[0], rel=1e-3)
    assert found.contrasts[0].worst_efficiency == pytest.approx(min(each), rel=1e-3)
    assert 0.7 * min(each) < found.scores["maximin"] < min(each)
    assert found.details["maximin"]["worst_case"]["curve"] == 1 + np.argmin(each)


def test_a_design_keeps_its_table_and_is_made_again_elsewhere(table, tmp_path, capsys):
    spec = 'conditions = ["A", "B"]\ntr = 2\ncounts = 9\ngap = [2, 8]\nhrf_table = "own.csv"\n'
    (tmp_path / "mine.toml").write_text(spec + "effort = 0.02\nrandom_designs = 0")
    design = generate(tmp_path / "mine.toml", output_dir=tmp_path / "first")
    assert "-stim_file" in design.afni_scripts[0].read_text()
    flags = ["--tr", "2", "--n-scans", str(design.n_scans), "--hrf-table", str(table), "--json"]
    assert main(["evaluate", str(design.events_files[0]), *flags]) == 0
    assert json.loads(capsys.readouterr().out)["detection"] == pytest.approx(design.value)
    table.unlink()
    moved = shutil.move(tmp_path / "first", tmp_path / "moved")
    assert generate(moved / "spec.toml").events[0].onset.tolist() == design.events[0].onset.tolist()
    with pytest.raises(InputError, match="not both"):
        generate(moved / "spec.toml", hrf="glover")
