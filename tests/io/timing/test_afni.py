"""AFNI timing files."""

import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nipype_optdesign import InputError
from nipype_optdesign.io.timing.afni import read_timing, write_timing
from nipype_optdesign.model import Events


def test_a_row_a_run_and_never_a_single_column(tmp_path):
    runs = [Events([1.5, 9]), Events([4.25]), Events([3], trial_type="other")]
    assert write_timing(tmp_path / "a.1D", runs, "event").read_text() == "1.5 9\n4.25 *\n* *\n"


def test_heights_and_durations_are_read(tmp_path):
    (tmp_path / "go.1D").write_text("# comment\r\n1*2:3 8:0.5 12\r\n\r\n4 *\r\n")
    first, second = read_timing([tmp_path / "go.1D"], 1.0)
    assert first.onset.tolist() == [1, 8, 12] and first.duration.tolist() == [3, 0.5, 1]
    assert first.modulation.tolist() == [2, 1, 1] and second.trial_type.tolist() == ["go"]


@pytest.mark.parametrize(
    ("text", "duration", "message"),
    [("1 2", None, "--fill-duration"), ("1\n2", 0, "one column"), ("1 2,5", 0, "line 1: '2,5'")],
)
def test_ambiguous_files_are_refused(text, duration, message, tmp_path):
    (tmp_path / "a.1D").write_text(text)
    with pytest.raises(InputError, match=message):
        read_timing([tmp_path / "a.1D"], duration)


@given(st.text("0123e.-*: \n#n_", max_size=20))
def test_any_text_gives_events_or_our_error(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "fuzzed.1D"
    path.write_text(text)
    with contextlib.suppress(InputError):
        assert all(len(run) and np.isfinite(run.onset).all() for run in read_timing([path], 0))
