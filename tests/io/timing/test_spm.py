"""SPM's conditions files, in the shapes that MATLAB and SciPy give them."""

from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from nipype_optdesign import InputError, InputNote
from nipype_optdesign.io.timing.events import read_events
from nipype_optdesign.options.common import EventsOptions

GO, STOP = np.array([4.0, 20, 31, 50]), np.array([12.0, 40, 44, 61])


def cell(*items, column=False):
    array = np.empty(len(items), dtype=object)
    for index, item in enumerate(items):
        array[index] = item
    return array[:, None] if column else array[None]


def pmod(*conditions):
    """A struct array; a condition is None or its (name, values, order) triples."""
    array = np.empty((1, len(conditions)), [(key, object) for key in ("name", "param", "poly")])
    for index, own in enumerate(conditions):
        array[0, index] = tuple(cell(*x) for x in zip(*own, strict=True)) if own else ([],) * 3
    return array


PLAIN = {"names": cell("go", "stop"), "onsets": cell(GO, STOP), "durations": cell(1, 2)}
SHAPES = {
    "rows": {},
    "columns": {
        "names": cell("go", "stop", column=True),
        "onsets": cell(GO[:, None], STOP[:, None]),
    },
    "nested": {"names": cell(cell("go"), cell("stop")), "onsets": cell(cell(GO), cell(*STOP))},
    "wrapped": {"onsets": cell(cell(GO, STOP)), "durations": cell(cell(1), cell(cell(2)))},
    "a duration a trial": {"durations": cell(np.ones(4), np.full((4, 1), 2))},
    "small integers": {"onsets": cell(GO.astype("u1"), STOP.astype("u1"))},
    "lists": {"names": ["go", "stop"], "onsets": [GO, STOP], "durations": [1, 2]},
    "no modulators": {"pmod": pmod(None), "tmod": cell(0, 0), "orth": cell([], 0)},
}


@pytest.fixture
def read(tmp_path):
    def run(units=None, tr=None, content=None, **changes):
        savemat(tmp_path / "any.dat", content or PLAIN | changes, do_compression=True)
        return read_events(tmp_path / "any.dat", EventsOptions(timing_units=units), tr)

    return run


def of(events, name):
    return events.select(events.trial_type == name)


@pytest.mark.parametrize("shape", [*SHAPES, "struct"])
def test_every_shape_gives_the_same_events(read, shape):
    with pytest.warns(InputNote, match="taken to be seconds"):
        events = read(**SHAPES[shape]) if shape in SHAPES else read(content={"design": PLAIN})
    assert events.conditions == ("go", "stop")
    for name, onsets, duration in (("go", GO, 1), ("stop", STOP, 2)):
        assert of(events, name).onset.tolist() == onsets.tolist()
        assert (of(events, name).duration == duration).all()


def test_one_condition_one_trial_and_none(read):
    assert read(names=cell("go"), onsets=cell(GO), durations=cell(0)).onset.tolist() == GO.tolist()
    for nothing in ([], np.nan):
        with pytest.warns(InputNote, match="'stop' has no events"):
            assert read(onsets=cell(3, nothing), durations=cell(1, [])).onset.tolist() == [3]


def test_scans_become_seconds(read):
    stop = of(read("scans", 2.5), "stop")
    assert stop.onset.tolist() == (2.5 * STOP).tolist() and (stop.duration == 5).all()


def test_modulators_are_orthogonalised_in_turn(read):
    rt, gain = np.array([0.4, 0.9, 0.5, 0.7]), np.array([1.0, 1, 5, 2])
    modulators = pmod(None, [("rt", rt, 2), ("gain", gain, 1)])
    events = read(pmod=modulators, tmod=cell(1))
    q, r = np.linalg.qr(np.column_stack([np.ones(4), rt, rt**2, gain]))
    for k, name in enumerate(["stop", "stopxrt^1", "stopxrt^2", "stopxgain^1"]):
        np.testing.assert_allclose(of(events, name).modulation, q[:, k] * r[k, k], atol=1e-12)
    np.testing.assert_allclose(of(events, "goxtime^1").modulation, (GO - GO.mean()) / 60)
    as_given = of(read(pmod=modulators, orth=cell(1, 0)), "stopxgain^1")
    assert as_given.modulation.tolist() == gain.tolist()
    with pytest.warns(InputNote, match="does not vary"):
        assert len(read(pmod=pmod([("same", np.ones(4), 1)])).conditions) == 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"durations": cell([1, 2], 2)}, "4 onsets but 2 durations"),
        ({"onsets": cell(GO, STOP, GO)}, "3 entries for 2 names"),
        ({"onsets": cell([1, np.nan], STOP)}, "has NaN"),
        ({"onsets": cell("1 2", STOP)}, "has text"),
        ({"names": cell("go", "go")}, "given twice"),
        ({"pmod": pmod([("rt", [1, 2], 1)])}, "each of 4 onsets"),
        ({"pmod": 3}, "pmod needs"),
        ({"content": {"SPM": {"xY": 1}}}, "Variables found: 'SPM'"),
    ],
)
def test_refusals(read, changes, message):
    with pytest.raises(InputError, match=message):
        read(**changes)


def test_other_versions_and_damaged_files_get_a_way_out(tmp_path):
    savemat(path := tmp_path / "a.mat", PLAIN)
    hdf5 = b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM"
    for content in (hdf5, path.read_bytes()[:200], b"# Created by Octave 9\n# name: names\n"):
        path.write_bytes(content)
        with pytest.raises(InputError, match="'-v7'"):
            read_events(path)


def test_files_that_octave_saved():
    """One has an empty condition, tmod, orth and two modulators; the other nested cells."""
    stored = Path(__file__).with_name("stored")
    events = read_events(stored / "octave_v6.mat")
    assert events.conditions == ("go", "goxtime^1", "stop", "stopxg^1", "stopxrt^1", "stopxrt^2")
    assert of(events, "stop").duration.tolist() == [1, 2, 1, 2]
    assert of(events, "stopxg^1").modulation.tolist() == [1, 1, 5, 2]
    events = read_events(stored / "octave_v7.mat")
    assert of(events, "déjà").onset.tolist() == [7]
    assert of(events, "goxrt^1").modulation.tolist() == [-0.5, 0.5]
