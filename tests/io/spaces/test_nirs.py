"""SNIRF files and MNE's Raw."""

import shutil
import sys

import h5py
import mne
import numpy as np
import pytest
from mne.preprocessing import nirs
from mne_nirs.experimental_design import make_first_level_design_matrix
from mne_nirs.io import write_raw_snirf
from mne_nirs.statistics import run_glm
from support.surfaces import load

from nipype_optdesign import InputError, InputNote, first_level
from nipype_optdesign.api.inputs import open_runs
from nipype_optdesign.errors import collect_notes
from nipype_optdesign.io.results.archives import read_space
from nipype_optdesign.io.spaces import open_map
from nipype_optdesign.io.spaces.nirs.haemoglobin import decimated
from nipype_optdesign.io.spaces.simulated import write_nirs_run
from nipype_optdesign.options.common import RunOptions
from nipype_optdesign.simulate.optical import OpticalSimulation

SIMULATION = OpticalSimulation(duration=120)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return write_nirs_run(str(tmp_path_factory.mktemp("nirs") / "sub-1_task-a"), SIMULATION, 0)


@pytest.fixture(scope="module")
def clean(original):
    return load(original, None)


@pytest.fixture
def path(original, tmp_path):
    return shutil.copytree(original.parent, tmp_path / "nirs") / original.name


@pytest.fixture(scope="module")
def haemoglobin(original):
    density = nirs.optical_density(mne.io.read_raw_snirf(original, verbose="error"))
    return nirs.beer_lambert_law(nirs.tddr(density))


def replace(file, name, value):
    del file[name]
    file[name] = value


def test_light_becomes_micromolar_by_mne_s_steps(clean, haemoglobin):
    expected = decimated(1e6 * haemoglobin.get_data(clean.space.names).T, 8)
    np.testing.assert_allclose(clean.data, expected, atol=1e-9)
    assert not clean.percent and clean.frame_times[1] == pytest.approx(1.024)
    np.testing.assert_allclose(clean.events.onset, SIMULATION.events(0).onset)
    assert [part.sum() for part in clean.space.parts.values()] == [19, 19]


def test_the_loose_channel_is_left_out_and_short_ones_are_confounds(original, clean):
    assert np.flatnonzero(~clean.space.inside).tolist() == [
        SIMULATION.loose(0) + offset for offset in (0, 20)
    ]
    fitted = clean.confounds.values @ np.linalg.lstsq(clean.confounds.values, clean.data)[0]
    assert np.median((clean.data - fitted).var(axis=0) / clean.data.var(axis=0)) < 0.6
    with pytest.warns(InputNote, match="poorly coupled to the scalp: 'S"):
        assert not load(original, None, confound_strategy="none").confounds.names


def test_resampling_keeps_responses_in_time_and_stops_the_heartbeat():
    times = np.arange(3000) / 10
    slow, pulse = np.sin(2 * np.pi * np.outer(times, [0.05, 1.05])).T
    np.testing.assert_allclose(decimated(slow + pulse, 10)[10:-10], slow[::10][10:-10], atol=0.005)


def test_haemoglobin_is_taken_as_it_is(haemoglobin, clean, tmp_path):
    write_raw_snirf(haemoglobin, path := tmp_path / "hb.snirf")
    before = haemoglobin.get_data()
    for source in (haemoglobin, path):
        np.testing.assert_allclose(
            load(source, None).data[:, clean.space.inside], clean.data, atol=1e-6
        )
    np.testing.assert_array_equal(haemoglobin.get_data(), before)
    assert "Beer" in clean.space.preparation and "Beer" not in load(path, None).space.preparation
    with h5py.File(path, "r+") as file:  # as Homer exports it: with HbT, and in µM unsaid
        data = file["nirs/data1"]
        series = 1e6 * data["dataTimeSeries"][()]
        replace(data, "dataTimeSeries", np.column_stack([series, series[:, 0]]))
        data.copy("measurementList1", extra := f"measurementList{series.shape[1] + 1}")
        replace(data[extra], "dataTypeLabel", "HbT")
        for group in data.values():
            if isinstance(group, h5py.Group):
                group.pop("dataUnit", None)
    with collect_notes() as notes:
        np.testing.assert_allclose(
            load(path, None).data[:, clean.space.inside], clean.data, atol=1e-6
        )
    assert "HbT" in notes[0] and any("taken as µM" in text for text in notes)


