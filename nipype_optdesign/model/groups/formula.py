"""A group model's formula. It is only ever parsed, so it can run no code."""

import re
from dataclasses import dataclass, field
from itertools import combinations

from ...errors import InputError, listing, quoted, suggestion
from ..contrasts import contrast_label

#: The column that pairs a subject's rows.
SESSION = "session"

Term = tuple[str, ...]
#: What is written round a column, and the column: ("C", "site").
_Marks = set[tuple[str, str]]

_MAX_LENGTH = 1000
#: Each * doubles the number of terms.
_MAX_PRODUCTS = 8
_MEAN = ("mean", "intercept", "1")
_MARKED = re.compile(r"(C|I|within|between)\((?:`([^`]+)`|([\w.]+))\)")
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
    #: Columns that are numbers, whatever their sidecar or their values suggest.
    numbers: frozenset[str] = frozenset()
    #: Columns whose changes between sessions are used, and those whose subjects' means are.
    within: frozenset[str] = frozenset()
    between: frozenset[str] = frozenset()

    @property
    def variables(self) -> Term:
        """The columns that the model uses."""
        return tuple(dict.fromkeys(name for term in self.terms for name in term))

    @property
    def label(self) -> str:
        """For file names: ``diagnosisBySession``, ``meanGivenAge``."""
        tested = [f"{name} {self.contrasts.get(name, '')}" for name in self.tested]
        within = " within" * bool(self.within & set(self.tested))
        others = [" by ".join(term) for term in self.terms if not set(term) <= set(self.tested)]
        given = " given " * bool(others) + " ".join(others)
        return contrast_label((" by ".join(tested) or "mean") + within + given)


def parse_formula(model: str | None, test: str | None) -> Formula | None:
    """Read ``--group-model`` and ``--group-test``. A test alone is its own model."""
    if model is None and test is None:
        return None
    terms, marks = _terms(model, "--group-model") if model is not None else ((), set())
    variables = [name for term in terms for name in term]
    tested: dict[str, str] = {}
    if test is not None and (test.strip().casefold() not in _MEAN or test.strip() in variables):
        tested = _tested(test, marks)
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
    factors, numbers, within, between = (
        frozenset(name for mark, name in marks if mark == wanted)
        for wanted in ("C", "I", "within", "between")
    )
    if both := (factors & numbers) | (within & between):
        raise InputError(f"The group model takes {listing(sorted(both))} in two ways. Keep one.")
    return Formula(model.strip(), terms, term, factors, contrasts, numbers, within, between)


def _tested(text: str, marks: _Marks) -> dict[str, str]:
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
        marks |= own | ({("C", terms[0][0])} if found else set())
        tested[terms[0][0]] = found[2].strip() if found else ""
    return tested


def _terms(text: str, option: str) -> tuple[tuple[Term, ...], _Marks]:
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
    terms, marks = [], set()
    for term in parsed[1:]:
        names = []
        for factor in term:
            marked = _MARKED.fullmatch(factor.expr)
            if factor.eval_method.value != "lookup" and not marked:
                raise refusal(
                    f"{quoted(factor.expr)} is not a column, and a formula computes nothing; "
                    "only C(), I(), within() and between() round a column are known"
                )
            name = (marked[2] or marked[3]) if marked else factor.expr
            names.append(SESSION if name.casefold() in (SESSION, "session_id") else name)
            marks |= {(marked[1], names[-1])} if marked else set()
        terms.append(tuple(dict.fromkeys(names)))
    return tuple(dict.fromkeys(terms)), marks
