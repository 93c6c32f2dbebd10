"""Optimal design matrices, and their files for nilearn and FSL."""

from ..._moved import forwarding

__getattr__ = forwarding(__name__)
