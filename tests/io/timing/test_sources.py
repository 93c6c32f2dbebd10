"""Formats told apart by content, and files grouped into runs."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nipype_optdesign import InputError
from nipype_optdesign.errors import collect_notes
from nipype_optdesign.io.timing.sources import read_runs
from nipype_optdesign.options.common import EventsOptions


@pytest.fixture
def read(tmp_path):
    """Each run's (onset, duration, condition, height) rows; the notes stay in ``read.notes``."""

    def run(files, n_runs=None, **options):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(text)
        with collect_notes() as notes:
            paths = [tmp_path / name for name in files]
            runs = read_runs(paths, EventsOptions(**options), n_runs=n_runs)
        run.notes = "\n".join(notes)
        return [rows(events) for _, events in runs]

    return run


def rows(events):
    columns = events.onset, events.duration, events.trial_type, events.modulation
    return list(zip(*columns, strict=True))


@pytest.mark.parametrize("suffix", [".txt", ".1D", ".par", ".tsv", ".mat"])
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0 2 1\n9.5 2 1\n", [[(0, 2, "a", 1), (9.5, 2, "a", 1)]]),
        ("4 2 -.5\n9 2 3\n", [[(4, 2, "a", -0.5), (9, 2, "a", 3)]]),
        ("4 8\n5 *\n", [[(4, 7, "a", 1), (8, 7, "a", 1)], [(5, 7, "a", 1)]]),
        ("4:1 8*3:2\n", [[(4, 1, "a", 1), (8, 2, "a", 3)]]),
        ("4 8 12\n5 6\n", [[(t, 7, "a", 1) for t in run] for run in ((4, 8, 12), (5, 6))]),
        (
            "0 1 2 1.0 go\n2 0 3 1.0 NULL\n5 2 1 0.5 no go\n",
            [[(0, 2, "go", 1), (5, 1, "no go", 0.5)]],
        ),
        ("trial #\tonset\tduration\n9\t3\t1\n", [[(3, 1, "event", 1)]]),
        ("0 1 2 cue_onset\n2 0 3 NULL\n", [[(0, 2, "cue_onset", 1)]]),
        ("onset duration\n3 1\n", [[(3, 1, "event", 1)]]),
    ],
)
def test_the_suffix_does_not_decide(read, text, expected, suffix):
    assert read({f"a{suffix}": text}, fill_duration=7) == expected


@pytest.mark.parametrize(
    "text",
    [
        "# onset duration weight\n1.5 2 1\n8 2 1 # late\n",
        "% onsets of a\n\n  1.5\t2  1\t\n\n8 2 1",
        "1.5,2,1\n8,2,1\n,,\n",
        "1,5;2;1\n8;2;1\n",
        "1,5\t2\t1\n8\t2\t1\n",
        "1.5e0 2. 1\n8 2 1\n",
    ],
)
def test_three_columns_as_people_save_them(read, text):
    assert read({"a.txt": text}) == [[(1.5, 2, "a", 1), (8, 2, "a", 1)]]


def test_a_commented_header_names_the_columns(read):
    assert read({"e.txt": "# onset duration trial_type\n1 2 3\n"}) == [[(1, 2, "3", 1)]]
    assert read({"e.txt": "#\tonset\tduration\n7\t1\t2\n"}) == [[(1, 2, "event", 1)]]


@pytest.mark.parametrize("text", ["5 45 90\n12 60 99\n", "90 45 5\n12 99 60\n"])
def test_two_readings_get_a_question_with_answers_that_work(read, text):
    with pytest.raises(InputError, match="--timing-format fsl or --timing-format afni"):
        read({"a.txt": text}, fill_duration=0)
    assert [len(run) for run in read({"a.txt": text}, timing_format="fsl")] == [2]
    assert [len(r) for r in read({"a.txt": text}, timing_format="afni", fill_duration=0)] == [3, 3]


def test_one_clear_file_decides_for_the_others(read):
    unclear = {"a.txt": "5 45 90\n12 60 99\n"}
    assert len(read({**unclear, "b.txt": "7 *\n8 9\n"}, fill_duration=0)) == 2
    assert len(read({**unclear, "b.txt": "7 2 1\n20 2 1\n"})) == 1
    assert len(read({"a.1D": unclear["a.txt"]}, fill_duration=0)) == 2


@pytest.mark.parametrize("row", ["-1", "-1 *", "-1 -1", "-1:1", "-1*0:0", "-1.0"])
def test_minus_one_alone_is_no_event(read, row):
    runs = read({"a.1D": "-1 9\n5 6\n", "b.1D": f"3 4\n{row}\n"}, fill_duration=0)
    assert runs[0][0][0] == -1 and [event[2] for event in runs[1]] == ["a", "a"]
    assert "'b' has no event in run 2" in read.notes


@pytest.mark.parametrize("empty", ["", "\n \n", "# none\n", "0 0 0\n", "0.0\t0.0\t0.0"])
def test_an_empty_condition_is_noted(read, empty):
    assert read({"b.txt": empty, "a.txt": "3 1 1\n"}) == [[(3, 1, "a", 1)]]
    assert "b.txt has no events" in read.notes


