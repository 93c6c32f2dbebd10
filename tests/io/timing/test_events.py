import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from nipype_optdesign import InputError, InputNote
from nipype_optdesign.io.names import safe_names
from nipype_optdesign.io.tables import read_table
from nipype_optdesign.io.timing.events import read_events, write_events
from nipype_optdesign.io.timing.fsl import write_three_columns
from nipype_optdesign.model import Events
from nipype_optdesign.options.common import EventsOptions

CLEAN = "onset\tduration\ttrial_type\n-2\t0.908\tgo left\n0\t1.5\tdéjà\n12.25\t0\tgo left\n"
ROWS = [(-2, 0.908, "go left"), (0, 1.5, "déjà"), (12.25, 0, "go left")]
HEADER, *BODY = CLEAN.splitlines(keepends=True)

FORMS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows code page": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n") + "\t\t\n",
    "title": "Onset times, subject 1\t\t\n\n" + CLEAN,
    "commas": CLEAN.replace("\t", ","),
    "quoted": "\n".join('"' + row.replace("\t", '","') + '"' for row in CLEAN.splitlines()),
    "decimal commas": "sep=;\n" + CLEAN.replace("\t", ";").replace(".", ","),
    "decimal commas and tabs": CLEAN.replace(".", ","),
    "capitals": CLEAN.replace("onset", "Onset").replace("trial_type", "Trial Type"),
    "spaces": CLEAN.replace("\t", " \t "),
    "no-break space": CLEAN.replace(" ", "\xa0"),
    "no leading zero": CLEAN.replace("0.908", ".908"),
    "unsorted": HEADER + "".join(BODY[::-1]),
    "index column": "\t" + HEADER + "".join(f"{i}\t{row}" for i, row in enumerate(BODY)),
    "decomposed accents": CLEAN.replace("déjà", "de\u0301ja\u0300"),
    "ditto marks": HEADER[:-1] + "\tcomment\n" + "".join(row[:-1] + '\t"\n' for row in BODY),
}


@pytest.fixture
def read(tmp_path):
    def run(content, **options):
        path = tmp_path / "events.tsv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_events(path, EventsOptions(**options))

    return run


def rows(events):
    return list(zip(events.onset, events.duration, events.trial_type, strict=True))


@pytest.mark.parametrize("form", FORMS)
def test_an_ordinary_file_reads_as_the_clean_one(read, form):
    assert rows(read(FORMS[form])) == ROWS


def test_condition_column(read):
    text = CLEAN.replace("trial_type", "stim_type")
    with pytest.warns(InputNote, match="--condition-column"):
        assert read(text).conditions == ("event",)
    assert rows(read(text, condition_column="stim_type")) == ROWS
    with pytest.raises(InputError, match="did you mean 'stim_type'"):
        read(text, condition_column="stimtype")


def test_rows_of_no_condition_are_counted(read):
    with pytest.warns(InputNote, match="2 row"):
        assert rows(read(CLEAN + "n/a\tn/a\tn/a\n4\t1\t\n")) == ROWS


def test_missing_timing_names_the_row_and_the_way_out(read):
    with pytest.raises(InputError, match=r"line 5: the onset is n/a.*--drop-missing"):
        read(CLEAN + "n/a\t1\tA\n")
    with pytest.raises(InputError, match=r"line 5: the duration is n/a.*--fill-duration"):
        read(CLEAN + "20\tn/a\tA\n")
    assert rows(read(CLEAN + "20\tn/a\tA\n", fill_duration=3))[-1] == (20, 3, "A")
    with pytest.warns(InputNote, match="left out"):
        assert rows(read(CLEAN + "n/a\t1\tA\n", drop_missing=True)) == ROWS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER, "Conditions found: none"),
        (b"", "0 bytes"),
        (CLEAN.encode() + b"1\t1\tno\xebl\n", "line 5: UTF-8 is mixed"),
        (b"PK\x03\x04abc", "not a text file"),
        ("time\tduration\n1\t2\n", "no column 'onset'"),
        ("onset\ttrial_type\n1\tA\n", "--fill-duration"),
        ("onset\tonset\tduration\n1\t2\t3\n", "2 columns 'onset'"),
        (CLEAN + "1\t-1\tA\n", "line 5: the duration is negative"),
        (CLEAN + "1 s\t1\tA\n", "line 5: onset is '1 s'"),
        (CLEAN + "inf\t1\tA\n", "not a number"),
        (CLEAN + "1\t1\tA\tB\n", "line 5: 4 cells"),
        (HEADER + "1,200\t1\tA\n", "decimals or thousands"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_names_that_look_alike_stay_apart_with_a_note(read):
    with pytest.warns(InputNote, match="'Go left', 'go left'"):
        assert len(read(CLEAN + "20\t1\tGo left\n").conditions) == 3


def test_identical_rows_are_kept_with_a_note(read):
    with pytest.warns(InputNote, match="summed"):
        assert len(read(CLEAN + BODY[0])) == 4


def test_names_and_modulation_survive_a_round_trip(tmp_path):
    names = ["1", "01", "a-b", "A-B", "go/nogo", "NA", "None", "é", "<script>", "=1+1", "../x"]
    names += ["$(x)", 'say "a"', "a\tb"]
    events = Events(np.arange(len(names)) * 0.735, 1, names, np.arange(len(names)))
    again = read_events(write_events(tmp_path / "events.tsv", events))
    assert list(again.trial_type) == names
    np.testing.assert_allclose(again.onset, events.onset)
    np.testing.assert_array_equal(again.modulation, events.modulation)
    files = safe_names(names)
    assert len({name.lower() for name in files}) == len(names)
    assert all(name.replace("-", "").isalnum() and name.isascii() for name in files)


def test_three_column_files(tmp_path):
    events = Events([0, 2.5], [1, 0], "A", [1, 0.5])
    paths = [write_three_columns(tmp_path / f"{name}.txt", events, name) for name in "AB"]
    assert paths[1].read_text().split() == ["0", "0", "0"]
    again = read_events(paths)
    assert rows(again) == rows(events) and list(again.modulation) == [1, 0.5]


def test_every_public_events_file(shared_data):
    refused = {}
    files = sorted((shared_data / "events").rglob("*events.tsv"))
    for path in files:
        lines = [line.split("\t") for line in path.read_text("utf-8-sig").splitlines() if line]
        column = lines[0].index("trial_type") if "trial_type" in lines[0] else None
        modelled = [line for line in lines[1:] if column is None or line[column] != "n/a"]
        try:
            onsets = read_events(path).onset
        except InputError as error:
            refused[path.name] = str(error)
            assert not modelled or any("n/a" in line[:2] for line in modelled)
        else:
            assert list(onsets) == sorted(float(line[0]) for line in modelled)
    assert len(files) - len(refused) >= 15
    assert all("n/a" in why or "no events" in why for why in refused.values())


PIECES = [*'\t\t\n\n,;" .-e01', "onset", "duration", "trial_type", "n/a", "\0", "1e999", HEADER]


@settings(max_examples=500, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.sampled_from(PIECES), max_size=30).map("".join) | st.binary(max_size=30))
def test_fuzz_gives_events_or_our_error(read, tmp_path, content):
    try:
        assert np.isfinite(read(content).onset).all()
    except InputError as error:
        assert "events.tsv" in str(error)
    try:
        table = read_table(tmp_path / "events.tsv")
        assert all(len(row) == len(table.columns) for row in table.rows)
    except InputError as error:
        assert "events.tsv" in str(error)
