"""Locations that some subjects lack, and parts that have shapes of their own."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support.lrmglm_studies import DIFFERING, as_run, channel_run

from nipype_optdesign import compare_conditions, load_comparison
from nipype_optdesign.io.results.summaries import StoredSummary
from nipype_optdesign.io.spaces import Channels
from nipype_optdesign.lrmglm.fit.summary import summarize
from nipype_optdesign.options.lrmglm import SummaryOptions

COUNT = 16
OPTIONS = SummaryOptions(knot_spacing=2)
PATIENT = np.arange(COUNT) % 2
TABLE = pd.DataFrame({"participant_id": range(COUNT), "group": np.where(PATIENT, "ill", "control")})
BOTH = np.tile(DIFFERING, 2)


@pytest.fixture(scope="module")
def summaries():
    """HbR is a third of HbO, negative and 4 s later. Four subjects lack the first channel."""
    montage = tuple(f"S{index}_D1" for index in range(24))
    optodes = np.random.default_rng(0).normal(0, 40, (24, 2, 3))
    stored = []
    for subject in range(COUNT):
        settings = {"height": 2 + PATIENT[subject], "noise": 0.3}
        hbo, events = channel_run(np.random.default_rng(subject), **settings)
        hbr, _ = channel_run(np.random.default_rng(subject), start=-4.0, **settings)
        hbr = hbr + np.random.default_rng([subject, 1]).normal(0, 0.2, hbr.shape)
        inside = np.tile(np.arange(24) >= (subject < 4), 2)
        run = as_run(np.hstack([hbo, -hbr / 3])[:, inside], events, inside.sum(), name=str(subject))
        run = replace(run, space=Channels(inside, montage, optodes), percent=False)
        summary = summarize(run, OPTIONS)
        stored.append(StoredSummary(summary, str(subject), OPTIONS.to_dict(), [], []))
    return stored


def compared(summaries, **options):
    labels = [run.subject for run in summaries]
    return compare_conditions(
        summary_files=summaries, subjects=labels, compare=("B", "A"), alpha=0.01, **options
    )


def test_each_chromophore_has_its_own_shape_and_a_bad_channel_costs_one_subject(summaries):
    result = compared(summaries, rank=1)
    table = result.locations
    np.testing.assert_array_equal(table.selected, BOTH)
    assert table.n_subjects.tolist() == 2 * ([12] + [16] * 23)
    expected = np.repeat([1.5, -0.5], 24) * BOTH
    np.testing.assert_allclose(table.amplitude_difference, expected, atol=0.075)
    curves = pd.DataFrame(result.hrf_table()).query("condition == 'B' and channel == 'S0_D1'")
    peaks = curves.loc[curves.response.abs().groupby(curves.chromophore).idxmax()]
    assert peaks.time.tolist() == [5, 9]
    own = result.subjects.query("location == 'S0_D1 hbo'")
    assert sorted(own.participant_id[own.effect.isna()]) == [f"sub-{k}" for k in range(4)]


def test_a_group_model_is_saved_and_opens_whole(summaries, tmp_path):
    result = compared(summaries, group_test="group", participants=TABLE, output_dir=tmp_path)
    table = pd.read_table(tmp_path / "channels.tsv")
    np.testing.assert_array_equal(table.selected, BOTH)
    np.testing.assert_allclose(table.amplitude_difference[:6], 1, rtol=0.25)
    loaded = load_comparison(tmp_path)
    assert loaded.finding == result.finding and loaded.comparison.group == result.comparison.group
    for name in ("locations", "subjects", "clusters"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(result, name))
    assert "circular" in (tmp_path / "subjects.json").read_text()
