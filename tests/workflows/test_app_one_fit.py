"""One fit a run serves both levels, every question, and a scratch disk that loses files."""

import json
import re
import shutil
from collections import namedtuple

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.app import assert_same_images, one, validator_errors, volume

from nipype_optdesign import InputError, InputNote, run_study, simulate_study
from nipype_optdesign.api.first_level import records
from nipype_optdesign.api.study import resources
from nipype_optdesign.cli.bids import main
from nipype_optdesign.workflows import app

AB = ("A", "B")
SUBJECTS = ("01", "02", "03", "04")


def group(bids, out, compare=AB, **options):
    return run_study(bids, out, "group", compare=compare, nprocs=1, **options)


def provenance(out):
    return json.loads(one(out, "group/*_provenance.json").read_text())


@pytest.fixture
def fits(monkeypatch):
    """The runs that get a first-level fit."""
    fitted, original = [], records.fit_run

    def spy(model, run, *rest):
        fitted.append(run.name)
        return original(model, run, *rest)

    monkeypatch.setattr(records, "fit_run", spy)
    return fitted


@pytest.fixture(scope="module")
def factorial(tmp_path_factory):
    """Four subjects, whose first run has A and B, and whose second C and D. The last has no D."""
    folder = tmp_path_factory.mktemp("factorial")
    settings = {"shape": (4, 4, 3), "n_scans": 80, "design": "event-related", "noise_sd": 40}
    bids = simulate_study(folder / "bids", subjects=4, runs=2, **settings).bids_dir
    for path in bids.glob("sub-*/func/*run-02_events.tsv"):
        names = "CC" if "sub-04" in path.name else "CD"
        path.write_text(path.read_text().translate(str.maketrans("AB", names)))
    for path in bids.glob("sub-01/func/*run-01_events.tsv"):
        events = pd.read_table(path)
        events.loc[::3, "trial_type"] = events.trial_type[::3].map({"A": "C", "B": "D"})
        events.to_csv(path, sep="\t", index=False)
    return bids


def test_each_run_is_fitted_once_and_each_contrast_takes_its_own_runs(factorial, out, fits):
    with pytest.warns(InputNote, match="sub-04.*no map of 'C - D'"):
        run_study(factorial, out, "participant", compare=AB, contrast="C - D", nprocs=1)
    with pytest.warns(InputNote, match="test of 'C - D' is without subjects '04'"):
        result = group(factorial, out, contrast="C - D")
    assert len(fits) == len(set(fits)) == 8
    for label, subjects in (("aMinusB", SUBJECTS), ("cMinusD", SUBJECTS[:3])):
        effects = [volume(out, f"sub-{s}/func/*{label}_stat-effect*.nii.gz") for s in subjects]
        t = volume(out, f"group/*ttest_contrast-{label}_stat-t*")
        np.testing.assert_allclose(t, stats.ttest_1samp(effects, 0)[0], rtol=2e-3, atol=1e-3)
        assert f"over {len(subjects)} subjects" in result.reports[0].read_text()


def test_a_contrast_means_the_same_for_a_subject_who_lacks_its_condition(tmp_path, out):
    settings = {"shape": (4, 4, 3), "n_scans": 80, "design": "event-related", "noise_sd": 40}
    bids = simulate_study(tmp_path / "bids", subjects=2, **settings).bids_dir
    events = pd.read_table(path := one(bids, "sub-01/func/*events.tsv"))
    events.loc[::3, "trial_type"] = "A-B"
    events.to_csv(path, sep="\t", index=False)
    with pytest.warns(InputNote, match="sub-02.*no map of 'A-B'"):
        run_study(bids, out, "participant", contrast=["A-B", "A"], nprocs=1)
    assert [len(list(out.glob(f"sub-{s}/func/*stat-effect*.nii.gz"))) for s in ("01", "02")] == [
        2,
        1,
    ]


