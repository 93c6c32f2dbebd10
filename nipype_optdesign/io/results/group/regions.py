"""The tables of ROIs: estimates, each subject's and run's values, and curves."""

from typing import Any

import numpy as np

from ....lrmglm.regions import ASPECTS, Timing
from ....lrmglm.regions.bands import group_curves
from ....lrmglm.regions.effects import MEASURES, RELATIVE
from ....lrmglm.result import Comparison, RegionResults
from .subjects import beside, unit_columns

REASONS = {
    Timing.WEAK: "too weak to time",
    Timing.OPPOSITE: "opposite signs",
    Timing.UNSETTLED: "no clear timing",
    Timing.UNCOVERED: "not covered",
}

#: What the sidecar says of each measure, and of each column.
LEVELS = {
    "height": "The peak of the response to one trial of the median duration, or its trough.",
    "latency": "The time to peak of the HRF.",
    "width": "The full width at half maximum of the HRF.",
    "relative_height": "The difference of the two sides' heights, over their mean.",
    "common_height": "The mean of the two sides' heights.",
    "common_latency": "The mean of the two sides' latencies.",
}
COLUMNS = {
    "estimate": "The contrast's first side less its second or, against rest, the response's own "
    "value. With a tested term, that term's effect on it.",
    "ci_low": "The lower end of the 95% confidence interval, which is not corrected.",
    "ci_high": "Its upper end.",
    "p": "Two-sided, and not corrected.",
    "p_corrected": "Corrected by Holm's method over all rows of this table.",
    "n": "The number of subjects who have the region, or of runs if the test is over runs.",
    "run_agreement": "ICC(1,1) of the values of a subject's runs.",
}


def measure_unit(fit: Comparison, measure: str) -> str:
    if measure == "relative_height":
        return "1"
    signal = "%" if fit.percent else fit.space.unit or "arbitrary"
    return signal if measure in ("height", "common_height") else "s"


def _identity(regions: RegionResults, region: np.ndarray) -> dict[str, Any]:
    return {"index": regions.index[region], "name": np.array(regions.names, dtype=object)[region]}


def _subject_counts(fit: Comparison, present: np.ndarray) -> np.ndarray:
    subjects = np.array(fit.group.subjects if fit.group else fit.units)
    return np.array([len(set(subjects[own])) for own in present], dtype=int)


def estimates_table(fit: Comparison, measures: tuple[str, ...] = ASPECTS) -> dict[str, Any]:
    """A row for each region and measure, and for each comparison that a term makes."""
    assert fit.regions is not None
    effects, corrected = fit.regions.effects, fit.regions.effects.corrected(measures)
    region, comparison, own = np.indices(corrected.shape).reshape(3, -1)
    cells = region, comparison, np.array([MEASURES.index(name) for name in measures])[own]
    estimate, margin = effects.estimate[cells], effects.margin[cells]
    table = {
        **_identity(fit.regions, region),
        "measure": np.array(measures, dtype=object)[own],
        "estimate": estimate,
        "ci_low": estimate - margin,
        "ci_high": estimate + margin,
        "p": effects.p[cells],
        "p_corrected": corrected.ravel(),
        "n": _subject_counts(fit, effects.present)[region],
        "standard_error": effects.error[cells],
        "dof": effects.dof[cells],
        "unit": np.array([measure_unit(fit, name) for name in measures], dtype=object)[own],
        fit.space.noun: fit.regions.sizes[region],
    }
    if fit.term:
        table["comparison"] = np.array(fit.comparisons, dtype=object)[comparison]
    if measures == ASPECTS:
        table["run_agreement"] = effects.agreement[region, own]
    reasons = [REASONS.get(Timing(timing), "too few subjects") for timing in effects.timing]
    table["note"] = np.array(reasons, dtype=object)[region]
    table["note"][np.isfinite(estimate)] = None
    return table


def relative_table(fit: Comparison) -> dict[str, Any]:
    """What tells a term's effect on one condition from one on the vessels."""
    return estimates_table(fit, RELATIVE)


def _values(
    regions: RegionResults, rows: dict[str, list[Any]], values: np.ndarray
) -> dict[str, Any]:
    count, each, _ = values.shape
    results = _identity(regions, np.repeat(np.arange(count), each))
    results.update(
        zip(ASPECTS, values[..., : len(ASPECTS)].reshape(-1, len(ASPECTS)).T, strict=True)
    )
    return beside(rows, count, results)


def values_table(fit: Comparison) -> dict[str, Any]:
    """A row for each subject, or session, in each region."""
    assert fit.regions is not None
    return _values(fit.regions, unit_columns(fit), fit.regions.effects.unit_values)


def runs_table(fit: Comparison) -> dict[str, Any]:
    """A row for each run in each region."""
    assert fit.regions is not None
    rows = {name: [own[run.unit] for run in fit.runs] for name, own in unit_columns(fit).items()}
    rows["run_" if "run" in rows and fit.group else "run"] = [run.name for run in fit.runs]
    return _values(fit.regions, rows, fit.regions.effects.run_values)


def curves_table(fit: Comparison) -> dict[str, Any]:
    """Each group's mean responses to one trial, and their difference, with pointwise intervals."""
    assert fit.regions is not None
    found = group_curves(fit, fit.regions.effects.responses)
    region, cell, curve, time = np.indices(found.mean.shape).reshape(4, -1)
    names = (
        fit.contrast.names[:1] if fit.contrast.against_rest else (*fit.contrast.names, "difference")
    )
    groups = {"group": np.array(found.cells, dtype=object)[cell]} if any(found.cells) else {}
    return {
        **_identity(fit.regions, region),
        **groups,
        "condition": np.array(names, dtype=object)[curve],
        "time": found.times[time],
        "response": found.mean.ravel(),
        "ci_low": (found.mean - found.margin).ravel(),
        "ci_high": (found.mean + found.margin).ravel(),
    }
