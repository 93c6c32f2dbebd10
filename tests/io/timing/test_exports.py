"""Exported designs, in the programs that read them."""

import json
import os
import re
import shutil
import subprocess
import sys

import nibabel as nib
import numpy as np
import pytest

from nipype_optdesign import evaluate, generate
from nipype_optdesign.io.timing.deconvolve import write_afni
from nipype_optdesign.io.timing.psychopy import write_conditions
from nipype_optdesign.io.timing.sources import read_runs
from nipype_optdesign.model import Events, regressors
from nipype_optdesign.options.common import EventsOptions

needs_afni = pytest.mark.skipif(not shutil.which("3dDeconvolve"), reason="AFNI is not on the PATH")

NAMES = ["go left", "2-back", "$(touch x)'"]
SCANS, TR = (110, 90), 1.5
CONTRASTS = {"first": [1, 0, 0], "mixed - sizes": [1, -0.5, -0.5]}


def design(durations, heights=False):
    rng = np.random.default_rng(0)
    runs = []
    for _ in SCANS:
        kinds = rng.permutation(np.arange(18) % 3)
        lengths = np.take(durations, kinds) if durations else rng.integers(0, 4, 18)
        onsets = rng.uniform(4, 8, 18).cumsum().round(2)
        runs.append(Events(onsets, lengths, np.take(NAMES, kinds), onsets % 2 if heights else 1))
    return runs


def export(folder, runs, **model):
    files = write_afni(
        folder, "task-x", runs, NAMES, tr=TR, n_scans=SCANS, contrasts=CONTRASTS, **model
    )
    return files["afni"], files["afni_script"][0]


def run_script(script, *arguments, cwd):
    done = subprocess.run(["sh", script, *arguments], cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


DESIGNS = {
    "impulses": design([0, 0, 0]),
    "a duration each": design([0, 1, 3.5]),
    "varying": design(None, heights=True),
}


@pytest.mark.parametrize("kind", DESIGNS)
def test_afni_files_read_back_whole(kind, tmp_path):
    paths, _ = export(tmp_path, DESIGNS[kind])
    for (_, again), events in zip(read_runs(paths, EventsOptions()), DESIGNS[kind], strict=True):
        assert list(again.trial_type) == list(events.trial_type)
        for column in ("onset", "duration", "modulation"):
            np.testing.assert_allclose(getattr(again, column), getattr(events, column))


def test_a_generated_design_reads_back_from_each_folder(tmp_path):
    request = {"conditions": NAMES, "tr": 2, "n_scans": 60, "isi": 4, "duration": 1.5, "runs": 2}
    made = generate(output_dir=tmp_path, sequence="random", random_designs=0, **request)
    for files in (made.fsl_files, made.afni_files):
        runs = read_runs(files, EventsOptions())
        for (_, again), events in zip(runs, made.events, strict=True):
            assert again.to_frame().equals(events.to_frame())


@needs_afni
@pytest.mark.parametrize("kind", DESIGNS)
@pytest.mark.parametrize("model", [{}, {"drift": "cosine:64"}, {"hrf": "glover", "drift": "none"}])
def test_3ddeconvolve_finds_our_efficiency(kind, model, tmp_path):
    _, script = export(tmp_path / "my design", DESIGNS[kind], **model)
    printed = re.findall(r"LC\[0\] norm. std. dev. = +(\S+)", run_script(script, cwd=tmp_path))
    plain = [
        run.replace(trial_type=[f"c{NAMES.index(n)}" for n in run.trial_type])
        for run in DESIGNS[kind]
    ]
    contrasts = ["c0", "c0 - (c1 + c2)/2"]
    ours = evaluate(
        plain,
        tr=TR,
        n_scans=SCANS,
        ar=0,
        contrast=contrasts,
        objective="detection",
        random_designs=0,
        **model,
    )
    theirs = np.array(printed, dtype=float) ** -2
    np.testing.assert_allclose(theirs, [c.efficiency for c in ours.contrasts], rtol=0.003)
    assert not list(tmp_path.rglob("x"))


@needs_afni
def test_the_script_fits_images_in_our_units(tmp_path):
    runs, effects = DESIGNS["a duration each"], np.array([2.0, 1, 0.5])
    _, script = export(tmp_path / "afni", runs)
    noise = np.random.default_rng(1).normal(100, 0.01, (2, 2, 2, 110))
    for k, (events, count) in enumerate(zip(runs, SCANS, strict=True)):
        signal = regressors(events, TR * np.arange(count), conditions=NAMES)[..., 0] @ effects
        values = (noise[..., :count] + signal).astype("f4")
        nib.save(nib.Nifti1Image(values, np.eye(4)), tmp_path / f"run{k}.nii")
    run_script(script, "run0.nii", "run1.nii", "-jobs", "1", cwd=tmp_path)
    test = "task-x_stats+orig[mixed_minus_sizes_GLT#0_Coef]"
    found = subprocess.check_output(["3dmaskave", "-q", test], cwd=tmp_path, text=True)
    assert float(found) == pytest.approx(1.25, rel=0.02)


_IMPORT = """
import json, sys
try:
    from psychopy.data import importConditions
except ImportError:
    sys.exit(77)
print(json.dumps([importConditions(path) for path in sys.argv[1:]], default=lambda x: x.item()))
"""


def test_psychopy_reads_every_name_back(tmp_path):
    sets = [["None", "NA", "null", "nan"], ["01", "1", "1.0", "1e3", "1,5"], ["True", "false"]]
    sets += [["[a]", "[1, 2]", "(1)", "=1+1", "-x", "a\\nb", 'it\'s "é"', "inf", "1_0", "go"]]
    paths = []
    for k, names in enumerate([*sets, ["1", "2"]]):
        gain = np.where(np.arange(len(names)), 0.5, np.nan)
        extra = {"gain (€)": gain, "block": np.array(names, dtype=object)}
        events = Events(3.0 * np.arange(len(names)), 1, names, extra=extra)
        paths.append(write_conditions(tmp_path / f"{k}.csv", events, names, (), 40))
    # PsychoPy writes its preferences to the home folder.
    environment = {**os.environ, "HOME": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", _IMPORT, *paths], env=environment, capture_output=True, text=True
    )
    if done.returncode == 77:
        pytest.skip("PsychoPy cannot be imported")
    assert done.returncode == 0, done.stderr
    for names, trials in zip(
        [*sets, [1, 2]], json.loads(done.stdout.splitlines()[-1]), strict=True
    ):
        assert [t["trial_type"] for t in trials] == [t["block"] for t in trials] == names
        assert [(t["onset"], t["gain_"]) for t in trials[:2]] == [(0, None), (3, 0.5)]
