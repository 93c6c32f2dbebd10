"""Noise in time: as an autoregressive process, and as a spectrum."""

from ..._moved import forwarding

__getattr__ = forwarding(__name__)
