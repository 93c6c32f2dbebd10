import json

import pandas as pd
import pytest

from nipype_optdesign import InputError
from nipype_optdesign.errors import collect_notes
from nipype_optdesign.io.participants import participant_files, read_question, write_participants
from nipype_optdesign.model.groups.formula import parse_formula

TEXT = (
    "participant_id\tgroup\tage\tcode\n"
    "sub-04\tcontrol\t44\t2\nsub-01\tAD\t61.5\t1\nsub-99\tn/a\t89+\tn/a\n"
    "sub-03\tAD\t70\t2\nsub-02\tcontrol\t52\t1\n"
)
SUBJECTS = ["01", "02", "sub-03", "04"]


def asked(source, model="group + age", subjects=SUBJECTS, sessions=None):
    sessions = sessions or [None] * len(subjects)
    return read_question(source, parse_formula(model, None), subjects, sessions)[0]


def saved(folder, text, encoding="utf-8"):
    (folder / "participants.tsv").write_text(text, encoding=encoding)
    return folder / "participants.tsv"


@pytest.mark.parametrize(
    "text",
    [
        TEXT,
        TEXT.replace("sub-", ""),
        TEXT.replace("sub-0", ""),
        TEXT.replace("\t", ";").replace("61.5", "61,5").replace("\n", "\r\n"),
        "My study\n\n" + TEXT.replace("\t", ",").replace("participant_id,group", "Subject,Group"),
    ],
)
def test_rows_match_by_label_however_the_table_was_saved(text, tmp_path):
    question = asked(saved(tmp_path, text, "utf-16"))
    assert question.columns == {"group": ["AD", "control"] * 2, "age": [61.5, 52, 70, 44]}
    assert question.levels == {"group": ["control", "AD"]}


def test_a_frame_may_have_its_labels_as_index_and_its_own_order_of_levels(tmp_path):
    frame = pd.read_table(path := saved(tmp_path, TEXT))
    indexed = frame.set_index("participant_id")
    for own in (frame, indexed, indexed.rename_axis(None), frame.to_dict("list")):
        assert asked(own) == asked(path)
    frame["group"] = pd.Categorical(frame.group, ["AD", "other", "control"])
    assert asked(frame).levels["group"] == ["AD", "control"]
    write_participants(frame.set_index("participant_id"), tmp_path / "copy.tsv")
    assert asked(tmp_path / "copy.tsv") == asked(frame)
    with pytest.raises(InputError, match="never by their order"):
        asked(frame.drop(columns="participant_id"))


def test_an_accent_is_one_letter_however_it_was_typed(tmp_path):
    text = TEXT.replace("control", "t\u00e9moin", 1).replace("control", "te\u0301moin")
    assert asked(saved(tmp_path, text)).levels == {"group": ["AD", "t\u00e9moin"]}


def test_codes_say_how_they_were_taken(tmp_path):
    labels = list("abcdef")
    frame = pd.DataFrame({"participant_id": labels, "two": [1, 2] * 3, "three": [1, 2, 3] * 2})
    with collect_notes() as notes:
        assert asked(frame, "two + three", labels).levels == {"two": ["1", "2"]}
    assert "a factor: its effect is 2 minus 1" in notes[0] and "as a number" in notes[1]
    assert asked(frame, "C(three)", labels).levels == {"three": ["1", "2", "3"]}
    frame.to_csv(tmp_path / "participants.tsv", sep="\t", index=False)
    sidecar = {"three": {"Levels": dict(zip("123", "xyz", strict=True))}}
    (tmp_path / "participants.json").write_text(json.dumps(sidecar))
    assert "three" in asked(tmp_path, "three", labels).levels


def test_a_study_folder_gives_each_sessions_own_values(tmp_path):
    saved(tmp_path, TEXT)
    for label, drugs in (("01", ("placebo", "drug")), ("02", ("drug", "placebo"))):
        (tmp_path / f"sub-{label}").mkdir()
        text = "session_id\tdose\nses-10\t{1}\nses-2\t{0}\n".format(*drugs)
        (tmp_path / f"sub-{label}" / f"sub-{label}_sessions.tsv").write_text(text)
    question = asked(tmp_path, "group + dose + session", ["01", "01", "02", "02"], ["2", "10"] * 2)
    assert question.rows == ("01 ses-10", "01 ses-2", "02 ses-10", "02 ses-2")
    assert question.columns["dose"] == ["drug", "placebo", "placebo", "drug"]
    assert question.levels["session"] == ["2", "10"] and question.levels["dose"][0] == "placebo"
    assert len(participant_files(tmp_path)) == 3
    with pytest.raises(InputError, match="gives 'dose' for 'sub-02 ses-3'"):
        asked(tmp_path, "dose", ["01", "02"], ["2", "3"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("sub-02", "sub-20", "gives 'group' for 'sub-02'"),
        ("sub-99", "02", "sub-02 is listed twice: .*line 4 and .*line 6"),
        ("\t52", "\tn/a", "line 6: age is missing .* for sub-02"),
        ("\t52", "\t", "age is missing"),
        ("\t52", "\t25y", "line 6: age has text among its numbers: '25y' for sub-02"),
        ("\t70", "\t89+", "'89\\+' for sub-03"),
        ("sub-02\tcontrol", "sub-02\tControl", "'Control' and 'control' .* differ only by case"),
        ("sub-02\tcontrol", "sub-02\tcontrol.", "'control' and 'control.'"),
        ("\tage\t", "\tages\t", "no such column \\(did you mean 'ages'"),
    ],
)
def test_a_fault_is_named(old, new, message, tmp_path):
    with pytest.raises(InputError, match=message):
        asked(saved(tmp_path, TEXT.replace(old, new)))


def test_missing_tables_and_sessions(tmp_path):
    with pytest.raises(InputError, match="has no participants.tsv"):
        asked(tmp_path)
    with pytest.raises(InputError, match="Give --participants"):
        asked(None)
    with pytest.raises(InputError, match="a run of sub-01 has none"):
        asked(None, "session")
