import json
import os
import shutil

import nibabel as nib
import numpy as np
import pytest
from scipy import stats
from support.app import assert_same_images, copy, images, one, validator_errors, volume

from nipype_optdesign import InputError, InputNote, first_level, run_study
from nipype_optdesign.cli.bids import main
from nipype_optdesign.io.spaces.volume import VolumeRecording

AB = ("A", "B")
EFFECT = "sub-01/func/*contrast-aMinusB_stat-effect_statmap.nii.gz"


def participant(bids, out, subjects=("01",), **options):
    options = {"contrast": "A - B", "nprocs": 1, **options}
    return run_study(bids, out, "participant", participant_label=subjects, **options)


@pytest.fixture
def images_read(monkeypatch):
    """The subjects whose voxels were read."""
    read, original = [], VolumeRecording.read

    def spy(recording, *rest):
        read.append(os.path.basename(recording.path)[4:6])
        return original(recording, *rest)

    monkeypatch.setattr(VolumeRecording, "read", spy)
    return read


def test_participant_level_gives_the_first_levels_maps_under_bids_names(study, out, tmp_path):
    result = participant(study.bids_dir, out)
    direct = tmp_path / "direct"
    first_level(study.bold_files[0], study.events_files[0], contrast="A - B", output_dir=direct)
    for stat in ("effect", "variance", "t", "z"):
        ending = f"contrast-aMinusB_stat-{stat}_statmap.nii.gz"
        ours = volume(out, f"sub-01/func/sub-01_task-sim_{ending}")
        np.testing.assert_allclose(ours, volume(direct, ending), rtol=1e-4, atol=1e-6)
    sidecar = json.loads(one(out, "sub-01/func/*stat-z_statmap.json").read_text())
    assert sidecar["Sources"] == ["bids:raw:sub-01/func/sub-01_task-sim_run-01_bold.nii.gz"]
    assert result.reports == [out / "sub-01_task-sim.html"] and result.reports[0].exists()
    assert validator_errors(out) == []


def test_group_level_finds_the_region_and_passes_the_validator(study, group_result):
    truth = nib.load(study.truth_mask).get_fdata() > 0
    selected = volume(group_result, "group/*_desc-selected_mask.nii.gz") > 0
    assert selected[truth].mean() > 0.8 and selected[~truth].mean() < 0.01
    assert one(group_result, "group/*_stat-difference_statmap.nii.gz")
    assert validator_errors(group_result) == []


def test_levels_share_their_work_and_the_second_level_is_a_t_test(
    study, group_result, out, images_read
):
    run_study(study.bids_dir, out, "participant", compare=AB, nprocs=1)
    images_read.clear()
    run_study(study.bids_dir, out, "group", compare=AB, nprocs=1)
    assert images_read == []
    effects = [volume(out, EFFECT.replace("01", subject)) for subject in study.subjects]
    expected = stats.ttest_1samp(effects, 0).statistic
    for folder in (out, group_result):
        t = volume(folder, "group/*model-ttest_contrast-aMinusB_stat-t_statmap.nii.gz")
        np.testing.assert_allclose(t, expected, rtol=1e-3, atol=1e-4)


def test_adding_a_subject_reads_only_that_subjects_images(
    bids, out, tmp_path, group_result, images_read
):
    shutil.move(bids / "sub-07", tmp_path / "later")
    run_study(bids, out, "group", compare=AB, nprocs=1)
    shutil.move(tmp_path / "later", bids / "sub-07")
    images_read.clear()
    run_study(bids, out, "group", compare=AB, nprocs=1)
    assert set(images_read) == {"07"}
    assert_same_images(out, group_result)


