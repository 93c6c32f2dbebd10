"""The columns that every model fits and none reports: drift, confounds and censored scans."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..errors import listing, note
from .arrays import BoolArray, FloatArray
from .drift import drift_basis, parse_drift
from .subspaces import independent_columns

#: fMRIPrep's high-pass filter, whose cut-off is 128 s, and the components that presume it.
_COSINE, _COMPCOR = re.compile(r"cosine_?\d+", re.I), re.compile(r"[atcw]_?comp_?cor_?\d+", re.I)


@dataclass(frozen=True, eq=False)
class Confounds:
    """Nuisance columns (scans by names), and for each scan whether it is used."""

    names: tuple[str, ...]
    values: FloatArray
    keep: BoolArray
    #: The mean framewise displacement in mm, over all scans, if the table gives it.
    mean_fd: float | None = None

    @property
    def columns(self) -> dict[str, FloatArray]:
        return dict(zip(self.names, self.values.T, strict=True))


class Nuisance(dict[str, FloatArray]):
    """Nuisance columns by name. A confound may have any name, so each column has its kind."""

    #: In the columns' order: constant, drift, censored, cosine (of the confounds) or confound.
    kinds: tuple[str, ...] = ()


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
) -> Nuisance:
    """Independent nuisance columns. A column for each censored scan removes it exactly."""
    scans = np.arange(len(keep))
    named = [("constant", drift[:, 0])]
    named += [(f"drift_{index}", drift[:, index]) for index in range(1, drift.shape[1])]
    named += [(f"censored_{scan}", 1.0 * (scans == scan)) for scan in scans[~keep]]
    named += confounds.items()
    kinds = ["constant", *["drift"] * (drift.shape[1] - 1), *["censored"] * int((~keep).sum())]
    kinds += ["cosine" if _COSINE.fullmatch(name) else "confound" for name in confounds]
    kept = independent_columns(np.column_stack([values for _, values in named]), 1e-6)
    if spare := [name for index, (name, _) in enumerate(named) if index not in kept]:
        note(f"{listing(spare)} add(s) nothing to the other nuisance columns, and was left out.")
    order = [*kept[1:], 0]  # the constant goes last, as in nilearn
    names = distinct_names([named[index][0] for index in order])
    columns = Nuisance(zip(names, (named[index][1] for index in order), strict=True))
    columns.kinds = tuple(kinds[index] for index in order)
    return columns


def run_nuisance(drift: str, frame_times: FloatArray, confounds: Confounds) -> Nuisance:
    """A run's nuisance columns, with one high-pass filter.

    fMRIPrep's cosines start after the first volumes, so they are nearly ours, but not quite.
    Together the two sets span far faster changes than either, and take the responses with them.
    """
    basis, columns = drift_basis(drift, frame_times), confounds.columns
    theirs = [name for name in columns if _COSINE.fullmatch(name)]
    if theirs and basis.shape[1] > 1:
        if parse_drift(drift) == ("cosine", 128):
            note("The confounds' cosine columns are the high-pass filter; no more were added.")
            basis = basis[:, :1]
        elif any(map(_COMPCOR.fullmatch, columns)):
            faster = (
                basis[:, len(theirs) + 1 :] if parse_drift(drift)[0] == "cosine" else basis[:, :0]
            )
            note(
                f"CompCor needs the confounds' cosine columns, so they were kept, and only "
                f"{faster.shape[1]} faster column(s) of --drift {drift} were added."
            )
            basis = np.hstack([basis[:, :1], faster])
        else:
            note(f"--drift {drift} is the high-pass filter; the confounds' cosines were left out.")
            columns = {name: values for name, values in columns.items() if name not in theirs}
    return nuisance_columns(basis, columns, confounds.keep)
