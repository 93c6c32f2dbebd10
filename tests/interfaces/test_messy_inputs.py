"""Every way in reads a spreadsheet's events as it reads the clean file, and refuses alike."""

import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from support.app import volume

from nipype_optdesign import InputError, interfaces, run_study, simulate_study

NAMES = {"A": "2-back", "B": "gö/nogo"}
CONTRAST = " - ".join(NAMES.values())
SCANS = {"tr": 2, "n_scans": 100}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("messy") / "bids"
    return simulate_study(folder, subjects=1, shape=(4, 4, 3), design="event-related", **SCANS)


def run(name, **inputs):
    return getattr(interfaces, name)(**inputs).run().outputs


def evaluated(study, events):
    return run("EvaluateDesign", events_files=events, random_designs=0, **SCANS).scores["detection"]


def designed(study, events):
    made = run("OptimalDesignMatrix", events_file=events, contrast=CONTRAST, report=False, **SCANS)
    return pd.read_table(made.design_file).to_numpy()


def fitted(study, events):
    files = {"bold_files": study.bold_files, "events_files": events}
    made = run("FirstLevelGLM", **files, contrast=CONTRAST, report=False)
    return nib.load(made.z_maps[0]).get_fdata()


def compared(study, events):
    made = run(
        "LRMGLM", bold_files=study.bold_files, events_files=events, compare=[*NAMES.values()]
    )
    return nib.load(made.hrf_files[0]).get_fdata()


def simulated(study, events):
    made = simulate_study("bids", events=events, subjects=1, shape=(3, 3, 3), **SCANS)
    return nib.load(made.bold_files[0]).get_fdata()


def analysed(study, events):
    shutil.copytree(study.bids_dir, "bids")
    shutil.copy(events, "bids" / study.events_files[0].relative_to(study.bids_dir))
    run_study("bids", "out", "participant", contrast=CONTRAST, nprocs=1)
    return volume("out", "sub-01/func/*stat-z_statmap.nii.gz")


@pytest.mark.parametrize("way", [evaluated, designed, fitted, compared, simulated, analysed])
def test_every_way_in(study, tmp_path, monkeypatch, way):
    def result(name, text, encoding="utf-8"):
        (tmp_path / name).mkdir()
        monkeypatch.chdir(tmp_path / name)
        (path := tmp_path / f"{name}.tsv").write_text(text, encoding=encoding, newline="")
        return way(study, str(path))

    table = pd.read_table(study.events_files[0]).replace({"trial_type": NAMES})
    clean = result("clean", table.to_csv(sep="\t", index=False))
    saved = table[::-1].set_axis([" Onset", "Duration ", "Trial Type"], axis=1)
    rows = saved.to_csv(sep=";", decimal=",", index=False, lineterminator="\r\n")
    messy = result("messy", f"Run 1\r\n\r\n{rows}7;1;n/a\r\n;;\r\n", "utf-16")
    np.testing.assert_array_equal(messy, clean)

    # Nipype's own run() passes our error on as it is.
    with pytest.raises(InputError, match="milliseconds"):
        result("ms", table.assign(onset=1000 * table.onset).to_csv(sep="\t", index=False))
    with pytest.raises(InputError, match="line 2: the duration is n/a.*fill_duration"):
        result("na", table.assign(duration="n/a").to_csv(sep="\t", index=False))
