"""The design and its least-squares test, against SciPy's tests and plain regressions."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from nipype_optdesign import InputError
from nipype_optdesign.errors import collect_notes
from nipype_optdesign.io.participants import read_question
from nipype_optdesign.model.groups.design import group_design
from nipype_optdesign.model.groups.formula import parse_formula
from nipype_optdesign.model.groups.parametric import parametric_test

COUNT = 18
LABELS = [f"{index:02d}" for index in range(COUNT)]
PATIENT = np.arange(COUNT) < 6
TABLE = pd.DataFrame(
    {
        "participant_id": LABELS,
        "group": np.where(PATIENT, "AD", "control"),
        "site": list("xyz") * 6,
        "age": np.random.default_rng(0).normal(50, 10, COUNT) + 5 * PATIENT,
    }
)


def design_of(model, test, sessions=(None,), table=TABLE, skip=()):
    runs = [(s, v) for s in table.participant_id for v in sessions if (s, v) not in skip]
    formula = parse_formula(model, test)
    return group_design(formula, read_question(table, formula, *zip(*runs, strict=True))[0])


def noise(rows):
    return np.random.default_rng(1).normal(size=(rows, 7))


def test_two_groups_give_students_t_and_welchs_p():
    values = noise(COUNT) * np.where(PATIENT, 3, 1)[:, None]
    found = parametric_test(values, design := design_of("group", "group"))
    student, welch = (
        stats.ttest_ind(values[PATIENT], values[~PATIENT], equal_var=same) for same in (True, False)
    )
    np.testing.assert_allclose(found.statistic, student.statistic)
    groups = values[PATIENT], values[~PATIENT]
    sizes = np.array([len(own) for own in groups])
    variances = np.array([own.var(axis=0, ddof=1) for own in groups])
    usual = (variances / ((sizes - 1) @ variances)).mean(axis=1) / sizes
    dof = np.minimum(welch.df, usual.sum() ** 2 / np.sum(usual**2 / (sizes - 1)))
    capped = 2 * stats.t.sf(np.abs(welch.statistic), dof)
    np.testing.assert_allclose(found.p_values, np.maximum(student.pvalue, capped))
    means = [values[PATIENT].mean(axis=0), values[~PATIENT].mean(axis=0)]
    np.testing.assert_allclose(design.ends[0] @ values, means)
    np.testing.assert_allclose(found.effect, means[0] - means[1])
    assert design.question.sign == "AD minus control"


def test_three_levels_give_the_analysis_of_variance_or_a_chosen_contrast():
    values = noise(COUNT)
    found = parametric_test(values, design_of("site", "site"))
    anova = stats.f_oneway(*(values[k::3] for k in range(3)))
    np.testing.assert_allclose(found.statistic, anova.statistic)
    assert (found.p_values >= anova.pvalue - 1e-12).all()
    np.testing.assert_allclose(found.z, stats.norm.isf(found.p_values))
    chosen = parametric_test(values, design_of("site", "site[2*x - y - z]"))
    means = [values[k::3].mean(axis=0) for k in range(3)]
    np.testing.assert_allclose(chosen.effect, 2 * means[0] - means[1] - means[2])


@pytest.mark.parametrize(
    ("test", "column"), [(None, 0), ("group", 1), ("age", 2), ("age:group", 3)]
)
def test_each_term_is_a_coefficient_of_the_centred_regression(test, column):
    values, group, age = noise(COUNT), PATIENT - PATIENT.mean(), TABLE.age - TABLE.age.mean()
    matrix = np.column_stack([np.ones(COUNT), group, age, group * age])
    betas, squares = np.linalg.lstsq(matrix, values)[:2]
    variance = squares / (COUNT - 4) * np.linalg.inv(matrix.T @ matrix)[column, column]
    found = parametric_test(values, design := design_of("group * age", test))
    np.testing.assert_allclose(found.effect, betas[column])
    np.testing.assert_allclose(found.statistic, betas[column] / np.sqrt(variance))
    gap = (design.ends[0, 0] - design.ends[0, 1]) @ values
    np.testing.assert_allclose(design.scale * gap, betas[column])


def test_sessions_are_paired_and_a_trial_compares_the_changes():
    values = noise(2 * COUNT) + 100 * np.repeat(noise(COUNT), 2, axis=0)
    post, pre = values[::2], values[1::2]

    def tested(model, test):
        return parametric_test(values, design_of(model, test, ("pre", "post"))).statistic

    change, level = post - pre, post + pre
    np.testing.assert_allclose(tested("session", "session"), stats.ttest_rel(post, pre).statistic)
    for test, own in (("group:session", change), ("group", level)):
        expected = stats.ttest_ind(own[PATIENT], own[~PATIENT]).statistic
        np.testing.assert_allclose(tested("group * session", test), expected)
    ends = design_of("group * session", "group:session", ("pre", "post")).ends[0] @ values
    np.testing.assert_allclose(ends, [change[PATIENT].mean(axis=0), change[~PATIENT].mean(axis=0)])


def test_three_sessions_must_pass_hotellings_test_too():
    values = noise(3 * COUNT) * np.tile([1, 1, 5], COUNT)[:, None]
    found = parametric_test(values, design_of("session", "session", "123"))
    for location, own in enumerate(values.T.reshape(-1, COUNT, 3)):
        steps = np.diff(own)
        square = COUNT * steps.mean(axis=0) @ np.linalg.solve(np.cov(steps.T), steps.mean(axis=0))
        hotelling = stats.f.sf(square * (COUNT - 2) / (2 * COUNT - 2), 2, COUNT - 2)
        error = own - own.mean(axis=0) - own.mean(axis=1, keepdims=True) + own.mean()
        ratio = COUNT * own.mean(axis=0).var(ddof=1) / (np.sum(error**2) / (2 * COUNT - 2))
        assert found.statistic[location] == pytest.approx(ratio)
        expected = max(hotelling, stats.f.sf(ratio, 2, 2 * COUNT - 2))
        assert found.p_values[location] == pytest.approx(expected)


def test_a_missing_value_leaves_its_subject_out_there_only():
    values = noise(COUNT)
    values[[0, 9], 2], values[:6, 3] = np.nan, np.nan
    found = parametric_test(values, design_of("group", "group"))
    expected = stats.ttest_ind(values[PATIENT, :3], values[~PATIENT, :3], nan_policy="omit")
    np.testing.assert_allclose(found.statistic[:3], expected.statistic)
    assert found.p_values[3] == 1


def test_a_missed_session_is_named():
    with collect_notes() as notes:
        design = design_of("session", "session", "12", skip={("03", "2")})
    assert "sub-03 has no ses-2" in notes[0] and "subject 03" in notes[1]
    assert design.n_subjects == COUNT - 1
    for test, kept in (("group:session", COUNT), ("group", COUNT - 1)):
        assert design_of("group * session", test, "123", skip={("03", "2")}).n_subjects == kept


@pytest.mark.parametrize(
    ("model", "columns", "message"),
    [
        ("age + hand", {"hand": "R"}, "'hand' is constant"),
        ("site + age + months", {"months": 12 * TABLE.age}, "'months' is collinear with 'age',"),
        ("group + ill", {"ill": PATIENT}, "'ill' is collinear with 'group'"),
        ("sex", {"sex": ["f"] * 17 + ["m"]}, "Only sub-17 has sex 'm'.*group of one"),
        ("age", {"age": [f"{20 + k}y" for k in range(COUNT)]}, "plain numbers, with no units"),
        ("group * half", {"half": np.arange(COUNT) < 9}, "No subject has group 'AD' and half"),
    ],
)
def test_a_model_that_cannot_be_fitted_is_named(model, columns, message):
    with pytest.raises(InputError, match=message):
        design_of(model, None, table=TABLE.assign(**columns))


def test_other_refusals():
    with pytest.raises(InputError, match="3 subjects are too few"):
        design_of("age", "age", table=TABLE[:3])
    with pytest.raises(InputError, match="levels of 'site', which are 'x', 'y', 'z'"):
        design_of("site", "site[x - w]")
    with pytest.raises(InputError, match="sum to zero"):
        design_of("site", "site[x]")
    with pytest.raises(InputError, match="no subject has more than one"):
        design_of("session", "session", "1")
