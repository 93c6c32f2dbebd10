"""SNIRF files in every form, and their sidecars."""

import h5py
import numpy as np
import pytest
from support import snirf
from support.surfaces import load

from nipype_optdesign import InputError
from nipype_optdesign.api.inputs import open_runs
from nipype_optdesign.errors import collect_notes
from nipype_optdesign.io.runs import inspect_run, load_run
from nipype_optdesign.io.spaces.nirs import haemoglobin
from nipype_optdesign.options.common import RunOptions

LONG = ("S1_D1", "S2_D1", "S2_D2", "S3_D3")
TRUTH = snirf.micromolar()[:4].T.reshape(snirf.COUNT, -1)
EVENTS = {"onset": [6.0, 30.0], "duration": 1.0, "trial_type": "go"}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "sub-1_task-a_nirs.snirf"


@pytest.fixture
def unrepaired(monkeypatch):
    """Without motion repair, light gives back the very haemoglobin that it was made from."""
    monkeypatch.setattr("mne.preprocessing.nirs.tddr", lambda raw: raw)
    monkeypatch.setattr(haemoglobin, "scalp_coupling", lambda _, count: np.ones(count))


def read(path, events=None, **options):
    """The run at its own rate, and all that was said of it."""
    with collect_notes() as notes:
        run = load_run(inspect_run(path, events, options=RunOptions(tr=0.25, **options)))
    return run, " ".join(notes)


def assert_true_run(run):
    centred = [values - values.mean(axis=0) for values in (run.data, TRUTH)]
    np.testing.assert_allclose(*centred, atol=1e-6)
    assert run.space.montage == LONG and run.confounds.names[0] == "short_channels_1"
    for name, onsets in snirf.STIMULI.items():
        np.testing.assert_allclose(run.events.onset[run.events.trial_type == name], onsets)
    np.testing.assert_allclose(run.events.duration, [2] * 9)


@pytest.mark.parametrize("seed", range(24))
def test_every_form_of_one_recording_gives_the_same_run(path, seed, unrepaired):
    rng = np.random.default_rng(seed)
    fields, columns = snirf.content(["hb", "od", "light"][seed % 3])
    for choices in snirf.CHANGES:
        if rng.random() < 0.5:
            choices[rng.integers(len(choices))](fields, columns)
    form = {key: rng.choice(own) for key, own in snirf.FORMS.items() if rng.random() < 0.5}
    assert_true_run(read(snirf.write(path, fields, columns, **form))[0])


def test_three_wavelengths_or_two_of_them_in_each_pair(path, unrepaired):
    fields, columns = snirf.content("light", colours=(850, 690, 760))
    del columns[4]
    assert_true_run(read(snirf.write(path, fields, columns))[0])
    del columns[3]
    run, said = read(snirf.write(path, fields, columns))
    assert run.space.size == 6 and "without two wavelengths of 600 to 1000 nm: 'S2_D1'" in said


def test_light_goes_before_the_file_s_own_haemoglobin_unless_its_unit_is_given(path, unrepaired):
    fields, columns = snirf.content("light")
    snirf.write(path, fields, columns + snirf.content(seed=1)[1])
    run, said = read(path)
    assert_true_run(run)
    assert "not its 'hbo', 'hbr'" in said
    own = read(path, haemoglobin_unit="uM")[0].data[:, 0]
    np.testing.assert_allclose(own, snirf.micromolar(1)[0, 0])


def test_indices_that_count_within_modules(path):
    fields, columns = snirf.content()
    for column in columns:
        for kind, per_module in (("source", 1), ("detector", 2)):
            module, local = divmod(column[f"{kind}Index"] - 1, per_module)
            column |= {f"{kind}Index": local + 1, f"{kind}ModuleIndex": module + 1}
    fields["probe/useLocalIndex"] = 1
    assert_true_run(read(snirf.write(path, fields, columns))[0])
    fields["probe/detectorPos3D"] = np.vstack([snirf.DETECTORS, [0, 0, 9]])
    with pytest.raises(InputError, match="within modules"):
        read(snirf.write(path, fields, columns))


def channels(path, rows, header="name type source detector units status"):
    lines = ["\t".join(header.split()), *("\t".join(row) for row in rows)]
    path.with_name("sub-1_task-a_channels.tsv").write_text("\n".join(lines) + "\n")


