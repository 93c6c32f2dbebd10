"""Any contrast as a comparison of two responses, so that one fit and one test serve all."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from ..errors import InputError, listing, quoted
from ..model.contrasts import UnknownCondition, difference_expression, parse_contrast
from ..model.events import check_conditions


@dataclass(frozen=True)
class Sides:
    """The conditions of positive weight against those of negative weight, or all against rest."""

    #: The contrast as it was written, or the name that it was given.
    text: str
    #: The conditions that take part, the first side's first.
    weights: dict[str, float]

    @classmethod
    def pair(cls, first: str, second: str) -> "Sides":
        return cls(f"{first} - {second}", {first: 1.0, second: -1.0})

    @property
    def is_pair(self) -> bool:
        return list(self.weights.values()) == [1, -1]

    @property
    def against_rest(self) -> bool:
        return len({weight > 0 for weight in self.weights.values()}) == 1

    @property
    def parts(self) -> tuple[dict[str, float], dict[str, float]]:
        """Each side's weights. The contrast is the first side less the second."""
        if self.against_rest:
            return self.weights, {}
        items = self.weights.items()
        return {k: w for k, w in items if w > 0}, {k: -w for k, w in items if w < 0}

    @property
    def names(self) -> tuple[str, str]:
        """Each side in words."""
        first, second = map(_sum, self.parts)
        return first, second or "rest"

    def mixing(self, conditions: Sequence[str]) -> np.ndarray:
        """Return the matrix that gives the conditions' responses from those that are fitted.

        The first two of those are the sides. Then come the ways in which the conditions of a side
        can differ and leave it as it is, and then the other conditions.
        """
        sides, rest = [], []
        for part in self.parts:
            members = np.eye(len(conditions))[:, [conditions.index(name) for name in part]]
            weights = np.array(list(part.values()))
            sides.append(members @ weights / (weights @ weights or 1))
            rest.append(members @ null_space(weights[None]) if len(part) > 1 else members[:, :0])
        others = [k for k, name in enumerate(conditions) if name not in self.weights]
        return np.column_stack([*sides, *rest, np.eye(len(conditions))[:, others]])


def _sum(weights: dict[str, float]) -> str:
    values = set(weights.values())
    if len(weights) > 1 and len(values) == 1 and np.isclose(values.pop() * len(weights), 1):
        return f"({' + '.join(weights)})/{len(weights)}"
    return " + ".join(name if w == 1 else f"{w:.3g}*{name}" for name, w in weights.items())


def read_sides(compare: Sequence[str], conditions: Sequence[Sequence[str]]) -> Sides:
    """Read ``--compare``, and refuse what no run, given by its conditions, can compare."""
    found = tuple(sorted({name for names in conditions for name in names}))
    if len(compare) == 2:
        check_conditions(tuple(compare), found, "any run's events")
        sides = Sides.pair(*compare)
    elif compare[0] in found:
        sides = Sides(compare[0], {compare[0]: 1.0})
    else:
        try:
            contrast = parse_contrast(compare[0], found)
        except UnknownCondition as error:
            if "_x_" in compare[0] and not any("_x_" in name for name in found):
                raise InputError(f"{error} A modulator's effect needs --modulators.") from None
            raise
        used = [(k, float(w)) for k, w in zip(found, contrast.weights, strict=True) if w]
        sides = Sides(contrast.name, dict(sorted(used, key=lambda item: item[1] < 0)))
    if not any(set(sides.weights) <= set(names) for names in conditions):
        names = [quoted(name) for name in sides.weights]
        wanted = f"both {names[0]} and {names[1]}" if len(names) == 2 else listing(sides.weights)
        raise InputError(
            f"No run holds {wanted}; they are compared within runs, "
            "so choose conditions that share runs."
        )
    return sides


def first_level_expression(compare: Sequence[str], conditions: Sequence[str]) -> str:
    """Return ``--compare`` as a contrast that the first level reads the same way."""
    if len(compare) == 1:
        return compare[0]
    return difference_expression(compare[0], compare[1], conditions)
