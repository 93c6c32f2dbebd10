"""FILM's and FEAT's files, against what FSL 6.0.0 read and wrote, fslpy, and Tcl itself."""

import json
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from fsl.data import featanalysis, featdesign
from support.feat import custom_basis, feat_model, fsf_values
from support.matrix_designs import as_image, event_related, response, write_events

from nipype_optdesign import InputError, optimal_matrix, read_vest
from nipype_optdesign.cli.main import main
from nipype_optdesign.model import HRF, Events, regressors

EVENTS = event_related(120, conditions="ABC")
QUICK = {"report": False, "n_candidates": 5, "bias_weight": 100}
RUN = {"tr": 2, "n_scans": 120, **QUICK}
ASKED = {"contrast": ["A - B", "mean = (A + B + C)/3"], "f_contrast": "A - B; B - C"}
HEIGHTS = ("PPheights", "RequiredEffect")
DATA = 100 + np.random.default_rng(0).normal(size=(120, 4))


def plain_estimates(result, names):
    design = result.design.to_numpy()
    sizes = np.linalg.norm(design, axis=0)
    betas = np.linalg.lstsq(design / sizes, DATA, rcond=None)[0] / sizes[:, None]
    return np.array([result.contrasts[name] @ betas for name in names])


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("feat") / "out"
    optimal_matrix(EVENTS, **RUN, **ASKED, columns=4, output_dir=folder)
    return folder


@pytest.mark.parametrize("name", ["columns", "with_confounds"])
def test_the_setup_has_the_keys_and_values_that_feat_model_accepted(shared_data, written, name):
    folder = shared_data / "fsl" / "feat_model" / name
    made = feat_model(folder / "design.fsf", next(folder.glob("confounds.txt"), None))
    for ours, theirs in (("matrix", "mat"), ("contrasts", "con"), ("f_tests", "fts")):
        real = read_vest(folder / f"design.{theirs}").matrix
        np.testing.assert_allclose(getattr(made, ours), real, atol=1e-6)
    ours, accepted = fsf_values(written / "design.fsf"), fsf_values(folder / "design.fsf")
    for key, value in accepted.items():
        if key.startswith("custom"):
            assert ours[key] == str(written / "design_evs" / value)
        elif key.startswith(("evtitle", "conname")):
            assert ours[key] == value
        elif name == "columns" or key not in ("evs_orig", "evs_real"):
            assert float(ours[key]) == pytest.approx(float(value)), key


def test_the_setup_has_every_key_of_one_that_feat_wrote(shared_data, written):
    def kinds(path):
        return {re.sub(r"\d+", "N", key) for key in fsf_values(path)}

    whole = kinds(shared_data / "fsl" / "fsl_con_f_multiple" / "design.fsf")
    not_used = {"gammasigmaN", "gammadelayN", "highres_files(N)", "totalVoxels"}
    assert whole - kinds(written / "design.fsf") <= not_used


def test_feat_model_would_write_our_matrices_and_fslpy_reads_the_setup(written):
    made = feat_model(written / "design.fsf")
    for ours, kind in ((made.matrix, "mat"), (made.contrasts, "con"), (made.f_tests, "fts")):
        np.testing.assert_allclose(ours, read_vest(written / f"design.{kind}").matrix, atol=1e-9)
    settings = featanalysis.loadSettings(str(written))
    design = featdesign.FEATFSFDesign(str(written), settings)
    assert [ev.title for ev in design.getEVs()][:4] == ["A", "B", "C", "A_shape1"]
    assert featanalysis.isFirstLevelAnalysis(settings)
    assert settings["feat_files(1)"] == settings["outputdir"] == ""
    for key in ("temphp_yn", "templp_yn", "ndelete", "st", "perfsub_yn", "motionevs", "norm_yn"):
        assert settings[key] == "0"


def test_the_image_gives_the_timing_and_completes_the_setup(tmp_path):
    as_image(DATA, tr=1.0)[0].to_filename(bold := tmp_path / "sub-1_task-a_bold.nii.gz")
    sidecar = {"RepetitionTime": 2, "StartTime": 0.9}
    (tmp_path / "sub-1_task-a_bold.json").write_text(json.dumps(sidecar))
    events = write_events(tmp_path / "events.tsv", EVENTS)
    command = ["matrix", str(events), "--functional-runs", str(bold), "--delay-range", "0", "0"]
    assert main([*command, "--no-report", "-o", str(tmp_path / "out")]) == 0
    fsf = fsf_values(tmp_path / "out" / "design.fsf")
    assert (fsf["feat_files(1)"], fsf["npts"], float(fsf["tr"])) == (str(bold), "120", 2)
    design = pd.read_table(tmp_path / "out" / "design.tsv")
    np.testing.assert_allclose(design.A, response(EVENTS, "A", 0.9 + 2 * np.arange(120)), atol=2e-3)
    plain = {"functional_runs": bold, "delay_range": (0, 0)}
    stated = optimal_matrix(EVENTS, **plain, slice_time_ref=0.5).design.A
    np.testing.assert_allclose(stated, response(EVENTS, "A", 1 + 2.0 * np.arange(120)), atol=2e-3)
    with pytest.raises(InputError, match="has 120 volumes, not n_scans=119"):
        optimal_matrix(EVENTS, **plain, n_scans=119)


