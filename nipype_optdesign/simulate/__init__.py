"""Studies with a known truth."""

from .study import Simulation

__all__ = ["Simulation"]