@pytest.mark.parametrize(("unit", "factor"), [("M", 1e-6), ("mM", 1e-3), ("µM", 1)])
def test_a_unit_that_is_guessed_is_named_and_can_be_overruled(path, unit, factor):
    fields, columns = snirf.content()
    snirf.write(
        path, fields, [c | {"dataUnit": "", "values": c["values"] * factor} for c in columns]
    )
    run, said = read(path)
    assert_true_run(run)
    assert f"taken as {unit};" in said
    np.testing.assert_allclose(read(path, haemoglobin_unit="nM")[0].data, TRUTH * factor / 1e3)
    channels(path, [("S1_D1 hbo", "NIRSCWHBO", "S1", "D1", "mM", "good")])
    run, said = read(path)
    np.testing.assert_allclose(run.data, TRUTH * factor * 1e3)
    assert "taken as" not in said and ("hardly possible" in said) == (unit != "mM")


@pytest.mark.parametrize("typed", ["ｍＭ", "mM.", "MM", "n/a"])
def test_one_row_s_odd_unit_is_that_of_the_others(path, typed):
    fields, columns = snirf.content()
    scales = [1e-5] + [1e-3] * 9  # by its size alone, the first would be in mol/L
    own = zip(columns, scales, strict=True)
    snirf.write(path, fields, [c | {"dataUnit": "", "values": c["values"] * k} for c, k in own])
    names = [f"S{s}_D{d} {kind}" for s, d, _ in snirf.PAIRS for kind in ("hbo", "hbr")]
    channels(path, zip(names, [typed] + ["mM"] * 9, strict=True), "name units")
    run, said = read(path)
    np.testing.assert_allclose(run.data, TRUTH * ([0.01] + [1] * 7))
    assert ("unknown unit" in said) == (typed == "MM")
    channels(path, [])
    assert "no rows" in read(path)[1]


def test_concentration_times_length_is_divided_by_the_path(path):
    fields, columns = snirf.content()
    for column, length in zip(columns, np.repeat([p[2] for p in snirf.PAIRS], 2), strict=True):
        column |= {"dataUnit": "mM*mm", "values": column["values"] * 6e-3 * length}
    assert_true_run(read(snirf.write(path, fields, columns))[0])


@pytest.mark.parametrize(("tag", "wrong", "right"), [("Time", "ms", "s"), ("Length", "m", "mm")])
def test_a_wrong_unit_is_refused_with_the_one_that_fits(path, tag, wrong, right, unrepaired):
    fields, columns = snirf.content("light")
    snirf.write(path, fields | {f"metaDataTags/{tag}Unit": wrong}, columns)
    with pytest.raises(InputError, match=f"{tag}Unit.*--{tag.lower()}-unit {right}\\."):
        read(path)
    assert_true_run(read(path, **{f"{tag.lower()}_unit": right})[0])


@pytest.mark.parametrize(
    ("labels", "listed", "name"),
    [
        (["S2", "S3", "S5"], ["S2", "S3", "S5"], "S3_D2"),
        (["Tx9", "Tx4", "Tx1"], ["Tx9", "Tx4", "Tx1"], "S2_D2"),
        (None, ["S2", "S3", "S5"], "S2_D2"),
        (None, ["1", "2", "3"], "S2_D2"),
    ],
)
def test_the_channel_that_is_marked_bad_is_the_one_left_out(path, labels, listed, name):
    fields, columns = snirf.content()
    fields |= {"probe/sourceLabels": np.array(labels)} if labels else {}
    snirf.write(path, fields, columns)
    rows = [
        (f"ch {n}{kind}", "NIRSCWHBO", listed[source - 1], f"D{detector}", "n/a", status)
        for n, (source, detector, _) in enumerate(snirf.PAIRS)
        for kind, status in (("a", "good"), ("b", "Bad" if n == 2 else "n/a"))
    ]
    channels(path, [*rows, ("tilt", "GYRO", "n/a", "n/a", "rad/s", "bad")])
    run, said = read(path)
    np.testing.assert_allclose(run.data, TRUTH[:, [0, 1, 3, 4, 5, 7]])
    assert f"marked bad: '{name}'" in said


