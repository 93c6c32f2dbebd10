"""The columns that every model fits and none reports: drift, confounds and censored scans."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..errors import listing, note
from .arrays import BoolArray, FloatArray
from .subspaces import independent_columns


@dataclass(frozen=True, eq=False)
class Confounds:
    """Nuisance columns (scans by names), and for each scan whether it is used."""

    names: tuple[str, ...]
    values: FloatArray
    keep: BoolArray

    @property
    def columns(self) -> dict[str, FloatArray]:
        return dict(zip(self.names, self.values.T, strict=True))


def distinct_names(names: list[str]) -> list[str]:
    """Conditions come first and keep their names; `contrast` heads the table of contrasts."""
    taken: dict[str, None] = {}
    for name in names:
        while name in taken or name == "contrast":
            name += "_"
        taken[name] = None
    return list(taken)


def nuisance_columns(
    drift: FloatArray, confounds: Mapping[str, FloatArray], keep: BoolArray
) -> dict[str, FloatArray]:
    """Independent nuisance columns. A column for each censored scan removes it exactly."""
    scans = np.arange(len(keep))
    named = [("constant", drift[:, 0])]
    named += [(f"drift_{index}", drift[:, index]) for index in range(1, drift.shape[1])]
    named += [(f"censored_{scan}", 1.0 * (scans == scan)) for scan in scans[~keep]]
    named += confounds.items()
    kept = independent_columns(np.column_stack([values for _, values in named]), 1e-6)
    if spare := [name for index, (name, _) in enumerate(named) if index not in kept]:
        note(f"{listing(spare)} add(s) nothing to the other nuisance columns, and was left out.")
    order = [*kept[1:], 0]  # the constant goes last, as in nilearn
    names = distinct_names([named[index][0] for index in order])
    return {name: named[index][1] for name, index in zip(names, order, strict=True)}
