"""The power of the corrected group test, from studies that are simulated like a pilot."""

from .curve import MapCurve, simulate_curve
from .subjects import PilotMaps

__all__ = ["MapCurve", "PilotMaps", "simulate_curve"]
