"""Every criterion, by name."""

from __future__ import annotations

from collections.abc import Sequence

from nipype_optdesign.errors import InputError, listing, quoted
from nipype_optdesign.options.criteria import CriterionOptions, ScoringOptions
from nipype_optdesign.sequences.criteria_amplitude import Amplitude
from nipype_optdesign.sequences.criteria_linear import Detection, Estimation, Mix
from nipype_optdesign.sequences.criteria_maximin import Maximin, MaximinEfficient
from nipype_optdesign.sequences.criterion import CRITERIA, Criterion

__all__ = [
    "Amplitude",
    "Detection",
    "Estimation",
    "Maximin",
    "MaximinEfficient",
    "Mix",
    "build_criterion",
]


def build_criterion(
    options: ScoringOptions,
    conditions: Sequence[str],
    *,
    tr: float,
    isi: float | None = None,
    shifts: Sequence[float] = (),
    objective: str | None = None,
) -> Criterion:
    """The criterion for ``objective``, by default the one that the options name.

    Give ``isi`` only if onsets lie on that grid, and ``shifts`` if runs are shifted off it:
    with the TR they set the default spacing of estimation's lags.
    """
    name = objective or getattr(options, "objective", CriterionOptions.objective)
    if name not in CRITERIA:
        raise InputError(f"No objective {quoted(name)}. Choose from {listing(CRITERIA)}.")
    return CRITERIA[name](options, conditions, tr, isi, shifts)
