import json

import nibabel as nib
import numpy as np
import pytest
from scipy import stats

from nipype_optdesign import InputError, simulate_study
from nipype_optdesign.cli.main import main
from nipype_optdesign.io.timing.events import read_events
from nipype_optdesign.model import Events, estimate_ar
from nipype_optdesign.options.simulate import SimulateOptions
from nipype_optdesign.simulate import Simulation

SMALL = {"subjects": 2, "shape": (3, 3, 2), "n_scans": 60}


def test_the_default_is_the_papers_box_and_design():
    simulation = Simulation(SimulateOptions())
    assert simulation.truth.sum() == 343 and simulation.truth[4:11, 4:11, 4:11].all()
    events = simulation.events(0)
    shares = [events.duration[events.trial_type == name].sum() / 410 for name in "ABCD"]
    np.testing.assert_allclose(shares, [0.279, 0.21, 0.508, 0.002], atol=0.03)


def test_noise_has_the_papers_time_course_and_spatial_correlation():
    noise = Simulation(SimulateOptions(shape=(6, 1, 1), n_scans=20_000)).noise(0)
    np.testing.assert_allclose(estimate_ar(noise, 4), [0.37, 0.14, 0.05, 0.02], atol=0.025)
    np.testing.assert_allclose(np.corrcoef(noise.T)[0], 0.99 ** np.arange(6) ** 2, atol=0.015)
    assert noise.std() == pytest.approx(200 / np.sqrt(1 - 0.24), rel=0.04)


@pytest.mark.parametrize(
    ("variant", "peak", "height"), [("paper", 9, 350), ("latency", 7.5, 300), ("height", 6, 400)]
)
def test_responses_follow_table_2(variant, peak, height):
    options = SimulateOptions(variant=variant, shape=(3, 1, 1), tr=0.25, n_scans=320)
    simulation = Simulation(options, [Events([0, 40], 0, ["A", "B"])])
    curves = np.array([simulation.signal(i) for i in range(40)]).reshape(40, 2, 160, 3)
    heights = curves.max(axis=2).mean(axis=0) / stats.gamma.pdf(5, 6)
    np.testing.assert_allclose(heights, [[300] * 3, [300, height, 300]], atol=25)
    peaks = curves.argmax(axis=2).mean(axis=0) / 4
    np.testing.assert_allclose(peaks, [[6] * 3, [6, peak, 6]], atol=0.25)


def test_the_command_writes_what_the_call_does(tmp_path, capsys):
    study = simulate_study(tmp_path / "call", seed=3, **SMALL)
    arguments = ["--subjects", "2", "--shape", "3", "3", "2", "--n-scans", "60", "--seed", "3"]
    assert main(["simulate", "-o", str(tmp_path / "command"), *arguments]) == 0
    assert "group --compare A B" in capsys.readouterr().out
    for path in filter(lambda path: path.is_file(), study.bids_dir.rglob("*")):
        twin = tmp_path / "command" / path.relative_to(study.bids_dir)
        assert twin.read_bytes() == path.read_bytes()
    assert nib.load(study.bold_files[1]).shape == (3, 3, 2, 60)
    assert json.loads((study.bids_dir / "task-sim_bold.json").read_text())["RepetitionTime"] == 2


def test_a_users_events_are_kept_and_a_null_study_has_no_truth(tmp_path):
    (path := tmp_path / "e.csv").write_text("Onset;duration;trial_type\n4,5;1;go\n30;0;no go\n")
    study = simulate_study(tmp_path / "out", events=[path], variant="null", **SMALL)
    assert study.compare == ("go", "no go")
    assert read_events(study.events_files[1]).onset.tolist() == [4.5, 30]
    assert not nib.load(study.truth_mask).get_fdata().any()


def test_events_may_be_a_table():
    table = Events([4, 30], 1, ["go", "stop"]).to_frame()
    for events, runs in ((table, 2), ([table, table], 4)):
        study = simulate_study(events=events, **SMALL)
        assert len(study.events_files) == runs and study.events_files[1].equals(table)


def test_only_a_simulated_study_is_overwritten_and_only_when_asked(tmp_path):
    simulate_study(tmp_path, **SMALL)
    with pytest.raises(InputError, match="exists"):
        simulate_study(tmp_path, **SMALL)
    simulate_study(tmp_path, overwrite=True, **{**SMALL, "subjects": 1})
    assert [path.name for path in tmp_path.glob("sub-*")] == ["sub-01"]
    (tmp_path / "derivatives/truth/simulation.json").unlink()
    with pytest.raises(InputError, match="was not simulated"):
        simulate_study(tmp_path, overwrite=True, **SMALL)


def test_a_huge_study_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(InputError, match="limits"):
        simulate_study(tmp_path / "out", shape=(256, 256, 256))
    assert not list(tmp_path.iterdir())
