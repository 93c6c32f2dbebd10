"""Contrasts, groups and sessions through the App, and what it says of a second analysis."""

import io
import os
import re
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.app import copy, one, volume

from nipype_optdesign import (
    InputError,
    InputNote,
    load_comparison,
    run_study,
    simulate_study,
    workflows,
)
from nipype_optdesign.cli.bids import build_parser, main
from nipype_optdesign.glm.joining import contrast_effect
from nipype_optdesign.io.results.records import read_record

AB = ("A", "B")
SUBJECTS = ("01", "02", "03", "04", "05", "06")
SWAPPED = {"patient": "control", "control": "patient"}
TABLE = "participant_id\tdiagnosis\tage\n" + "".join(
    f"sub-{subject}\t{'patient' if subject > '03' else 'control'}\t{20 + int(subject) ** 2 % 7}\n"
    for subject in reversed(SUBJECTS)
)


def group(bids, out, compare=AB, **options):
    return run_study(bids, out, "group", compare=compare, nprocs=1, **options)


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    """Six subjects with two sessions each, whose participant level is done.

    Their images are then blanked, with their sizes and times kept: whatever reads one fails.
    """
    folder = tmp_path_factory.mktemp("trial")
    settings = {"shape": (4, 4, 3), "n_scans": 80, "design": "event-related", "vary_design": True}
    made = simulate_study(folder / "made", subjects=12, noise_sd=40, **settings)
    bids = folder / "bids"
    for index, files in enumerate(zip(made.bold_files, made.events_files, strict=True)):
        subject, session = f"sub-{SUBJECTS[index // 2]}", ("ses-pre", "ses-post")[index % 2]
        (func := bids / subject / session / "func").mkdir(parents=True)
        for file, ending in zip(files, ("bold.nii.gz", "events.tsv"), strict=True):
            shutil.copy(file, func / f"{subject}_{session}_task-sim_{ending}")
    for file in made.bids_dir.glob("*.json"):
        shutil.copy(file, bids)
    (bids / "participants.tsv").write_text(TABLE)
    run_study(bids, folder / "out", "participant", compare=AB, nprocs=1)
    for image in bids.rglob("*.nii.gz"):
        stat = image.stat()
        image.write_bytes(bytes(stat.st_size))
        os.utime(image, ns=(stat.st_atime_ns, stat.st_mtime_ns))
    return bids, folder / "out"


def test_a_group_difference_is_the_t_test_of_the_participant_levels_effects(trial):
    bids, out = trial
    result = group(bids, out, group_model="diagnosis", group_test="diagnosis")
    assert result.prefixes == [out / "group/task-sim_contrast-aMinusB_term-diagnosis"]
    assert result.reports[0].exists() and one(out, "group/*term-diagnosis_subjects.tsv")
    assert one(out, "group/*term-diagnosis_desc-core_mask.nii.gz")
    effects = [volume(out, f"sub-{s}/func/*aMinusB_stat-effect*.nii.gz") for s in SUBJECTS]
    effect = volume(out, "group/*model-ttest_contrast-aMinusB_term-diagnosis_stat-effect*")
    expected = np.mean(effects[3:], axis=0) - np.mean(effects[:3], axis=0)
    np.testing.assert_allclose(effect, expected, rtol=1e-3, atol=1e-4)

    # The table is no input of any node, but a change in it is seen.
    (bids / "participants.tsv").write_text(
        re.sub("patient|control", lambda m: SWAPPED[m[0]], TABLE)
    )
    with pytest.warns(InputNote, match="earlier group_task-sim.*changed since, is now in"):
        group(bids, out, group_model="diagnosis", group_test="diagnosis")
    flipped = volume(out, "group/*model-ttest_contrast-aMinusB_term-diagnosis_stat-effect*")
    np.testing.assert_allclose(flipped, -effect, atol=1e-5)


def test_sessions_are_paired_and_a_new_contrast_reads_no_image(trial):
    bids, out = trial
    group(bids, out, "A - B/2", group_model="session", group_test="session")
    t = volume(out, "group/*model-ttest_contrast-aMinusB2_term-session_stat-t*").ravel()
    records = map(read_record, out.glob(".work/*/sub-*/record_*/fit.npz"))
    effects = {Path(run.name).name: contrast_effect([run], "A - B/2")[1] for run in records}
    post, pre = ([effects[name] for name in sorted(effects)[first::2]] for first in (0, 1))
    np.testing.assert_allclose(t, stats.ttest_rel(post, pre).statistic, rtol=1e-3, atol=1e-4)


def test_a_table_and_a_mask_in_memory(study, out):
    frame = pd.read_table(io.StringIO(TABLE), index_col=0)
    mask = nib.load(study.truth_mask).slicer[:]
    options = {"group_model": "age", "group_test": "age", "participant_label": SUBJECTS}
    group(study.bids_dir, out, participants=frame, mask=mask, **options)
    np.testing.assert_array_equal(volume(out, "group/*analysed_mask*"), mask.get_fdata())
    done = sorted(out.glob(".work/optdesign/*"))
    group(study.bids_dir, out, participants=frame, mask=mask, **options)
    assert sorted(out.glob(".work/optdesign/*")) == done


