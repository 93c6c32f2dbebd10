"""The test of first-level effects over subjects, under any group model."""

from ..lrmglm.question import MIN_SUBJECTS
from .analysis import second_level_rows
from .call import second_level, second_level_of
from .result import SecondLevelResult

__all__ = [
    "MIN_SUBJECTS",
    "SecondLevelResult",
    "second_level",
    "second_level_of",
    "second_level_rows",
]
