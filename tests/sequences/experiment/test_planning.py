"""Gaps against their distributions, and requests that can't be met."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from support.experiments import JITTERED

from nipype_optdesign import InputError, generate
from nipype_optdesign.options.sequences import GenerateOptions
from nipype_optdesign.sequences.experiment.gaps import Jitter
from nipype_optdesign.sequences.experiment.planning import plan_experiment

SLOTS = {"gap": None, "counts": None, "duration": 0, "isi": 4, "slots": 60}


def planned(**changes):
    return plan_experiment(GenerateOptions.create(**JITTERED | changes))


def test_gaps_follow_their_distributions():
    uniform = Jitter.of((2, 8), None, "uniform", 0.001, "gaps").values(200) / 1e6
    assert stats.kstest(uniform, stats.uniform(2, 6).cdf).statistic < 1 / 200
    scale = optimize.brentq(lambda s: stats.truncexpon(6 / s, 2, s).mean() - 3.5, 0.1, 50)
    skewed = Jitter.of((2, 8), 3.5, "auto", 0.001, "gaps").values(200) / 1e6
    assert stats.kstest(skewed, stats.truncexpon(6 / scale, 2, scale).cdf).statistic < 1 / 200


@given(
    low=st.integers(0, 30),
    width=st.integers(1, 90),
    share=st.floats(0, 0.49),
    count=st.integers(1, 300),
    spread=st.sampled_from(["auto", "uniform", "exponential", "free"]),
)
def test_gaps_keep_their_limits_grid_and_mean(low, width, share, count, spread):
    mean = (low + share * width) / 10
    gaps = Jitter.of((low / 10, (low + width) / 10), mean, spread, 0.1, "gaps").values(count)
    assert low * 10**5 <= gaps.min() and gaps.max() <= (low + width) * 10**5
    assert not (gaps % 10**5).any()
    assert abs(gaps.sum() / 1e6 - count * mean) <= 0.0501


def test_counts_from_proportions_and_from_the_run_length():
    assert planned(counts=None, trials=10, proportions=(2, 1)).plans[0].counts == (7, 3)
    assert planned(**SLOTS, proportions=(0.5, 0.25)).plans[0].counts == (30, 15)
    assert planned(counts=None, run_length=200).plans[0].counts == (20, 20)
    assert planned(**SLOTS | {"isi": 3, "slots": 255}).plans[0].n_scans == 383
    # 20 s of trials leave 100 s: 19 gaps, and as long a rest after the last trial.
    assert np.mean(planned(run_length=120).plans[0].schedules[0].pools[0]) == pytest.approx(5e6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"conditions": "A", "counts": 5, "gap": (1, 4), "run_length": 300},
            r"5 trials .* 4 gaps of at most 4 s fill only 21 s of a 300 s run",
        ),
        ({"counts": 100, "n_scans": 100}, r"200 trials .* need 598 s, but the run is 200 s"),
        ({"counts": (90, 10), "max_repeats": 1}, r"90 trials of A.* need 89 .* there are 10"),
        (SLOTS | {"counts": 40}, "80 trials don't fit in 60 slots"),
        (SLOTS | {"duration": 5}, "lasts up to 5 s, but slots are 4 s apart"),
        (SLOTS | {"run_length": 100}, "need 240 s, but the run is 100 s"),
        (SLOTS | {"slots": 10, "objective": "estimation"}, "34 parameters .* only 20 scans"),
        (SLOTS | {"isi": 2, "tr": 0.735, "objective": "estimation"}, "lag_spacing=0.735"),
        (SLOTS | {"conditions": list("ABCDE"), "sequence": "m-sequence"}, "not a prime power"),
        (SLOTS | {"sequence": "block", "max_repeats": 2}, "breaks a rule on order"),
        ({"ar": (0.7, 0.6)}, "not stationary"),
        ({"gap_mean": 7}, "from 2 to 6 s, so their mean can't be 7 s"),
        ({"gap_mean": 5, "gap_spread": "exponential"}, "mean below 4 s, not 5 s"),
        ({"gap": (6, 2)}, "the shortest and then the longest"),
        ({"isi": 4}, "not both"),
        ({"breaks": 1, "break_duration": 1}, "below the shortest gap, 2 s"),
        ({"counts": (1, 2, 3)}, "3 values for 2 conditions"),
        ({"counts": 1, "gap": 4, "runs": 3}, "3 distinct runs .* only 2"),
        ({"counts": 1, "gap": 4, "subjects": 3, "draft": True}, "3 subjects .* only 2"),
        ({"forbid": "A:C"}, "Conditions found: 'A', 'B'"),
        ({"contrast": "A - b"}, "did you mean 'B'"),
        ({"conditions": ["A", "A"]}, "listed twice"),
        ({"conditions": ["A", "n/a"]}, "can't be called 'n/a'"),
        ({"task": "../x"}, "no BIDS label"),
        ({"max_repeat": 2}, "did you mean 'max_repeats'"),
        ({"search": "genetic"}, "needs plain slots"),
        ({"counts": 45_000}, "needs 2 to 200,000"),
        ({"counts": 1000, "runs": 100, "subjects": 1000}, "past the limit of 5,000,000"),
        ({"parts": [{"name": "cue", "gap": 1}], "duration": 0}, "has no gap of its own"),
    ],
)
def test_refusals_name_what_conflicts_and_write_nothing(changes, message, tmp_path):
    with pytest.raises(InputError, match=message):
        generate(**JITTERED | changes, output_dir=tmp_path / "design")
    assert not list(tmp_path.iterdir())
