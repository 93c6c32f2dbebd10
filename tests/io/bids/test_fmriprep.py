"""fMRIPrep's folders, of any version and layout, and fNIRS runs."""

import shlex

import pytest
from support.folders import MNI, PREPROC, RUN, find, lay, names, prepared, raw_study, write

from nipype_optdesign import InputError
from nipype_optdesign.io.bids.sidecars import read_metadata
from nipype_optdesign.io.names import run_stem

GIFTI = [f"{RUN}_hemi-{side}_space-fsaverage5_bold.func.gii" for side in "LR"]
CIFTI = f"{RUN}_space-fsLR_den-91k_bold.dtseries.nii"


@pytest.fixture
def folder(tmp_path):
    return raw_study(tmp_path) / "derivatives/fmriprep"


@pytest.mark.parametrize(
    "place",
    [
        "derivatives",
        "derivatives/fmriprep/fmriprep",
        "derivatives/fmriprep-20.2.7",
        "derivatives/fmriprep/23.1.3/output",
        "derivatives/prep/v2",
        "fmriprep",
    ],
)
def test_the_folder_is_found_wherever_it_lies(place, tmp_path):
    lay(raw_study(tmp_path) / place, PREPROC)
    lay(tmp_path / "derivatives/xcp_d", f"{RUN}_space-fsLR_desc-denoised_bold.dtseries.nii")
    assert find(tmp_path)[0].derivatives == tmp_path / place
    given = tmp_path / place.partition("/")[0]
    assert find(tmp_path, derivatives=given)[0].derivatives == tmp_path / place


@pytest.mark.parametrize(
    "left",
    [
        f"fmriprep/{RUN}_desc-coreg_boldref.nii.gz",
        f"minimal/{RUN}_desc-coreg_boldref.nii.gz",
        "fMRIPrep-23/sub-a/anat/sub-a_desc-preproc_T1w.nii.gz",
        "fmriprep/.gitattributes",
        "sub-a_fmriprep-24-1-1.zip",
        f"jobs/sub-a/fmriprep/{PREPROC}",
    ],
)
def test_a_folder_without_usable_images_is_refused(left, tmp_path):
    lay(raw_study(tmp_path) / "derivatives", left)
    with pytest.raises(InputError, match="no resampled BOLD.*--ignore-derivatives"):
        find(tmp_path)
    assert find(tmp_path, ignore_derivatives=True)[0].runs[0].raw


def test_other_pipelines_are_not_fmriprep(tmp_path):
    ours = raw_study(tmp_path) / "derivatives/optdesign_of_fmriprep"
    write(ours / "dataset_description.json", {"GeneratedBy": [{"Name": "nipype_optdesign"}]})
    lay(ours, PREPROC)
    lay(tmp_path / "derivatives/mriqc", "dataset_description.json", f"{RUN}_bold.json")
    surfaces = lay(tmp_path / "derivatives/projected", *GIFTI)
    assert find(tmp_path)[0].derivatives is None
    assert find(tmp_path, derivatives=surfaces)[0].runs[0].kind == "gifti"
    assert prepared(tmp_path / "derivatives/prep", CIFTI) == find(tmp_path)[0].derivatives


def test_each_of_several_folders_can_be_chosen_as_offered(tmp_path):
    root = raw_study(tmp_path / "my study")
    folders = [prepared(root / f"derivatives/{v}/fmriprep", PREPROC) for v in ("new", "old")]
    with pytest.raises(InputError, match="Several folders") as refusal:
        find(root)
    offered = shlex.split(str(refusal.value).partition(": ")[2])[::2]
    assert [find(root, derivatives=path)[0].derivatives for path in offered] == folders


@pytest.mark.parametrize(
    "files",
    [
        (f"_bold_{MNI}_preproc.nii.gz", f"_bold_{MNI}_brainmask.nii.gz", "_bold_confounds.tsv"),
        ("_desc-preproc_bold.nii", "_desc-brain_mask.nii", "_desc-confounds_regressors.tsv"),
        (
            f"_desc-preproc_res-2_{MNI}_bold.nii.gz",
            f"_{MNI}_res-02_desc-brain_mask.nii.gz",
            "_echo-1_desc-confounds_timeseries.tsv",
        ),
    ],
)
def test_an_image_has_its_own_mask_and_confounds(files, folder, tmp_path):
    others = ["_space-T1w_desc-brain_mask.nii.gz", "_run-2_desc-confounds_timeseries.tsv"]
    prepared(folder, *(RUN + name for name in (*files, *others)))
    (run,) = find(tmp_path)[0].runs
    assert [run.bold_file, run.mask_file, run.confounds_file] == [folder / (RUN + f) for f in files]
    assert run.metadata["RepetitionTime"] == 2 and run.own_space == (MNI not in files[0])


