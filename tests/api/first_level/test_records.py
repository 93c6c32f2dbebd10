"""A run is fitted once; contrasts, and the joining of runs, come afterwards."""

import numpy as np
import pytest
from support.matrix_designs import ar_noise, as_image, event_related, response, values

from nipype_optdesign import InputError, combine_runs, first_level
from nipype_optdesign.api.first_level.records import record_run, subject_result
from nipype_optdesign.glm.joining import contrast_effect
from nipype_optdesign.io.results import records as stored
from nipype_optdesign.io.runs import inspect_run, load_run
from nipype_optdesign.options.matrix import FirstLevelOptions

EVENTS = [event_related(120, conditions=names, seed=len(names)) for names in ("ABC", "AB")]
ASKED = {"contrast": ("A - B", "C"), "f_contrast": ("any = A; B",)}


def image(index):
    series = 100 + 0.5 * ar_noise(np.random.default_rng(index), 120, 40)
    series[:, :10] += 2 * response(EVENTS[index], "A", 2.0 * np.arange(120), 2)[:, None]
    return as_image(series)[0]


def record(index, options):
    return record_run(load_run(inspect_run(image(index), EVENTS[index])), options)


def assert_same_maps(one, other):
    assert list(one.maps) == list(other.maps)
    for name, maps in one.maps.items():
        for stat in maps:
            ours, theirs = (values(result.image(stat, name)) for result in (one, other))
            np.testing.assert_allclose(ours, theirs, atol=2e-3, err_msg=f"{name}: {stat}")


@pytest.mark.parametrize("model", [{}, {"hrf_model": "separate"}, {"noise_model": "ar2"}])
def test_stored_records_give_the_maps_of_one_call(model, tmp_path):
    options = FirstLevelOptions(**ASKED | model)
    paths = [stored.write_record(tmp_path / f"{n}.npz", record(n, options)) for n in range(2)]
    records = list(map(stored.read_record, paths))
    whole = first_level([image(0), image(1)], EVENTS, **ASKED | model)
    assert_same_maps(subject_result(records[::-1], options), whole)
    for name in ASKED["contrast"]:
        effect = values(whole.image("effect", name))
        np.testing.assert_allclose(contrast_effect(records, name)[1], effect, atol=1e-4)
    assert contrast_effect(records[1:], "C") is None


def test_a_saved_result_answers_new_contrasts(tmp_path):
    runs = [image(0), image(1)]
    saved = first_level(runs, EVENTS, contrast="B", output_dir=tmp_path, report=False)
    assert_same_maps(combine_runs(saved.summary_file, **ASKED), first_level(runs, EVENTS, **ASKED))


def test_a_contrast_comes_from_the_runs_that_have_it():
    both, alone = (
        first_level([image(n) for n in runs], [EVENTS[n] for n in runs], contrast="C")
        for runs in ([0, 1], [0])
    )
    assert_same_maps(both, alone)
    assert "from 1 of 2 runs" in both.finding


def test_a_subject_who_lacks_a_condition_keeps_the_other_contrasts():
    result = first_level(image(1), EVENTS[1], contrast=["C - A", "A - B"])
    assert list(result.maps) == ["A - B"] and "no map of 'C - A'" in result.finding
    assert_same_maps(result, first_level(image(1), EVENTS[1], contrast="A - B"))


def test_a_damaged_or_later_record_is_refused(tmp_path, monkeypatch):
    fitted = record(1, FirstLevelOptions())
    path = stored.write_record(tmp_path / "cut.npz", fitted)
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(InputError, match="cut.npz"):
        stored.read_record(path)
    with monkeypatch.context() as later:
        later.setattr(stored, "FORMAT_VERSION", stored.FORMAT_VERSION + 1)
        stored.write_record(path, fitted)
    with pytest.raises(InputError, match="Upgrade"):
        stored.read_record(path)
