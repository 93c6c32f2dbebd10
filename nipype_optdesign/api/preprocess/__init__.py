"""Standard preprocessing of raw runs."""

from ..._moved import forwarding

__getattr__ = forwarding(__name__)
