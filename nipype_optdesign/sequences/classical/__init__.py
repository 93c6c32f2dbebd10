"""Sequences with a known construction, and the theory behind them."""

from ..._moved import forwarding

__getattr__ = forwarding(__name__)
