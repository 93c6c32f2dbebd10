"""The tables of subjects: their values in the clusters, and the quality of their data."""

from typing import Any

import numpy as np

from ....lrmglm.regions import ASPECTS
from ....lrmglm.result import Comparison, RunRecord
from ....model.run import mean_displacement

#: What the sidecar says of each column.
COLUMNS = {
    "effect": "The height of the contrast's response along the curve that was found in the "
    "cluster, whether that is a difference in height, timing or shape.",
    "amplitude_difference": "The peak of the response to the contrast's first side, less that of "
    "its second; against rest, the peak.",
    "latency_difference": "The same for the time to peak, in seconds, measured against the group's "
    "HRF; n/a where the group's or the subject's response is too weak to time.",
}


def unit_columns(fit: Comparison) -> dict[str, list[Any]]:
    """Who each unit is, with the group model's columns."""
    if fit.group:
        return fit.group.table()
    if fit.unit_kind == "runs":
        return {"run": list(fit.units)}
    return {"participant_id": [f"sub-{unit.removeprefix('sub-')}" for unit in fit.units]}


def beside(rows: dict[str, list[Any]], repeats: int, results: dict[str, Any]) -> dict[str, Any]:
    """A user's columns, one of which may bear the name of one of ours, and then ours."""
    return {name + "_" * (name in results): own * repeats for name, own in rows.items()} | results


def cluster_values_table(fit: Comparison) -> dict[str, Any]:
    """A row for each subject (or session, or run) in each cluster."""
    count, units, _ = fit.cluster_values.shape
    results = {"cluster": np.repeat(np.arange(1, count + 1), units)}
    if fit.space.listed:
        peaks = fit.cluster_table()["peak"][:count]
        results["location"] = np.repeat(np.array(fit.space.names)[peaks], units)
    results.update(zip(COLUMNS, fit.cluster_values.reshape(-1, 3).T, strict=True))
    return beside(unit_columns(fit), count, results)


def influence(fit: Comparison) -> np.ndarray:
    """(clusters, units): how far each moves a cluster's clearest aspect, in standard errors."""
    effects = fit.cluster_effects
    assert effects is not None
    clearest = np.nan_to_num(effects.p[..., : len(ASPECTS)], nan=1).min(axis=1).argmin(axis=1)
    return effects.influence[np.arange(len(effects)), :, clearest]


def quality_table(fit: Comparison) -> dict[str, Any]:
    """A row for each subject or, if the test is over runs, for each run."""
    assert fit.unit_weights is not None
    key, labels = next(iter(unit_columns(fit).items()))
    runs: dict[str, list[RunRecord]] = {label: [] for label in labels}
    for run in fit.runs:
        runs[labels[run.unit]].append(run)
    units = [sorted({run.unit for run in own}) for own in runs.values()]
    known = [[run.quality for run in own if run.quality] for own in runs.values()]
    # A sum over some of a subject's runs would pass for the whole.
    known = [
        own * (len(own) == len(every)) for own, every in zip(known, runs.values(), strict=True)
    ]
    motion = [mean_displacement(run.quality for run in own) for own in runs.values()]
    table: dict[str, Any] = {
        key: list(runs),
        "n_runs": [len(own) for own in runs.values()],
        "mean_fd": np.array(motion, dtype=float),
        "n_volumes": [sum(run.n_volumes for run in own) if own else None for own in known],
        "n_censored": [sum(run.n_censored for run in own) if own else None for own in known],
    }
    for name in fit.conditions:
        counts = [sum(run.trials.get(name, 0) for run in own) if own else None for own in known]
        table[f"trials_{name}"] = counts
    table["coverage"] = np.array([np.mean([run.coverage for run in own]) for own in runs.values()])
    table["weight"] = np.array([fit.unit_weights[own].mean() for own in units])
    for number, values in enumerate(influence(fit), 1):
        table[f"influence_{number}"] = np.array([np.fmax.reduce(values[own]) for own in units])
    return table
