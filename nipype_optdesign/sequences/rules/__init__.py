"""Rules on the order of trials, and whether they can be met."""

from ..._moved import forwarding

__getattr__ = forwarding(__name__)
