"""What a comparison found, and what it lets one claim, in words."""

from typing import Any

import numpy as np

from ...errors import quoted
from ...io.results.comparison import StoredComparison
from ...lrmglm.regions import ASPECTS
from ...lrmglm.result import Comparison
from ..words import amount, counted, joined, place, rounded, singular, unit_of

#: For a difference above 0, and for one below.
_WAYS = {
    "height": ("higher", "lower"),
    "latency": ("later", "earlier"),
    "width": ("wider", "narrower"),
}


def is_response(fit: Comparison) -> bool:
    """Whether the maps hold one response, and not a difference between two."""
    return fit.contrast.against_rest and not fit.term


def title(fit: Comparison) -> str:
    return " against ".join(fit.side_names) + (f", by {fit.term.term}" if fit.term else "")


def level(fit: Comparison) -> str:
    return f"{'FDR q' if fit.error_rate == 'fdr' else 'FWE p'} ≤ {fit.alpha:g}"


def trial(fit: Comparison) -> str:
    """What the curves and heights are the response to."""
    if not fit.runs:
        return "an impulse, or to one second of stimulus"
    return f"one trial of {rounded(fit.duration, 3)} s" if fit.duration else "one brief event"


def order(fit: Comparison) -> str:
    """Which way round a change is."""
    sides = " minus ".join(fit.side_names)
    if fit.term:
        on = f"the response to {fit.side_names[0]}" if fit.contrast.against_rest else sides
        return f"Δ is the effect of {fit.term.term} on {on}. {fit.term.direction}"
    return "" if fit.contrast.against_rest else f"Δ is {sides}."


def per_covariate(fit: Comparison) -> str:
    """What follows the unit of a slope."""
    return f" per unit of {fit.term.covariate}" if fit.term and fit.term.covariate else ""


def effect_unit(result: StoredComparison) -> str:
    return unit_of(result.space, result.comparison.percent) + per_covariate(result.comparison)


def measure_heading(result: StoredComparison, measure: str) -> str:
    """Such as ``Δ Latency (s)``."""
    fit = result.comparison
    unit = "s" if measure.endswith(("latency", "width")) else unit_of(result.space, fit.percent)
    unit = "ratio" if measure == "relative_height" else unit
    name = measure.replace("_", " ").capitalize()
    return f"{'Δ ' * (not is_response(fit))}{name} ({unit}{per_covariate(fit)})"


def interval(estimate: float, margin: float) -> str | None:
    """``0.62 [0.34, 0.90]``, to the second digit of the margin."""
    if not np.isfinite(estimate + margin):
        return None
    decimals = int(np.clip(1 - np.floor(np.log10(margin or 1)), 0, 12))
    values = np.round([estimate, estimate - margin, estimate + margin], decimals) + 0.0
    return "{0:.{3}f} [{1:.{3}f},\u00a0{2:.{3}f}]".format(*values, decimals).replace("-", "−")


def p_value(p: float) -> Any:
    """A table's cell."""
    return float(f"{p:.2g}")


def largest_cluster(result: StoredComparison) -> str:
    """Where the first cluster is, and those aspects in which it is shown to differ."""
    fit, space, table = result.comparison, result.space, result.cluster_table()
    if space.listed:
        start, there = "", f"In {place(table, 0)}"
    else:
        which = "The largest cluster" if len(table["cluster"]) > 1 else "The cluster"
        size = counted(int(np.sum(fit.clusters == 1)), space.noun)
        label = table.get("label", [None])[0]
        start = f"{which} has {size}, with its peak at {place(table, 0)}"
        start, there = start + f", in {label}" * bool(label) + ". ", "There"
    if fit.cluster_effects is None or not fit.errors_controlled:
        return start.strip()
    unit, (first, second) = unit_of(space, fit.percent), map(quoted, fit.side_names)
    values = {name: table[f"{name}_difference"][0] for name in ASPECTS}

    def size_of(name: str, value: float) -> str:
        text = amount(value, unit) if name == "height" else f"{rounded(value)} s"
        return text + per_covariate(fit)

    passed = [name for name in ASPECTS if table[f"p_{name}"][0] <= fit.alpha]
    if is_response(fit):
        text = f"the response to {first} peaks at {amount(values['height'], unit)}"
        text += f", and its HRF at {values['latency']:.1f} s" * bool(np.isfinite(values["latency"]))
    elif not passed:
        text = "none of height, latency and width is significant on its own, once corrected"
    elif fit.term and not fit.term.signed:
        text = f"{fit.term.term} changes the {joined(passed)}"
    elif fit.term:
        changes = joined([f"the {name} by {size_of(name, values[name])}" for name in passed])
        return f"{start}{there}, {fit.term.term} changes {changes}. {order(fit)}"
    else:
        ways = [f"{_WAYS[k][int(values[k] < 0)]} by {size_of(k, abs(values[k]))}" for k in passed]
        text = f"beside the response to {second}, that to {first} is {joined(ways)}"
    return f"{start}{there}, {text}."


def claims(result: StoredComparison) -> dict[str, str]:
    """What each mask lets a user say, where errors are controlled."""
    fit, space = result.comparison, result.space
    many, one, chance = space.noun, singular(space.noun), f"{100 * fit.alpha:g}%"
    lead = f"Significant ({counted(result.n_selected, many)}, {level(fit)})."
    pooled = fit.pooling != "none" and len(space.pairs) > 0
    if fit.error_rate == "fdr":
        points = {
            lead: f"On average, at most {chance} of them are false; no single {one} or cluster "
            "can be claimed." + f" Evidence is pooled over neighbouring {many}." * pooled
        }
    elif pooled:
        points = {
            lead: f"Evidence is pooled over neighbouring {many}, so the claim is about each "
            f"cluster: there is an effect in it or right beside it. It is not about every {one} in "
            f"it, or about its exact edge. With no effect anywhere, the chance of any finding is "
            f"at most {chance}."
        }
        if fit.core is not None:
            points[f"{one.capitalize()}wise FWE ({counted(int(fit.core.sum()), many)})."] = (
                "These (desc-core_mask) also pass with no pooling, so each can be claimed singly: "
                f"the chance that any is false is at most {chance}. Weak, wide effects have none."
            )
    else:
        points = {
            lead: f"Each {one} was tested on its own evidence, so each can be claimed singly: "
            f"the chance that any of them is false is at most {chance}."
        }
    return points | ({"For whom.": fit.scope} if fit.scope else {})
