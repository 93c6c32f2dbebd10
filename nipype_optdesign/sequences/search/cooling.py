"""The Metropolis rule, and a temperature that sets itself."""

# Inside a kernel, np.random is numba's own generator, one a thread.
# ruff: noqa: NPY002

import math

import numpy as np

from ..._compile import kernel


@kernel(no_cpython_wrapper=True, no_cfunc_wrapper=True)
def threshold(value: float, temperature: float) -> float:
    """The least value at which the next move is accepted. Drawing it first lets scoring stop early.

    Temperatures are relative to the value, so they mean the same under every criterion.
    """
    return value * math.exp(temperature * math.log(1.0 - np.random.random()))


@kernel(no_cpython_wrapper=True, no_cfunc_wrapper=True)
def adapt(temperature: float, went_down: bool, acceptance: float) -> float:
    """Nudge the temperature so that a share ``acceptance`` of moves goes downhill."""
    if acceptance == 0.0:
        return 0.0
    return min(max(temperature * (1.0 + 0.05 * (acceptance - went_down)), 1e-9), 1.0)
