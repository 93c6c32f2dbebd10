"""One acquisition is one run, and other tools' files are none."""

import re
import subprocess
import sys

import pytest
from support.folders import MNI, PREPROC, RUN, find, lay, names, prepared, raw_study, write

from nipype_optdesign import InputError


def offered_filter(root, **options):
    """The filter file that the refusal offers, as a user would save it."""
    with pytest.raises(InputError, match="several images of one acquisition") as refusal:
        find(root, **options)
    return write(root / "code/filter.json", re.search(r"\{.*\}", str(refusal.value))[0])


@pytest.mark.parametrize("derived", [False, True])
@pytest.mark.parametrize(
    "versions",
    [
        ["_echo-1", "_echo-2", "_echo-3"],
        ["_rec-moco", ""],
        ["_ce-gad", "_ce-none"],
        ["_rec-a_echo-1", "_rec-a_echo-2", "_rec-b_echo-1", "_rec-b_echo-2"],
        ["_echo-01_part-mag", "_echo-01_part-phase", "_echo-02_part-mag", "_echo-02_part-phase"],
    ],
)
def test_versions_get_a_question_whose_answer_keeps_every_run(versions, derived, tmp_path):
    stems = [RUN + version for version in versions] + [RUN.replace("sub-a", "sub-b")]
    raw_study(tmp_path, *(f"{stem}_bold.nii.gz" for stem in stems))
    if derived:
        images = (f"{stem}_{MNI}_desc-preproc_bold.nii.gz" for stem in stems)
        prepared(tmp_path / "derivatives/fmriprep", *images)
    study, _ = find(tmp_path, bids_filter_file=offered_filter(tmp_path))
    assert [run.subject for run in study.runs] == ["a", "b"] and not study.problems


def test_the_offered_filter_keeps_the_users_own(tmp_path):
    raw_study(tmp_path, *(f"{RUN}_run-{r}_echo-{e}_bold.nii" for r in (1, 2) for e in (1, 2, 3)))
    own = write(tmp_path / "own.json", {"bold": {"run": "02"}})
    study, _ = find(tmp_path, bids_filter_file=offered_filter(tmp_path, bids_filter_file=own))
    assert names(study) == ["sub-a_task-go_run-2_echo-2_bold.nii"]


def test_cohorts_are_one_acquisition(tmp_path):
    images = [f"{RUN}_space-MNIPediatricAsym_cohort-{n}_desc-preproc_bold.nii.gz" for n in (1, 2)]
    prepared(raw_study(tmp_path) / "derivatives/fmriprep", *images)
    assert len(names(find(tmp_path, bids_filter_file=offered_filter(tmp_path))[0])) == 1


@pytest.mark.parametrize(
    ("used", "other"),
    [
        ("_bold.nii.gz", "_bold.nii"),
        ("_run-01_bold.nii.gz", "_run-1_bold.nii.gz"),
        ("_part-mag_bold.nii.gz", "_part-phase_bold.nii.gz"),
        ("_bold.nii.gz", "_rec-phase_bold.nii.gz"),
        ("_bold.nii.gz", "_echo-1_bold.nii.gz"),
        ("_bold.nii.gz", "_smooth_bold.nii.gz"),
        ("_bold.nii.gz", "_fwhm-6_bold.nii.gz"),
        ("_bold.nii.gz", "_bold_mcf.nii.gz"),
        ("_bold.nii.gz", "_bold copy.nii.gz"),
    ],
)
def test_a_stated_rule_picks_one_file(used, other, tmp_path):
    study, notes = find(raw_study(tmp_path, RUN + used, RUN + other))
    assert names(study) == ["sub-a_task-go" + used] and other in notes


def test_an_unfetched_copy_gives_way(tmp_path):
    raw_study(tmp_path, f"{RUN}_bold.nii")
    (tmp_path / f"{RUN}_bold.nii.gz").symlink_to("absent")
    assert names(find(tmp_path)[0]) == ["sub-a_task-go_bold.nii"]


@pytest.mark.parametrize("pair", ["run-0 run-1", "dir-AP dir-PA", "acq-mb4 acq-mb8"])
def test_run_dir_and_acq_make_runs(pair, tmp_path):
    study, notes = find(raw_study(tmp_path, *(f"{RUN}_{e}_bold.nii" for e in pair.split())))
    assert len(names(study)) == 2 and not notes


def test_a_link_is_no_second_run_and_an_identical_file_is_named(tmp_path):
    first = raw_study(tmp_path, f"{RUN}_run-1_bold.nii") / f"{RUN}_run-1_bold.nii"
    second = write(tmp_path / f"{RUN}_run-2_bold.nii", first.read_text())
    assert "the same content" in find(tmp_path)[1]
    second.unlink()
    second.symlink_to(first)
    assert "one file under two names" in find(tmp_path)[0].problems["a"]


@pytest.mark.parametrize("derived", [False, True])
def test_strays_neither_count_nor_crash(derived, tmp_path):
    folder, image = raw_study(tmp_path), f"{RUN}_bold.nii.gz"
    if derived:
        folder, image = prepared(tmp_path / "derivatives/fmriprep", PREPROC), PREPROC
    name = image.rpartition("/")[2]
    strays = [f"._{name}", f"sw{name}", f"{name}.bak", "bold.nii", "x_bold.nii", "._x_bold.json"]
    strays += [name.replace(".nii.gz", ".feat/filtered_func_data.nii.gz"), "._task-go_events.tsv"]
    lay(folder / "sub-a/func", *strays)
    lay(folder, f"sub-a_old/func/{name}", f"sub-a/backup/func/{name}", "sub-a.html")
    study, _ = find(tmp_path)
    assert [run.bold_file for run in study.runs] == [folder / image] and not study.problems


