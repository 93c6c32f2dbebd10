import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nilearn.glm import first_level as nilearn
from scipy import integrate, optimize, stats

from nipype_optdesign import InputError, InputNote
from nipype_optdesign.model import HRF, Events, double_gamma, glover_hrf, regressors, spm_hrf


def plain_hrf(t, peak=6.0, onset=0.0):
    return stats.gamma.pdf(t - onset, peak) - stats.gamma.pdf(t - onset, 16) / 6


@pytest.mark.parametrize(("peak", "onset"), [(6, 0), (9, 2), (7.3, 0.37), (6, -1)])
def test_double_gamma_is_the_formula_over_its_continuous_maximum(peak, onset):
    top = optimize.minimize_scalar(lambda t: -plain_hrf(t, peak, onset), bounds=(2, 12))
    times = np.linspace(min(onset, 0), 32, 777)
    expected = plain_hrf(times, peak, onset) / -top.fun
    np.testing.assert_allclose(double_gamma(peak, onset=onset)(times)[:, 0], expected, atol=1e-7)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (
            spm_hrf,
            [nilearn.spm_hrf, nilearn.spm_time_derivative, nilearn.spm_dispersion_derivative],
        ),
        (
            glover_hrf,
            [
                nilearn.glover_hrf,
                nilearn.glover_time_derivative,
                nilearn.glover_dispersion_derivative,
            ],
        ),
    ],
)
def test_hrfs_and_derivatives_match_nilearn(ours, theirs):
    values = ours(2)(np.linspace(0, 32, 3200))
    for column, function in zip(values.T, theirs, strict=True):
        assert np.corrcoef(column, function(1.0, 100))[0, 1] > 0.995


@pytest.mark.parametrize(("name", "hrf"), [("spm", spm_hrf), ("glover", glover_hrf)])
@pytest.mark.parametrize("duration", [0.0, 1.3, 22.5])
@pytest.mark.parametrize("tr", [0.735, 2.4])
def test_regressors_match_nilearn_up_to_scale(name, hrf, duration, tr):
    onsets = np.sort(np.random.default_rng(0).uniform(-10, 150 * tr, 9))
    times = tr * (np.arange(150) + 0.5)
    condition = (onsets, np.full(9, duration), np.ones(9))
    theirs = nilearn.compute_regressor(condition, name, times, oversampling=200)[0][:, 0]
    ours = regressors(Events(onsets, duration), times, hrf())[:, 0, 0]
    assert np.corrcoef(ours, theirs)[0, 1] > 0.9998


@settings(max_examples=15)
@given(
    st.lists(
        st.tuples(st.floats(-20, 50), st.sampled_from([0, 0.4, 7]), st.sampled_from("AB")),
        min_size=1,
        max_size=5,
    )
)
def test_regressors_are_the_plain_convolution(rows):
    hrf, times = spm_hrf().shifted(-1.5), np.arange(0.1, 60, 4.7)
    expected = np.zeros((len(times), 2))
    for onset, duration, name in rows:
        u = np.linspace(0, duration, 2001)
        samples = hrf(times[:, None] - onset - u)[..., 0]
        response = integrate.simpson(samples, x=u) if duration else samples[:, 0]
        expected[:, "AB".index(name)] += 2 * response
    events = Events(*zip(*rows, strict=True), modulation=2)
    np.testing.assert_allclose(regressors(events, times, hrf, "AB")[..., 0], expected, atol=1e-5)


@pytest.mark.parametrize("tr", [0.1, 0.5, 2.5])
def test_an_impulse_has_the_same_height_at_every_tr(tr):
    assert regressors(Events([0]), np.arange(0, 30, tr)).max() == pytest.approx(1, abs=1e-5)


def test_events_that_end_together_sum_and_return_to_baseline():
    times = np.arange(100.0)
    both = regressors(Events([0, 5, 5], [10, 5, 5]), times)
    parts = regressors(Events([0], 10), times) + 2 * regressors(Events([5], 5), times)
    np.testing.assert_allclose(both, parts, atol=1e-12)
    assert not both[43:].any()


def test_stack_keeps_each_function():
    parts = [spm_hrf(), glover_hrf().shifted(2)]
    times = np.linspace(-1, 30, 100)
    expected = np.hstack([part(times) for part in parts])
    np.testing.assert_allclose(HRF.stack(parts)(times), expected, atol=1e-6)


def test_late_events():
    with pytest.raises(InputError, match="milliseconds"):
        Events([0, 4000, 90000]).check_timing(100)
    with pytest.raises(InputError, match="5 of 10 events start after the run ends at 100 s"):
        Events(np.arange(10) * 20).check_timing(100)
    with pytest.warns(InputNote, match="1 of 11"):
        Events(np.arange(11) * 10).check_timing(100)
