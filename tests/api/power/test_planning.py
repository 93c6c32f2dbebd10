import json

import nibabel as nib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support.power import N_SCANS, TR, lag_p_values, subject, trials

from nipype_optdesign import InputError, evaluate, first_level, generate, power, run_study
from nipype_optdesign.cli.main import main
from nipype_optdesign.interfaces import StudyPower
from nipype_optdesign.io.timing.events import write_events
from nipype_optdesign.model import spm_hrf
from nipype_optdesign.sequences.assessment.power import TTest, subjects_needed

PLAN = {"tr": TR, "n_scans": N_SCANS, "contrast": "A - B"}
TRUTH = {"effect": 0.4, "between_sd": 0.3, "noise": 1.5}
SHAPE = (10, 10, 10)


@pytest.mark.parametrize(
    ("effect", "groups", "subjects"), [(0.5, 1, 34), (-0.8, 1, 15), (0.5, 2, 128), (0.8, 2, 52)]
)
def test_without_noise_the_numbers_are_the_textbooks(effect, groups, subjects):
    found = power(trials(), **PLAN, effect=effect, between_sd=1, noise=0, groups=groups)
    assert found.subjects == subjects and found.power >= 0.8


@settings(max_examples=40)
@given(st.floats(0.05, 3), st.sampled_from([1, 2]), st.sampled_from([0.05, 1e-3, 1e-7]))
def test_the_number_is_the_least_that_has_the_power(d, groups, alpha):
    def scipys(n):
        critical, shift = stats.t.isf(alpha / 2, n - groups), d * np.sqrt(n) / groups
        return stats.nct.sf(critical, n - groups, shift) + stats.nct.sf(
            critical, n - groups, -shift
        )

    n = subjects_needed(test := TTest(groups, alpha), d, 0.8)
    assert test.power(d, n) == pytest.approx(scipys(n), abs=1e-6)
    assert scipys(n) >= 0.8 and (n == 2 * groups or scipys(n - groups) < 0.8)


def test_the_canonical_analysis_has_evaluates_efficiency():
    found = power(trials(), **PLAN, **TRUTH, delay_range=(0, 0), drift="poly:2", runs=3)
    efficiency = evaluate(trials(), **PLAN, random_designs=0).contrasts[0].efficiency
    assert found.efficiency == pytest.approx(3 * efficiency, rel=1e-4) and found.minutes == 15
    assert found.within_sd**2 == pytest.approx(1.5**2 * (1 - 0.3**2) / 3 / efficiency, rel=1e-4)


def test_the_default_analysis_has_the_efficiency_that_evaluate_states():
    runs = [trials(0), trials(1)]
    stated = evaluate(runs, **PLAN, random_designs=0).contrasts[0].analysed_efficiency
    found = power(runs, **PLAN, **TRUTH)
    assert found.efficiency == pytest.approx(stated, rel=1e-3)
    assert "128 s high-pass filter and one HRF for all" in found.finding


def test_three_parts_need_few_more_subjects_than_under_the_canonical_model():
    def planned(delay, gap, **model):
        parts = [{"name": "cue", "duration": 2}, {"name": "delay", "duration": delay}]
        parts.append({"name": "probe", "duration": 2, "gap": gap})
        asked = {"conditions": ["A", "B"], "tr": 2, "counts": 12, "gap": (2, 8)}
        design = generate(**asked, parts=parts, sequence="random", random_designs=0)
        plan = {"tr": 2, "n_scans": design.n_scans, "contrast": "A_delay - B_delay", "runs": 4}
        return power(design.events, **plan, effect=0.06, between_sd=0.05, noise=2, **model)

    found, apart = planned(4, (0, 6)), planned(4, (0, 6), hrf_model="separate")
    assert found.subjects <= 1.25 * found.by_delay["canonical_subjects"][0] < apart.subjects
    assert planned(2, 0).finding.startswith("'A_delay - B_delay' can hardly be told from")


