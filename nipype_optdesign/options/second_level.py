"""Options of the ordinary test of first-level effects over subjects."""

from dataclasses import dataclass
from typing import Literal

from .base import option
from .lrmglm import GroupModelOptions


@dataclass(frozen=True, kw_only=True)
class SecondLevelOptions(GroupModelOptions):
    """The group test of first-level effects."""

    correction: Literal["bonferroni", "fdr"] = option(
        "bonferroni", "How the second-level map is corrected for its number of voxels."
    )
    second_level_alpha: float = option(
        0.05,
        "Two-sided error rate of the second-level map.",
        metavar="P",
        positive=True,
        maximum=0.5,
    )