def test_a_table_that_leaves_the_bad_channel_in_doubt_is_refused(path):
    snirf.write(path, *snirf.content())
    for rows, header, message in (
        ([("S3_D3", "bad"), ("S9_D9", "good")], "name status", "line 3: .* no channel 'S9_D9'"),
        ([("S1_D1", "noisy")], "name status", "status is 'noisy'"),
        ([("S1_D1", "bad")], "name quality", "Call it 'status'"),
    ):
        channels(path, rows, header)
        with pytest.raises(InputError, match=message):
            read(path)


@pytest.mark.parametrize("name", ["BAD", "bad_motion", "bad blink", "Bad-segment", "EDGE boundary"])
def test_bad_stretches_are_censored_from_the_file_or_from_the_table(path, name):
    fields, columns = snirf.content()
    mark = {"stim4/name": name, "stim4/data": np.array([[10.0, 1, 1]])}
    runs = [read(snirf.write(path, fields | mark, columns), own)[0] for own in (None, EVENTS)]
    listed = {"onset": [6.0, 10.0], "duration": 1.0, "trial_type": ["go", name]}
    runs.append(read(snirf.write(path, fields, columns), listed)[0])
    for run in runs:
        assert np.flatnonzero(~run.confounds.keep).tolist() == [40, 41, 42, 43, 44]
        assert name not in run.events.conditions


def test_a_table_may_have_a_condition_that_starts_with_bad(path):
    fields, columns = snirf.content()
    snirf.write(path, fields | {"stim1/name": "bad_news"}, columns)
    run, said = read(path, EVENTS | {"trial_type": "bad_news"})
    assert run.confounds.keep.all() and len(run.events) == 2 and "taken as a condition" in said


def test_stimuli_keep_their_further_columns_and_a_broken_one_matters_only_without_a_table(path):
    fields, columns = snirf.content()
    fields["stim3/data"] = np.array([[45, 2, 1, 0.4]])
    fields["stim3/dataLabels"] = np.array(["start", "length", "height", "rt"])
    assert np.nansum(read(snirf.write(path, fields, columns))[0].events.extra["rt"]) == 0.4
    snirf.write(path, fields | {"stim1/data": np.arange(5.0, 60, 10)}, columns)
    assert len(read(path, EVENTS)[0].events) == 2
    with pytest.raises(InputError, match="'go', has the shape .1, 6."):
        read(path)


def test_uneven_samples_are_interpolated_and_gaps_censored(path):
    fields, columns = snirf.content()
    kept = np.r_[:100, 120 : snirf.COUNT]
    columns = [column | {"values": column["values"][kept]} for column in columns]
    run, said = read(snirf.write(path, fields | {"time": snirf.TIMES[kept]}, columns))
    np.testing.assert_allclose(run.data[kept], TRUTH[kept])
    assert np.flatnonzero(~run.confounds.keep).tolist() == [*range(99, 120)] and "gaps" in said


def test_auxiliary_channels_become_confounds_on_the_recording_s_clock(path):
    fields, columns = snirf.content()
    times = np.arange(-2, 85, 0.02)
    sway = np.column_stack([np.sin(0.2 * times), np.cos(0.3 * times)])
    fields |= {"aux1/name": "ACCEL_X", "aux1/time": times, "aux1/dataTimeSeries": sway}
    fields |= {"aux2/name": "belt", "aux2/time": times[:900], "aux2/dataTimeSeries": sway[:900, 0]}
    snirf.write(path, fields, columns)
    confounds = read(path, confounds=("accel_*",))[0].confounds
    assert confounds.names[:3] == ("ACCEL_X_1", "ACCEL_X_2", "short_channels_1")
    expected = np.cos(0.3 * snirf.TIMES)
    np.testing.assert_allclose(confounds.values[:, 1], expected - expected.mean(), atol=1e-3)
    for name, message in (("belt", "lasts from -2 to 15.98 s"), ("blet", "did you mean 'belt'")):
        with pytest.raises(InputError, match=message):
            read(path, confounds=(name,))