def test_a_change_is_never_answered_from_the_cache(bids, out):
    participant(bids, out)
    before = volume(out, EFFECT)
    # Nipype's own check, of size and time, cannot see this edit.
    events = one(bids, "sub-01/func/*events.tsv")
    stat = events.stat()
    events.write_text(events.read_text().translate(str.maketrans("AB", "BA")))
    os.utime(events, ns=(stat.st_atime_ns, stat.st_mtime_ns))
    participant(bids, out)
    np.testing.assert_allclose(volume(out, EFFECT), -before, atol=1e-3)

    participant(bids, out, smoothing_fwhm=6)
    smoothed = volume(out, EFFECT)
    assert not np.allclose(smoothed, -before, atol=1e-2)
    sidecar = bids / "task-sim_bold.json"
    sidecar.write_text(json.dumps({**json.loads(sidecar.read_text()), "StartTime": 1.0}))
    participant(bids, out, smoothing_fwhm=6)
    assert not np.allclose(volume(out, EFFECT), smoothed, atol=1e-2)


def test_a_rerun_restores_its_outputs_but_keeps_the_users_edits(study, out, images_read):
    participant(study.bids_dir, out)
    effect = one(out, EFFECT)
    content = effect.read_bytes()
    effect.unlink()
    participant(study.bids_dir, out)
    assert effect.read_bytes() == content and images_read == ["01"]
    effect.write_bytes(b"mine")
    with pytest.raises(InputError, match="changed by someone else"):
        participant(study.bids_dir, out)
    assert effect.read_bytes() == b"mine"
    participant(study.bids_dir, out, overwrite=True)
    assert effect.read_bytes() == content


def cut_short(path):
    path.write_bytes(path.read_bytes()[:2000])


def make_constant(path):
    """A fault that shows only when the voxels are read."""
    image = nib.load(path)
    nib.Nifti1Image(np.ones(image.shape, np.int16), image.affine, image.header).to_filename(path)


@pytest.mark.parametrize(
    ("spoil", "cause"), [(cut_short, "truncated"), (make_constant, "constant")]
)
def test_a_broken_subject_stops_only_the_group(bids, out, spoil, cause):
    spoil(one(bids, "sub-02/func/*bold.nii.gz"))
    with pytest.raises(InputError, match=f"sub-02.*{cause}.*other 2 are done"):
        participant(bids, out, ("01", "02", "03"))
    assert sorted(path.name[:6] for path in out.glob("*.html")) == ["sub-01", "sub-03"]
    with pytest.raises(InputError, match=f"sub-02.*{cause}"):
        run_study(bids, out, "group", compare=AB, participant_label=("01", "02", "03"), nprocs=1)
    assert not list(out.glob("group*"))


def test_sessions_tasks_and_a_run_without_one_condition(study, tmp_path, out):
    bids = copy(study.bids_dir, tmp_path / "bids")
    shutil.rmtree(bids / "sub-01")
    for index, name in enumerate(["ses-a_task-sim", "ses-b_task-sim", "ses-b_task-rest"]):
        stem = bids / "sub-01" / name[:5] / "func" / f"sub-01_{name}"
        stem.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(study.bold_files[index], f"{stem}_bold.nii.gz")
    shutil.copy(study.events_files[0], bids / "task-sim_events.tsv")
    only_a = study.events_files[1].read_text().replace("B", "A")
    (bids / "sub-01/ses-b/func/sub-01_ses-b_task-sim_events.tsv").write_text(only_a)

    with pytest.warns(InputNote) as notes:
        participant(bids, out, contrast=["A - B", "A"])
    assert any("'rest' is left out" in str(note.message) for note in notes)
    runs = {
        label: json.loads(one(out, f"sub-01/func/*-{label}_stat-z*.json").read_text())[
            "NumberOfRuns"
        ]
        for label in ("aMinusB", "a")
    }
    assert runs == {"aMinusB": 1, "a": 2}
    participant(bids, out, session_label="a")
    assert one(out, "sub-01/ses-a/func/sub-01_ses-a_task-sim_*stat-z_statmap.nii.gz")
    assert validator_errors(out) == []


