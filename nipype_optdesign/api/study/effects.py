"""Each run's effect of every condition, stored, from which any contrast's effect follows.

With these, a new question about the group fits no run again.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, collect_notes, quoted
from ...io.results.archives import StoredArray, check_format, read_space, reading
from ...io.spaces import FileSpace
from ...io.text import StrPath
from ...model.arrays import FloatArray
from ...model.contrasts import parse_contrast
from ...model.run import Run
from ...model.space import Space, check_one_frame
from ...options.matrix import FirstLevelOptions
from ...options.second_level import SecondLevelOptions
from ..first_level.effects import effects_of
from ..second_level import SecondLevelResult, second_level_of

FORMAT_VERSION = 1
_KIND = "file of a run's effects"


def write_effects(path: Path, run: Run, options: FirstLevelOptions) -> Path:
    """Fit a run as the first level does, and store its conditions' effects."""
    with collect_notes() as notes:
        fit = effects_of(run, options)
    header: dict[str, Any] = {"format": _KIND, "format_version": FORMAT_VERSION, "source": run.name}
    header |= {"names": list(fit.names), "percent": fit.percent, "notes": notes}
    assert isinstance(fit.space, FileSpace)
    np.savez(
        path,
        allow_pickle=False,
        header=np.frombuffer(json.dumps(header).encode(), dtype=np.uint8),
        effects=fit.effects.astype(np.float32),
        design_covariance=fit.design_covariance,
        **fit.space.arrays(),
    )
    return path


@dataclass(frozen=True, eq=False)
class StoredEffects:
    source: str
    names: list[str]
    percent: bool
    notes: list[str]
    space: Space
    #: Names by locations, and their covariance in noise of size 1.
    effects: StoredArray
    design_covariance: StoredArray


def read_effects(path: StrPath) -> StoredEffects:
    path = Path(path)
    with reading(path, _KIND):
        header = json.loads(np.asarray(StoredArray(path, _KIND, "header", (-1,))).tobytes())
        check_format(header, path, _KIND, FORMAT_VERSION)
        space, count = read_space(path), len(header["names"])
        return StoredEffects(
            **{key: header[key] for key in ("source", "names", "percent", "notes")},
            space=space,
            effects=StoredArray(path, _KIND, "effects", (count, space.size)),
            design_covariance=StoredArray(path, _KIND, "design_covariance", (count, count)),
        )


def unit_effects(
    units: Sequence[Sequence[StoredEffects]], expression: str
) -> tuple[Space, FloatArray]:
    """A contrast's effect, units by locations; NaN where a unit lacks a location.

    A unit's runs are fixed effects, weighted by their designs' precision as at the first level.
    """
    runs = [run for unit in units for run in unit]
    check_one_frame((run.source, run.space) for run in runs)
    for run in runs:
        if run.percent != runs[0].percent:
            raise InputError(
                f"Only one of {runs[0].source} and {run.source} could be scaled to percent, so "
                "their effects are in different units. Give --scaling none."
            )
    space = runs[0].space.shared_with(run.space for run in runs[1:])
    names = sorted({name for run in runs for name in run.names})
    weights = dict(zip(names, parse_contrast(expression, names).weights, strict=True))
    needed = {name for name in names if weights[name]}
    sums, totals = np.zeros((2, len(units), space.size))
    for row, unit in enumerate(units):
        usable = [run for run in unit if needed <= set(run.names)]
        if not usable:
            raise InputError(
                f"Neither {unit[0].source} nor another run of that subject or session has all the "
                f"conditions of {quoted(expression)}. Leave it out with --participant-label."
            )
        for run in usable:
            own = np.array([weights[name] for name in run.names])
            precision = 1 / (own @ np.asarray(run.design_covariance) @ own)
            effect = run.space.spread(own @ np.asarray(run.effects))[space.inside]
            sums[row] += precision * effect
            totals[row] += precision * run.space.inside[space.inside]
    return space, np.divide(sums, totals, out=np.full_like(sums, np.nan), where=totals > 0)


def second_level_of_runs(
    files: Sequence[StrPath],
    expression: str,
    subjects: Sequence[str],
    sessions: Sequence[str] | None,
    options: SecondLevelOptions,
) -> SecondLevelResult:
    """Test a contrast over subjects, or over their ``sessions``; both have a label a run."""
    units: dict[tuple[str, Any], list[StoredEffects]] = {}
    for index, file in enumerate(files):
        units.setdefault((subjects[index], sessions and sessions[index]), []).append(
            read_effects(file)
        )
    space, effects = unit_effects(list(units.values()), expression)
    who, when = map(list, zip(*units, strict=True))
    result = second_level_of(space, effects, who, when if sessions else None, options)
    notes = [text for unit in units.values() for run in unit for text in run.notes]
    return replace(result, notes=list(dict.fromkeys([*result.notes, *notes])))
