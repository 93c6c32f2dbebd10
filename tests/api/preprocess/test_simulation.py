"""The simulated raw study, judged by the BIDS validator and by nilearn."""

import os
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.glm.first_level import make_first_level_design_matrix

from nipype_optdesign import InputError, preprocess_run, simulate_raw_study
from nipype_optdesign.preprocessing.confounds import MOTION


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return simulate_raw_study(tmp_path_factory.mktemp("raw"), subjects=3, output_voxel_size=6)


def test_it_is_valid_bids(study):
    done = subprocess.run(
        [Path(sys.executable).with_name("bids-validator-deno"), study.bids_dir],
        env={**os.environ, "DENO_NO_UPDATE_CHECK": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout


def test_preprocessing_brings_the_true_region_together(study, tmp_path):
    effects, masks = [], []
    for bold_file, events_file in zip(study.bold_files, study.events_files, strict=True):
        run = preprocess_run(bold_file, output_dir=tmp_path, report=False, output_voxel_size=6)
        series = nib.load(run.bold_file).get_fdata()
        design = make_first_level_design_matrix(
            run.start_time + 2.0 * np.arange(series.shape[3]),
            pd.read_csv(events_file, sep="\t"),
            hrf_model="spm",
            add_regs=pd.read_csv(run.confounds_file, sep="\t")[list(MOTION)],
        )
        weights = np.linalg.pinv(design)
        effects.append(series @ (weights[0] - weights[1]) / np.maximum(series.mean(axis=3), 1))
        masks.append(nib.load(run.mask_file).get_fdata() > 0)
    mask, effect = np.all(masks, axis=0), np.mean(effects, axis=0)
    truth = nib.load(study.truth_mask).get_fdata() > 0
    assert mask[truth].all()
    found = mask & (effect > np.median(effect[truth]) / 2)
    assert 2 * (found & truth).sum() / (found.sum() + truth.sum()) > 0.8


def test_it_repeats_and_replaces_only_itself(tmp_path):
    small = {"n_scans": 20, "voxel_size": 10, "seed": 5}
    first = simulate_raw_study(tmp_path, subjects=2, **small).bold_files[0].read_bytes()
    with pytest.raises(InputError, match="overwrite=True"):
        simulate_raw_study(tmp_path, subjects=1, **small)
    again = simulate_raw_study(tmp_path, subjects=1, overwrite=True, **small)
    assert again.bold_files[0].read_bytes() == first and not (tmp_path / "sub-02").exists()
    (tmp_path / "derivatives/truth/simulation.json").unlink()
    with pytest.raises(InputError, match="another study"):
        simulate_raw_study(tmp_path, overwrite=True, **small)
