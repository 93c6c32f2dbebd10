"""BIDS folders: finding runs, their sidecars, and writing derivatives."""

from ..._moved import forwarding

__getattr__ = forwarding(__name__)
