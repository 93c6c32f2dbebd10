"""Simulated subjects are like the pilot's, and simulated power is that of the test itself."""

import numpy as np
import pytest

from nipype_optdesign.lrmglm.planning import PilotMaps, simulate_curve, studies
from nipype_optdesign.lrmglm.planning.subjects import population
from nipype_optdesign.lrmglm.selection.maps import permutation_test
from nipype_optdesign.model.space import Grid, Space
from nipype_optdesign.sequences.assessment.power import TTest

GRID = Grid(np.ones((14, 14, 8), dtype=bool), np.diag([4.0, 4, 4, 1]))
BALL = np.linalg.norm(np.argwhere(GRID.inside) - [4, 4, 4], axis=1) < 2.1


def smooth_maps(rng, count, grid=GRID):
    values = grid.smooth(rng.standard_normal((count, grid.size)), 8.0)
    return values / values.std()


def as_pilot(values, space, region):
    mean, dof = values.mean(axis=0), np.full(space.size, len(values) - 1)
    return PilotMaps((values - mean)[:, None], dof, mean, space, region)


def test_new_subjects_keep_the_pilots_smoothness_and_lose_its_accidents():
    rng, long = np.random.default_rng(0), Grid(np.ones((44, 8, 6), dtype=bool), GRID.affine)
    along = np.argwhere(long.inside)[:, 0]
    region, noisy = along == 4, along < 9
    pilot = as_pilot(smooth_maps(rng, 12, long) * (1 + noisy), long, region)
    made, true = population(pilot, rng)[:, 0], smooth_maps(rng, 2000, long)
    ours, theirs = np.corrcoef(made.T), np.corrcoef(true.T)
    assert ours[*long.pairs.T].mean() == pytest.approx(theirs[*long.pairs.T].mean(), abs=0.05)
    assert np.mean(ours[:200, -200:] ** 2) < 0.3 / 11
    variance, seen = np.square(made).sum(axis=0), pilot.residuals[:, 0].var(axis=0, ddof=1)
    assert variance[region].mean() == pytest.approx(pilot.variance, rel=1e-3)
    assert variance[noisy].mean() == pytest.approx(seen[noisy].mean(), rel=0.1)
    assert variance[along > 12].std() < 0.85 * seen[along > 12].std()


@pytest.mark.parametrize("groups", [1, 2])
def test_one_of_many_independent_locations_has_about_bonferronis_power(groups):
    values, region = np.random.default_rng(0).standard_normal((60, 50)), np.arange(50) == 0
    curve = simulate_curve(
        as_pilot(values, Space(np.ones(50, bool)), region), groups, 0.05, None, 44
    )
    expected = TTest(groups, 0.05 / 50).power(0.6 * groups, 44)
    assert curve.power(0.6 * groups, 44) == pytest.approx(expected, abs=0.1)


def test_borrowed_thresholds_in_a_window_give_the_whole_tests_power(monkeypatch):
    monkeypatch.setattr(studies, "_LEAST_WINDOW", 700)
    rng, effect, shares = np.random.default_rng(1), 0.6, []
    for seed in range(60):
        values = smooth_maps(rng, 16) + effect * BALL
        p = permutation_test(values, GRID, n_permutations=100, seed=seed, nprocs=1).p_values
        shares.append(np.mean(p[BALL] <= 0.05))
    made = studies.Studies(as_pilot(smooth_maps(rng, 30), GRID, BALL), 1, 0.05, 0)
    found = made.found(16, effect)
    assert not made.window.all() and 0.3 < np.mean(found > 0) < 0.95
    assert np.mean(found > 0) == pytest.approx(np.mean(np.greater(shares, 0)), abs=0.15)
    assert found.mean() == pytest.approx(np.mean(shares), abs=0.12)
    assert np.mean(made.found(16, 0.0) > 0) < 0.05
