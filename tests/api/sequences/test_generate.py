"""What `generate` writes: the rules, each format, and the same design again from its spec."""

import json
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from support.app import SCRIPTS, needs, validator_errors
from support.experiments import JITTERED, QUICK, assert_obeys, random_request, read, skip_figures

from nipype_optdesign import InputError, evaluate, generate
from nipype_optdesign.io.timing.afni import read_timing

SPECS = Path(__file__).parents[3] / "data" / "specs"
SLOTS = {"conditions": ["A", "B"], "tr": 2, "isi": 6.0, "slots": 27}
NARROW = {"peak_range": (6, 6.1), "onset_range": (0, 0), "ratio_range": (0, 0.1)}


@pytest.fixture(autouse=True)
def _no_figures(monkeypatch):
    skip_figures(monkeypatch)


def test_every_hard_rule_holds_in_the_files_of_random_requests(tmp_path):
    rng, met = np.random.default_rng(0), 0
    for k in range(40):
        request = random_request(rng)
        try:
            generate(**request, **QUICK, **NARROW, output_dir=tmp_path / str(k))
        except InputError as error:
            assert any(map(str.isdigit, str(error))) and not (tmp_path / str(k)).exists()
        else:
            assert_obeys(request, tmp_path / str(k))
            met += 1
    assert met > 22


@pytest.mark.parametrize("timing", [JITTERED | {"gap": (5, 7)}, SLOTS | {"slots": 10}])
@pytest.mark.parametrize(
    "objective", ["detection", "estimation", "mix", "maximin", "maximin-efficient", "amplitude"]
)
def test_rules_hold_under_every_objective_and_evaluate_agrees(objective, timing, tmp_path):
    request = timing | {"counts": (4, 3), "max_repeats": 2, "forbid": ["B:B"], "lead_in": 4}
    model = NARROW | {"objective": objective, "lag_spacing": 8, "contrast": "A - B"}
    design = generate(**request, **model, **QUICK, output_dir=tmp_path)
    assert_obeys(request, tmp_path)
    again = evaluate(
        design.events_files, tr=2, n_scans=design.n_scans, isi=timing.get("isi"), **model
    )
    assert 0 < design.value == pytest.approx(again.scores[objective], rel=1e-6)


@pytest.mark.parametrize(
    "kind",
    [
        *("random", "block", "mixed", "m-sequence", "extended-m-sequence"),
        *("paley", "de-bruijn", "orthogonal-array"),
    ],
)
def test_classical_sequences_take_an_experiments_counts_and_gaps(kind, tmp_path):
    request = JITTERED | {"counts": (9, 6), "sequence": kind}
    generate(**request, **QUICK, output_dir=tmp_path)
    assert_obeys(request, tmp_path)


def test_m_sequence_on_slots_has_each_triple_once():
    (run,) = generate(**SLOTS | {"slots": 26}, **QUICK, sequence="m-sequence").events
    slots = np.full(26, "-")
    slots[(run.onset / 6).astype(int)] = run.trial_type
    assert len({tuple(np.roll(slots, k)[:3]) for k in range(26)} - {("-",) * 3}) == 26


def test_search_options_reach_the_slot_search():
    genetic = generate(**SLOTS, **QUICK, search="genetic")
    assert genetic.value > generate(**SLOTS, **QUICK, sequence="random").value
    first, second = generate(**SLOTS, **QUICK, run_shifts=(0, 1.25)).events
    assert np.allclose(second.onset - first.onset, 1.25)
    (run,) = generate(**SLOTS | {"slots": 28}, **QUICK, cyclic=True).events
    early = run.onset < 14 * 6
    assert np.allclose(run.onset[early] + 14 * 6, run.onset[~early])
    assert (run.trial_type[early] != run.trial_type[~early]).all()


@pytest.mark.parametrize("path", sorted(SPECS.glob("*.toml")), ids=lambda path: path.stem)
def test_saved_spec_gives_the_same_files(path, tmp_path):
    def contents(folder):
        return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}

    first = generate(path, **QUICK | {"effort": 0.002}, **NARROW, output_dir=tmp_path / "first")
    generate(first.spec_file, nprocs=2, output_dir=tmp_path / "second")
    assert contents(tmp_path / "first") == contents(tmp_path / "second")


