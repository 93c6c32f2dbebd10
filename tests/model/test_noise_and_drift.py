import numpy as np
import pytest
from nilearn.glm.first_level import make_first_level_design_matrix
from scipy import linalg, signal

from nipype_optdesign import InputError
from nipype_optdesign.model import (
    check_ar,
    colour,
    drift_basis,
    estimate_ar,
    residual_maker,
    whiten,
    whitening_matrix,
)

PROCESSES = [(), (0.3,), (-0.6,), (0.3, 0.2), (0.37, 0.14, 0.05, 0.02)]


def covariance(ar, n):
    impulse = signal.lfilter([1], np.r_[1, -np.array(ar)], np.eye(1, 2000)[0])
    return linalg.toeplitz([impulse[lag:] @ impulse[: 2000 - lag] for lag in range(n)])


@pytest.mark.parametrize("ar", PROCESSES)
@pytest.mark.parametrize("n", [3, 20])
def test_whitening_makes_the_covariance_the_identity(ar, n):
    matrix = whiten(np.eye(n), ar)
    np.testing.assert_allclose(matrix @ covariance(ar, n) @ matrix.T, np.eye(n), atol=1e-10)
    np.testing.assert_allclose(whitening_matrix(n, ar).toarray(), matrix, atol=1e-12)
    np.testing.assert_allclose(colour(matrix, ar), np.eye(n), atol=1e-10)


@pytest.mark.parametrize("ar", [1.0, -1.2, (0.6, 0.5), np.nan])
def test_non_stationary_noise_is_refused(ar):
    with pytest.raises(InputError):
        check_ar(ar)


def test_estimate_ar_finds_the_truth_whatever_the_voxels_scales():
    rng = np.random.default_rng(0)
    noise = colour(rng.normal(size=(2000, 50)), (0.4, 0.2)) * rng.uniform(1, 100, 50)
    np.testing.assert_allclose(estimate_ar(noise, 2), (0.4, 0.2), atol=0.015)


@pytest.mark.parametrize(("n", "tr"), [(121, 2.5), (484, 2.0), (300, 0.735)])
def test_cosine_drift_spans_nilearns(n, tr):
    times = tr * np.arange(n)
    ours, theirs = (
        drift_basis("cosine:128", times),
        make_first_level_design_matrix(times, high_pass=1 / 128).to_numpy(),
    )
    assert ours.shape == theirs.shape
    assert linalg.subspace_angles(ours, theirs).max() < 1e-7


@pytest.mark.parametrize("drift", ["poly", "poly:-1", "cosine:0", "cosine:0.01", "spline:3"])
def test_bad_drift_is_refused(drift):
    with pytest.raises(InputError, match="--drift"):
        drift_basis(drift, np.arange(100.0))


def test_residual_maker_gives_the_gls_information():
    x = np.random.default_rng(0).normal(size=(40, 3))
    drift = drift_basis("poly:2", np.arange(40.0))
    full = np.hstack([x, np.vander(np.arange(40.0), 3)])
    expected = np.linalg.inv(full.T @ np.linalg.solve(covariance((0.3,), 40), full))[:3, :3]
    residuals = residual_maker(np.hstack([drift, 1e6 * drift]), 0.3)(x)
    np.testing.assert_allclose(np.linalg.inv(residuals.T @ residuals), expected, rtol=1e-7)
