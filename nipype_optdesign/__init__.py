"""Optimal stimulus sequences, design matrices and low-rank group GLMs for fMRI and fNIRS."""

import os
from importlib import import_module
from typing import Any

from .errors import InputError, InputNote

__version__ = "0.1.0"

# Nipype asks a server for its newest version unless this is set.
os.environ.setdefault("NIPYPE_NO_ET", "1")

# Loaded on first use, so that importing the package costs nothing.
_CALLS = {
    "generate": "api.sequences",
    "evaluate": "api.sequences",
    "optimal_matrix": "api.matrix",
    "first_level": "api.first_level",
    "second_level": "api.second_level",
    "compare_conditions": "api.lrmglm",
    "summarize_run": "api.lrmglm",
    "simulate_study": "api.simulate",
    "preprocess_run": "api.preprocess",
    "simulate_raw_study": "api.preprocess_simulation",
    "run_study": "workflows.app",
    "demo": "workflows.demo",
}

__all__ = ["InputError", "InputNote", "__version__", *_CALLS]


def __getattr__(name: str) -> Any:
    if name not in _CALLS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_CALLS[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
