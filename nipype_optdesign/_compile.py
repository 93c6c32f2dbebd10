"""Numba compilation that also works from a read-only install."""

from collections.abc import Callable
from functools import partial
from typing import Any

from numba import njit


def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """``njit`` without the GIL, cached on disk where some cache folder is writable."""
    if function is None:
        return partial(kernel, **options)
    options = {"nogil": True, "cache": True, **options}
    try:
        return njit(**options)(function)
    except RuntimeError:  # numba found no writable cache folder
        return njit(**{**options, "cache": False})(function)