def test_every_format_holds_the_same_unrounded_times(tmp_path):
    request = JITTERED | {"duration": (0.25, 1.5), "time_step": 0.001, "lead_in": 1.2345, "runs": 2}
    design = generate(**request, **QUICK, output_dir=tmp_path)
    afni = read_timing(design.afni_files, 0)
    for k, path in enumerate(design.events_files):
        assert path == tmp_path / f"task-experiment_run-0{k + 1}_events.tsv"
        events, loop = read(path), pd.read_csv(design.psychopy_files[k])
        assert events.onset[0] == 1.2345 and afni[k].onset.tolist() == events.onset.tolist()
        pd.testing.assert_frame_equal(loop[events.columns], events)
        waits = 1.2345 + np.cumsum(loop.duration + loop.gap_after)
        assert np.allclose(waits, [*events.onset[1:], design.n_scans * 2])
        for c, name in enumerate("AB"):
            own = events[events.trial_type == name]
            expected = np.column_stack([own.onset, own.duration, np.ones(10)])
            assert np.array_equal(np.loadtxt(design.fsl_files[2 * k + c]), expected)
            assert design.subject_info[k]["onsets"][c] == own.onset.tolist()


def test_events_and_sidecars_pass_the_bids_validator(tmp_path):
    needs((SCRIPTS / "bids-validator-deno").exists(), "bids-validator-deno")
    study = tmp_path / "study"
    (study / "sub-01" / "func").mkdir(parents=True)
    (study / "dataset_description.json").write_text('{"Name": "x", "BIDSVersion": "1.10.0"}')
    odd = JITTERED | {"conditions": ["go left", "2-back", "é/ü"], "duration": 0}
    for task, spec, request in (("odd", None, odd), ("reward", SPECS / "reward.toml", {})):
        design = generate(spec, **request, **QUICK, task=task, output_dir=tmp_path / task)
        image = nib.Nifti1Image(np.ones((2, 2, 2, design.n_scans), np.int16), np.eye(4))
        image.header.set_zooms((1, 1, 1, design.tr))
        image.header.set_xyzt_units("mm", "sec")
        sidecar = {"TaskName": task, "RepetitionTime": design.tr}
        (study / f"task-{task}_bold.json").write_text(json.dumps(sidecar))
        for path in design.events_files + design.sidecar_files:
            shutil.copy(path, study)
            bold = f"sub-01_{path.stem.removesuffix('events')}bold.nii.gz"
            image.to_filename(study / "sub-01" / "func" / bold)
    assert validator_errors(study) == []


def test_names_stay_text_and_files_stay_in_the_folder(tmp_path):
    names = ["1", "01", "NA", "go/nogo", "../x", "<script>", "=1+1", "$(x)", "a", "A"]
    request = JITTERED | {"conditions": names, "counts": 3}
    design = generate(**request, **QUICK, contrast="go/nogo - 01", output_dir=tmp_path / "out")
    assert set(evaluate(design.events_files, tr=2, n_scans=design.n_scans).counts) == set(names)
    assert {path.parent for path in design.fsl_files} == {tmp_path / "out" / "fsl"}
    assert len({path.name.lower() for path in design.fsl_files}) == len(names)
    assert "<script>" not in design.report.read_text()
    assert ",=1+1" not in design.psychopy_files[0].read_text()


def test_earlier_design_is_replaced_only_on_request_and_then_wholly(tmp_path):
    generate(**JITTERED, **QUICK, runs=3, output_dir=tmp_path)
    with pytest.raises(InputError, match="overwrite=True"):
        generate(**JITTERED, **QUICK, output_dir=tmp_path)
    spec = (tmp_path / "spec.toml").read_bytes()
    design = generate(tmp_path / "spec.toml", runs=1, output_dir=tmp_path, overwrite=True)
    assert list(tmp_path.glob("*.tsv")) == design.events_files and len(design.events_files) == 1
    assert (tmp_path / "spec.toml").read_bytes() == spec != design.spec_file.read_bytes()


def test_predictable_optimum_is_called_so_and_the_advice_works(tmp_path):
    request = JITTERED | QUICK | {"counts": 30, "gap": (0.5, 1.5), "contrast": "A - B"}
    blocks = generate(**request | {"effort": 0.1}, output_dir=tmp_path)
    assert "predictable block design" in blocks.warning and "--max-repeats 2" in blocks.warning
    assert "predictable block design" in blocks.report.read_text()
    assert "block" not in (generate(**request, max_repeats=2).warning or "")
    assert "counterbalancing is 0.00" in generate(**request, max_repeats=1).warning
