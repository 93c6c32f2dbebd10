"""Simulated studies with a known truth."""

from ..._moved import forwarding

__getattr__ = forwarding(__name__)