def test_a_fault_in_the_table_is_named_before_any_work(bids, out):
    (bids / "participants.tsv").write_text(TABLE)
    with pytest.raises(InputError, match="07"):
        group(bids, out, group_model="diagnosis + age", group_test="diagnosis")
    assert not out.exists()


def test_another_analysis_under_the_same_name_keeps_the_first(trial, recwarn):
    bids, out = trial
    (report,) = group(bids, out, "A", participant_label=SUBJECTS[:4]).reports
    first = report.read_bytes()
    with pytest.warns(InputNote, match=r"subjects \(only then: 'sub-04'.* and another correction"):
        group(bids, out, "A", participant_label=SUBJECTS[:3], correction="fdr")
    assert one(out, f".replaced/*/{report.name}").read_bytes() == first != report.read_bytes()
    recwarn.clear()
    group(bids, out, "A", participant_label=SUBJECTS[:3], correction="fdr")
    assert not any("earlier" in str(warning.message) for warning in recwarn)


def test_options_of_the_other_level_are_named(trial, capsys):
    flags = "--compare A B --participant-label 01 --nprocs 1 --correction fdr --n-permutations 99"
    assert main([*map(str, trial), "participant", *flags.split()]) == 0
    assert "--correction, --n-permutations have no effect here" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("level", "options", "message"),
    [
        ("group", {"compare": AB, "f_contrast": "A; B"}, "f_contrast is not tested"),
        ("group", {"compare": AB, "threshold": "bonferroni"}, "threshold has no effect"),
        ("group", {"compare": AB, "noise_model": "ols"}, "no second-level test"),
        ("participant", {"hrf_window": (0, 20)}, "hrf_window has no effect"),
        ("participant", {"dummy_scans": 2}, "no image gets our preprocessing"),
    ],
)
def test_no_option_is_ignored_in_silence(study, level, options, message):
    runs = workflows.study_runs(study.bids_dir)[: 2 if "noise_model" in options else 3]
    with pytest.warns(InputNote, match=message):
        getattr(workflows, f"init_{level}_wf")(runs, **options)


def test_subjects_in_their_own_spaces_are_not_compared(study, tmp_path, out):
    bids = copy(study.bids_dir, tmp_path / "bids")
    for image in list(bids.glob("sub-*/func/*bold.nii.gz")):
        name = image.relative_to(bids).as_posix().replace("_bold", "_space-T1w_desc-preproc_bold")
        (bids / "derivatives/fmriprep" / name).parent.mkdir(parents=True)
        shutil.copy(image, bids / "derivatives/fmriprep" / name)
    with pytest.raises(InputError, match="own space, 'T1w'.*Choose a template"):
        group(bids, out, space="T1w")


def test_a_note_about_every_run_is_shown_once(bids, out, capsys):
    for path in bids.glob("sub-*/func/*bold.nii.gz"):
        image = nib.load(path)
        data = image.get_fdata()
        data[0, 0, 0] = data.mean()
        image.header["pixdim"][4] = 3
        nib.Nifti1Image(data, image.affine, image.header).to_filename(path)
    subjects = ["--participant-label", "01", "02", "03"]
    assert main([str(bids), str(out), "participant", "--nprocs", "1", *subjects]) == 0
    said = capsys.readouterr().err
    assert said.count("the header gives a TR of 3") == said.count("constant or NaN") == 1
    assert said.count("The same holds for sub-02") >= 2
    # The group reads the notes back from the runs' records, and a stored model from its file.
    report = group(bids, out, participant_label=subjects[1:]).reports[0].read_text()
    assert report.count("the header gives a TR of 3") == report.count("constant or NaN") == 1
    stored = load_comparison(one(out, "group/*model.npz")).page().html()
    assert stored.count("constant or NaN") == 1


@pytest.mark.parametrize("compare", [["A", "B"], ["A - B"]])
def test_compare_may_stand_before_the_arguments(compare):
    arguments = ["study", "out", "group"]
    for words in (["--compare", *compare, *arguments], [*arguments, "--compare", *compare]):
        assert build_parser().parse_args(words).compare == [compare]


def test_a_result_of_the_first_release_is_known_as_ours_and_kept(study, out):
    stored, name = Path(__file__).with_name("stored"), "task-sim_contrast-aMinusB"
    for source, target in (
        ("ledger_v1.json", f".optdesign/group_{name}.json"),
        ("provenance_v1.json", f"group/{name}_provenance.json"),
    ):
        (out / target).parent.mkdir(parents=True)
        shutil.copy(stored / source, out / target)
    with pytest.warns(InputNote, match="earlier .* made with another .*pooling.* is now in"):
        group(study.bids_dir, out, participant_label=SUBJECTS[:3])
    kept = one(out, ".replaced/*/group/*_provenance.json")
    assert kept.read_bytes() == (stored / "provenance_v1.json").read_bytes()