def test_native_stands_for_no_label(folder, tmp_path):
    grids = ["", "_space-T1w", "_space-T1w_res-02"]
    prepared(folder, *(f"{RUN}{grid}_desc-preproc_bold.nii.gz" for grid in grids))
    with pytest.raises(InputError, match="come in 'T1w', 'native'.*--space"):
        find(tmp_path)
    with pytest.raises(InputError, match="come in '2', 'native'.*--resolution"):
        find(tmp_path, space="T1w")
    asked = [{"space": "native"}, *({"space": "T1w", "resolution": r} for r in ("native", "2"))]
    for options, grid in zip(asked, grids, strict=True):
        assert names(find(tmp_path, **options)[0]) == [
            f"sub-a_task-go{grid}_desc-preproc_bold.nii.gz"
        ]


def test_a_run_that_lacks_the_chosen_space_is_named_even_without_raw_images(tmp_path):
    other = f"{RUN}_run-2_space-T1w_desc-preproc_bold.nii.gz"
    assert "run-2" in find(prepared(tmp_path, PREPROC, other))[0].problems["a"]


@pytest.mark.parametrize(
    ("version", "sidecar", "start"),
    [
        ("20.2.3", {}, 0.75),
        ("1.5.8", {}, 0.75),
        ("20.2.4", {}, None),
        ("20.2.1", {"StartTime": 0.1}, 0.1),
        ("20.2.1", {"SliceTimingCorrected": False}, None),
        ("23.0.0", {"SliceTimingCorrected": True}, 0.75),
    ],
)
def test_an_unstated_slice_correction_is_allowed_for(version, sidecar, start, folder, tmp_path):
    raw_study(tmp_path, SliceTiming=[0, 1, 0.5, 1.5], StartTime=9)
    write(prepared(folder, PREPROC, version=version) / PREPROC.replace(".nii.gz", ".json"), sidecar)
    study, notes = find(tmp_path)
    assert study.runs[0].metadata.get("StartTime") == start
    assert ("at 0.75 s" in notes) == (start == 0.75)


def test_combined_echoes_get_the_events_and_sidecars_of_their_echoes(tmp_path):
    raw_study(tmp_path, *(f"{RUN}_echo-{n}_bold.nii.gz" for n in (1, 2)))
    events = [write(tmp_path / f"{RUN}_echo-{n}_events.tsv", "same") for n in (1, 2)]
    write(tmp_path / f"{RUN}_echo-1_bold.json", {"RepetitionTime": 1.5})
    prepared(tmp_path / "derivatives/fmriprep", PREPROC, f"{RUN}_echo-1_desc-preproc_bold.nii.gz")
    (run,) = find(tmp_path)[0].runs
    assert run.events_file == events[0] and run.metadata["RepetitionTime"] == 1.5
    events[1].write_text("other")
    assert "both apply" in find(tmp_path)[0].problems["a"]
    events[1].unlink()
    second = write(tmp_path / "f.json", {"bold": {"echo": 2}})
    study, _ = find(tmp_path, ignore_derivatives=True, bids_filter_file=second)
    assert study.runs[0].events_file == events[0]


def test_events_come_from_the_raw_study_or_else_from_beside_the_image(folder, tmp_path):
    prepared(folder, PREPROC, f"{RUN}_events.tsv", f"{RUN}_run-2_events.tsv")
    study, notes = find(tmp_path)
    assert study.runs[0].events_file == tmp_path / "task-go_events.tsv" and "differs" in notes
    study.runs[0].events_file.unlink()
    assert find(tmp_path)[0].runs[0].events_file == folder / f"{RUN}_events.tsv"


