"""A group model's formula. It is only ever parsed, so it can run no code."""

import re
from dataclasses import dataclass, field
from itertools import combinations

from ...errors import InputError, listing, quoted, suggestion
from ..contrasts import contrast_label

#: The column that pairs a subject's rows.
SESSION = "session"

Term = tuple[str, ...]

_MAX_LENGTH = 1000
#: Each * doubles the number of terms.
_MAX_PRODUCTS = 8
_MEAN = ("mean", "intercept", "1")
_AS_FACTOR = re.compile(r"C\((?:`([^`]+)`|([\w.]+))\)")
_QUOTED = re.compile(r"`[^`]*`")
_LEVELS = re.compile(r"(.*?)\s*\[(.*)\]\s*", re.DOTALL)
#: A colon that is outside square brackets and backticks separates the parts of a term.
_PART = re.compile(r"(?:`[^`]*`|\[[^\]]*\]|[^:])+")


@dataclass(frozen=True)
class Formula:
    """The terms beside the mean, each as its columns' names, and the one that is tested."""

    text: str
    terms: tuple[Term, ...]
    #: Empty for the mean.
    tested: Term = ()
    #: Columns that are factors even if they hold numbers.
    factors: frozenset[str] = frozenset()
    #: For a tested factor, a contrast between its levels: {"diagnosis": "patient - control"}.
    contrasts: dict[str, str] = field(default_factory=dict)

    @property
    def variables(self) -> Term:
        """The columns that the model uses."""
        return tuple(dict.fromkeys(name for term in self.terms for name in term))

    @property
    def label(self) -> str:
        """For file names: ``diagnosisBySession``, ``meanGivenAge``."""
        tested = [f"{name} {self.contrasts.get(name, '')}" for name in self.tested]
        others = [" by ".join(term) for term in self.terms if not set(term) <= set(self.tested)]
        given = " given " * bool(others) + " ".join(others)
        return contrast_label((" by ".join(tested) or "mean") + given)


def parse_formula(model: str | None, test: str | None) -> Formula | None:
    """Read ``--group-model`` and ``--group-test``. A test alone is its own model."""
    if model is None and test is None:
        return None
    terms, factors = _terms(model, "--group-model") if model is not None else ((), set())
    variables = [name for term in terms for name in term]
    tested: dict[str, str] = {}
    if test is not None and (test.strip().casefold() not in _MEAN or test.strip() in variables):
        tested = _tested(test, factors)
    if model is None:
        terms = tuple(part for n in range(len(tested)) for part in combinations(tested, n + 1))
        model = " * ".join(tested) or "1"
    known = [set(term) for term in terms]
    for term in terms:
        if len(term) > 1 and any(set(term) - {name} not in known for name in term):
            raise InputError(
                f"--group-model has the interaction {quoted(':'.join(term))} without its parts. "
                f"Write {quoted(' * '.join(term))}."
            )
    if tested and set(tested) not in known:
        names, wanted = [":".join(term) for term in terms], ":".join(tested)
        raise InputError(
            f"--group-test {quoted(wanted)} is no term of --group-model"
            f"{suggestion(wanted, names)}. Its terms: {listing(['mean', *names])}."
        )
    if not terms:
        return None
    term = next((term for term in terms if set(term) == set(tested)), ())
    contrasts = {name: levels for name, levels in tested.items() if levels}
    return Formula(model.strip(), terms, term, frozenset(factors), contrasts)


def _tested(text: str, factors: set[str]) -> dict[str, str]:
    """Return each column of the tested term, with the contrast in brackets after it, if any."""
    tested = {}
    for part in _PART.findall(text[: _MAX_LENGTH + 1]) or [""]:
        found = _LEVELS.fullmatch(part)
        terms, own = _terms(found[1] if found else part, "--group-test")
        if len(terms) != 1 or len(terms[0]) != 1:
            raise InputError(
                f"--group-test {quoted(text)} must be one term of the model, such as 'age', "
                "'diagnosis:session' or 'diagnosis[patient - control]'."
            )
        factors |= own | set(terms[0] if found else ())
        tested[terms[0][0]] = found[2].strip() if found else ""
    return tested


def _terms(text: str, option: str) -> tuple[tuple[Term, ...], set[str]]:
    from formulaic import Formula as Parsed
    from formulaic.errors import FormulaicError

    def refusal(cause: str) -> InputError:
        return InputError(
            f"{option} {quoted(text)}: {cause}. Join columns of the participants table with +, * "
            "and :, as in 'diagnosis * session + age'; put `backticks` round odd names."
        )

    bare = _QUOTED.sub("x", text).strip().removeprefix("~")
    if len(text) > _MAX_LENGTH or max(bare.count("*"), bare.count("):")) > _MAX_PRODUCTS:
        raise refusal("it is too long")
    for mark, cause in (
        (r"^\s*$", "it is empty"),
        (r"\*\*|\^", "add a power to the table, as a column of its own"),
        ("~", "leave out ~ and what precedes it, since the response is --compare"),
        (r"\|", "leave out random effects, since sessions are paired within subjects anyway"),
        (r"\w-[^\W\d]", "a hyphen would remove a term"),
    ):
        if re.search(mark, bare):
            raise refusal(cause)
    try:
        parsed = [list(term.factors) for term in Parsed(text.strip())]
    except (FormulaicError, SyntaxError, ValueError, LookupError, AttributeError, RecursionError):
        raise refusal("it cannot be read") from None
    if not parsed or [factor.expr for factor in parsed[0]] != ["1"]:
        raise refusal("the model always has a mean, so leave out 0 and -1")
    terms, factors = [], set()
    for term in parsed[1:]:
        names = []
        for factor in term:
            as_factor = _AS_FACTOR.fullmatch(factor.expr)
            if factor.eval_method.value != "lookup" and not as_factor:
                raise refusal(
                    f"{quoted(factor.expr)} is not a column, and a formula computes nothing; "
                    "only C(column), which makes a factor, is known"
                )
            name = (as_factor[1] or as_factor[2]) if as_factor else factor.expr
            names.append(SESSION if name.casefold() in (SESSION, "session_id") else name)
            factors |= set(names[-1:] if as_factor else ())
        terms.append(tuple(dict.fromkeys(names)))
    return tuple(dict.fromkeys(terms)), factors
