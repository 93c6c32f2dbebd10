"""The `subject_info` of Nipype's `SpecifyModel`: a Bunch for each run."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import InputError, quoted
from ...model import Events


def read_bunches(bunches: Sequence[Any]) -> tuple[list[Events], list[dict[str, Any] | None]]:
    """Each run's events, in seconds, and its regressors; no list of those if no run has any."""
    runs = [(f"subject_info of run {n}", vars(bunch)) for n, bunch in enumerate(bunches, 1)]
    regressors = [_regressors(*run) for run in runs]
    if any(regressors) and not all(regressors):
        raise InputError("Only some runs of subject_info have regressors. Give them for each.")
    return [_events(*run) for run in runs], regressors if any(regressors) else []


def _listed(fields: dict[str, Any], key: str) -> list[Any]:
    return [] if fields.get(key) is None else list(fields[key])


def _events(name: str, fields: dict[str, Any]) -> Events:
    if any(_listed(fields, "pmod")) or any(_listed(fields, "tmod")):
        raise InputError(
            f"{name} has pmod or tmod. Give an events_file with a column for each modulator, and "
            "name those in --modulators."
        )
    conditions = _listed(fields, "conditions")
    heights = _listed(fields, "amplitudes") or [1.0] * len(conditions)
    columns = [_listed(fields, "onsets"), _listed(fields, "durations"), heights]
    if not conditions or any(len(column) != len(conditions) for column in columns):
        raise InputError(f"{name} needs conditions, with a list of onsets and durations for each.")
    parts = []
    for condition, onsets, durations, height in zip(conditions, *columns, strict=True):
        try:
            parts += [Events(onsets, durations, condition, height)] if np.size(onsets) else []
        except InputError as error:
            raise InputError(f"{name}, {quoted(condition)}: {error}") from None
    if not parts:
        raise InputError(f"{name} has no onsets.")
    return Events.joined(parts)


def _regressors(name: str, fields: dict[str, Any]) -> dict[str, Any] | None:
    values = _listed(fields, "regressors")
    names = _listed(fields, "regressor_names") or [f"UR{k + 1}" for k in range(len(values))]
    if len(set(names)) != len(values):
        raise InputError(f"{name} needs a name of its own for each of {len(values)} regressors.")
    return dict(zip(names, values, strict=True)) or None
