"""The finding of `generate` and `evaluate`, and the sentences that `power` shares with it."""

from collections.abc import Mapping
from typing import Any

from ...errors import quoted
from ...model.drift import parse_drift
from ...model.noise.autoregressive import autocovariance
from ...sequences.assessment.analysis import USUAL_FILTER, Analysis, analysed_drift
from ...sequences.assessment.contrasts import Assessment, Overlap

_CHANGES = {
    "gap": "a further gap of {0:g} to {1:g} s before {part}",
    "duration_range": "letting {part} last {0:g} to {1:g} s (duration_range)",
    "share": "partial trials that stop before {part} (share = {0:g})",
    "rest": "a further {0:g} to {1:g} s of rest between trials",
    "order": "a random order of the trials",
}


def drift_words(drift: str) -> str:
    kind, size = parse_drift(drift)
    if kind == "cosine":
        return f"a {size:g} s high-pass filter"
    return f"polynomial drift of order {size:g}"


def overlap_sentence(overlap: Overlap | None) -> str:
    """That a contrast can't be told from its neighbours, and what would help; else nothing."""
    if overlap is None:
        return ""
    how = "can't" if overlap.inflation is None else "can hardly"
    neighbour = quoted(overlap.neighbour) if overlap.neighbour else "the responses around it"
    text = f"{quoted(overlap.contrast)} {how} be told from {neighbour}"
    if overlap.inflation is not None:
        text += f", which multiplies its variance by {overlap.inflation:,.1f}"
    if (remedy := overlap.remedy) is None:
        return f"{text}; no jitter, partial trials or other order that we tried gains much. "
    change = _CHANGES[remedy.kind].format(*remedy.values, part=quoted(remedy.part))
    if remedy.gain is None:
        return f"{text}; {change} would make it estimable. "
    return (
        f"{text}; {change} would give about {remedy.gain:,.1f} times the efficiency in the same "
        "scanning time. "
    )


def model_words(drift: str, has_table: bool) -> str:
    """The model of our default analysis."""
    source = "chosen among the table's" if has_table else "learned from the data"
    return f"{drift_words(drift)} and one HRF for all conditions, {source}"


def planned_model(options: Mapping[str, Any]) -> str:
    """The model that `power` assumes, from its options."""
    drift, delays = drift_words(options["drift"]), options.get("delay_range")
    if options["measure"] == "latency":
        return f"{drift} and one HRF for the ROI, which each side scales, delays and widens"
    if delays and not any(delays) and "hrf_table" not in options:
        return f"{drift} and the canonical HRF"
    reach = " for delays of {:g} to {:g} s".format(*delays) if delays else ""
    if options.get("hrf_model") == "separate":
        return f"{drift} and a design matrix optimised{reach} (Pendse et al., 2010)"
    return model_words(options["drift"], "hrf_table" in options) + reach


def peak_sentence(measure: str, percent: float) -> str:
    what = "responses have" if measure == "latency" else "effect is"
    return f"The {what} a peak of {percent:.2g}% signal change for a typical event."


def finding(
    scores: str,
    analysis: Analysis,
    assessment: Assessment,
    details: Mapping[str, Any],
    noise: float,
) -> str:
    """``scores`` is a sentence on the objectives, and ``details`` those of the first."""
    drift = analysis.options.drift
    text = f"{overlap_sentence(assessment.overlap)}{scores}. "
    if "weakest_pair" in details:
        first, second = map(quoted, details["weakest_pair"])
        text += (
            f"Of {details['n_pairs']:,} pairs, {first} and {second} are told apart least well "
            f"(efficiency {details['weakest']:.3g}). "
        )
    if lag := details.get("lag_variance"):
        error = noise * (lag / autocovariance(analysis.options.ar)[0]) ** 0.5
        text += (
            f"One subject's lag has a standard error of {error:.2g} s, for responses of 1% in "
            f"noise of {noise:g}%. "
        )
    if assessment.percentile is not None:
        text += f"That beats {assessment.percentile:.0f}% of random designs. "
    text += (
        f"The default analysis has {model_words(analysed_drift(drift), analysis.table is not None)}"
    )
    if "weakest_pair" in details:
        return f"{text}; the weakest pair's efficiency is then {assessment.pair_efficiency:.3g}."
    weakest = assessment.weakest
    if weakest.analysed_efficiency is None:
        return f"{text}; these runs have too few scans for that filter."
    name = quoted(weakest.name) + ", the weakest contrast," * (len(assessment.aims) > 1)
    text += f"; {name} then has an efficiency of {weakest.analysed_efficiency:.3g}"
    if assessment.filter_loss:
        return (
            f"{text}. The filter takes up to {assessment.filter_loss:.0%}: design for it with "
            f"--drift {USUAL_FILTER}."
        )
    return f"{text}."
