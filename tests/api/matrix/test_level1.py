"""The node in place of SpecifyModel, before Nipype's real interfaces to FSL and SPM."""

import re
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nipype import Function, Node, Workflow
from nipype.interfaces import fsl, spm
from nipype.interfaces.base import Bunch, isdefined
from support.feat import feat_model
from support.matrix_designs import as_image, event_related, response, write_events

from nipype_optdesign import InputError, optimal_matrix
from nipype_optdesign.interfaces import OptimalDesignMatrix

TIMES = 2.0 * np.arange(100)
QUICK = {"report": False, "n_candidates": 5, "bias_weight": 100}
#: A slash, Tcl, MATLAB's quote, and Nipype's mark of a derivative.
NAMES = {"A": "go/left $1", "B": "it's", "C": "STD"}
HEIGHTS = {"A": 3, "B": 1, "C": -2}
ASKED = ['"go/left $1" - "it\'s"', "STD", 'half = "go/left $1"/2']
TRUTH = np.array([2, -2, 1.5])


def study(folder, conditions):
    """Runs without noise, whose response is a second late."""
    inputs, series = {"events_file": [], "functional_runs": []}, []
    for seed, own in enumerate(conditions):
        events = event_related(100, conditions=own, seed=seed)
        signal = 100 + sum(HEIGHTS[name] * response(events, name, TIMES, 1) for name in own)
        as_image(signal[:, None])[0].to_filename(bold := folder / f"run{seed}.nii")
        events = write_events(folder / f"run{seed}.tsv", events.replace({"trial_type": NAMES}))
        inputs["events_file"].append(events)
        inputs["functional_runs"].append(bold)
        series.append(signal[:, None])
    return inputs, series


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("layout", ["shared", "free"])
@pytest.mark.parametrize("conditions", [["ABC"], ["AC", "ABC", "ABC"]])
def test_fsl_gets_each_runs_own_contrasts(tmp_path, conditions, layout):
    inputs, series = study(tmp_path, conditions)
    tests = ['"go/left $1"; STD', 'lost = "it\'s"; STD']
    options = {"contrast": ASKED, "f_contrast": tests, "layout": layout, **QUICK}
    made = OptimalDesignMatrix(**inputs, **options).run().outputs
    design = fsl.Level1Design(
        session_info=made.session_info,
        contrasts=made.model_contrasts,
        bases={"none": {}},
        interscan_interval=2,
        model_serial_correlations=True,
    )
    setups = np.atleast_1d(design.run().outputs.fsf_files)
    for setup, data, own in zip(setups, series, conditions, strict=True):
        model = feat_model(Path(setup))
        expected = TRUTH * ["B" in own, 1, 1]
        np.testing.assert_allclose(model.copes(data)[:3, 0], expected, atol=0.25)
        assert model.contrasts[0].any() == ("B" in own)
        assert len(model.f_tests) == (2 if len(series) == 1 else 1)
        assert not re.search(r"""[$/\[\\"']""", "".join(model.names))


@pytest.mark.parametrize("conditions", [["ABC", "ABC"], ["AC", "ABC", "ABC"]])
def test_spm_gets_a_job_and_contrasts_that_add_up_over_the_runs(tmp_path, conditions):
    inputs, series = study(tmp_path, conditions)
    made = OptimalDesignMatrix(**inputs, contrast=ASKED, f_contrast="STD", **QUICK).run().outputs
    design = spm.Level1Design(
        session_info=made.session_info,
        bases={"hrf": {"derivs": [0, 0]}},
        interscan_interval=2,
        timing_units="secs",
    )
    job = design._generate_job("job", design._parse_inputs()[0])
    assert job.count(".hpf = inf;") == len(series) and "run1.nii,100'" in job and ".cond" not in job
    betas = []
    for run, data in enumerate(series, 1):
        names = re.findall(rf"sess\({run}\)\.regress\(\d+\)\.name = '([\w-]+)';", job)
        cells = re.findall(rf"sess\({run}\)\.regress\(\d+\)\.val\(\d+\) = ([-+.e\d]+);", job)
        matrix = np.column_stack([np.array(cells, float).reshape(-1, 100).T, np.ones(100)])
        betas.append(dict(zip([*names, "constant"], np.linalg.pinv(matrix) @ data, strict=True)))
    any_file = inputs["functional_runs"][0]
    files = dict.fromkeys(("spm_mat_file", "beta_images", "residual_image"), any_file)
    script = spm.EstimateContrast(contrasts=made.model_contrasts, **files)._make_matlab_command(
        None
    )
    assert "fcon.convec{1} = consess{2}.tcon.convec" in script
    assert all(line.count("'") % 2 == 0 for line in script.splitlines())
    sums = np.zeros(3)
    for line in script.splitlines():
        if found := re.match(r"idx = strmatch\('(.*)',cond", line):
            name, runs = found[1], betas
            assert any(name in run for run in runs)
        elif found := re.match(r"sidx = .*==(\d+)", line):
            runs = [betas[int(found[1]) - 1]]
        elif found := re.match(r"consess\{(\d)\}.tcon.convec\(idx.* = (.*);", line):
            assert name != "empty" or not float(found[2]) or not any(name in run for run in runs)
            sums[int(found[1]) - 1] += float(found[2]) * sum(run.get(name, [0])[0] for run in runs)
    np.testing.assert_allclose(sums / len(series), TRUTH, atol=0.25)


