"""The model over subjects, against scipy and worked examples."""

import numpy as np
import pytest
from scipy import stats
from support.regions import design_of

from nipype_optdesign.lrmglm.regions.effects import holm
from nipype_optdesign.lrmglm.regions.subjects import UnitModel, two_sided_p

VALUES = np.random.default_rng(0).normal(0.5, 1, 14) * np.repeat([1, 3], 7)


def summary(model, values=VALUES):
    found = model.contrasts(values, np.ones(len(values)))
    variance = np.square(found.influence).sum()
    p = two_sided_p(found.estimate, variance, found.dof)
    return found.estimate.item(), np.sqrt(variance), p.item()


def test_a_mean_gets_students_t():
    expected = VALUES.mean(), stats.sem(VALUES), stats.ttest_1samp(VALUES, 0).pvalue
    assert summary(UnitModel.of(None, 14)) == pytest.approx(expected)


def test_two_groups_get_welchs_standard_error():
    design = design_of("group", group=["a"] * 5 + ["b"] * 9)
    estimate, error, _ = summary(UnitModel.of(design, 14))
    assert estimate == pytest.approx(VALUES[5:].mean() - VALUES[:5].mean())
    welch = stats.ttest_ind(VALUES[5:], VALUES[:5], equal_var=False)
    assert estimate / error == pytest.approx(welch.statistic)


def test_a_slope_is_per_unit_and_its_error_is_hc2():
    age = np.arange(14.0) ** 1.5
    estimate, error, _ = summary(UnitModel.of(design_of("age", age=age.tolist()), 14))
    matrix = np.column_stack([np.ones(14), age])
    solve = np.linalg.pinv(matrix)
    residuals = (VALUES - matrix @ solve @ VALUES) / np.sqrt(1 - np.diag(matrix @ solve))
    assert estimate == pytest.approx(stats.linregress(age, VALUES).slope)
    assert error == pytest.approx(np.linalg.norm(solve[1] * residuals))


def test_twins_count_as_one():
    doubled = summary(UnitModel.mean(np.repeat(np.arange(14), 2)), np.repeat(VALUES, 2))
    assert doubled == pytest.approx(summary(UnitModel.of(None, 14)))


def test_holm_steps_down_and_skips_what_was_not_tested():
    found = holm(np.array([[0.01, 0.04, np.nan], [0.03, 0.005, np.nan]]))
    np.testing.assert_allclose(found, [[0.03, 0.06, np.nan], [0.06, 0.02, np.nan]])
