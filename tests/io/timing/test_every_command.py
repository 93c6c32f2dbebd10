"""Every call reads a format as it reads the BIDS tables; and FEAT reads our basis as we do."""

import json

import nibabel as nib
import numpy as np
import pytest
from scipy.io import savemat

import nipype_optdesign as package
from nipype_optdesign.io.timing.events import write_events
from nipype_optdesign.model import HRF, Events, regressors

TR, SCANS = 2, 60
TIMING = {"tr": TR, "n_scans": SCANS}
RUNS = [
    Events(6 * np.arange(16) + 2 * k, 2, np.random.default_rng(k).permutation(list("AB" * 8)))
    for k in range(2)
]


def onsets(events, name):
    return events.onset[events.trial_type == name]


@pytest.fixture(scope="module")
def formats(tmp_path_factory):
    """The same two runs, by format: the events argument, and the options that it needs."""
    folder = tmp_path_factory.mktemp("formats")

    def text(name, lines):
        (folder / name).write_text("\n".join(lines))
        return folder / name

    def spm(name, events, unit):
        cells = [onsets(events, c) / unit for c in "AB"]
        savemat(folder / name, {"names": ["A", "B"], "onsets": cells, "durations": [2 / unit] * 2})
        return folder / name

    def schedule(events):
        for onset, name in zip(events.onset, events.trial_type, strict=True):
            yield f"{onset} {'AB'.index(name) + 1} 2 1.0 {name}\n{onset + 2} 0 4 1.0 NULL"

    runs = list(enumerate(RUNS, start=1))
    fsl = [
        text(f"run-{k}_{c}.txt", (f"{t} 2 1" for t in onsets(e, c))) for k, e in runs for c in "AB"
    ]
    afni = [text(f"{c}.txt", (" ".join(map(str, onsets(e, c))) for e in RUNS)) for c in "AB"]
    return {
        "bids": ([write_events(folder / f"{k}.tsv", e) for k, e in runs], {}),
        "frames": ([e.to_frame() for e in RUNS], {}),
        "fsl": (fsl, {}),
        "afni": (afni, {"fill_duration": 2}),
        "optseq": ([text(f"{k}.par", schedule(e)) for k, e in runs], {}),
        "spm": ([spm(f"{k}.mat", e, 1) for k, e in runs], {}),
        "scans": ([spm(f"s{k}.mat", e, TR) for k, e in runs], {"timing_units": "scans"}),
    }


def images():
    values = np.random.default_rng(0).normal(100, 1, (2, 3, 3, 2, SCANS))
    return [nib.Nifti1Image(run, np.eye(4)) for run in values]


def evaluated(events, **options):
    found = package.evaluate(events, objective="detection", random_designs=0, **TIMING, **options)
    return [contrast.efficiency for contrast in found.contrasts]


def designed(events, **options):
    return np.array(package.optimal_matrix(events, **TIMING, **options).design)


def planned(events, **options):
    sizes = {"effect": 0.3, "between_sd": 0.1, "noise": 3}
    return package.power(events, contrast="A - B", **sizes, **TIMING, **options).subjects


def fitted(events, **options):
    found = package.first_level(images(), events, tr=TR, contrast="A - B", **options)
    return found.image("z", "A - B").get_fdata()


def compared(events, **options):
    found = package.compare_conditions(images(), events, tr=TR, compare=("A", "B"), **options)
    return found.image("p").get_fdata()


@pytest.mark.parametrize("call", [evaluated, designed, planned, fitted, compared])
def test_every_call_reads_every_format_alike(call, formats):
    results = {name: call(events, **options) for name, (events, options) in formats.items()}
    for name, result in results.items():
        np.testing.assert_allclose(result, results["bids"], err_msg=name)


def as_feat(events, basis, start):
    """FEAT's regressors: a box on a 0.05 s grid, summed over the basis, sampled mid-TR."""
    lead = 600
    box = np.zeros(lead + 20 * TR * (SCANS + 10))
    for onset, duration, height in zip(
        events.onset, events.duration, events.modulation, strict=True
    ):
        first = lead + round(20 * (onset + start))
        box[first : first + max(round(20 * duration), 1)] = height
    scans = lead + 20 * TR * np.arange(SCANS) + 10 * TR
    return np.column_stack([np.convolve(box, function)[scans] for function in basis.T])


@pytest.mark.parametrize("durations", [[0, 0], [1, 3], [0, 2]])
def test_feat_makes_our_regressors_of_the_custom_basis(durations, tmp_path):
    events = Events(RUNS[0].onset, durations * 8)
    made = package.optimal_matrix(
        events, slice_time_ref=0.5, report=False, output_dir=tmp_path, **TIMING
    )
    ours = HRF.from_samples(made.basis.index, made.basis)
    expected = regressors(events, TR * (np.arange(SCANS) + 0.5), ours)[:, 0]
    if mixed := any(durations) and not all(durations):
        events = events.replace(modulation=np.where(events.duration, 1, 20))
    assert mixed == any("by 20" in note for note in made.notes)
    start = json.loads((tmp_path / "design.json").read_text())["basis"]["start"]
    theirs = as_feat(events, np.loadtxt(tmp_path / "basis_fsl.txt", ndmin=2), start)
    assert np.linalg.norm(theirs - expected) < 0.03 * np.linalg.norm(expected)
    assert np.polyfit(theirs[:, 0], made.design["event"], 1)[0] == pytest.approx(1, abs=0.03)
