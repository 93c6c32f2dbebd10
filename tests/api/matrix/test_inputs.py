"""Users' own candidates, untidy events, and requests that cannot be met."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.matrix_designs import estimator, event_related, response, write_events
from support.pendse import dense_objective, infusion

from nipype_optdesign import InputError, optimal_matrix
from nipype_optdesign.cli.main import main
from nipype_optdesign.matrix import Candidates

EVENTS = event_related(100)
TIMES = 2.0 * np.arange(100)
RUN = {"tr": 2, "n_scans": 100}
PROBLEM = Path(__file__).parent / "stored" / "problem_v1.json"


def gains(result, name, signals):
    return estimator(result.design, result.contrasts[name]) @ np.column_stack(signals)


def test_own_hrfs_with_weights_and_phi(tmp_path):
    lags, impulse = (
        np.arange(0, 32, 0.5),
        pd.DataFrame({"onset": [0], "duration": 0, "trial_type": "A"}),
    )
    shapes = {f"d{d}": 7 * response(impulse, "A", lags, d) for d in (0, 2, 4)}
    path = write_events(tmp_path / "hrfs.tsv", pd.DataFrame({"Time": lags, **shapes}))
    late = [response(EVENTS, "A", TIMES, d) for d in (0, 2, 4)]
    strict = optimal_matrix(EVENTS, **RUN, hrf_table=path, candidate_phi=[1e-4] * 3)
    np.testing.assert_allclose(gains(strict, "A", late), 1, atol=0.01)
    assert "scaled to a peak of 1" in strict.notes[0]
    first = optimal_matrix(
        EVENTS, **RUN, hrf_table=path, candidate_weights=[1000, 1, 1], bias_weight=10
    )
    errors = np.abs(gains(first, "A", late) - 1)
    assert errors[0] < 0.01 and errors[2] > 0.3


def test_own_regressors_in_any_column_order(tmp_path):
    columns = {
        f"{c}:{d}": response(EVENTS, c, TIMES, d)
        for c, ds in (("A", (0, 3)), ("B", (3, 0)))
        for d in ds
    }
    path = write_events(tmp_path / "regressors.tsv", pd.DataFrame(columns))
    result = optimal_matrix(regressor_table=path, tr=2, contrast="A - B", bias_weight=1e5)
    np.testing.assert_allclose(
        gains(result, "A - B", list(columns.values())), [1, 1, -1, -1], atol=0.01
    )


def test_validation_a_from_the_command_line(tmp_path):
    items = [
        {"design": infusion(s).tolist(), "signal_to_noise": [1, 0.5], "contrast": [1, 0]}
        for s in range(1, 51)
    ]
    write_events(tmp_path / "fixed.tsv", pd.DataFrame(infusion(), columns=["ramp", "drift"]))
    (tmp_path / "a.json").write_text(
        json.dumps({"candidates": items, "fixed_columns": "fixed.tsv"})
    )
    command = ["matrix", "--problem", str(tmp_path / "a.json"), "--columns", "4"]
    assert main([*command, "-o", str(tmp_path / "out")]) == 0
    summary = json.loads((tmp_path / "out" / "design.json").read_text())
    assert summary["bound"] <= summary["objective"] <= 2.66463
    assert [text[:12] for text in summary["notes"]] == ["FILM removes"]
    free = optimal_matrix(problem=tmp_path / "a.json", columns=4, free_contrast=True)
    assert free.objective == pytest.approx(0.0835, abs=2e-4)
    assert "no exact null distribution" in free.notes[0]


def test_the_stored_problem_keeps_its_general_constraints():
    result, stated = optimal_matrix(problem=PROBLEM, columns=3), json.loads(PROBLEM.read_text())
    design, contrast = result.design.to_numpy(), result.contrasts["step"]
    np.testing.assert_allclose(design @ np.ravel(stated["A"]), stated["B"], atol=1e-9)
    np.testing.assert_allclose(stated["C"] @ contrast, stated["d"], atol=1e-9)
    designs = [item["design"] for item in stated["candidates"]]
    candidates = Candidates.from_models(
        designs, [[2, 1]] * 2, [[1, 0]] * 2, weights=[2, 1], phi=[0.1, 0.2]
    )
    assert result.objective == pytest.approx(dense_objective(design, contrast[:, None], candidates))
    assert result.objective == pytest.approx(result.bound, rel=1e-3)


_JSON = st.recursive(
    st.sampled_from([None, True, 0, 1, -1, 0.5, 2, 1e200, 1e-200, 10**400, "", "x", "1"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("design"), inner),
    max_leaves=5,
)
_FIELDS = ["format_version", "contrast_names", "candidates", "A", "B", "C", "d", "fixed_columns"]
_OWN_FIELDS = ["design", "signal_to_noise", "contrast", "weight", "phi"]


@settings(max_examples=200)
@given(st.sampled_from(_FIELDS + _OWN_FIELDS), _JSON)
def test_any_problem_is_solved_or_refused(tmp_path_factory, key, value):
    content = json.loads(PROBLEM.read_text())
    (content if key in _FIELDS else content["candidates"][0])[key] = value
    path = tmp_path_factory.getbasetemp() / "fuzzed.json"
    path.write_text(json.dumps(content))
    try:
        result = optimal_matrix(problem=path, max_iterations=5)
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert np.isfinite(result.design.to_numpy()).all() and np.isfinite(result.objective)


def test_an_untidy_file_gives_the_clean_files_design(tmp_path):
    shuffled = EVENTS.sample(frac=1, random_state=0).rename(columns={"onset": " Onset"})
    text = "Session 1\n" + shuffled.to_csv(sep=";", decimal=",", index=False) + "3;0;n/a\n\n"
    (tmp_path / "events.csv").write_text(text, encoding="utf-16", newline="\r\n")
    result = optimal_matrix(tmp_path / "events.csv", **RUN)
    pd.testing.assert_frame_equal(result.design, optimal_matrix(EVENTS, **RUN).design)
    assert "1 row(s) whose trial_type is n/a" in result.notes[0]


def test_odd_names_stay_distinct_in_every_file(tmp_path):
    names = [
        "1",
        "01",
        "go left",
        "a-b",
        "go/nogo",
        "NA",
        "é",
        "../x",
        "constant",
        "contrast",
        "1_shape1",
    ]
    events = event_related(300, conditions=names)
    result = optimal_matrix(
        events,
        tr=2,
        n_scans=300,
        contrast=["1 - 01", "constant - contrast"],
        columns=2,
        output_dir=tmp_path,
        report=False,
    )
    design = pd.read_csv(tmp_path / "design.tsv", sep="\t")
    contrasts = pd.read_csv(tmp_path / "contrasts.tsv", sep="\t", index_col="contrast")
    assert list(design) == list(contrasts) == list(result.design)
    assert contrasts.loc["1 - 01", ["1", "01", "1_shape1"]].tolist() == [1, -1, 0]
    assert contrasts.loc["constant - contrast", ["constant", "contrast_"]].tolist() == [1, -1]
    assert (design["constant_"] == 1).all()


def test_a_condition_after_the_last_scan_is_left_out_with_a_note():
    late = pd.concat([EVENTS, pd.DataFrame({"onset": [199.9], "duration": 0, "trial_type": "C"})])
    result = optimal_matrix(late, **RUN)
    assert list(result.contrasts) == ["A", "B"]
    assert "'C' left no response" in result.notes[0]


@pytest.mark.parametrize(
    ("events", "arguments", "message"),
    [
        (EVENTS, "--contrast A-b", "did you mean 'B'"),
        (EVENTS.assign(onset=EVENTS.onset * 1000), "", "milliseconds"),
        (EVENTS.assign(duration=np.nan), "", "line 2: the duration is n/a"),
        (EVENTS[:0], "", "Conditions found: none"),
        (pd.concat([EVENTS.assign(trial_type=name) for name in "AB"]), "", "cannot be told from"),
        (event_related(100, conditions=map(str, range(300)), gaps=(0.5, 0.5)), "", "limit of 255"),
        (EVENTS, "--delay-range 3 -1", "lower value first"),
        (EVENTS, "--delay-range -1000 3000", "in seconds"),
        (EVENTS, "--ar 1.1", "not stationary"),
        (EVENTS, "--drift cosine:4.1", "too few for"),
        (EVENTS, "--n-scans 50", "one for each of 1 run"),
        (EVENTS, "--modulators rt", "no column 'rt'"),
        (EVENTS, "--both-signs", "needs --layout free"),
        (EVENTS, "--extra-duration-range -1 1", "must start above 0"),
        (EVENTS, "--candidate-weights 1 2", "for each candidate"),
        (EVENTS, "--confounds x", "need a confounds table"),
        (EVENTS, "--problem x.json", "does not apply to a --problem"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(tmp_path, capsys, events, arguments, message):
    path = write_events(tmp_path / "events.tsv", events)
    command = ["matrix", str(path), "--tr", "2", "--n-scans", "100", "-o", str(tmp_path / "out")]
    assert main([*command, *arguments.split()]) == 2
    assert message in capsys.readouterr().err.splitlines()[-1]
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("option", "text", "message"),
    [
        ("hrf_table", "time\th\n0\t0\n5000\t1\n20000\t0\n", "Give seconds"),
        ("hrf_table", "time\th\n0\t0\n5\t1\n5\t0\n", "line 4: this time is given twice"),
        ("hrf_table", "time\th\n0\t0\n5\t0\n9\t0\n", "column 'h' is 0"),
        ("regressor_table", "A:1\tB:2\n1\t2\n", "the same ones"),
        ("regressor_table", "A:1\tA:2\n1\t2\n", "1 rows"),
        ("regressor_table", "0.0\t0.1\n1\t2\n", "needs a name"),
        ("problem", '{"format_version": 2}', "Upgrade"),
        ("problem", '{"candidate": []}', "did you mean 'candidates'"),
    ],
)
def test_bad_tables_are_named(tmp_path, option, text, message):
    (tmp_path / "own").write_text(text)
    others = {"hrf_table": {"events": EVENTS, **RUN}, "regressor_table": RUN, "problem": {}}[option]
    with pytest.raises(InputError, match=f"own.*{message}"):
        optimal_matrix(**{option: tmp_path / "own"}, **others)


def test_too_many_scans_are_refused_before_allocating():
    with pytest.raises(InputError, match="limit of 20,000"):
        optimal_matrix(EVENTS, tr=2, n_scans=10**12)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", [*range(20), 58, 207])
def test_any_small_run_gives_a_design_of_full_rank_or_our_own_error(seed):
    rng = np.random.default_rng(seed)
    n_scans, n_events, tr = rng.integers(5, 60), rng.integers(1, 9), rng.choice([0.1, 2.0, 8.0])
    events = pd.DataFrame(
        {
            "onset": rng.uniform(-20, n_scans * tr, n_events).round(),
            "duration": rng.choice([0, 1, 30, 500], n_events),
            "trial_type": rng.choice(list("ABC"), n_events),
            "modulation": rng.choice([0, 1, 1, 1, -1, 1e4], n_events),
        }
    )
    options = {
        "layout": rng.choice(["shared", "free"]).item(),
        "hrf_family": rng.choice(["spm", "spm", "infusion"]).item(),
        "fix_canonical": bool(rng.integers(2)),
        "delay_range": [(0, 0), (-1, 3), (-9, -4)][rng.integers(3)],
    }
    try:
        result = optimal_matrix(events, tr=tr, n_scans=n_scans, max_iterations=20, **options)
    except InputError as error:
        assert "\n" not in str(error)
    else:
        design = result.design.to_numpy()
        assert (
            np.linalg.matrix_rank(design / np.linalg.norm(design, axis=0))
            == design.shape[1]
            < n_scans
        )
        assert np.isfinite(result.diagnostics.contrast_bias).all() and np.isfinite(result.objective)
