"""Every criterion, by name."""

from collections.abc import Mapping, Sequence

from ...errors import InputError, listing, quoted
from ...model import HRF
from ...options.criteria import CriterionOptions, ScoringOptions
from .amplitude import Amplitude
from .comparisons import Latency, Pairwise
from .criterion import CRITERIA, Criterion
from .linear import Detection, Estimation, Mix
from .maximin import Maximin, MaximinEfficient

__all__ = [
    "Amplitude",
    "Detection",
    "Estimation",
    "Latency",
    "Maximin",
    "MaximinEfficient",
    "Mix",
    "Pairwise",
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
    table: HRF | None = None,
    kinds: Mapping[str, str] | None = None,
) -> Criterion:
    """The criterion for ``objective``, by default the one that the options name.

    Give ``isi`` only if onsets lie on that grid, and ``shifts`` if runs are shifted off it:
    with the TR they set the default spacing of estimation's lags. ``table`` holds your own HRFs,
    from time 0 on. ``pairwise`` compares only conditions that have the same of ``kinds``.
    """
    name = objective or getattr(options, "objective", CriterionOptions.objective)
    if name not in CRITERIA:
        raise InputError(f"No objective {quoted(name)}. Choose from {listing(CRITERIA)}.")
    return CRITERIA[name](options, conditions, tr, isi, shifts, table, kinds)
