"""A design as FSL takes it: FILM's matrices, FEAT's setup and custom basis, and Nipype's model."""

from .vest import Vest, read_vest

__all__ = ["Vest", "read_vest"]
