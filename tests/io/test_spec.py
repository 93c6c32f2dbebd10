"""Experiment specs: as people save them, mistyped, and from other releases."""

import contextlib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nipype_optdesign import InputError, generate
from nipype_optdesign.io.spec import read_spec, write_spec
from nipype_optdesign.options.base import declared
from nipype_optdesign.options.sequences import GenerateOptions
from nipype_optdesign.sequences.experiment.planning import plan_experiment

STORED = Path(__file__).with_name("spec_v1.toml")
TEXT = 'conditions = ["café", "B"]\ntr = 2\ncounts = 9\ngap = [2, 8]\n'


def test_spec_of_format_1_still_opens_and_survives_writing(tmp_path):
    options = GenerateOptions.create(**read_spec(STORED))
    assert options.parts[2].conditions == ("win", "lose") and options.seed == 1
    assert plan_experiment(options).plans[0].n_scans == 250
    assert GenerateOptions.create(**read_spec(write_spec(tmp_path / "s", options))) == options


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_windows_forms_read_as_the_clean_file(encoding, tmp_path):
    (tmp_path / "s").write_text(TEXT + "max-repeats = 2\n", encoding=encoding, newline="\r\n")
    expected = {"conditions": ("café", "B"), "tr": 2, "counts": (9,), "gap": (2, 8)}
    assert read_spec(tmp_path / "s") == expected | {"max_repeats": 2}


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("max_repeat = 2", "unknown key 'max_repeat' .did you mean 'max_repeats'"),
        ('[[parts]]\nname = "cue"\ndurration = 1', "part 1: unknown key 'durration'"),
        ('[[parts]]\nname = "cue"\nruns = 2', "move it above the first"),
        ('runs = "two"', "runs must be a number"),
        ("lead-in = 1\nlead_in = 2", "set twice"),
        ("task = \u201cx\u201d", "straight quotes"),
        ("lead_in = 1,5", "line 5"),
        ("format_version = 4", "Upgrade"),
    ],
)
def test_mistakes_name_the_file_and_key(more, message, tmp_path):
    (tmp_path / "mine.toml").write_text(TEXT + more, encoding="utf-8")
    with pytest.raises(InputError, match=f"mine.toml.*{message}"):
        read_spec(tmp_path / "mine.toml")


VALUES = ["0", "-1", "1", "3", "0.5", "1e-9", "1e30", "nan", "true", '"A"', '""', "[]", "[0, 0]"]
VALUES += ["[[1]]", "{a = 1}", '[{name = "x"}]', "1979-05-27", "86400"]
KEYS = [item.name for item in declared(GenerateOptions)]


@given(st.dictionaries(st.sampled_from(KEYS), st.sampled_from(VALUES), max_size=2))
def test_any_value_gives_an_experiment_or_our_error(tmp_path_factory, changes):
    path = tmp_path_factory.getbasetemp() / "fuzzed.toml"
    lines = dict(line.split(" = ") for line in TEXT.splitlines()) | changes
    path.write_text("".join(f"{k} = {v}\n" for k, v in lines.items()), encoding="utf-8")
    with contextlib.suppress(InputError):
        assert plan_experiment(GenerateOptions.create(**read_spec(path))).plans[0].n_scans >= 2


def test_spec_that_format_1_wrote_gives_the_design_that_it_gave():
    design = generate(STORED.with_name("spec_v1_resolved.toml"))
    assert design.n_scans == 60 and design.events[1].onset[:4].tolist() == [0, 7.7, 14.7, 22.6]
