import pytest

from nipype_optdesign import InputError
from nipype_optdesign.model.groups.formula import parse_formula


def test_terms_factors_and_the_tested_term():
    formula = parse_formula("~ group * Session + C(site) + `age (y)`", "session:group")
    assert set(formula.terms) == {
        ("group",),
        ("session",),
        ("site",),
        ("age (y)",),
        ("group", "session"),
    }
    assert formula.tested == ("group", "session") and formula.factors == {"site"}
    assert formula.label == "groupBySessionGivenSiteAgeY"


def test_the_mean_is_the_default_and_a_test_alone_is_its_own_model():
    assert parse_formula(None, None) is parse_formula("1", "mean") is None
    assert parse_formula("age", None) == parse_formula("age", "mean")
    assert parse_formula("age", None).label == "meanGivenAge"
    alone = parse_formula(None, "dose[high - low]:session")
    assert alone.terms == (("dose",), ("session",), ("dose", "session"))
    assert alone.contrasts == {"dose": "high - low"}


@pytest.mark.parametrize(
    "text",
    [
        "I(open('{0}', 'w'))",
        "{{open('{0}', 'w')}}",
        "C(open('{0}', 'w'))",
        "age + np.save('{0}', 1)",
    ],
)
def test_a_formula_runs_no_code(text, tmp_path):
    for model, test in ((text, None), (None, text)):
        with pytest.raises(InputError):
            parse_formula(*(x and x.format(tmp_path / "ran") for x in (model, test)))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("model", "test", "message"),
    [
        ("age + age**2", None, "add a power to the table"),
        ("y ~ age", None, "leave out ~"),
        ("age + (1|subject)", None, "random effects"),
        ("0 + group", None, "always has a mean"),
        ("scan-site", None, "hyphen"),
        ("age + (sex", None, "cannot be read"),
        ("age sex", None, "cannot be read"),
        (" ", None, "empty"),
        ("*".join("abcdefghijklmnopqrstuvwxyz"), None, "too long"),
        ("group:age", None, "without its parts.*'group \\* age'"),
        ("group + age", "grup", "did you mean 'group'"),
        ("group * age", "group * age", "must be one term"),
    ],
)
def test_what_would_be_misread_is_refused(model, test, message):
    with pytest.raises(InputError, match=message):
        parse_formula(model, test)