def test_a_misnamed_run_is_refused_and_each_way_out_works(tmp_path):
    raw_study(tmp_path, f"{RUN}_run-1_bold.nii", f"{RUN}_run-two_bold.nii")
    with pytest.raises(InputError, match="run-two.* .bidsignore, or give --skip-bids-validation"):
        find(tmp_path)
    assert len(names(find(tmp_path, skip_bids_validation=True)[0])) == 2
    write(tmp_path / ".bidsignore", "\ufeff# aborted\r\n*run-two*\r\n")
    assert len(names(find(tmp_path)[0])) == 1


def test_what_bidsignore_lists_does_not_count(tmp_path):
    runs = [f"{RUN}_run-{n}_bold.nii" for n in (1, 2, 3)]
    raw_study(tmp_path, *runs, "sub-pilot/func/sub-pilot_task-go_bold.nii")
    write(tmp_path / ".bidsignore", "sub-pilot/\n**/*_run-[23]_*\n!*run-3*\nderivatives/\n")
    study, notes = find(tmp_path)
    assert [re.search("run-(.)", name)[1] for name in names(study)] == ["1", "3"] and not notes
    images = [f"{RUN}_run-{n}_{MNI}_desc-preproc_bold.nii.gz" for n in (1, 3)]
    prepared(tmp_path / "derivatives/fmriprep", *images)
    study, _ = find(tmp_path)
    assert len(names(study)) == 2 and study.derivatives


@pytest.mark.parametrize("above", ["pet", "meg/anat", "sub-9/ses-1", "derivatives/fmriprep", ".a"])
@pytest.mark.parametrize("top", ["study", "task-x_run-2 [old]", "fmriprep_study"])
def test_folders_above_the_study_do_not_matter(above, top, tmp_path):
    root = raw_study(tmp_path / above / top)
    (run,) = find(root)[0].runs
    assert (run.subject, run.session, run.task, run.raw) == ("a", None, "go", True)
    prepared(root / "derivatives/fmriprep", PREPROC)
    assert find(root)[0].runs[0].uri == f"bids:preprocessed:{PREPROC}"


def test_nobody_must_choose_an_echo_of_a_resting_run(tmp_path):
    rest = [f"sub-a/func/sub-a_task-rest_echo-{n}_bold.nii" for n in (1, 2)]
    study, notes = find(raw_study(tmp_path, f"{RUN}_bold.nii", *rest))
    assert names(study) == ["sub-a_task-go_bold.nii"] and "no events: tasks 'rest'" in notes


@pytest.mark.parametrize(
    ("rule", "count"),
    [({"acquisition": None}, 1), ({"acq": "*"}, 2), ({"acq": ["x", None], "suffix": "bold"}, 2)],
)
def test_filter_files_are_read_as_by_pybids(rule, count, tmp_path):
    raw_study(tmp_path, *(f"{RUN}{acq}_bold.nii" for acq in ("", "_acq-x", "_acq-y")))
    path = write(tmp_path / "f.json", {"t1w": {"run": 9}, "bold": rule})
    assert len(names(find(tmp_path, bids_filter_file=path)[0])) == count


@pytest.mark.parametrize(
    ("rule", "message"),
    [({"sesion": "1"}, "mean 'session'"), ({"run": {}}, "takes labels"), ({"run": 7}, "Check --b")],
)
def test_bad_filters_are_refused(rule, message, tmp_path):
    with pytest.raises(InputError, match=message):
        find(raw_study(tmp_path), bids_filter_file=write(tmp_path / "f.json", {"bold": rule}))


def test_finding_a_study_loads_no_numerical_library_but_numpy():
    code = "import sys, nipype_optdesign.io.bids.discovery; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"bids", "pandas", "scipy", "nibabel"} & set(loaded)


@pytest.mark.parametrize("endings", [["_run1", "_run2"], ["-nogo"]])
def test_skipping_validation_is_not_offered_where_names_cannot_be_read(endings, tmp_path):
    raw_study(tmp_path, *(f"{RUN}{ending}_bold.nii" for ending in endings))
    for skip in (False, True):
        with pytest.raises(InputError, match=r"list it in .bidsignore.$"):
            find(tmp_path, skip_bids_validation=skip)


@pytest.mark.parametrize(("pattern", "count"), [("*run-02*\n!\n", 1), ("*_bold.nii", 2)])
def test_the_raw_study_says_which_preprocessed_images_are_runs(pattern, count, tmp_path):
    raw_study(tmp_path, f"{RUN}_run-01_bold.nii", f"{RUN}_run-02_bold.nii")
    images = [f"{RUN}_run-{n}_{MNI}_desc-preproc_bold.nii.gz" for n in (1, 2)]
    folder = prepared(tmp_path / "derivatives/fmriprep", *images, PREPROC)
    study, notes = find(tmp_path)
    assert len(names(study)) == 2 and "lack the run number" in notes
    (folder / PREPROC).unlink()
    write(tmp_path / ".bidsignore", pattern)
    study, notes = find(tmp_path)
    assert len(names(study)) == count and ("lists their raw images" in notes) == (count == 1)
