"""Which of the App's options have no effect in a given call. None may pass in silence."""

from collections.abc import Mapping, Sequence
from typing import Any

from ...errors import collect_notes, note
from ...options.app import AnalysisOptions, names
from ...options.common import HrfModelOptions, RunOptions
from ...options.lrmglm import ComparisonOptions, SummaryOptions
from ...options.matrix import FirstLevelOptions, ThresholdOptions
from ...options.preprocess import PreprocessOptions
from ...options.second_level import SecondLevelOptions
from ...options.study import ExclusionOptions
from .checks import CheckedRun


def note_unused(
    given: Mapping[str, Any],
    settings: AnalysisOptions,
    runs: Sequence[CheckedRun],
    *,
    group: bool,
    second_level: bool = False,
) -> list[str]:
    """Note the options that were ``given`` but change nothing, and return those notes."""
    reasons: dict[str, set[str]] = {}
    comparison, summary = names(ComparisonOptions), names(SummaryOptions)
    both = names(ExclusionOptions) | names(HrfModelOptions) | {"compare"}
    if not any(run.preprocess_gb for run in runs):
        reasons["no image gets our preprocessing"] = names(PreprocessOptions)
    if settings.image.preprocess_workflow:
        reasons["--preprocess-workflow takes the place of our preprocessing"] = {"preprocess"}
    if not group:
        later = (comparison | names(SecondLevelOptions)) - both
        reasons["this is the participant level, not the group level"] = later
        if not settings.comparison:
            own = summary - names(FirstLevelOptions) - names(RunOptions)
            reasons["it shapes the runs' summaries for the group level, and no subject's map"] = own
    else:
        reasons["thresholded maps of subjects are made at the participant level"] = names(
            ThresholdOptions
        )
        if not second_level:
            test = names(FirstLevelOptions) | names(SecondLevelOptions)
            reasons["there is no second-level test"] = test - comparison - summary
    left = {name for name, value in given.items() if value is not None}
    notes = []
    for reason, idle in reasons.items():
        if flags := [f"--{name.replace('_', '-')}" for name in sorted(idle & left)]:
            verb = "has" if len(flags) == 1 else "have"
            notes.append(f"{', '.join(flags)} {verb} no effect here: {reason}.")
        left -= idle
    if group and "f_contrast" in left:
        notes.append(
            "--f-contrast is not tested at the group level; the participant level writes its maps."
        )
    with collect_notes() as spelt:
        for text in notes:
            note(text)
    return spelt
