"""The noise's spectrum, against dense formulas and known truth."""

import numpy as np
import pytest
from support.matrix_designs import ar_noise

from nipype_optdesign.model import drift_basis
from nipype_optdesign.model.noise.spectrum import _Bands, ar_coefficients, estimate_spectra


def ar_spectrum(ar, n_scans):
    waves = np.exp(-1j * np.pi * np.outer(np.arange(n_scans) / n_scans, 1 + np.arange(len(ar))))
    return np.abs(1 - waves @ ar) ** -2


def flat(n_scans):
    return np.full(n_scans, 1 / n_scans)


def test_the_mixing_of_bands_is_that_of_the_dense_residual_maker():
    rng, starts = np.random.default_rng(0), np.array([0, 1, 3, 8])
    design, typical = rng.normal(size=(20, 4)), rng.uniform(0.1, 3, 20)
    white = design / np.sqrt(typical)[:, None]
    squares = (np.eye(20) - white @ np.linalg.pinv(white)) ** 2
    dense = np.add.reduceat(np.add.reduceat(squares, starts, 0), starts, 1)
    bands = _Bands(design, typical, starts, flat(20))
    np.testing.assert_allclose(bands.mixing, dense, atol=1e-5)


@pytest.mark.parametrize("unit", [1e-9, 1e6])
def test_a_known_spectrum_is_found_behind_many_columns_and_censored_scans(unit):
    rng, ar, keep = np.random.default_rng(1), np.array([0.5, -0.3]), np.arange(200) % 9 != 0
    data = unit * (100 + ar_noise(rng, 200, 800, ar))
    data[~keep] = 0
    slow = ar_noise(rng, 200, 30, (0.9,))
    design = np.hstack([drift_basis("cosine:128", np.arange(200.0)), slow, np.eye(200)[:, ~keep]])
    found = estimate_spectra(data, design, keep, flat(200))
    ratio = found.spectrum(np.log(found.levels.mean(axis=1))) / ar_spectrum(ar, 200) / unit**2
    assert np.abs(np.log(ratio[8:])).mean() < 0.06


def test_copies_of_a_location_add_no_certainty():
    series, design = ar_noise(np.random.default_rng(2), 150, 1), np.ones((150, 1))
    one, many = (
        estimate_spectra(np.tile(series, n), design, np.ones(150, bool), flat(150)) for n in (1, 50)
    )
    assert many.n_independent == pytest.approx(1, abs=0.06)
    np.testing.assert_allclose(np.diag(many.shared_error), np.diag(one.shared_error), rtol=0.1)


def test_an_ar_process_is_recovered_from_its_spectrum():
    found = ar_coefficients(ar_spectrum(np.array([0.5, -0.3]), 500), 4)
    np.testing.assert_allclose(found, [0.5, -0.3, 0, 0], atol=1e-4)
