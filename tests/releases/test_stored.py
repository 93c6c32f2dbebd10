"""What each release stored opens whole. `store.py` had the releases themselves write it."""

import json
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from support.fsl_programs import fsl_environment

from nipype_optdesign import (
    combine_runs,
    compare_conditions,
    evaluate,
    generate,
    load_comparison,
    second_level,
)
from nipype_optdesign.io.results.summaries import read_summary

KINDS = [("0.1.0", "voxels"), ("0.2.0", "voxels"), ("0.2.0", "parcels")]
VERSIONS = ("0.1.0", "0.2.0")


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("releases")
    for version in VERSIONS:
        with zipfile.ZipFile(Path(__file__).with_name(f"{version}.zip")) as archive:
            archive.extractall(folder / version)
    return folder


def assert_same_map(ours, theirs, **tolerance):
    values = (nib.load(path).get_fdata() for path in (ours, theirs))
    np.testing.assert_allclose(*values, **{"rtol": 1e-4, "atol": 1e-5, **tolerance}, err_msg=ours)


@pytest.mark.parametrize(("version", "kind"), KINDS)
def test_a_model_gives_every_map_that_it_gave(stored, tmp_path, version, kind):
    old = stored / version / kind / "model"
    result = load_comparison(old).save(tmp_path)
    header = json.loads((old / "model.json").read_text())
    assert result.n_selected == header["n_selected"] > 0
    assert set(header["notes"]) <= set(result.notes)
    assert len(maps := list(old.glob("*.nii.gz"))) >= 9
    for path in maps:
        assert_same_map(tmp_path / path.name, path)
    for path in old.glob("*.tsv"):
        assert set(pd.read_table(path)) <= set(pd.read_table(tmp_path / path.name)), path.name
    assert load_comparison(tmp_path).finding == result.finding


@pytest.mark.parametrize(("version", "kind"), KINDS)
def test_summaries_answer_old_and_new_questions(stored, version, kind):
    files = sorted((stored / version / kind).glob("summaries/*.npz"))
    raw, run = np.load(files[0]), read_summary(files[0]).summary
    expected = raw["projections"] * raw.get("projection_steps", 1)
    np.testing.assert_array_equal(run.projections[:, 1:4], expected[:, 1:4])
    before = nib.load(stored / version / kind / "model/desc-selected_mask.nii.gz").get_fdata() > 0
    now = compare_conditions(summary_files=files, compare=("A", "B")).image().get_fdata() > 0
    assert now[before].mean() >= 0.75 and now[~before].mean() < 0.2
    assert compare_conditions(summary_files=files, compare="B").n_selected > 0


@pytest.mark.parametrize("version", VERSIONS)
def test_first_levels_combine_as_they_did(stored, tmp_path, version):
    combine_runs(sorted((stored / version).glob("first_level/*/summary.json")), output_dir=tmp_path)
    assert len(maps := list((stored / version).glob("combined/*_statmap.nii.gz"))) >= 6
    for path in maps:
        assert_same_map(tmp_path / path.name, path, atol=1e-3)


@pytest.mark.parametrize("version", VERSIONS)
def test_effect_maps_give_the_second_level_that_they_gave(stored, tmp_path, version):
    maps = sorted((stored / version).glob("first_level/*/contrast-aMinusB_stat-effect*"))
    second_level(maps, output_dir=tmp_path)
    for stat in ("effect", "t", "z"):
        name = f"stat-{stat}_statmap.nii.gz"
        assert_same_map(tmp_path / name, stored / version / "second_level" / name, atol=1e-3)


@pytest.mark.parametrize("version", VERSIONS)
def test_a_spec_keeps_every_setting_and_its_design_its_score(stored, tmp_path, version):
    old = stored / version / "design"
    generate(spec=old / "spec.toml", output_dir=tmp_path)
    before, now = (tomllib.loads((folder / "spec.toml").read_text()) for folder in (old, tmp_path))
    settings = before.keys() - {"format_version", "software_version"}
    assert {name: now[name] for name in settings} == {name: before[name] for name in settings}

    summary = json.loads((old / "design.json").read_text())
    model = {name: before[name] for name in ("tr", "drift", "ar", "hrf", "objective")}
    (events,) = old.glob("*_events.tsv")
    score = evaluate(events, n_scans=summary["n_scans"], random_designs=0, **model)
    assert score.scores[before["objective"]] == pytest.approx(summary["value"], rel=1e-4)


def test_the_releases_workflows_run_unchanged(stored, tmp_path):
    """Those that are still as they were released are run by the tests of `workflows/`."""
    current = {path.read_text() for path in (Path(__file__).parents[2] / "workflows").glob("*.py")}
    released = {path.read_text(): path for path in stored.glob("*/workflows/*.py")}
    assert len(released) >= 9
    environment = fsl_environment(tmp_path / "fsl")
    for number, text in enumerate(released.keys() - current):
        (folder := tmp_path / str(number)).mkdir()
        command = [sys.executable, released[text], folder]
        subprocess.run(command, cwd=folder, env=environment, check=True)
        assert any(folder.rglob("*.*"))