def test_surfaces_are_chosen_by_space_or_for_want_of_volumes(folder, tmp_path):
    prepared(folder, PREPROC, *GIFTI, CIFTI, f"{RUN}_desc-confounds_timeseries.tsv")
    write(folder / ".bidsignore", "*.html\n*_bold.func.gii\n*_timeseries.tsv\n")
    write(folder / CIFTI.replace(".nii", ".json"), {"StartTime": 0.5})
    assert find(tmp_path)[0].runs[0].kind == "volume"
    (pair,) = find(tmp_path, space="fsaverage5")[0].runs
    assert pair.bold_files == tuple(folder / name for name in GIFTI) and pair.kind == "gifti"
    assert pair.confounds_file and not (pair.raw or pair.mask_file or pair.own_space)
    (dense,) = find(tmp_path, space="fsLR")[0].runs
    assert (dense.kind, dense.density, dense.metadata["StartTime"]) == ("cifti", "91k", 0.5)
    assert read_metadata(dense.bold_file) == {"StartTime": 0.5}
    for name, left in ((PREPROC, dense), (CIFTI, pair)):
        (folder / name).unlink()
        assert find(tmp_path)[0].runs == [left]
    (folder / GIFTI[1]).unlink()
    assert "both hemispheres" in find(tmp_path)[0].problems["a"]


def test_resolution_chooses_a_density(folder, tmp_path):
    halves = [f"{RUN}_hemi-{side}_space-fsLR_den-32k_bold.func.gii" for side in "LR"]
    prepared(folder, CIFTI, CIFTI.replace("91k", "170k"), *halves)
    with pytest.raises(InputError, match="come in '170k', '91k'"):
        find(tmp_path)
    kinds = [find(tmp_path, resolution=den)[0].runs[0].kind for den in ("91k", "32k")]
    assert kinds == ["cifti", "gifti"]


def test_fnirs_runs_are_found_alone_and_beside_fmri(tmp_path):
    stem = "sub-a/ses-1/nirs/sub-a_ses-1_task-tap"
    raw_study(tmp_path, f"{stem}_run-1_nirs.snirf", f"{stem}_run-2_nirs.snirf")
    events = write(tmp_path / f"{stem}_run-1_events.tsv", "")
    write(tmp_path / "task-tap_nirs.json", {"SamplingFrequency": 10})
    first, second = runs = find(tmp_path)[0].runs
    assert (first.events_file, second.events_file, first.datatype) == (events, None, "nirs")
    assert first.metadata == read_metadata(first.bold_file) == {"SamplingFrequency": 10}
    assert not first.raw and first.session == "1"
    prepared(raw_study(tmp_path) / "derivatives/fmriprep", PREPROC)
    study, notes = find(tmp_path)
    assert study.runs[0].kind == "volume" and "fNIRS runs are left out" in notes
    offered = write(tmp_path / "f.json", {"nirs": {}})
    assert find(tmp_path, task="tap")[0].runs == runs
    assert find(tmp_path, bids_filter_file=offered)[0].runs == runs


@pytest.mark.parametrize(
    ("name", "stem"),
    [
        ("sub-a_hemi-L_space-fsaverage5_bold.func.gii", "sub-a_space-fsaverage5"),
        ("sub-a_space-fsaverage5_hemi-R.func.gii", "sub-a_space-fsaverage5"),
        ("sub-a_den-91k_bold.dtseries.nii", "sub-a_den-91k"),
        ("sub-a_nirs.snirf", "sub-a"),
        ("sub-a_bold_space-T1w_preproc.nii.gz", "sub-a_space-T1w_desc-preproc"),
        ("scan.1.nii.gz", "scan.1"),
    ],
)
def test_run_stems(name, stem):
    assert run_stem(name) == stem


def test_each_space_of_a_real_folder_has_its_three_runs(shared_data, tmp_path):
    listed = (shared_data / "fmriprep/file-names.txt").read_text().split()
    prepared(tmp_path, *(name for name in listed if not name.endswith(".json")))
    for space in (None, "T1w", "native", "fsaverage5", "fsLR"):
        study, notes = find(tmp_path, space=space)
        assert len(names(study)) == 3 and all(run.confounds_file for run in study.runs)
        assert "Left out" not in notes and "beside it" not in notes