def test_what_specify_model_takes_gives_the_same_matrix(tmp_path):
    events = event_related(100, duration=0.5).assign(modulation=2.0)
    motion = np.random.default_rng(0).normal(size=(100, 6))
    np.savetxt(par := tmp_path / "run.par", motion)
    (outliers := tmp_path / "art.txt").write_text("3\n17\n")
    (none := tmp_path / "none.txt").touch()
    volumes = [tmp_path / f"f{k:03}.img" for k in range(100)]
    for path in volumes:
        nib.Nifti1Pair(np.ones((2, 2, 2), "f"), np.eye(4)).to_filename(path)
    info = Bunch(
        conditions=["A", "B", "never"],
        onsets=[*(list(own.onset) for _, own in events.groupby("trial_type")), []],
        durations=[[0.5]] * 3,
        amplitudes=[[2]] * 3,
        pmod=None,
    )
    columns = []
    for name, own in events.groupby("trial_type"):
        columns.append(tmp_path / f"{name}.txt")
        np.savetxt(columns[-1], own[["onset", "duration", "modulation"]])
    spikes = np.eye(100)[:, [3, 17]]
    expected = optimal_matrix(
        events, confounds_file=[np.hstack([spikes, motion])], tr=2, n_scans=100, **QUICK
    ).design
    own = Bunch(**vars(info), regressors=motion.T.tolist(), regressor_names=list("uvwxyz"))
    common = {"functional_runs": [volumes] * 2, "outlier_files": [outliers, none], "tr": 2, **QUICK}
    for given in (
        {"subject_info": [info] * 2, "confounds_file": [par] * 2},
        {"subject_info": [own] * 2},
        {"events_file": [columns] * 2, "confounds_file": [par] * 2},
    ):
        made = OptimalDesignMatrix(**common, **given).run().outputs
        first, second = map(pd.read_table, made.design_file)
        np.testing.assert_allclose(first[["A", "B"]], expected[["A", "B"]], atol=1e-6)
        assert set(first) - set(second) == {"censored_3", "censored_17"}
        assert first.shape == expected.shape and len(made.session_info[1]["scans"]) == 100
    for given, message in (
        ({"subject_info": [own] * 2, "confounds_file": [par] * 2}, "not both"),
        ({"subject_info": [info] * 3}, "2 runs but 3"),
        ({"subject_info": [Bunch(**vars(info) | {"pmod": [Bunch(name=["rt"])]})]}, "has pmod"),
        ({"subject_info": [Bunch(**vars(info) | {"durations": [[1, 2]] * 3})]}, "run 1, 'A'"),
        ({"subject_info": [info], "outlier_files": [par] * 2}, "a value for each volume"),
    ):
        with pytest.raises(InputError, match=message):
            OptimalDesignMatrix(**common | given).run()


def test_session_info_needs_the_images(tmp_path):
    events = write_events(tmp_path / "events.tsv", event_related(100))
    made = OptimalDesignMatrix(events_file=events, tr=2, n_scans=100, **QUICK).run().outputs
    assert not isdefined(made.session_info) and made.model_contrasts[1] == ("B", "T", ["B"], [1])
    with pytest.raises(InputError, match="give functional_runs"):
        _ = optimal_matrix(events, tr=2, n_scans=100, **QUICK).session_info


def test_the_regressors_outlive_the_node_and_a_changed_sidecar_reruns_it(tmp_path):
    inputs, series = study(tmp_path, ["ABC", "ABC"])

    def first_regressor():
        node = Node(OptimalDesignMatrix(**inputs, contrast=ASKED, **QUICK), "model")
        after = Node(Function("fsf", function="def keep(fsf):\n    return fsf"), "feat")
        workflow = Workflow("study", base_dir=tmp_path)
        workflow.connect(node, "fsl_fsf_file", after, "fsf")
        setups = next(n for n in workflow.run() if n.name == "feat").result.outputs.out
        return feat_model(Path(setups[1])).matrix[:, 0]

    before = first_regressor()
    (tmp_path / "run1.json").write_text('{"StartTime": 1}')
    assert np.abs(first_regressor() - before).max() > 0.05
