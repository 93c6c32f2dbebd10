"""The low-rank multivariate GLM: a summary of each run, then the group's comparison."""

from .compare import compare_conditions, group_memory_gb, load_comparison
from .question import Question, check_question
from .result import ComparisonResult
from .summaries import summarize_run, summary_memory_gb

__all__ = [
    "ComparisonResult",
    "Question",
    "check_question",
    "compare_conditions",
    "group_memory_gb",
    "load_comparison",
    "summarize_run",
    "summary_memory_gb",
]
