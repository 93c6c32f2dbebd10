"""The scripts in workflows/ that need FSL, SPM or nilearn."""

import runpy
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from fsl.data import featanalysis, featdesign
from support.app import one, volume
from support.feat import feat_model
from support.fsl_programs import fsl_environment

EXAMPLES = Path(__file__).parents[3] / "workflows"


def film_arguments(script, folder):
    home = folder / "fsl"
    command = [sys.executable, EXAMPLES / script, folder]
    subprocess.run(command, env=fsl_environment(home), cwd=folder, check=True)
    given = dict(line.partition("=")[::2] for line in (home / "arguments").read_text().split())
    assert (nib.load(given["--in"]).get_fdata().mean(axis=3) > float(given["--thr"])).all()
    assert float(given["--thr"]) <= 0 and "--sa" in given and given["--ms"] == "5"
    return given


def test_matrix_to_filmgls(tmp_path):
    given = film_arguments("matrix_to_filmgls.py", tmp_path)
    assert given["--in"].endswith("_bold.nii.gz") and given["--fcon"].endswith("design.fts")
    design = featdesign.loadDesignMat(given["--pd"])
    names, weights = featanalysis.loadContrasts(str(Path(given["--con"]).parent))
    assert design.shape == (205, len(weights[0])) and names[:2] == ["A - B", "C"]
    np.testing.assert_allclose(design.mean(axis=0), 0, atol=1e-6)


def test_instead_of_specify_model_in_fsl(tmp_path):
    assert film_arguments("instead_of_specify_model_fsl.py", tmp_path)["--pd"].endswith("run1.mat")
    model = feat_model(one(tmp_path, "my_fsl_model/design/run1.fsf"))
    assert model.names == ["A - B", "C"] and len(model.matrix) == 205


def test_instead_of_specify_model_in_spm_up_to_matlab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script = runpy.run_path(str(EXAMPLES / "instead_of_specify_model_spm.py"))
    workflow = script["first_level"](tmp_path)
    design, *others = map(workflow.get_node, ("design", "estimate", "contrasts"))
    workflow.remove_nodes([design, *others])
    made = next(node for node in workflow.run() if node.name == "model").result.outputs
    design.inputs.session_info, others[1].inputs.contrasts = made.session_info, made.model_contrasts
    (job,) = design.interface._parse_inputs()
    assert [len(run["scans"]) for run in job["sess"]] == [205, 205]
    assert all(run["scans"][0].endswith(".nii,1") for run in job["sess"])


@pytest.mark.filterwarnings("ignore")
def test_bids_to_nilearn(tmp_path):
    runpy.run_path(str(EXAMPLES / "bids_to_nilearn.py"))["main"](tmp_path)
    found = volume(tmp_path, "group/desc-thresholded*") > 0
    truth = volume(tmp_path, "bids/derivatives/truth/*truth_mask.nii.gz") > 0
    assert found[truth].mean() > 0.5 and found[~truth].mean() < 0.3
