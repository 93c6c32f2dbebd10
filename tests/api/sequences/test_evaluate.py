"""`evaluate` against published values, nilearn, simulation and public events files."""

import itertools

import numpy as np
import pandas as pd
import pytest
from nilearn.glm import ARModel, OLSModel, compute_contrast
from nilearn.glm.first_level import make_first_level_design_matrix, run_glm, spm_hrf
from scipy import signal
from support.experiments import JITTERED, QUICK

from nipype_optdesign import InputError, evaluate, generate
from nipype_optdesign.model import Events, double_gamma, regressors
from nipype_optdesign.sequences.classical.circulant import circulant_efficiency

M_SEQUENCES = {
    1: "0110110011110001101011100100001111011101111010000010000001011011111001101110001011101"
    "0011001010101001001000101000010011010001111101011010010100111111000000011011010100010"
    "0101111001011000100011001100011100001100000111011000010101100100111001110101011111111",
    2: "0000100012001110100212022112020112110120211122001010121211212012111120001100102012211"
    "1020022102022212002110220220120111110000200021002220200121011221010221220210122211002"
    "020212122121021222210002200201021122201001120101112100122011011021022222",
}
SCANS = {"tr": 2, "n_scans": 110, "random_designs": 20}


def on_slots(text, isi):
    codes = np.array(list(text))
    return Events(isi * np.flatnonzero(codes != "0"), 0, codes[codes != "0"])


def random_events(seed=0, names="AB"):
    rng = np.random.default_rng(seed)
    return Events(
        np.cumsum(rng.uniform(3, 9, 30)).round(1), 1, rng.permutation(np.resize([*names], 30))
    )


@pytest.mark.parametrize(
    ("isi", "tr", "published"),
    [
        (2, 2, (58.6349, 35.4570)),
        (3, 3, (58.9738, 36.4108)),
        (4, 4, (59.2056, 36.7738)),
        (5, 5, (59.6180, 37.2080)),
        (2, 0.1, (61.0835, 36.5342)),
        (5, 0.1, (66.8517, 40.2614)),
        (2, 0.3, (17.7382, 8.0774)),
    ],
)
def test_estimation_of_alghamdis_m_sequences(isi, tr, published):
    for text, value in zip(M_SEQUENCES.values(), published, strict=True):
        scans = {"tr": tr, "isi": isi, "n_scans": int(np.ceil(len(text) * isi / tr - 1e-9))}
        options = {"random_designs": 0, "peak_range": (6, 6), "onset_range": (0, 0)}
        result = evaluate(on_slots(text, isi), objective="estimation", **scans, **options)
        assert result.scores["estimation"] == pytest.approx(value, abs=6e-5)


def test_circulant_efficiency_of_events_is_that_of_their_slots():
    text, scans = M_SEQUENCES[2], {"tr": 2, "n_scans": 484, "random_designs": 0}
    result = evaluate(on_slots(text, 4), objective="circulant", isi=4, ar=(0.3, 0.1), **scans)
    assert result.scores["circulant"] == circulant_efficiency(list(map(int, text)), 9, (0.3, 0.1))
    with pytest.raises(InputError, match="spacing as isi"):
        evaluate(on_slots(text, 4), objective="circulant", **scans)


def nilearn_matrix(runs, n_scans, tr):
    """The runs side by side: shared regressors with a peak of 1, and drift for each."""
    hrf, blocks = spm_hrf(1.0, 1000), []
    for k, run in enumerate(runs):
        table = pd.DataFrame({c: getattr(run, c) for c in ("onset", "duration", "trial_type")})
        matrix = make_first_level_design_matrix(
            np.arange(n_scans) * tr, table, "spm", "polynomial", drift_order=2, oversampling=200
        )
        matrix[["A", "B"]] *= hrf.sum() / 1000 / hrf.max()
        blocks.append(matrix.rename(columns=lambda c, k=k: c if c in "AB" else f"{c}{k}"))
    return pd.concat(blocks).fillna(0).to_numpy()


def test_monte_carlo_glm_in_nilearn_confirms_variance_and_power():
    request = JITTERED | QUICK | {"counts": 30, "contrast": "A - B", "noise": 2.0}
    design = generate(**request)
    (contrast,), n_voxels = design.contrasts, 20_000
    matrix = nilearn_matrix(design.events, design.n_scans, 2)
    weights = np.r_[1, -1, np.zeros(3)]
    innovation = 2.0 * np.sqrt(1 - 0.3**2)
    white = np.random.default_rng(0).normal(0, innovation, (design.n_scans + 50, n_voxels))
    data = signal.lfilter([1], [1, -0.3], white, axis=0)[50:]
    data += matrix[:, :1] * contrast.detectable_effect
    fit = compute_contrast(np.zeros(n_voxels), {0: ARModel(matrix, 0.3).fit(data)}, weights)
    assert fit.effect_size().var() == pytest.approx(innovation**2 / contrast.efficiency, rel=0.03)
    assert np.mean(fit.p_value() < 0.001 / 2) == pytest.approx(0.8, abs=0.02)
    # nilearn's own estimate of the noise changes little.
    fit = compute_contrast(*run_glm(data[:, :4000], matrix, "ar1"), weights)
    assert fit.effect_size().var() == pytest.approx(innovation**2 / contrast.efficiency, rel=0.07)


