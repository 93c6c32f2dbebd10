"""Options of the test of first-level effects over subjects."""

from dataclasses import dataclass
from typing import Literal

from ..errors import InputError
from .base import declared, option
from .lrmglm import GroupModelOptions, PermutationOptions


@dataclass(frozen=True, kw_only=True)
class SecondLevelOptions(PermutationOptions, GroupModelOptions):
    """The group test of first-level effects."""

    correction: Literal["bonferroni", "fdr", "permutation"] | None = option(
        None,
        "How the second-level map is corrected: a t or F test with Bonferroni's or the false "
        "discovery rate's threshold, or the LRMGLM's permutation test, which pools in space. "
        "Default: bonferroni; fdr with --error-rate fdr; permutation with "
        "--exchangeability-blocks.",
    )
    second_level_alpha: float = option(
        0.05,
        "Two-sided error rate of the second-level map.",
        metavar="P",
        positive=True,
        maximum=0.5,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        blocks = self.exchangeability_blocks is not None
        if self.correction is None:
            plain = "fdr" if self.error_rate == "fdr" else "bonferroni"
            object.__setattr__(self, "correction", "permutation" if blocks else plain)
        if self.correction != "permutation":
            if blocks:
                raise InputError(
                    f"--correction {self.correction} needs independent subjects. With "
                    "--exchangeability-blocks, leave it out, and choose with --error-rate."
                )
        elif self.second_level_alpha * self.n_permutations < 1:
            raise InputError(
                f"--n-permutations {self.n_permutations} gives no p value as small as "
                f"--second-level-alpha {self.second_level_alpha:g}. Give more."
            )

    @property
    def unused(self) -> list[str]:
        """The flags that are set, but change nothing under this correction."""
        if self.correction == "permutation":
            return []
        same = {"error_rate"} if self.correction == "fdr" else set()
        return [
            item.dashed
            for item in declared(PermutationOptions)
            if item.name not in same and getattr(self, item.name) != item.default
        ]