def fmriprep_confounds(seed, count=120):
    """Nine signals in their own units, with derivatives and squares."""
    rng = np.random.default_rng(seed)
    scales = {f"trans_{axis}": (0, 0.02) for axis in "xyz"}
    scales |= {f"rot_{axis}": (0, 2e-4) for axis in "xyz"}
    scales |= {"global_signal": (13_000, 10.0 ** (1 - seed)), "csf": (16_000, 30)}
    scales["white_matter"] = (13_400, 3)
    columns = {}
    for name, (level, step) in scales.items():
        columns[name] = level + np.cumsum(rng.normal(0, step, count))
        columns[f"{name}_derivative1"] = np.diff(columns[name], prepend=columns[name][0])
    return pd.DataFrame(columns | {f"{name}_power2": own**2 for name, own in columns.items()})


@pytest.mark.parametrize("seed", range(4))
def test_film_keeps_all_of_36_confounds_and_a_modulator_in_any_unit(tmp_path, seed):
    size = np.random.default_rng(seed).uniform(1, 2, len(EVENTS)) * [1, 1e-7, 1e7, 1e3][seed]
    names = ["A - B", "A_x_size"]
    result = optimal_matrix(
        EVENTS.assign(size=size),
        **RUN,
        confounds_file=fmriprep_confounds(seed),
        confounds="*",
        modulators="size",
        columns=2,
        contrast=names,
        output_dir=tmp_path,
    )
    matrix = read_vest(tmp_path / "design.mat").matrix
    assert np.linalg.cond(result.design) > 1e10 and np.linalg.cond(matrix) < 1e6
    assert matrix.shape[1] == result.design.shape[1] - 1 >= 12 + 36
    copes = feat_model(tmp_path / "design.fsf").copes(DATA)
    np.testing.assert_allclose(copes, plain_estimates(result, names), rtol=1e-4)


@pytest.mark.parametrize("asked", [{}, ASKED, {"contrast": ["B", "A - B", "C"]}])
def test_every_run_has_the_same_copes(tmp_path, asked):
    runs = [EVENTS[EVENTS.trial_type != "A"], EVENTS, EVENTS[EVENTS.trial_type == "C"]]
    result = optimal_matrix(runs, **RUN, **asked, output_dir=tmp_path)
    names = read_vest(result.files[1]["fsl_contrasts"]).contrast_names
    assert names[: len(result.runs[1].contrasts)] == list(result.runs[1].contrasts)
    for run in result.runs:
        con, made = read_vest(run.files["fsl_contrasts"]), feat_model(run.files["fsl_fsf"])
        assert con.contrast_names == made.names == names
        empty = [name not in run.contrasts and not run.f_contrasts for name in names]
        for row in (con.matrix.any(axis=1), *(con.header[key].split() for key in HEIGHTS)):
            assert list(np.array(row, dtype=float) == 0) == empty
        np.testing.assert_allclose(made.contrasts[:, : con.matrix.shape[1]], con.matrix)
        assert not made.contrasts[empty].any()
        assert ("fsl_ftests" in run.files) == bool(run.f_contrasts) == bool(len(made.f_tests))
        if own := list(run.contrasts):
            copes = made.copes(DATA)[[names.index(name) for name in own]]
            np.testing.assert_allclose(copes, plain_estimates(run, own), rtol=1e-5)
    assert ("f_contrast" in asked) == any("fewer F tests" in text for text in result.notes)


def test_many_censored_volumes_become_confound_evs(tmp_path):
    (outliers := tmp_path / "outliers.txt").write_text("\n".join(map(str, range(0, 300, 3))))
    options = {**RUN, "n_scans": 300, "outlier_files": outliers, "output_dir": tmp_path / "out"}
    result = optimal_matrix(event_related(300), **options)
    fsf = fsf_values(result.files["fsl_fsf"])
    assert (fsf["evs_real"], fsf["confoundevs"]) == ("100", "1")
    made = feat_model(result.files["fsl_fsf"], fsf["confoundev_files(1)"])
    np.testing.assert_allclose(made.matrix, read_vest(result.files["fsl_design"]).matrix, atol=1e-9)


