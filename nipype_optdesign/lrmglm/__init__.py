"""The low-rank multivariate GLM (Zhang et al., 2018): where two conditions' responses differ."""

from typing import Any

from .result import Comparison
from .summary import RunSummary

__all__ = ["Comparison", "LowRankGLM", "RunSummary"]


def __getattr__(name: str) -> Any:
    # Importing scikit-learn takes longer than summarizing a run.
    if name == "LowRankGLM":
        from .estimator import LowRankGLM

        return LowRankGLM
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
