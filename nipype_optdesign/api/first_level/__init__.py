"""One subject's maps, from runs or from stored results."""

from ..._moved import forwarding

__getattr__ = forwarding(__name__)