def test_several_questions_and_analyses_stand_side_by_side(factorial, out, tmp_path, capsys):
    flags = ["--compare", "A", "B", "--compare", "C - D", "--nprocs", "1"]
    assert main([str(factorial), str(out), "group", *flags]) == 0
    assert str(out / "index.html") in capsys.readouterr().out
    group(factorial, tmp_path / "alone", "C - D", work_dir=out / ".work")
    for pattern in ("group/*sim_contrast-cMinusD_stat-p_*", "group/*cMinusD_stat-t_*"):
        np.testing.assert_array_equal(volume(out, pattern), volume(tmp_path / "alone", pattern))

    whole = nib.load(one(out, "group/*aMinusB_desc-analysed_mask.nii.gz"))
    roi = (np.indices(whole.shape)[0] < 2).astype(np.uint8)
    group(factorial, out, mask=nib.Nifti1Image(roi, whole.affine), analysis_label="roi")
    np.testing.assert_array_equal(volume(out, "group/*analysis-roi*analysed_mask.nii.gz"), roi)
    assert nib.load(whole.get_filename()).get_fdata().all() and not (out / ".replaced").exists()
    links = re.findall(r'href="(group_[^"]+)"', (out / "index.html").read_text())
    assert len(links) == 3 and sorted(links) == sorted(p.name for p in out.glob("group_*.html"))
    assert validator_errors(out) == []


def test_the_second_level_by_permutation_finds_the_region(study, group_result, out):
    result = group(study.bids_dir, out, correction="permutation", work_dir=group_result / ".work")
    truth = nib.load(study.truth_mask).get_fdata() > 0
    passed = volume(out, "group/*model-ttest*stat-p_statmap.nii.gz") <= 0.05
    assert passed[truth].mean() > 0.8 and passed[~truth].mean() < 0.1
    report = result.reports[0].read_text()
    assert report.index("Second-level test of") < report.index("First-level models were fitted")


def test_a_modulator_that_never_varies_is_the_stated_cause(bids, out):
    for path in bids.glob("sub-*/func/*events.tsv"):
        pd.read_table(path).assign(rating=3).to_csv(path, sep="\t", index=False)
    with pytest.raises(InputError, match="no condition 'A_x_rating'.*sub-01.*does not vary"):
        group(bids, out, "A_x_rating", modulators="rating")


@pytest.fixture
def moving(bids):
    """The study as fMRIPrep would give it; subject n moves by n tenths of a mm a volume."""
    for image in sorted(bids.glob("sub-*/func/*bold.nii.gz")):
        stem = bids / "derivatives/fmriprep" / str(image.relative_to(bids)).split("_bold")[0]
        stem.parent.mkdir(parents=True)
        shutil.copy(image, f"{stem}_space-MNI152NLin2009cAsym_desc-preproc_bold.nii.gz")
        names = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]
        table = pd.DataFrame(np.random.default_rng(0).normal(0, 1e-3, (120, 6)), columns=names)
        table["framewise_displacement"] = int(image.name[4:6]) / 10
        table.to_csv(f"{stem}_desc-confounds_timeseries.tsv", sep="\t", index=False)
    return bids


def test_excluded_subjects_are_not_fitted_and_the_report_says_why(moving, out, tmp_path, fits):
    one(moving, "derivatives/fmriprep/sub-02/func/*bold.nii.gz").write_bytes(b"broken")
    result = group(moving, out, exclude_label="sub-02", max_mean_fd=0.55)
    kept = ["01", "03", "04", "05"]
    assert provenance(out)["subjects"] == kept and len(fits) == 4
    report = result.reports[0].read_text()
    assert "Excluded by the analyst: sub-02." in report
    assert "above 0.55 mm: sub-06 (0.6 mm), sub-07 (0.7 mm)." in report
    group(moving, tmp_path / "listed", participant_label=kept, work_dir=out / ".work")
    assert_same_images(out, tmp_path / "listed")

    options = {"participant_label": "07", "max_mean_fd": 0.55}
    assert not run_study(moving, out, "participant", **options).reports