def test_far_pairs_are_left_out_and_both_limits_can_be_moved(path):
    fields, columns = snirf.content()
    others = [(1, 3), (1, 4), (2, 3), (2, 4), (3, 1), (3, 2), (1, 2)]
    far = [c | {"sourceIndex": s, "detectorIndex": d} for s, d in others for c in columns[:2]]
    run, said = read(snirf.write(path, fields, columns + far))
    assert_true_run(run)
    assert "7 channel(s) longer than 60 mm" in said
    space = read(path, short_distance=29, max_distance=70)[0].space
    assert space.montage == ("S1_D1", "S1_D2", "S2_D1", "S3_D3")
    assert "under 29 mm" in space.preparation and "over 70 mm" in space.preparation
    channels(path, [("S2_D2 hbo", "true")], "name short_channel")
    assert "S2_D2" not in read(path)[0].space.montage


def test_one_cap_is_one_montage_whatever_a_pair_s_length_or_absence(tmp_path):
    files = []
    for seed, length in enumerate([14.5, 15.5, 16, 15.2]):
        fields, columns = snirf.content(seed=seed)
        fields["probe/detectorPos3D"] = np.vstack([snirf.DETECTORS[:3], [90 + length, 40, 0]])
        files.append(snirf.write(tmp_path / f"{seed}.snirf", fields, columns[2 * (seed == 3) :]))
    with collect_notes() as notes:
        runs = [load_run(run) for run in open_runs(files, None, None, None, RunOptions(tr=0.25))]
    assert {run.space.montage for run in runs} == {(*LONG, "S3_D4")}
    np.testing.assert_allclose(runs[0].data[:, 4], snirf.micromolar()[4, 0])
    np.testing.assert_allclose(runs[3].data[:, 0], snirf.micromolar(3)[1, 0])
    assert runs[3].space.names[0] == "S2_D1 hbo" and "differ in 'S3_D4'" in notes[0]
    alone = load(files[0], None, tr=0.25, locations_of=files[1])
    np.testing.assert_array_equal(alone.data, runs[0].data)


def test_one_of_several_people_s_recordings_is_chosen_by_the_file_s_name(path):
    for number, subject in enumerate(["2", "1"]):
        fields, columns = snirf.content(seed=1 - number)
        fields["metaDataTags/SubjectID"] = subject
        snirf.write(path, fields, columns, root=f"nirs{number + 1}", mode="a")
    assert_true_run(read(path)[0])
    with pytest.raises(InputError, match="several recordings, of the SubjectIDs '2', '1'"):
        read(path.rename(path.with_name("both.snirf")))


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [
        ("data1/time", np.arange(5.0), "320 samples and 5 times"),
        ("data1/time", snirf.TIMES % 40, "does not rise after sample 160"),
        ("data1/time", snirf.TIMES + 90 * (snirf.TIMES > 40), "split it into runs"),
        ("data1/time", "soon", "must hold numbers"),
        ("data1/dataOffset", np.ones(3), "needs a number for each of 10"),
        ("data1/dataTimeSeries", None, "no samples"),
        ("data1/measurementList4", None, "describes 9 series"),
        ("data1/measurementList4/sourceIndex", None, "needs a sourceIndex"),
        ("data1/measurementList4/wavelengthIndex", 1, "more than one series for 'S2_D1 760'"),
        ("probe/sourcePos3D", np.ones((2, 2)), "each of 3 sources"),
        ("probe/sourcePos3D", None, "no positions"),
        ("probe/wavelengths", [0.76, 1.85], "without two wavelengths"),
    ],
)
def test_a_whole_file_that_cannot_be_used_is_not_called_truncated(path, field, value, message):
    with h5py.File(snirf.write(path, *snirf.content("light")), "r+") as file:
        file["nirs"].pop(field, None)
        if value is not None:
            file["nirs"][field] = value
    with pytest.raises(InputError, match=message):
        read(path)


def test_other_kinds_of_file_and_of_data_are_named(path):
    fields, columns = snirf.content("light")
    with pytest.raises(InputError, match="holds 'time-domain' series"):
        read(snirf.write(path, fields, [column | {"dataType": 301} for column in columns]))
    path.write_bytes(path.read_bytes()[:9000])
    with pytest.raises(InputError, match="is truncated"):
        read(path)
    path.write_text("onset\tduration\n")
    with pytest.raises(InputError, match="not HDF5"):
        read(path)
