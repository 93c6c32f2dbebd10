"""A comparison's result in a few sentences."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..errors import listing
from .regions import ASPECTS, Timing

if TYPE_CHECKING:
    from .result import Comparison

_MOST_NAMED = 3


def finding(fit: "Comparison", locations: str) -> str:
    """The whole-brain result, that in the ROIs, and whatever changes their meaning."""
    units = f"{fit.n_independent} {fit.unit_kind.removesuffix('s' * (fit.n_independent == 1))}"
    text = _whole_map(fit, locations)
    if fit.errors_controlled:
        level = "FDR q" if fit.error_rate == "fdr" else "family-wise p"
        text += f" ({level} <= {fit.alpha:g}, {units})."
    else:
        text += f" ({units}). Errors are NOT controlled: {fit.caveat}."
    limited = fit.errors_controlled and (fit.method == "rotations" or not fit.population)
    sentences = [text, fit.scope * limited, *fit.remarks, _regions(fit), vessels(fit)]
    sentences.append("" if fit.converged else "The fit did not converge.")
    return " ".join(dict.fromkeys(filter(None, sentences)))


def _whole_map(fit: "Comparison", locations: str) -> str:
    count, total = int(fit.clusters.max()), f"{len(fit.clusters):,} {locations}"
    where = f"{fit.selected.sum():,} of {total}"
    where += f", in {count:,} cluster{'s' * (count > 1)}" * (not fit.space.listed)
    first, second = map(repr, fit.side_names)
    rest = fit.contrast.against_rest
    if group := fit.term:
        about = f"response to {first}" if rest else f"difference between {first} and {second}"
        term = group.term + f" ({group.sign})" * group.signed + group.adjusted
        term += "," * bool(group.adjusted)
        found = f"The {about} varies with {term} in {where}"
        nothing = f"No effect of {term} on the {about} was found in {total}"
    elif rest:
        found = f"There is a response to {first} in {where}"
        nothing = f"No response to {first} was found in {total}"
    else:
        found = f"The responses to {first} and {second} differ in {where}"
        nothing = f"No difference between {first} and {second} was found in {total}"
    return (found if count else nothing) + (fit.group.adjusted if fit.group and not group else "")


def _named(names: Sequence[str], chosen: np.ndarray) -> str:
    if chosen.sum() > _MOST_NAMED:
        return f"{chosen.sum():,}"
    return listing(np.array(names, dtype=object)[chosen]) if chosen.any() else "none"


def _regions_noun(fit: "Comparison") -> str:
    return fit.space.noun if fit.every_location_is_a_region else "ROIs"


def _regions(fit: "Comparison") -> str:
    if fit.regions is None:
        return ""
    names, effects = fit.regions.names, fit.regions.effects
    p = np.fmin.reduce(effects.corrected(), axis=1)
    found = {a: own <= fit.alpha for a, own in zip(ASPECTS, p.T, strict=True) if any(own >= 0)}
    passed = [aspect for aspect, chosen in found.items() if chosen.any()]
    if not passed:
        said = f"no effect on {' or '.join(found) or 'height'} was found"
    elif len(names) == 1:
        said = f"there is an effect on {' and '.join(passed)}"
    else:
        each = (f"on {aspect} in {_named(names, chosen)}" for aspect, chosen in found.items())
        said = f"there is an effect {'; '.join(each)}"
    where = f"Among {len(names):,} {_regions_noun(fit)}" if names[1:] else f"In {listing(names)}"
    text = f"{where}, {said} (Holm-corrected)."
    for reason, words in (
        (Timing.WEAK, "Too weak to time"),
        (Timing.UNCOVERED, "Not covered, and so not tested"),
    ):
        if (chosen := effects.timing == reason).any():
            many = f" {_regions_noun(fit)}" * int(chosen.sum() > _MOST_NAMED)
            text += f" {words}: {_named(names, chosen)}{many}."
    return text.strip()


def vessels(fit: "Comparison") -> str:
    """Where a term has an effect, whether blood vessels alone could give it."""
    if not (fit.term and fit.cluster_effects is not None):
        return ""
    # A common gain or delay changes neither of these.
    own = ("relative_height", "latency")
    found, relative = fit.selected.any(), (fit.cluster_p(own) <= fit.alpha).any(axis=1)
    places = [f"{relative.sum():,} of {relative.size:,} clusters"] * bool(relative.any())
    places *= not fit.every_location_is_a_region
    if fit.regions is not None:
        effects = fit.regions.effects
        found |= (effects.corrected() <= fit.alpha).any()
        relative = (effects.corrected(own) <= fit.alpha).any(axis=(1, 2))
        places += [f"{relative.sum():,} of {relative.size:,} {_regions_noun(fit)}"] * bool(
            relative.any()
        )
    if not found:
        return ""
    if fit.contrast.against_rest:
        return "A difference common to all conditions may be vascular; compare two to find out."
    first, second = map(repr, fit.side_names)
    if places:
        return (
            f"In {' and '.join(places)}, {first} differs relative to {second}; a difference "
            "that is common to all conditions may be vascular."
        )
    return (
        f"Nowhere is {first} shown to differ relative to {second}, and a difference that is common "
        "to all conditions may be vascular."
    )
