"""What a comparison found, and what it lets one claim, in words."""

from typing import Any

import numpy as np

from ...errors import quoted
from ...io.results.comparison import StoredComparison
from ...lrmglm.result import Comparison
from ..words import amount, counted, place, rounded, singular, unit_of

#: A smaller difference in time to peak, in seconds, is left to the table.
_LEAST_DELAY = 0.25


def between_subjects(fit: Comparison) -> Any:
    """The group model, if it tests a term and not the mean; else None."""
    return fit.group if fit.group is not None and fit.group.kind != "mean" else None


def is_response(fit: Comparison) -> bool:
    """Whether the maps hold one response, and not a difference between two."""
    return fit.contrast.against_rest and not between_subjects(fit)


def title(fit: Comparison) -> str:
    group = between_subjects(fit)
    return " against ".join(fit.contrast.names) + (f", by {group.term}" if group else "")


def per_covariate(fit: Comparison) -> str:
    """What follows the unit of a slope."""
    group = between_subjects(fit)
    return f" per unit of {group.covariate}" if group and group.covariate else ""


def effect_unit(result: StoredComparison) -> str:
    return unit_of(result.space, result.comparison.percent) + per_covariate(result.comparison)


def largest_cluster(result: StoredComparison) -> str:
    """Where the first cluster is and what happens in it, with units."""
    fit, space, table = result.comparison, result.space, result.cluster_table()
    unit, group = unit_of(space, fit.percent), between_subjects(fit)
    height, delay = table["amplitude_difference"][0], table["latency_difference"][0]
    if space.listed:
        where = f"In {place(table, 0)}"
    else:
        which = "The largest cluster" if len(table["cluster"]) > 1 else "The cluster"
        size = counted(int(np.sum(fit.clusters == 1)), space.noun)
        where = f"{which} has {size}, with its strongest evidence at {place(table, 0)}. "
        where += "On average over it"
    first, second = map(quoted, fit.contrast.names)
    if group and not group.signed:
        text = f"the responses lie up to {amount(table['difference'][0], unit)} apart"
    elif group:
        text = (
            f"{group.term} changes the peak of {quoted(fit.contrast.text)} by "
            f"{amount(height, unit)}{per_covariate(fit)}"
        )
        if abs(delay) >= _LEAST_DELAY:
            text += f", and its time by {rounded(delay)} s"
        return f"{where}, {text}. {group.direction}"
    elif fit.contrast.against_rest:
        text = f"the response to {first} peaks at {amount(height, unit)}"
        text += f", {delay:.1f} s after the onset" if np.isfinite(delay) else ""
    else:
        text = (
            f"the response to {first} peaks {'higher' if height > 0 else 'lower'} than that to "
            f"{second} by {amount(abs(height), unit)}"
        )
        if abs(delay) >= _LEAST_DELAY:
            text += f", and {abs(delay):.1f} s {'later' if delay > 0 else 'earlier'}"
    return f"{where}, {text}."


def claims(result: StoredComparison) -> dict[str, str]:
    """What each mask lets a user say, where errors are controlled."""
    fit, space = result.comparison, result.space
    many, one, chance = space.noun, singular(space.noun), f"{100 * fit.alpha:g}%"
    selected = f"Selected mask ({counted(result.n_selected, many)})."
    whom = {"For whom.": fit.scope} if fit.scope else {}
    if fit.pooling == "none" or not len(space.pairs):
        return {
            selected: f"Each {one} was tested on its own evidence, so each can be claimed singly: "
            f"the chance that any of them is false is at most {chance}."
        } | whom
    points = {
        selected: f"Evidence is pooled over neighbouring {many}, so the claim is about each "
        f"cluster: there is an effect in it or right beside it. It is not about every {one} in "
        f"it, or about its exact edge. With no effect anywhere, the chance of selecting anything "
        f"is at most {chance}."
    }
    if fit.core is not None:
        points[f"Core mask ({counted(int(fit.core.sum()), many)})."] = (
            f"These also pass with no pooling, so each can be claimed singly: the chance that any "
            f"of them is false is at most {chance}. An empty core is usual for weak, wide effects."
        )
    return points | whom
