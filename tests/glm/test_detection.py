"""Detection and thresholds, against dense formulas, the tube formula, SciPy and nilearn."""

import nibabel as nib
import numpy as np
import pytest
from nilearn.reporting import get_clusters_table
from scipy import stats
from support.matrix_designs import ar_noise, as_image, event_related, response, values

from nipype_optdesign import first_level
from nipype_optdesign.glm.detection import search_price
from nipype_optdesign.model import drift_basis

TIMES = 2.0 * np.arange(150)


@pytest.mark.parametrize("dof", [15, 200])
def test_the_price_of_a_search_along_a_curve_is_hotellings(dof):
    """The exponent is that for one variance estimate, which all candidates share."""
    angles, levels = np.linspace(0, 1.5, 200), np.array([2.0, 3.1, 5.0])
    single = 2 * stats.norm.sf(levels)
    tube = single + 1.5 / np.pi * (1 + stats.t.isf(single / 2, dof) ** 2 / dof) ** (-dof / 2)
    ours = search_price(np.c_[np.cos(angles), np.sin(angles)], dof, levels)
    np.testing.assert_allclose(ours * single, tube, rtol=0.05)


def test_the_price_of_independent_candidates_is_sidaks():
    levels = np.array([0.5, 2.0, 4.0])
    single = 2 * stats.norm.sf(levels)
    ours = search_price(np.eye(6), 1e6, levels)
    np.testing.assert_allclose(ours * single, 1 - (1 - single) ** 6, rtol=0.03)


def test_runs_join_before_the_best_delay_is_taken():
    """The dense twin: one regression for each delay and run."""
    rng, delays = np.random.default_rng(0), np.linspace(-1, 3, 33)
    drift, runs, events = drift_basis("cosine:128", TIMES), [], []
    scores, variances = np.zeros((2, 33, 200))
    for seed in range(3):
        events.append(event_related(150, conditions="A", seed=seed))
        signals = np.array([response(events[-1], "A", TIMES, delay) for delay in delays]).T
        runs.append(rng.normal(size=(150, 200)) + 0.7 * signals[:, rng.integers(8, 24)][:, None])
        clean = signals - drift @ np.linalg.pinv(drift) @ signals
        scores += clean.T @ runs[-1]
        variances += np.sum(clean**2, axis=0)[:, None]
    t = scores / np.sqrt(variances)
    images, masks = zip(*map(as_image, runs), strict=True)
    result = first_level(images, events, masks[0], noise_model="ols", ar=0, scaling="none")
    ours, best = values(result.image("detection")), t.max(axis=0)
    assert np.corrcoef(ours, best)[0, 1] > 0.95 and 0 < np.mean(best - ours) < 0.5
    assert np.median(np.abs(values(result.image("delay")) - delays[t.argmax(axis=0)])) <= 0.125


@pytest.mark.parametrize("family", ["spm", "double-gamma"])
def test_the_delay_and_the_sign_of_a_response_are_found(family):
    events, truth = event_related(150), np.repeat([-0.5, 1.5], 40)
    series = ar_noise(np.random.default_rng(1), 150, 80)
    series -= 3 * np.array([response(events, "A", TIMES, delay) for delay in truth]).T
    image, mask = as_image(series)
    result = first_level(image, events, mask, contrast="A - B", hrf_family=family)
    assert values(result.image("detection")).max() < -4
    found = np.median(values(result.image("delay")).reshape(2, -1), axis=1)
    np.testing.assert_allclose(found, [-0.5, 1.5], atol=0.3)


def test_with_one_candidate_detection_is_z():
    image, mask = as_image(ar_noise(np.random.default_rng(2), 150, 50))
    result = first_level(image, event_related(150), mask, contrast="A - B", delay_range=(0, 0))
    np.testing.assert_allclose(*(values(result.image(s)) for s in ("z", "detection")), atol=1e-3)


def test_clusters_are_nilearns():
    events, heights = event_related(150), np.zeros((8, 8, 6))
    heights[1:4, 1:4, 1:3], heights[4:6, 1:3, 1:3], heights[6, 6, 3:5] = 3, -3, 3
    data = np.random.default_rng(3).normal(size=(8, 8, 6, 150))
    data += 100 + heights[..., None] * response(events, "A", TIMES, 1)
    image = nib.Nifti1Image(data, np.diag([2.0, 2, 3, 1]))
    result = first_level(image, events, tr=2, contrast="A - B", threshold="bonferroni")
    ours = result.clusters()
    np.testing.assert_array_equal(
        np.sign(values(result.image("thresholded"))), np.sign(heights.ravel())
    )
    theirs = get_clusters_table(result.image("thresholded"), 1e-6, two_sided=True)
    theirs = theirs[theirs["Cluster Size (mm3)"] != ""].sort_values("Cluster Size (mm3)")[::-1]
    np.testing.assert_allclose(
        ours[["x", "y", "z", "peak_detection", "mm3"]], theirs.iloc[:, 1:].astype(float), rtol=1e-5
    )
