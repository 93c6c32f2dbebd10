"""Nipype interfaces. Each takes the options of its command, with underscores."""

from importlib import import_module
from typing import Any

# Loaded on first use, so that a node imports only the engine that it needs.
_MODULES = {
    "GenerateDesign": "sequences",
    "EvaluateDesign": "sequences",
    "OptimalDesignMatrix": "matrix",
    "FirstLevelGLM": "first_level",
    "CombineRuns": "first_level",
    "SummarizeRun": "lrmglm",
    "LRMGLM": "lrmglm",
    "SecondLevelGLM": "second_level",
    "Preprocess": "preprocess",
}

__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
