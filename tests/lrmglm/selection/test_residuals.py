import numpy as np
import pytest

from nipype_optdesign.lrmglm.selection.residuals import residual_flips
from nipype_optdesign.lrmglm.selection.scores import UnitScores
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
    missing = np.zeros(values.shape, dtype=bool) if missing is None else missing
    values = np.where(missing, 0, values).astype(np.float32)
    scores = UnitScores(values.T[:, None], np.ones(SIZE), np.zeros(SIZE))
    _, flips = residual_flips(design, scores, missing, alpha=0.05, n_permutations=100, seed=0)
    return flips.z_maps(values)(slice(None))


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
