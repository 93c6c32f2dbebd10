"""Subjects' contrast maps, as FEAT, SPM, nilearn and our first level save them."""

from .origins import Origin, check_contrasts, origins
from .values import distinct_maps, read_effects

__all__ = ["Origin", "check_contrasts", "distinct_maps", "origins", "read_effects"]
