"""Scans' weights, against known truth."""

import numpy as np
import pytest

from nipype_optdesign.model.noise.scans import scan_weights

N_SCANS = 150
DESIGN = np.polynomial.legendre.legvander(np.linspace(-1, 1, N_SCANS), 12)
ALL = np.ones(N_SCANS, bool)


def white(count, seed=0):
    return np.random.default_rng(seed).standard_normal((N_SCANS, count))


@pytest.mark.parametrize("unit", [1e-9, 1e6])
def test_weights_undo_each_scans_noise_whatever_the_units(unit):
    sizes = np.where(np.arange(N_SCANS) % 30 == 15, 3.0, 1.0)
    data = unit * (100 + sizes[:, None] * white(3000))
    found = scan_weights(data.astype(np.float32), DESIGN, ALL)
    np.testing.assert_allclose(found.factors * sizes, 1, atol=0.25)
    assert 1 <= found.allowance < 1.01


def test_copies_of_a_location_add_no_confidence():
    once, copied = (scan_weights(np.tile(white(40), n), DESIGN, ALL) for n in (1, 20))
    np.testing.assert_allclose(copied.factors, once.factors, atol=0.01)
    assert once.factors.std() < 0.04  # unshrunk, it would be 0.11


@pytest.mark.parametrize("data", [white(1), white(8), np.tile(white(3), 100), 0 * white(50)])
def test_too_few_independent_locations_give_equal_weights(data):
    found = scan_weights(data, DESIGN, ALL)
    assert (found.factors == 1).all() and found.allowance == 1


def test_a_censored_scan_has_no_say():
    keep, data = np.arange(N_SCANS) != 70, white(200)
    design = np.column_stack([DESIGN, ~keep])
    before = scan_weights(data, design, keep).factors
    data[70] = 1e9
    np.testing.assert_array_equal(scan_weights(data, design, keep).factors, before)
