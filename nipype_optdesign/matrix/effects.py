"""What is estimated: conditions, their parametric modulators, and contrasts between them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError, Topic, listing, note, quoted, suggestion
from ..model import Events, UnknownCondition, parse_contrast
from ..model.arrays import FloatArray
from ..model.events import modulator_effect
from ..model.subspaces import independent_columns

MAX_EFFECTS = 255
MAX_CONTRASTS = 100

_ROW = re.compile(r"""(?:(?<!\w)"[^"]*"|(?<!\w)'[^']*'|`[^`]*`|[^;])+""")


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A t or F contrast between effects."""

    #: The contrast as it was asked for, by which other runs know it.
    expression: str
    name: str
    kind: str
    #: Rows by effects; a t contrast has one row.
    weights: FloatArray
    row_names: tuple[str, ...]


def with_modulators(events: Events, modulators: Sequence[str], source: str = "") -> Events:
    """Add an effect ``CONDITION_x_COLUMN``, centred within the condition, for each column.

    ``source`` is what messages call the events.
    """
    parts, where = [events], f"{source}: " * bool(source)

    def say(text: str, kind: str, numbers: object = "") -> None:
        note(where + text, topic=Topic(source, kind, str(numbers)) if source else None)

    for column in dict.fromkeys(modulators):
        if column not in events.extra and column != "duration":
            raise InputError(
                f"{where}--modulators: the events have no column {quoted(column)}"
                f"{suggestion(column, events.extra)}. Further columns: {listing(events.extra)}."
            )
        values = events.duration if column == "duration" else events.extra[column]
        if values.dtype.kind not in "fiub":
            raise InputError(
                f"{where}--modulators: the column {quoted(column)} must hold only numbers or n/a."
            )
        if not np.isfinite(values).any():
            say(
                f"{quoted(column)} is empty (n/a) for every event, so it modulates nothing.",
                f"empty {column}",
            )
        for condition in events.conditions:
            name = modulator_effect(condition, column)
            if name in events.conditions:
                raise InputError(
                    f"--modulators: a condition is already named {quoted(name)}. Rename it."
                )
            own = events.trial_type == condition
            known = own & np.isfinite(values)
            heights = values[known].astype(float)
            if len(set(heights)) < 2:
                if len(heights):  # else it is meant for other conditions
                    say(
                        f"{quoted(column)} does not vary within {quoted(condition)}: it is "
                        f"always {heights[0]:g}, so there is no {quoted(name)}.",
                        f"constant {name}",
                        f"{heights[0]:g}",
                    )
                continue
            if missing := int(own.sum() - known.sum()):
                say(
                    f"{missing} {quoted(condition)} event(s) with no {quoted(column)} count as "
                    "average.",
                    f"incomplete {name}",
                    missing,
                )
            part = events.select(known)
            parts.append(
                part.replace(
                    trial_type=name, modulation=part.modulation * (heights - heights.mean())
                )
            )
    return Events.joined(parts)


def _parse(expression: str, kind: str, effects: Sequence[str]) -> Hypothesis:
    texts = [expression] if kind == "t" else [t for t in _ROW.findall(expression) if t.strip()]
    rows = [parse_contrast(text, effects) for text in texts or [""]]
    names = [row.name for row in rows]
    weights = np.array([row.weights for row in rows])
    if kind == "t":
        return Hypothesis(expression, names[0], kind, weights, tuple(names))
    name = "; ".join(names)
    if names[0] != texts[0].strip():  # "name = row; row" names the whole
        name, names[0] = names[0], texts[0].partition("=")[2].strip()
    elif len(rows) == 1:
        name = f"F of {name}"
    kept = independent_columns(weights.T)
    if len(kept) < len(rows):
        note(f"F contrast {quoted(name)}: {len(rows) - len(kept)} row(s) follow from the others.")
    return Hypothesis(expression, name, kind, weights[kept], tuple(names[i] for i in kept))


def hypotheses(
    effects: Sequence[str], t: Sequence[str], f: Sequence[str]
) -> tuple[list[Hypothesis], dict[str, str]]:
    """The contrasts that these effects allow, and why each other one is not possible.

    With none asked for, each effect gets its own.
    """
    if not t and not f:
        rows = np.eye(len(effects))[:, None]
        return [Hypothesis(e, e, "t", row, (e,)) for e, row in zip(effects, rows, strict=True)], {}
    found, missing = [], {}
    for kind, expressions in (("t", t), ("F", f)):
        for expression in dict.fromkeys(text.strip() for text in expressions):
            try:
                found.append(_parse(expression, kind, effects))
            except UnknownCondition as error:
                missing[expression] = str(error)
    names = [item.name for item in found]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"Two contrasts are named {quoted(name)}. Write 'other name = ...'.")
    if sum(len(item.weights) for item in found) > MAX_CONTRASTS:
        raise InputError(f"Give at most {MAX_CONTRASTS} contrasts, counting each row of an F.")
    return found, missing
