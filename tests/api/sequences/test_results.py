"""The results of `generate` and `evaluate`: figures against plain formulas, and their forms."""

import numpy as np
import pandas as pd
import pytest
from nilearn.glm.first_level import make_first_level_design_matrix
from support.experiments import JITTERED, QUICK, skip_figures

from nipype_optdesign import InputError, evaluate, generate
from nipype_optdesign.model import Events, double_gamma, regressors
from nipype_optdesign.reports.sequences.figures import gaps

TIMES = np.arange(200) * 2.0
WHITE = {"tr": 2, "n_scans": 200, "ar": 0, "random_designs": 0, "objective": "detection"}


def blocks(seconds):
    return Events(np.arange(0, 400, 2 * seconds), seconds, "task")


def test_filtered_efficiency_is_that_with_nilearns_cosines_and_a_loss_is_noted():
    cosines = make_first_level_design_matrix(TIMES, high_pass=1 / 128).to_numpy()
    for seconds, is_lost in ((16, False), (70, True)):
        x = np.column_stack([regressors(blocks(seconds), TIMES)[:, 0], cosines])
        result = evaluate(blocks(seconds), **WHITE)
        assert result.contrasts[0].filtered_efficiency == pytest.approx(
            1 / np.linalg.inv(x.T @ x)[0, 0]
        )
        assert any("cosine:128" in note for note in result.notes) == is_lost
    assert not evaluate(blocks(70), drift="cosine:128", **WHITE).notes


def test_late_hrf_leaves_the_squared_share_of_the_effect_that_a_fit_finds():
    rng = np.random.default_rng(0)
    events = Events(np.cumsum(rng.uniform(3, 9, 60)), 1, rng.choice(["A", "B"], 60))
    late = {"peak_range": (8, 8), "onset_range": (1, 1), "drift": "none", "contrast": "A - B"}
    (contrast,) = evaluate(events, **WHITE | late).contrasts
    signal = regressors(events, TIMES, double_gamma(8, onset=1))[:, :, 0] @ [0.5, -0.5]
    fit = np.linalg.lstsq(np.c_[regressors(events, TIMES)[:, :, 0], np.ones(200)], signal)[0]
    assert contrast.mismatched_efficiency == pytest.approx(
        contrast.efficiency * (fit[0] - fit[1]) ** 2
    )
    assert contrast.mismatched_efficiency < 0.7 * contrast.efficiency


def test_a_modulators_efficiency_is_per_standard_deviation_in_any_units():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"onset": np.arange(50) * 7.5, "duration": 1, "trial_type": "A"})
    values = rng.normal(size=50)
    heights = (values - values.mean()) / values.std()
    columns = [regressors(Events(frame.onset, 1, "A", h), TIMES)[:, 0, 0] for h in (heights, 1)]
    x = np.column_stack([*columns, np.ones(200)])
    for unit in (1e-4, 1e4):
        result = evaluate(frame.assign(rt=unit * values), modulators="rt", drift="none", **WHITE)
        assert [c.name for c in result.contrasts] == ["A", "A_x_rt"]
        assert result.contrasts[1].efficiency == pytest.approx(1 / np.linalg.inv(x.T @ x)[0, 0])


def test_rest_is_never_negative():
    values, label = gaps([Events([0, 2, 4, 9], 3, "A")])
    assert values.tolist() == [2, 2, 5] and "overlap" in label
    mixed = Events([0, 0, 4, 9, 40, 40, 43, 50], [20, 1, 1, 1] * 2, ["task", "A", "A", "A"] * 2)
    assert gaps([mixed])[0].tolist() == [3, 4, 2, 6]


def test_results_show_plot_and_save_themselves(tmp_path, monkeypatch):
    skip_figures(monkeypatch)
    monkeypatch.chdir(tmp_path)
    design = generate(**JITTERED | QUICK, objective="maximin", sequence="random")
    result = evaluate(design.events[0].to_frame(), tr=2, n_scans=design.n_scans)
    assert not list(tmp_path.iterdir()) and "(s)" not in design.methods
    for name, one in (("design", design), ("evaluation", result)):
        assert len(repr(one)) < 500 and "A - B" in one._repr_html_()
        assert len(one.plot().axes) == 2
        saved = one.save(name)
        assert one.report is None and saved.report.is_file() and saved.summary_file.is_file()
        with pytest.raises(InputError, match="overwrite=True"):
            one.save(name)
    assert (
        "Annals of Applied Statistics" in design.save("design", overwrite=True).report.read_text()
    )


@pytest.mark.parametrize(
    "idle",
    [
        {"detection_weight": 0.8},
        {"ratio_range": (-1, 1)},
        {"peak_range": (5, 7)},
        {"break_duration": 30},
        {"counterbalance_weight": 0.2},
    ],
    ids=lambda idle: next(iter(idle)),
)
def test_an_option_that_changes_no_design_is_named(idle):
    plain, other = (generate(**JITTERED | QUICK | more) for more in ({}, idle))
    assert other.events[0].to_frame().equals(plain.events[0].to_frame())
    (said,) = set(other.notes) - set(plain.notes)
    assert said.startswith(f"{next(iter(idle))} has no effect")
    assert not any("no effect" in text for text in plain.notes)


def test_an_option_of_another_objective_is_named_by_evaluate():
    def said(**options):
        return [text for text in evaluate(blocks(16), **WHITE | options).notes if "effect" in text]

    assert "lag_spacing has no effect" in said(lag_spacing=4)[0]
    assert said(lag_spacing=4, objective="estimation") == []
