"""Parcels, surfaces and fNIRS through the App and the examples, against a known truth."""

import runpy
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from support.app import one, validator_errors
from support.surfaces import brain_models, dtseries, gifti_run, meshes, noise, saved

from nipype_optdesign import InputError, first_level, run_study, simulate_space_study
from nipype_optdesign.cli.bids import main
from nipype_optdesign.io.text import write_json
from nipype_optdesign.io.timing.events import write_events
from nipype_optdesign.model import regressors
from nipype_optdesign.simulate.designs import trial_design

EXAMPLES = Path(__file__).parents[3] / "workflows"
SIDE, SCANS = 14, 80
EVENTS = trial_design(2.0 * SCANS, 1, np.random.default_rng(0))


def example(name, folder):
    return runpy.run_path(str(EXAMPLES / f"{name}_to_group.py"))["main"](folder)


def test_parcels(tmp_path):
    study, result = example("parcels", tmp_path)
    atlas = study.options["atlas"]
    arguments = [study.bids_dir, tmp_path / "out", "group", "--compare", "A", "B", "--atlas", atlas]
    assert not main([*map(str, arguments), "--nprocs", "1"])
    table = pd.read_table(one(tmp_path, "out/group/*_parcels.tsv"))
    assert table.selected[study.truth].all() and not table.selected[study.far].any()
    np.testing.assert_allclose(table.p, result.locations.p, rtol=1e-6)
    assert table.name.tolist() == study.space.names
    chosen = table["index"][table.selected == 1]
    image = nib.load(one(tmp_path, "out/group/*_desc-selected_mask.nii.gz")).get_fdata()
    np.testing.assert_array_equal(image, np.isin(nib.load(atlas).get_fdata(), chosen))
    assert set(pd.read_table(one(tmp_path, "out/group/*_hrfs.tsv"))["index"]) == set(chosen)


def test_snirf(tmp_path):
    study, table = example("snirf", tmp_path)
    assert table.selected[study.truth].all() and not table.selected[study.far].any()
    assert table.n_subjects.sum() == 10 * 38 and table.n_subjects.min() < 10
    # A - B: B raises HbO more, and lowers HbR more.
    signs = np.sign(table.amplitude_difference[study.truth])
    assert signs.tolist() == [-1] * 4 + [1] * 4
    assert "µM" in one(tmp_path, "results/*.html").read_text()
    assert validator_errors(tmp_path / "results") == []

    study.events_files[0].unlink()
    chosen = {"participant_label": ["01"], "contrast": "A", "nprocs": 1}
    run_study(study.bids_dir, tmp_path / "results", "participant", **chosen)
    own = pd.read_table(one(tmp_path, "results/sub-01/nirs/*_channels.tsv"))
    direct = first_level(study.bold_files[0], contrast="A").image("effect", "A")
    np.testing.assert_allclose(own.effect, direct.value, rtol=1e-5)
    means = direct.groupby("chromophore").value.mean()
    assert means["hbo"] > 0.05 and means["hbr"] < -0.02


def test_cifti_example(tmp_path):
    study = example("surfaces", tmp_path)
    image = nib.load(one(tmp_path, "results/group/*_desc-selected_mask.dscalar.nii"))
    selected = image.get_fdata()[0] > 0
    assert selected[study.truth].mean() > 0.5 and selected[study.far].mean() < 0.005
    assert image.header.get_axis(1) == nib.load(study.bold_files[0]).header.get_axis(1)


def folded_study(folder, subjects=8):
    """fMRIPrep's two surface forms. A differs from B on one bank of the left sheet's sulcus."""
    truth = np.arange(2 * SIDE**2) < 3 * SIDE
    models, func = brain_models(SIDE, wall=0), folder / "derivatives" / "fmriprep"
    for subject in range(subjects):
        stem = f"sub-{subject}_task-a"
        for top in (folder, func):
            (top / f"sub-{subject}" / "func").mkdir(parents=True)
            write_json(top / "dataset_description.json", {"Name": "a", "BIDSVersion": "1.10.0"})
        write_events(folder / f"sub-{subject}/func/{stem}_events.tsv", EVENTS)
        series = noise(SCANS, len(models), seed=subject)
        series[:, : 3 * SIDE] += 8 * regressors(EVENTS, 2.0 * np.arange(SCANS))[:, :1, 0]
        own = func / f"sub-{subject}" / "func"
        gifti_run(own, series[:, : len(truth)], stem, "onavg")
        saved(dtseries(series, models), own / f"{stem}_space-fsLR_den-91k_bold.dtseries.nii")
    return truth


def test_gifti_is_chosen_by_space_and_not_pooled_across_a_sulcus(tmp_path):
    truth, surface = folded_study(tmp_path / "bids"), meshes(tmp_path, SIDE, folded=True)
    options = {"compare": ("A", "B"), "space": "onavg", "surface": surface, "nprocs": 1}
    run_study(tmp_path / "bids", tmp_path / "out", "group", **options)
    files = [one(tmp_path, f"out/group/*_hemi-{m}*_desc-selected_mask.func.gii") for m in "LR"]
    selected = np.concatenate([nib.load(path).agg_data() for path in files]) > 0
    assert selected[truth].mean() > 0.9 and not selected[6 * SIDE :].any()


def test_mixed_meshes_are_refused_before_any_work(tmp_path):
    folded_study(tmp_path / "bids", subjects=6)
    odd = one(tmp_path, "bids/derivatives/fmriprep/sub-3/func/*.dtseries.nii")
    saved(dtseries(noise(SCANS, len(brain_models(9))), brain_models(9)), odd)
    with pytest.raises(InputError, match=odd.name):
        run_study(tmp_path / "bids", tmp_path / "out", "group", compare=("A", "B"), space="fsLR")
    assert not list(tmp_path.rglob("*_summary.npz"))


def test_a_study_with_no_difference_has_no_truth(tmp_path):
    study = simulate_space_study(tmp_path, "parcels", subjects=1, effect=0)
    assert study.far.all() and not study.truth.any()
    with pytest.raises(InputError, match="exists"):
        simulate_space_study(tmp_path, "parcels", subjects=1)
