"""Contrast expressions such as ``face - house``, over conditions with any names."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..errors import InputError, listing, quoted, suggestion
from .arrays import FloatArray

MAX_EXPRESSION_LENGTH = 10_000
_MAX_DEPTH = 50
_MAX_LABEL_LENGTH = 60

_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_FACTOR = re.compile(rf"({_NUMBER.pattern})\s*(?:/\s*({_NUMBER.pattern})\s*)?\*")
_NAME_END = re.compile(r"\s*(?:[-+*/)\u2212\u2013]|$)")
_WORD = re.compile(r"[^-+*/()]*")
_MINUS = ("-", "\u2212", "\u2013")


class UnknownCondition(InputError):
    """A contrast names a condition that the events do not have."""


@dataclass(frozen=True, eq=False)
class Contrast:
    """A weight for each condition, in the order in which the conditions were given."""

    name: str
    weights: FloatArray


class _Parser:
    """Recursive descent. Known names are matched first, longest first, so they may hold signs."""

    def __init__(self, text: str, conditions: Sequence[str]) -> None:
        self.text, self.at = unicodedata.normalize("NFC", text), 0
        self.conditions = [unicodedata.normalize("NFC", name) for name in conditions]
        self.longest_first = sorted(filter(None, self.conditions), key=len, reverse=True)

    def parse(self) -> FloatArray:
        with np.errstate(all="ignore"):
            weights = self._sum(0)
        if self._peek():
            raise self._error(f"unexpected {quoted(self.text[self.at :])}")
        if not np.isfinite(weights).all() or np.abs(weights).max() > 1e12:
            raise self._error("a weight is too large, or divided by zero")
        if np.abs(weights).max() < 1e-12:
            raise self._error("all its weights are zero")
        return weights

    def _error(self, cause: str) -> InputError:
        return InputError(
            f"Contrast {quoted(self.text)}: {cause}. Write sums of conditions, "
            "such as 'A - B' or '(A + B)/2 - C'."
        )

    def _peek(self) -> str:
        while self.text[self.at : self.at + 1].isspace():
            self.at += 1
        return self.text[self.at : self.at + 1]

    def _sum(self, depth: int) -> FloatArray:
        total = self._product(depth)
        while (sign := self._peek()) in ("+", *_MINUS):
            self.at += 1
            total = total + (1 if sign == "+" else -1) * self._product(depth)
        return total

    def _product(self, depth: int) -> FloatArray:
        weights = self._term(depth)
        while (operator := self._peek()) in ("*", "/"):
            self.at += 1
            self._peek()
            if not (number := _NUMBER.match(self.text, self.at)):
                raise self._error(f"a number must follow {operator}")
            self.at = number.end()
            weights = weights * float(number[0]) if operator == "*" else weights / float(number[0])
        return weights

    def _term(self, depth: int) -> FloatArray:
        if depth > _MAX_DEPTH:
            raise self._error("it is nested too deeply")
        first = self._peek()
        name = self._known_name()
        # In "2*1", with conditions named 1 and 2, the factor comes first.
        if (factor := _FACTOR.match(self.text, self.at)) and len(name) < len(factor[0]):
            self.at = factor.end()
            return self._term(depth + 1) * float(factor[1]) / float(factor[2] or 1)
        if name:
            self.at += len(name)
            return self._unit(name)
        if first in ("+", *_MINUS):
            self.at += 1
            return (1 if first == "+" else -1) * self._term(depth + 1)
        if first == "(":
            self.at += 1
            weights = self._sum(depth + 1)
            if self._peek() != ")":
                raise self._error("a bracket is not closed")
            self.at += 1
            return weights
        if first in ("'", '"', "`"):
            name, closed, _ = self.text[self.at + 1 :].partition(first)
            if not closed:
                raise self._error("a quote is not closed")
            self.at += len(name) + 2
            return self._unit(name)
        word = _WORD.match(self.text, self.at)
        if not word or not word[0]:
            raise self._error("a condition is missing")
        return self._unit(word[0].strip())

    def _known_name(self) -> str:
        for name in self.longest_first:
            if self.text.startswith(name, self.at) and _NAME_END.match(
                self.text, self.at + len(name)
            ):
                return name
        return ""

    def _unit(self, name: str) -> FloatArray:
        if name not in self.conditions:
            raise UnknownCondition(
                f"Contrast {quoted(self.text)}: no condition {quoted(name)}"
                f"{suggestion(name, self.conditions)}. "
                f"Conditions found: {listing(self.conditions)}."
            )
        weights = np.zeros(len(self.conditions))
        weights[self.conditions.index(name)] = 1.0
        return weights


def parse_contrast(expression: str, conditions: Sequence[str]) -> Contrast:
    """Read ``A - B``, ``(A + B)/2 - C``, ``2*A - 'go left'`` or ``name = A - B``.

    A name needs quotes only where it could be read two ways: with conditions ``a``, ``b`` and
    ``a-b``, the text ``a-b`` is that condition and ``a - b`` the difference.
    """
    if len(expression) > MAX_EXPRESSION_LENGTH:
        raise InputError(f"A contrast may be at most {MAX_EXPRESSION_LENGTH:,} characters long.")
    text = expression.strip()
    name, equals, rest = text.partition("=")
    try:
        return Contrast(text, _Parser(text, conditions).parse())
    except InputError:
        if not (equals and name.strip()):
            raise
    return Contrast(name.strip(), _Parser(rest.strip(), conditions).parse())


def difference_expression(first: str, second: str, conditions: Sequence[str]) -> str:
    """``first - second``, quoted only if it would otherwise be misread."""
    wanted = [(name == first) - (name == second) for name in conditions]
    for mark in ("", "'", '"', "`"):
        text = f"{mark}{first}{mark} - {mark}{second}{mark}"
        with suppress(InputError):
            if parse_contrast(text, conditions).weights.tolist() == wanted:
                return text
    raise InputError(f"Rename {listing((first, second))}: no contrast can name them both.")


def _digest(name: str) -> str:
    return hashlib.sha256(name.encode(errors="replace")).hexdigest()[:6]


def contrast_label(name: str) -> str:
    """A BIDS label, of letters and digits: ``face - house`` gives ``faceMinusHouse``."""
    text = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    words = re.findall(r"[A-Za-z0-9]+", text.replace("-", " minus ").replace("+", " plus "))
    label = "".join(word[0].upper() + word[1:] for word in words)
    if not label or len(label) > _MAX_LABEL_LENGTH:
        return label[: _MAX_LABEL_LENGTH - 6] + _digest(name)
    return label[0].lower() + label[1:]


def contrast_labels(names: Sequence[str]) -> list[str]:
    """Labels that stay distinct for distinct names, also where file names ignore case."""
    uses = Counter(contrast_label(name).lower() for name in set(names))
    labels = [contrast_label(name) for name in names]
    return [
        label if uses[label.lower()] == 1 else label + _digest(name)
        for name, label in zip(names, labels, strict=True)
    ]