def test_flat_dark_and_marked_channels_are_left_out(path, clean):
    assert clean.space.inside[:4].all()
    with h5py.File(path, "r+") as file:
        series = file["nirs/data1/dataTimeSeries"]
        series[:, 0], series[100:400, 1], series[7, 3] = 1, np.nan, 0
    third = clean.space.montage[2]
    path.with_name("sub-1_task-a_channels.tsv").write_text(f"name\tstatus\n{third} 850\tbad\n")
    with collect_notes() as notes:
        run = load(path, None)
    assert run.space.inside[:4].tolist() == [False, False, False, True]
    assert any("1 dark or NaN sample" in text for text in notes)
    np.testing.assert_allclose(run.data[:, 1], clean.data[:, 4], atol=1e-9)
    assert run.space.shared_with([clean.space]).size == clean.space.size


def test_a_cropped_raw_with_bad_stretches_and_confounds(haemoglobin):
    raw = haemoglobin.copy()
    raw.annotations.append(51.2, 4.096, "BAD_motion")
    raw.info["bads"] = ["S1_D1 hbr"]
    raw.crop(10.24)
    run = load(raw, None, confounds={"belt": raw.times}, tr=2.048)
    np.testing.assert_allclose(run.events.onset, SIMULATION.events(0).onset - 10.24, atol=1e-5)
    assert np.flatnonzero(~run.confounds.keep).tolist() == [20, 21, 22]
    assert run.confounds.names[0] == "belt" and "S1_D1 hbo" not in run.space.names
    np.testing.assert_allclose(np.diff(run.confounds.values[12:-12, 0]), 2.048, rtol=1e-3)


def test_maps_are_tables_and_the_montage_is_stored(clean, tmp_path):
    space, values = clean.space, clean.data[0]
    (path,) = space.write_map(tmp_path / "a", values)
    np.testing.assert_allclose(space.read_map(path)[0], values)
    np.testing.assert_allclose(open_map(path, "The map")[0], space.spread(values, np.nan))
    frame = space.image(values).dropna()
    assert (frame.channel + " " + frame.chromophore).tolist() == space.names
    np.savez(tmp_path / "a.npz", **space.arrays())
    sources, detectors = read_space(tmp_path / "a.npz").layout()
    assert np.all(abs(np.linalg.norm(sources - detectors, axis=1) - 32) < 6)


def test_what_cannot_be_analysed_is_refused(original, haemoglobin, monkeypatch):
    with pytest.raises(InputError, match="Run 2 is on another montage than .*snirf"):
        fewer = haemoglobin.copy().pick(haemoglobin.ch_names[:4] + haemoglobin.ch_names[24:28])
        open_runs([original, fewer], None, None, None, RunOptions())
    with pytest.raises(InputError, match="holds no stimuli"):
        load(haemoglobin.copy().set_annotations(None), None)
    for given in ({"smoothing_fwhm": 5}, {"atlas": "a.nii"}, {"mask": "a.nii"}):
        with pytest.raises(InputError, match=next(iter(given))[:4]):
            load(haemoglobin, None, **given)
    monkeypatch.setitem(sys.modules, "mne", None)
    with pytest.raises(InputError, match=r"^[^\n]*pip install 'nipype_optdesign\[nirs\]'$"):
        load(original, None)


def test_the_real_recording_s_effects_are_mne_nirs_s(shared_data):
    path = shared_data / "nirs" / "neuro_run01.snirf"
    density = nirs.optical_density(mne.io.read_raw_snirf(path, verbose="error"))
    raw = nirs.beer_lambert_law(nirs.tddr(density)).resample(1)
    design = make_first_level_design_matrix(raw, 5.0, "spm", "cosine", high_pass=1 / 128)
    theirs = run_glm(raw, design, noise_model="ols").data
    result = first_level(path, delay_range=(0, 0), noise_model="ols")
    ours = np.concatenate([result.image("effect", name).value for name in "12"])
    names = load(path, None).space.names
    expected = [1e6 * theirs[name].theta[column].item() for column in (0, 1) for name in names]
    assert len(names) == 18 and np.corrcoef(ours, expected)[0, 1] > 0.98
    # Our HRF peaks at 1, and theirs has an area of 1.
    assert np.polyfit(expected, 4.75 * ours, 1)[0] == pytest.approx(1, abs=0.1)