def test_runs_are_scored_as_one_joint_model():
    runs = [random_events(0), random_events(1)]
    result = evaluate(runs, **SCANS, ar=0)
    matrix = nilearn_matrix(runs, 110, 2)
    covariance = OLSModel(matrix).normalized_cov_beta[:2, :2]
    assert result.scores["detection"] == pytest.approx(2 / np.trace(covariance), rel=0.01)
    assert result.contrasts[2].efficiency == pytest.approx(
        1 / ([1, -1] @ covariance @ [1, -1]), 0.01
    )
    drift = matrix[:, 2:]
    series = matrix[:, :2] - drift @ np.linalg.lstsq(drift, matrix[:, :2], rcond=None)[0]
    inflation = 1 / (1 - np.corrcoef(series.T)[0, 1] ** 2)
    assert result.contrasts[0].variance_inflation == pytest.approx(inflation, rel=0.01)


def test_worst_hrf_is_the_least_efficiency_over_shapes():
    events, values = random_events(), []
    for peak, onset in itertools.product((4, 5.5, 7), (0, 1, 2)):
        series = regressors(events, np.arange(110) * 2, double_gamma(peak, onset=onset))[:, :, 0]
        values.append(1 / np.linalg.inv(110 * np.cov(series.T, bias=True))[0, 0])
    result = evaluate(events, **SCANS, ar=0, drift="none", peak_range=(4, 7))
    assert result.contrasts[0].worst_efficiency == pytest.approx(min(values), rel=0.005)


def test_rank_is_high_for_an_optimum_low_for_alternation_and_even_for_chance():
    def rank(events, **options):
        scans = SCANS | {"objective": "detection", "contrast": "A - B"} | options
        return evaluate(events, **scans).contrasts[0].percentile

    best = generate(**JITTERED, **QUICK, contrast="A - B", max_repeats=2)
    assert best.contrasts[0].percentile is None and rank(best.events, max_repeats=2) == 100
    assert rank(Events(np.arange(60) * 3.0, 1, ["A", "B"] * 30)) == 0
    assert 30 < np.mean([rank(random_events(seed), random_designs=6) for seed in range(20)]) < 70


def test_run_that_lacks_a_condition_is_left_out_of_its_contrasts():
    both = evaluate([random_events(0), random_events(1, "A")], **SCANS)
    first = evaluate(random_events(0), **SCANS)
    assert both.contrasts[2].efficiency == pytest.approx(first.contrasts[2].efficiency)
    assert both.contrasts[0].efficiency > first.contrasts[0].efficiency
    assert any("Run 2 lacks a condition of 'A - B'" in text for text in both.notes)


def test_conditions_that_always_come_together_score_0_with_a_reason():
    result = evaluate(Events(np.repeat(np.arange(9) * 20, 2), 0, ["A", "B"] * 9), **SCANS)
    assert result.scores["detection"] == 0 and result.contrasts[0].detectable_effect is None
    assert "can't be told apart" in result.details["detection"]["reason"]


def test_spreadsheet_and_fsl_forms_score_as_the_clean_file(tmp_path):
    events = random_events()
    rows = list(zip(events.onset, events.trial_type, strict=True))
    lines = [f"{onset};1;{name}".replace(".", ",") for onset, name in reversed(rows)]
    text = "\r\n".join(["My study", "Onset; duration ;kind", *lines, "4;1;n/a", ""])
    (tmp_path / "events.csv").write_text(text, encoding="utf-16")
    for name in "AB":
        (tmp_path / f"{name}.txt").write_text("".join(f"{t} 1 1\n" for t, n in rows if n == name))
    clean = evaluate(events, **SCANS).scores
    assert evaluate(tmp_path / "events.csv", **SCANS, condition_column="kind").scores == clean
    assert evaluate(sorted(tmp_path.glob("*.txt")), **SCANS).scores == clean
    doubled = evaluate(events.replace(modulation=2.0), **SCANS).scores
    assert doubled["detection"] == pytest.approx(4 * clean["detection"])


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"onset": np.arange(30) * 6000}, {}, "milliseconds"),
        ({}, {"n_scans": 40}, "start after the run ends at 80 s"),
        ({}, {"n_scans": (110, 110)}, "2 values for 1 run"),
        ({}, {"isi": 4}, "not a whole number of 4 s slots"),
        ({}, {"isi": 0.001}, "limit of 100,000 slots"),
        ({"trial_type": "A"}, {"contrast": "A - B"}, "Conditions found: 'A'"),
        ({}, {"objective": "estimation", "lag_spacing": 0.5}, "130 parameters .* only 110 scans"),
    ],
)
def test_refusals(changes, options, message):
    with pytest.raises(InputError, match=message):
        evaluate(random_events().replace(**changes), **SCANS | options)


def test_every_public_events_file_is_scored_or_refused_for_a_true_reason(shared_data):
    paths = sorted((shared_data / "events").rglob("*_events.tsv"))
    assert len(paths) > 15
    for path in paths:
        table = pd.read_csv(path, sep="\t")
        if table.empty or table.onset.isna().any():
            with pytest.raises(InputError, match="no events" if table.empty else "onset is n/a"):
                evaluate(path, **SCANS)
            continue
        result = evaluate(path, tr=2, n_scans=int(table.onset.max() / 2) + 20, random_designs=2)
        named = table.trial_type.notna().sum() if "trial_type" in table else len(table)
        assert sum(result.counts.values()) == named and result.scores["detection"] > 0


def test_a_dataframe_scores_as_its_file(tmp_path):
    table = pd.DataFrame({"onset": np.arange(20) * 9.5, "duration": 1, "trial_type": [*"AB"] * 10})
    table.to_csv(tmp_path / "events.tsv", sep="\t", index=False)
    assert evaluate(table, **SCANS).scores == evaluate(tmp_path / "events.tsv", **SCANS).scores
    with pytest.raises(InputError, match="no column 'duration'"):
        evaluate({"onset": [1]}, **SCANS)
