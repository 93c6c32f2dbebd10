"""Nipype workflows that join the interfaces."""
