"""Design matrices that stay accurate when the response is uncertain (Pendse 2010)."""

from .candidates import Candidates
from .diagnostics import Diagnostics, diagnose
from .optimiser.problem import Problem
from .optimiser.solver import ColumnChoice, Solution, choose_columns, lower_bound, solve

__all__ = [
    "Candidates",
    "ColumnChoice",
    "Diagnostics",
    "Problem",
    "Solution",
    "choose_columns",
    "diagnose",
    "lower_bound",
    "solve",
]