def test_a_clear_common_response_makes_learning_the_hrf_cheap():
    weak, clear = (power(trials(), **PLAN, **TRUTH, height=height) for height in (None, 5))
    assert weak.efficiency_kept < 0.9 and "so weak a response" in weak.finding
    assert clear.efficiency_kept == pytest.approx(1, abs=0.07) and clear.subjects < weak.subjects


def test_with_subjects_and_no_effect_the_smallest_is_given():
    found = power(trials(), **PLAN, between_sd=2, noise=0, subjects=34)
    assert found.options.effect == found.smallest_effect == pytest.approx(2 * 0.495, rel=0.005)
    assert found.power == pytest.approx(0.8, abs=1e-4) and "No smaller" in found.finding
    noisy = {**PLAN, "between_sd": 0.3, "noise": 1.5}
    smallest = power(trials(), **noisy, subjects=20).smallest_effect
    assert power(trials(), **noisy, effect=1.001 * smallest).subjects == 20


def test_a_table_gives_the_response_that_is_planned_for(tmp_path):
    times = np.arange(0, 32.1, 0.25)
    table = np.column_stack([times, spm_hrf()(times / 1.8)])
    np.savetxt(path := tmp_path / "own.csv", table, delimiter=",", header="time,slow", comments="")
    found = power(trials(), **PLAN, **TRUTH, hrf_table=path)
    stated = evaluate(trials(), **PLAN, random_designs=0, hrf_table=path).contrasts[0]
    assert found.efficiency == pytest.approx(stated.analysed_efficiency, rel=1e-3)
    assert found.by_delay["canonical_subjects"][0] > 1.3 * found.subjects


LAG = {"effect": 0.5, "between_sd": 0.3, "noise": 0.5, "height": 0.4}


def test_the_power_for_a_lag_is_that_of_the_roi_test():
    found = power(trials(), **PLAN, **LAG, measure="latency", subjects=10)
    hrfs, rng = [spm_hrf()] * 10, np.random.default_rng(0)
    p = lag_p_values(rng, [trials()], N_SCANS, "A - B", hrfs, 400, **LAG)
    assert 0.3 < found.power < 0.9 and found.power == pytest.approx(np.mean(p < 0.05), abs=0.07)
    stated = evaluate(trials(), **PLAN, objective="latency", drift="cosine:128", random_designs=0)
    assert found.efficiency == pytest.approx(stated.scores["latency"], rel=1e-3)


def test_a_lag_between_groups_is_reported_in_seconds(tmp_path):
    plan = {**PLAN, **LAG, "contrast": "A", "measure": "latency", "groups": 2}
    found = power(trials(), **plan, output_dir=tmp_path)
    assert "a lag between groups of 0.5 s" in found.finding
    assert "an SD of 0.3 s" in found.report.read_text()
    higher = power(trials(), **{**plan, "height": 0.8})
    assert higher.within_sd == pytest.approx(found.within_sd / 2)


def test_a_late_response_costs_the_canonical_analysis_more():
    late = power(trials(), **PLAN, **TRUTH).by_delay
    assert late["canonical_power"][0] > late["power"][0] >= 0.8
    assert late["canonical_power"][3] < late["power"][3] - 0.1


def test_the_cheapest_split_beats_every_other_and_follows_the_costs():
    dear_people, dear_time = (
        power(trials(), **PLAN, **TRUTH, subject_cost=cost, minute_cost=10) for cost in (900, 1)
    )
    assert dear_people.cheapest["runs"] > dear_time.cheapest["runs"] == 1
    for runs in (1, 2, 5, 12):
        other = power(trials(), **PLAN, **TRUTH, runs=runs)
        assert dear_people.cheapest["cost"] <= other.subjects * (900 + 50 * runs)


