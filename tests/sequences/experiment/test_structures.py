"""Blocks, runs of unequal length, rare trials and modulators."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from support.experiments import QUICK, skip_figures
from support.structures import assert_structure, is_spaced, structured_request

from nipype_optdesign import InputError, evaluate, generate
from nipype_optdesign.options.sequences import GenerateOptions
from nipype_optdesign.sequences.experiment.planning import plan_experiment

BASE = {"conditions": ["A", "B"], "tr": 2, "duration": 1, "gap": (2, 6)}
MIXED = BASE | {"blocks": ["easy", "hard"], "block_count": 2, "counts": 8}
RARE = BASE | {"counts": (40, 8), "rare": "B"}
GAIN = BASE | {"counts": 12, "modulators": "A:gain=1,2,3,4"}


@pytest.mark.parametrize("search", [{}, {"draft": True, "effort": 0.005}, {"sequence": "random"}])
def test_random_requests_keep_their_rules_and_evaluate_agrees(search):
    rng, seen, made = np.random.default_rng(len(search)), set(), 0
    for _ in range(20):
        request = structured_request(rng)
        try:
            design = generate(**request | QUICK | search)
        except InputError:
            continue
        assert_structure(request, design)
        scoring = {"n_scans": design.n_scans, "modulators": design.modulators, "random_designs": 1}
        again = evaluate(design.events, tr=design.tr, objective="detection", **scoring)
        assert again.scores["detection"] == pytest.approx(design.value, rel=1e-9)
        seen, made = seen | set(request), made + 1
    assert made >= 12 and {"blocks", "rare", "modulators", "slots", "parts"} <= seen


@pytest.mark.parametrize(
    "request_",
    [MIXED, BASE | {"n_scans": (50, 80)}, RARE | {"rare_trials_apart": (2, 8)}, GAIN],
    ids=["blocks", "unequal", "rare", "modulator"],
)
def test_search_beats_random_designs_and_its_spec_gives_it_again(request_, tmp_path, monkeypatch):
    skip_figures(monkeypatch)
    design = generate(**request_ | QUICK | {"effort": 0.1}, output_dir=tmp_path / "a")
    assert design.value > max(generate(**request_ | QUICK, sequence="random", subjects=50).values)
    again = generate(design.spec_file, output_dir=tmp_path / "b")
    for one, other in zip(design.events_files, again.events_files, strict=True):
        assert one.read_text() == other.read_text()
    for files in (design.events_files, design.fsl_files, design.afni_files):
        columns = design.modulators if files is design.events_files else []
        read = evaluate(files, tr=2, n_scans=design.n_scans, modulators=columns, random_designs=0)
        assert read.scores["detection"] == pytest.approx(design.value, rel=1e-4)


def test_sustained_and_transient_effects_can_each_be_the_aim():
    aims = ["easy - hard", "A - B"]
    designs = [generate(**MIXED | QUICK | {"effort": 0.1}, contrast=aim) for aim in aims]
    scored = [evaluate(d.events, tr=2, n_scans=d.n_scans, contrast=aims).contrasts for d in designs]
    assert scored[0][0].efficiency > scored[1][0].efficiency
    assert scored[1][1].efficiency > scored[0][1].efficiency


def test_each_run_gets_the_counts_and_values_that_are_its_own():
    assert [len(e) for e in generate(**BASE | QUICK, n_scans=(100, 150)).events] == [40, 60]
    ratings = {"name": "rating", "values": np.arange(10), "conditions": "A"}
    design = generate(**BASE | QUICK, counts=(4, 5, 6, 7), runs=2, modulators=ratings)
    assert [sorted(e.to_frame().rating.dropna()) for e in design.events] == [
        [0, 1, 2, 3],
        [4, 5, 6, 7, 8, 9],
    ]
    first, second = design.subject_info[0]["pmod"]
    assert sorted(first["param"][0]) == [0, 1, 2, 3] and second is None


def test_spacing_is_refused_exactly_when_no_order_has_it():
    rng, refused = np.random.default_rng(0), 0
    for _ in range(60):
        n, k, fewest = int(rng.integers(8, 13)), int(rng.integers(2, 5)), int(rng.integers(4))
        request = {"conditions": ["A", "B"], "tr": 1, "isi": 2, "counts": (n - k, k), "rare": ["B"]}
        request["rare_trials_apart"] = (fewest, fewest + int(rng.integers(3)))
        request["rare_seconds_apart"] = sorted(rng.integers(1, 14, 2).tolist())[
            : rng.integers(1, 3)
        ]
        request["rare_not_first"] = int(rng.integers(3))
        places = itertools.combinations(range(n), k)
        orders = (["B" if i in own else "A" for i in range(n)] for own in places)
        possible = any(is_spaced(request, order, 2.0 * np.arange(n)) for order in orders)
        try:
            plan_experiment(GenerateOptions.create(**request))
        except InputError:
            refused += 1
            assert not possible, request
        else:
            assert possible, request
    assert 10 < refused < 55


@pytest.mark.parametrize(
    "rules",
    [
        {"counts": (160, 40), "rare_trials_apart": (4, 4), "rare_not_first": 4},
        {"counts": (160, 40), "rare_trials_apart": (3, 5), "max_repeats": 4},
        {"counts": (160, 40), "rare_seconds_apart": (24, 26)},
    ],
)
def test_tight_spacing_is_met(rules):
    (events,) = generate(**RARE | QUICK | rules).events
    assert is_spaced(RARE | rules, events.trial_type, events.onset)


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (RARE | {"rare_trials_apart": 6}, "8 rare.*at least 6.*need 42 other trials.*are 40"),
        (RARE | {"rare_trials_apart": (1, 4)}, "room for 36 other trials, but there are 40"),
        (RARE | {"rare_not_first": 41}, "first 41, need 41"),
        (RARE | {"rare_seconds_apart": 40}, "at least 40 s apart, need 280 s.*span 235 s"),
        (RARE | {"rare_seconds_apart": (5, 20)}, "cover 180 s, but the trials span 235 s"),
        (RARE | {"rare_seconds_apart": 30, "rare_trials_apart": (0, 2), "counts": (6, 2)}, "21 s"),
        (RARE | {"rare_trials_apart": 5, "max_repeats": 4}, "at most 4 in a row"),
        (RARE | {"rare_trials_apart": 5, "max_repeats": 4, "counts": (20, 4)}, "5 trials of 'A'"),
        (RARE | {"rare_seconds_apart": (29.91, 29.99)}, "grid of 0.1 s"),
        (RARE | {"counts": 4, "rare": ["A", "B"], "rare_seconds_apart": 4}, "No order of 8 rare"),
        (RARE | {"rare": "C", "rare_not_first": 1}, "No condition 'C'"),
        (RARE, "needs rare_trials_apart"),
        (BASE | {"counts": 5, "rare_not_first": 2}, "Name the conditions"),
        (MIXED | {"counts": 10}, "10 trials of 'A'.*4 blocks.*8 or 12"),
        (MIXED | {"n_scans": 60}, r"4 block.*\(80 s\), 20 s between.*need 140 s.*run is 120 s"),
        (MIXED | {"block_duration": 8}, "Block 'easy'.*need 10 s, but the block is 8 s"),
        (MIXED | {"blocks": ["easy=A"]}, "holds 'B'"),
        (MIXED | {"blocks": ["A"]}, "both be called 'A'"),
        (MIXED | {"objective": "estimation"}, "no model of a sustained response"),
        (MIXED | {"block_count": None}, "Give block_count"),
        (BASE | {"counts": 5, "block_rest": 3}, "Name the kinds of block"),
        (BASE | {"n_scans": (100, 150), "runs": 3}, "2 values for 3 run"),
        (BASE | {"n_scans": (100, 20), "counts": 20}, "Run 2: 40 trials.*run is 40 s"),
        (GAIN | {"counts": 3}, "4 values of 'gain' for 3 trials"),
        (GAIN | {"modulators": "gain=1,1"}, "two different values"),
        (GAIN | {"modulators": "gain"}, "NAME=1,2,3"),
        (GAIN | {"modulators": "onset=1,2"}, "already have a column"),
        (GAIN | {"objective": "mix"}, "have no modulators"),
    ],
)
def test_refusals_name_the_numbers_that_conflict(request_, message):
    with pytest.raises(InputError, match=message):
        generate(**request_ | QUICK)


def test_subjects_get_distinct_designs_that_keep_the_rules():
    rng, made = np.random.default_rng(5), 0
    while made < 4:
        request = structured_request(rng)
        try:
            design = generate(**request | QUICK, subjects=2)
        except InputError:
            continue
        assert_structure(request, replace(design, events=design.events[2:]))
        assert not design.events[0].to_frame().equals(design.events[2].to_frame())
        assert np.size(design.n_scans) in (1, 4)
        made += 1
