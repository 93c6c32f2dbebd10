"""SNIRF files. Every form that the specification allows, or programs write, becomes one `Light`.

MNE's reader refuses or misreads many of them, so MNE is given only checked arrays.
"""

from .reading import read_snirf
from .writing import write_snirf

__all__ = ["read_snirf", "write_snirf"]