def test_names_stay_text(bids, out):
    names = ("<script>$(x)", "../=1+1 - é")
    for events in bids.glob("sub-0[123]/func/*events.tsv"):
        events.write_text(events.read_text().replace("A", names[0]).replace("B", names[1]))
    for level in ("participant", "group"):
        run_study(bids, out, level, compare=names, participant_label=("01", "02", "03"), nprocs=1)
    reports = [path.read_text() for path in out.glob("*.html")]
    assert len(reports) == 4
    assert all("&lt;script&gt;" in html and names[0] not in html for html in reports)
    assert not any(set(name) & set("<>$() ") or ".." in name for name in images(out))
    assert sorted(path.name for path in out.parent.iterdir()) == ["bids", "out"]


OWN_WORKFLOW = """
from nipype import Function, IdentityInterface, Node, Workflow

def mirror(bold_file):
    import os
    import nibabel as nib
    image = nib.load(bold_file)
    nib.Nifti1Image(image.get_fdata()[::-1], image.affine).to_filename("mirrored.nii")
    return os.path.abspath("mirrored.nii")

def make(name):
    ends = [Node(IdentityInterface(["bold_file"]), end) for end in ("inputnode", "outputnode")]
    step = Node(Function(function=mirror), "mirror")
    workflow = Workflow(name)
    workflow.connect(ends[0], "bold_file", step, "bold_file")
    workflow.connect(step, "out", ends[1], "bold_file")
    return workflow
"""


def test_the_users_own_preprocessing(study, out, tmp_path):
    (tmp_path / "mine.py").write_text(OWN_WORKFLOW)
    participant(study.bids_dir, out)
    plain = volume(out, EFFECT)
    participant(study.bids_dir, out, preprocess_workflow=f"{tmp_path}/mine.py:make")
    np.testing.assert_allclose(volume(out, EFFECT), plain[::-1], atol=1e-2)
    assert not np.allclose(plain, plain[::-1], atol=1e-2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("group", "needs --compare"),
        ("group --compare A b", "did you mean 'B'?). Conditions found: 'A', 'B'"),
        ("participant --contrast A-X", "no condition 'X'"),
        ("participant --f-contrast A;X", "no condition 'X'"),
        ("participant --participant_label 99", "No subject '99'"),
        ("participant --task simm", "did you mean 'sim'"),
        ("participant --n_cpus 0", "--nprocs must be at least 1"),
        ("participant --tr 2000", "milliseconds"),
        ("participant --tr 0.1", "after the run ends"),
        ("participant --drift spline", "spline"),
        ("group --compare A B --drift spline", "spline"),
        ("participant --mask nowhere.nii", "does not exist"),
        ("participant --confound-strategy motion", "need a confounds table"),
        ("participant --space T1w", "give --derivatives"),
        ("participant --preprocess-workflow os:getcwd", "must take name="),
        ("participant --preprocess-workflow no_such_module:f", "cannot be loaded"),
        ("participant --sbatch-args x", "needs --slurm"),
        ("participant --frobnicate", "unrecognized"),
    ],
)
def test_bad_input_is_one_line_and_writes_nothing(study, out, capsys, arguments, message):
    assert main([str(study.bids_dir), str(out), *arguments.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not out.exists()


def test_a_subject_on_another_grid_is_brought_to_the_others(bids, out, group_result):
    path = one(bids, "sub-03/func/*bold.nii.gz")
    nib.load(path).as_reoriented([[0, -1], [1, 1], [2, 1]]).to_filename(path)
    with pytest.warns(InputNote, match="sub-03"):
        run_study(bids, out, "group", compare=AB, nprocs=1)
    t = "group/*model-ttest*stat-t_statmap.nii.gz"
    np.testing.assert_allclose(volume(out, t), volume(group_result, t), atol=0.05)


def test_the_input_is_never_written_to(bids, tmp_path):
    for output, work in ((bids, None), (bids / "sub-01", None), (tmp_path / "out", bids / "work")):
        with pytest.raises(InputError, match="alter the input"):
            participant(bids, output, work_dir=work)
    with pytest.raises(InputError, match="another data set"):
        participant(bids, bids / "derivatives" / "truth")
