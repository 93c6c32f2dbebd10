"""The curves that a study leaves for the next one, and reading them back."""

import numpy as np
import pandas as pd
import pytest
from support.learning import responding_run

from nipype_optdesign import InputError, InputNote
from nipype_optdesign.io.matrix_inputs import read_response_table
from nipype_optdesign.io.tables import write_table
from nipype_optdesign.lrmglm.fit.summary import summarize
from nipype_optdesign.lrmglm.hrf_table import study_responses
from nipype_optdesign.model.families import warped_spm
from nipype_optdesign.options.lrmglm import LRMGLMOptions

SIZE = 60
INSIDE = np.ones(SIZE, dtype=bool)


def study(seed, peaks, heights=0.6, by_location=0.0):
    """A third of the locations respond, some downwards; each subject has one of ``peaks``."""
    rng, options = np.random.default_rng(seed), LRMGLMOptions(compare=("A", "B"))
    sizes = heights * np.resize([1, 0, 0, -1, 0, 0], SIZE) * rng.uniform(0.5, 1.5, (2, SIZE))
    offsets = by_location * np.linspace(-1, 1, SIZE)
    return [
        summarize(
            responding_run(rng, warped_spm(p + offsets, 1.3, 1.3, 0.3), sizes, str(k)), options
        )
        for k, p in enumerate(peaks)
    ]


def peaks_of(table):
    return dict(zip(table.names, table.times[table.values.argmax(axis=0)], strict=True))


def test_a_late_response_is_learned_and_noise_adds_few_curves():
    table = study_responses(study(0, [9.5] * 8), list("abcdefgh"), INSIDE)
    truth = warped_spm(9.5, 1.3, 1.3, 0.3)(table.times)[:, 0]
    assert np.abs(table.values[:, 0] - truth).max() < 0.1
    assert np.corrcoef(truth, table.values.T)[0].min() > 0.96


@pytest.mark.parametrize("varied", ["subjects", "locations"])
def test_the_curves_span_what_varies(varied):
    runs = study(1, np.linspace(4, 8, 8)) if varied == "subjects" else study(1, [6] * 8, 0.6, 2)
    peaks = peaks_of(study_responses(runs, list("abcdefgh"), INSIDE))
    assert abs(peaks["typical"] - 6) <= 0.5 and len(peaks) <= 5
    assert 3.5 <= min(peaks.values()) <= 5 and 7 <= max(peaks.values()) <= 8.5


def test_groups_get_curves_of_their_own(tmp_path):
    groups = ["adult"] * 4 + ["=infant"] * 4
    table = study_responses(study(2, [5] * 4 + [8] * 4), list("abcdefgh"), INSIDE, groups)
    peaks = peaks_of(table)
    assert table.names[0] == "typical"
    assert [peaks[f"group-{g}_typical"] for g in ("adult", "=infant")] == pytest.approx(
        [5, 8], abs=0.5
    )
    again = read_response_table(write_table(tmp_path / "hrftable.tsv", table.columns()))
    assert again.names == table.names and np.allclose(again.values, table.values)


def test_noise_alone_gives_no_table():
    found = [study_responses(study(s, [5] * 4, 0), list("abcd"), INSIDE) for s in range(5)]
    assert sum(table is not None for table in found) <= 1


def long_table():
    times, peaks = np.arange(0, 30.5, 0.5), np.linspace(4, 8, 10)
    curves = warped_spm(peaks, 1, 1, 1 / 6)(times) * np.resize([2, -1], 10)
    rows = [
        (k, f"parcel {k}", name, time, value * size)
        for k in range(10)
        for name, size in (("A", 1), ("B", 0.5), ("C", 0))
        for time, value in zip(times, curves[:, k], strict=True)
    ]
    return pd.DataFrame(rows, columns=["index", "name", "condition", "time", "response"])


def test_our_own_table_of_every_parcels_response_is_read(tmp_path):
    long_table().sample(frac=1, random_state=0).to_csv(tmp_path / "hrfs.tsv", sep="\t", index=False)
    with pytest.warns(InputNote, match="20 curves were reduced"):
        table = read_response_table(tmp_path / "hrfs.tsv")
    peaks = peaks_of(table)
    assert min(peaks.values()) <= 4.5 < peaks["typical"] < 7 <= max(peaks.values())
    assert np.allclose(table.values.max(axis=0), 1)


@pytest.mark.parametrize(("rows", "message"), [(0, "no responses"), (100, "one row for each time")])
def test_such_a_table_that_is_empty_or_cut_is_refused(rows, message, tmp_path):
    long_table()[:rows].to_csv(tmp_path / "hrfs.tsv", sep="\t", index=False)
    with pytest.raises(InputError, match=message):
        read_response_table(tmp_path / "hrfs.tsv")
