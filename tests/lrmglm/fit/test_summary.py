from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, linalg
from support.lrmglm_studies import TINY, as_run, channel_run

from nipype_optdesign import InputError
from nipype_optdesign.lrmglm.fit.summary import packed, summarize
from nipype_optdesign.model import Events, colour, drift_basis, estimate_ar, regressors
from nipype_optdesign.model.noise.autocorrelation import unbiased_ar
from nipype_optdesign.model.noise.autoregressive import residual_mixing
from nipype_optdesign.model.nuisance import Confounds
from nipype_optdesign.model.space import Space
from nipype_optdesign.model.space.clusters import label_clusters
from nipype_optdesign.model.space.graph import neighbour_pairs
from nipype_optdesign.model.splines import SplineBasis

TIMES = 2.0 * np.arange(150)
INSIDE = np.ones((4, 6), dtype=bool)


def test_splines_vanish_at_both_ends_and_their_integrals_are_exact():
    basis = SplineBasis((-8.0, 24.0), 4.0)
    assert not basis([-9, -8, 24, 25]).any()
    times = np.linspace(-8, 24, 6401)
    for matrix, order in ((basis.gram, 0), (basis.roughness, 2)):
        values = basis(times, order)
        products = integrate.simpson(values[:, :, None] * values[:, None], x=times, axis=0)
        np.testing.assert_allclose(matrix, products, atol=1e-6)
    np.testing.assert_allclose(basis.hrf(times), basis(times), atol=1e-12)


def test_a_summary_is_generalised_least_squares_on_the_kept_scans():
    rng = np.random.default_rng(0)
    data, events = channel_run(rng)
    confounds, keep = rng.standard_normal((150, 2)), rng.random(150) > 0.1
    data[~keep] = 1e6
    run = summarize(as_run(data, events, confounds=Confounds(("a", "b"), confounds, keep)), TINY)

    (ar,) = run.ar
    precision = np.linalg.inv(linalg.toeplitz(ar ** np.arange(150))[keep][:, keep] / (1 - ar**2))
    nuisance = np.hstack([drift_basis("poly:1", TIMES), confounds])[keep]
    pull = precision @ nuisance
    precision -= pull @ np.linalg.solve(nuisance.T @ pull, pull.T)
    design = regressors(events, TIMES, run.basis.hrf).reshape(150, -1)[keep]
    np.testing.assert_allclose(run.design.T @ run.design, design.T @ precision @ design, atol=1e-8)
    cross = design.T @ precision @ data[keep]
    np.testing.assert_allclose(run.design.T @ run.projections, cross, atol=1e-3)
    assert np.mean(run.noise_variance) == pytest.approx(0.25, rel=0.1)


def test_neighbour_correlations_are_those_of_the_cleaned_series():
    data, events = channel_run(np.random.default_rng(1))
    options = type(TINY)(drift="none", ar_order=0)
    run = summarize(as_run(data, events), options)
    first, second = neighbour_pairs(INSIDE).T
    expected = np.corrcoef(data.T)[first, second]
    np.testing.assert_allclose(run.neighbour_correlation, expected, atol=1e-4)


def test_a_run_that_is_read_in_many_chunks_gives_the_same_correlations():
    _, events = channel_run(rng := np.random.default_rng(1))
    data, inside = rng.standard_normal((150, 2700)), np.ones((6, 450), dtype=bool)
    run = replace(as_run(data[:, :24], events), data=data, space=Space(inside))
    found = summarize(run, type(TINY)(drift="none", ar_order=0)).neighbour_correlation
    np.testing.assert_allclose(found, np.corrcoef(data.T)[*neighbour_pairs(inside).T], atol=1e-4)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e6])
def test_packing_loses_little_and_only_once(unit):
    values = unit * np.random.default_rng(0).standard_normal((20, 5000), dtype="f")
    values[:, 0] = 0
    once = np.multiply(*packed(values))
    assert (abs(once - values) <= 2**-14 * abs(values).max(axis=0)).all()
    np.testing.assert_array_equal(np.multiply(*packed(once)), once)


def test_residual_mixing_agrees_with_dense_traces():
    modelled = linalg.orth(np.random.default_rng(2).standard_normal((30, 7)))
    maker = np.eye(30) - modelled @ modelled.T
    covariance = 0.6 ** np.arange(30)
    residual = maker @ linalg.toeplitz(covariance) @ maker
    expected = [np.trace(residual, lag) for lag in range(4)]
    np.testing.assert_allclose(residual_mixing(modelled, 3) @ covariance, expected)


@pytest.mark.parametrize("ar", [[0.0], [0.4], [0.4, 0.15]])
def test_many_slow_regressors_do_not_bias_the_noise_model(ar):
    noise = colour(np.random.default_rng(3).standard_normal((120, 1000)), ar)
    slow = linalg.orth(drift_basis("cosine:24", TIMES[:120]))
    seen = estimate_ar(noise - slow @ (slow.T @ noise), len(ar))
    assert seen[0] < ar[0] - 0.15
    np.testing.assert_allclose(unbiased_ar(seen, residual_mixing(slow, len(ar))), ar, atol=0.04)


def test_neighbours_and_clusters_follow_the_mask():
    inside = np.array([[1, 1, 0, 1], [0, 1, 0, 0]], dtype=bool)
    pairs = neighbour_pairs(inside)
    assert sorted(map(tuple, pairs)) == [(0, 1), (1, 3)]
    assert label_clusters(np.ones(4, dtype=bool), pairs).tolist() == [1, 1, 2, 1]


@pytest.mark.parametrize(
    ("events", "n_scans", "message"),
    [
        (Events([0, 2], 0, ["A", "B"]), 8, "too few for 2 conditions"),
        (Events([900, 910], 0, ["A", "B"]), 50, "no usable scan follows"),
        (Events(np.arange(500) / 9, 0, np.arange(500)), 50, "past the limit"),
    ],
)
def test_impossible_runs_are_refused(events, n_scans, message):
    data = np.random.default_rng(0).standard_normal((n_scans, 24))
    with pytest.raises(InputError, match=message):
        summarize(as_run(data, events), TINY)
