"""Designs whose trials lie anywhere in time."""
