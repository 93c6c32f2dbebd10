"""How much the responses in a region differ in height, latency and width."""

from .effects import ASPECTS, Effects, Regions, Timing
from .estimation import measure_regions

__all__ = ["ASPECTS", "Effects", "Regions", "Timing", "measure_regions"]
