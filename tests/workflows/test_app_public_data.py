"""The main job, on data that others made."""

import json
import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.glm.first_level import FirstLevelModel
from support.app import one, validator_errors, volume

from nipype_optdesign import InputError, InputNote, run_study
from nipype_optdesign.cli.bids import main
from nipype_optdesign.workflows import study_runs


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
def test_localizer_agrees_with_nilearn(shared_data, out, capsys):
    bids, mask = shared_data / "localizer", nib.load(shared_data / "masks/localizer.nii.gz")
    assert main([str(bids), str(out), "participant", "--contrast", "audio - video"]) == 0
    assert "using 2.4 s from the sidecar" in capsys.readouterr().err
    inside = mask.get_fdata() > 0
    model = FirstLevelModel(
        t_r=2.4, hrf_model="spm", mask_img=nib.Nifti1Image(inside.astype(np.uint8), mask.affine)
    ).fit(one(bids, "sub-1/func/*bold.nii.gz"), one(bids, "sub-1/func/*events.tsv"))
    theirs = model.compute_contrast("audio - video").get_fdata()
    ours = volume(out, "sub-1/func/*contrast-audioMinusVideo_stat-z_statmap.nii.gz")
    assert np.corrcoef(ours[inside], theirs[inside])[0, 1] > 0.85


def test_haxby_at_group_level(shared_data, out):
    arguments = ["group", "--compare", "face", "house", "--hrf-window", "-8", "24", "--nprocs", "1"]
    assert main([str(shared_data / "haxby"), str(out), *arguments]) == 0
    selected = volume(out, "group/*_desc-selected_mask.nii.gz") > 0
    difference = volume(out, "group/*_stat-difference_statmap.nii.gz")
    assert selected.sum() >= 20 and difference[selected].all()
    assert validator_errors(out) == []


TASK = "task-balloonanalogrisktask"


@pytest.fixture
def fmriprep(shared_data, tmp_path):
    """A raw study with fMRIPrep's real names and confounds. Run k starts at 0.3 k s."""
    source, bids = shared_data / "fmriprep", tmp_path / "bids"
    derivatives = bids / "derivatives" / "fmriprep"
    rng = np.random.default_rng(0)
    for name in (source / "file-names.txt").read_text().split():
        path = derivatives / name
        path.parent.mkdir(parents=True, exist_ok=True)
        shape = (5, 5, 4) if "MNI" in name else (3, 3, 3)
        if name.endswith("preproc_bold.nii.gz"):
            nib.Nifti1Image(rng.normal(100, 1, (*shape, 30)), np.eye(4)).to_filename(path)
        elif name.endswith("brain_mask.nii.gz"):
            nib.Nifti1Image(
                np.pad(np.ones(shape)[1:], [(1, 0), (0, 0), (0, 0)]), np.eye(4)
            ).to_filename(path)
        elif name.endswith("preproc_bold.json"):
            start = 0.3 * int(name.split("run-")[1][0])
            metadata = json.loads(one(source, "*preproc_bold.json").read_text())
            path.write_text(json.dumps({**metadata, "StartTime": start}))
        elif "confounds" in name:
            shutil.copy(source / f"test-v21_desc-confounds_timeseries{path.suffix}", path)
        else:
            path.touch()
    shutil.copy(source / "dataset_description.json", derivatives)
    (bids / "dataset_description.json").write_text('{"Name": "x", "BIDSVersion": "1.10.0"}')
    (bids / f"{TASK}_events.tsv").write_text(
        "onset\tduration\ttrial_type\n8\t4\tpump\n34\t4\tpump\n"
    )
    (bids / "sub-10" / "func").mkdir(parents=True)
    for run in (1, 2, 3):
        # An annexed raw image that was never fetched is no obstacle.
        (bids / f"sub-10/func/sub-10_{TASK}_run-0{run}_bold.nii.gz").symlink_to("absent")
    return bids


def test_fmriprep_runs_are_found(fmriprep):
    runs = study_runs(fmriprep)
    assert [run.metadata["StartTime"] for run in runs] == pytest.approx([0.3, 0.6, 0.9])
    for number, run in enumerate(runs, start=1):
        stem = f"sub-10_{TASK}_run-{number}"
        assert (
            run.mask_file.name == f"{stem}_space-MNI152NLin2009cAsym_res-2_desc-brain_mask.nii.gz"
        )
        assert run.confounds_file.name == f"{stem}_desc-confounds_timeseries.tsv"
        assert run.events_file == fmriprep / f"{TASK}_events.tsv" and not run.raw
    assert {run.space for run in study_runs(fmriprep, space="T1w")} == {"T1w"}
    with pytest.raises(InputError, match="Found: 'MNI152NLin2009cAsym', 'T1w'"):
        study_runs(fmriprep, space="MNI")
    with pytest.raises(InputError, match="No resolution '1'"):
        study_runs(fmriprep, resolution="1")
    (fmriprep / "filter.json").write_text('{"bold": {"run": [1, 3]}}')
    assert len(study_runs(fmriprep, bids_filter_file=fmriprep / "filter.json")) == 2


def test_a_run_that_fmriprep_did_not_finish_is_named(fmriprep):
    one(fmriprep, "derivatives/*/sub-10/func/*run-2*2009c*preproc_bold.nii.gz").unlink()
    with pytest.raises(InputError, match="no preprocessed image .*run-02"):
        study_runs(fmriprep)


def test_fmriprep_masks_confounds_and_start_times_reach_the_model(fmriprep, out):
    run_study(fmriprep, out, "participant", confounds="csf", confound_strategy="motion", nprocs=1)
    z = volume(out, f"sub-10/func/sub-10_{TASK}_space-MNI152NLin2009cAsym_*stat-z_statmap.nii.gz")
    assert not z[0].any() and z[1:].all()
    first, _, third = (pd.read_csv(p, sep="\t") for p in sorted(out.glob("sub-10/*/*design.tsv")))
    assert {"csf", "trans_x", "rot_z"} <= set(first.columns)
    response = next(name for name in first.columns if name.startswith("pump"))
    # The third run samples the response 0.6 s later, so its rise comes sooner.
    rise = slice(4, 7)
    assert abs(third[response][rise].sum()) > 1.05 * abs(first[response][rise].sum())
    assert validator_errors(out) == []


def test_a_task_that_fmriprep_was_not_run_on_is_left_out_with_a_note(fmriprep):
    (fmriprep / "sub-10/func/sub-10_task-rest_bold.nii.gz").symlink_to("absent")
    with pytest.warns(InputNote) as notes:
        assert len(study_runs(fmriprep)) == 3
    assert any("none of their runs: tasks 'rest'" in str(note.message) for note in notes)
