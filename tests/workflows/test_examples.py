"""The scripts in workflows/."""

import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
from support.app import one, volume

from nipype_optdesign import evaluate

EXAMPLES = Path(__file__).parents[2] / "workflows"


def example(name, folder, **keywords):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))["main"](folder, **keywords)


def truth(folder):
    return volume(folder, "bids/derivatives/truth/*truth_mask.nii.gz") > 0


def test_inside_your_workflow(tmp_path):
    example("inside_your_workflow", tmp_path)
    selected = volume(tmp_path, "results/group/desc-selected_mask.nii.gz") > 0
    assert selected[truth(tmp_path)].mean() > 0.8 and selected.mean() < 0.5
    assert len(list(tmp_path.glob("results/first_level/*/*stat-z_statmap.nii.gz"))) == 8


def test_design_to_specify_model(tmp_path):
    (session,) = example("design_to_specify_model", tmp_path)
    events = pd.read_csv(one(tmp_path, "*/design_wf/generate/*_events.tsv"), sep="\t")
    assert (events.onset % 1 != 0).any() and one(tmp_path, "*/design_wf/matrix/design.tsv")
    for condition in session["cond"]:
        own = events[events.trial_type == condition["name"]]
        np.testing.assert_allclose(condition["onset"], own.onset)
        np.testing.assert_allclose(condition["duration"], 0.5)


def test_matrix_to_nilearn(tmp_path):
    example("matrix_to_nilearn", tmp_path)
    z, inside = volume(tmp_path, "z.nii.gz"), truth(tmp_path)
    assert z[inside].mean() > z[~inside].mean() + 2


def test_raw_bids_to_maps(tmp_path):
    example("raw_bids_to_maps", tmp_path, subjects=2)
    difference = volume(tmp_path, "results/group/*_stat-amplitude_statmap.nii.gz")
    assert difference.shape == truth(tmp_path).shape
    evidence = json.loads(one(tmp_path, "results/group/*_provenance.json").read_text())
    assert len(evidence["sources"]) == 2 and evidence["options"]["output_voxel_size"] == 6


def test_fnirs_design(tmp_path):
    example("fnirs_design", tmp_path)
    events = one(tmp_path, "design/task-tapping*_events.tsv")
    score = evaluate(
        events, tr=0.1, n_scans=4800, isi=4, ar=0.7, objective="estimation", random_designs=0
    )
    summary = json.loads(one(tmp_path, "design/design.json").read_text())
    np.testing.assert_allclose(score.scores["estimation"], summary["value"], rtol=1e-6)
