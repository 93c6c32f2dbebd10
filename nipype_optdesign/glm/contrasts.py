"""Contrasts by the names of their effects, so that runs with different effects can share them."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError, listing, quoted
from ..matrix.effects import Hypothesis, hypotheses
from ..model.arrays import FloatArray


@dataclass(frozen=True)
class Asked:
    """Contrasts that are asked for. None at all means each effect against baseline."""

    #: As the user wrote them.
    t: tuple[str, ...] = ()
    f: tuple[str, ...] = ()
    #: Those that were read among all of a study's effects. A subject who lacks the condition
    #: ``a-b`` would read its name as a difference.
    known: tuple["Question", ...] = ()


@dataclass(frozen=True, eq=False)
class Question:
    """A t or F contrast."""

    expression: str
    name: str
    kind: str
    #: For each row, the weights that are not zero, by effect.
    weights: list[dict[str, float]]

    @classmethod
    def of(cls, item: Hypothesis, effects: Sequence[str]) -> "Question":
        weights = [
            {name: float(weight) for name, weight in zip(effects, row, strict=True) if weight}
            for row in item.weights
        ]
        return cls(item.expression, item.name, item.kind, weights)

    def fits(self, effects: Collection[str]) -> bool:
        """Whether a run with these effects has all that the contrast needs."""
        return all(name in effects for row in self.weights for name in row)

    def rows(self, effects: Sequence[str]) -> FloatArray:
        return np.array([[row.get(name, 0.0) for name in effects] for row in self.weights])

    def hypothesis(self, effects: Sequence[str]) -> Hypothesis:
        names = (self.name,) * len(self.weights)
        return Hypothesis(self.expression, self.name, self.kind, self.rows(effects), names)


def questions(
    effects: Sequence[str], asked: Iterable[Asked]
) -> tuple[list[Question], dict[str, str]]:
    """Each contrast once, and why each that these effects do not allow is not possible."""
    found: dict[str, Question] = {}
    missing: dict[str, str] = {}
    for own in dict.fromkeys(asked):
        wanted = list(own.known)
        if own.t or own.f or not own.known:
            parsed, reasons = hypotheses(effects, own.t, own.f)
            wanted += [Question.of(item, effects) for item in parsed]
            missing |= reasons
        for new in wanted:
            if absent := sorted({name for row in new.weights for name in row} - set(effects)):
                missing[new.expression] = (
                    f"No run has {listing(absent)}. Conditions found: {listing(effects)}."
                )
                continue
            first = found.setdefault(new.name, new)
            if (first.kind, first.weights) != (new.kind, new.weights):
                raise InputError(
                    f"Two contrasts are named {quoted(new.name)}. Write 'other name = ...'."
                )
    return list(found.values()), missing