MEASURING = """
from nipype import Function, IdentityInterface, Node, Workflow

def motion(bold_file):
    from pathlib import Path
    top, subject = Path(bold_file).parents[2], Path(bold_file).name[:6]
    return str(next(top.glob(f"derivatives/fmriprep/{subject}/func/*timeseries.tsv")))

def make(name):
    start = Node(IdentityInterface(["bold_file"]), "inputnode")
    end = Node(IdentityInterface(["bold_file", "confounds_file"]), "outputnode")
    step = Node(Function(function=motion), "motion")
    workflow = Workflow(name)
    workflow.connect([(start, own, [("bold_file", "bold_file")]) for own in (step, end)])
    workflow.connect(step, "out", end, "confounds_file")
    return workflow
"""


def test_motion_that_only_preprocessing_shows_excludes_from_both_tests(moving, out, tmp_path):
    (tmp_path / "mine.py").write_text(MEASURING)
    raw = {"ignore_derivatives": True, "preprocess_workflow": f"{tmp_path}/mine.py:make"}
    report = group(moving, out, max_mean_fd=0.55, **raw).reports[0].read_text()
    assert provenance(out)["subjects"] == ["01", "02", "03", "04", "05"]
    assert "sub-06 (0.6 mm), sub-07 (0.7 mm)" in report
    for pattern in ("group/*sim_contrast*stat-n_*", "group/*ttest*stat-n_*"):
        assert volume(out, pattern).max() == 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exclude_label": "2"}, "names no subject '2'"),
        ({"max_mean_fd": 0.5}, "needs every run's motion"),
        ({"exclude_label": "01", "participant_label": "01"}, "Every subject is excluded"),
        ({"analysis_label": "../x"}, "letters or digits"),
        ({"compare": [AB, "A - X"]}, "no condition 'X'"),
        ({"mem_mb": 100}, "needs about .* GB of memory, but only .* allowed"),
    ],
)
def test_a_request_that_cannot_be_met_is_refused_before_any_work(study, out, options, message):
    with pytest.raises(InputError, match=message):
        group(study.bids_dir, out, **options)
    assert not out.exists()


def test_disk_and_memory_are_checked_before_the_first_run(study, group_result, out, monkeypatch):
    used = sum(path.stat().st_size for path in group_result.glob(".work/*/sub-*/record_*/*.npz"))

    def leave(free):
        monkeypatch.setattr(resources.shutil, "disk_usage", lambda _: namedtuple("_", "free")(free))

    leave(used / 2)
    with pytest.raises(InputError, match="records of 7 runs need about"):
        group(study.bids_dir, out)
    leave(used * 1.5)
    monkeypatch.setattr(app, "available_gb", lambda: 0.1)
    with pytest.raises(InputError, match="GB of memory, but only 0.1"):
        group(study.bids_dir, out)
    assert not out.exists()


def remove(path):
    path.unlink()


def truncate(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def zero(path):
    path.write_bytes(bytes(path.stat().st_size))


@pytest.mark.parametrize("spoil", [remove, truncate, zero])
def test_whatever_a_purge_takes_from_the_work_folder_is_made_again(study, tmp_path, fits, spoil):
    def run(out):
        group(study.bids_dir, out, participant_label=study.subjects[:6], work_dir=work)

    work = tmp_path / "work"
    run(tmp_path / "first")
    fits.clear()
    own = ("fit.npz", "*_summary.npz", "result_*.pklz", "_inventory.json", "_0x*.json")
    for number, name in enumerate(own, 1):
        spoil(one(work, f"*/sub-0{number}*/record_*/{name}"))
    for pattern in ("checks/*", "*/lrmglm_*/model.npz", "*/test_*/part.json", "*/list_*/*"):
        assert (paths := list(work.glob(pattern)))
        for path in paths:
            spoil(path)
    run(tmp_path / "second")
    assert_same_images(tmp_path / "first", tmp_path / "second")
    assert 4 <= len(fits) <= 5 and not any("sub-06" in name for name in fits)