@pytest.mark.parametrize(
    ("files", "options", "message"),
    [
        ({"a.txt": "10 2\n20 2\n30 2\n"}, {}, "neither FSL's three columns"),
        ({"a.txt": "10 2 1\n20 2\n30 2 1\n"}, {}, "line 2: expected onset"),
        ({"a.txt": "#DIV/0! 2 1\n20 2 1\n"}, {}, "line 1: '#DIV/0!' is not a number"),
        ({"a.txt": "10 2 1\n20 2 1\n1,050.5 2 1\n"}, {}, "line 3: '1,050.5' is not a number"),
        ({"a.par": "0 1 4\n10 2 4\n"}, {}, "or a paradigm's onset, code"),
        ({"a.txt": "Faces\n20 2 1\n"}, {}, "start a title with #"),
        ({"a.txt": "10 2 1 go\n20 3 1 stop\n"}, {}, "no column 'onset'"),
        ({"mc.par": "0.1 -0.2 0.1 0 0 0\n0.3 0.1 0 0 0 0.1\n"}, {}, "neither"),
        ({"a.txt": "0\n1\n1\n0\n"}, {}, "one column"),
        ({"a.txt": "10 2 1\n", "b.txt": "5 *\n"}, {}, "one kind of file"),
        ({"a.txt": "10 2 1\n", "b.tsv": "onset duration\n1 2\n"}, {}, "one kind of file"),
        ({"a.txt": "10 2 1\n", "./a.txt": "10 2 1\n"}, {}, "given twice"),
        ({"x/a.1D": "1 2\n", "y/a.1D": "3 4\n"}, {}, "one subject's files"),
        ({"design.mat": "/NumWaves 1\n/Matrix\n1\n"}, {}, "FSL's design matrix"),
        ({"a.txt": "10 2 1\n"}, {"timing_units": "scans"}, "is for SPM's files"),
        ({"b.tsv": "onset duration\n1 2\n"}, {"timing_format": "fsl"}, "bare numbers"),
    ],
)
def test_refusals(read, files, options, message):
    with pytest.raises(InputError, match=message):
        read(files, fill_duration=0, **options)


@pytest.mark.parametrize("pattern", ["run-{}_{}.txt", "run{}/{}.txt", "{1}_Run{0}.txt"])
def test_three_column_files_of_several_runs_are_several_runs(read, pattern):
    files = {pattern.format(r, c): f"{r}{k} 1 1\n" for k, c in enumerate("ab") for r in (1, 2)}
    expected = [[(10 * r, 1, "a", 1), (10 * r + 1, 1, "b", 1)] for r in (1, 2)]
    assert read(files) == read(files, n_runs=2) == expected and "are 2 runs" in read.notes


def test_events_are_matched_to_a_number_of_runs(read):
    three = {"run1.txt": "1 1 1\n", "run2.txt": "5 1 1\n"}
    assert [len(run) for run in read(three)] == [2]
    assert [len(run) for run in read(three, n_runs=2)] == [1, 1] and "only condition" in read.notes
    assert [len(run) for run in read(three, n_runs=3)] == [2, 2, 2]
    with pytest.raises(InputError, match="1 row.s., but there are 2 run"):
        read({"a.1D": "1:1 5:1\n"}, n_runs=2)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("-4 1 2 A\n-2 0 4 NULL\n2 2 2 B\n4 1 2 A\n", "ABA"),
        ("-4 1 2 1.0 07\n-2 0 4 1.0 NULL\n2 2 2 1.0 7\n4 1 2 1.0 07\n", ["07", "7", "07"]),
        ("-4 1 2 1\n-2 0 4 1\n2 2 2 1\n4 1 2 1\n", "121"),
        ("-4 1 2 A\n2 2 2 B\n4 1 2 A\n6 0 9 rest\n", "ABA"),
        ("-4 1 2\n-2 0 4\n2 2 2\n4 1 2\n", "121"),
        ("-4 1 2 cat\n-2 0 4 Fixation\n2 2 2 car\n4 1 2 dog\n", "121"),
    ],
)
def test_schedules_of_each_version(read, text, names):
    (run,) = read({"schedule": text})
    assert run == [(onset, 2, name, 1) for onset, name in zip((-4, 2, 4), names, strict=True)]


def test_a_dataframe_reads_as_its_file(read, tmp_path):
    (expected,) = read({"e.tsv": "onset\tduration\ttrial_type\n1\t0\t1\n2\t0\tN/A\n3\t0\t2\n"})
    for keep in (True, False):
        frame = pd.read_csv(tmp_path / "e.tsv", sep="\t", keep_default_na=keep)
        assert rows(read_runs(frame, EventsOptions())[0].events) == expected
    assert [row[2] for row in expected] == ["1", "2"]


def test_a_column_of_paths_is_a_list_of_runs(read, tmp_path):
    expected = read({f"{k}.tsv": f"onset duration\n{k} 1\n" for k in (1, 2)})
    column = pd.Series([str(tmp_path / f"{k}.tsv") for k in (1, 2)])
    assert [rows(events) for _, events in read_runs(column, EventsOptions())] == expected


PIECES = [*'  \t\n\n\n,;"#.-*:e0012', "-1", "NULL", "1e999", "0 1 2 ", "onset ", "duration ", "nan"]


@settings(max_examples=300, derandomize=True)
@given(
    st.lists(st.lists(st.sampled_from(PIECES), max_size=16).map("".join), min_size=1, max_size=2)
)
def test_any_files_give_runs_or_our_error(tmp_path_factory, texts):
    paths = [tmp_path_factory.getbasetemp() / name for name in ("fuzz.par", "fuzz2.1D")]
    for path, text in zip(paths, texts, strict=False):
        path.write_text(text)
    with contextlib.suppress(InputError):
        runs = read_runs(paths[: len(texts)], EventsOptions(fill_duration=0))
        assert all(len(run) and np.isfinite(run.onset).all() for _, run in runs)
