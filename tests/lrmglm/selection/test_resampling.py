from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from nipype_optdesign.lrmglm.selection.resampling import Hypothesis, residual_weights
from nipype_optdesign.lrmglm.selection.statistic import standardise, statistic
from nipype_optdesign.model.groups.design import group_design
from nipype_optdesign.model.groups.formula import parse_formula
from nipype_optdesign.model.groups.question import GroupQuestion

SIZE = 60


def design_of(sizes, age=None):
    levels = list("abc")[: len(sizes)]
    columns = {"group": np.repeat(levels, sizes).tolist(), **({} if age is None else {"age": age})}
    formula = parse_formula("+".join(columns), "group")
    subjects = tuple(map(str, range(sum(sizes))))
    question = GroupQuestion(formula.text, ("group",), subjects, (), columns, {"group": levels}, {})
    return group_design(formula, question)


def resampled(design, values, missing=None):
    """Return the z maps of ``values``, (subjects, locations)."""
    values = np.where(False if missing is None else missing, np.nan, values).astype(np.float32)
    hypothesis = Hypothesis.of(design, residual_weights(design, np.ones(len(values)), values))
    flips, (residuals, _) = hypothesis.resampling(100, 0), hypothesis.residuals(values[:, None])
    standardise(residuals, flips.dof)
    return statistic(flips.directions, residuals)


@pytest.mark.parametrize(
    ("sizes", "variance", "gaps"),
    [((8, 24), 9, 0), ((8, 24), 1 / 9, 0), ((5, 8, 12), 4, 0), ((2, 3), 1, 0), ((8, 12), 3, 0.2)],
)
def test_the_error_rate_holds_where_groups_differ_in_variance(sizes, variance, gaps):
    rng, design, count = np.random.default_rng(0), design_of(sizes), 300
    missing = np.repeat(rng.random((sum(sizes), 3)) < gaps, SIZE // 3, axis=1)
    false = 0
    for _ in range(count):
        values = 50 + rng.standard_normal((sum(sizes), SIZE))
        # In half of the locations only, so that weighing the subjects can't even it out.
        values[: sizes[0], ::2] = 50 + np.sqrt(variance) * (values[: sizes[0], ::2] - 50)
        maxima = np.abs(resampled(design, values, missing)).max(axis=1)
        false += np.mean(maxima >= maxima[0] - 1e-5) <= 0.05
    assert 0.01 < false / count < 0.085


def test_the_other_terms_change_no_resample():
    rng = np.random.default_rng(0)
    age = rng.normal(size=14) + np.repeat([0, 2], 7)
    design, values = design_of((7, 7), age.tolist()), rng.standard_normal((14, SIZE))
    shifted = values + np.outer(age, rng.normal(0, 20, SIZE)) + rng.normal(0, 20, SIZE)
    np.testing.assert_allclose(resampled(design, shifted), resampled(design, values), atol=1e-3)


def test_twins_keep_the_error_rate_only_if_they_are_flipped_together():
    rng, alone = np.random.default_rng(0), design_of((12, 12))
    families = tuple(str(index // 2) for index in range(24))
    together = replace(alone, question=replace(alone.question, blocks=families))
    false = np.zeros(2)
    for _ in range(200):
        values = rng.standard_normal((12, SIZE)).repeat(2, axis=0) + rng.normal(0, 0.7, (24, SIZE))
        for index, design in enumerate((alone, together)):
            maxima = np.abs(resampled(design, values)).max(axis=1)
            false[index] += np.mean(maxima >= maxima[0] - 1e-5) <= 0.05
    assert false[0] > 40 and false[1] <= 16


def test_the_mean_and_its_error_are_those_of_the_subjects_who_have_the_location():
    rng = np.random.default_rng(0)
    values = np.where(rng.random((12, SIZE)) < 0.2, np.nan, rng.normal(1, 1, (12, SIZE)))
    effect, error = Hypothesis.of(None, np.ones(12)).effect(values)
    np.testing.assert_allclose(effect, np.nanmean(values, axis=0), atol=1e-5)
    np.testing.assert_allclose(error, stats.sem(values, nan_policy="omit"), rtol=1e-4)
