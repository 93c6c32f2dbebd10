"""GenerateDesign and EvaluateDesign in a user's workflow."""

import nibabel as nib
import numpy as np
import pytest
from nipype import Node, Workflow
from nipype.algorithms.modelgen import SpecifyModel
from support.experiments import JITTERED, QUICK, read, skip_figures

from nipype_optdesign.interfaces import EvaluateDesign, GenerateDesign


def test_design_feeds_evaluation_and_specify_model_unrounded(tmp_path, monkeypatch):
    skip_figures(monkeypatch)
    parts = [{"name": "cue", "duration": 0.25}, {"name": "probe", "gap": [1, 3], "shared": True}]
    request = JITTERED | QUICK | {"duration": 0, "parts": parts, "n_scans": 70}
    nib.Nifti1Image(np.ones((1, 1, 1, 70)), np.eye(4)).to_filename(tmp_path / "bold.nii")
    design = Node(GenerateDesign(**request), "design")
    scores = Node(EvaluateDesign(objective="detection", random_designs=5), "scores")
    model = Node(SpecifyModel(input_units="secs", high_pass_filter_cutoff=128), "model")
    model.inputs.functional_runs = str(tmp_path / "bold.nii")
    workflow = Workflow("study", base_dir=str(tmp_path))
    workflow.config["execution"]["remove_unnecessary_outputs"] = False
    workflow.connect(
        [
            (design, scores, [(name, name) for name in ("events_files", "n_scans", "tr")]),
            (design, model, [("subject_info", "subject_info"), ("tr", "time_repetition")]),
        ]
    )
    results = {node.name: node.result.outputs for node in workflow.run().nodes}
    assert results["scores"].scores == {"detection": pytest.approx(results["design"].value)}
    events = read(results["design"].events_files[0])
    conditions = results["model"].session_info[0]["cond"]
    assert {c["name"]: list(c["onset"]) for c in conditions} == {
        name: rows.onset.tolist() for name, rows in events.groupby("trial_type")
    }
    assert (events.onset % 1 != 0).any()


def test_a_run_length_reads_back_as_it_was_given():
    assert GenerateDesign(n_scans=200).inputs.n_scans == 200
    assert GenerateDesign(run_length=(100, 150)).inputs.run_length == [100, 150]
