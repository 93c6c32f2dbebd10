"""An atlas's parcels with their names, before it is laid over any data."""

from .labelled import Atlas, open_atlas
from .names import atlas_files

__all__ = ["Atlas", "atlas_files", "open_atlas"]