@pytest.fixture(scope="module")
def pilot(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("pilot"), np.random.default_rng(0)
    events = write_events(folder / "events.tsv", trials())
    for index in range(8):
        image, place = subject(rng, trials(), SHAPE, **TRUTH), folder / f"subject{index}"
        first_level(image, events, contrast="A - B", output_dir=place, report=False)
    return folder


def test_the_power_is_that_of_our_first_level_and_a_t_test(pilot):
    effects = [nib.load(path).get_fdata() for path in pilot.glob("*/*_stat-effect_*")]
    seen = np.mean(stats.ttest_1samp(effects, 0).pvalue < 0.05)
    assert power(trials(), **PLAN, **TRUTH, height=0.5, subjects=8).power == pytest.approx(
        seen, abs=0.04
    )


def test_a_pilot_gives_back_the_noise_and_the_sd_for_another_design(pilot):
    region = nib.Nifti1Image(1.0 * (np.indices(SHAPE)[0] < 7), np.diag([3.0, 3, 3, 1]))
    shorter = trials(1).select(np.arange(20))
    found = power(shorter, **{**PLAN, "n_scans": 80}, pilot=pilot, region=region, alpha=1e-4)
    for name, value in TRUTH.items():
        assert getattr(found.options, name) == pytest.approx(value, rel=0.1), name
    assert found.whole_map is None and any("too large" in note for note in found.notes)
    assert power(trials(), **PLAN, pilot=pilot, noise=9).options.noise == 9
    with pytest.raises(InputError, match="for 0 subject.*'aMinusB'"):
        power(trials(), **{**PLAN, "contrast": "A"}, pilot=pilot)


def test_the_apps_folder_is_a_pilot(tmp_path):
    rng, bids = np.random.default_rng(1), tmp_path / "bids"
    for name in ("sub-1", "sub-2", "sub-3"):
        (folder := bids / name / "func").mkdir(parents=True)
        for run in (1, 2):
            stem = folder / f"{name}_task-x_run-{run}"
            subject(rng, trials(), (6, 6, 6), **TRUTH).to_filename(f"{stem}_bold.nii.gz")
            write_events(f"{stem}_events.tsv", trials())
    (bids / "dataset_description.json").write_text('{"Name": "x", "BIDSVersion": "1.9.0"}')
    run_study(bids, tmp_path / "out", "participant", contrast="A - B", preprocess="none", nprocs=1)
    found = power(trials(), **PLAN, pilot=tmp_path / "out", effect=0.3)
    assert found.options.noise == pytest.approx(1.5, rel=0.1)


def test_the_command_and_the_node_agree_with_the_call(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    events = str(write_events(tmp_path / "e.tsv", trials()))
    flags = [x for k, v in (PLAN | TRUTH).items() for x in ("--" + k.replace("_", "-"), str(v))]
    assert main(["power", events, *flags, "--json"]) == 0
    found = power(events, **PLAN, **TRUTH)
    assert json.loads(capsys.readouterr().out)["subjects"] == found.subjects
    assert [path.name for path in tmp_path.iterdir()] == ["e.tsv"]
    node = StudyPower(events_files=events, **PLAN, **TRUTH).run().outputs
    assert (node.subjects, node.finding) == (found.subjects, found.finding)
    assert "noncentral" in (tmp_path / "report.html").read_text()
    assert len(found.plot().axes) == 3 and len(repr(found).splitlines()) < 6


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"noise": None}, "Give noise"),
        ({"contrast": None}, "Conditions found: 'A', 'B'"),
        ({"contrast": "A - b"}, "did you mean 'B'"),
        ({"effect": 0}, "No study of up to"),
        ({"noise": 0, "between_sd": 0}, "no variance"),
        ({"minute_cost": 5}, "needs both"),
        ({"groups": 2, "subjects": 3}, "at least 4"),
        ({"effect": None}, "Give effect"),
        ({"measure": "latency"}, "responses' height"),
        ({"measure": "latency", "height": 1, "contrast": "A"}, "between two responses"),
        ({"measure": "latency", "height": 1, "delay_range": (0, 0)}, "leave out"),
        ({"correction": "permutation"}, "needs a pilot"),
        ({"n_scans": 20}, "after the run ends"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(InputError, match=message):
        power(trials(), **{**PLAN, **TRUTH, **change})