@pytest.mark.skipif(not shutil.which("tclsh"), reason="Tcl is not installed")
def test_names_and_paths_stay_text_in_tcl(tmp_path):
    conditions = ["win $5", "[set x 1]", 'say "no" \\', "größe 大", "fmri(tr) 9", "{a"]
    folder = tmp_path / 'my $HOME [set x 1] "é"\n\\'
    events = event_related(120, conditions=conditions)
    result = optimal_matrix(events, **RUN, columns=1, output_dir=folder)
    assert any("FEAT cannot use a path" in text for text in result.notes)
    shutil.copy(folder / "design.fsf", tmp_path)
    # FEAT saves what it has loaded between plain quotes, and loads that again.
    script = """
        source design.fsf
        puts [file exists $fmri(custom1)]
        foreach key [lsort [array names fmri conname_real*]] {
            eval "set again \\"$fmri($key)\\""
            puts $again
        }
        puts [info exists x]
    """
    (tmp_path / "load.tcl").write_text(script)
    done = subprocess.run(
        ["tclsh", "load.tcl"],
        cwd=tmp_path,
        env={"LC_ALL": "C.UTF-8"},
        capture_output=True,
        text=True,
    )
    found, *names, ran = done.stdout.splitlines()
    assert (found, ran, done.stderr) == ("1", "0", "") and len(set(names)) == 6
    assert {"win _5", "(set x 1)", "say no _"} < set(names) and "".join(names).isascii()
    assert (tmp_path / "design.fsf").read_text().count("fmri(tr)") == 1


def basis_effects(folder, result, rows, phase=0.0):
    """FEAT's estimates of effects of 1, and how far its regressors lie from ours."""
    basis = np.loadtxt(folder / "basis_fsl.txt", ndmin=2)
    theirs = [custom_basis(own, basis, 2, 120, phase) for own in rows]
    ours = result.design[["A", "B"]].to_numpy()
    betas = np.linalg.lstsq(np.column_stack([*theirs, np.ones(120)]), ours.sum(axis=1))[0]
    return betas[: 2 * basis.shape[1] : basis.shape[1]], theirs


@pytest.mark.parametrize("durations", [(0, 0), (0.02, 0.02), (0.08, 0.08), (0, 0.13), (0.03, 9)])
@pytest.mark.parametrize("start", [0, 1.23])
def test_the_basis_with_its_timing_files_gives_our_regressors(tmp_path, durations, start):
    rng = np.random.default_rng(0)
    onsets, names = np.cumsum(rng.uniform(2, 7, 48)), rng.permutation(list("AB" * 24))
    events = Events(onsets, np.where(names == "A", *durations), names, rng.uniform(1, 2, 48))
    result = optimal_matrix(events, **RUN, start_time=start, output_dir=tmp_path)
    rows = [np.loadtxt(tmp_path / "basis_evs" / f"{name}.txt") for name in "AB"]
    effects, theirs = basis_effects(tmp_path, result, rows)
    functions = HRF.from_samples(result.basis.index, result.basis)
    ours = regressors(events, start + 2 * np.arange(120), functions)
    for index, own in enumerate(theirs):
        assert np.linalg.norm(own - ours[:, index]) < 0.005 * np.linalg.norm(ours[:, index])
    np.testing.assert_allclose(effects, 1, atol=0.01)


@pytest.mark.parametrize("duration", [0.02, 0.08])
@pytest.mark.parametrize("off_grid", [0, 0.01, 0.035])
def test_the_basis_is_scaled_for_brief_events_as_the_user_has_them(tmp_path, duration, off_grid):
    events = event_related(120, duration=duration)
    events["onset"] = (2 * events.onset).round() / 2 + off_grid
    result = optimal_matrix(events, **RUN, slice_time_ref=0.5, output_dir=tmp_path)
    rows = [own[["onset", "duration"]].assign(height=1) for _, own in events.groupby("trial_type")]
    phase = -json.loads((tmp_path / "design.json").read_text())["basis"]["start"]
    np.testing.assert_allclose(basis_effects(tmp_path, result, rows, phase)[0], 1, atol=0.02)


def test_a_note_says_where_no_one_scale_suits_the_users_events(tmp_path):
    events = EVENTS.assign(duration=np.where(EVENTS.trial_type == "A", 0.02, 2))
    notes = optimal_matrix(events, **RUN, output_dir=tmp_path).notes
    assert any("changes the size of the events of 'A'." in text for text in notes)


def test_several_runs_answer_whatever_one_does():
    one, runs = optimal_matrix(EVENTS, **RUN), optimal_matrix([EVENTS, EVENTS], **RUN)
    public = {name for name in dir(type(one)) + list(vars(one)) if not name.startswith("_")}
    assert public <= set(dir(runs)) and runs.methods == one.methods
    unlike = optimal_matrix([EVENTS, event_related(120), EVENTS], **RUN).methods
    assert re.match(r"Runs 1 and 3: The design .*3 effects.*\n\nRun 2: .*2 effects", unlike)
