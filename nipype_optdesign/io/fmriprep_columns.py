"""The names that fMRIPrep gave its confounds before version 1.2."""

import re
from dataclasses import replace

from .tables import Table

_RENAMED = {
    **{axis: f"trans_{axis.lower()}" for axis in "XYZ"},
    **{f"Rot{axis}": f"rot_{axis.lower()}" for axis in "XYZ"},
    "CSF": "csf",
    "WhiteMatter": "white_matter",
    "GlobalSignal": "global_signal",
    "stdDVARS": "std_dvars",
    "non-stdDVARS": "dvars",
    "vx-wisestdDVARS": "vx_wisestd_dvars",
    "FramewiseDisplacement": "framewise_displacement",
}
_NUMBERED = {
    "aCompCor": "a_comp_cor_",
    "tCompCor": "t_comp_cor_",
    "Cosine": "cosine",
    "NonSteadyStateOutlier": "non_steady_state_outlier",
    "AROMAAggrComp": "aroma_motion_",
}
_FAMILY = re.compile(rf"({'|'.join(_NUMBERED)})([0-9*?]*)")


def modern_column(name: str) -> str:
    """Today's name for an early column, or for a pattern such as ``aCompCor*``. Others stay."""
    if family := _FAMILY.fullmatch(name):
        return _NUMBERED[family[1]] + family[2]
    return _RENAMED.get(name, name)


def modern_columns(table: Table) -> Table:
    """An early fMRIPrep table under today's names; any other table as it is."""
    names = tuple(map(modern_column, table.columns))
    early = {"X", "Y", "Z", "RotX", "RotY", "RotZ"} <= set(table.columns)
    return replace(table, columns=names) if early else table
