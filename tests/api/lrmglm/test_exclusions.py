"""Leaving subjects out gives what leaving their runs out would."""

import numpy as np
import pandas as pd
import pytest
from support.lrmglm_studies import channel_study

from nipype_optdesign import (
    InputError,
    LowRankGLM,
    compare_conditions,
    simulate_study,
    summarize_run,
)


def test_a_comparison_leaves_out_the_named_and_the_moving(tmp_path):
    study = simulate_study(tmp_path / "bids", subjects=8, shape=(4, 4, 3), n_scans=100, noise_sd=30)
    names = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]
    motion = pd.DataFrame(np.random.default_rng(0).normal(0, 1e-3, (100, 6)), columns=names)
    tables = [motion.assign(framewise_displacement=fd) for fd in [0.1] * 7 + [0.9]]
    runs = study.bold_files, study.events_files
    summaries = [summarize_run(b, e, None, t) for b, e, t in zip(*runs, tables, strict=True)]
    expected = compare_conditions(summary_files=summaries[1:7], compare=("A", "B"))
    options = {"compare": ("A", "B"), "exclude_label": "sub-01", "max_mean_fd": 0.5}
    for result in (
        compare_conditions(*runs, confounds_files=tables, **options),
        compare_conditions(summary_files=summaries, **options),
    ):
        np.testing.assert_array_equal(result.comparison.evidence, expected.comparison.evidence)
        methods = " ".join(result.page().paragraphs)
        assert "by the analyst: sub-01." in methods and "above 0.5 mm: sub-08 (0.9 mm)" in methods


def test_the_estimator_leaves_them_out_too():
    runs, events = channel_study(subjects=8)
    labels = list("abcdefgh")
    model = LowRankGLM(("A", "B"), exclude_label=["a"]).fit(runs, events, tr=2, subjects=labels)
    expected = LowRankGLM(("A", "B")).fit(runs[1:], events[1:], tr=2, subjects=labels[1:])
    np.testing.assert_array_equal(model.difference_, expected.difference_)
    assert model.comparison_.units == tuple(labels[1:])
    with pytest.raises(InputError, match="needs every run's motion"):
        LowRankGLM(("A", "B"), max_mean_fd=0.5).fit(runs, events, tr=2)
