import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

from nipype_optdesign import InputError, simulate_study
from nipype_optdesign.model import Events
from nipype_optdesign.model.space.smoothing import FWHM_PER_SIGMA, smooth_grid
from nipype_optdesign.options.simulate import SimulateOptions
from nipype_optdesign.simulate import BrainSimulation, Simulation


def mean_curves(variant, subjects=range(30), **options):
    """The responses to A and B, (2, lags of 0.5 s, voxels), and the simulation."""
    settings = SimulateOptions(
        layout="brain", variant=variant, voxel_size=6, tr=0.5, n_scans=160, subjects=30, **options
    )
    simulation = BrainSimulation(settings, [Events([0, 40], 0, ["A", "B"])])
    total = sum(simulation.signal(subject) for subject in subjects)
    return total.reshape(2, 80, -1), simulation


def test_blobs_differ_as_stated_and_only_there():
    curves, simulation = mean_curves("height")
    truth, far = (mask[simulation.space.inside] for mask in (simulation.truth, simulation.far))
    assert 1.6e6 < simulation.space.size * 6**3 < 2.1e6
    assert ndimage.label(simulation.truth)[1] == 6
    assert 1.15 < curves[1, 10, truth].sum() / curves[0, 10, truth].sum() < 1.35
    assert curves[1, 10, far].sum() / curves[0, 10, far].sum() == pytest.approx(1, abs=0.04)
    later, _ = mean_curves("latency")
    assert np.diff(later[:, :, truth].sum(axis=2).argmax(axis=1)) / 2 == pytest.approx(1, abs=0.5)


def test_only_patients_differ():
    curves, simulation = mean_curves("height", range(0, 30, 2), groups=True)
    heights = curves[:, 10, simulation.truth[simulation.space.inside]].sum(axis=1)
    assert heights[1] / heights[0] == pytest.approx(1, abs=0.07)
    assert simulation.traits["diagnosis"][:2] == ["control", "patient"]


def test_noise_is_uneven_and_smooth():
    simulation = BrainSimulation(SimulateOptions(layout="brain", shape=(16, 16, 8)))
    noise = simulation.noise(0)
    levels = noise.std(axis=0)
    first, second = (noise / levels).T[simulation.space.pairs.T]
    assert 2.5 < levels.max() / levels.min() < 5
    assert np.mean(first * second) == pytest.approx(0.5, abs=0.08)


def test_the_papers_second_simulation_has_two_clusters():
    labels, _ = ndimage.label(Simulation(SimulateOptions(layout="two-clusters")).truth)
    assert np.bincount(labels.ravel())[1:].tolist() == [216, 64]


def test_a_study_in_memory_is_the_one_that_is_saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = simulate_study(layout="brain", voxel_size=10, subjects=2, n_scans=40, groups=True)
    assert not list(tmp_path.iterdir()) and "subjects: 2" in repr(study) and study.plot().axes
    saved = study.save("out")
    image = nib.load(saved.bold_files[1])
    np.testing.assert_array_equal(image.dataobj, study.bold_files[1].dataobj)
    np.testing.assert_array_equal(image.get_fdata()[..., 0] > 0, nib.load(saved.mask).dataobj)
    table = pd.read_csv(saved.bids_dir / "participants.tsv", sep="\t")
    pd.testing.assert_frame_equal(table, study.participants)
    with pytest.raises(InputError, match="give output_dir"):
        simulate_study(layout="brain", subjects=100)


@pytest.mark.parametrize("mode", ["reflect", "constant"])
def test_smoothing_is_scipys_gaussian_filter(mode):
    values, sizes = np.random.default_rng(0).normal(size=(2, 9, 1, 7)), np.array([2, 5, 3.5])
    expected = ndimage.gaussian_filter(values, [0, *(6 / FWHM_PER_SIGMA / sizes)], mode=mode)
    np.testing.assert_allclose(smooth_grid(values, 6, sizes, mode), expected, atol=1e-12)
