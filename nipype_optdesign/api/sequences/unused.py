"""Which options of `generate` and `evaluate` have no effect in a given call."""

from collections.abc import Collection

from ...errors import note
from ...options.base import Options, declared
from ...options.sequences import EvaluateOptions, GenerateOptions

#: The objectives that read each option.
_SCORING = {
    "detection_weight": ("mix",),
    "lag_spacing": ("estimation", "mix"),
    "ratio_range": ("amplitude",),
    "amplitude_method": ("amplitude",),
    "circulant_lags": ("circulant",),
}
#: The table of contrasts reads these under any objective, but a search does not.
_SEARCHING = {
    "hrf": ("detection", "mix", "amplitude", "pairwise", "latency"),
    "peak_range": ("maximin", "maximin-efficient"),
    "onset_range": ("maximin", "maximin-efficient"),
}


def note_unused_in_scores(options: EvaluateOptions) -> None:
    _note(options, _lacking(_SCORING, options.objective), "scores")


def note_unused_in_design(options: GenerateOptions) -> None:
    needs = _lacking(_SCORING | _SEARCHING, [options.objective])
    if options.hrf_table:
        needs |= dict.fromkeys(("peak_range", "onset_range"), "SPM's HRF, and no --hrf-table")
    if not options.counterbalance:
        needs["counterbalance_weight"] = "--counterbalance"
    if not options.breaks:
        needs["break_duration"] = "--breaks"
    if not (options.gap or options.parts):
        needs["time_step"] = "--gap"
    if options.sequence != "optimal":
        search = ("search", "effort", "chains", "cyclic", "parameter_space")
        needs |= dict.fromkeys(search, "--sequence optimal")
    _note(options, needs, "design")


def _lacking(readers: dict[str, tuple[str, ...]], objectives: Collection[str]) -> dict[str, str]:
    idle = {name: own for name, own in readers.items() if not set(own) & set(objectives)}
    return {name: " or ".join(f"--objective {one}" for one in own) for name, own in idle.items()}


def _note(options: Options, needs: dict[str, str], result: str) -> None:
    """A saved spec lists every option, so only one that differs from its default counts."""
    for item in declared(type(options)):
        if item.name in needs and getattr(options, item.name) != item.default:
            note(f"{item.dashed} has no effect on the {result}: it needs {needs[item.name]}.")
