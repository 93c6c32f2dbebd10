"""How a group model's columns are found and taken."""

import json

import numpy as np
import pandas as pd
import pytest

from nipype_optdesign import InputError
from nipype_optdesign.api.lrmglm.question import group_model, study_folder
from nipype_optdesign.errors import collect_notes
from nipype_optdesign.io.participants import participant_files
from nipype_optdesign.options.lrmglm import GroupModelOptions

LABELS = [f"{n:02}" for n in range(1, 11)]
YEARS = [61, 24, 38, 45, 30, 57, 49, 22, 66, 35]


def people(**columns):
    return pd.DataFrame({"participant_id": LABELS, **columns})


def put(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".json":
        path.write_text(json.dumps(content))
    else:
        pd.DataFrame(content).to_csv(path, sep="\t", index=False)
    return path


def asked(source, test, model=None, sessions=(None,), blocks=None, **more):
    """The question, and all that was said of it."""
    options = GroupModelOptions(group_test=test, group_model=model, exchangeability_blocks=blocks)
    subjects = np.repeat(LABELS, len(sessions)).tolist()
    with collect_notes() as notes:
        design, *_ = group_model(options, subjects, [*sessions] * len(LABELS), source, **more)
    return design.question, " ".join(notes)


def visits(first, second):
    rows = {"participant_id": LABELS * 2, "session_id": np.repeat(["a", "b"], 10)}
    return pd.DataFrame({**rows, "x": [*first, *second]})


@pytest.mark.parametrize("step", [np.arange(10) < 2, np.ones(10), np.linspace(0.1, 0.6, 10)])
def test_an_age_that_drifts_between_sessions_is_tested_between_subjects(step):
    table = visits(YEARS, YEARS + step)
    question, said = asked(table, "x", sessions="ab")
    assert not question.paired and "within(x)" in said and "varies between subjects" in said
    np.testing.assert_allclose(question.columns["x"][::2], YEARS + step / 2)
    assert asked(table, "session", "session + x", "ab")[0].paired
    assert asked(table, "within(x)", sessions="ab")[0].paired


def test_a_dose_is_tested_within_subjects_and_a_doubtful_column_is_asked_about():
    table = visits([0, 5] * 5, [20, 10] * 5)
    question, said = asked(table, "x", sessions="ab")
    assert question.paired and "a number from 0 to 20" in said and "varies within" in said
    assert asked(table, "between(x)", sessions="ab")[0].columns["x"][:4] == [10, 10, 7.5, 7.5]
    with pytest.raises(InputError, match=r"2 of 10 subjects.*within\(x\).*between\(x\)"):
        asked(visits(YEARS, [5, 90, *YEARS[2:]]), "x", sessions="ab")
    with pytest.raises(InputError, match="1 of 10 subjects .'01'.*one level a subject"):
        asked(visits("pq" * 5, "qq" + "pq" * 4), "x", sessions="ab")
    with pytest.raises(InputError, match="no subject has more than one"):
        asked(visits(YEARS, YEARS), "within(x)", sessions="ab")


@pytest.mark.parametrize("code", [-9999, "-999.0", 999, 888, -99, "-", "?", ".", "#VALUE!", "n.a."])
@pytest.mark.parametrize("column", [YEARS, [1, 2] * 5, ["left", "right"] * 5])
def test_a_code_for_missing_is_never_a_value_or_a_group(column, code):
    table = people(x=[*column[:3], code, code, *column[5:]])
    with pytest.raises(InputError, match="missing: .* for sub-04, .* for sub-05"):
        asked(table, "x")


def test_ordinary_values_that_look_like_codes_are_used():
    for column in ([99, 88, *range(101, 109)], [999, *range(400, 850, 50)], [88, *YEARS[1:]]):
        question, said = asked(people(x=column), "x")
        assert question.columns["x"] == column and "missing" not in said
    assert asked(people(x=["+", "-"] * 5), "x")[0].levels == {"x": ["+", "-"]}
    with pytest.raises(InputError, match="missing: '9999' for sub-02. "):
        asked(people(x=[99, 9999, *range(101, 109)]), "x")
    for odd, test in ((999, "I(x)"), (-1, "x"), (450, "x")):
        question, said = asked(people(x=[odd, *YEARS[1:]]), test)
        assert question.columns["x"][0] == odd and f"'{odd}' for sub-01" in said


def test_a_sidecar_s_levels_make_a_factor_only_if_they_name_every_value(tmp_path):
    put(tmp_path / "participants.tsv", people(x=[1, 2, 3, 4, 5] * 2))

    def taken(levels, test="x"):
        put(tmp_path / "participants.json", {"x": {"Levels": levels}})
        return asked(tmp_path, test)

    question, said = taken({"1": "never", "3": "at times", "5": "always"})
    assert question.kind == "number" and "taken as a scale" in said
    every = {str(n): {"Description": f"site {n}"} for n in range(1, 7)}
    assert taken(every)[0].kind == "factor" and taken(every, "I(x)")[0].kind == "number"
    with pytest.raises(InputError, match="outside its sidecar's Levels.*'5' for sub-05"):
        taken({"1": "low", "4": "high"})
    with pytest.raises(InputError, match="seems to be missing: '5' for sub-05"):
        taken({**every, "5": "Not recorded"})


def test_phenotypes_join_the_participants_and_a_shared_name_is_asked_about(tmp_path):
    put(tmp_path / "dataset_description.json", {})
    put(tmp_path / "participants.tsv", people(age=YEARS))
    scores = [4, 1, 7, 3, 12, 2, 8, 5, 6, 0]
    anxiety = put(tmp_path / "phenotype/anxiety.tsv", people(worry=scores, total=YEARS)[::-1])
    put(tmp_path / "phenotype/sleep.tsv", people(total=scores, session_id="ses-screening"))
    (tmp_path / "phenotype/broken.tsv").write_text("no\ttable\n")
    for source in (tmp_path, anxiety):
        assert asked(source, "worry", "age + worry")[0].columns == {"age": YEARS, "worry": scores}
    with pytest.raises(InputError, match="several tables.*`anxiety.total`"):
        asked(tmp_path, "total")
    assert asked(tmp_path, "`sleep.total`", sessions="ab")[0].columns == {"sleep.total": scores}
    assert anxiety in participant_files(tmp_path)


def test_a_sidecar_at_the_top_describes_every_subject_s_sessions(tmp_path):
    for n, label in enumerate(LABELS):
        rows = {"session_id": ["ses-a", "ses-b", "ses-c"], "drug": np.roll([1, 2, 3], n)}
        put(tmp_path / f"sub-{label}/sub-{label}_sessions.tsv", rows)
    assert asked(tmp_path, "drug", sessions="abc")[0].kind == "number"
    top = put(tmp_path / "sessions.json", {"drug": {"Levels": {"1": "a", "2": "b", "3": "c"}}})
    assert asked(tmp_path, "drug", sessions="abc")[0].levels == {"drug": ["1", "2", "3"]}
    assert top in participant_files(tmp_path)


def test_scans_give_the_values_of_the_runs_that_are_analysed(tmp_path):
    runs = [f"sub-{label}_task-go_run-{n}_space-x_bold.nii" for label in LABELS for n in (1, 2)]
    for label, years in zip(LABELS, YEARS, strict=True):
        ends = ("T1w", "task-go_run-01_bold", "task-go_run-02_bold", "task-rest_bold")
        rows = {"filename": [f"func/sub-{label}_{end}.nii.gz" for end in ends]}
        rows |= {"alert": ["n/a", years, years + 3, 0], "coil": ["n/a", *["xy"[years % 2]] * 3]}
        put(tmp_path / f"sub-{label}/sub-{label}_scans.tsv", rows | {"hand": list("llrr")})
    twice = {"sessions": (None, None), "runs": runs}
    question, said = asked(tmp_path, "alert", **twice)
    assert question.columns["alert"] == [years + 1.5 for years in YEARS] and "averaged" in said
    assert asked(tmp_path, "coil")[0].levels == {"coil": ["x", "y"]}
    with pytest.raises(InputError, match="sub-01 has runs that differ in 'alert'"):
        asked(tmp_path, "alert")
    with pytest.raises(InputError, match="differ in the factor 'hand'"):
        asked(tmp_path, "hand", **twice)
    assert study_folder(tmp_path / "sub-01/func" / runs[0]) == tmp_path


def test_a_measured_column_needs_no_table():
    measured = {"mean_fd": np.linspace(0.1, 2, 20).tolist()}
    question, _ = asked(None, "mean_fd", sessions=(None, None), measured=measured)
    np.testing.assert_allclose(question.columns["mean_fd"], np.linspace(0.15, 1.95, 10))
    with pytest.raises(InputError, match="not known for a run of subject.s. '10'"):
        asked(None, "mean_fd", measured={"mean_fd": [0.1] * 9 + [None]})


def test_families_become_blocks_and_a_subject_without_one_stands_alone():
    table = people(family=[*"aabbbccd", "n/a", "n/a"], site=[*"xy"] * 5)
    question, said = asked(table, None, blocks="family")
    assert question.blocks == (*"aabbbccd", "sub-09", "sub-10") and "(6 exchangeab" in said
    assert question.without({"01"}).table()["family"][:2] == ["a", "b"]
    with pytest.raises(InputError, match="only 2 block"):
        asked(table, None, blocks="site")
