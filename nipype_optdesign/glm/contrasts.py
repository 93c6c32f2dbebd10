"""Contrasts by the names of their effects, so that runs with different effects can share them."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError, quoted
from ..matrix.effects import Hypothesis, hypotheses
from ..model.arrays import FloatArray


@dataclass(frozen=True)
class Asked:
    """Contrasts as the user wrote them. None at all means each effect against baseline."""

    t: tuple[str, ...] = ()
    f: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Question:
    """A t or F contrast."""

    expression: str
    name: str
    kind: str
    #: For each row, the weights that are not zero, by effect.
    weights: list[dict[str, float]]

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
        parsed, reasons = hypotheses(effects, own.t, own.f)
        missing |= reasons
        for item in parsed:
            weights = [
                {name: float(weight) for name, weight in zip(effects, row, strict=True) if weight}
                for row in item.weights
            ]
            new = Question(item.expression, item.name, item.kind, weights)
            first = found.setdefault(item.name, new)
            if (first.kind, first.weights) != (new.kind, new.weights):
                raise InputError(
                    f"Two contrasts are named {quoted(item.name)}. Write 'other name = ...'."
                )
    return list(found.values()), missing
