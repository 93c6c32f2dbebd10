"""Studies with a known truth."""

from .brain import BrainSimulation
from .study import Simulation

__all__ = ["BrainSimulation", "Simulation"]
